"""Which columns hold the times, and what part of a time each holds."""

import re
from collections.abc import Sequence
from functools import partial
from itertools import pairwise, product
from pathlib import Path

import numpy as np

from twinpace.errors import TwinpaceError, did_you_mean
from twinpace.history.names import first_of, speaks_of_time, squeezed, words
from twinpace.history.readings.serial_times import (
    WHOLE_DAYS,
    compact_form,
    epoch_of,
    is_steadier,
    packed_clock,
    packed_form,
    sample_numbers,
    unit_of,
)
from twinpace.history.request import Request
from twinpace.history.table.header import Header
from twinpace.history.table.preamble import is_zone_name
from twinpace.history.text.calendar_text import DAY, ZONES

TimeColumns = dict[str, int]
"""Columns by their role, the leading one first.

``date``, ``clock``, ``half`` (AM or PM) and ``zone`` are text. ``number`` is a serial or elapsed time. ``packed`` is a
time of day as one number, such as 1430. The rest are the keys of PARTS.
"""

_USUAL = (
    "time timestamp datetime timestring ts zeitstempel zeit date datum lastchanged lastupdated timeutc epoch unixtime"
)
# The names of each part, and its largest value.
PARTS = {
    "year": (r"years?|yr|y|yy|yyyy|jahr|anno|ann[ée]e|a[nñ]o|jaar|år", 2299),
    "month": (r"months?|mon|mo|mm|m|monat|mese|mois|mes|maand", 12),
    "day": (r"days?|dy|dd|d|tag|giorno|jour|d[ií]a|dag", 31),
    "yearday": (r"doy|dayofyear|julian(day)?|jday|jd|day", 366),
    "hour": (r"hours?(ending|beginning)?|hr|hh|he|h|stunde|ora|heure|hora|uur", 24),
    "minute": (r"minutes?|min|mn|mi|mm|m|minuto", 59),
    "second": (r"seconds?|secs?|ss|s|sekunden?", 60),
    "milli": (r"ms|msecs?|milli(s|tm|sec|seconds?)?", 999),
}
_ELAPSED = re.compile(r"t|xvalue|s(ec(ond)?s?)?|sekunden|millis|minutes?|hours?|days?")
_CALENDARS = (
    {"year": (1970, 2099), "month": (1, 12), "day": (1, 31), "hour": (0, 24), "minute": (0, 59), "second": (0, 59)},
    {"year": (1970, 2099), "yearday": (1, 366), "packed": (0, 2400), "second": (0, 59)},
)
_WHEN = re.compile(r"\b(clock|created|logged|recorded|received|updated|when|dt)\b")
_LOGGING_STEPS = np.array([60, 120, 300, 600, 900, 1800, 3600])
_LIKE_A_TIME = re.compile(r"\d+([-/])\w+\1\d+|\d\d?\.\d\d?\.\d{4}|\d\d:\d\d")


def find_times(path: Path, header: Header, request: Request, *, required: bool) -> list[TimeColumns]:
    """One time for all signals, one for each group of them, or none."""
    if request.time is None and request.signals is not None and not required:
        return []
    evident, names = evident_times(header), request.time_names
    found = [header.index.find(name) for name in names]
    if names and all(found):
        named = [columns[0] for columns in found]
        if any(set(named) <= set(time.values()) for time in evident):
            return evident
        own = _completed(header, named[0])
        if set(named) <= set(own.values()):
            return [own]
        return [dict(zip(("date", "clock"), named, strict=False))]
    # A model that was trained on one kind of export still reads another, if its times are not in doubt.
    used = [column for time in evident for column in time.values()]
    others = any(kind == "date" and column not in used for column, kind in enumerate(header.kinds))
    if evident and not (names and others and first_of(_USUAL, header.names, used) is None):
        return evident
    if (odd := unreadable_time(header)) is not None:
        raise TwinpaceError(
            f"{path}: '{header.names[odd]}' looks like the time, but '{header.cells(odd)[0][:40]}' is in no known "
            "form. Export times as in 2024-01-15 06:00:00, or remove the column if the rows are evenly spaced."
        )
    for column, kind in enumerate(header.kinds):
        if kind == "empty" and _is_usual(header, column):
            raise TwinpaceError(f"{path}: '{header.names[column]}' is empty in the first rows. Fill or remove it.")
    if not names and not required:
        return []
    absent = next((name for name, columns in zip(names, found, strict=True) if not columns), "time")
    hint = did_you_mean(absent, header.names)
    raise TwinpaceError(f"{path}: there is no time column called '{absent}'.{hint} Name it with 'time:' in plant.yaml.")


def evident_times(header: Header) -> list[TimeColumns]:
    """By the look of the columns, or by their names. A calendar comes before a count from some start."""
    columns, kinds = range(len(header.names)), header.kinds
    numbers = [column for column in columns if kinds[column] == "number" and _counts_time(header, column)]
    dates = [_completed(header, column) for column in columns if kinds[column] == "date"]
    serials = [_completed(header, column) for column in numbers if _is_absolute(header, column)]
    parts = _calendar_parts(header)
    clocks = [_completed(header, column) for column in columns if kinds[column] == "clock"]
    clocks = clocks or [time for time in map(partial(_without_a_date, header), columns[:3]) if time][:1]
    counts = [{"number": column} for column in numbers]
    for times in (dates, serials, [] if dates or serials else clocks or counts):
        if _one_for_each_signal(header, times):
            return times
    if not (times := [*dates, *[parts] * bool(parts), *serials]):
        times = clocks or [time for time in counts if time["number"] < 2 or _is_usual(header, time["number"])]
    # The day of an export, or the start of a query, is a date too. The time is the one that moves.
    distinct = [len({tuple(row[column] for column in time.values()) for row in header.sample}) for time in times]
    moving = [time for time, count in zip(times, distinct, strict=True) if count > 1 and 10 * count > max(distinct)]
    times = moving or times
    times = [time for time in times if "number" not in time] or times
    times = [time for time in times if "utc" in words(header.names[_lead(time)]).split()] or times
    named = first_of(_USUAL, header.names, [_lead(time) for time in times])
    return [time for time in times if named in (None, _lead(time))][:1]


def unreadable_time(header: Header) -> int | None:
    """A column of text that is named like a time, or looks like one, and changes from row to row."""
    for column, name in enumerate(header.names):
        cells = header.cells(column) if header.kinds[column] == "text" else []
        like = sum(
            bool(re.search(r"\d", cell) if speaks_of_time(name) else _LIKE_A_TIME.search(cell)) for cell in cells
        )
        if 2 * like > len(cells) and len(set(cells)) > 1:
            return column
    return None


def serial_day(header: Header) -> int | None:
    """The first row's day since 1970, if a column gives its time as a number. It tells how to read the dates."""
    for column, name in enumerate(header.names):
        if header.kinds[column] == "number" and speaks_of_time(name) and len(numbers := sample_numbers(header, column)):
            epoch = epoch_of(numbers, name, None)
            if (
                epoch.absolute
                and not compact_form(header, column)
                and abs(stamp := epoch.stamps(numbers[:1])[0]) < 1e17
            ):
                return int(stamp // DAY)
    return None


def _lead(time: TimeColumns) -> int:
    return next(iter(time.values()))


def _is_usual(header: Header, column: int) -> bool:
    return squeezed(header.names[column]) in _USUAL.split()


def _is_absolute(header: Header, column: int) -> bool:
    numbers = sample_numbers(header, column)
    return bool(
        len(numbers) and (compact_form(header, column) or epoch_of(numbers, header.heading(column), None).absolute)
    )


def _counts_time(header: Header, column: int) -> bool:
    """A column of numbers that is called the time, or runs like one and has a name or a place that fits."""
    name = header.names[column]
    if _is_usual(header, column):
        return True
    named, numbered = speaks_of_time(name), re.fullmatch(r"t\d+", squeezed(name))
    leads = column == 0 or bool(_ELAPSED.fullmatch(squeezed(name)))
    if not (named or leads or numbered or header.cells(column)[0][:10].rjust(10).isdecimal()):
        return False
    numbers = sample_numbers(header, column)
    steps = np.diff(numbers)
    if not len(numbers) or min((steps < 0).sum(), (steps > 0).sum()) > 0.2 * np.count_nonzero(steps):
        return False
    if (named or (leads and steps.any())) and compact_form(header, column):
        return True
    if named or not len(steps := steps[steps != 0]):
        return bool(steps.any())
    evenly = len(steps) > 1 and np.isclose(steps, np.median(steps), rtol=0.05).mean() > 0.8
    if numbers.min() > 1e9 and _is_absolute(header, column):
        # A meter's count can be as large, but it does not rise by a round time.
        step = abs(np.median(steps)) * epoch_of(numbers, name, None).tick
        by_place = (
            (evenly or not header.named or not name) if column == 0 else evenly and step >= 1e6 and not DAY % step
        )
        return bool(by_place or _ELAPSED.fullmatch(squeezed(name)) or _WHEN.search(words(name)))
    if not evenly or len(steps) < 0.8 * (len(numbers) - 1):
        return False
    if column == 0 and np.isclose(np.median(steps) * 86400, _LOGGING_STEPS, rtol=1e-3).any():
        return _is_absolute(header, column)
    in_time_units = unit_of("".join(re.findall(r"[\[(](\w+)[])]$", name))) is not None
    return bool((_ELAPSED.fullmatch(squeezed(name)) and column < 2) or (in_time_units and (column == 0 or numbered)))


def _without_a_date(header: Header, column: int) -> TimeColumns:
    """A time of day in numbers: in columns for the hour and the minute, or packed as in 1430."""
    if _is_part(header, column, "hour") and (finer := _finer_parts(header, column, "minute")):
        return {"hour": column} | finer
    name = header.names[column]
    if not header.holds_integers(column) or not (speaks_of_time(name) or re.fullmatch("hhmm(ss)?", squeezed(name))):
        return {}
    numbers = sample_numbers(header, column)
    times = packed_clock(numbers, packed_form(header, column))
    packed = "hhmm" in squeezed(name) or (not unit_of(header.heading(column)) and numbers.max() > 99)
    steps = np.diff(times) % DAY
    return (
        {"packed": column} if packed and len(numbers) > 5 and is_steadier(np.append(0, steps.cumsum()), numbers) else {}
    )


def _one_for_each_signal(header: Header, times: Sequence[TimeColumns]) -> bool:
    """Times and values alternate, in groups of one size or under headings that match."""
    if len(times) < 2 or any(len(set(header.cells(_lead(time)))) < min(2, len(header.sample)) for time in times):
        return False
    spans = [(min(time.values()), max(time.values())) for time in times]
    between = [range(end + 1, start) for (_, end), (start, _) in pairwise(spans)]
    if not all(any(header.kinds[column] in ("number", "empty") for column in own) for own in between):
        return False
    last = max(column for column, name in enumerate(header.names) if name or header.kinds[column] != "empty")
    sizes, after = set(map(len, between)), last - spans[-1][1]
    if len(sizes) == 1 and (after in sizes or (not after and spans[0][0] in sizes)):
        return True
    names = [words(header.names[_lead(time)]) for time in times]
    following = [words("".join(header.names[end + 1 : end + 2])) for _, end in spans]
    alike = len({re.sub(r"[\d ]", "", name) for name in names}) == 1
    return alike or all(name.split()[:1] == other.split()[:1] for name, other in zip(names, following, strict=True))


def _completed(header: Header, column: int) -> TimeColumns:
    """The time that ``column`` leads or belongs to."""
    columns, kinds = range(len(header.names)), header.kinds
    if column in (parts := _calendar_parts(header)).values():
        return parts
    if "date" not in kinds and not parts and (clock := _without_a_date(header, column)):
        return clock
    if kinds[column] == "clock":
        dates = [c for c in columns if kinds[c] == "date"]
        dates = dates or [c for c in columns if c != column and re.search(r"\bdat(e|um)\b", words(header.names[c]))]
        if not dates:
            return {"clock": column} | _finer_parts(header, column, "second")
        column = min(dates, key=lambda candidate: abs(candidate + 1 - column))
    cells = header.cells(column)
    if kinds[column] == "number":
        numbers, time = sample_numbers(header, column), {"number": column}
        whole_days = compact_form(header, column) in WHOLE_DAYS or (
            not (numbers % 1).any() and 2e4 < numbers.min(initial=1e9) < 8e4
        )
        return time | (_time_of_day(header, column) if whole_days else {})
    time = {"date": column}
    # A spreadsheet writes a date with midnight attached.
    if not any(re.search(r"\d[:h]\d|\d{10}", re.sub(r"[ T]00:00:00(\.0+)?$", "", cell)) for cell in cells):
        time |= _time_of_day(header, column)
    else:
        time |= _finer_parts(header, column, "milli" if re.search(r":\d\d:\d\d", cells[0]) else "second")
    return time | _suffixes(header, max(time.values()))


def _time_of_day(header: Header, date: int) -> TimeColumns:
    columns = sorted(range(len(header.names)), key=lambda candidate: abs(candidate - date - 0.9))
    if clocks := [column for column in columns if header.kinds[column] == "clock"]:
        has_seconds = header.cells(clocks[0])[0].count(":") > 1
        return {"clock": clocks[0]} | _finer_parts(header, clocks[0], "milli" if has_seconds else "second")
    for column in (column for column in columns[:3] if column != date):
        name = header.names[column]
        if _is_part(header, column, "hour"):
            return {"hour": column} | _finer_parts(header, column, "minute")
        if speaks_of_time(name) or re.fullmatch(r"hh?mm?(ss)?|hour(minute)?|hrmn", squeezed(name)):
            if header.kinds[column] == "text":
                return {"clock": column}  # which will be refused with an example
            if header.kinds[column] == "number" and sample_numbers(header, column).max(initial=0) <= 240_000:
                return {"packed": column}
    for column in columns[3:7]:
        if len(header.names[column]) > 2 and _is_part(header, column, "hour"):
            return {"hour": column} | _finer_parts(header, column, "minute")
    return {}


def _finer_parts(header: Header, column: int, first: str) -> TimeColumns:
    """The parts from ``first`` on that directly follow ``column``. Anywhere else, 'min' is a minimum."""
    found = {}
    for part in list(PARTS)[list(PARTS).index(first) :]:
        if column + 1 == len(header.names) or not _is_part(header, column + 1, part):
            break
        if (name := squeezed(header.names[column + 1])) in ("s", "m") and first != "minute":
            break
        if name == "min" and "max" in map(squeezed, header.names):
            break
        found[part] = column = column + 1
    return found


def _suffixes(header: Header, last: int) -> TimeColumns:
    """AM or PM, and the offset from UTC, in the columns that follow the time or under a name that says so."""
    found, named = {}, [column for column, name in enumerate(header.names) if is_zone_name(name)]
    for role, pattern in (("half", "[ap]m"), ("zone", rf"{'|'.join(ZONES)}|(utc|gmt)?[+-]\d\d:\d\d")):
        for column in (last + 1, *named):
            cells = header.cells(column) if column < len(header.names) else []
            if cells and all(re.fullmatch(pattern, cell.lower()) for cell in cells):
                found[role] = last = column
    return found


def _calendar_parts(header: Header) -> TimeColumns:
    """A date in columns of its own for year, month and day."""
    found: TimeColumns = {}
    for part in ("year", "month", "day", "yearday"):
        free = (column for column in range(min(len(header.names), 12)) if column not in found.values())
        wanted = part != "yearday" if "month" in found else part != "day"
        if wanted and (column := next((c for c in free if _is_part(header, c, part)), None)) is not None:
            found[part] = column
    if not ({"month", "day"} <= set(found) or {"year", "yearday"} <= set(found)):
        return {} if "date" in header.kinds else _unnamed_parts(header)
    return found | _time_of_day(header, max(found.values()))


def _unnamed_parts(header: Header) -> TimeColumns:
    """The fewest leading columns that are a year and its finer parts, and rise together from row to row."""
    for first, parts in product((0, 1), _CALENDARS) if len(header.sample) > 5 else ():
        found = dict[str, int]()
        for column, (part, (lowest, highest)) in zip(range(first, len(header.names)), parts.items(), strict=False):
            cells = [row[column] for row in header.sample]
            if not all(re.fullmatch(r"[0-9]{1,4}", cell) and lowest <= int(cell) <= highest for cell in cells):
                break
            found[part] = column
            times = [[int(row[own]) for own in found.values()] for row in header.sample]
            rising = sum(a < b and a[0] == b[0] for a, b in pairwise(times))
            if len(found) > 2 and rising > 0.9 * (len(times) - 1):
                return found
    return {}


def _is_part(header: Header, column: int, part: str) -> bool:
    pattern, largest = PARTS[part]
    if header.kinds[column] != "number" or not re.fullmatch(pattern, squeezed(header.names[column])):
        return False
    numbers = sample_numbers(header, column)
    whole = part in ("second", "hour", "yearday") or not (numbers % 1).any()
    # A minute of 60 is let in, to be refused with its line.
    return bool(
        whole and len(numbers) and numbers.min() >= 0 and numbers.max() <= largest + (part in ("minute", "yearday"))
    )
