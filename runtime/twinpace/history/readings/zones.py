"""Local clock times as Unix time, through the hour that autumn repeats and the one that spring leaves out."""

from datetime import UTC, datetime, tzinfo
from fnmatch import fnmatchcase
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from twinpace.history.grid import MICRO
from twinpace.history.request import Request
from twinpace.history.table.preamble import stated_zone
from twinpace.history.table.table import Table
from twinpace.signals.arrays import Flags, Integers

_QUARTER = 900 * MICRO  # clocks change only on a quarter of an hour
_DAY = 96 * _QUARTER


def file_zone(table: Table, columns: list[int], request: Request, warnings: list[str]) -> tzinfo | None:
    """The zone that the settings give this very file, or else the one that it states, or else the plant's."""
    for pattern, name in request.settings.timezones.items():
        if is_meant(table.path, pattern):
            return ZoneInfo(name)
    stated, usual = stated_zone(table.header, columns), ZoneInfo(request.timezone) if request.timezone else None
    if isinstance(stated, str):
        if not usual:
            warnings.append(f"'{stated}' is not understood, so its times are taken as UTC. Set timezone.")
        return usual
    if stated and not stated.sure and not usual:
        warnings.append(f"its header suggests {stated.rules}. Set timezone to be sure, and right in summer too.")
    return stated.rules if stated and (stated.sure or not usual) else usual


def is_meant(path: Path, pattern: str) -> bool:
    """Whether a name, or a pattern with * and ?, stands for the file. It may begin with folders."""
    wild, parts = pattern.casefold().replace("[", "[[]").removeprefix("./"), path.absolute().as_posix().casefold()
    return fnmatchcase("/".join(parts.split("/")[-1 - wild.count("/") :]), wild)


def both_readings(zone: tzinfo, local: Integers) -> tuple[Integers, Integers]:
    """The first and the second moment that the clock showed each time. The second is earlier if it never did."""
    days, which = np.unique(local // _DAY, return_inverse=True)
    at_start, at_end = (_offsets(zone, (days + later) * _DAY)[0][which] for later in (-1, 2))
    first, second = local - at_start, local - at_start
    if (changing := at_start != at_end).any():
        quarters, which = np.unique(local[changing] // _QUARTER, return_inverse=True)
        first[changing], second[changing] = local[changing] - _offsets(zone, quarters * _QUARTER)[:, which]
    return first, second


def _offsets(zone: tzinfo, local: Integers) -> Integers:
    naive = [datetime.fromtimestamp(stamp / MICRO, UTC) for stamp in local.tolist()]
    offsets = [[moment.replace(tzinfo=zone, fold=fold).utcoffset() for moment in naive] for fold in (0, 1)]
    return np.array([[round(offset.total_seconds()) * MICRO if offset else 0 for offset in row] for row in offsets])


class RepeatedHour:
    """Tells the two passes through the repeated hour apart by the order of one signal's readings."""

    def __init__(self, *, newest_first: bool) -> None:
        self._direction = -1 if newest_first else 1
        self._before = 0  # the last stamp of the block before
        self._last = 0  # the last one in a repeated hour
        self._seen = 0  # readings in that hour
        self._turned = self._hourly = False

    def resolve(self, first: Integers, second: Integers) -> Integers:
        twice: Flags = second > first
        stamps = first.copy() if (rows := twice.nonzero()[0].tolist()) else first
        for row in rows:
            step = self._direction * (int(first[row]) - self._last)
            if abs(step) > _DAY or step < -4 * _QUARTER:
                self._seen, self._turned = 0, False
                # In a faster log, a stamp that comes twice in a row is only a duplicate.
                self._hourly = bool(abs(first[row] - (first[row - 1] if row else self._before)) >= 4 * _QUARTER)
            elif step < 0 or (step == 0 and self._seen == 1 and self._hourly):
                self._turned = True
            self._last, self._seen = int(first[row]), self._seen + 1
            if self._turned == (self._direction > 0):
                stamps[row] = second[row]
        self._before = int(first[-1]) if len(first) else self._before
        return stamps
