"""One value, quality flag or time of a live message, read by the rules that a file's cells follow."""

import math
import re
from collections.abc import Collection
from datetime import datetime, timedelta
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

from twinpace.history.grid import MICRO
from twinpace.history.names import folded
from twinpace.history.text.calendar_text import read_moment
from twinpace.history.text.cell_tokens import meaning
from twinpace.history.text.cells import Cells
from twinpace.history.text.flags import code_of, verdict
from twinpace.history.text.scanning import COMMA, DEPENDS, POINT

_LONGEST = 200  # characters
_PLAIN_NUMBER = re.compile(r"[+-]?[0-9]+(\.[0-9]*)?([eE][+-]?[0-9]{1,3})?")
_ISO = re.compile(r"(19|2[012])\d\d-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d{1,9})?(Z|[+-](0\d|1[0-4]):[0-5]\d)?", re.ASCII)
_CODE_KEYS = ("value", "Value", "Code", "code", "Symbol", "name")
_EPOCH = datetime(1970, 1, 1)


class Moment(NamedTuple):
    """Unix seconds. ``second`` is later than ``first`` only for a local time in the hour that autumn repeats."""

    first: float
    second: float
    local: bool  # the text had no offset from UTC


def read_value(cell: object, decimal: str | None = None) -> float | None:
    """A number; NaN for null or a word that means missing; None for what cannot be read.

    ``decimal``, point or comma, decides a text such as 1,234. Without it 1.234 has a decimal point, as in JSON, and
    1,234 cannot be read.
    """
    if isinstance(cell, int | float):
        try:
            return float(cell)
        except OverflowError:
            return None
    if not isinstance(cell, str) or len(cell) > _LONGEST:
        return math.nan if cell is None else None
    if decimal != "comma" and _PLAIN_NUMBER.fullmatch(cell):
        return float(cell)
    return _text_value(cell, decimal)


def is_good(quality: object, good: Collection[str] = (), *, name: str = "") -> bool:
    """Whether a flag, found under the key ``name``, means good. No flag is good, and one of unknown meaning is bad.

    0 is good as an OPC UA status: in an object such as {"value": 0}, or under a name with 'status' in it.
    """
    if isinstance(quality, dict):
        quality, name = next((quality[key] for key in _CODE_KEYS if key in quality), 0), "StatusCode"
    if quality is None:
        return True
    if not isinstance(quality, str | int | float) or (isinstance(quality, int) and quality.bit_length() > 64):
        return False
    return _flag_is_good(str(quality)[:_LONGEST], name, tuple(good))


def read_time(text: str, timezone: str | None = None, date_order: str | None = None) -> Moment | None:
    """A calendar date and time; None if it is none, or may have the day or the month first and ``date_order`` is open.

    A time without an offset is in ``timezone``, or in UTC. One that the clocks skip is None.
    """
    found = _iso(text) or _any_form(text, date_order)
    if found is None:
        return None
    seconds, local = found
    if not (local and timezone):
        return Moment(seconds, seconds, local)
    clock, zone = _EPOCH + timedelta(seconds=seconds), ZoneInfo(timezone)
    first, second = (clock.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1))
    return Moment(first, second, True) if first <= second else None


@lru_cache(4096)
def _text_value(text: str, decimal: str | None) -> float | None:
    found = meaning(text)
    if found.number is None:
        return found.value if found.known else None
    cell = Cells.listing([found.number])
    kind = cell.numbers(0, POINT)[1][0]
    if kind & DEPENDS and decimal is None and "," in found.number:
        return None
    mark = COMMA if not kind & POINT or (kind & DEPENDS and decimal == "comma") else POINT
    return float(cell.numbers(0, mark)[0][0]) if kind & mark else None


@lru_cache(1024)
def _flag_is_good(flag: str, name: str, good: tuple[str, ...]) -> bool:
    found = verdict(flag, name, good)
    return "status" in folded(name) and code_of(folded(flag)) is not None if found is None else found


def _iso(text: str) -> tuple[float, bool] | None:
    """A short cut for the usual form."""
    if not _ISO.fullmatch(text):
        return None
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        return None
    return (moment.timestamp(), False) if moment.tzinfo else ((moment - _EPOCH).total_seconds(), True)


def _any_form(text: str, date_order: str | None) -> tuple[float, bool] | None:
    found = read_moment(text, date_order)
    return found and (found[0] / MICRO, found[1])
