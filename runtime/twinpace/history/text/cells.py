"""A block of lines, cut into the cells of the columns that are wanted."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self, SupportsIndex

import numpy as np

from twinpace.history.text.scanning import (
    BEGIN,
    COMMA,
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
        return replace(self, spans=np.ascontiguousarray(self.spans[:, rows]), rows=self.rows[rows])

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
        with_point, with_comma = (self.numbers(column, mark)[0] for mark in (POINT, COMMA))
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
        distinct, which = _distinct(self.text, self.spans[self.slots[column]])
        return [_decoded(text).replace('""', '"') for text in distinct], which

    def where(self, column: int, holds: Callable[[str], object]) -> Flags:
        """The rows for whose cell ``holds`` is true."""
        texts, which = self.texts(column)
        return np.array([bool(holds(text)) for text in texts], bool)[which]

    def tuples(self, columns: Sequence[int]) -> tuple[list[tuple[str, ...]], Integers]:
        """``texts`` for several columns together."""
        texts, which = self.texts(columns[0])
        distinct: list[tuple[str, ...]] = [(text,) for text in texts]
        for column in columns[1:]:
            texts, own = self.texts(column)
            pairs, which = np.unique(which * len(texts) + own, return_inverse=True)
            distinct = [(*distinct[pair // len(texts)], texts[pair % len(texts)]) for pair in pairs.tolist()]
        return distinct, which


def line_count(block: bytes) -> int:
    """Its line feeds. NumPy counts them several times as fast as ``bytes.count``."""
    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))


def distinct_rows(matrix: Bytes) -> tuple[list[bytes], Integers]:
    if (matrix == matrix[:1]).all():
        return [row.tobytes() for row in matrix[:1]], np.zeros(len(matrix), np.int64)
    starts = np.arange(len(matrix), dtype=np.int32) * matrix.shape[1]
    return _distinct(np.frombuffer(matrix.tobytes(), np.uint8), np.column_stack([starts, starts + matrix.shape[1]]))


def rows_by_code(which: Integers) -> list[Integers]:
    """For each code from 0 on, the rows that hold it."""
    narrow = which.astype(np.uint16) if which.max(initial=0) < 1 << 16 else which  # which NumPy sorts in linear time
    return np.split(np.argsort(narrow, kind="stable"), np.cumsum(np.bincount(which))[:-1])


def _distinct(text: Bytes, spans: Spans) -> tuple[list[bytes], Integers]:
    codes, firsts = np.empty((2, len(spans)), np.int64)
    count = factorize(text, spans, np.full(2 << len(spans).bit_length(), -1), codes, firsts)
    return [text[start:end][:_LONGEST_TEXT].tobytes() for start, end in spans[firsts[:count]].tolist()], codes


def _decoded(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:  # a file that began as plain ASCII can turn out to be in a code page
        return text.decode("cp1252", "replace")
