"""A column's values, with the decimal mark that its file uses."""

from collections.abc import Mapping, Sequence

import numpy as np

from twinpace.errors import TwinpaceError
from twinpace.history.names import folded
from twinpace.history.read_report import ReadReport
from twinpace.history.table.table import Table
from twinpace.history.text.cell_tokens import meaning
from twinpace.history.text.cells import Cells
from twinpace.history.text.scanning import COMMA, DEPENDS, EMPTY, POINT, TEXT, Bytes
from twinpace.signals.arrays import Flags, Floats

MARKS = {"point": POINT, "comma": COMMA}
MAX_STATES = 16  # more distinct words than this are remarks, not states
_WORD, _GARBLED = 1, 2


class DecimalMarks:
    """Only a number such as 1.234 can be read both ways. Its own column decides, or else the rest of the file."""

    def __init__(self, table: Table, columns: Sequence[int], configured: str | None) -> None:
        self._path, self.columns, self.settled = table.path, columns, False
        self._commas = table.header.delimiter == ","
        self._fallback = MARKS.get(configured or "", POINT if self._commas else None)
        self._decided: dict[int, int] = {}
        self._open: dict[int, tuple[int, str]] = {}  # by column, the first line and cell that can be read both ways
        self._whole: set[int] = set()  # the columns that have a number without any mark

    def look_at(self, cells: Cells, *, head: bool) -> None:
        marked = ord(".") in cells.text or (ord(",") in cells.text and (not self._commas or ord('"') in cells.text))
        for column in self.columns:
            if column in self._decided or (column in self._whole and not marked):
                continue
            kinds = _read(cells, column, POINT)[1]
            counts = np.bincount(kinds, minlength=EMPTY)
            if counts[POINT] or counts[COMMA]:
                most, first = POINT if counts[POINT] >= counts[COMMA] else COMMA, (kinds == POINT) | (kinds == COMMA)
                self._decided[column] = most if head else int(kinds[first.argmax()])
            if (both := np.flatnonzero(kinds == POINT | COMMA | DEPENDS)).size:
                self._open.setdefault(column, (cells.line(both[0]), cells.cell(column, both[0])))
            if counts[POINT | COMMA]:
                self._whole.add(column)
        agreed = head and len(set(self._decided.values())) == 1
        self.settled = agreed or len(self._decided) == len(set(self.columns))

    def of(self, column: int) -> int:
        marks = set(self._decided.values())
        if column in self._decided or len(marks) == 1:
            return self._decided.get(column, min(marks))
        if self._fallback or column not in self._open:
            return self._fallback or POINT
        line, cell = self._open[column]
        # Values in the thousands, never less and never with decimals, are far rarer than a format with three decimals.
        if not marks and not self._whole & set(self._open):
            return POINT if "." in cell else COMMA
        raise TwinpaceError(
            f"{self._path}, line {line:,}: '{cell}' may have a decimal mark or a thousands separator, and nothing in "
            "the file says which. Set history.decimal to point or comma."
        )


class ValueReader:
    """Reads the cells of one signal. ``states`` gives numbers to words.

    When ``surveying``, nobody has asked for the signal yet, so text that is no number is collected and not refused.
    """

    def __init__(self, table: Table, name: str, mark: int, states: Mapping[str, float], *, surveying: bool) -> None:
        self._table, self._name, self._mark, self._surveying = table, name, mark, surveying
        self._states = {folded(word): number for word, number in states.items()}
        self._units: set[str] = set()
        self.words: dict[str, None] = {}  # when surveying, its first distinct words, but for those that mean missing
        self.has_unknown_words = False

    def read(self, cells: Cells, column: int, report: ReadReport) -> tuple[Floats, Flags]:
        """The values, NaN for words that mean missing, and which cells are not empty."""
        values, kinds = cells.numbers(column, self._mark)
        bare = (kinds & self._mark) > 0
        if bare.any():
            self._note_units({""})
        if bare.all():
            return values, bare
        values, kinds, unknown, units = _with_words(cells, column, values, kinds, self._mark, self._states)
        wrong = (kinds == (POINT | COMMA) ^ self._mark) | ((unknown == _GARBLED) & (not self._surveying))
        if wrong.any():
            raise self._table.fault(
                cells,
                wrong.argmax(),
                f"'{cells.cell(column, wrong.argmax())}' in '{self._name}' is not a number as the others are written, "
                f"with a decimal {'point' if self._mark == POINT else 'comma'}. Correct it, or empty the cell.",
            )
        self._note_units(units)
        if (text := kinds == TEXT).any():
            marked = text & np.isnan(values) & (unknown == 0)
            self._count(cells, column, marked, "cells marked as bad or missing", report)
            if self._surveying:
                self.has_unknown_words |= bool(unknown.any())
                words = cells.only(text & ~marked).texts(column)[0] if len(self.words) <= MAX_STATES else []
                self.words |= dict.fromkeys(words[: 2 * MAX_STATES])
            else:
                self._count(cells, column, unknown > 0, "cells with unknown text, taken as missing", report, warn=True)
        return values, kinds != EMPTY

    def is_unknown_text(self, cells: Cells, column: int) -> Flags:
        return np.asarray(_read(cells, column, self._mark, self._states)[2] > 0)

    def _note_units(self, units: set[str]) -> None:
        """A number without a unit fits any, but beside it 1.2k is more likely 1200."""
        self._units |= units
        named = sorted(self._units - {""})
        if len(named) > 1 or ("" in self._units and named in (["k"], ["m"], ["g"])):
            listed = " and ".join([*named, "no unit"][:2])
            raise TwinpaceError(f"{self._table.path}: '{self._name}' has values in {listed}. Export it in one unit.")

    def _count(self, cells: Cells, column: int, rows: Flags, what: str, report: ReadReport, warn: bool = False) -> None:
        first = rows.argmax()
        report.count(what, rows.sum(), f"'{cells.cell(column, first)}' in {self._table.place(cells, first)}", warn=warn)


def _read(
    cells: Cells, column: int, mark: int, states: Mapping[str, float] | None = None
) -> tuple[Floats, Bytes, Bytes, set[str]]:
    return _with_words(cells, column, *cells.numbers(column, mark), mark, states)


def _with_words(
    cells: Cells, column: int, values: Floats, kinds: Bytes, mark: int, states: Mapping[str, float] | None
) -> tuple[Floats, Bytes, Bytes, set[str]]:
    """Values and kinds; which cells are an unknown word or a garbled number; and the units seen."""
    unknown = np.zeros(len(kinds), np.uint8)
    if not (rows := np.flatnonzero(kinds == TEXT)).size:
        return values, kinds, unknown, set()
    texts, which = cells.column(column).only(rows).texts(column)
    meanings = [meaning(text, states) for text in texts]
    numbers, own_kinds = Cells.listing([found.number or "?" for found in meanings]).numbers(0, mark)
    odd = [
        (kind == TEXT and (found.number is not None or not found.known))
        * (_GARBLED if text.lstrip("+-")[:1].isdigit() else _WORD)
        for text, found, kind in zip(texts, meanings, own_kinds, strict=True)
    ]
    values[rows] = np.where(own_kinds == TEXT, [found.value for found in meanings], numbers)[which]
    kinds[rows], unknown[rows] = own_kinds[which], np.array(odd)[which]
    return values, kinds, unknown, {found.unit for found in meanings if found.unit}
