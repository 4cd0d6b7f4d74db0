"""The gateway runtime: evaluate an exported model, correct it online and watch it. docs/api.md lists what is public."""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

from twinpace.errors import TwinpaceError

# onnxruntime reads this once, as it is imported; without it, it reports usage over the network.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"

if TYPE_CHECKING:
    from twinpace.monitor.alarms.alarm import Alarm
    from twinpace.monitor.verdict import Evidence, Verdict
    from twinpace.prediction import Prediction
    from twinpace.slow.linear import Linearization
    from twinpace.twin import Twin

__version__ = "0.2.0"
__all__ = ["Alarm", "Evidence", "Linearization", "Prediction", "Twin", "TwinpaceError", "Verdict"]

# Imported at first use, so that commands which evaluate no model start without Numba and onnxruntime.
_HOMES = {
    "Alarm": "monitor.alarms.alarm",
    "Evidence": "monitor.verdict",
    "Linearization": "slow.linear",
    "Prediction": "prediction",
    "Twin": "twin",
    "Verdict": "monitor.verdict",
}


def __getattr__(name: str) -> Any:
    if name == "control":
        return import_module("twinpace.control")
    if name not in _HOMES:
        raise AttributeError(f"module 'twinpace' has no attribute '{name}'")
    return getattr(import_module(f"twinpace.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
