"""The one exception that bad input raises."""

from collections.abc import Iterable
from difflib import get_close_matches


class TwinpaceError(ValueError):
    """A fault in the user's files, settings or arguments. The message names the place, the cause and the remedy."""


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, with a leading space; empty when none is near."""
    folded = {candidate.casefold(): candidate for candidate in known}
    nearest = get_close_matches(name.casefold(), folded, n=1)
    return f" Did you mean '{folded[nearest[0]]}'?" if nearest else ""
