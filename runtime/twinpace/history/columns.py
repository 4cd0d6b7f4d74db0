"""Which column holds what."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from twinpace.errors import TwinpaceError, did_you_mean
from twinpace.history.header import Header
from twinpace.history.names import first_of, folded, matches, without_unit
from twinpace.settings.history import HistorySettings

_TIME = (
    "time timestamp datetime timestring ts zeitstempel zeit date datum lastchanged lastupdated timeutc epoch unixtime"
)
_TAG = "tag tagname varname field entityid variable signal sensor point pointname item metric channel name tagid id"
_VALUE = "value varvalue val state wert messwert reading v"
_QUALITY = "quality validity qualitycode qualität valid isgood good status statuscode q flag"
_OWN_QUALITY = re.compile(r"(.*?)[ _.:/-]*[(\[]?(quality|qualität|validity|status|qual|qc|[ _.]q)[)\]]?")


@dataclass(frozen=True)
class Request:
    """What to look for in a file. ``signals`` None means every one that it has."""

    signals: Sequence[str] | None
    time: str | tuple[str, str] | None
    timezone: str | None = None
    settings: HistorySettings = field(default_factory=HistorySettings)
    sample_time: float | None = None

    @property
    def names(self) -> list[str]:
        return [*(self.signals or ()), *([self.time] if isinstance(self.time, str) else self.time or ())]


@dataclass(frozen=True)
class Columns:
    """A wide file has a column for each of ``signals``. A long one has a ``tag`` column, and one of values under ""."""

    time: tuple[int, ...]
    signals: dict[str, int]
    quality: dict[str, int]  # by the keys of ``signals``
    tag: int | None = None

    @property
    def wanted(self) -> list[int]:
        return [
            0,
            *self.time,
            *self.signals.values(),
            *self.quality.values(),
            *([] if self.tag is None else [self.tag]),
        ]


def find_columns(path: Path, header: Header, request: Request) -> Columns:
    settings, everything = request.settings, range(len(header.names))
    found = {signal: matches(signal, header.spellings) for signal in request.signals or ()}
    tag = None if sum(map(bool, found.values())) > 1 else _tag_column(header, request, named=any(found.values()))
    time = _time_columns(path, header, request, required=tag is not None)
    rest = [column for column in everything if column not in time and column != tag]
    if tag is not None:
        value = _value_column(path, header, settings, rest)
        quality = _configured(header, settings.quality_column)
        quality = first_of(_QUALITY, header.names, [c for c in rest if c != value]) if quality is None else quality
        return Columns(time, {"": value}, {} if quality is None else {"": quality}, tag)

    if request.signals is None:
        numeric = [column for column in rest if header.kind(column) in ("number", "empty") and header.names[column]]
        signals = _distinct_names(header, numeric)
    else:
        signals = {signal: _only(path, header, signal, columns) for signal, columns in found.items() if columns}
    if len(set(signals.values())) < len(signals):
        shared = next(c for c in signals.values() if list(signals.values()).count(c) > 1)
        names = " and ".join(f"'{signal}'" for signal, column in signals.items() if column == shared)
        raise TwinpaceError(
            f"{path}: {names} both match the column '{header.names[shared]}'. Use the file's own names."
        )
    qualities = _quality_columns(
        header, settings, signals, [c for c in rest if request.signals is None or c not in signals.values()]
    )
    return Columns(time, {name: c for name, c in signals.items() if c not in qualities.values()}, qualities)


def evident_time(header: Header) -> tuple[int, ...]:
    """The column that holds the times by its look or its name, with those that complete it."""
    columns = range(len(header.names))
    dates = [column for column in columns if header.kind(column) == "date"]
    if dates:
        named = first_of(_TIME, header.names, dates)
        return _completed(header, dates[0] if named is None else named)
    named = first_of(_TIME, header.names, [column for column in columns if header.kind(column) == "number"])
    return () if named is None else _completed(header, named)


def missing_signal(paths: Sequence[Path], signal: str, offered: Sequence[str], *, named: bool) -> TwinpaceError:
    offered = [name for name in offered if name]
    listed = ", ".join(offered[:12]) + (", …" if len(offered) > 12 else "")
    hint = did_you_mean(signal, offered) or f" The others are {listed}." * bool(offered)
    remedy = (
        "Correct the name in plant.yaml or in the file."
        if named
        else "It has no header: name its columns with history.columns."
    )
    return TwinpaceError(f"{', '.join(map(str, paths))}: no column or tag is called '{signal}'.{hint} {remedy}")


def _configured(header: Header, name: str | None) -> int | None:
    return next(iter(matches(name, header.spellings)), None) if name else None


def _only(path: Path, header: Header, signal: str, columns: Sequence[int]) -> int:
    if len(columns) > 1:
        listed = " and ".join(f"{column + 1} ('{header.names[column]}')" for column in columns[:4])
        raise TwinpaceError(f"{path}: '{signal}' matches the columns {listed}. Give each a name of its own.")
    return columns[0]


def _distinct_names(header: Header, columns: Sequence[int]) -> dict[str, int]:
    """For each column the first of its spellings that no other column shares."""
    names = {}
    for column in columns:
        own = header.spellings[column]
        unique = header.names.count(own[0]) == 1 or None
        name = (unique and own[0]) or next((one for one in own if matches(one, header.spellings) == [column]), None)
        if name:
            names[name] = column
    return names


def _tag_column(header: Header, request: Request, *, named: bool) -> int | None:
    if (configured := _configured(header, request.settings.tag_column)) is not None:
        return configured
    columns, wanted = range(len(header.names)), set(map(folded, request.signals or ()))
    texts = [column for column in columns if header.kind(column) == "text"]
    for column in texts:
        if any({folded(row[column]), folded(without_unit(row[column]))} & wanted for row in header.sample):
            return column
    numbers = [column for column in columns if header.kind(column) == "number"]
    if named or (len(numbers) > 2 and first_of(_VALUE, header.names, columns) is None):
        return None
    if first_of(_VALUE, header.names, columns) is not None:
        return first_of(_TAG, header.names, columns)
    return (
        texts[0]
        if len(texts) == 1
        and len(columns) <= 4
        and first_of(_QUALITY, header.names, texts) is None
        and not header.named
        else None
    )


def _value_column(path: Path, header: Header, settings: HistorySettings, rest: Sequence[int]) -> int:
    numeric = [column for column in rest if header.kind(column) == "number"]
    for column in (_configured(header, settings.value_column), first_of(_VALUE, header.names, rest)):
        if column is not None:
            return column
    numeric = [column for column in numeric if column != first_of(_QUALITY, header.names, rest)]
    if len(numeric) != 1:
        raise TwinpaceError(
            f"{path} has a line for each tag, but which of its columns ({', '.join(header.names[:12])}) holds the "
            "values? Name it with history.value_column."
        )
    return numeric[0]


def _time_columns(path: Path, header: Header, request: Request, *, required: bool) -> tuple[int, ...]:
    if request.time is None and request.signals is not None and not required:
        return ()
    names = [request.time] if isinstance(request.time, str) else list(request.time or ())
    found = [matches(name, header.spellings) for name in names]
    if names and all(found):
        return _completed(header, found[0][0]) if len(found) == 1 else (found[0][0], found[1][0])
    # A model that was trained on one kind of export still reads another, if its times are not in doubt.
    evident = evident_time(header)
    others = [c for c in range(len(header.names)) if c not in evident and header.kind(c) == "date"]
    if evident and not (names and others and first_of(_TIME, header.names, evident[:1]) is None):
        return evident
    if not names and not required:
        return ()
    absent = next((name for name, columns in zip(names, found, strict=True) if not columns), "time")
    hint = did_you_mean(absent, header.names)
    raise TwinpaceError(f"{path}: there is no time column called '{absent}'.{hint} Name it with 'time:' in plant.yaml.")


def _completed(header: Header, column: int) -> tuple[int, ...]:
    """A date without a time is joined to the column of clock times, and that to its AM or PM."""
    columns = range(len(header.names))
    if header.kind(column) == "clock":
        dates = [c for c in columns if header.kind(c) == "date"]
        return _completed(header, dates[0]) if dates else (column,)
    clocks = [c for c in columns if header.kind(c) == "clock"]
    cells = [row[column] for row in header.sample]
    if not clocks or any(re.search(r"\d[:h]\d", re.sub(r"[ T]00:00:00(\.0+)?$", "", cell)) for cell in cells):
        return (column,)
    clock = min(clocks, key=lambda candidate: abs(candidate - column - 1))
    half = clock + 1 in columns and header.sample[0][clock + 1].upper() in ("AM", "PM")
    return (column, clock, clock + 1) if half else (column, clock)


def _quality_columns(
    header: Header, settings: HistorySettings, signals: dict[str, int], rest: Sequence[int]
) -> dict[str, int]:
    """A column such as 'flow quality' speaks for its signal, and a plain 'quality' for the one before it or for all."""
    plain = [c for c in rest if folded(header.names[c]) in ("quality", "qualität", "validity")]
    shared = _configured(header, settings.quality_column)
    shared = plain[0] if shared is None and len(plain) == 1 else shared
    qualities = {} if shared is None else dict.fromkeys(signals, shared)
    by_name = {folded(without_unit(header.names[column])): name for name, column in signals.items()}
    by_column = {column: name for name, column in signals.items()}
    for column in rest:
        if column in plain[1:] + plain[: len(plain) > 1] and column - 1 in by_column:
            qualities[by_column[column - 1]] = column
        elif (match := _OWN_QUALITY.fullmatch(folded(header.names[column]))) and match[1] in by_name:
            qualities[by_name[match[1]]] = column
    return qualities
