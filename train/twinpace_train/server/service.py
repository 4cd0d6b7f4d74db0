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
    AlarmChange,
    Alert,
    ChunkRequest,
    Finding,
    Message,
    NewerProtocolError,
    Record,
    Report,
    Samples,
    Status,
    decode,
)
from twinpace.link.topics import Address, Topics
from twinpace.link.transfer import chunks
from twinpace.system.daemon import tell_systemd
from twinpace_train.server.database import StoreError
from twinpace_train.server.scheduler import Scheduler
from twinpace_train.server.settings import ServerSettings
from twinpace_train.server.situation import NO_BROKER
from twinpace_train.server.store import FleetStore, Key
from twinpace_train.server.vitals import Vitals

log = logging.getLogger(__name__)

_QUEUE, _BATCH, _TICK = 20_000, 500, 0.25
_TO_CONNECT = 30.0  # seconds without the broker that are never worth a notification
_RECORD_ID = re.compile(rb'"id"\s*:\s*"([0-9a-f]{32})"')

Receipts = defaultdict[Key, tuple[list[str], list[str]]]


class Server:
    """Whatever it drops or fails to store it does not acknowledge, so the gateway sends it again."""

    def __init__(self, settings: ServerSettings, vitals: Vitals) -> None:
        self._settings, self._vitals = settings, vitals
        self._topics, self._store = Topics(settings.prefix), FleetStore(settings.store)
        self._queue: Queue[connection.Message] = Queue(_QUEUE)
        self._scheduler = Scheduler(settings, self._store, self._send)
        self._watch = self._scheduler.watch
        self._cut_off: float | None = time.time()  # since when there has been no broker
        self._cut_off_told = self._store.notices.cut_off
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
            self._store.review_soon()
        self._link.start()
        tell_systemd("READY=1")
        try:
            busy = False
            while not stop.is_set():
                try:
                    messages = self._next_messages(0.0 if busy else _TICK)
                    self._note_link(time.time())
                    self._take(messages)
                    busy = self._scheduler.attend(time.time()) | self._watch.attend(time.time())
                    if messages:
                        self._vitals.store_failing = False
                except StoreError as error:
                    self._vitals.store_failing = True
                    self._complain("store", str(error))
                    stop.wait(1.0)
                self._vitals.alive, self._vitals.connected = time.monotonic(), self._link.connected
                self._vitals.queued, self._vitals.training = self._queue.qsize(), self._scheduler.training
                tell_systemd("WATCHDOG=1")
        finally:
            self._scheduler.close()
            self._link.stop()
            self._store.close()

    def _note_link(self, now: float) -> None:
        """Without the broker no alarm arrives, so that is itself worth a notification."""
        up, wishes = self._link.connected, self._settings.notifications
        self._watch.listening_since = (self._watch.listening_since or now) if up else None
        self._cut_off = None if up else self._cut_off or now
        waited = now - (self._cut_off or now)
        lasting = not up and (self._cut_off_told or waited > max(wishes.patience, _TO_CONNECT))
        if lasting != self._cut_off_told and wishes.wants("offline"):
            heading, text = NO_BROKER.over, "Gateways are sending what they have kept."
            if lasting:
                heading = NO_BROKER.label
                text = f"It hears no gateway and no alarm. Broker {self._link.settings.address}: {self._link.error}"
            with self._store.transaction():
                self._store.notices.post_about_broker(heading, text, over=up)
            self._cut_off_told = lasting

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
                    self._handle(address, message, receipts)
        for key, (stored, rejected) in receipts.items():
            self._send(key, Ack(ids=tuple(stored), rejected=tuple(rejected)))
            self._vitals.acknowledged += len(stored)

    def _handle(self, address: Address, packet: connection.Message, receipts: Receipts) -> None:
        store, payload = self._store, packet.payload
        try:
            message = decode(UP, address.kind, payload)
        except TwinpaceError as error:
            self._complain(address.gateway, str(error))
            self._vitals.malformed += 1
            # A record that can never be read must not block those behind it. One from a later release can wait.
            hopeless = address.kind in UP and not isinstance(error, NewerProtocolError)
            if hopeless and address.plant and (identity := _RECORD_ID.search(payload)):
                receipts[Key(0, address.gateway, address.plant)][1].append(identity[1].decode())
            return
        if isinstance(message, Status):
            self._note_status(address.gateway, message, retained=packet.retained)
        elif address.plant and (own := store.key(address.gateway, address.plant)):
            if not isinstance(message, Record) or store.is_new(own, message.id):
                self._apply(own, message)
            if isinstance(message, Record):
                receipts[own][0].append(message.id)

    def _note_status(self, gateway: str, message: Status, *, retained: bool) -> None:
        store, told = self._store, {status.plant: status for status in message.plants}
        earlier = next(iter(store.gateways(gateway)), None)
        if retained and earlier and earlier.online and earlier.status == message:
            return  # the broker repeats it at each connection, however long the gateway has been dead
        store.note_status(gateway, message)
        for plant in told or ([] if store.keys(gateway) else [""]):
            store.key(gateway, plant)
        for key in store.keys(gateway):
            with self._watch.changing(key) as situation:
                if status := told.get(key.plant):
                    self._scheduler.hear_status(key, status, earlier.of(key.plant) if earlier else None, situation)
                    self._watch.note_origin(key, situation, status)
                    situation.hear_status(status)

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
        if isinstance(message, Record):
            store.log(key, message.kind, message.model_dump_json())
        with self._watch.changing(key) as situation:
            match message:
                case Finding():
                    store.add_verdict(key, message)
                    policy.hear_finding(message)
                    situation.hear_verdict(message)
                    situation.count_unjudged(message, time.time())
                case Alert(finding=finding, recovered=recovered):
                    policy.hear_alert(message)
                    situation.hear_verdict(finding, recovered=recovered)
                    log.info("%s/%s: %s", key.gateway, key.plant, "recovered" if recovered else finding.verdict)
                case Report():
                    policy.hear_report(message)
                    situation.hear_report(message)
                    log.info("%s/%s: version %d %s", key.gateway, key.plant, message.version, message.outcome)
                case AlarmChange():
                    on_errors = any(signal.chart == "error" for signal in message.signals)
                    policy.hear_alarm(on_errors=message.state == "raised" and on_errors)
                    situation.hear_alarm(message)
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
