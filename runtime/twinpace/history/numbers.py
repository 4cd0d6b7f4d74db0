"""A column's values, with the decimal mark that its file uses."""

from pathlib import Path

import numpy as np

from twinpace.errors import TwinpaceError
from twinpace.history.cell_tokens import meaning
from twinpace.history.cells import Cells
from twinpace.history.read_report import ReadReport
from twinpace.history.scanning import COMMA, DEPENDS, EMPTY, POINT, TEXT, Bytes
from twinpace.signals.arrays import Flags, Floats

MARKS = {"point": POINT, "comma": COMMA}
_WORD, _GARBLED = 1, 2


class DecimalMarks:
    """Only a number such as 1.234 can be read both ways. Its own column decides, or else the rest of the file."""

    def __init__(self, path: Path, configured: str | None, usual: int | None) -> None:
        self._path, self._fallback = path, MARKS.get(configured or "", usual)
        self._decided: dict[int, int] = {}
        self._open: dict[int, tuple[int, str]] = {}  # by column, the first line and cell that can be read both ways
        self._all_three_decimals = True

    @property
    def settled(self) -> bool:
        return bool(self._decided)

    def look_at(self, cells: Cells, column: int) -> None:
        kinds = _read(cells, column, POINT)[1]
        counts = np.bincount(kinds, minlength=EMPTY)
        if counts[POINT] or counts[COMMA]:
            self._decided.setdefault(column, POINT if counts[POINT] >= counts[COMMA] else COMMA)
        if (both := np.flatnonzero(kinds == POINT | COMMA | DEPENDS)).size:
            self._open.setdefault(column, (cells.line(both[0]), cells.cell(column, both[0])))
            self._all_three_decimals &= not counts[POINT | COMMA]

    def of(self, column: int) -> int:
        marks = set(self._decided.values())
        if column in self._decided or len(marks) == 1:
            return self._decided.get(column, min(marks))
        if self._fallback or not self._open:
            return self._fallback or POINT
        line, cell = self._open.get(column) or min(self._open.values())
        # Values in the thousands, never less and never with decimals, are far rarer than a format with three decimals.
        if self._all_three_decimals and not marks:
            return POINT if "." in cell else COMMA
        raise TwinpaceError(
            f"{self._path}, line {line:,}: '{cell}' may have a decimal mark or a thousands separator, "
            "and nothing in the "
            "file says which. Set history.decimal to point or comma."
        )


def read_values(
    path: Path, name: str, cells: Cells, column: int, mark: int, account: ReadReport
) -> tuple[Floats, Flags]:
    """The values, NaN for words that mean missing, and which cells are not empty."""
    values, kinds, unknown, units = _read(cells, column, mark)
    if (wrong := np.flatnonzero((kinds == (POINT | COMMA) ^ mark) | (unknown == _GARBLED))).size:
        raise TwinpaceError(
            f"{path}, line {cells.line(wrong[0]):,}: '{cells.cell(column, wrong[0])}' in '{name}' is not a number as "
            f"the others are written, with a decimal {'point' if mark == POINT else 'comma'}. Correct it, "
            "or empty the cell."
        )
    if len(units) > 1:
        raise TwinpaceError(f"{path}: '{name}' has values in {' and '.join(sorted(units)[:3])}. Export it in one unit.")
    for what, rows, warn in (
        ("cells marked as bad or missing", (kinds == TEXT) & np.isnan(values) & (unknown == 0), False),
        ("cells with unknown text, taken as missing", unknown == _WORD, True),
    ):
        if rows.any():
            first = int(rows.argmax())
            account.count(
                what, rows.sum(), f"'{cells.cell(column, first)}' in {path.name}, line {cells.line(first):,}", warn=warn
            )
    return values, kinds != EMPTY


def is_unknown_text(cells: Cells, column: int) -> Flags:
    return np.asarray(_read(cells, column, POINT)[2] > 0)


def _read(cells: Cells, column: int, mark: int) -> tuple[Floats, Bytes, Bytes, set[str]]:
    """Values and kinds; which cells are an unknown word or a garbled number; and the units seen."""
    values, kinds = cells.numbers(column, mark)
    unknown = np.zeros(len(kinds), np.uint8)
    if not (rows := np.flatnonzero(kinds == TEXT)).size:
        return values, kinds, unknown, set()
    texts, which = cells.only(rows).texts(column)
    meanings = [meaning(text) for text in texts]
    numbers, own_kinds = Cells.listing([found.number or "?" for found in meanings]).numbers(0, mark)
    odd = [
        (kind == TEXT and (found.number is not None or not found.known))
        * (_GARBLED if text.lstrip("+-")[:1].isdigit() else _WORD)
        for text, found, kind in zip(texts, meanings, own_kinds, strict=True)
    ]
    values[rows] = np.where(own_kinds == TEXT, [found.value for found in meanings], numbers)[which]
    kinds[rows], unknown[rows] = own_kinds[which], np.array(odd)[which]
    return values, kinds, unknown, {found.unit for found in meanings if found.unit}
