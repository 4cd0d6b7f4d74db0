"""Each receiver has a thread of its own, so one that hangs holds up neither the others nor the server's loop."""

import logging
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from twinpace.link.signing import read_private_key
from twinpace_train.notifications.receivers import Receiver
from twinpace_train.notifications.wording import digest, single
from twinpace_train.server.database import StoreError
from twinpace_train.server.notices import Notice
from twinpace_train.server.settings import NotificationSettings, ServerSettings
from twinpace_train.server.store import FleetStore
from twinpace_train.server.vitals import Vitals

log = logging.getLogger(__name__)

STORM_PLANTS, STORM_NOTICES = 5, 15  # more than either make a storm
_POLL, _FIRST_RETRY, _LAST_RETRY = 0.5, 2.0, 300.0
_TO_FINISH = 3.0  # seconds that a stop waits for messages that are on their way


class Pacing:
    """Decides which notices go now, and whether as a digest. Times are those of a monotonic clock."""

    def __init__(self, settings: NotificationSettings) -> None:
        self._settings = settings
        self._told: dict[tuple[str, str], float] = {}  # when each plant was last in a message
        self._waiting_since: float | None = None
        self.not_before = 0.0

    def next(self, owed: Sequence[Notice], now: float) -> Sequence[Notice]:
        """Several are for one digest."""
        self._waiting_since = (now if self._waiting_since is None else self._waiting_since) if owed else None
        if self._waiting_since is None or now < max(self._waiting_since + self._settings.collect, self.not_before):
            return []
        self._told = {plant: then for plant, then in self._told.items() if now - then < self._settings.digest_every}
        plants = self._told.keys() | {(notice.gateway, notice.plant) for notice in owed}
        return owed if len(plants) > STORM_PLANTS or len(owed) > STORM_NOTICES else owed[:1]

    def sent(self, notices: Sequence[Notice], now: float) -> None:
        self._told |= {(notice.gateway, notice.plant): now for notice in notices}
        if len(notices) > 1 or len(self._told) > STORM_PLANTS:
            self.not_before = now + self._settings.digest_every


class Delivery:
    def __init__(
        self, settings: ServerSettings, receivers: Sequence[Receiver], console: str | None, vitals: Vitals
    ) -> None:
        self._settings, self._receivers, self._console, self._vitals = settings, receivers, console, vitals
        self._failing, self._stop = set[int](), threading.Event()

    @contextmanager
    def running(self) -> Iterator[None]:
        secret = read_private_key(self._settings.key).private_bytes_raw()
        with FleetStore(self._settings.store) as store, store.transaction():
            store.notices.seat([receiver.mark(secret) for receiver in self._receivers])
        threads = [threading.Thread(target=self._keep_up, args=[own], daemon=True) for own in self._receivers]
        for thread in threads:
            thread.start()
        try:
            yield
        finally:
            self._stop.set()
            deadline = time.monotonic() + _TO_FINISH
            for thread in threads:
                thread.join(max(deadline - time.monotonic(), 0.0))

    def _keep_up(self, receiver: Receiver) -> None:
        pacing, taken = Pacing(self._settings.notifications), list[Notice]()
        while not self._stop.is_set():
            try:
                with FleetStore(self._settings.store) as store:
                    self._serve(receiver, store, pacing, taken)
            except StoreError as error:
                log.warning("notifications: %s", error)
                self._stop.wait(_LAST_RETRY / 10)

    def _serve(self, receiver: Receiver, store: FleetStore, pacing: Pacing, taken: list[Notice]) -> None:
        """``taken`` is what the receiver has and the store does not know of, so that a full disk repeats nothing."""
        retry = _FIRST_RETRY
        while True:
            if taken:
                with store.transaction():
                    store.notices.delivered(taken, receiver.number, len(self._receivers))
                taken.clear()
            if self._stop.wait(max(_POLL, pacing.not_before - time.monotonic())):
                return
            if not (notices := pacing.next(store.notices.owed(receiver.number), time.monotonic())):
                continue
            message = digest(notices, self._console) if len(notices) > 1 else single(notices[0], self._console)
            if why := receiver.send(message):
                pacing.not_before, retry = time.monotonic() + retry, min(2 * retry, _LAST_RETRY)
            else:
                pacing.sent(notices, time.monotonic())
                taken[:], retry = notices, _FIRST_RETRY
                self._vitals.notified += 1
            self._note(receiver, why)

    def _note(self, receiver: Receiver, why: str | None) -> None:
        if why and receiver.number not in self._failing:
            log.warning("notifications: %s: %s. It will be tried until it works.", receiver.name, why)
            self._failing.add(receiver.number)
        elif not why and receiver.number in self._failing:
            log.info("notifications: %s works again", receiver.name)
            self._failing.remove(receiver.number)
        self._vitals.receivers_failing = len(self._failing)
