"""What the gateway asks of a source of readings."""

from collections.abc import Callable
from typing import Any

from twinpace.errors import TwinpaceError
from twinpace.gateway.readings import Delivery, Loss
from twinpace.gateway.sources.tags import MAX_PAYLOAD_BYTES, Tags
from twinpace.link.connection import Message

News = list[Delivery | Loss]


class Source:
    """Turns events into news for assembly, always on the service's thread.

    An event is an MQTT message on one of its ``subscriptions``, or whatever the source itself has posted. A source
    that has no subscriptions has a connection of its own, and its ``live`` says whether that is up.
    """

    def __init__(self, tags: Tags) -> None:
        self.tags = tags
        self.subscriptions: dict[str, int] = {}  # filters on the plant's broker, with their QoS
        self.live = True
        self.memory: dict[str, str] = {}  # what it has to know again after a restart
        self._stamps: dict[int, float] = {}

    @property
    def origin(self) -> str:
        """Where it listens, for a person to read."""
        return ", ".join(self.subscriptions)

    @property
    def total_loss(self) -> Loss:
        return Loss(frozenset(range(len(self.tags.names))))

    def start(self, post: Callable[[Any, int], bool]) -> None:
        """``post`` takes an event and its size in bytes, from any thread. It gives False if the event was dropped."""

    def stop(self) -> None:
        pass

    def listens_to(self, topic: str) -> bool:
        return False

    def take(self, event: Any, *, queued: bool) -> News:
        """``queued`` says that the broker may have kept the message for a while. A message without news is counted."""
        if not isinstance(event, Message):
            return self.read(event, queued=queued)
        if len(event.payload) > MAX_PAYLOAD_BYTES:
            self.tags.skip("oversized", event.topic, f"over {MAX_PAYLOAD_BYTES:,} bytes. Send smaller batches.")
            return self.missed(event.topic)
        try:
            news = self.read(event, queued=queued)
        except TwinpaceError as error:
            self.tags.skip("malformed", event.topic, str(error))
            return self.missed(event.topic)
        if not any(isinstance(item, Delivery) for item in news):
            self.tags.counts["messages.unknown"] += 1
        return news

    def missed(self, topic: str) -> News:
        """A message on ``topic`` had to be skipped."""
        return []

    def read(self, event: Any, *, queued: bool) -> News:
        """Raises TwinpaceError for a message that cannot be read."""
        raise NotImplementedError

    def _if_newer(self, signal: int, stamp: float | None) -> float | None:
        """For a source whose every report is the present value. One with an old stamp counts from its arrival.

        A change of quality, for one, often keeps the time at which the value last changed.
        """
        before, self._stamps[signal] = self._stamps.get(signal, 0.0), stamp or 0.0
        return stamp if stamp and stamp > before else None

    def broker_changed(self) -> News:
        """The connection to the plant's broker has just been made or lost."""
        return []

    def requests(self, monotonic: float) -> list[tuple[str, bytes]]:
        """Topics and payloads to publish now on the plant's broker, at QoS 0."""
        return []

    def faults(self) -> dict[str, str]:
        """What keeps it from delivering, by a key that stays while the fault does. Called from any thread."""
        return {}

    def survey(self) -> None:
        """Before ``start``: also find the tags that no signal uses, where that takes work."""
