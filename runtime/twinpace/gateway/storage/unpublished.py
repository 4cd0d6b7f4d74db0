"""Predictions and verdicts wait here until the plant's broker has taken them, across reconnections and restarts."""

import logging
from collections import Counter, deque
from collections.abc import Callable, Iterable

from twinpace.gateway.storage.store import Changes, Publication
from twinpace.link.window import Packet

log = logging.getLogger(__name__)

MAX_MESSAGES, MAX_BYTES = 10_000, 16 << 20
_WINDOW = 40  # messages that are handed to the connection at a time


class Unpublished:
    """They go out in order. One that the broker takes before the next commit is never written to the disk."""

    def __init__(self, stored: Iterable[Publication], room: int, counts: Counter[str]) -> None:
        self._waiting, self._room, self._counts = deque(stored), min(room, MAX_BYTES), counts
        self._sent: deque[tuple[Publication, Packet]] = deque()
        self._bytes = sum(len(one.payload) for one in self._waiting)
        self._number = self._waiting[-1].number if self._waiting else 0
        self.refused = False  # whether the broker has turned the last prediction down

    def __len__(self) -> int:
        return len(self._waiting) + len(self._sent)

    def holds(self, kind: str) -> bool:
        return any(one.kind == kind for one in (*self._waiting, *(one for one, _ in self._sent)))

    def post(self, kind: str, payload: bytes, changes: Changes) -> None:
        """Call ``send`` next, which also keeps the bounds."""
        self._number += 1
        self._bytes += len(payload)
        self._waiting.append(changes.unpublished.setdefault(self._number, Publication(self._number, kind, payload)))

    def send(self, publish: Callable[[str, bytes], Packet], changes: Changes) -> None:
        sent, waiting = self._sent, self._waiting
        while sent and sent[0][1].fate != "pending":
            if sent[0][1].fate == "lost":
                waiting.extendleft(one for one, _ in reversed(sent))
                sent.clear()
                break
            one, packet = sent.popleft()
            if one.kind == "prediction":
                self.refused = packet.fate == "refused"
            if packet.fate == "refused":
                self._drop(one, changes, "the plant's broker refuses them")
            else:
                self._remove(one, changes)
        while len(waiting) > 1 and (len(self) > MAX_MESSAGES or self._bytes > self._room):
            oldest = waiting.popleft()
            if oldest.kind == "alarm" and not any(one.kind == "alarm" for one in waiting):
                waiting.insert(1, oldest)  # or the broker would retain a state that is past
                oldest = waiting.popleft()
            self._drop(oldest, changes, "too many are waiting for the plant's broker")
        while waiting and len(sent) < _WINDOW:
            if (packet := publish(waiting[0].kind, waiting[0].payload)).fate == "lost":
                return
            sent.append((waiting.popleft(), packet))

    def _remove(self, one: Publication, changes: Changes) -> None:
        self._bytes -= len(one.payload)
        if changes.unpublished.pop(one.number, None) is None:
            changes.published.append(one.number)

    def _drop(self, one: Publication, changes: Changes, why: str) -> None:
        self._remove(one, changes)
        key = "samples.unpublished" if one.kind == "prediction" else f"{one.kind}s.unpublished"
        self._counts[key] += 1
        if (count := self._counts[key]) & (count - 1) == 0:
            log.warning("%ss are dropped, %d so far: %s", one.kind, count, why)
