"""The bounded queue between the network's threads and the service's."""

import threading
import time
from collections import Counter
from dataclasses import replace
from queue import Empty, SimpleQueue
from typing import NamedTuple

from twinpace.gateway.links import Change, FromServer
from twinpace.gateway.readings import Arrival
from twinpace.gateway.sources.tags import MAX_NAMES, MAX_PAYLOAD_BYTES
from twinpace.link.connection import Message

MAX_QUEUE_BYTES = 64 << 20
_OVERHEAD = 600  # bytes that an event takes besides its payload


class FromSource(NamedTuple):
    """What a plant's source has posted from a connection of its own."""

    plant: str
    content: object
    size: int


Event = Message | FromServer | FromSource | Change


def present() -> Arrival:
    return Arrival(time.time(), time.monotonic())


class EventQueue:
    def __init__(self) -> None:
        self._queue: SimpleQueue[tuple[Event, Arrival, int]] = SimpleQueue()
        self._lock, self._bytes, self._dropped = threading.Lock(), 0, Counter[str]()

    def put(self, event: Event) -> bool:
        """False if there is no room. A change of a connection always has room."""
        if isinstance(event, Message) and len(event.payload) > MAX_PAYLOAD_BYTES + 1:
            event = replace(event, payload=event.payload[: MAX_PAYLOAD_BYTES + 1])  # it will be refused for its size
        message = event.message if isinstance(event, FromServer) else event if isinstance(event, Message) else None
        size = _OVERHEAD + (len(message.payload) if message else event.size if isinstance(event, FromSource) else 0)
        with self._lock:
            if self._bytes <= MAX_QUEUE_BYTES or isinstance(event, Change):
                self._bytes += size
                self._queue.put((event, present(), size))
                return True
            if isinstance(event, Message):
                topic = event.topic if len(self._dropped) < MAX_NAMES else next(iter(self._dropped))
                self._dropped[topic] += 1
        if message:
            message.ack()
        return False

    def get(self, timeout: float) -> tuple[Event, Arrival] | None:
        try:
            event, arrival, size = self._queue.get(timeout=timeout)
        except Empty:
            return None
        with self._lock:
            self._bytes -= size
        return event, arrival

    def empty(self) -> bool:
        return self._queue.empty()

    def dropped(self) -> Counter[str]:
        """The plant's messages for which there was no room since the last call, by topic."""
        with self._lock:
            dropped, self._dropped = self._dropped, Counter()
        return dropped
