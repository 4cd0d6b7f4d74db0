"""What the lines above the data say about it: its time zone, its start, its divisors, its code for missing."""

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
_MULTIPLIER = re.compile(r"multipl(iers?|yby|ikator)|(scal(e|ing)|conversion)?factors?|scal(e|ing)|faktor|skalierung")
_STEP = re.compile(r"gain|resolution|auflösung")  # of one count, if it is a fraction
_DECIMALS = re.compile(r"decimal(s|places)|nachkommastellen")
_SCALED_UNIT = re.compile(r"(?<![\d.,])0[.,]0*1 ?[^\W\d_]|0[.,]0*1 ?°|[^\W\d_] ?[/*x×] ?10+\b(?! ?[^\W\d_])|\b1/10+\b")
_OFFSET = re.compile(
    r"(?:(?<![a-z])(?:utc|gmt) ?|(?<![\w:-])(?=[+-]\d\d:?\d\d))([+-]) ?(\d\d?)(?::?(\d\d)|([.,]\d+))?(?![\d.]\d|\d)",
    re.IGNORECASE,
)
_ZONE_KEY = re.compile(
    r"\b(time ?(zone|base|reference)|tz( cd)?|zeitzone|tijdzone|tidszon|fuseau|fuso|zona horaria|(utc|gmt) offset"
    r"|times?(stamps?)? (are|in))\b"
)
_LIKE_A_ZONE = re.compile(r"\b(?!LST|DST)[A-Z]{1,2}[SD]T\b|(?i:(standard|daylight|summer) time|(utc|gmt) ?[+-])")
# Windows calls a zone 'Standard Time' in summer too.
_REGIONS = {
    r"(w|central) europe(an)?|romance": "Europe/Berlin",
    r"gmt": "Europe/London",
    r"(us )?eastern": "America/New_York",
    r"(us )?central": "America/Chicago",
    r"mountain": "America/Denver",
    r"(us )?pacific": "America/Los_Angeles",
}
_START_KEY = re.compile(
    r"\b(start(ed|zeit)?|beginn?|trigger|period|zeitraum|date range)\b|^(date|datum|time|zeit|uhrzeit|date time)$"
)
_MISSING_KEY = re.compile(r"\b(missing|no ?data|fill ?value|null|nan|invalid|error (value|code)|fehlwert|ungültig)\b")
_CODE = re.compile(r"-\d[\d.,]*(e[+-]?\d+)?|[89]{2}[89.,]*0*|32767|65535|[\d.,]+e\+?[23]\d")


class Zone(NamedTuple):
    """A zone is not ``sure`` if it may be only the winter's offset of a place that keeps summer time."""

    rules: tzinfo
    sure: bool


class Scale(NamedTuple):
    """value = cell · multiplier / divisor + offset. 706 / 10 is 70.6, and 706 × 0.1 is not quite."""

    multiplier: float = 1.0
    divisor: float = 1.0
    offset: float = 0.0


def is_scale_label(cell: str) -> bool:
    return any(label.fullmatch(squeezed(cell)) for label in (_DIVISOR, _MULTIPLIER, _STEP, _DECIMALS))


def is_zone_name(name: str) -> bool:
    return re.fullmatch(r"timezone|tz(cd)?|zeitzone|(utc|gmt)offset", squeezed(name)) is not None


def stated_scales(header: Header) -> tuple[dict[int, Scale], list[str]]:
    """By column, from rows of the header that are labelled as divisors or factors; and what of them is not applied."""
    scales, offsets, passed_over = dict[int, Scale](), dict[int, float](), list[str]()
    numeric = [column for column, kind in enumerate(header.kinds) if kind == "number"]
    for cells in header.above:
        label = squeezed(next(filter(None, cells), ""))
        if not (is_scale_label(label) or label == "offset") or cells == header.names:
            continue
        numbers = {place: number for place, cell in enumerate(cells) if math.isfinite(number := _number(cell))}
        if len(cells) < len(header.names) - (not header.names[-1]):  # it has no cells for the time's columns
            if len(numbers) != len(numeric):
                passed_over += [label] * (label != "offset" and bool({*numbers.values()} - {1}))
                continue
            numbers = dict(zip(numeric, numbers.values(), strict=True))
        numbers = {column: number for column, number in numbers.items() if number and column < len(header.names)}
        if label == "offset":
            offsets |= numbers
            continue
        own = {column: scale for column, number in numbers.items() if (scale := _scale(label, number)) != Scale()}
        # Numbers with decimals have been scaled already, and the row only says how.
        if all(header.kinds[column] != "number" or header.holds_integers(column) for column in own):
            scales |= {column: scale for column, scale in own.items() if scale}
            passed_over += [label] * (None in own.values())
        elif not (_STEP.fullmatch(label) or _DECIMALS.fullmatch(label)):
            passed_over.append(label)
    passed_over += ["offset"] * bool(offsets.keys() - scales.keys())
    return {column: scale._replace(offset=offsets.get(column, 0.0)) for column, scale in scales.items()}, passed_over


def has_scaled_unit(header: Header, column: int) -> bool:
    """Whether its whole numbers are in a unit such as '0.1 °C' or 'bar/100'."""
    return header.holds_integers(column) and _SCALED_UNIT.search(header.heading(column)) is not None


def _scale(label: str, number: float) -> Scale | None:
    if _DECIMALS.fullmatch(label):
        return Scale(divisor=10**number) if number in range(10) else None
    if _DIVISOR.fullmatch(label):
        return Scale(divisor=number)
    if _STEP.fullmatch(label) and number > 1:
        return None
    return Scale(divisor=1 / number) if (1 / number).is_integer() else Scale(number)


def stated_zone(header: Header, columns: list[int]) -> Zone | str | None:
    """From the heading of the time's ``columns``, or a column or line called 'Time zone'; its text if it is unclear."""
    for heading in map(header.heading, columns):
        if zone := _zone(heading):
            return zone
    unclear, found = next(filter(_LIKE_A_ZONE.search, map(header.heading, columns)), None), []
    beside = [
        (name, " or ".join(sorted(set(header.cells(column)))[:2]))
        for column, name in enumerate(header.names)
        if column not in columns and is_zone_name(name) and header.cells(column)
    ]
    for key, value in (*beside, *_facts(header)):
        if not _ZONE_KEY.search(words(key)):
            continue
        # An offset is a whole number of quarters of an hour, so its size tells its unit.
        offsets = [_number(value) * unit for unit in (3600, 60, 1)]
        seconds = next((own for own in offsets if abs(own) <= 14 * 3600 and not own % 900), None)
        if " or " not in value and (zone := _zone(value, cities=True)):
            found.append(Zone(zone.rules, zone.sure and (zone.rules == UTC or isinstance(zone.rules, ZoneInfo))))
        elif seconds is not None:
            found.append(Zone(timezone(timedelta(seconds=seconds)), False))
        elif re.search("zon|offset|tz|fus", key, re.IGNORECASE):
            unclear = f"{key} {value}"[:80]
    if found:
        return max(found, key=lambda zone: zone.sure)
    return unclear or _mentioned_zone(header)


def _mentioned_zone(header: Header) -> Zone | str | None:
    """A zone anywhere above the data. Beside a time, it may be only that of the export."""
    for text in (
        " ".join(cells[:40])[:200] for cells in header.above if cells[1:] != header.names[1:] or not cells[1:]
    ):
        if re.search(r"(?i:utc|gmt) ?[+−-] ?\d|[A-Z][a-z]+/[A-Z]", text) and (zone := _zone(text)):
            return text[:80] if re.search(r"\d{4}|\d:\d\d:", text) else zone._replace(sure=False)
    return None


def stated_missing(header: Header) -> list[float]:
    """From lines such as 'Missing value: -99.9'. A number like 12 there is more likely a count than a code."""
    stated = (value.lower() for key, value in _facts(header) if _MISSING_KEY.search(words(key)))
    return sorted({code for value in stated if _CODE.fullmatch(value) and math.isfinite(code := _number(value))})


def stated_epoch(heading: str) -> tuple[int, bool] | None:
    """As ``read_moment`` gives it, from a heading such as 'hours since 2024-01-01'."""
    match = re.search(r"\b(?:since|seit|from) (\d[^])]*)", heading, re.IGNORECASE)
    return match and read_moment(match[1], None)


def stated_start(header: Header, date_order: str | None) -> tuple[int, bool] | None:
    """As ``read_moment`` gives it, from lines such as 'Start: …', or 'Date: …' and 'Time: …'."""
    facts = [(key, re.sub(r"([.,]\d{6})\d+| (?:-|to|bis) .*", r"\1", value)) for key, value in _facts(header) if value]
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
            if kind_of(key) in ("text", "missing"):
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
    if (match := _OFFSET.search(text := re.sub("[−–]", "-", text))) and int(match[2]) <= 14:
        offset = timedelta(hours=_number(match[2] + (match[4] or "")), minutes=int(match[3] or 0))
        return Zone(timezone(-offset if match[1] == "-" else offset), True)
    for region, name in _REGIONS.items():
        if re.search(rf"(^|time |zone |stamp )({region}) (standard |daylight )?time\b", words(text)):
            return Zone(ZoneInfo(name), False)
    if re.search(r"(utc|gmt) ?([+-] ?\d|offset)", text, re.IGNORECASE):
        return None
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
