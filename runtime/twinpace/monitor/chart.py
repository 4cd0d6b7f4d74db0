"""One Hotelling chart: T² = zᵀ Λ z for z = (x − centre) / scale, by sample and by batch."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from twinpace.arrays import TOO_LARGE, Floats
from twinpace.compiled import kernel

UCL, LEVEL_LIMIT, SHIFT_LIMIT = range(3)
_CLIP = 12.0  # standard deviations at which a value stops counting for more, so that a spike cannot carry a batch


class Chart(NamedTuple):
    centre: Floats
    scale: Floats
    precision: Floats  # Λ of a sample
    shift_precision: Floats  # Λ of a batch's mean
    limits: Floats  # the UCL of a sample's T², then the limits of a batch's level and shift

    @classmethod
    def blank(cls, signals: int) -> "Chart":
        return cls(np.zeros(signals), np.ones(signals), np.eye(signals), np.eye(signals), np.ones(3))


@dataclass(frozen=True)
class Summary:
    """A batch on one chart. The arrays are (signals,)."""

    level: float  # the mean of √T²
    shift: float  # √T² of the mean
    score: float  # the greater of the two, each over its limit
    shares: Floats  # of the statistic that gave the score
    offsets: Floats  # the mean less the centre, in the signals' units


def t_squared(chart: Chart, values: Floats) -> Floats:
    """Each row's T², NaN for an empty row."""
    return _examine(chart, np.ascontiguousarray(values), math.inf)[0]


def distances(chart: Chart, values: Floats) -> Floats:
    """Each row's share in a batch's level."""
    return np.sqrt(_examine(chart, np.ascontiguousarray(values), _CLIP)[0])


def summarise(chart: Chart, values: Floats) -> Summary | None:
    """``values`` is (samples, signals), NaN where missing. None if all are."""
    t2, level_parts, mean, offsets = _examine(chart, np.ascontiguousarray(values), _CLIP)
    if np.isnan(t2).all():
        return None
    shift_parts = np.empty_like(mean)
    level = float(np.nanmean(np.sqrt(t2)))
    shift = math.sqrt(_quadratic(chart.shift_precision, mean, shift_parts))
    scores = level / chart.limits[LEVEL_LIMIT], shift / chart.limits[SHIFT_LIMIT]
    parts = np.maximum(level_parts if scores[0] > scores[1] else shift_parts, 0.0)
    return Summary(level, shift, float(max(scores)), parts / (parts.sum() or 1.0), offsets)


@kernel
def _examine(chart: Chart, values: Floats, clip: float) -> tuple[Floats, Floats, Floats, Floats]:
    """T² by row; and by signal its part in the sum of √T², its mean z, and its mean less the centre."""
    samples, signals = values.shape
    t2, z, parts = np.empty(samples), np.empty(signals), np.empty(signals)
    level_parts, mean, offsets, counts = np.zeros(signals), np.zeros(signals), np.zeros(signals), np.zeros(signals)
    for k in range(samples):
        for i in range(signals):
            z[i] = math.nan
            if abs(values[k, i]) < TOO_LARGE:
                z[i] = min(max((values[k, i] - chart.centre[i]) / chart.scale[i], -clip), clip)
                mean[i] += z[i]
                offsets[i] += values[k, i] - chart.centre[i]
                counts[i] += 1
        t2[k] = _quadratic(chart.precision, z, parts)
        if t2[k] > 0:
            for i in range(signals):
                level_parts[i] += parts[i] / math.sqrt(t2[k])
    for i in range(signals):
        mean[i] /= counts[i]
        offsets[i] /= counts[i]
    return t2, level_parts, mean, offsets


@kernel
def _quadratic(precision: Floats, z: Floats, parts: Floats) -> float:
    """zᵀ Λ z over the signals that are present, scaled up to all of them. Fills each signal's part.

    A missing value in ``z`` is replaced by its expectation given the others, which yields exactly the marginal T².
    """
    missing = 0
    for i in range(len(z)):
        missing += math.isnan(z[i])
    if missing == len(z):
        return math.nan
    if missing:
        _complete(precision, z, missing)
    total = 0.0
    for i in range(len(z)):
        pull = 0.0
        for m in range(len(z)):
            pull += precision[i, m] * z[m]
        parts[i] = z[i] * pull
        total += parts[i]
    return max(total, 0.0) * len(z) / (len(z) - missing)


@kernel
def _complete(precision: Floats, z: Floats, missing: int) -> None:
    """Solve Λ_mm z_m = −Λ_mo z_o by elimination, which needs no pivoting as Λ is positive definite."""
    which, system, found = np.empty(missing, np.int64), np.zeros((missing, missing + 1)), 0
    for i in range(len(z)):
        if math.isnan(z[i]):
            which[found], z[i] = i, 0.0
            found += 1
    for a in range(missing):
        for b in range(missing):
            system[a, b] = precision[which[a], which[b]]
        for i in range(len(z)):
            system[a, missing] -= precision[which[a], i] * z[i]
    for a in range(missing):
        for b in range(missing):
            ratio = system[b, a] / system[a, a] if b != a else 0.0
            for m in range(a, missing + 1):
                system[b, m] -= ratio * system[a, m]
    for a in range(missing):
        z[which[a]] = system[a, missing] / system[a, a]
