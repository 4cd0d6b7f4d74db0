"""Finding the user's names among a file's, which may differ in case, spacing and an attached unit."""

import re
import unicodedata
from collections.abc import Sequence

_UNIT = re.compile(r"\s*(\[[^][]*]|\([^()]*\))\s*$")


def folded(name: str) -> str:
    # An apostrophe in front is how a spreadsheet, and our own output, keeps a name from being a formula.
    return " ".join(unicodedata.normalize("NFKC", name).casefold().removeprefix("'").split())


def without_unit(name: str) -> str:
    return _UNIT.sub("", name) or name


def matches(name: str, spellings: Sequence[Sequence[str]]) -> list[int]:
    """The places whose ``spellings`` hold ``name``, under the strictest comparison that finds any."""
    wanted = folded(name)
    for same in (
        lambda own: own[0] == name,
        lambda own: folded(own[0]) == wanted,
        lambda own: any(wanted in (folded(one), folded(without_unit(one))) for one in own),
        lambda own: folded(own[0]) == folded(without_unit(name)),
    ):
        if found := [place for place, own in enumerate(spellings) if same(own)]:
            return found
    return []


def first_of(usual: str, names: Sequence[str], among: Sequence[int]) -> int | None:
    """The place of the first of the ``usual`` words, which are separated by spaces, that is one of ``names``."""
    plain = {re.sub(r"[\W_]", "", folded(without_unit(names[place]))): place for place in reversed(among)}
    return next((plain[word] for word in usual.split() if word in plain), None)
