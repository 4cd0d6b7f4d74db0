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
        return np.round((numbers - self.zero) * self.tick / grain) * grain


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
_COMPACT = ("YYYYMMDD", "YYYYMMDDhh", "YYMMDDhhmm", "YYMMDDhhmmss")
_OPEN_FORMS = {6: "dates of six digits", 8: "dates of eight digits"}  # whose order the other dates decide
WHOLE_DAYS = (_COMPACT[0], *_OPEN_FORMS.values())


def sample_numbers(header: Header, column: int) -> Floats:
    numbers = Cells.listing(header.cells(column)).plain_numbers(0)
    return numbers[np.isfinite(numbers)]


def epoch_of(numbers: Floats, heading: str, sample_time: float | None) -> Epoch:
    """Size tells the epochs apart. Smaller numbers count from some start, in the unit that ``heading`` names."""
    size, steps = float(np.median(numbers)), np.abs(np.diff(numbers))
    step = float(np.median(steps[steps > 0])) if steps.any() else 0.0
    said = words(heading).split()
    unit = next((name for name, (form, _) in _UNITS.items() if any(re.fullmatch(form, w) for w in said)), None)
    dated = bool({"date", "datum", "datenum"} & {*said})
    as_days = step < 1 or dated or (sample_time is not None and step * 86400 / sample_time < sample_time / step)
    if "mjd" in said:
        return _DAY_COUNTS[1]._replace(highest=np.inf)
    for epoch in (*_DAY_COUNTS * (as_days and unit in (None, "days")), *_TICK_COUNTS):
        # A logger's milliseconds since its start reach the size of Unix seconds within days.
        elapsed = unit in ("milliseconds", "microseconds") and size < 1e11 and epoch.tick == MICRO
        if epoch.lowest < size < epoch.highest and not elapsed and (epoch.tick != DAY or numbers.min() > epoch.lowest):
            return epoch
    return Epoch(unit or "seconds", _UNITS[unit or "seconds"][1], 0)


def compact_form(header: Header, column: int) -> str | None:
    """The form, such as YYYYMMDDhh, in which all its numbers are dates. As Unix seconds they would be after 2031."""
    numbers = sample_numbers(header, column)
    if not len(numbers) or (numbers % 1).any():
        return None
    for form in _COMPACT:
        if 10 ** (len(form) - 1) <= numbers.min() and numbers.max() < 10 ** len(form):
            moments = compact_moments(numbers, form)
            year = moments.date[:, 0]
            recent = (year >= 1950) & (year < 2100) if "YYYY" in form else (year >= 20) & (year < 40)
            if (moments.days("year_first")[1] & moments.valid & recent).all():
                return form
    digits = max(map(len, header.cells(column)))
    return _OPEN_FORMS.get(digits) if squeezed(header.names[column]) in ("date", "datum") else None


def compact_moments(numbers: Floats, form: str) -> Moments:
    parsed, places = np.isfinite(numbers), len(form.lstrip("YMD"))
    whole = np.where(parsed & (np.abs(numbers) < 1e15), numbers, 0).astype(np.int64)
    if form in _OPEN_FORMS.values():
        last = 100 if form == _OPEN_FORMS[6] else 10_000
        return Moments.of(np.column_stack([whole // last // 100, whole // last % 100, whole % last]), None, parsed)
    date, clock = np.divmod(whole, 10**places)
    moments = Moments.of(np.column_stack([date // 10_000, date // 100 % 100, date % 100]), "year_first", parsed)
    moments.clock[:], moments.valid[:] = _unpacked(clock * 10 ** (6 - places))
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
