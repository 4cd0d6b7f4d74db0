"""Try what ``run`` needs, without disturbing a gateway that runs or the session that it has left with a broker."""

import os
import secrets
import socket
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace

from twinpace.gateway.events import EventQueue
from twinpace.gateway.links import account_of, single_sessions
from twinpace.gateway.listening import Line, Listener, listen_for_tags
from twinpace.gateway.reporting import cannot_listen
from twinpace.gateway.settings import Feed, GatewaySettings
from twinpace.gateway.status import asked_status, is_running
from twinpace.gateway.updates.installation import trust_of
from twinpace.link import dialing
from twinpace.link.broker_settings import BrokerSettings
from twinpace.link.connection import Connection, Message
from twinpace.link.topics import Topics
from twinpace.system.progress import progress_bar
from twinpace.twin import Twin

_IN_USE = "not tried, since it allows a user one connection and the running gateway has that"


def check_gateway(settings: GatewaySettings, feeds: Sequence[Feed], listen: float) -> Iterator[Line]:
    for feed in feeds:
        with progress_bar("Loading the model"):
            twin = Twin(feed.bundle)
        yield Line(
            True, f"model {twin.name}, version {twin.version}: {len(twin.inputs)} inputs, {len(twin.outputs)} outputs"
        )
    keys = trust_of(settings, "").keys
    yield (
        Line(True, f"trusted keys: {len(keys)}")
        if keys
        else Line(None, "no trusted key: models from the server are refused")
    )
    running = is_running(settings)
    if not running:
        yield from _machine(settings)
    listeners, queue, topics = [Listener(feed) for feed in feeds], EventQueue(), Topics(settings.prefix)
    wanted = {topic: qos for one in listeners for topic, qos in one.source.subscriptions.items()}
    wanted |= {f"{settings.topic(feed.bundle.plant.name)}/forecast/request": 1 for feed in feeds}
    in_use = single_sessions(settings.state_folder) if running else {}
    upstream, far = settings.upstream or settings.broker, topics.status(settings.name).removesuffix("status")
    label = f"upstream broker {upstream.address}"
    if not in_use.get(account_of(upstream)):
        with _connection(upstream, {topics.gateway_filter(settings.name): 1}, f"{far}check", None) as connection:
            line = _reached(label, connection)
        # A gateway without a server need not be allowed the server's topics.
        if settings.upstream or connection.refused:
            yield line if settings.upstream else line._replace(passed=None)
    elif settings.upstream:
        yield Line(None, f"{label}: {_IN_USE}")
    with ExitStack() as stack:
        label, broker = f"broker {settings.broker.address}", None
        if in_use.get(account_of(settings.broker)):
            yield Line(None, f"{label}: {_IN_USE}")
            yield from _as_the_gateway_sees(settings)
        else:
            broker = stack.enter_context(_connection(settings.broker, wanted, settings.topic("check"), queue))
            yield _reached(label, broker)
        if listen:
            yield from listen_for_tags(listeners, broker if broker and broker.connected else None, queue, listen)


def _machine(settings: GatewaySettings) -> Iterator[Line]:
    folder = settings.state_folder.absolute()
    nearest = next(place for place in (folder, *folder.parents) if os.path.exists(place))  # noqa: PTH110
    if nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK):
        yield Line(True, f"state folder {folder}: can be written")
    else:
        yield Line(False, f"state folder {folder}: this user cannot write in {nearest}. Change that, or 'state:'.")
    if address := settings.metrics:
        try:
            socket.create_server(address, family=socket.AF_INET6 if ":" in address[0] else socket.AF_INET).close()
        except OSError as error:
            yield Line(False if "metrics" in settings.model_fields_set else None, cannot_listen(address, error))


def _as_the_gateway_sees(settings: GatewaySettings) -> Iterator[Line]:
    if report := asked_status(settings):
        yield from (Line(False, f"the running gateway: {text}") for text in report["problems"])
        yield from (Line(None, f"the running gateway: {text}") for text in report["warnings"])
        if report["healthy"]:
            yield Line(True, "the running gateway is predicting")


def _connection(broker: BrokerSettings, topics: dict[str, int], will: str, queue: EventQueue | None) -> Connection:
    """With a will as ``run`` has, but an empty one, which leaves nothing behind if it is ever published.

    If the only session to be had is the gateway's, it is kept, and nothing in it is acknowledged.
    """

    def prepare() -> None:
        connection.persistent = dialing.has_one_session_a_user(broker)
        if connection.persistent and queue is None:
            connection.subscriptions.clear()

    connection = Connection(
        broker.model_copy(update={"client_id": None}),
        f"twinpace-check-{secrets.token_hex(4)}",
        subscriptions=topics,
        on_message=lambda message: _hear(connection, message, queue),
        prepare=prepare,
        will=(will, b""),
        manual_ack=True,
    )
    return connection


def _hear(connection: Connection, message: Message, queue: EventQueue | None) -> None:
    if not connection.persistent:
        message.ack()
    if queue is not None:
        queue.put(replace(message, ack=lambda: None))


def _reached(label: str, connection: Connection) -> Line:
    deadline = time.monotonic() + dialing.HANDSHAKE_TIMEOUT
    while not (connection.wait_connected(0.05) or connection.error) and time.monotonic() < deadline:
        pass
    passed = connection.connected and not connection.error
    return Line(passed, f"{label}: {'connected' if passed else connection.error or 'no answer'}")
