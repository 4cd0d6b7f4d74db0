"""When the trouble behind an alarm began, and which outputs have it."""

from collections.abc import Sequence

import numpy as np

from twinpace.monitor.alarms.features import ROUGHNESS, SIZE
from twinpace.monitor.alarms.reference import Reference
from twinpace.monitor.verdict import Evidence
from twinpace.signals.arrays import Floats

_MOST_SIGNALS, _LEAST_SHARE = 5, 0.05
_CALM_MEMORIES, _LEAST_CALM = 2, 16  # a calm stretch, in a chart's memories and in samples


def duration(excess: Floats, level: float, rate: float) -> int:
    """For how many of its last samples a feature has been off its base, on the side of its chart's ``level``.

    It is the n that maximises (Σ excess)² / n. The search ends where Σ (excess − level / 2) has fallen as far as a calm
    stretch takes it, so that it does not reach an earlier disturbance which this chart has forgotten.
    """
    backwards, calm = np.sign(level) * excess[::-1], max(_CALM_MEMORIES / rate, _LEAST_CALM)
    tally = np.nancumsum(backwards - abs(level) / 2)
    backwards = backwards[np.logical_and.accumulate(np.maximum.accumulate(tally) - tally <= calm * abs(level) / 2)]
    sums, counts = np.nancumsum(backwards), np.cumsum(np.isfinite(backwards))
    return int((sums * np.abs(sums) / np.maximum(counts, 1)).argmax()) + 1


def contributions(
    names: Sequence[str], reference: Reference, scale: Floats, x: Floats, feature: int
) -> tuple[Evidence, ...]:
    """The few outputs that explain the samples x = [z(k), z(k − 1)], for an alarm on this ``feature`` (< 0 for a size).

    Their shifts are the offsets that fit best while all other outputs are taken to be right, Λₛₛ⁻¹ (Λ r)ₛ.
    """
    static, regression = reference.static, reference.dynamic if feature == ROUGHNESS else reference.static
    usual, residuals = np.median(static.residuals(x), axis=0), regression.residuals(x)
    residuals = residuals[np.isfinite(residuals[:, 0])] if feature in (SIZE, ROUGHNESS) else usual[None]
    shares = _explaining(regression.precision, residuals)
    chosen = list(shares)
    shifts = np.linalg.solve(static.precision[np.ix_(chosen, chosen)], static.precision[chosen] @ usual) * scale[chosen]
    found = (Evidence(names[j], "error", shares[j], float(shift)) for j, shift in zip(chosen, shifts, strict=True))
    return tuple(sorted(found, key=lambda evidence: -evidence.share))


def _explaining(precision: Floats, residuals: Floats) -> dict[int, float]:
    """Forward selection: each output in turn is the one whose absence would take most off T², with that share of it."""
    pulls, shares = residuals @ precision, dict[int, float]()
    total, left = max(float((pulls * residuals).sum()), 1e-300), np.ones(len(precision), bool)
    while left.any() and len(shares) < _MOST_SIGNALS:
        gains = np.where(left, (pulls**2).sum(axis=0), -1.0) / np.where(left, precision.diagonal(), 1.0)
        j = int(gains.argmax())
        if shares and gains[j] < _LEAST_SHARE * total:
            break
        shares[j], left[j], through = min(float(gains[j]) / total, 1.0), False, precision[j] / precision[j, j]
        pulls, precision = pulls - np.outer(pulls[:, j], through), precision - np.outer(precision[j], through)
    return shares
