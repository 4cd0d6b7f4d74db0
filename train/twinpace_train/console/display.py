"""How the pages write times, numbers and links."""

import time
from datetime import UTC, datetime
from urllib.parse import urlencode
from zoneinfo import ZoneInfo

from twinpace.settings.duration import format_duration
from twinpace_train.report.timeline import HEADINGS
from twinpace_train.server.approval import describe_basis
from twinpace_train.server.situation import REASONS

_SPANS = ((86400, "days"), (3600, "hours"), (60, "min"))


def moment(seconds: float, zone: str = "UTC") -> str:
    return f"{datetime.fromtimestamp(seconds, ZoneInfo(zone)):%Y-%m-%d %H:%M %Z}"


def exact(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat()


def ago(seconds: float) -> str:
    age = time.time() - seconds
    span = next((f"{abs(age) // size:,.0f} {unit}" for size, unit in _SPANS if abs(age) >= 2 * size), None)
    return "just now" if span is None else f"{span} ago" if age > 0 else f"{span} ahead"


def number(value: float | None, form: str = ".3g") -> str:
    """Without an exponent, for the sizes that plants have."""
    if value is None:
        return "–"
    text = format(value, form)
    if "e+" in text and abs(value) < 1e12:
        text = format(float(text), "+,.0f" if "+" in form else ",.0f")
    return text.replace("-", "−", text.startswith("-"))


def link(path: str, **query: object) -> str:
    given = {key: value for key, value in query.items() if value not in (None, "")}
    return f"{path}?{urlencode(given)}" if given else path


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:] + "." * (text[-1:] not in ".!?")


def words(name: str) -> str:
    return name.replace("_", " ").capitalize()


FOR_TEMPLATES = {
    **{own.__name__: own for own in (moment, exact, ago, number, link, sentence, words)},
    "duration": format_duration,
    "describe_basis": describe_basis,
    "REASONS": REASONS,
    "VERDICTS": HEADINGS,
}
