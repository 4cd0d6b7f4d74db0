"""Times that are written as one number: counts from an epoch or from a start, and compact dates."""

import re
from typing import NamedTuple

import numpy as np

from twinpace.history.grid import MICRO
from twinpace.history.names import squeezed, words
from twinpace.history.table.header import Header
from twinpace.history.text.calendar_text import DAY, Moments
from twinpace.history.text.cells import Cells
from twinpace.signals.arrays import Floats, Integers

LAST_SECOND = 1e10  # the year 2286


class Epoch(NamedTuple):
    name: str
    tick: float  # microseconds in one unit
    zero: float  # 1970-01-01 in its units
    lowest: float = 0.0  # the numbers that are taken for this epoch
    highest: float = 0.0
    local: bool = False  # it counts by the clock on the wall

    @property
    def absolute(self) -> bool:
        return self.highest > 0

    def stamps(self, numbers: Floats) -> Floats:
        """Whole microseconds. Fractions of a day are good to a millisecond at best."""
        grain = 1000 if self.tick > MICRO / 100 and self.local else 1
        return np.round((np.clip(numbers, -1e30, 1e30) - self.zero) * self.tick / grain) * grain


_DAY_COUNTS = (
    Epoch("Excel's day numbers", DAY, 25569, 20_000, 80_000, local=True),
    Epoch("modified Julian days", DAY, 40587),
    Epoch("MATLAB's day numbers", DAY, 719529, 715_000, 770_000, local=True),
    Epoch("Julian days", DAY, 2440587.5, 2_435_000, 2_490_000),
)
_TICK_COUNTS = (
    Epoch("millionths of Excel's days", DAY / 1e6, 25569e6, 2e10, 8e10, local=True),
    Epoch("seconds since 1904", MICRO, 2082844800, 3.2e9, 4.3e9),
    Epoch("Windows file times", 0.1, 116444736e9, 1.2e17, 1.5e17),
    Epoch(".NET ticks", 0.1, 621355968e9, 6.25e17, 6.5e17, local=True),
    Epoch("seconds since 1970", MICRO, 0, 1e8, LAST_SECOND),
    Epoch("milliseconds since 1970", 1e3, 0, LAST_SECOND, 1e3 * LAST_SECOND),
    Epoch("microseconds since 1970", 1, 0, 1e3 * LAST_SECOND, 1e6 * LAST_SECOND),
    Epoch("nanoseconds since 1970", 1e-3, 0, 1e6 * LAST_SECOND, np.inf),
)
_UNITS = {
    "milliseconds": (r"ms|msecs?|millis(econds?)?", 1e3),
    "microseconds": (r"[uμ]s|microseconds?", 1),
    "seconds": (r"s|secs?|seconds?|sek|sekunden?", MICRO),
    "minutes": (r"min|mins|minutes?|minuten", 60 * MICRO),
    "hours": (r"h|hrs?|hours?|std|stunden?", 3600 * MICRO),
    "days": (r"d|days?|tage", DAY),
}
_SURE = ("YYYYMMDD", "YYYYMMDDhh", "YYMMDDhhmm", "YYMMDDhhmmss")  # as Unix time these would be after 2031
_COMPACT = (*_SURE, "YYMMDDhh", "YYYYjjj", "YYYYjjjhh", "YYYYjjjhhmm", "YYYYMMDD.hhmm", "YYYYMMDD.hhmmss")
# Where a form has x, the other dates decide which part is the day, the month or the year.
_OPEN = ("xxxxYYYYhhmm", "xxxxYYYYhhmmss")
_OPEN_DAYS = {6: "xxxxxx", 8: "xxxxYYYY"}
WHOLE_DAYS = ("YYYYMMDD", "YYYYjjj", *_OPEN_DAYS.values())


def sample_numbers(header: Header, column: int) -> Floats:
    numbers = Cells.listing(header.cells(column)).plain_numbers(0)
    return numbers[np.isfinite(numbers)]


def unit_of(heading: str) -> str | None:
    said = words(heading).split()
    return next((name for name, (form, _) in _UNITS.items() if any(re.fullmatch(form, w) for w in said)), None)


def elapsed(heading: str) -> Epoch:
    """A count from some start, in the unit that ``heading`` names."""
    unit = unit_of(heading) or "seconds"
    return Epoch(unit, _UNITS[unit][1], 0)


def epoch_of(numbers: Floats, heading: str, sample_time: float | None) -> Epoch:
    """Size tells the epochs apart. Smaller numbers count from some start, in the unit that ``heading`` names."""
    size, steps = float(np.median(numbers)), np.abs(np.diff(numbers))
    step = float(np.median(steps[steps > 0])) if steps.any() else 0.0
    said, unit = words(heading).split(), unit_of(heading)
    dated = bool({"date", "datum", "datenum"} & {*said})
    as_days = step < 1 or dated or (sample_time is not None and step * 86400 / sample_time < sample_time / step)
    if "mjd" in said:
        return _DAY_COUNTS[1]._replace(highest=np.inf)
    for epoch in (*_DAY_COUNTS * (as_days and unit in (None, "days")), *_TICK_COUNTS):
        # A logger's milliseconds since its start reach the size of Unix seconds within days.
        since_start = unit in ("milliseconds", "microseconds") and size < 1e11 and epoch.tick == MICRO
        if epoch.lowest < (numbers.min() if epoch.tick == DAY else size) and size < epoch.highest and not since_start:
            return epoch
    return elapsed(heading)


def compact_form(header: Header, column: int) -> str | None:
    """The form, such as YYYYMMDDhh, in which all its numbers are dates, if they are not better read as a count."""
    numbers = sample_numbers(header, column)
    if not len(numbers):
        return None
    digits = max(len(re.split("[.,]", cell)[0]) for cell in header.cells(column))
    for form in (*_COMPACT, *_OPEN):
        whole, _, decimals = form.partition(".")
        if digits != len(whole) or bool(decimals) != (numbers % 1).any():
            continue
        moments = compact_moments(numbers, form)
        for order in ("day_first", "month_first") if "x" in form else ("year_first",):
            (days, exist), year = moments.days(order), moments.fields(order)[0]
            recent = (year >= 1950) & (year < 2100) if "YYYY" in form else (year >= 20) & (year < 40)
            if not (exist & moments.valid & (recent | ("YYYY" not in form))).all():
                continue
            sure = recent.all() and (form in _SURE or (len(numbers) > 5 and "YYYY" in form))
            if sure or is_steadier(days * DAY + moments.clock, numbers):
                return form
    is_date = squeezed(header.names[column]) in ("date", "datum") and not (numbers % 1).any()
    return _OPEN_DAYS.get(digits) if is_date else None


def is_steadier(times: Floats | Integers, numbers: Floats) -> bool:
    """Whether ``numbers`` jump only because their digits carry at 60 or 24, as ``times`` show."""
    return bool(np.isfinite(times).all()) and len(set(np.diff(times))) < len(set(np.diff(numbers)))


def compact_moments(numbers: Floats, form: str) -> Moments:
    parsed, places = np.isfinite(numbers), len(form.lstrip("YMDjx."))
    numbers = np.round(numbers * 10**places) if "." in form else numbers
    date, clock = np.divmod(np.where(parsed & (np.abs(numbers) < 1e15), numbers, 0).astype(np.int64), 10**places)
    yearday = date % 1000 if "j" in form else np.ones_like(date)
    date = date // 1000 * 10_000 + 101 if "j" in form else date
    last = 10_000 if "xY" in form else 100
    fields = np.column_stack([date // last // 100, date // last % 100, date % last])
    moments = Moments.of(fields, None if "x" in form else "year_first", parsed)
    clock, valid = _unpacked(clock * 10 ** (6 - places))
    moments.clock[:], moments.valid[:] = clock + (yearday - 1) * DAY, valid & (yearday >= 1) & (yearday <= 366)
    return moments


def packed_clock(numbers: Floats, form: str) -> Floats:
    """Microseconds since midnight, from a share of a day or from digits such as hhmm; NaN if they are no time."""
    if form == "day":
        return np.where((numbers >= 0) & (numbers <= 1), np.round(numbers * DAY / 1000) * 1000, np.nan)
    known = (numbers >= 0) & (numbers < 1e7) & (numbers % 1 == 0)
    clock, valid = _unpacked(np.where(known, numbers, 0).astype(np.int64) * 10 ** (6 - len(form)))
    return np.where(known & (valid > 0), clock, np.nan)


def packed_form(header: Header, column: int) -> str:
    numbers, digits = sample_numbers(header, column), max(map(len, header.cells(column)), default=0)
    if (numbers % 1).any():
        return "day"
    return "hh" if numbers.max(initial=0) <= 24 and digits <= 2 else "hhmm" if digits <= 4 else "hhmmss"


def _unpacked(hhmmss: Integers) -> tuple[Integers, Integers]:
    hour, minute, second = hhmmss // 10_000, hhmmss // 100 % 100, hhmmss % 100
    valid = (minute < 60) & (second < 60) & (hhmmss <= 240_000)
    return ((60 * hour + minute) * 60 + second) * MICRO, valid.astype(np.int64)
