"""Which tag feeds which signal, what a tag's value means, and which other tags are on offer."""

import logging
import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from difflib import SequenceMatcher

from twinpace.gateway.readings import raw_signals
from twinpace.gateway.settings import FeedSettings
from twinpace.history.preparation import Preparation
from twinpace.history.single import is_good
from twinpace.settings.plant import Plant

log = logging.getLogger(__name__)

MAX_NAMES = 4096
_SETTLING = 3  # readings for each signal, by when the tags that are there anyway have come
MAX_PAYLOAD_BYTES = 1_000_000


class Tags:
    """One plant's. Signals are known by their place in ``raw``."""

    def __init__(self, plant: Plant, settings: FeedSettings, counts: Counter[str]) -> None:
        self.follow(plant, counts)
        self.raw, self.names = raw_signals(plant), settings.tags_of(plant)
        self.signals = {tag: signal for signal, tag in enumerate(self.names)}
        self.feeders: dict[int, list[str]] = {}  # by signal, the full names of the tags that have fed it
        self.others: dict[str, int] = {}  # the tags that feed no signal, each with the turn at which it first came
        self.unreadable: dict[int, str] = {}  # by signal, its last value if that could not be read
        self.bad: set[int] = set()  # the signals whose last value was flagged as not good
        self.fault: str | None = None  # of the last message that was skipped
        self._turn, self._newest_offer, self._heard = 0, -1, [-1] * len(self.names)
        self._suggestions: dict[tuple[int, bool], tuple[int, int, str | None]] = {}  # since, tags judged, the best

    def follow(self, plant: Plant, counts: Counter[str]) -> None:
        """``plant`` has the same raw signals, and may read their values in another way."""
        self.plant, self.counts, self._preparation = plant, counts, Preparation(plant)

    def find(self, names: Sequence[str], shown: str) -> int | None:
        """The signal of a tag that goes by ``names``, the fullest first. If there is none, it is noted as ``shown``."""
        signal = next((self.signals[name] for name in names if name in self.signals), None)
        if signal is None:
            self.offer(shown)
            return None
        feeders, full = self.feeders.setdefault(signal, []), names[0][:400]
        if full not in feeders and len(feeders) < 4:
            feeders.append(full)
        return signal

    def offer(self, name: str) -> None:
        if len(self.others) < MAX_NAMES and name[:200] not in self.others:
            self.others[name[:200]] = self._newest_offer = self._turn

    def value(self, signal: int, cell: object, *, good: bool = True) -> float:
        """Every reading of every source becomes a number here, as a file's cell would: NaN if it is of no use."""
        self._turn = self._heard[signal] = self._turn + 1
        number = self._preparation.value(self.raw[signal], cell) if good else math.nan
        if self.bad or not good:
            (self.bad.discard if good else self.bad.add)(signal)
        if number is None:
            self.counts["readings.unreadable"] += 1
            self.unreadable[signal] = ascii(cell[:40] if isinstance(cell, str) else cell)[:60]
            return math.nan
        if self.unreadable:
            self.unreadable.pop(signal, None)
        return number

    def is_good(self, quality: object, name: str) -> bool:
        """A file's own flags for good, from plant.yaml, count besides those that speak for themselves."""
        own = self.plant.history.good_quality
        return is_good(quality, name=name) or bool(own and is_good(quality, own, name=name))

    def skip(self, outcome: str, place: str, cause: str, messages: int = 1) -> None:
        """Count messages that cannot be used. The log hears of them whenever the count has doubled."""
        self.counts[f"messages.{outcome}"] += messages
        self.fault = f"{outcome} message on {place[:200]!r}: {cause}"
        count = self.counts[f"messages.{outcome}"]
        if count.bit_length() > (count - messages).bit_length():
            log.warning("%s: skipped %s (%d so far)", self.plant.name, self.fault, count)

    def ambiguity(self, signal: int) -> str:
        feeders = " and ".join(map(repr, self.feeders[signal]))
        return f"'{self.raw[signal]}' is fed by {feeders}. If they differ, name one in full under 'tags:'."

    def successor(self, signal: int, *, settled: bool = False) -> str | None:
        """The likely new name of a signal's tag, among those that first came about when it last did, or later.

        ``settled`` leaves out the tags that have been there from the start.
        """
        since = max(self._heard[signal], _SETTLING * len(self.names) if settled else 0)
        known, judged, best = self._suggestions.get((signal, settled), (since, 0, None))
        if known != since:
            judged, best = 0, None
        if judged < len(self.others) and self._newest_offer >= since:
            others = list(self.others.items())
            newer = [name for name, turn in others[judged:] if turn >= since]
            wanted = self.names[signal], self.raw[signal]
            judged, best = len(others), likely_tag(wanted, filter(None, [best, *newer]))
            self._suggestions[signal, settled] = since, judged, best
        return best


def likely_tag(wanted: Iterable[str], offered: Iterable[str]) -> str | None:
    """The offered tag that is most like one of the wanted names, if any is alike."""
    spellings = [_words(name) for name in wanted]
    scores = {name: max(_likeness(own, _words(name)) for own in spellings) for name in offered}
    best = max(scores, key=scores.__getitem__, default=None)
    return best if best is not None and scores[best] >= 0.7 else None


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name.casefold())


def _likeness(wanted: list[str], offered: list[str]) -> float:
    """Above 1 if ``offered`` holds the wanted words, as P1_new and Line/P1 do for P1, and P10 does not."""
    own = "".join(wanted)
    runs = ["".join(offered[start : start + n]) for n in range(1, len(wanted) + 2) for start in range(len(offered))]
    if own in runs:
        return 1 + len(own) / max(len("".join(offered)), 1) + any(own == "".join(offered[-n:]) for n in range(1, 9))
    tails = {"".join(offered[-n:]) for n in range(1, len(wanted) + 2)}
    # Tags that differ in a number are different things, however alike they look.
    alike = (tail for tail in tails if re.findall(r"\d+", tail) == re.findall(r"\d+", own))
    return max((SequenceMatcher(None, own, tail).ratio() for tail in alike), default=0.0)
