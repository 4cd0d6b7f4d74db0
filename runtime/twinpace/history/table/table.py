"""A file as a header and blocks of cells.

Blocks end wherever the source's do. What must not depend on that is decided from the head, which is a fixed number of
lines, or from the whole file.
"""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Protocol

import numpy as np

from twinpace.errors import TwinpaceError
from twinpace.history.names import folded
from twinpace.history.read_report import ReadReport
from twinpace.history.request import Request
from twinpace.history.table.header import read_header, text_of
from twinpace.history.table.lines import split_lines
from twinpace.history.table.preamble import is_scale_label
from twinpace.history.table.source import MAX_LINE, Source, too_long
from twinpace.history.text.cells import Cells, line_count
from twinpace.history.text.scanning import BEGIN, FIELDS, FILLED, LENGTH, LONGEST_QUOTE

_HEAD_LINES, _HEAD_BYTES, _FEWEST_HEAD_LINES = 500, 1 << 18, 16


class Surveyor(Protocol):
    """Settles something about a file by looking at the cells of ``columns``."""

    @property
    def columns(self) -> Sequence[int]: ...

    @property
    def settled(self) -> bool: ...

    def look_at(self, cells: Cells, *, head: bool) -> None: ...


class Table:
    def __init__(self, path: Path, request: Request) -> None:
        self.path, self.source = path, Source(path, request.settings.encoding, request.names)
        self._head = self._read_head()
        self.header = read_header(path, self._head, request.names, request.settings.columns)
        self._header_bytes = len(self._head) - len(self._head.split(b"\n", self.header.skipped)[-1])

    def head(self, columns: Iterable[int]) -> Cells:
        """The first rows."""
        text = self._head[self._header_bytes :]
        cells = Cells.of(text, self.header.skipped + 1, self.header.delimiter, [0, *columns])
        return cells.only(cells.rows[:, FIELDS] > 0)

    def blocks(self, columns: Iterable[int], report: ReadReport | None = None) -> Iterator[Cells]:
        """All rows. Comments and an unfinished last line are left out, and counted in ``report``."""
        named = len(self.header.names) - (not self.header.names[-1])
        for cells in self._cut([0, *columns]):
            comments = cells.rows[:, FIELDS] == 0
            # A file that was copied while it grew ends within a line, perhaps within a number.
            unfinished = (cells.rows[:, BEGIN] + cells.rows[:, LENGTH] > len(cells.text)) & ~comments
            unfinished &= cells.rows[:, FIELDS] < named
            if report:
                self.refuse_another_header(cells.only(comments))
                report.count("comment lines", comments.sum(), self.place(cells, comments.argmax()))
                report.count("unfinished last lines, left out", unfinished.sum(), self.place(cells, -1))
            if len(cells := cells.only(~comments & ~unfinished)):
                yield cells

    def survey(self, surveyors: Sequence[Surveyor]) -> None:
        """Show each the head, and then the whole file for as long as it is not settled."""
        head = self.head(column for surveyor in surveyors for column in surveyor.columns)
        for surveyor in surveyors:
            surveyor.look_at(head, head=True)
        if unsettled := [surveyor for surveyor in surveyors if not surveyor.settled]:
            for cells in self.blocks(column for surveyor in unsettled for column in surveyor.columns):
                for surveyor in unsettled:
                    surveyor.look_at(cells, head=False)
                if not (unsettled := [surveyor for surveyor in unsettled if not surveyor.settled]):
                    break

    def place(self, cells: Cells, row: int | np.integer) -> str:
        return f"{self.path.name}, line {cells.line(row):,}"

    def fault(self, cells: Cells, row: int | np.integer, cause: str) -> TwinpaceError:
        return TwinpaceError(f"{self.path}, line {cells.line(row):,}: {cause}")

    def check_widths(self, cells: Cells, report: ReadReport) -> None:
        width, fields, filled = len(self.header.names), cells.rows[:, FIELDS], cells.rows[:, FILLED]
        # Between spaces, an empty cell leaves no trace, so a short line cannot be lined up with the header.
        if (wrong := (filled > width) | (fields < width) & (self.header.delimiter == " ")).any():
            raise self.fault(
                cells,
                wrong.argmax(),
                f"{filled[wrong.argmax()]} cells where the header has {width}. Correct the line; if numbers have "
                "decimal commas, export with semicolons between the cells.",
            )
        if (short := fields < len(cells.slots)).any():
            first = self.place(cells, short.argmax())
            report.count("short lines, whose last columns were taken as empty", short.sum(), first, warn=True)

    def refuse_another_header(self, lines: Cells) -> None:
        """``lines`` are not data. After a header with other columns or divisors, the rows would be misread."""
        if not len(lines) or not self.header.named:
            return
        header, columns = self.header, np.flatnonzero(lines.slots >= 0).tolist()
        names = [_plain(name) for name in header.names]
        known, suspect = set(filter(None, names)), lines.where(0, is_scale_label)
        for column in columns:
            suspect |= lines.where(column, lambda cell: _plain(cell) in known)
        usual = {tuple(map(_plain, (cells + [""] * len(names))[: len(names)])) for cells in header.above}
        for text, row in {lines.whole_line(row): row for row in np.flatnonzero(suspect)[::-1]}.items():
            cells = [_plain(cell) for line in split_lines([text_of(text)], header.delimiter) for cell in line.cells]
            cells, count = cells + [""] * len(names), sum(map(bool, cells))
            is_header = is_scale_label(cells[0]) or (count > 1 and 2 * sum(cell in known for cell in cells) >= count)
            same = any(all(cells[column] == own[column] for column in columns) for own in usual)
            if is_header and not same and (header.delimiter != " " or count >= len(names)):
                raise self.fault(
                    lines, row, "a second header, which differs from the first. Split the file at this line."
                )

    def _read_head(self) -> bytes:
        lines: list[bytes] = []
        size = 0
        for block in self.source.blocks():
            *whole, rest = block.split(b"\n", _HEAD_LINES)
            for line in [text + b"\n" for text in whole] + [rest] * bool(rest):
                if len(lines) == _HEAD_LINES or (size > _HEAD_BYTES and len(lines) >= _FEWEST_HEAD_LINES):
                    return b"".join(lines)
                if len(line) > MAX_LINE:
                    raise too_long(self.path, len(lines) + 1)
                lines.append(line)
                size += len(line)
        return b"".join(lines)

    def _cut(self, columns: Sequence[int]) -> Iterator[Cells]:
        line, skip, rest, delimiter = self.header.skipped + 1, self._header_bytes, b"", self.header.delimiter
        for block in self.source.blocks():
            block, skip, rest = rest + block[skip:], max(skip - len(block), 0), b""
            cells = Cells.of(block, line, delimiter, columns)
            if (length := cells.rows[:, LENGTH]).max(initial=0) > MAX_LINE:
                raise too_long(self.path, cells.line(length.argmax()))
            # A quoted cell may hold a line break, and so go on in the next block.
            waiting = cells.rows[:, BEGIN] + length > len(block) - LONGEST_QUOTE
            if waiting.any() and b'"' in block[-LONGEST_QUOTE - 1 :]:
                rest, cells = block[cells.rows[waiting.argmax(), BEGIN] :], cells.only(~waiting)
            line += line_count(block) - line_count(rest)
            if len(cells):
                yield cells
        if rest:
            yield Cells.of(rest, line, delimiter, columns)


def _plain(cell: str) -> str:
    return folded(cell.lstrip("\ufeff#"))
