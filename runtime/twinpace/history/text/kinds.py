"""What sort of thing a cell holds, by its look alone."""

import re
from functools import lru_cache
from typing import Literal

from twinpace.history.text.calendar_text import clock_seconds, shape_of_text
from twinpace.history.text.cell_tokens import meaning

Kind = Literal["empty", "missing", "number", "date", "clock", "text"]

_NUMBER = re.compile(r"[+-]?(\d{1,3}([.,' ]\d{3})+|\d*)([.,]\d*)?(?<=[\d.])([eE][+-]?\d+)?")
_LONG_COMPACT_DATE = re.compile(r"(19|20)\d\d[01]\d[0-3]\d[0-2]\d[0-5]\d([0-6]\d(\d{3}|\.\d+)?)?")


@lru_cache(1 << 16)
def kind_of(cell: str) -> Kind:
    if not cell:
        return "empty"
    if len(cell) > 80 or "\t" in cell:
        return "text"
    if _NUMBER.fullmatch(cell):
        return "date" if _LONG_COMPACT_DATE.fullmatch(cell) else "number"
    if shape_of_text(cell):
        return "date"
    if clock_seconds(cell) is not None:
        return "clock"
    found = meaning(cell)
    if found.number is not None:
        return "number" if _NUMBER.fullmatch(found.number) else "text"
    return "text" if not found.known else "missing" if found.value != found.value else "number"
