"""An interval that holds 95 % of what a prediction misses by:

half-width = multiple × ½ (short + long mean of |miss|)        multiple ← multiple × (1 + step (missed − 5 %))
"""

import numpy as np

from twinpace.fast.default.history import Record, Records
from twinpace.fast.default.tuning import DEVIATION_START, FLOOR, MISS_RATE, MULTIPLE_RANGE, MULTIPLE_START, STEERING
from twinpace.system.compiled import lean_kernel

INTERVAL = np.dtype([("short", float), ("long", float), ("multiple", float)])


def blank_intervals(*shape: int) -> Records:
    return np.full(shape, np.array((DEVIATION_START, DEVIATION_START, MULTIPLE_START), INTERVAL))


@lean_kernel
def half_width(interval: Record) -> float:
    return float(interval.multiple * (0.5 * (interval.short + interval.long) + FLOOR))


@lean_kernel
def recalibrate(interval: Record, miss: float, missed: bool, rates: tuple[float, float]) -> None:
    """Take in the size of a miss, and whether it fell outside. The second factor makes up for steps in proportion."""
    step = STEERING * (missed - MISS_RATE) * (1 + 0.5 * STEERING * missed)
    interval.multiple = min(max(interval.multiple * (1 + step), MULTIPLE_RANGE[0]), MULTIPLE_RANGE[1])
    interval.short += rates[0] * (miss - interval.short)
    interval.long += rates[1] * (miss - interval.long)
