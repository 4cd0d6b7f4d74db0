"""Finding the user's names among a file's, which may differ in case, spacing and an attached unit."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

_UNIT = re.compile(r"(\[[^][]*]|\([^()]*\))$")
_TIME_WORDS = re.compile(
    r"\b((date|unix|local)?time(stamp|string)?|t?stamp|ts|date(num)?|epoch|elapsed|utc|yyyymmdd\w*"
    r"|(uhr)?zeit(stempel|punkt)?|datum|fecha|hora|heure|horodatage|tijd|tid|czas)\b"
)


def folded(name: str) -> str:
    # An apostrophe in front is how a spreadsheet, and our own output, keeps a name from being a formula.
    return " ".join(unicodedata.normalize("NFKC", name).casefold().removeprefix("'").split())


def without_unit(name: str) -> str:
    return _UNIT.sub("", name.rstrip()).rstrip() or name


def squeezed(name: str) -> str:
    """Only its letters and digits, so that 'Tag Name', 'tag_name' and 'TagName [-]' are one word."""
    return re.sub(r"[\W_]", "", folded(without_unit(name)))


def words(name: str) -> str:
    """Its words between single spaces, also where only a capital or an underscore parts them."""
    return " ".join(re.findall(r"[^\W_]+", folded(re.sub(r"(?<=[a-z])(?=[A-Z\d])", " ", name))))


def speaks_of_time(name: str) -> bool:
    return _TIME_WORDS.search(words(name)) is not None


def stem(path: Path) -> str:
    return re.sub(r"(\.(csv|txt|tsv|dat|xlsx|gz|zip))+$", "", path.name, flags=re.IGNORECASE)


def listing(names: Iterable[str], most: int = 12) -> str:
    every = [name[:80] for name in names]
    return ", ".join(every[:most]) + f" and {len(every) - most:,} more" * (len(every) > most)


def first_of(usual: str, names: Sequence[str], among: Sequence[int]) -> int | None:
    """The place of the first of the ``usual`` words, which are separated by spaces, that is one of ``names``."""
    plain = {squeezed(names[place]): place for place in reversed(among)}
    return next((plain[word] for word in usual.split() if word in plain), None)


class NameIndex:
    """``spellings`` has for each place its name, and then other ways to call it."""

    def __init__(self, spellings: Iterable[Sequence[str]]) -> None:
        self._exact, self._folded, self._any = (defaultdict[str, list[int]](list) for _ in range(3))
        for place, own in enumerate(spellings):
            self._exact[own[0]].append(place)
            self._folded[folded(own[0])].append(place)
            for spelling in {folded(form) for one in own for form in (one, without_unit(one))}:
                self._any[spelling].append(place)

    def find(self, name: str) -> list[int]:
        """The places that ``name`` stands for, under the strictest comparison that finds any."""
        wanted = folded(name)
        return (
            self._exact.get(name)
            or self._folded.get(wanted)
            or self._any.get(wanted)
            or self._folded.get(folded(without_unit(name)), [])
        )
