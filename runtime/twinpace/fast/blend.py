"""The mix of several predictions that has lately been best, and an interval that holds 95 % of what it misses by.

The weights minimise wᵀGw over w ≥ 0, Σw = 1, where G sums the products of the predictions' recent residuals. Any one
prediction is such a mix, so the blend cannot stay behind the best of them.
"""

import math
from typing import NamedTuple

import numpy as np

from twinpace.arrays import Floats
from twinpace.compiled import lean_kernel
from twinpace.fast.linear_algebra import dot

MISS_RATE = 0.05
_MULTIPLE = 2.5  # mean absolute deviations that hold 95 % of a normal distribution
_TRACKING = 0.02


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
def reweigh(gram: Floats, weights: Floats, predictions: Floats, truth: float, cap: float, memory: float) -> None:
    """Add one outcome to G, and move weight from the worst prediction in use to the best, as far as it helps.

    The residuals are scaled down together until none exceeds ``cap``, so that one wild sample is soon forgotten.
    """
    largest = cap
    for a in range(len(weights)):
        largest = max(largest, abs(truth - predictions[a]))
    best = worst = -1
    least, most = math.inf, -math.inf
    for a in range(len(weights)):
        own = (cap / largest) ** 2 * (truth - predictions[a])
        for b in range(len(weights)):
            gram[a, b] = memory * gram[a, b] + own * (truth - predictions[b])
        slope = dot(weights, gram[a])
        if slope < least:
            best, least = a, slope
        if slope > most and weights[a] > 0:
            worst, most = a, slope
    if best >= 0 and worst >= 0:
        curvature = gram[best, best] - 2 * gram[best, worst] + gram[worst, worst]
        if curvature > 1e-9 * gram[worst, worst] > 1e-200:
            moved = min((most - least) / curvature, weights[worst])
            weights[best] += moved
            weights[worst] -= moved


@lean_kernel
def track(deviation: Floats, size: float, quick: float, slow: float) -> None:
    deviation[0] += quick * (size - deviation[0])
    deviation[1] += slow * (size - deviation[1])


@lean_kernel
def recalibrated(multiple: float, missed: bool) -> float:
    """A little wider after a miss and narrower after a hit, in balance when the miss rate is right."""
    return min(max(multiple * (1 + _TRACKING * (missed - MISS_RATE) * (1 + 0.5 * _TRACKING * missed)), 0.3), 20.0)
