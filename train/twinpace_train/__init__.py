"""The workstation: train, calibrate, evaluate and serve models."""

import twinpace  # noqa: F401  (switches onnxruntime's telemetry off)
