"""What the lines above the data say about it: its time zone, its start, and divisors for its columns."""

import math
import re
from collections.abc import Iterator
from datetime import UTC, timedelta, timezone, tzinfo
from functools import cache
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo, available_timezones

from twinpace.history.names import squeezed, words
from twinpace.history.table.header import Header
from twinpace.history.text.calendar_text import ZONES, read_moment
from twinpace.history.text.kinds import kind_of

_DIVISOR = re.compile(r"divisors?|dividers?|divideby|teiler")
_MULTIPLIER = re.compile(r"multipliers?|(scal(e|ing))?factors?|scal(e|ing)|faktor")
_OFFSET = re.compile(r"(?<![a-z])(?:utc|gmt) ?([+-]) ?(\d\d?)(?::?(\d\d))?(?![\d.])", re.IGNORECASE)
_ZONE_KEY = re.compile(r"\b(time ?zone|tz|zeitzone|(utc|gmt) offset|times?(stamps?)? (are|in))\b")
_START_KEY = re.compile(r"\b(start(ed|zeit)?|beginn?|trigger)\b|^(date|datum|time|zeit|uhrzeit|date time)$")


class Zone(NamedTuple):
    """A zone is not ``sure`` if it may be only the winter's offset of a place that keeps summer time."""

    rules: tzinfo
    sure: bool


class Scale(NamedTuple):
    multiplier: float
    divisor: float


def is_scale_label(cell: str) -> bool:
    return bool(_DIVISOR.fullmatch(squeezed(cell)) or _MULTIPLIER.fullmatch(squeezed(cell)))


def is_zone_name(name: str) -> bool:
    return re.fullmatch(r"timezone|tz|zeitzone|(utc|gmt)offset", squeezed(name)) is not None


def stated_scales(header: Header) -> dict[int, Scale]:
    """By column, from a row of the header whose first cell calls it divisors or factors."""
    scales = {}
    for label, *cells in header.above:
        if is_scale_label(label) and len(cells) + 1 >= len(header.names) - (not header.names[-1]):
            for column, cell in enumerate(cells, start=1):
                if (number := _number(cell)) not in (0, 1) and math.isfinite(number):
                    divisor = number if _DIVISOR.fullmatch(squeezed(label)) else 1 / number
                    # 706 / 10 is 70.6, and 706 × 0.1 is not quite.
                    exact = _DIVISOR.fullmatch(squeezed(label)) or divisor.is_integer()
                    scales[column] = Scale(1, divisor) if exact else Scale(number, 1)
    return scales


def stated_zone(header: Header, columns: list[int]) -> Zone | str | None:
    """From the heading of the time's ``columns``, or a column or line called 'Time zone'; its text if it is unclear."""
    for column in columns:
        if zone := _zone(header.heading(column)):
            return zone
    unclear, found = None, []
    beside = [
        (name, " or ".join(sorted(set(header.cells(column)))[:2]))
        for column, name in enumerate(header.names)
        if column not in columns and is_zone_name(name) and header.cells(column)
    ]
    for key, value in (*beside, *_facts(header)):
        if not _ZONE_KEY.search(words(key)):
            continue
        hours = _number(value) / (3600 if "seconds" in key.lower() else 1)
        if " or " not in value and (zone := _zone(value, cities=True)):
            found.append(Zone(zone.rules, zone.sure and (zone.rules == UTC or isinstance(zone.rules, ZoneInfo))))
        elif abs(hours) <= 14:
            found.append(Zone(timezone(timedelta(hours=hours)), False))
        elif re.search("zone|offset", key, re.IGNORECASE):
            unclear = f"{key} {value}"[:80]
    return max(found, key=lambda zone: zone.sure) if found else unclear


def stated_start(header: Header, date_order: str | None) -> tuple[int, bool] | None:
    """As ``read_moment`` gives it, from lines such as 'Start: …', or 'Date: …' and 'Time: …'."""
    facts = [(key, re.sub(r"([.,]\d{6})\d+", r"\1", value)) for key, value in _facts(header) if value]
    facts = sorted(
        (fact for fact in facts if _START_KEY.search(words(fact[0]))), key=lambda f: "start" not in f[0].lower()
    )
    clocks = [value for _, value in facts if kind_of(value) == "clock"]
    for _, value in facts:
        for text in (*(f"{value} {clock}" for clock in clocks[:1]), value):
            if kind_of(value) == "date" and (moment := read_moment(text, date_order)):
                return moment
    return None


def named_day(path: Path) -> tuple[int, bool] | None:
    """As ``stated_start``, from a file's name such as log_2024-01-15.csv."""
    match = re.search(r"(?<!\d)(20\d\d)[-_.]?(\d\d)[-_.]?(\d\d)(?!\d)", path.name)
    return match and read_moment("-".join(match.groups()), None)


def _facts(header: Header) -> Iterator[tuple[str, str]]:
    """Keys with what may be their values: the rest of the cell, the cells beside it, or the cell below it."""
    lines = [cells for cells in header.above if cells[1:] != header.names[1:]]
    for cells, below in zip(lines, [*lines[1:], []], strict=False):
        if header.delimiter == " ":
            cells = [" ".join(cells)]
        for place, cell in enumerate(cells[:40]):
            parts = re.split(
                r"[:=]|(?<=times are) |(?<=times in) |(?<=stamps are) |(?<=stamps in) ",
                cell[:200].lstrip("#; "),
                maxsplit=1,
                flags=re.IGNORECASE,
            )
            key, values = (
                parts[0],
                [part.strip() for part in (*parts[1:], *cells[place + 1 : place + 3]) if part.strip()],
            )
            if kind_of(key) == "text":
                yield from ((key, " ".join(values[:count])[:200]) for count in (2, 1) if values)
                if len(below) == len(cells) > 2:
                    yield key, below[place][:200]


def _zone(text: str, *, cities: bool = False) -> Zone | None:
    for name in re.findall(r"[A-Z][a-z]+(?:/[A-Z][\w+-]+)+", text[:400]):
        if name in _places():
            return Zone(ZoneInfo(name), True)
    if cities:  # as in "(UTC+01:00) Amsterdam, Berlin"
        for city in re.findall(r"(?<=[),] )[A-Z][a-z]+", text):
            if name := next((name for name in sorted(_places()) if name.endswith(f"/{city}")), ""):
                return Zone(ZoneInfo(name), True)
    if (match := _OFFSET.search(text)) and int(match[2]) <= 14:
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return Zone(timezone(-offset if match[1] == "-" else offset), True)
    named = [word for word in words(text).split() if word in ZONES and word not in ("z", "wet", "west")]
    if {"cet", "cest"} <= {*named} or {"mez", "mesz"} <= {*named}:
        return Zone(ZoneInfo("Europe/Berlin"), True)
    if len({ZONES[word] for word in named}) == 1:
        return Zone(timezone(timedelta(hours=ZONES[named[0]])), named[0] == "utc")
    return None


@cache
def _places() -> set[str]:
    return available_timezones()


def _number(cell: str) -> float:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return math.nan
