"""A connection to an MQTT broker that keeps itself up.

Every attempt uses a new paho client, so nothing queues while the link is down and a packet that the broker hangs up
on is not sent again for ever. Whoever needs delivery keeps an outbox. The publishing thread writes to the socket
itself, so a reply does not wait for the network thread to be given the interpreter.
"""

import logging
import random
import selectors
import socket
import ssl
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from paho.mqtt import client as mqtt
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from twinpace.link.broker_settings import BrokerSettings

log = logging.getLogger(__name__)

MAX_PENDING = 10_000
_SESSION_EXPIRY = 7 * 86400
_FIRST_RETRY, _LAST_RETRY = 0.25, 30.0
_HANDSHAKE_TIMEOUT = 20.0
_Selector = getattr(selectors, "PollSelector", selectors.SelectSelector)


@dataclass(frozen=True)
class Message:
    """``retained`` marks a stored message that the broker replays on subscription.

    Call ``ack`` once the message is stored or rejected, in the order of arrival. It does nothing without manual_ack.
    """

    topic: str
    payload: bytes
    retained: bool = False
    qos: int = 0
    ack: Callable[[], None] = field(default=lambda: None, repr=False, compare=False)


class Connection:
    """Connects in the background, retries for ever, and subscribes at QoS 1 after every connect.

    ``on_message`` and ``on_connect`` run on the network thread: they should only enqueue. ``will`` is a topic and a
    payload, retained. With ``persistent`` the broker keeps the session, and queues for it, while we are away.
    """

    def __init__(
        self,
        settings: BrokerSettings,
        client_id: str,
        *,
        subscriptions: Sequence[str] = (),
        on_message: Callable[[Message], None] = lambda message: None,
        on_connect: Callable[[], None] = lambda: None,
        will: tuple[str, bytes] | None = None,
        persistent: bool = False,
        manual_ack: bool = False,
    ) -> None:
        settings.read_password(), settings.tls_context()  # bad credentials are an error now, not a retry for ever
        self.settings = settings
        self.error: str | None = None  # why the link is down, or what the broker last refused
        self._client_id = settings.client_id or client_id
        self._subscriptions, self._will = list(subscriptions), will
        self._on_message, self._on_connect = on_message, on_connect
        self._persistent, self._manual_ack = persistent, manual_ack
        self._lock = threading.RLock()
        self._changed = threading.Condition(self._lock)
        self._client: mqtt.Client | None = None  # set while connected and subscribed
        self._unconfirmed: set[int] = set()
        self._max_packet = 268_435_455
        self._callbacks: list[Callable[[], None]] = []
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
        return len(self._unconfirmed)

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
            return self._changed.wait_for(lambda: not self._unconfirmed, timeout) and self.connected

    def publish(self, topic: str, payload: bytes, *, retain: bool = False, qos: int = 1) -> bool:
        """False if nothing was sent: the link is down or jammed. True does not mean that anybody received it."""
        with self._lock:
            client = self._client
            if client is None or self.pending >= MAX_PENDING:
                return False
            if len(payload) + len(topic.encode()) + 16 > self._max_packet:
                self._complain(f"takes packets of {self._max_packet} bytes at most, too few for {topic}")
                return False
            receipt = client.publish(topic, payload, qos=qos, retain=retain)
            sent = receipt.rc == mqtt.MQTT_ERR_SUCCESS
            if sent and qos:
                self._unconfirmed.add(receipt.mid)
            self._hand_over(client)
            return sent

    def _ack(self, client: mqtt.Client, number: int, qos: int) -> None:
        with self._lock:
            if client.socket() is not None:  # otherwise the broker delivers the message again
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
            began = time.monotonic()
            try:
                self._serve(self._dial())
            except Exception as error:
                self._complain(_explain(error))
            with self._changed:
                self._unconfirmed.clear()
                self._changed.notify_all()
            delay = _FIRST_RETRY if time.monotonic() - began > _LAST_RETRY else min(1.5 * delay, _LAST_RETRY)
            # The jitter keeps a fleet from returning all at once.
            self._stopping.wait(delay * random.uniform(0.5, 1.0))

    def _dial(self) -> mqtt.Client:
        settings, five = self.settings, self.settings.protocol == "5"
        client = mqtt.Client(
            CallbackAPIVersion.VERSION2,
            self._client_id,
            clean_session=None if five else not self._persistent,
            protocol=mqtt.MQTTv5 if five else mqtt.MQTTv311,
            reconnect_on_failure=False,
            manual_ack=self._manual_ack,
        )
        # Read at every attempt, so that a renewed password or certificate needs no restart.
        client.username_pw_set(settings.username, settings.read_password())
        if (context := settings.tls_context()) is not None:
            client.tls_set_context(context)
        if self._will is not None:
            client.will_set(*self._will, qos=1, retain=True)
        client.connect_timeout = _HANDSHAKE_TIMEOUT
        client.on_socket_open = _send_at_once
        client.on_connect, client.on_subscribe = self._accepted, self._subscribed
        client.on_message, client.on_publish = self._received, self._published
        options: dict[str, Any] = {}
        if five:
            options = {"clean_start": not self._persistent, "properties": Properties(PacketTypes.CONNECT)}  # type: ignore[no-untyped-call]
            options["properties"].SessionExpiryInterval = _SESSION_EXPIRY if self._persistent else 0
        client.connect(*settings.endpoint, keepalive=int(settings.keepalive), **options)
        return client

    def _serve(self, client: mqtt.Client) -> None:
        stream: Any = client.socket()
        deadline = time.monotonic() + _HANDSHAKE_TIMEOUT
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
                self._client = None
                if stream is not None:
                    stream.close()

    def _exchange(self, client: mqtt.Client) -> None:
        with self._lock:
            failed = client.loop_read() or (client.want_write() and client.loop_write()) or client.loop_misc()
            if not (failed or self.connected):
                return  # what the broker kept for us waits until we can answer it
            callbacks, self._callbacks = self._callbacks, []
        for callback in callbacks:
            try:
                callback()
            except Exception:
                log.exception("broker %s: a message handler failed", self.settings.address)
        if failed and self.connected:
            raise ConnectionError("the connection was lost. If this repeats, is the client id in use twice?")
        if failed:
            raise ConnectionError("hung up on connecting. Check the port, tls, protocol and the client certificate.")

    def _accepted(self, client: mqtt.Client, userdata: Any, flags: Any, reason: Any, properties: Any) -> None:
        if reason.is_failure:
            raise ConnectionError(f"refused the connection ({reason}). Check the username, password and protocol.")
        self._max_packet = getattr(properties, "MaximumPacketSize", 268_435_455)
        self.error = None
        # Hosted brokers take at most eight filters in one request.
        requests = [self._subscriptions[start : start + 8] for start in range(0, len(self._subscriptions), 8)]
        client.user_data_set({client.subscribe([(topic, 1) for topic in topics])[1]: topics for topics in requests})
        if not requests:
            self._ready(client)

    def _subscribed(self, client: mqtt.Client, awaited: Any, number: int, reasons: Any, properties: Any) -> None:
        for topic, reason in zip(awaited.pop(number), reasons, strict=True):
            if reason.is_failure:
                self._complain(f"refused the subscription to {topic} ({reason}). Check its access list.")
        if not awaited:
            self._ready(client)

    def _ready(self, client: mqtt.Client) -> None:
        log.info("broker %s: connected", self.settings.address)
        self._client = client
        self._callbacks.insert(0, self._on_connect)
        self._changed.notify_all()

    def _received(self, client: mqtt.Client, userdata: Any, packet: mqtt.MQTTMessage) -> None:
        ack = partial(self._ack, client, packet.mid, packet.qos)
        try:
            topic = packet.topic
        except UnicodeDecodeError:
            topic = ""
        message = Message(topic, bytes(packet.payload), bool(packet.retain), packet.qos, ack)
        self._callbacks.append(partial(self._on_message, message))

    def _published(self, client: mqtt.Client, userdata: Any, number: int, reason: Any, properties: Any) -> None:
        if reason.is_failure:
            self._complain(f"refused a message ({reason}). Check its access list.")
        self._unconfirmed.discard(number)
        self._changed.notify_all()

    def _complain(self, cause: str) -> None:
        if cause != self.error and not self._stopping.is_set():
            log.warning("broker %s: %s", self.settings.address, cause)
        self.error = cause


def _send_at_once(client: mqtt.Client, userdata: Any, stream: Any) -> None:
    stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def _explain(error: Exception) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted ({error.verify_message}). Check ca_file, the host name and the clock."
    if isinstance(error, ssl.SSLError):
        return f"TLS failed ({error.reason}). Check that the port speaks TLS, and cert_file."
    if isinstance(error, TimeoutError):
        return "no answer. Check the host, the port and the firewall."
    if isinstance(error, OSError) and error.strerror:
        return f"{error.strerror}. Check the host and the port, and that the broker runs."
    return str(error)
