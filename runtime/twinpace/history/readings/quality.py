"""A column of quality flags. Codes that do not speak for themselves are decided by the whole column."""

import re
from collections.abc import Sequence

import numpy as np

from twinpace.history.names import folded
from twinpace.history.read_report import ReadReport
from twinpace.history.request import Request
from twinpace.history.table.table import Table
from twinpace.history.text.cells import Cells
from twinpace.history.text.flags import code_of, is_da_good, is_ua, verdict
from twinpace.signals.arrays import Flags

_MAX_CODES = 10_000
_MACHINES = re.compile(r"(status|state|zustand)$|^$")


def rows_that_say_good(table: Table, columns: Sequence[int]) -> list[list[str]]:
    """A file may begin in a long outage, so that a column of flags shows nothing but codes for bad, such as 0.

    For each of ``columns`` that begins so, this gives a copy of the first row with a later code for good in it.
    """
    header, rows = table.header, []
    waiting = {c for c in columns if header.cells(c) and all(map(_is_bad_code, set(header.cells(c))))}
    for cells in table.blocks(waiting) if waiting else ():
        for column in sorted(waiting):
            if good := next((text for text in cells.texts(column)[0] if code_of(folded(text)) == 192), None):
                rows.append([*header.sample[0][:column], good, *header.sample[0][column + 1 :]])
                waiting.remove(column)
        if not waiting:
            break
    return rows


def _is_bad_code(cell: str) -> bool:
    """In OPC DA, whose codes for bad and uncertain are multiples of 4 below 128."""
    return (code := code_of(folded(cell))) is not None and code < 128 and code % 4 == 0


class QualityColumn:
    """``shared`` says that it stands beside several signals, where a 'status' may also be the machine's own."""

    def __init__(self, table: Table, column: int, request: Request, *, shared: bool) -> None:
        self._table, self._name, self._good = table, table.header.names[column], request.settings.good_quality
        self._lenient = shared and bool(_MACHINES.search(folded(self._name))) and not request.settings.quality_column
        self.columns, self._codes = [column], set[int]()
        self._verdicts: dict[str, bool | None] = {}

    @property
    def settled(self) -> bool:
        return bool(self._good) or any(map(is_da_good, self._codes))

    def look_at(self, cells: Cells, *, head: bool) -> None:
        codes = [code for text in cells.texts(self.columns[0])[0] if (code := code_of(folded(text))) is not None]
        self._codes |= {code for code in codes if len(self._codes) < _MAX_CODES or is_da_good(code) or is_ua(code)}

    def all_good(self, cells: Cells, report: ReadReport) -> bool:
        return all(self._judged(cells.texts(self.columns[0])[0], report))

    def good(self, cells: Cells, report: ReadReport) -> Flags:
        texts, which = cells.texts(self.columns[0])
        verdicts = self._judged(texts, report)
        if None in verdicts:
            unknown = np.array([found is None for found in verdicts])[which]
            row, flag = unknown.argmax(), texts[verdicts.index(None)][:40]
            if not self._lenient:
                raise self._table.fault(
                    cells,
                    row,
                    f"is '{flag}' in the column '{self._name}' good or bad? List the flags that mean good under "
                    "history.good_quality.",
                )
            what = "readings kept in spite of a status of unknown meaning (history.good_quality)"
            report.count(what, unknown.sum(), f"'{flag}' in {self._table.place(cells, row)}", warn=True)
        return np.array([found is not False for found in verdicts], bool)[which]

    def _judged(self, texts: list[str], report: ReadReport) -> list[bool | None]:
        if len(self._verdicts) > _MAX_CODES:
            self._verdicts.clear()
        self._verdicts |= {text: self._verdict(text, report) for text in texts if text not in self._verdicts}
        return [self._verdicts[text] for text in texts]

    def _verdict(self, text: str, report: ReadReport) -> bool | None:
        found, code = verdict(text, self._name, self._good), code_of(folded(text))
        if found is not None or code is None:
            return found
        if any(map(is_da_good, self._codes)):
            return False
        if any(map(is_ua, self._codes)):
            return code == 0 or None
        if self._codes != {code}:
            return None
        report.notes.append(f"{self._table.path.name}: '{self._name}' is {code} throughout, which is taken as good")
        return True
