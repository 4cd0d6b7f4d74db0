"""A block of lines, cut into the cells of the columns that are wanted."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self, SupportsIndex

import numpy as np

from twinpace.history.text.scanning import (
    BEGIN,
    COMMA,
    DEPENDS,
    EMPTY,
    LENGTH,
    LINE,
    POINT,
    TEXT,
    Bytes,
    Spans,
    factorize,
    gather,
    read_numbers,
    split,
)
from twinpace.signals.arrays import Flags, Floats, Integers

_LONGEST_TEXT = 1024


@dataclass(frozen=True)
class Cells:
    text: Bytes
    slots: Integers  # for each column its place in ``spans``, or −1
    spans: Spans  # (wanted columns, rows, 2)
    rows: Integers  # (rows, 5): see ``scanning.split``; lines count from the file's first

    @classmethod
    def of(cls, block: bytes, first_line: int, delimiter: str, columns: Sequence[int]) -> Self:
        wanted = sorted(set(columns))
        slots = np.full(wanted[-1] + 1, -1)
        slots[wanted] = range(len(wanted))
        text, lines = np.frombuffer(block, np.uint8), line_count(block) + 1
        spans, rows = np.empty((len(wanted), lines, 2), np.int32), np.empty((lines, 5), np.int64)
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
            np.zeros((len(texts), 5), np.int64),
        )

    def __len__(self) -> int:
        return len(self.rows)

    def only(self, rows: Flags | Integers) -> Self:
        if rows.dtype == bool and rows.all():
            return self
        places = np.flatnonzero(rows) if rows.dtype == bool else rows
        return replace(self, spans=self.spans.take(places, axis=1), rows=self.rows.take(places, axis=0))

    def column(self, column: int) -> Self:
        """Only that column, of which a choice of rows is cheaper."""
        slots = np.full(column + 1, -1)
        slots[column] = 0
        return replace(self, slots=slots, spans=self.spans[self.slots[column]][None])

    def line(self, row: SupportsIndex) -> int:
        return int(self.rows[row, LINE])

    def cell(self, column: int, row: SupportsIndex) -> str:
        start, end = self.spans[self.slots[column], row]
        return _decoded(self.text[start : min(end, start + 80)].tobytes())

    def whole_line(self, row: SupportsIndex) -> str:
        return _decoded(self.text[self.rows[row, BEGIN] :][: self.rows[row, LENGTH]].tobytes()).rstrip("\r\n")

    def filled(self, column: int) -> Flags:
        spans = self.spans[self.slots[column]]
        return np.asarray(spans[:, 1] > spans[:, 0])

    def coalesced(self, columns: Sequence[int]) -> Self:
        """With the first of ``columns`` holding, for each row, the one of their cells that is most like a number."""
        if len(columns) == 1:
            return self
        kinds = np.array([self.numbers(column, POINT)[1] for column in columns])
        best = self.slots[list(columns)][np.argmin(2 * (kinds == EMPTY) + (kinds == TEXT), axis=0)]
        spans = self.spans.copy()
        spans[self.slots[columns[0]]] = self.spans[best, np.arange(len(self))]
        return replace(self, spans=spans)

    def plain_numbers(self, column: int) -> Floats:
        """With either decimal mark. 45292,125 is not taken for millions."""
        with_point, kinds = self.numbers(column, POINT)
        if not ((kinds == COMMA) | (kinds & DEPENDS > 0)).any():
            return with_point
        with_comma = self.numbers(column, COMMA)[0]
        return np.where(np.isnan(with_point) | (np.abs(with_comma) < np.abs(with_point)), with_comma, with_point)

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
        firsts, which = self.distinct([column])
        return self._texts(column, firsts), which

    def where(self, column: int, holds: Callable[[str], object]) -> Flags:
        """The rows for whose cell ``holds`` is true."""
        texts, which = self.texts(column)
        return np.array([bool(holds(text)) for text in texts], bool)[which]

    def distinct(self, columns: Sequence[int]) -> tuple[Integers, Integers]:
        """The first row of each distinct choice of cells in ``columns``, and for each row which of them it holds."""
        firsts, which = _factorized(self.text, self.spans[self.slots[columns[0]]])
        for column in columns[1:]:
            own_firsts, own = _factorized(self.text, self.spans[self.slots[column]])
            if (own != own[firsts][which]).any():
                pairs = (which * len(own_firsts) + own).view(np.uint8).reshape(len(self), 8)
                firsts, which = _factorized(*_as_cells(pairs))
        return firsts, which

    def tuples(self, columns: Sequence[int]) -> tuple[list[tuple[str, ...]], Integers]:
        """``texts`` for several columns together."""
        firsts, which = self.distinct(columns)
        return list(zip(*(self._texts(column, firsts) for column in columns), strict=True)), which

    def _texts(self, column: int, rows: Integers) -> list[str]:
        spans = self.spans[self.slots[column], rows].tolist()
        return [_decoded(self.text[start:end][:_LONGEST_TEXT].tobytes()).replace('""', '"') for start, end in spans]


def line_count(block: bytes) -> int:
    """Its line feeds. NumPy counts them several times as fast as ``bytes.count``."""
    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))


def distinct_rows(matrix: Bytes) -> tuple[list[bytes], Integers]:
    if (matrix == matrix[:1]).all():
        return [row.tobytes() for row in matrix[:1]], np.zeros(len(matrix), np.int64)
    firsts, which = _factorized(*_as_cells(matrix))
    return [row.tobytes() for row in matrix[firsts]], which


def order_by_code(which: Integers) -> Integers:
    narrow = which.astype(np.uint16) if which.max(initial=0) < 1 << 16 else which  # which NumPy sorts in linear time
    return np.argsort(narrow, kind="stable")


def rows_by_code(which: Integers) -> list[Integers]:
    """For each code from 0 on, the rows that hold it."""
    return np.split(order_by_code(which), np.cumsum(np.bincount(which))[:-1])


def _as_cells(matrix: Bytes) -> tuple[Bytes, Spans]:
    starts = np.arange(len(matrix), dtype=np.int32) * matrix.shape[1]
    return np.frombuffer(matrix.tobytes(), np.uint8), np.column_stack([starts, starts + matrix.shape[1]])


def _factorized(text: Bytes, spans: Spans) -> tuple[Integers, Integers]:
    codes, firsts = np.empty((2, len(spans)), np.int64)
    count = factorize(text, spans, np.full(2 << len(spans).bit_length(), -1), codes, firsts)
    return firsts[:count], codes


def _decoded(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:  # a file that began as plain ASCII can turn out to be in a code page
        return text.decode("cp1252", "replace")
