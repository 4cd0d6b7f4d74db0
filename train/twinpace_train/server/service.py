"""The server's loop: store what gateways send, acknowledge it once it is on the disk, and let the scheduler work."""

import logging
import re
import threading
import time
from collections import defaultdict
from contextlib import suppress
from queue import Empty, Full, Queue

from twinpace.errors import TwinpaceError
from twinpace.link import connection
from twinpace.link.messages import (
    MAX_MESSAGE_BYTES,
    UP,
    Ack,
    Alert,
    ChunkRequest,
    Finding,
    Message,
    NewerProtocolError,
    PlantStatus,
    Record,
    Report,
    Samples,
    Status,
    decode,
)
from twinpace.link.topics import Address, Topics
from twinpace.link.transfer import chunks
from twinpace.system.daemon import tell_systemd
from twinpace_train.server.scheduler import Scheduler
from twinpace_train.server.settings import ServerSettings
from twinpace_train.server.store import FleetStore, Key, StoreError

log = logging.getLogger(__name__)

_QUEUE, _BATCH, _TICK = 20_000, 500, 0.25
_RECORD_ID = re.compile(rb'"id"\s*:\s*"([0-9a-f]{32})"')

Receipts = defaultdict[Key, tuple[list[str], list[str]]]


class Server:
    """Whatever it drops or fails to store it does not acknowledge, so the gateway sends it again."""

    def __init__(self, settings: ServerSettings) -> None:
        self._topics, self._store = Topics(settings.prefix), FleetStore(settings.store)
        self._queue: Queue[connection.Message] = Queue(_QUEUE)
        self._scheduler = Scheduler(settings, self._store, self._send)
        self._link = connection.Connection(
            settings.broker,
            "twinpace-server",
            subscriptions=[self._topics.server_filter()],
            on_message=self._enqueue,
            persistent=True,
        )
        self._complaints: dict[str, str] = {}

    def run(self, stop: threading.Event) -> None:
        with self._store.transaction():
            self._store.wake()
        self._link.start()
        tell_systemd("READY=1")
        try:
            busy = False
            while not stop.is_set():
                try:
                    self._take(self._next_messages(0.0 if busy else _TICK))
                    busy = self._scheduler.attend(time.time())
                except StoreError as error:
                    self._complain("store", str(error))
                    stop.wait(1.0)
                tell_systemd("WATCHDOG=1")
        finally:
            self._scheduler.close()
            self._link.stop()
            self._store.close()

    def _enqueue(self, message: connection.Message) -> None:
        if len(message.payload) <= MAX_MESSAGE_BYTES:
            with suppress(Full):
                self._queue.put(message, timeout=5.0)

    def _next_messages(self, wait: float) -> list[connection.Message]:
        messages = []
        with suppress(Empty):
            messages.append(self._queue.get(timeout=wait))
            while len(messages) < _BATCH:
                messages.append(self._queue.get_nowait())
        return messages

    def _take(self, messages: list[connection.Message]) -> None:
        if not messages:
            return
        receipts: Receipts = defaultdict(lambda: ([], []))
        with self._store.transaction():
            for message in messages:
                if (address := self._topics.parse(message.topic)) and message.payload:
                    self._handle(address, message.payload, receipts)
        for key, (stored, rejected) in receipts.items():
            self._send(key, Ack(ids=tuple(stored), rejected=tuple(rejected)))

    def _handle(self, address: Address, payload: bytes, receipts: Receipts) -> None:
        store = self._store
        try:
            message = decode(UP, address.kind, payload)
        except TwinpaceError as error:
            self._complain(address.gateway, str(error))
            # A record that can never be read must not block those behind it. One from a later release can wait.
            hopeless = address.kind in UP and not isinstance(error, NewerProtocolError)
            if hopeless and address.plant and (identity := _RECORD_ID.search(payload)):
                receipts[Key(0, address.gateway, address.plant)][1].append(identity[1].decode())
            return
        if isinstance(message, Status):
            store.note_status(address.gateway, message)
            for status in message.plants:
                if key := store.key(address.gateway, status.plant):
                    self._note_running(key, status)
        elif address.plant and (own := store.key(address.gateway, address.plant)):
            if not isinstance(message, Record) or store.is_new(own, message.id):
                self._apply(own, message)
            if isinstance(message, Record):
                receipts[own][0].append(message.id)

    def _note_running(self, key: Key, status: PlantStatus) -> None:
        policy = self._store.policy(key)
        before = policy.model_copy(deep=True)
        policy.hear_status(status)
        if policy != before or policy.offer:
            self._store.save(key, policy)

    def _apply(self, key: Key, message: Message) -> None:
        store = self._store
        if isinstance(message, Samples):
            store.add_samples(key, message)
            store.wake(key)
            return
        policy = store.policy(key)
        if isinstance(message, ChunkRequest):
            if policy.offer and policy.offer.sha256 == message.sha256:
                self._send_chunks(key, message)
            return
        if isinstance(message, Finding):
            policy.hear_finding(message)
        else:
            store.log(key, message.kind, message.model_dump_json())
        if isinstance(message, Alert):
            policy.hear_alert(message)
            log.info("%s/%s: %s", key.gateway, key.plant, "recovered" if message.recovered else message.finding.verdict)
        elif isinstance(message, Report):
            policy.hear_report(message)
            log.info("%s/%s: version %d %s", key.gateway, key.plant, message.version, message.outcome)
        store.save(key, policy)

    def _send_chunks(self, key: Key, request: ChunkRequest) -> None:
        try:
            with self._scheduler.registry.package(key).open("rb") as content:
                for chunk in chunks(content, request):
                    self._send(key, chunk)
        except OSError as error:
            self._complain(key.gateway, f"its model cannot be sent ({error}). Publish it again.")

    def _send(self, key: Key, message: Message) -> bool:
        return self._link.publish(self._topics.down(key.gateway, key.plant, message.kind), message.encode())

    def _complain(self, about: str, text: str) -> None:
        if self._complaints.get(about) != text and len(self._complaints) < _QUEUE:
            self._complaints[about] = text
            log.warning("%s: %r", about, text)
