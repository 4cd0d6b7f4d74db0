"""The mix of several predictions that has lately been best, and an interval that holds 95 % of what it misses by.

The weights minimise wᵀGw over w ≥ 0, Σw = 1, where G sums the products of the predictions' recent residuals. Any one
prediction is such a mix, so the blend cannot stay behind the best of them.
"""

from typing import NamedTuple

import numpy as np

from twinpace.signals.arrays import Floats
from twinpace.system.compiled import lean_kernel

MISS_RATE = 0.05
_MULTIPLE = 2.5  # mean absolute deviations that hold 95 % of a normal distribution
_TRACKING = 0.02
_DAMPING = 1e-4  # keeps weight from swinging between predictions that are all but equal


class Blends(NamedTuple):
    """The leading axes are the output and a case, such as a horizon."""

    gram: Floats  # (outputs, cases, predictions, predictions)
    weights: Floats  # (outputs, cases, predictions)
    deviation: Floats  # (outputs, cases, 2): the mean absolute residual, over a short and a long memory
    multiple: Floats  # (outputs, cases): of the deviation, that makes the interval

    @classmethod
    def trusting_the_first(cls, outputs: int, cases: int, predictions: int, deviation: float) -> "Blends":
        weights = np.zeros((outputs, cases, predictions))
        weights[..., 0] = 1.0
        gram = np.zeros((outputs, cases, predictions, predictions))
        return cls(gram, weights, np.full((outputs, cases, 2), deviation), np.full((outputs, cases), _MULTIPLE))


@lean_kernel
def observe(gram: Floats, predictions: Floats, truth: float, cap: float, memory: float) -> None:
    """Add an outcome to G. Its residuals are scaled down together to ``cap``, so a wild sample is soon forgotten."""
    size, largest = len(gram), cap
    for a in range(size):
        largest = max(largest, abs(truth - predictions[a]))
    for a in range(size):
        own = (cap / largest) ** 2 * (truth - predictions[a])
        for b in range(size):
            gram[a, b] = memory * gram[a, b] + own * (truth - predictions[b])


@lean_kernel
def reweigh(gram: Floats, weights: Floats) -> None:
    """For each pair of predictions in turn, move weight between them as far as it helps.

    Taking the most promising pair would be quicker, but a rounding error could tip that choice, and a restarted gateway
    would then drift away from a replay.
    """
    size = len(weights)
    for a in range(size):
        for b in range(a + 1, size):
            if weights[a] + weights[b] > 0:
                slope = 0.0
                for c in range(size):
                    slope += (gram[a, c] - gram[b, c]) * weights[c]
                curvature = (1 + _DAMPING) * (gram[a, a] + gram[b, b]) - 2 * gram[a, b] + 1e-18
                moved = min(max(slope / curvature, -weights[b]), weights[a])
                weights[a] -= moved
                weights[b] += moved


@lean_kernel
def track(deviation: Floats, size: float, quick: float, slow: float) -> None:
    deviation[0] += quick * (size - deviation[0])
    deviation[1] += slow * (size - deviation[1])


@lean_kernel
def recalibrated(multiple: float, missed: bool) -> float:
    """A little wider after a miss and narrower after a hit, in balance when the miss rate is right."""
    return min(max(multiple * (1 + _TRACKING * (missed - MISS_RATE) * (1 + 0.5 * _TRACKING * missed)), 0.3), 20.0)
