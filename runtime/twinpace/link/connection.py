"""A connection to an MQTT broker that keeps itself up.

Every attempt uses a new paho client, so nothing queues while the link is down and a packet that the broker hangs up
on is not sent again for ever. Whoever needs delivery keeps an outbox. The publishing thread writes to the socket
itself, so a reply does not wait for the network thread to be given the interpreter.
"""

import logging
import math
import random
import selectors
import socket
import ssl
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from paho.mqtt import client as mqtt

from twinpace.link import dialing
from twinpace.link.broker_settings import BrokerSettings
from twinpace.link.window import MAX_PENDING, Packet, Window

log = logging.getLogger(__name__)

_FIRST_RETRY, _LAST_RETRY = 0.25, 30.0
_STABLE = 5.0  # seconds that a connection has to last for the retries to begin anew
_USUAL_MAX_PACKET = 2_000_000  # Mosquitto's, for a broker that states none
_Selector = getattr(selectors, "PollSelector", selectors.SelectSelector)


@dataclass(frozen=True)
class Message:
    """``retained`` marks a stored message that the broker replays on subscription, ``repeated`` one it has sent before.

    Call ``ack`` once the message is stored or rejected, in the order of arrival. It does nothing without manual_ack.
    """

    topic: str
    payload: bytes
    retained: bool = False
    qos: int = 0
    ack: Callable[[], None] = field(default=lambda: None, repr=False, compare=False)
    repeated: bool = False


class Connection:
    """Connects in the background, retries for ever, and subscribes after every connect: at QoS 1, or as mapped.

    The callbacks run on the network thread: they should only enqueue. ``prepare`` runs there before the first attempt,
    and again for as long as it raises. ``will`` is a topic and a payload, retained. With ``persistent`` the broker
    keeps the session, and queues for it, while we are away.
    """

    def __init__(
        self,
        settings: BrokerSettings,
        client_id: str,
        *,
        subscriptions: Sequence[str] | Mapping[str, int] = (),
        on_message: Callable[[Message], object] = lambda message: None,
        on_connect: Callable[[], object] = lambda: None,
        on_disconnect: Callable[[], object] = lambda: None,
        prepare: Callable[[], None] | None = None,
        will: tuple[str, bytes] | None = None,
        persistent: bool = False,
        manual_ack: bool = False,
    ) -> None:
        settings.read_password(), settings.tls_context()  # bad credentials are an error now, not a retry for ever
        self.settings = settings
        self.error: str | None = None  # why the link is down, or what the broker last refused
        self.subscriptions = dict(
            subscriptions if isinstance(subscriptions, Mapping) else dict.fromkeys(subscriptions, 1)
        )
        self.refused: dict[str, str] = {}  # the filters that the broker has refused, each with the complaint
        self.resumed = False  # whether the broker had kept our session when we last connected
        self.client_id = settings.client_id or client_id
        self._will, self._prepare = will and dialing.Will(*will), prepare
        self._on_message, self._on_connect, self._on_disconnect = on_message, on_connect, on_disconnect
        self.persistent, self._manual_ack = persistent, manual_ack
        self._lock = threading.RLock()
        self._changed = threading.Condition(self._lock)
        self._client: mqtt.Client | None = None  # set while connected and subscribed
        self._window = Window(settings.max_packet_size or _USUAL_MAX_PACKET)
        self._since = math.inf  # when the connection was made, on the monotonic clock
        self._callbacks: list[Callable[[], object]] = []
        self._stopping = threading.Event()
        self._wake_reader, self._wake_writer = socket.socketpair()
        self._wake_writer.setblocking(False)
        self._thread = threading.Thread(target=self._keep_up, name=f"mqtt {settings.address}", daemon=True)

    @property
    def connected(self) -> bool:
        return self._client is not None

    @property
    def pending(self) -> int:
        """QoS 1 messages that the broker has not yet acknowledged."""
        return len(self._window)

    def room(self, topic: str) -> int:
        """The bytes of the largest payload that the broker takes on ``topic``."""
        return self._window.max_packet - Packet(topic, b"").size

    def start(self) -> "Connection":
        self._thread.start()
        return self

    __enter__ = start

    def __exit__(self, *exception: object) -> None:
        self.stop()

    def stop(self, timeout: float = 2.0) -> None:
        """Send what is pending and leave politely, so that the broker does not publish the will."""
        self.flush(timeout)
        self._stopping.set()
        self._wake()
        if self._thread.is_alive():
            self._thread.join(timeout)
        self._wake_reader.close()
        self._wake_writer.close()

    def wait_connected(self, timeout: float) -> bool:
        with self._changed:
            return self._changed.wait_for(lambda: self.connected, timeout)

    def flush(self, timeout: float) -> bool:
        """Wait until the broker has acknowledged all that was published, or the link is down."""
        with self._changed:
            return self._changed.wait_for(lambda: not self._window, timeout) and self.connected

    def publish(self, topic: str, payload: bytes, *, retain: bool = False, qos: int = 1) -> bool:
        """False if nothing was sent: the link is down or jammed. True does not mean that anybody received it."""
        return self.send(topic, payload, retain=retain, qos=qos).fate in ("pending", "confirmed")

    def send(self, topic: str, payload: bytes, *, retain: bool = False, qos: int = 1) -> Packet:
        """As ``publish``. At QoS 1 the packet's ``fate`` tells later whether the broker has taken it."""
        packet = Packet(topic, payload, retain)
        with self._lock:
            client, limit = self._client, self._window.max_packet
            if client is None or self.pending >= MAX_PENDING:
                packet.fate = "lost"
                return packet
            if packet.size > limit:
                packet.fate = "refused"
                self._complain(f"takes packets of {limit:,} bytes at most, too few for {topic}. Raise its limit.")
            elif qos:
                self._window.add(packet)
                self._write_due(client)
            elif client.publish(topic, payload, retain=retain).rc != mqtt.MQTT_ERR_SUCCESS:
                packet.fate = "lost"
            self._hand_over(client)
        return packet

    def _write_due(self, client: mqtt.Client) -> None:
        for packet in self._window.due():
            self._window.in_flight[client.publish(packet.topic, packet.payload, 1, packet.retain).mid] = packet

    def _ack(self, client: mqtt.Client, number: int, qos: int) -> None:
        with self._lock:
            if client is self._client and client.socket() is not None:  # otherwise the broker delivers it again
                client.ack(number, qos)
                self._hand_over(client)

    def _hand_over(self, client: mqtt.Client) -> None:
        if client.want_write() or client.socket() is None:
            self._wake()

    def _wake(self) -> None:
        with suppress(OSError):
            self._wake_writer.send(b".")

    def _keep_up(self) -> None:
        delay = _FIRST_RETRY
        while not self._stopping.is_set():
            self._since = math.inf
            try:
                if self._prepare is not None:
                    self._prepare()
                    self._prepare = None
                self._serve(dialing.dial(self.settings, self.client_id, persistent=self.persistent, will=self._will))
            except dialing.RefusedError as error:
                need = self._will and dialing.unmet_need(
                    self.settings, self.client_id, persistent=self.persistent, will=self._will
                )
                self._complain(need or str(error))
            except Exception as error:
                self._complain(dialing.explain(error))
            delay = _FIRST_RETRY if time.monotonic() > self._since + _STABLE else min(1.5 * delay, _LAST_RETRY)
            # The jitter keeps a fleet from returning all at once.
            self._stopping.wait(delay * random.uniform(0.5, 1.0))

    def _serve(self, client: mqtt.Client) -> None:
        client.on_connect, client.on_subscribe = self._accepted, self._subscribed
        client.on_message, client.on_publish = self._received, self._published
        stream: Any = client.socket()
        deadline = time.monotonic() + dialing.HANDSHAKE_TIMEOUT
        try:
            with _Selector() as selector:
                selector.register(self._wake_reader, selectors.EVENT_READ)
                descriptor = selector.register(stream.fileno(), selectors.EVENT_READ).fd
                while not self._stopping.is_set():
                    selector.modify(descriptor, selectors.EVENT_READ | selectors.EVENT_WRITE * client.want_write())
                    decrypted = isinstance(stream, ssl.SSLSocket) and stream.pending()
                    if any(key.fd != descriptor for key, _ in selector.select(0 if decrypted else 1.0)):
                        self._wake_reader.recv(4096)
                    self._exchange(client)
                    if not self.connected and time.monotonic() > deadline:
                        raise TimeoutError
            with self._lock:
                client.disconnect()
        finally:
            with self._lock:
                was_connected, self._client = self.connected, None
                self._callbacks.clear()
                self._window.close()
                self._changed.notify_all()
                if stream is not None:
                    stream.close()
            if was_connected:
                self._on_disconnect()

    def _exchange(self, client: mqtt.Client) -> None:
        with self._lock:
            failed = client.loop_read() or (client.want_write() and client.loop_write()) or client.loop_misc()
            if not self.connected:
                if failed:
                    raise dialing.RefusedError(dialing.HUNG_UP)
                return  # what the broker kept for us waits until we can answer it
            if not failed:
                self._write_due(client)
            callbacks, self._callbacks = self._callbacks, []
        for callback in callbacks:
            try:
                callback()
            except Exception:
                log.exception("broker %s: a message handler failed", self.settings.address)
        if failed:
            raise ConnectionError("the connection was lost. If this repeats, is the client id in use twice?")

    def _accepted(self, client: mqtt.Client, userdata: Any, flags: Any, reason: Any, properties: Any) -> None:
        dialing.raise_if_refused(reason)
        limits = [self.settings.max_packet_size, getattr(properties, "MaximumPacketSize", None)]
        self._window.open(
            min(filter(None, limits), default=_USUAL_MAX_PACKET), getattr(properties, "ReceiveMaximum", MAX_PENDING)
        )
        self.error, self.refused, self.resumed = None, {}, bool(flags.session_present)
        # Hosted brokers take at most eight filters in one request.
        filters = list(self.subscriptions.items())
        requests = [filters[start : start + 8] for start in range(0, len(filters), 8)]
        client.user_data_set({client.subscribe(request)[1]: request for request in requests})
        if not requests:
            self._ready(client)

    def _subscribed(self, client: mqtt.Client, awaited: Any, number: int, reasons: Any, properties: Any) -> None:
        for (topic, _), reason in zip(awaited.pop(number), reasons, strict=True):
            if reason.is_failure:
                self.refused[topic] = f"refused the subscription to {topic} ({reason}). Check its access list."
                self._complain(self.refused[topic])
        if not awaited:
            self._ready(client)

    def _ready(self, client: mqtt.Client) -> None:
        log.info("broker %s: connected", self.settings.address)
        self._client, self._since = client, time.monotonic()
        self._callbacks.insert(0, self._on_connect)
        self._changed.notify_all()

    def _received(self, client: mqtt.Client, userdata: Any, packet: mqtt.MQTTMessage) -> None:
        ack = partial(self._ack, client, packet.mid, packet.qos)
        try:
            topic = packet.topic
        except UnicodeDecodeError:
            topic = ""
        message = Message(topic, bytes(packet.payload), bool(packet.retain), packet.qos, repeated=bool(packet.dup))
        if self._manual_ack:
            self._callbacks.append(partial(self._on_message, replace(message, ack=ack)))
        else:
            self._callbacks += [partial(self._on_message, message), ack]

    def _published(self, client: mqtt.Client, userdata: Any, number: int, reason: Any, properties: Any) -> None:
        packet = self._window.settle(number, refused=reason.is_failure)
        if packet and reason.is_failure:
            self._complain(f"refused a message on {packet.topic} ({reason}). Check its access list.")
        self._changed.notify_all()

    def _complain(self, cause: str) -> None:
        if cause != self.error and not self._stopping.is_set():
            log.warning("broker %s: %s", self.settings.address, cause)
        self.error = cause
