"""Times and a gateway's words, as logs, tables and notifications show them."""

from datetime import UTC, datetime


def utc(moment: float) -> str:
    return f"{datetime.fromtimestamp(moment, UTC):%Y-%m-%d %H:%M} UTC"


def printable(text: str) -> str:
    """A gateway's words reach a terminal from here."""
    return "".join(character if character.isprintable() else " " for character in text)
