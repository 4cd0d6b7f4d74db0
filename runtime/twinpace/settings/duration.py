"""Durations such as ``15min``, held as seconds."""

import re
from typing import Annotated

from pydantic import BeforeValidator, Field, PlainSerializer

_UNITS = {
    "d": (86400.0, "day", "days"),
    "h": (3600.0, "hr", "hour", "hours"),
    "min": (60.0, "m", "mins", "minute", "minutes"),
    "s": (1.0, "sec", "second", "seconds"),
    "ms": (0.001,),
}
_SECONDS = {str(name): float(size) for unit, (size, *names) in _UNITS.items() for name in (unit, *names)}
_SECONDS |= dict.fromkeys(("w", "week", "weeks"), 7 * 86400.0) | dict.fromkeys(("y", "year", "years"), 365 * 86400.0)
_CENTURY = 100 * _SECONDS["y"]


def parse_duration(text: object) -> float:
    """Seconds from text with a unit. A Python number is taken as seconds."""
    if isinstance(text, int | float) and not isinstance(text, bool):
        return float(text)
    match = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*([a-z]+)\s*", str(text).lower())
    if match is None or match[2] not in _SECONDS:
        raise ValueError(f"'{text}' is not a duration; write a number and a unit, such as 30s, 5min, 1h or 7d")
    return round(float(match[1]) * _SECONDS[match[2]], 6)


def format_duration(seconds: float) -> str:
    """The shortest exact spelling, such as ``15min``."""
    for unit in _UNITS:
        count = round(seconds / _SECONDS[unit], 9)
        if count >= 1 and count.is_integer():
            return f"{count:.0f}{unit}"
    return f"{seconds:.6f}".rstrip("0").rstrip(".") + "s"


Duration = Annotated[
    float, Field(ge=0, le=_CENTURY), BeforeValidator(parse_duration), PlainSerializer(format_duration, when_used="json")
]
