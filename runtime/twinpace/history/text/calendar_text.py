"""Dates and times as people and programs write them.

Cells with the same characters around their digits have the same *shape*. Each shape is parsed once, into the places of
its fields, and then all its cells are read together.
"""

import math
import re
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from twinpace.history.grid import MICRO
from twinpace.history.text.cells import Cells, distinct_rows, rows_by_code
from twinpace.history.text.scanning import Bytes
from twinpace.signals.arrays import Flags, Integers

WIDEST = 64
DAY = 86400 * MICRO
LEAP_YEAR = 2000  # stands for a year that is not written
ORDERS = {"day_first": (2, 1, 0), "month_first": (2, 0, 1), "year_first": (0, 1, 2)}  # places of year, month, day
_MONTHS = (
    "jan jän gen ene|feb fév fev|mar mär mrz maa mrt|apr avr abr|may mai mei maj mag|jun juin giu|jul juil lug|"
    "aug aoû aou ago|sep set|oct okt ott out|nov|dec dez déc dic des"
)
_WEEKDAY = r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?"
ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2, "eet": 2}
ZONES |= {"jst": 9, "kst": 9, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13, "msk": 3, "sast": 2}
ZONES |= {"eest": 3, "est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_CLOCK = (
    r"(?P<hour>00?)(?:(?P<mark>[:.h])(?P<minute>00?)(?:(?P=mark)(?P<second>00?)(?:[.,:](?P<fraction>0{1,9}))?)?"
    r"|(?= *[ap]\.? ?m))(?: *(?P<half>[ap])\.? ?m\.?| *uhr)?"
)
_PLACE = (
    r"(?<=0) *\[?[a-z][a-z_/]+]?(?(sign)|(?<=utc))|(?(sign) \(.*)"  # after an offset, the name of the zone adds nothing
)
_ZONE = rf" *(?P<zone>{'|'.join(ZONES)})? *(?:(?P<sign>[+-])(?P<hours>00?)(?::?(?P<minutes>00))?)?(?:{_PLACE})?"
_NAME = r"[a-z\x80-\xff]{3,12}\.?"
_ORDINAL = "(?:st|nd|rd|th)?"
_DAY_AND_MONTH = rf"(?P<a>0000|00?|{_NAME}){_ORDINAL}(?P<gap>[-/. ]) *(?P<b>00?|{_NAME}){_ORDINAL}"
_DATE = rf"{_DAY_AND_MONTH}[-/., ] *(?P<c>0000|00?)\.?"
_COMPACT = r"(?P<a>0000)(?P<b>00)(?P<c>00)"
_COMPACT_CLOCK = r"(?P<hour>00)(?P<minute>00)(?:(?P<second>00)(?:[.,]?(?P<fraction>0{1,9}))?)?"
_GRAMMARS = [
    re.compile(pattern)
    for pattern in (
        rf"{_DATE}(?:(?:[t_, -]+|(?<=0000):)(?:at +)?{_CLOCK}{_ZONE})?",
        rf"{_DATE}[t_ -](?P<hour>00)[-_](?P<minute>00)[-_](?P<second>00){_ZONE}",
        rf"{_DATE}t(?P<hour>00){_ZONE}",
        rf"(?P<a>00)(?P<b>[a-z]{{3}})(?P<c>0000|00)(?:[:_ ]{_CLOCK}{_ZONE})?",
        rf"(?P<a>00)(?P<b>00)(?P<c>00)(?P<gap>[t_ ])(?P<hour>00):?(?P<minute>00)(?::?(?P<second>00))?{_ZONE}",
        rf"{_CLOCK}{_ZONE}[, ]+{_DATE}",
        rf"{_COMPACT}[t_ -]*{_CLOCK}{_ZONE}",
        rf"{_COMPACT}(?:[t_ :-]*{_COMPACT_CLOCK}{_ZONE})?",
        rf"{_DATE}[t_ -]{_COMPACT_CLOCK}{_ZONE}",
        rf"{_DAY_AND_MONTH}\.?(?: +|t){_CLOCK}{_ZONE}(?: +(?P<c>0000))?",
        r"(?P<a>00?)-(?P<b>[a-z]{3})(?P<c>(?!))?",
    )
]
_CLOCK_ALONE = re.compile(rf"(?=.*[:m]){_CLOCK}{_ZONE}")
_DURATION = re.compile(
    r"(?:(\d{1,5})(?: ?days?,? |d ?|\.(?=\d\d:\d\d:)))?"
    r"(\d{1,6}):([0-5]\d)(?::([0-5]\d(?:[.,]\d{1,20})?))?(?: ?([ap])m)?"
)
# Signs for year, month and day in Chinese and Japanese, odd spaces, and a PLC's prefix for a date.
_PLAIN = {"年": "/  ", "月": "/  ", "日": "   ", "\u202f": "   ", "\xa0": "  ", "\0": " ", "dt#": "   "}


class Shape(NamedTuple):
    match: re.Match[str]
    month: int  # if it is given by name, else 0
    orders: tuple[str, ...]  # the readings of the date that its form allows


@dataclass(frozen=True)
class Moments:
    """Each array has a row for each cell."""

    parsed: Flags
    date: Integers  # (cells, 3), as written
    clock: Integers  # microseconds since midnight, less the offset from UTC
    valid: Flags  # the clock's fields are in range
    zoned: Flags  # the cell says its offset from UTC
    fixed: Integers  # the place in ORDERS of the only reading that its form allows, or −1
    orders: frozenset[str]  # the readings that all the other cells allow
    yearless: Flags  # LEAP_YEAR stands last in its date

    @classmethod
    def of(cls, date: Integers, order: str | None, parsed: Flags | None = None, *, yearless: bool = False) -> Self:
        """Midnights, from dates that are already numbers."""
        yes, fixed = np.ones(len(date), bool), np.full(len(date), list(ORDERS).index(order) if order else -1)
        parsed = yes if parsed is None else parsed
        return cls(parsed, date, np.zeros(len(date), np.int64), yes, ~yes, fixed, frozenset(ORDERS), parsed & yearless)

    def fields(self, order: str) -> Integers:
        """(3, cells): year, month and day, reading the open dates in ``order``."""
        places = np.array(list(ORDERS.values()))[np.where(self.fixed < 0, list(ORDERS).index(order), self.fixed)]
        return np.take_along_axis(self.date, places, axis=1).T

    def days(self, order: str) -> tuple[Integers, Flags]:
        """Days since 1970, and which dates exist, reading the open ones in ``order``."""
        year, month, day = self.fields(order)
        year = year + np.where(year < 70, 2000, np.where(year < 100, 1900, 0))
        months = 12 * (year - 1970) + month - 1
        first, following = ((months + n).astype("M8[M]").astype("M8[D]").astype(np.int64) for n in (0, 1))
        exists = (month >= 1) & (month <= 12) & (day >= 1) & (day <= following - first) & (year >= 1900) & (year < 2300)
        return first + day - 1, exists & self.parsed


def shape_of_text(text: str) -> Shape | None:
    return _shape(re.sub(rb"\d", b"0", text.encode(errors="replace")[:WIDEST]))


def clock_seconds(text: str) -> float | None:
    """The seconds in a time of day or a duration; NaN for one that can be read only together with a date."""
    if match := _DURATION.fullmatch(plain := text.strip().lower()):
        days, hours, minutes, seconds = (float((part or "0").replace(",", ".")) for part in match.groups()[:4])
        hours = hours % 12 + 12 * (match[5] == "p") if match[5] else hours
        return ((24 * days + hours) * 60 + minutes) * 60 + seconds
    return math.nan if _CLOCK_ALONE.fullmatch(re.sub(r"\d", "0", plain)) else None


def read_moment(text: str, date_order: str | None) -> tuple[int, bool] | None:
    """One whole date in microseconds, and whether it lacks an offset from UTC; None if it is none, or in doubt."""
    if len(text) > WIDEST:
        return None
    moments = read_moments(Cells.listing([text.strip()]).matrix(0, WIDEST))
    readings = {order: moments.days(order) for order in moments.orders}
    usable = moments.valid[0] and not moments.yearless[0]
    days = {order: int(day[0]) for order, (day, exists) in readings.items() if usable and exists[0]}
    possible = {days[date_order]} if date_order in days else set(days.values())
    return (possible.pop() * DAY + int(moments.clock[0]), not moments.zoned[0]) if len(possible) == 1 else None


def read_moments(matrix: Bytes) -> Moments:
    """``matrix`` holds a cell in each row; zeros are padding."""
    digits = matrix - np.uint8(48)
    shapes, which = distinct_rows(np.where(digits < 10, np.uint8(48), matrix))
    count, orders = len(matrix), frozenset(ORDERS)
    parsed, valid, zoned, yearless = np.zeros((4, count), bool)
    date, clock, fixed = np.ones((count, 3), np.int64), np.zeros(count, np.int64), np.full(count, -1)
    for text, rows in zip(shapes, rows_by_code(which), strict=False):
        if (shape := _shape(text)) is None:
            continue
        own, found = digits[rows], shape.match.groupdict()
        a, b, c, hour, minute, second, fraction, hours, minutes = (
            _field(own, shape, name)
            for name in ("a", "b", "c", "hour", "minute", "second", "fraction", "hours", "minutes")
        )
        valid[rows] = (minute < 60) & (second <= 60) & (hours <= 14) & ((hour < 24) | (60 * hour + minute == 1440))
        if found.get("half"):
            valid[rows] &= hour <= 12
            hour = hour % 12 + 12 * (found["half"] == "p")
        zone, sign = found.get("zone"), found.get("sign")
        offset = 60 * ZONES.get(zone or "", 0) + (60 * hours + minutes) * (-1 if sign == "-" else 1)
        clock[rows] = ((60 * hour + minute - offset) * 60 + second) * MICRO
        clock[rows] += fraction * MICRO // 10 ** len(found.get("fraction") or "")
        date[rows], parsed[rows], zoned[rows] = np.column_stack([a, b, c]), True, bool(zone or sign)
        if not found["c"]:
            date[rows, 2], yearless[rows] = LEAP_YEAR, True
        if len(shape.orders) == 1:
            fixed[rows] = list(ORDERS).index(shape.orders[0])
        else:
            orders &= set(shape.orders)
    return Moments(parsed, date, clock, valid, zoned, fixed, orders, yearless)


def _field(digits: Bytes, shape: Shape, name: str) -> Integers:
    start, end = shape.match.span(name) if name in shape.match.re.groupindex else (0, 0)
    if start < end and shape.match.string[start] != "0":
        return np.full(len(digits), shape.month)
    value = np.zeros(len(digits), np.int64)
    for place in range(start, end):
        value = 10 * value + digits[:, place]
    return value


@lru_cache(4096)
def _shape(text: bytes) -> Shape | None:
    # Every replacement keeps the length, so that places in the match are places in the cell.
    text = text.lower()
    for odd, usual in _PLAIN.items():
        text = text.replace(odd.encode(), usual.encode())
    plain = text.decode("latin-1")
    plain = re.sub(_WEEKDAY, lambda weekday: " " * len(weekday[0]), plain).rstrip(" ")
    start = len(plain) - len(plain.lstrip(" '"))
    match = next(filter(None, (grammar.fullmatch(plain, start) for grammar in _GRAMMARS)), None)
    if match is None:
        return None
    a, b, c = match["a"], match["b"], match["c"]
    names = [part.encode("latin-1").decode(errors="replace").lower() for part in (a, b) if part[0] != "0"]
    months = [
        n for n, starts in enumerate(_MONTHS.split("|"), 1) if names and names[0].startswith(tuple(starts.split()))
    ]
    if len(names) > len(months) or len(names) > 1 or (a == "0000" and c in ("0000", None)):
        return None
    if names or a == "0000":
        return Shape(
            match, sum(months[:1]), ("year_first" if a == "0000" else "day_first" if a[0] == "0" else "month_first",)
        )
    # Nobody writes the month first with dots. A short year can stand in front.
    orders = ("day_first",) if match["gap"] == "." else ("day_first", "month_first")
    return Shape(match, 0, orders + ("year_first",) * (c in ("0", "00") and match["gap"] != "."))
