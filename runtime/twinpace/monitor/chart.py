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
from twinpace.system.compiled import lean_kernel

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
    z = np.where(np.abs(values) < TOO_LARGE, values, np.nan)
    z = np.ascontiguousarray((z - chart.centre) / chart.scale, float)
    t2, (turned, parts) = np.empty(len(z)), np.empty((2, *z.shape))
    _examine(chart, z, t2, turned, parts, np.empty((z.shape[1], z.shape[1] + 1)))
    return t2, turned, parts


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


@lean_kernel
def _examine(chart: Chart, z: Floats, t2: Floats, turned: Floats, parts: Floats, system: Floats) -> None:
    samples, signals = z.shape
    for k in range(samples):
        t2[k] = _quadratic(chart.precision, z[k], parts[k], system)
        for i in range(signals):
            total = 0.0
            for m in range(signals):
                total += chart.basis[i, m] * z[k, m]
            turned[k, i] = math.nan if math.isnan(total) else min(max(total, -1.0), 1.0)


@lean_kernel
def _quadratic(precision: Floats, z: Floats, parts: Floats, system: Floats) -> float:
    """zᵀ Λ z over the signals that are present, scaled up to all of them. Fills each signal's part.

    A missing value in ``z`` is replaced by its expectation given the others, which yields exactly the marginal T².
    """
    missing = 0
    for i in range(len(z)):
        missing += math.isnan(z[i])
    if missing == len(z):
        return math.nan
    if missing:
        complete(precision, z, system)
    total = 0.0
    for i in range(len(z)):
        pull = 0.0
        for m in range(len(z)):
            pull += precision[i, m] * z[m]
        parts[i] = z[i] * pull
        total += parts[i]
    return max(total, 0.0) * len(z) / (len(z) - missing)


@lean_kernel
def complete(precision: Floats, z: Floats, system: Floats) -> None:
    """Solve Λ_mm z_m = −Λ_mo z_o for the NaN in ``z``, by elimination. Λ is positive definite, so it needs no pivoting.

    ``system`` (signals, signals + 1) is scratch.
    """
    n = len(z)
    for a in range(n):
        system[a, n] = 0.0
        for i in range(n if math.isnan(z[a]) else 0):
            system[a, i] = precision[a, i]
            system[a, n] -= 0.0 if math.isnan(z[i]) else precision[a, i] * z[i]
    for a in range(n):
        for b in range(n if math.isnan(z[a]) else 0):
            if b != a and math.isnan(z[b]):
                ratio = system[b, a] / system[a, a]
                for m in range(a, n + 1):
                    system[b, m] -= ratio * system[a, m]
    for a in range(n):
        if math.isnan(z[a]):
            z[a] = system[a, n] / system[a, a]
