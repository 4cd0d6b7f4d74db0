"""Records wait here until the server itself acknowledges them. A broker's acknowledgement proves nothing."""

import logging
from collections import Counter
from collections.abc import Callable, Iterable
from itertools import islice

from twinpace.gateway.storage.store import Changes, Letter
from twinpace.link.messages import Record, Samples

log = logging.getLogger(__name__)

MAX_RECORDS = 2000
DATA_WINDOW = 8  # records of samples in the outbox; the rest waits in the ring
_LONGEST_WAIT = 16  # times ``resend``


class Outbox:
    """Alerts and reports go one at a time, so they arrive in order. Samples go when none of those is waiting."""

    def __init__(self, stored: Iterable[Letter], resend: float, counts: Counter[str]) -> None:
        self._letters = {letter.id: letter for letter in stored}
        self._resend, self._counts = resend, counts
        self._sent: dict[str, tuple[float, int]] = {}  # when, and how many times ``resend`` to wait

    def __len__(self) -> int:
        return len(self._letters)

    @property
    def data(self) -> int:
        return sum(letter.kind == Samples.kind for letter in self._letters.values())

    def post(self, record: Record, changes: Changes) -> None:
        self.keep(Letter(record.id, record.kind, record.encode()), changes)

    def keep(self, letter: Letter, changes: Changes) -> None:
        self._letters[letter.id] = letter
        changes.letters.append(letter)
        if len(self._letters) > MAX_RECORDS:
            # Data goes first, then reports, and only then the oldest alert.
            victim = min(self._letters.values(), key=lambda one: (one.kind != Samples.kind, one.kind == "alert"))
            self.remove([victim.id], changes, "dropped")
            log.warning("the outbox is full, so a record of the kind '%s' is dropped. Check the server.", victim.kind)

    def remove(self, ids: Iterable[str], changes: Changes, outcome: str) -> None:
        for identity in ids:
            if (letter := self._letters.pop(identity, None)) is not None:
                self._sent.pop(identity, None)
                changes.letters[:] = [one for one in changes.letters if one.id != identity]
                changes.delivered.append(identity)
                self._counts[f"records.{outcome}"] += 1
                if letter.kind == "alert":
                    self._counts[f"alerts.{outcome}"] += 1

    def reconnected(self) -> None:
        self._sent.clear()

    def send(self, publish: Callable[[str, bytes], bool], now: float) -> None:
        urgent = (letter for letter in self._letters.values() if letter.kind != Samples.kind)
        for letter in list(islice(urgent, 1)) or list(self._letters.values()):
            when, patience = self._sent.get(letter.id, (now, 0))
            if now >= when + patience * self._resend and publish(letter.kind, letter.payload):
                self._sent[letter.id] = now, min(max(2 * patience, 1), _LONGEST_WAIT)
