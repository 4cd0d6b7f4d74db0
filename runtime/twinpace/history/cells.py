"""A block of lines, cut into the cells of the columns that are wanted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self, SupportsIndex

import numpy as np

from twinpace.history.scanning import LINE, Bytes, Spans, gather, read_numbers, split
from twinpace.history.source import line_count
from twinpace.signals.arrays import Flags, Floats, Integers

_LONGEST_TEXT = 1024


@dataclass(frozen=True)
class Cells:
    text: Bytes
    slots: Integers  # for each column its place in ``spans``, or −1
    spans: Spans  # (wanted columns, rows, 2)
    rows: Integers  # (rows, 4): see ``scanning.split``; lines count from the file's first

    @classmethod
    def of(cls, block: bytes, first_line: int, delimiter: str, columns: Sequence[int]) -> Self:
        wanted = sorted(set(columns))
        slots = np.full(wanted[-1] + 1, -1)
        slots[wanted] = range(len(wanted))
        text, lines = np.frombuffer(block, np.uint8), line_count(block) + 1
        spans, rows = np.empty((len(wanted), lines, 2), np.int32), np.empty((lines, 4), np.int64)
        count = split(text, ord(delimiter), slots, spans, rows)
        rows[:count, LINE] += first_line
        return cls(text, slots, spans[:, :count], rows[:count])

    @classmethod
    def listing(cls, texts: Sequence[str]) -> Self:
        """One column that holds ``texts``."""
        encoded = [text.encode(errors="replace") for text in texts]
        ends = np.cumsum([0, *map(len, encoded)])
        spans = np.column_stack([ends[:-1], ends[1:]]).astype(np.int32)[None]
        return cls(
            np.frombuffer(b"".join(encoded), np.uint8),
            np.zeros(1, np.int64),
            spans,
            np.zeros((len(texts), 4), np.int64),
        )

    def __len__(self) -> int:
        return len(self.rows)

    def only(self, rows: Flags | Integers) -> Self:
        if rows.dtype == bool and rows.all():
            return self
        return replace(self, spans=np.ascontiguousarray(self.spans[:, rows]), rows=self.rows[rows])

    def line(self, row: SupportsIndex) -> int:
        return int(self.rows[row, LINE])

    def cell(self, column: int, row: SupportsIndex) -> str:
        start, end = self.spans[self.slots[column], row]
        return _decoded(self.text[start : min(end, start + 80)].tobytes())

    def numbers(self, column: int, mark: int) -> tuple[Floats, Bytes]:
        values, kinds = np.empty(len(self)), np.empty(len(self), np.uint8)
        read_numbers(self.text, self.spans[self.slots[column]], mark, values, kinds)
        return values, kinds

    def matrix(self, column: int, widest: int) -> Bytes:
        """The cells as rows of bytes, padded with zeros."""
        spans = self.spans[self.slots[column]]
        matrix = np.zeros((len(self), min(np.diff(spans).max(initial=1), widest)), np.uint8)
        gather(self.text, spans, matrix)
        return matrix

    def texts(self, column: int) -> tuple[list[str], Integers]:
        """The distinct cells, and for each row which of them it holds."""
        distinct, which = distinct_rows(self.matrix(column, _LONGEST_TEXT))
        return [_decoded(text).replace('""', '"') for text in distinct], which


def distinct_rows(matrix: Bytes) -> tuple[list[bytes], Integers]:
    strings = np.ascontiguousarray(matrix).view(f"S{matrix.shape[1]}").ravel()
    if (matrix == matrix[:1]).all():
        return strings[:1].tolist(), np.zeros(len(strings), np.int64)
    distinct, which = np.unique(strings, return_inverse=True)
    return distinct.tolist(), which


def _decoded(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:  # a file that began as plain ASCII can turn out to be in a code page
        return text.decode("cp1252", "replace")
