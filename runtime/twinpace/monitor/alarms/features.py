"""From a sample's residuals to the numbers that are charted.

With T² = rᵀ Λ r over the n outputs that are present, and g(x) = KNEE · asinh(x / KNEE), the features are:

- each output's *shift*, g(h / √max(1, (T² − h² + PEERS) / (n − 1 + PEERS))). Here h = (Λ r)ⱼ / √Λⱼⱼ is its residual
  given the other outputs. The divisor discounts it at moments when those are all far out as well.
- the *size* g(√(T² / n)) of the static residual.
- the *roughness*, which is the size of the dynamic residual.
"""

import math
from typing import NamedTuple

import numpy as np

from twinpace.monitor.alarms import tuning
from twinpace.monitor.alarms.reference import Reference, Regression
from twinpace.monitor.chart import complete
from twinpace.signals.arrays import Floats
from twinpace.system.compiled import lean_kernel

SIZE, ROUGHNESS = -2, -1  # their places, after the outputs' shifts


class Room(NamedTuple):
    """Scratch for ``measure``."""

    residual: Floats  # r, in which a missing value is its expectation given the others
    pull: Floats  # Λ r
    system: Floats

    @classmethod
    def of(cls, outputs: int) -> "Room":
        return cls(np.zeros(outputs), np.zeros(outputs), np.zeros((outputs, outputs + 1)))


def compressed(x: Floats) -> Floats:
    """g(x)."""
    return tuning.KNEE * np.arcsinh(x / tuning.KNEE)


def expanded(x: Floats) -> Floats:
    """The inverse of g."""
    return tuning.KNEE * np.sinh(x / tuning.KNEE)


@lean_kernel
def measure(reference: Reference, row: Floats, before: Floats, features: Floats, room: Room) -> float:
    """Fill ``features``, NaN where there is none, and fill in the errors that ``row`` lacks. Gives the sample's weight.

    The weight is min(1, HUBER · n / T²), or 0 if no error was measured or the row ``before`` is NaN.
    """
    outputs, present = len(features) - 2, 0
    residual, pull = room.residual, room.pull
    for j in range(outputs):
        present += not math.isnan(row[j])
    features[:] = math.nan
    if present and not math.isnan(before[0]):
        t2 = _t_squared(reference.dynamic, row, before, room)
        features[ROUGHNESS] = _compressed(math.sqrt(t2 / present))
    t2 = _t_squared(reference.static, row, before, room)
    for j in range(outputs):
        if math.isnan(row[j]):
            row[j] = _expected(reference.static, j, row, before) + residual[j]
        else:
            h = pull[j] / math.sqrt(reference.static.precision[j, j])
            peers = (t2 - h * h + tuning.PEERS) / (present - 1 + tuning.PEERS)
            features[j] = _compressed(h / math.sqrt(max(peers, 1.0)))
    if present:
        features[SIZE] = _compressed(math.sqrt(t2 / present))
    return 0.0 if math.isnan(features[ROUGHNESS]) else tuning.HUBER / max(t2 / present, tuning.HUBER)


def measure_all(reference: Reference, rows: Floats, features: Floats, weights: Floats) -> None:
    """``measure`` for each of ``rows`` but the first. A row without a free run is all NaN, and stays so."""
    _measure_all(reference, rows, features, weights, Room.of(features.shape[1] - 2))


@lean_kernel
def _measure_all(reference: Reference, rows: Floats, features: Floats, weights: Floats, room: Room) -> None:
    for k in range(len(weights)):
        if math.isnan(rows[k + 1, -1]):
            features[k], weights[k] = math.nan, 0.0
        else:
            weights[k] = measure(reference, rows[k + 1], rows[k], features[k], room)


@lean_kernel
def _t_squared(regression: Regression, row: Floats, before: Floats, room: Room) -> float:
    """rᵀ Λ r. Fills r and Λ r in ``room``."""
    residual, pull, missing, total = room.residual, room.pull, 0, 0.0
    for j in range(len(residual)):
        residual[j] = row[j] - _expected(regression, j, row, before)
        missing += math.isnan(residual[j])
    if missing == len(residual):
        residual[:] = 0.0
    elif missing:
        complete(regression.precision, residual, room.system)
    for j in range(len(residual)):
        own = 0.0
        for i in range(len(residual)):
            own += regression.precision[j, i] * residual[i]
        pull[j] = own
        total += own * residual[j]
    return max(total, 0.0)


@lean_kernel
def _expected(regression: Regression, j: int, row: Floats, before: Floats) -> float:
    outputs, regressors = regression.gain.shape
    total, now = regression.offset[j], len(row) - outputs
    for i in range(now):
        total += regression.gain[j, i] * row[outputs + i]
    for i in range(regressors - now):
        total += regression.gain[j, now + i] * before[i]
    return float(total)


@lean_kernel
def _compressed(x: float) -> float:
    return tuning.KNEE * math.asinh(x / tuning.KNEE)
