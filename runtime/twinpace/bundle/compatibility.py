"""Bundles across releases. A bundle gets the oldest format that can hold it, so older gateways run what they can."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pydantic import BaseModel

from twinpace.bundle.packing import Arrays
from twinpace.settings.plant import Plant

# The keys of plant.yaml in format 1. A gateway of that format refuses any other, even at its default.
_SIGNAL_KEYS = dict.fromkeys(("max_age", "missing"))
_READING_KEYS = ("encoding", "decimal", "date_order", "columns", "tag_column", "value_column", "quality_column")
_FORMAT_1_KEYS: dict[str, Any] = {
    **dict.fromkeys(("name", "sample_time", "inputs", "outputs", "time", "timezone", "calendar", "method")),
    "hold_inputs": None,
    "history": dict.fromkeys(("jitter", "good_quality", *_SIGNAL_KEYS, *_READING_KEYS)) | {"signals": _SIGNAL_KEYS},
    "training": dict.fromkeys(("units", "steps", "seed")),
    "fast": {"window": None},
    "monitor": dict.fromkeys(("false_alarm_every", "batch")),
}
_HALF_RANGE = 2.5  # standard deviations
_USUAL_STEP = 0.02  # of the range
_STEPS_PER_SURPRISE = 2.0  # the fast model knows its largest recent surprise, which is a part of a step
_NO_REST, _SETPOINT_REST = 12, 30  # the longest normal rest of a signal that hardly repeats, and of a setpoint


def stored_plant(plant: Plant) -> tuple[int, dict[str, Any]]:
    """The format that these settings need, and their JSON in it."""
    older = plant.model_dump(mode="json")
    return (1, older) if _drop_later_keys(plant, older, _FORMAT_1_KEYS) else (2, plant.model_dump(mode="json"))


def _drop_later_keys(settings: BaseModel, content: dict[str, Any], known: dict[str, Any]) -> bool:
    """Remove from ``content`` the keys that are not ``known``. False if one of them is not at its default."""
    for key, field in type(settings).model_fields.items():
        value = getattr(settings, key)
        if key not in known:
            del content[key]
            if value != field.get_default(call_default_factory=True):
                return False
        elif known[key] is not None:
            by_name = isinstance(value, dict)
            parts = zip(value.values(), content[key].values(), strict=True) if by_name else [(value, content[key])]
            if not all(_drop_later_keys(own, stored, known[key]) for own, stored in parts):
                return False
    return True


def with_habits(calibration: Arrays, members: Sequence[Arrays]) -> Arrays:
    """A calibration from before screening had one stage, with the habits that it lacks estimated from what it has."""
    centre, scale = (np.stack([member[f"scaling.{name}"] for member in members]) for name in ("y_centre", "y_scale"))
    inputs, rests = calibration["inputs.range"], calibration["habits.longest_rest"]
    half = np.where(rests[inputs.shape[1] :] < 1 << 60, _HALF_RANGE * scale, 0.0)
    low, high = np.append(inputs[0], (centre - half).min(axis=0)), np.append(inputs[1], (centre + half).max(axis=0))
    surprises = _STEPS_PER_SURPRISE * calibration.get("model.peak", 0.0)
    return calibration | {
        "habits.low": low,
        "habits.high": high,
        "habits.spread": (high - low) / (2 * _HALF_RANGE),
        "habits.usual_step": _USUAL_STEP * (high - low),
        "habits.large_step": np.append(np.zeros(inputs.shape[1]), surprises * scale.max(axis=0)),
        "habits.resolution": np.zeros(len(low)),
        "habits.stepped": calibration["habits.stepped"] | (rests > _SETPOINT_REST),
        "habits.rests_at_zero": (rests > _NO_REST) & (low <= 0) & (high >= 0),
        "habits.end_stops": np.full((len(low), 2), np.nan),
    }
