"""A file's time column as Unix microseconds."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from twinpace.errors import TwinpaceError
from twinpace.history.calendar_text import ORDERS, WIDEST, Moments, read_moments
from twinpace.history.cells import Cells
from twinpace.history.columns import Request
from twinpace.history.grid import MICRO
from twinpace.history.header import Header
from twinpace.history.scanning import COMMA, POINT
from twinpace.history.zones import both_readings
from twinpace.signals.arrays import Flags, Floats, Integers

_DAY = 86400 * MICRO
_EXCEL_EPOCH = 25569  # 1970-01-01 as Excel counts days
_EXCEL_DAYS = (20_000, 80_000)  # 1954 to 2119
_LAST_SECOND = 1e10  # the year 2286
_MIDNIGHT = np.frombuffer(b" 00:00:00", np.uint8)


class Stamps(NamedTuple):
    """``first`` and ``second`` differ only in a repeated hour."""

    timed: Flags
    first: Integers
    second: Integers


class TimeColumn:
    """Show it blocks with ``look_at`` until it is ``settled`` or the file ends, call ``decide``, and then ``read``."""

    def __init__(self, path: Path, header: Header, columns: Sequence[int], request: Request) -> None:
        self._path, self._columns, self._request = path, columns, request
        self._zone = ZoneInfo(request.timezone) if request.timezone else None
        self._numeric = len(columns) == 1 and header.kind(columns[0]) == "number"
        self._ticks: tuple[float, bool] | None = None  # microseconds in one unit of a number; whether it is Excel's
        self._orders = set(ORDERS)
        self._dates: list[Integers] = []  # those that can be read in more than one way, as written
        self._example = (0, "")
        self.order, self.reading = "year_first", ""
        if header.kind(columns[0]) == "clock":
            raise TwinpaceError(f"{path}: '{header.names[columns[0]]}' has times without dates. Export the dates too.")

    @property
    def settled(self) -> bool:
        return self._ticks is not None or len(self._orders) == 1 or (not self._numeric and not self._dates)

    def look_at(self, cells: Cells) -> None:
        if self._numeric:
            numbers = self._numbers(cells)
            if self._ticks is None and np.isfinite(numbers).any():
                self._ticks = self._unit(numbers[np.isfinite(numbers)])
            return
        moments = self._moments(cells)
        if (open_rows := moments.parsed & (moments.fixed < 0)).any():
            possible = {order for order in moments.orders & self._orders if moments.days(order)[1][open_rows].all()}
            # With no reading left, the one that fits most is kept, so that the error names a line that is really odd.
            self._orders = possible or {max(sorted(self._orders), key=lambda order: moments.days(order)[1].sum())}
            if not self._dates:
                self._example = cells.line(open_rows.argmax()), cells.cell(self._columns[0], open_rows.argmax())
            self._dates.append(np.unique(moments.date[open_rows], axis=0))

    def decide(self, excel_day: float | None) -> None:
        """``excel_day`` is the first row's time from another column, which WinCC adds."""
        if not self._dates:
            return
        dates, everywhere = np.unique(np.vstack(self._dates), axis=0), np.ones(1, bool)
        moments = Moments(
            everywhere, dates, np.zeros(1, np.int64), everywhere, everywhere, np.full(len(dates), -1), frozenset()
        )
        days = {order: moments.days(order)[0] for order in sorted(self._orders)}
        configured = self._request.settings.date_order
        # Days that follow one another in one reading are a month or a year apart in the others.
        fitting = [order for order, own in days.items() if len(own) > 1 and np.diff(np.sort(own)).max() < 20]
        if len(days) == 1 or len({own.tobytes() for own in days.values()}) == 1:
            fitting = list(days)[:1]
        elif configured in days:
            fitting = [configured]
        elif excel_day is not None:
            fitting = [order for order, own in days.items() if int(excel_day) - _EXCEL_EPOCH in own]
        if len(fitting) != 1:
            raise TwinpaceError(
                f"{self._path}, line {self._example[0]:,}: '{self._example[1]}' may have the day or the month first, "
                "and "
                f"no date in the file says which. Set history.date_order to {' or '.join(days)}."
            )
        self.order = fitting[0]
        self.reading = f"dates read with the {self.order.replace('_', ' ')}"

    def read(self, cells: Cells) -> Stamps:
        if self._numeric:
            numbers = self._numbers(cells)
            ticks, excel = self._ticks or (MICRO, False)
            micro = np.round((numbers * ticks - excel * _EXCEL_EPOCH * _DAY) / (grain := 1000 if excel else 1)) * grain
            timed, faulty = np.isfinite(numbers), np.abs(micro) > _LAST_SECOND * MICRO
            stamps, local = np.where(timed & ~faulty, micro, 0).astype(np.int64), timed & excel
        else:
            moments = self._moments(cells)
            days, exists = moments.days(self.order)
            timed, stamps, local = moments.parsed, days * _DAY + moments.clock, moments.parsed & ~moments.zoned
            faulty = timed & ~(exists & moments.valid)
        for row in np.flatnonzero(~timed)[:1000]:
            faulty[row] = re.match(r"\d+[-/.:]\w+[-/.:]", cells.cell(self._columns[0], row)) is not None
        if faulty.any():
            raise self._fault(
                cells, int(faulty.argmax()), "is not a time that exists, or not in a known form. Correct it"
            )
        second = stamps
        if self._zone and local.any():
            stamps, second = stamps.copy(), stamps.copy()
            stamps[local], second[local] = both_readings(self._zone, stamps[local])
            if (skipped := second < stamps).any():
                cause = f"is skipped by the clocks of {self._zone.key}. If the logger keeps no summer time, set "
                raise self._fault(cells, int(skipped.argmax()), cause + "timezone to a fixed one such as Etc/GMT-1")
        return Stamps(timed, stamps, second)

    def _fault(self, cells: Cells, row: int, cause: str) -> TwinpaceError:
        text = " ".join(cells.cell(column, row) for column in self._columns)
        return TwinpaceError(f"{self._path}, line {cells.line(row):,}: '{text}' {cause}.")

    def _moments(self, cells: Cells) -> Moments:
        date, *rest = (cells.matrix(column, WIDEST) for column in self._columns)
        if rest and date.shape[1] >= 19:  # a spreadsheet's date, which it writes with midnight attached
            date[(date[:, 11:19] == _MIDNIGHT[1:]).all(axis=1), 10:] = 0
        return read_moments(np.hstack([date, *(np.pad(part, ((0, 0), (1, 0))) for part in rest)]))

    def _numbers(self, cells: Cells) -> Floats:
        with_point, with_comma = (cells.numbers(self._columns[0], mark)[0] for mark in (POINT, COMMA))
        # A day number with three decimals, such as 45292,125, must not be taken for millions.
        return np.asarray(np.fmin(with_point, with_comma))

    def _unit(self, numbers: Floats) -> tuple[float, bool]:
        size, steps = float(np.median(numbers)), np.abs(np.diff(numbers))
        step, expected = float(np.median(steps[steps > 0])) if steps.any() else 0.0, self._request.sample_time
        as_days = step < 1 or (expected is not None and step * 86400 / expected < expected / step)
        if _EXCEL_DAYS[0] < numbers.min() and size < _EXCEL_DAYS[1] and as_days:
            self.reading = "times read as Excel's day numbers"
            return _DAY, True
        if _EXCEL_DAYS[0] < size / 1e6 < _EXCEL_DAYS[1]:
            self.reading = "times read as WinCC's millionths of a day"
            return _DAY / 1e6, True
        for name, per_second in (("seconds", 1), ("milliseconds", 1e3), ("microseconds", 1e6), ("nanoseconds", 1e9)):
            if size / per_second < _LAST_SECOND:
                self.reading = f"times read as {name} since 1970"
                return MICRO / per_second, False
        return MICRO, False
