"""Local clock times as Unix time, through the hour that autumn repeats and the one that spring leaves out."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np

from twinpace.history.grid import MICRO
from twinpace.signals.arrays import Flags, Integers

_QUARTER = 900 * MICRO  # clocks change only on a quarter of an hour
_DAY = 96 * _QUARTER


def both_readings(zone: ZoneInfo, local: Integers) -> tuple[Integers, Integers]:
    """The first and the second moment that the clock showed each time. The second is earlier if it never did."""
    days, which = np.unique(local // _DAY, return_inverse=True)
    at_start, at_end = (_offsets(zone, (days + later) * _DAY)[0][which] for later in (-1, 2))
    first, second = local - at_start, local - at_start
    if (changing := at_start != at_end).any():
        quarters, which = np.unique(local[changing] // _QUARTER, return_inverse=True)
        first[changing], second[changing] = local[changing] - _offsets(zone, quarters * _QUARTER)[:, which]
    return first, second


def _offsets(zone: ZoneInfo, local: Integers) -> Integers:
    naive = [datetime.fromtimestamp(stamp / MICRO, UTC) for stamp in local.tolist()]
    offsets = [[moment.replace(tzinfo=zone, fold=fold).utcoffset() for moment in naive] for fold in (0, 1)]
    return np.array([[round(offset.total_seconds()) * MICRO if offset else 0 for offset in row] for row in offsets])


class RepeatedHour:
    """Tells the two passes through the repeated hour apart by the order of one signal's readings."""

    def __init__(self, *, newest_first: bool) -> None:
        self._direction = -1 if newest_first else 1
        self._last = 0
        self._seen = 0  # readings in this repeated hour
        self._turned = False

    def resolve(self, first: Integers, second: Integers) -> Integers:
        twice: Flags = second > first
        stamps = first.copy() if twice.any() else first
        for row in np.flatnonzero(twice).tolist():
            step = self._direction * (int(first[row]) - self._last)
            if abs(step) > _DAY or step < -4 * _QUARTER:
                self._seen, self._turned = 0, False
            elif step < 0 or (step == 0 and self._seen == 1 and self._is_hourly(first, row)):
                self._turned = True
            self._last, self._seen = int(first[row]), self._seen + 1
            if self._turned == (self._direction > 0):
                stamps[row] = second[row]
        return stamps

    def _is_hourly(self, first: Integers, row: int) -> bool:
        """Else a stamp that comes twice is only a duplicate."""
        return bool(row + 1 == len(first) or abs(first[row + 1] - first[row]) >= 4 * _QUARTER)
