"""Records wait here until the server itself acknowledges them. A broker's acknowledgement proves nothing."""

import logging
from collections import Counter
from collections.abc import Callable, Iterable
from itertools import islice

from twinpace.gateway.storage.store import Changes, Letter
from twinpace.link.messages import AlarmChange, Alert, Record, Report, Samples

log = logging.getLogger(__name__)

MAX_RECORDS = 2000
MAX_ALARMS = 200  # among them: a hundred alarms, raised and cleared
DATA_WINDOW = 8  # records of samples in the outbox; the rest waits in the ring
_LONGEST_WAIT = 16  # times ``resend``
_WORTH = {AlarmChange.kind: 1, Report.kind: 2, Alert.kind: 3}  # a full outbox gives up the oldest of the least worth


class Outbox:
    """Alerts and reports go one at a time, so they arrive in order. Samples go when none of those is waiting.

    Alarms go one at a time too, in a line of their own, because a server of 0.1 never answers them.
    """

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
        alarms = self._alarms() if letter.kind == AlarmChange.kind else []
        if len(alarms) > MAX_ALARMS:
            self.remove([alarms[0].id], changes, "dropped")
        if len(self._letters) > MAX_RECORDS:
            victim = min(self._letters.values(), key=lambda one: _WORTH.get(one.kind, 0))
            self.remove([victim.id], changes, "dropped")
            log.warning("the outbox is full, so a record of the kind '%s' is dropped. Check the server.", victim.kind)

    def remove(self, ids: Iterable[str], changes: Changes, outcome: str) -> None:
        for identity in ids:
            if (letter := self._letters.pop(identity, None)) is not None:
                self._sent.pop(identity, None)
                changes.letters[:] = [one for one in changes.letters if one.id != identity]
                changes.delivered.append(identity)
                self._counts[f"records.{outcome}"] += 1
                if letter.kind in (Alert.kind, AlarmChange.kind):
                    self._counts[f"{letter.kind}s.{outcome}"] += 1

    def reconnected(self) -> None:
        self._sent.clear()

    def send(self, publish: Callable[[str, bytes], bool], now: float) -> None:
        others = [letter for letter in self._letters.values() if letter.kind != AlarmChange.kind]
        urgent = (letter for letter in others if letter.kind != Samples.kind)
        for letter in (list(islice(urgent, 1)) or others) + self._alarms()[:1]:
            when, patience = self._sent.get(letter.id, (now, 0))
            if now >= when + patience * self._resend and publish(letter.kind, letter.payload):
                self._sent[letter.id] = now, min(max(2 * patience, 1), _LONGEST_WAIT)

    def _alarms(self) -> list[Letter]:
        return [letter for letter in self._letters.values() if letter.kind == AlarmChange.kind]
