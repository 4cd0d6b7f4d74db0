"""The QoS 1 messages on their way to a broker, kept within the broker's limits on their number and size."""

import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

MAX_PENDING = 10_000
_IN_FLIGHT = 20  # or the broker's Receive Maximum, if that is lower
_HEADER = 16  # bytes of a PUBLISH packet besides its topic and payload, at most
_HANG_UPS = 3  # on packets larger than any that was confirmed, before their size is taken for the cause
# Hardly a broker has a limit this low, so a link that keeps breaking is the likelier cause for much longer.
_SMALL, _SMALL_HANG_UPS = 8192, 20
_REMEMBERED = 600.0  # seconds for which a limit that was found in this way holds


@dataclass(eq=False, slots=True)
class Packet:
    """A message to publish, and what has become of it. One that is ``lost`` may be sent again on a later connection."""

    topic: str
    payload: bytes
    retain: bool = False
    fate: Literal["pending", "confirmed", "refused", "lost"] = "pending"

    @property
    def size(self) -> int:
        return len(self.payload) + len(self.topic.encode()) + _HEADER


class Window:
    """Under MQTT 3.1.1 a broker tells of its size limit only by hanging up, so that limit is learnt from hang-ups."""

    def __init__(self, max_packet: int) -> None:
        self._stated, self._width = max_packet, _IN_FLIGHT
        self._waiting: deque[Packet] = deque()
        self.in_flight: dict[int, Packet] = {}  # by packet id
        self._largest_confirmed = 0
        self._fatal: list[int] = []  # sizes that were in flight when the broker hung up
        self._learnt, self._learnt_until = 0, 0.0

    def __len__(self) -> int:
        return len(self._waiting) + len(self.in_flight)

    @property
    def max_packet(self) -> int:
        return min(self._stated, self._learnt) if time.monotonic() < self._learnt_until else self._stated

    def open(self, max_packet: int, receive_maximum: int) -> None:
        self._stated, self._width = max_packet, min(receive_maximum, _IN_FLIGHT)

    def add(self, packet: Packet) -> None:
        self._waiting.append(packet)

    def due(self) -> Iterator[Packet]:
        """Those that there is room for. The caller enters each in ``in_flight``."""
        while self._waiting and len(self.in_flight) < self._width:
            yield self._waiting.popleft()

    def settle(self, number: int, *, refused: bool) -> Packet | None:
        if (packet := self.in_flight.pop(number, None)) is not None:
            packet.fate = "refused" if refused else "confirmed"
            if not refused and packet.size > self._largest_confirmed:
                self._largest_confirmed = packet.size
                self._fatal = [size for size in self._fatal if size > packet.size]
        return packet

    def close(self) -> None:
        largest = max((packet.size for packet in self.in_flight.values()), default=0)
        if largest > self._largest_confirmed:
            self._fatal.append(largest)
        large = [size for size in self._fatal if size > _SMALL]
        if len(large) >= _HANG_UPS or len(self._fatal) >= _SMALL_HANG_UPS:
            smallest = min(large if len(large) >= _HANG_UPS else self._fatal)
            self._learnt, self._learnt_until, self._fatal = smallest - 1, time.monotonic() + _REMEMBERED, []
        for packet in (*self.in_flight.values(), *self._waiting):
            packet.fate = "lost"
        self.in_flight.clear()
        self._waiting.clear()
