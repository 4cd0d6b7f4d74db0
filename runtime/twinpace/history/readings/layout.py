"""Which column holds what, as far as the header and the first rows tell."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from twinpace.errors import TwinpaceError, did_you_mean
from twinpace.history.names import first_of, folded, listing, speaks_of_time, squeezed, without_unit, words
from twinpace.history.readings.quality import rows_that_say_good
from twinpace.history.readings.time_columns import TimeColumns, find_times
from twinpace.history.request import Request
from twinpace.history.table.header import Header
from twinpace.history.table.table import Table
from twinpace.history.text.flags import code_of, is_da_good, verdict

_TAG = "tag tagname varname field entityid variable signal sensor point pointname item metric channel name tagid id"
_TAG += " series tagpath tagindex"
VALUE = "value varvalue val state wert messwert reading v valor valeur valore"
_TYPED_VALUE = re.compile(
    r"(value)?(int(eger)?|long|float|double|real|num(eric|ber)?|bool(ean)?|str(ing)?|text)(value)?"
)
_QUALITY = "opcquality quality validity qualitycode qualität valid isgood good dataintegrity status statuscode q flag"
_PLAIN_QUALITY = ("quality", "qualität", "validity", "opcquality", "qualitycode", "dataintegrity", "questionable")
_STATUS = ("status", "statuscode", "flag", "valid", "isgood", "good", "qc", "q")
_FLAG_WORD = "quality|qualität|validity|status|qual|qc|flag|valid"
_STATE_WORD = "state|zustand|reliability|sts|flags|kvalitet|kwaliteit|qualit[éà]|calidad"
_FLAG_NAME = rf"(?:data[ _]?)?(?:{_FLAG_WORD})(?:[ _]?(?:code|flags?))?"
_ANY_FLAG = re.compile(rf"(data|value|signal|opc|item|tag|point)?({_FLAG_WORD}|{_STATE_WORD})+(code|text|string)?\d*|")
_OWN_QUALITY = (
    re.compile(rf"(.*?)[ _.:/-]*[(\[]?(?:{_FLAG_NAME}|[ _.]q|(?P<state>{_STATE_WORD}))[)\]]?"),
    re.compile(rf"(?:{_FLAG_WORD}|q)[ _.:/-]+(.*)"),
)
_THING = "device|meter|sensor|tag|station|entity|channel|point|node|host|site|location|field|measurement|series|asset"
_IDENTITY = re.compile(rf"\b(serial|identification)\b|^(id|(({_THING})s? ?)+(id|no|nr|number|index|address))$")
_LABEL = re.compile(rf"(({_THING}) ?)+(name|path)?")
_NUMBERED = re.compile(rf"({_THING}|zone|room|register|addr(ess)?|slave|circuit|loop|phase|probe|ch)( (id|no|nr))?")
_REMARK = re.compile(r"\b(units?|einheit|uom|flags?|comments?|remarks?|notes?|annotations?|markers?|checksum)\b")


class ValueColumn(NamedTuple):
    columns: tuple[int, ...]  # several, if each row's value stands in the one of its type
    time: int  # its place among the layout's times
    quality: tuple[int, ...]

    @property
    def column(self) -> int:
        return self.columns[0]


@dataclass(frozen=True)
class Layout:
    """A wide file has a value column for each signal. A long one has a single one, and ``tags`` name the signals."""

    times: list[TimeColumns]
    values: list[ValueColumn]
    tags: tuple[int, ...]
    long: bool
    others: list[int]  # every column that is no time, tag or flag, nor a long file's value
    unit: int | None  # of a long file


def find_layout(table: Table, request: Request) -> Layout:
    path, header = table.path, table.header
    flag_like = [column for column, name in enumerate(header.names) if name and _could_be_flags(name)]
    if later := rows_that_say_good(table, flag_like):
        header = replace(header, sample=header.sample + later)
    asked = {column for signal in request.signals or () for column in header.index.find(signal)}
    tags = _tag_columns(path, header, request, asked)
    times = find_times(path, header, request, required=bool(tags))
    taken = {column for time in times for column in time.values()} | set(tags)
    rest = [column for column in range(len(header.names)) if column not in taken]
    if tags and (value := _long_value(path, header, request, rest)):
        rest = [column for column in rest if column not in value]
        flags = _long_flags(header, request, rest)
        unit = first_of("unit units einheit uom engunits unitofmeasurement", header.names, rest)
        return Layout(times[:1], [ValueColumn(value, 0, flags)], tags, True, [c for c in rest if c not in flags], unit)
    flags_of = _quality_columns(header, request, rest, asked)
    flagging = {flag for own in flags_of.values() for flag in own} - asked
    rest = [column for column in rest if column not in flagging]
    values = [ValueColumn((column,), _own_time(times, column, rest), flags_of.get(column, ())) for column in rest]
    return Layout(times, values, tags, False, rest, None)


def is_remark(name: str) -> bool:
    """Whether a column's name says that it describes a reading, and does not name a series."""
    return _REMARK.search(words(name)) is not None


def is_unit(name: str) -> bool:
    return re.search(r"\b(units?|einheit|uom)\b", words(name)) is not None


def could_number_things(name: str) -> bool:
    """'sensor' may head a sensor's number as well as its readings."""
    return _NUMBERED.fullmatch(words(name)) is not None


def is_identity(header: Header, column: int) -> bool:
    """Whether a column's name says that it tells which thing a row is about."""
    name, kind = words(header.names[column]), header.kinds[column]
    return bool(_IDENTITY.search(name) and (kind == "text" or header.holds_integers(column))) or (
        kind == "text" and bool(_LABEL.fullmatch(name))
    )


def _could_be_flags(name: str) -> bool:
    plain = _ANY_FLAG.fullmatch(squeezed(name)) or squeezed(name) in _STATUS
    return bool(plain or any(pattern.fullmatch(folded(name)) for pattern in _OWN_QUALITY))


def _configured(header: Header, name: str | None) -> int | None:
    return next(iter(header.index.find(name)), None) if name else None


def _own_time(times: Sequence[TimeColumns], column: int, values: Sequence[int]) -> int:
    """The nearest time on its left; or on its right, where the last column is a time."""
    starts = [min(time.values()) for time in times]
    before = sum(start < column for start in starts)
    return 0 if len(times) < 2 else before if max(values) < starts[-1] else max(before - 1, 0)


def _tag_columns(path: Path, header: Header, request: Request, asked: set[int]) -> tuple[int, ...]:
    given, columns, names = request.settings.tag_column, range(len(header.names)), header.names
    if isinstance(given, tuple):
        for name in given:
            if not header.index.find(name) and any(map(header.index.find, given)):
                raise TwinpaceError(f"{path} lacks '{name}' of history.tag_column.{did_you_mean(name, names)}")
        if not given or header.index.find(given[0]):
            return tuple(header.index.find(name)[0] for name in given)
    elif len(asked) < 2 and (configured := _configured(header, given)) is not None:
        return (configured,)
    if len(asked) > 1:
        return ()
    wanted = set(map(folded, request.signals or ()))
    texts = [column for column in columns if header.kinds[column] == "text"]
    holding = [c for c in texts if any({folded(cell), folded(without_unit(cell))} & wanted for cell in header.cells(c))]
    if holding or asked:
        return tuple(holding[:1])
    labels = [c for c in texts if not is_remark(names[c]) and first_of(_QUALITY, names, [c]) is None]
    labels = [c for c in labels if not (header.named and _reads_as_flags(header, c))]
    if not (value := _named_values(header, columns)) or _is_one_of_many(header, value[0]):
        return tuple(labels) if len(texts) == 1 and len(columns) <= 4 and not header.named else ()
    # A column that numbers the rows may be called 'id' too.
    repeating = [c for c in columns if c in texts or len(set(header.cells(c))) < len(header.sample) or len(columns) < 4]
    if (named := first_of(_TAG, names, repeating)) is not None:
        return (named,)
    measured = [c for c in columns if header.kinds[c] == "number" and c not in value and not header.holds_integers(c)]
    labels = [c for c in labels if c not in value and not all(verdict(cell) is not None for cell in header.cells(c))]
    return () if measured else tuple(labels[:1])


def _is_one_of_many(header: Header, column: int) -> bool:
    """Beside other measurements, 'state' is the machine's and 'V' is a voltage."""
    return squeezed(header.names[column]) in ("state", "v") and any(
        kind == "number" and len(set(header.cells(c))) > 2 and not (speaks_of_time(name) or words(name).endswith("id"))
        for c, (name, kind) in enumerate(zip(header.names, header.kinds, strict=True))
        if c != column
    )


def _named_values(header: Header, among: Sequence[int]) -> tuple[int, ...]:
    typed = tuple(c for c in among if "value" in (name := squeezed(header.names[c])) and _TYPED_VALUE.fullmatch(name))
    plain = first_of(VALUE, header.names, among)
    return typed if plain is None else (plain,)


def _long_value(path: Path, header: Header, request: Request, rest: Sequence[int]) -> tuple[int, ...]:
    """Nothing for a file that has several signals in each row as well as tags."""
    if (configured := _configured(header, request.settings.value_column)) is not None:
        return (configured,)
    if named := _named_values(header, rest):
        return named
    numeric = tuple(c for c in rest if header.kinds[c] == "number" and c != first_of(_QUALITY, header.names, rest))
    if len(numeric) != 1 and request.settings.tag_column is None:
        raise TwinpaceError(
            f"{path} has a line for each tag, but which of its columns ({listing(header.names)}) holds the values? "
            "Name it with history.value_column."
        )
    return numeric if len(numeric) == 1 else ()


def _long_flags(header: Header, request: Request, rest: Sequence[int]) -> tuple[int, ...]:
    """The settings speak of one column. Without them, each column that can call a value bad has its say."""
    names, settings = header.names, request.settings
    flag = _configured(header, settings.quality_column)
    flag = first_of(_QUALITY, names, rest) if flag is None else flag
    flags = [c for c in (flag, first_of("questionable", names, rest)) if c is not None]
    if flag is None or not (settings.quality_column or settings.good_quality):
        flags += [c for c in rest if _reads_as_flags(header, c) and (flag is None or header.kinds[c] != "number")]
    errors = first_of("error errorcode errorflag invalid isbad", names, rest)
    if errors is not None and header.holds_integers(errors) and "0" in header.cells(errors):
        flags += [errors] * (not settings.good_quality)
    return tuple(dict.fromkeys(flags))


def _quality_columns(
    header: Header, request: Request, rest: Sequence[int], asked: set[int]
) -> dict[int, tuple[int, ...]]:
    """A column such as 'flow quality' speaks for its signal, and a plain 'quality' for the one before it or for all."""
    plain = [c for c in rest if c not in asked and _is_plain_flag(header, c, rest)]
    signals = [column for column in rest if column not in plain]
    flags = dict.fromkeys(signals, tuple(plain))
    if len(plain) > 1 and plain[0] - 1 not in signals and all(column + 1 in signals for column in plain):
        flags = {column + 1: (column,) for column in plain}
    elif sum(column - 1 in signals for column in plain) > 1:
        flags = {column - 1: (column,) for column in plain}
    if (shared := _configured(header, request.settings.quality_column)) is not None:
        flags = {column: (shared,) for column in signals if column != shared}
    by_name = {folded(without_unit(header.names[column])): column for column in signals}
    by_name |= {re.sub(r"[ _.:/-]+value$", "", name): column for name, column in by_name.items()}
    for column in signals:
        matches = (pattern.fullmatch(folded(header.names[column])) for pattern in _OWN_QUALITY)
        match = next((match for match in matches if match and match[1] in by_name), None)
        if not match or by_name[match[1]] == column or column in asked:
            continue
        # 'pump status' may well say whether the pump runs.
        states = header.kinds[column] == "text" or {*map(folded, header.cells(column))} & {"on", "off"}
        if not (states or match.groupdict().get("state")) or _has_flags(header, column):
            flags[by_name[match[1]]] = (column,)
    return flags


def _is_plain_flag(header: Header, column: int, rest: Sequence[int]) -> bool:
    """'status' is a flag if it reads like one, or stands beside nothing but a value."""
    name = squeezed(header.names[column]) if header.named else "status" * (header.kinds[column] == "text")
    if name in _PLAIN_QUALITY or re.sub(r"\d+$", "", name) in _PLAIN_QUALITY:
        return True
    if re.sub(r"\d+$", "", name) not in _STATUS:
        return header.named and _reads_as_flags(header, column)
    numeric = [c for c in rest if c != column and header.kinds[c] == "number"]
    alone = len(numeric) == 1 and first_of(VALUE, header.names, numeric) is not None
    return alone or _has_flags(header, column) or (header.named and _reads_as_flags(header, column))


def _reads_as_flags(header: Header, column: int) -> bool:
    """Its name, such as 'Data Quality', 'State' or none at all, could be a flag's, and its cells bear that out."""
    name = squeezed(header.names[column])
    if not _ANY_FLAG.fullmatch(name) or (not name and header.kinds[column] != "text"):
        return False
    # Some loggers leave the cell empty while all is well.
    marks_only = bool(re.search("^sts|quality", name)) and 2 * len(header.cells(column)) < len(header.sample)
    marks_only |= header.kinds[column] == "empty" and bool(re.search("status|flag", name))
    return marks_only or _has_flags(header, column)


def _has_flags(header: Header, column: int) -> bool:
    """Whether its first cells hold a word or an OPC code for good, or only words for bad."""
    cells = {folded(row[column]) for row in header.sample} - {"", "true", "false", "yes", "no", "normal", "alarm"}
    codes = {code for code in map(code_of, cells) if code is not None}
    if codes:
        return 192 in codes and all(is_da_good(code) or not verdict(str(code)) for code in codes) and len(codes) < 6
    verdicts = {verdict(cell) for cell in cells}
    return True in verdicts or verdicts == {False}
