"""A table of text, for the terminal and for HTML pages alike."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from rich.cells import cell_len


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""

    def __str__(self) -> str:
        """Never wrapped or cut, so that long names and piped output stay whole."""
        cells = [self.header, *self.rows]
        widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
        lines = []
        for row in (self.header, ["-" * width for width in widths], *self.rows):
            gaps = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
            lines.append("  ".join([row[0] + gaps[0], *map(str.__add__, gaps[1:], row[1:])]).rstrip())
        return "\n".join([self.title, *lines, *filter(None, [self.note])]) + "\n"


def figure(value: float, form: str = ".1f") -> str:
    return format(value, form) if np.isfinite(value) else "-"
