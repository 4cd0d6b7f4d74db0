"""The columns of one time, as Unix microseconds."""

import re
from datetime import UTC, datetime, timezone, tzinfo
from typing import NamedTuple

import numpy as np

from twinpace.errors import TwinpaceError
from twinpace.history.grid import MICRO
from twinpace.history.readings.date_order import DateOrder
from twinpace.history.readings.serial_times import (
    LAST_SECOND,
    Epoch,
    compact_form,
    compact_moments,
    elapsed,
    epoch_of,
    packed_clock,
    packed_form,
    sample_numbers,
)
from twinpace.history.readings.time_columns import PARTS, TimeColumns, serial_day
from twinpace.history.readings.zones import both_readings, file_zone
from twinpace.history.request import Request
from twinpace.history.table.preamble import named_day, stated_epoch, stated_start
from twinpace.history.table.table import Table
from twinpace.history.text.calendar_text import (
    DAY,
    LEAP_YEAR,
    WIDEST,
    Moments,
    clock_seconds,
    read_moment,
    read_moments,
)
from twinpace.history.text.cells import Cells
from twinpace.signals.arrays import Flags, Floats, Integers

_MIDNIGHT = np.frombuffer(b"00:00:00", np.uint8)
_TICKS = {"hour": 3600 * MICRO, "minute": 60 * MICRO, "second": MICRO, "milli": 1000}
_LIKE_A_TIME = re.compile(r"\d+[-/.:]\w+[-/.:]")
_NEW_YEAR = 9  # months that the calendar must fall by, for a date without a year to be in the next


class Stamps(NamedTuple):
    """``first`` and ``second`` differ only in a repeated hour."""

    timed: Flags
    first: Integers
    second: Integers


class _Turns:
    """Counts how often a value that goes round, such as the month, has begun again since the first row."""

    def __init__(self, jump: float) -> None:
        self._jump, self._count = jump, 0
        self._last: float | None = None

    def count(self, values: Floats | Integers, known: Flags) -> Integers:
        turns, own = np.zeros(len(values), np.int64), values[known]
        if len(own):
            steps = np.diff(own, prepend=own[0] if self._last is None else self._last)
            turns[known] = own_turns = self._count + np.cumsum((steps < -self._jump) * 1 - (steps > self._jump))
            self._last, self._count = float(own[-1]), int(own_turns[-1])
        return turns


class Clock:
    """Opening it settles the form of the times. Call ``rewind`` before each pass, and ``read`` the blocks in order."""

    def __init__(self, table: Table, roles: TimeColumns, request: Request) -> None:
        self._table, self._roles, header, settings = table, roles, table.header, request.settings
        self.columns = list(roles.values())
        self.remarks: list[str] = []
        self.warnings: list[str] = []
        self.zone_warnings: list[str] = []  # which matter only if it is ``local``
        self.zone: tzinfo | None = file_zone(table, self.columns, request, self.zone_warnings)
        self.local = False  # some time that was read had no offset from UTC
        self.order: str | None = None  # if the form of the dates left it open

        self._compact, self._epoch = None, None
        since = stated_epoch(header.heading(roles["number"])) if "number" in roles else None
        if since:
            self._epoch = elapsed(header.heading(roles["number"]))
        elif "number" in roles and len(numbers := sample_numbers(header, roles["number"])):
            self._compact = compact_form(header, roles["number"])
            if not self._compact:
                days = len(roles) > 1  # other columns add the time of day
                self._epoch = epoch_of(
                    numbers, "date" if days else header.heading(roles["number"]), request.sample_time
                )
            self.remarks.append(f"times read as {self._epoch.name if self._epoch else self._compact}")
        elif "number" in roles and (cells := header.cells(roles["number"])):
            raise TwinpaceError(
                f"{table.path}: '{cells[0]}' in '{header.names[roles['number']]}' is a time in no known form. "
                "Export times as in 2024-01-15 06:00:00, or as plain numbers with their unit in the heading."
            )
        elif "number" in roles or not {"date", "month", "year"} & set(roles):
            self._epoch = Epoch("clock times", MICRO, 0)
        self._in_numbers = next(iter(roles)) in ("hour", "packed")  # a time of day without a date
        self._packed = packed_form(header, roles["packed"]) if "packed" in roles else ""

        # A report may write each date only on its first row.
        dated = len(header.cells(self.columns[0]))
        self._fills_down = {"date", "clock"} <= {*roles} and 2 * dated <= len(header.cells(roles["clock"]))
        self._last_date = np.zeros(WIDEST, np.uint8)
        self.remarks += ["each date taken for the rows below it"] * self._fills_down

        self._dates, self._example, self._yearless, self._leap_day = DateOrder(), (0, ""), False, False
        if not self._epoch:
            table.survey([self])
            self._decide_order(settings.date_order)
        start = since or (
            read_moment(settings.start, None)
            if settings.start
            else stated_start(header, self.order or settings.date_order)
        )
        start = start or (named_day(table.path) if self._epoch and "number" not in roles else None)
        self._year, self._origin = self._first_year(start), self._elapsed_from(start)
        # Where many rows share a time it is read once, unless its meaning depends on the rows before it.
        repeats = 2 * len(set(header.cells(self.columns[-1]))) <= len(header.sample)
        self._repeating = repeats and not (self._yearless or self._epoch or self._fills_down)
        self.rewind()

    @property
    def settled(self) -> bool:
        return not self._yearless and (len(self._dates.possible) == 1 or not self._dates.needed)

    def look_at(self, cells: Cells, *, head: bool) -> None:
        moments = self._moments(cells)
        if not self._dates.needed and (open_rows := moments.parsed & (moments.fixed < 0)).any():
            self._example = cells.line(open_rows.argmax()), cells.cell(self.columns[0], open_rows.argmax())
        self._dates.look_at(moments)
        self._yearless |= head and bool(moments.yearless.any())
        self._leap_day |= bool((np.sort(moments.date[moments.yearless, :2]) == (2, 29)).all(axis=1).any())

    def rewind(self) -> None:
        self._years, self._days = _Turns(_NEW_YEAR), _Turns(DAY / 2)

    def read(self, cells: Cells) -> Stamps:
        if not self._repeating or not len(cells):
            return self._read(cells)
        firsts, which = cells.distinct(self.columns)
        return Stamps._make(own[which] for own in self._read(cells.only(firsts)))

    def _read(self, cells: Cells) -> Stamps:
        timed, micro, local = self._counted(cells, self._epoch) if self._epoch else self._dated(cells)
        extra = 0.0 if self._in_numbers else self._time_of_day(cells)
        faulty = timed & ~(np.abs(micro + extra) < LAST_SECOND * MICRO)
        if not timed.all():
            faulty[~timed] = cells.only(~timed).where(self.columns[0], _LIKE_A_TIME.match)
        if faulty.any():
            raise self._fault(cells, faulty.argmax(), "is not a time that exists, or not in a known form. Correct it")
        first = second = np.where(timed, micro + extra, 0).astype(np.int64)
        self.local |= bool(local.any())
        if self.zone and local.any():
            second = first.copy()
            first[local], second[local] = both_readings(self.zone, first[local])
            if (skipped := second < first).any():
                cause = f"is skipped by the clocks of {self.zone}. If the logger keeps no summer time, set "
                raise self._fault(cells, skipped.argmax(), cause + "timezone to a fixed one such as Etc/GMT-1")
        return Stamps(timed, first, second)

    def _dated(self, cells: Cells) -> tuple[Flags, Floats, Flags]:
        """Which rows have a time; its microseconds, NaN if it does not exist; and which lack an offset from UTC."""
        moments, order = self._moments(cells), self.order or "year_first"
        if not self.order and (open_rows := moments.parsed & (moments.fixed < 0)).any():
            raise self._fault(cells, open_rows.argmax(), "is not written as the file's first dates are. Correct it")
        if moments.yearless.any():
            years = self._year + self._years.count(moments.fields(order)[1], moments.yearless)
            moments.date[moments.yearless, 2] = years[moments.yearless] * self._yearless
            moments.valid[moments.yearless] &= self._yearless
        days, exists = moments.days(order)
        micro = np.where(exists & moments.valid, days * DAY + moments.clock, np.nan)
        return moments.parsed, micro, moments.parsed & ~moments.zoned

    def _counted(self, cells: Cells, epoch: Epoch) -> tuple[Flags, Floats, Flags]:
        """As ``_dated``, for a count from an epoch or from the start."""
        if "number" in self._roles:
            micro = epoch.stamps(cells.plain_numbers(self._roles["number"]))
            timed = ~np.isnan(micro)
        else:
            micro = self._time_of_day(cells) if self._in_numbers else self._clock(cells)
            timed = np.isfinite(micro)
            micro += DAY * self._days.count(micro, timed & (micro <= DAY))
        return timed, micro + self._origin[0], timed & (epoch.local or self._origin[1])

    def _moments(self, cells: Cells) -> Moments:
        roles = self._roles
        if self._compact:
            return compact_moments(cells.plain_numbers(roles["number"]), self._compact)
        if "date" not in roles:
            return self._from_parts(cells)
        date, *rest = (cells.matrix(roles[role], WIDEST) for role in ("date", "clock", "half", "zone") if role in roles)
        if self._fills_down:
            known = np.vstack([self._last_date, np.pad(date, ((0, 0), (0, WIDEST - date.shape[1])))])
            date = known[np.maximum.accumulate(np.arange(len(known)) * known.any(axis=1))]
            self._last_date, date = date[-1].copy(), date[1:, : max(date.any(axis=0).sum(), 1)]
        if "clock" in roles and date.shape[1] >= 19:  # a spreadsheet's date, which it writes with midnight attached
            date[(date[:, 11:19] == _MIDNIGHT).all(axis=1), 10:] = 0
        moments = read_moments(np.hstack([date, *(np.pad(part, ((0, 0), (1, 0))) for part in rest)]))
        if "clock" in roles:
            moments.parsed[:] &= cells.filled(roles["clock"])
        return moments

    def _from_parts(self, cells: Cells) -> Moments:
        absent = {"yearday": 1, "day": 1, "month": 1, "year": LEAP_YEAR}
        parts = np.array(
            [
                cells.plain_numbers(self._roles[part]) if part in self._roles else np.full(len(cells), default)
                for part, default in absent.items()
            ]
        )
        parsed = np.asarray(np.isfinite(parts).all(axis=0))
        usable = ((parts >= 0) & (parts < 1e4)).all(axis=0) & (np.nan_to_num(parts[1:]) % 1 == 0).all(axis=0)
        seconds = np.round(np.where(usable, parts[0], 0) % 1 * 86400).astype(np.int64)  # a day may have a fraction
        yearday, *date = np.where(usable, parts, 0).astype(np.int64)
        moments = Moments.of(np.column_stack(date), "day_first", parsed, yearless="year" not in self._roles)
        moments.clock[:], moments.valid[:] = (yearday - 1) * DAY + seconds * MICRO, (yearday >= 1) & (yearday <= 366)
        return moments

    def _time_of_day(self, cells: Cells) -> Floats:
        """What further columns add, in microseconds; NaN where one of them is out of range."""
        roles, total = self._roles, np.zeros(len(cells))
        for part in _TICKS.keys() & roles:
            own = cells.plain_numbers(roles[part])
            total += np.where((own >= 0) & (own < PARTS[part][1] + 1), np.round(own * _TICKS[part]), np.nan)
        if "packed" in roles:
            total += packed_clock(cells.plain_numbers(roles["packed"]), self._packed)
        if "clock" in roles and "date" not in roles and self.columns[0] != roles["clock"]:
            total += self._clock(cells)
        return total

    def _clock(self, cells: Cells) -> Floats:
        (texts, which), tick = cells.texts(self._roles["clock"]), float(MICRO)
        if re.search(r"(?<![h:])\bmm?:ss", self._table.header.heading(self._roles["clock"]).lower()):
            tick = MICRO / 60
        return np.asarray(np.round(np.array(list(map(clock_seconds, texts)), float) * tick)[which])

    def _decide_order(self, configured: str | None) -> None:
        if not self._dates.needed:
            return
        self.order = self._dates.decided(configured, serial_day(self._table.header))
        if self.order is None:
            raise TwinpaceError(
                f"{self._table.path}, line {self._example[0]:,}: '{self._example[1]}' may have the day or the month "
                "first, and no date in the file says which. Set history.date_order to "
                f"{' or '.join(sorted(self._dates.possible))}."
            )
        self.remarks.append(f"dates read with the {self.order.replace('_', ' ')}")

    def _first_year(self, start: tuple[int, bool] | None) -> int:
        """For dates without a year."""
        if not self._yearless:
            return 0
        if start:
            year = datetime.fromtimestamp(start[0] / MICRO, UTC).year
            self.remarks.append(f"dates without a year taken to begin in {year}")
            return year
        moments = self._moments(self._table.head(self.columns))
        month = moments.fields(self.order or "year_first")[1][moments.yearless][0]
        year = LEAP_YEAR - int(month > 2) if self._leap_day else LEAP_YEAR + 1
        self.warnings.append(f"its dates have no year, so {year} is assumed. Set history.start to its first day.")
        if self.zone:  # the days on which the clocks change are unknown
            self.zone = timezone(datetime(year, 1, 1, tzinfo=self.zone).utcoffset() or UTC.utcoffset(None))
        return year

    def _elapsed_from(self, start: tuple[int, bool] | None) -> tuple[int, bool]:
        """What to add to a time that is not absolute, and whether the sum is a local time."""
        if not self._epoch or self._epoch.absolute:
            return 0, False
        if not start:
            self.remarks.append("counted from 1970-01-01, as no start is given (history.start)")
            if "number" not in self._roles:
                self.warnings.append("its times have no dates. Set history.start to its first day.")
            return 0, False
        origin, local = start
        self.remarks.append(f"counted from {datetime.fromtimestamp(origin / MICRO, UTC):%Y-%m-%d %H:%M:%S}")
        if "number" not in self._roles:
            header, column = self._table.header, self.columns[0]
            seconds = [clock_seconds(cell) or 0 for cell in header.cells(column)] or [0]
            named = re.search("elapsed|duration|dauer|run ?time|laufzeit", header.heading(column).lower())
            if self._in_numbers or (seconds[0] and max(seconds) <= 86400 and not named):  # times of day
                return origin - origin % DAY, True
        self.local |= local
        return int(both_readings(self.zone, np.array([origin]))[0][0]) if local and self.zone else origin, False

    def _fault(self, cells: Cells, row: np.intp, cause: str) -> TwinpaceError:
        return self._table.fault(
            cells, row, f"'{' '.join(cells.cell(column, row) for column in self.columns)}' {cause}."
        )
