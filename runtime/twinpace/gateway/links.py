"""The gateway's connections: to the plant's broker, and to the server's, which may be the same."""

import json
import logging
import secrets
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Literal, NamedTuple

from twinpace.gateway.published import encoded
from twinpace.gateway.settings import GatewaySettings
from twinpace.link.broker_settings import BrokerSettings
from twinpace.link.connection import Connection, Message
from twinpace.link.dialing import has_one_session_a_user, visit
from twinpace.link.messages import Status
from twinpace.link.topics import Topics
from twinpace.system.atomic import write_file

log = logging.getLogger(__name__)

_MARK_AGAIN = 2.0  # seconds, since a full queue drops the mark too
_MOST_IDLE = 10.0


class Change(NamedTuple):
    """A connection has been made or lost. ``resumed`` says that the broker had kept our session."""

    link: Literal["plant", "upstream"]
    connected: bool
    resumed: bool = False


class FromServer(NamedTuple):
    message: Message


def account_of(broker: BrokerSettings) -> str:
    """Who the gateway is to a broker, but for its client id."""
    return f"{broker.username or ''}@{broker.address} {broker.cert_file or ''}".strip()


def single_sessions(state_folder: Path) -> dict[str, bool]:
    """By account, whether the broker allows it only one connection, as the gateway found when it last started."""
    with suppress(OSError, ValueError, TypeError):
        return dict(json.loads((state_folder / "brokers.json").read_text()))
    return {}


class Links:
    """Each connection carries a last will, so there are two even on one broker, unless that allows only one."""

    def __init__(self, settings: GatewaySettings, post: Callable[[Message | FromServer | Change], object]) -> None:
        """``post`` is called on the network's threads."""
        self._settings, self._post, topics = settings, post, Topics(settings.prefix)
        self._from_server = topics.gateway_filter(settings.name)
        self._single: dict[str, bool] = {}
        self._wills = {
            "plant": (settings.topic("status"), encoded({"online": False})),
            "upstream": (topics.status(settings.name), Status(online=False).encode()),
        }
        far = settings.upstream or settings.broker
        if settings.upstream is None and far.client_id:
            far = far.model_copy(update={"client_id": f"{far.client_id}-up"})
        self._same_account = account_of(far) == account_of(settings.broker)
        self.plant = Connection(
            settings.broker,
            f"twinpace-{settings.name}",
            on_message=self._heard_at_plant,
            on_connect=self._plant_connected,
            on_disconnect=lambda: self._post(Change("plant", False)),
            prepare=self._prepare_plant,
            will=self._wills["plant"],
            persistent=True,
            manual_ack=True,
        )
        self.upstream: Connection = Connection(
            far,
            f"twinpace-up-{settings.name}",
            subscriptions=[self._from_server],
            on_message=lambda message: self._post(FromServer(message)),
            on_connect=lambda: self._post(Change("upstream", True)),
            prepare=None if self._same_account else lambda: self._probe(self.upstream),
            will=self._wills["upstream"],
        )

    def start(self, subscriptions: Mapping[str, int]) -> None:
        self.plant.subscriptions |= subscriptions
        self.plant.start()
        if not self._same_account:
            self.upstream.start()

    def stop(self) -> None:
        """Leaving politely, we have to say ourselves what the wills would."""
        self.plant.publish(*self._wills["plant"], retain=True)
        self.upstream.publish(*self._wills["upstream"], retain=True)
        for connection in {self.plant, self.upstream}:
            connection.stop()

    def _heard_at_plant(self, message: Message) -> None:
        from_server = self.upstream is self.plant and message.topic.startswith(self._from_server[:-1])
        self._post(FromServer(message) if from_server else message)

    def _plant_connected(self) -> None:
        self._post(Change("plant", True, self.plant.resumed))
        if self.upstream is self.plant:
            self._post(Change("upstream", True))

    def _prepare_plant(self) -> None:
        self._probe(self.plant)
        if self._same_account and self._single.get(account_of(self._settings.broker)):
            log.info("the broker allows a user one connection, so the server will not hear at once if we are cut off")
            self.plant.subscriptions[self._from_server] = 1
            self.upstream = self.plant
        elif self._same_account:
            self.upstream.start()

    def _probe(self, connection: Connection) -> None:
        """Raises until the broker lets us in. One that turns strange client ids down does not ignore them."""
        broker = connection.settings
        try:
            self._single[account_of(broker)] = has_one_session_a_user(broker)
        except ConnectionError:
            visit(broker, connection.client_id, persistent=connection.persistent)
            self._single[account_of(broker)] = False
        with suppress(OSError):
            write_file(self._settings.state_folder / "brokers.json", json.dumps(dict(self._single)).encode())


class Backlog:
    """Tells what the broker has kept for us from what is being sent now, however slowly the first comes.

    After connecting, the gateway's status carries a new mark. The broker queues that behind all that it has kept, so
    the backlog ends when the mark comes back. If it never does, the backlog ends once we have waited long enough.
    """

    def __init__(self) -> None:
        self.open, self.mark = False, ""
        self._idle, self._marked = 0.0, 0.0

    def begin(self, monotonic: float, *, resumed: bool) -> None:
        self.open, self.mark, self._idle, self._marked = resumed, secrets.token_hex(4), 0.0, monotonic

    def hear(self, status: Message) -> None:
        self.open &= self.mark.encode() not in status.payload

    def waited(self, seconds: float) -> None:
        self._idle += seconds
        self.open &= self._idle < _MOST_IDLE

    def needs_mark(self, monotonic: float) -> bool:
        if due := self.open and monotonic > self._marked + _MARK_AGAIN:
            self._marked = monotonic
        return due
