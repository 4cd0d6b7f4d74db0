"""One Hotelling chart: T² = zᵀ Λ z for z = (x − centre) / scale.

A batch has two statistics. Its *level* is the geometric mean of √(1 + T²). Its *shift* is the length of the mean of
its samples, each first turned by ``basis`` and cut off at ±1, with each coordinate in units of ``wander``. The cut
makes a small lasting offset count for more than the large brief errors that every model has.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from twinpace.signals.arrays import TOO_LARGE, Floats
from twinpace.system.compiled import kernel

UCL, LEVEL_LIMIT, SHIFT_LIMIT = range(3)


class Chart(NamedTuple):
    centre: Floats
    scale: Floats
    precision: Floats  # Λ
    basis: Floats  # (signals, signals)
    wander: Floats  # (signals,): how far each coordinate's batch mean moves while all is well
    limits: Floats  # the UCL of a sample's T², then the limits of a batch's level and shift

    @classmethod
    def blank(cls, signals: int) -> "Chart":
        return cls(np.zeros(signals), np.ones(signals), np.eye(signals), np.eye(signals), np.ones(signals), np.ones(3))


@dataclass(frozen=True)
class Summary:
    """A batch on one chart. The arrays are (signals,)."""

    level: float
    shift: float
    score: float  # the greater of the two, each over its limit
    shares: Floats  # of the statistic that gave the score
    offsets: Floats  # the median less the centre, in the signals' units


def examine(chart: Chart, values: Floats) -> tuple[Floats, Floats, Floats]:
    """For each row of ``values``: T², its turned and cut coordinates, and each signal's part of T². NaN if empty."""
    return _examine(chart, np.array(values, float, order="C"))


def t_squared(chart: Chart, values: Floats) -> Floats:
    return examine(chart, values)[0]


def summarise(chart: Chart, values: Floats) -> Summary | None:
    """``values`` is (samples, signals), NaN where missing. None if all are."""
    t2, turned, parts = examine(chart, values)
    if not (rows := np.isfinite(t2)).any():
        return None
    level = math.exp(0.5 * np.log1p(t2[rows]).mean())
    shift = float(np.linalg.norm(turned[rows].mean(axis=0) / chart.wander))
    scores = level / chart.limits[LEVEL_LIMIT], shift / chart.limits[SHIFT_LIMIT]
    middles = np.isfinite(values).sum(axis=0) // 2  # NaN sorts last; this is far quicker than nanmedian
    offsets = np.sort(values, axis=0)[middles, np.arange(len(middles))] - chart.centre
    if scores[0] > scores[1]:
        shares = np.maximum((parts[rows] / (1 + t2[rows, None])).sum(axis=0), 0.0)
    else:
        shares = (chart.basis @ np.nan_to_num(offsets / chart.scale) / chart.wander) ** 2
    return Summary(level, shift, float(max(scores)), shares / (shares.sum() or 1.0), offsets)


@kernel
def _examine(chart: Chart, values: Floats) -> tuple[Floats, Floats, Floats]:
    samples, signals = values.shape
    t2, z = np.empty(samples), np.empty(signals)
    turned, parts = np.empty((samples, signals)), np.empty((samples, signals))
    for k in range(samples):
        for i in range(signals):
            z[i] = (values[k, i] - chart.centre[i]) / chart.scale[i] if abs(values[k, i]) < TOO_LARGE else math.nan
        t2[k] = _quadratic(chart.precision, z, parts[k])
        for i in range(signals):
            total = 0.0
            for m in range(signals):
                total += chart.basis[i, m] * z[m]
            turned[k, i] = math.nan if math.isnan(total) else min(max(total, -1.0), 1.0)
    return t2, turned, parts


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
        complete(precision, z, missing)
    total = 0.0
    for i in range(len(z)):
        pull = 0.0
        for m in range(len(z)):
            pull += precision[i, m] * z[m]
        parts[i] = z[i] * pull
        total += parts[i]
    return max(total, 0.0) * len(z) / (len(z) - missing)


@kernel
def complete(precision: Floats, z: Floats, missing: int) -> None:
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
