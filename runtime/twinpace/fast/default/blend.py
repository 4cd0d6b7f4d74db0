"""The mix of several predictions that has lately been best.

The weights minimise wᵀGw over w ≥ 0, Σw = 1, where G sums the products of the predictions' recent residuals. Any one
prediction is such a mix, so the blend cannot stay behind the best of them.
"""

from typing import NamedTuple

import numpy as np

from twinpace.fast.default.history import Records
from twinpace.fast.default.interval import blank_intervals
from twinpace.fast.default.tuning import BLEND_MEMORY, DAMPING, FLOOR
from twinpace.signals.arrays import Floats
from twinpace.system.compiled import lean_kernel


class Blends(NamedTuple):
    """The leading axes are the output and, further ahead, the knot."""

    gram: Floats  # (…, predictions, predictions)
    weights: Floats  # (…, predictions)
    intervals: Records  # (…)

    @classmethod
    def trusting_the_first(cls, shape: tuple[int, ...], predictions: int) -> "Blends":
        weights = np.zeros((*shape, predictions))
        weights[..., 0] = 1.0
        return cls(np.zeros((*shape, predictions, predictions)), weights, blank_intervals(*shape))


@lean_kernel
def observe(gram: Floats, predictions: Floats, truth: float) -> None:
    """G ← memory G + r rᵀ, for the residuals r."""
    for a in range(len(gram)):
        for b in range(len(gram)):
            gram[a, b] = BLEND_MEMORY * gram[a, b] + (truth - predictions[a]) * (truth - predictions[b])


@lean_kernel
def reweigh(gram: Floats, weights: Floats) -> None:
    """For each pair a, b in turn, move the weight (G w)ₐ − (G w)_b over Gₐₐ + G_bb − 2 Gₐ_b from a to b.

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
                curvature = (1 + DAMPING) * (gram[a, a] + gram[b, b]) - 2 * gram[a, b] + FLOOR**3
                moved = min(max(slope / curvature, -weights[b]), weights[a])
                weights[a] -= moved
                weights[b] += moved
