"""A new model beside the one before it, on the same samples."""

from typing import NamedTuple

import numpy as np

from twinpace.gateway.storage.state import Comparison
from twinpace.prediction import Prediction
from twinpace.signals.arrays import Floats
from twinpace.signals.scores import RunningFit

# In points of FIT, by how much the new model may trail before it counts as worse: one step ahead, and in a free run.
_TOLERANCE = np.array([2.0, 1.0])
_EARLIEST, _HOPELESS = 24, 3.0  # with errors this many times larger, a probation ends after a quarter of it


class Ruling(NamedTuple):
    keep: bool
    fit: float | None  # of the new model's free run
    previous_fit: float | None
    message: str


def compare(comparison: Comparison, y: Floats, new: Prediction, old: Prediction) -> None:
    """Add a sample. Where only the old model answers, the new one is charged with the old one's free-run error."""
    answers = np.array([new.y, new.slow, old.y, old.slow])
    answers[:2] = np.where(np.isfinite(answers[:2]), answers[:2], old.slow)
    fit = RunningFit(np.array(comparison.sums)) if comparison.sums else RunningFit.empty(len(answers), len(y))
    if fit.add(y[None], answers[:, None]).any():
        comparison.samples, comparison.sums = comparison.samples + 1, fit.sums.tolist()


def rule(comparison: Comparison, length: int) -> Ruling | None:
    """None while it is too early to say."""
    if comparison.samples < min(max(_EARLIEST, length // 4), length):
        return None
    fit = RunningFit(np.array(comparison.sums))
    # An output that hardly moved would make any difference look huge, so the errors themselves set a floor.
    variation = np.maximum(fit.variation, fit.squares.min(axis=0))
    if not (moving := variation > 0).any():
        return None
    errors = np.sqrt(fit.squares[:, moving] / variation[moving]).mean(axis=1)
    new, old = np.split(100 * (1 - errors), 2)
    worse = bool((new < old - _TOLERANCE).any())
    if comparison.samples < length and not (worse and (errors[:2] > _HOPELESS * errors[2:]).any()):
        return None
    message = (
        f"over {comparison.samples} samples its FIT was {new[0]:.1f} one step ahead and {new[1]:.1f} in a free run, "
        f"against {old[0]:.1f} and {old[1]:.1f} for the model before it"
    )
    return Ruling(not worse, float(new[1]), float(old[1]), message)
