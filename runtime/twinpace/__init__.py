"""The gateway runtime: evaluate an exported model, correct it online and watch it."""

import os

# onnxruntime reads this once, as it is imported; without it, it reports usage over the network.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"

__version__ = "0.1.0"
