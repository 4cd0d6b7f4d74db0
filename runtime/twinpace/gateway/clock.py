"""The plant's time as its messages tell it, guarded against wrong stamps and clocks that jump."""

import math
from collections import Counter
from typing import NamedTuple

from pydantic import BaseModel

from twinpace.gateway.intake import Readings

_JUMP_SAMPLES = 6
_MAX_DOUBTED = 1000


class Arrival(NamedTuple):
    """When a message came, by this machine's calendar clock and by its monotonic one."""

    wall: float
    monotonic: float


class ClockState(BaseModel, ser_json_inf_nan="constants"):
    newest: float | None = None  # the latest stamp that was believed
    heard: float = 0.0  # when it came, by the calendar clock
    doubted: list[Readings] = []


class PlantClock:
    def __init__(self, sample_time: float, wait: float, state: ClockState, counts: Counter[str]) -> None:
        self.state = state
        self.reach = max(_JUMP_SAMPLES * sample_time, 2 * wait)
        self._sample_time, self._counts = sample_time, counts
        self._anchor: float | None = None
        self._behind: tuple[float, float, set[int]] | None = None  # the first late stamp, its arrival, the signals

    def now(self, monotonic: float | None) -> float:
        """The newest stamp plus the time since it came. Without ``monotonic`` only the stamps move the clock."""
        if self.state.newest is None:
            return -math.inf
        if monotonic is None:
            return self.state.newest
        if self._anchor is None:
            self._anchor = monotonic
        return self.state.newest + max(monotonic - self._anchor, 0.0)

    def pause(self) -> None:
        """Forget the time that has passed: it says nothing about the plant while we cannot hear it."""
        self._anchor = None

    def believe(self, readings: Readings, arrival: Arrival, quorum: int) -> list[Readings]:
        """What can be used now, in order of time.

        A stamp far ahead would make every true one late. So it is doubted until a second one near it has come and
        ``quorum`` signals agree, and dropped if the old time goes on.
        """
        state, stamp = self.state, readings.stamp
        if state.newest is not None and stamp <= state.newest:
            return [readings]
        if state.newest is not None and stamp > state.newest + max(arrival.wall - state.heard, 0) + self.reach:
            near = [some for some in (*state.doubted, readings) if abs(some.stamp - stamp) <= self.reach]
            seconded = any(stamp - some.stamp >= min(self._sample_time / 2, 10) for some in near)
            agreed = len({signal for some in near for signal in some.values}) >= quorum
            if not (seconded and agreed) and len(state.doubted) < _MAX_DOUBTED:
                state.doubted.append(readings)
                return []
        believed = sorted((some for some in state.doubted if some.stamp <= stamp), key=lambda some: some.stamp)
        self._counts["readings.ahead"] += sum(len(some.values) for some in state.doubted if some.stamp > stamp)
        self.set(stamp, arrival)
        return [*believed, readings]

    def set(self, stamp: float, arrival: Arrival) -> None:
        self.state.newest, self.state.heard, self.state.doubted = stamp, arrival.wall, []
        self._anchor, self._behind = arrival.monotonic, None

    def was_set_back(self, late: Readings, arrival: Arrival, quorum: int) -> bool:
        """Whether nothing but late readings have come for a while, and at the pace of a clock, unlike a resend."""
        if self._behind is None:
            self._behind = (late.stamp, arrival.monotonic, set())
        first, since, signals = self._behind
        signals.update(late.values)
        elapsed = arrival.monotonic - since
        if elapsed < max(1.5 * self._sample_time, 5.0):
            return False
        if not elapsed / 2 <= late.stamp - first <= 2 * elapsed:
            self._behind = (late.stamp, arrival.monotonic, set(late.values))
            return False
        return len(signals) >= quorum
