"""The plant's time as its messages tell it, guarded against wrong stamps and against devices with wrong clocks.

The plant's time is the newest stamp that was believed, plus the time since it came. A stamp ahead of it would close
samples whose readings are still to come, so it is doubted until what follows shows what it was:

- The new time goes on, and the old one does not: there was a gap, and the stamp is believed.
- The old time goes on, from the same tags: the stamp was wrong, and is dropped.
- Both go on, at a steady distance: the device's clock is off, and that offset is taken from its stamps.

Stamps may also run faster than any clock, as in a backlog. One sample at a time, that raises no doubt.
"""

import logging
import math
from collections import Counter
from collections.abc import Container, Iterator, Sequence

from twinpace.gateway.assembly.clock_state import ARRIVAL, ClockState, Device, Doubt, Lag
from twinpace.gateway.readings import Arrival, Readings
from twinpace.history.grid import MICRO, Grid

log = logging.getLogger(__name__)

_JUMP_SAMPLES = 6
_MAX_DOUBTED = _MAX_DEVICES = 1000
_STEADY_AHEAD, _STEADY_BEHIND = 2, 3  # messages in a row that show an offset; delays can make one only seem behind
_NAMED_FOR = 86400.0  # seconds of the plant's time after a device was last out of step
_LULL = 5.0  # seconds without a message, after which a stream that runs faster than the clock has ended


class PlantClock:
    """``held`` are the signals whose values last. Times called ``wall`` are of this machine's calendar clock."""

    def __init__(self, grid: Grid, wait: float, held: Container[int], state: ClockState, counts: Counter[str]) -> None:
        self.state, self._grid, self._held, self._counts = state, grid, held, counts
        self._sample_time, self._jitter = grid.step / MICRO, grid.jitter / MICRO
        self._wait, self.reach = wait, max(_JUMP_SAMPLES * self._sample_time, 2 * wait)
        self.tolerance = max(wait, self._jitter, 1.0)  # how far apart two clocks that agree may seem
        self._slowest = max(self._sample_time, wait) + self._jitter  # a reading that is later has missed its sample
        self._steadiness = max(self._jitter, 1.0)
        self.was_set_back = False  # for the assembler to reset
        self._epoch: float | None = None
        self._behind: tuple[float, float, set[str]] | None = None  # the first late stamp, its arrival, the devices

    def wall(self, arrival: Arrival) -> float:
        """The arrival's calendar time. If that clock has been stepped, the times that we noted by it move along."""
        state, epoch = self.state, arrival.wall - arrival.monotonic
        if self._epoch is not None and abs(step := epoch - self._epoch) > 1:
            state.heard, state.skew, self._behind = state.heard + step, None, None
            for device in state.devices.values():
                device.heard += step
        self._epoch = epoch
        return arrival.wall

    def now(self, wall: float | None) -> float:
        """Without ``wall``, only the stamps move the clock."""
        state = self.state
        if state.newest is None:
            return -math.inf
        return state.newest if wall is None else state.newest + max(wall - state.heard, 0.0)

    def on_time(self, wall: float) -> bool:
        return abs(self.now(wall) - wall) <= self.tolerance

    def start(self, stamp: float, wall: float, device: str | None) -> None:
        """Take ``stamp`` for the present. ``device`` None makes it a guess, which the first true stamp overrules."""
        state = self.state
        state.newest, state.heard, state.leader, state.skew = stamp, wall, device, stamp - wall
        state.racing, state.doubted, state.lags, self._behind = False, [], {}, None

    def resume(self, wall: float) -> None:
        """A backlog has ended. Its last stamp was already old when it came."""
        state = self.state
        if state.newest is not None and state.skew is not None:
            state.heard = min(state.heard, state.newest - state.skew)
            state.racing &= not self.on_time(wall)

    def nudge(self, stamp: float, wall: float) -> None:
        """A last known value's stamp moves the time on only if that skips no sample."""
        state = self.state
        if self.now(wall) < stamp and self._grid.index(stamp) <= self._grid.index(self.now(None)) + 1:
            state.newest, state.heard = stamp, wall

    def admit(self, name: str, message: Sequence[Readings], wall: float, *, live: bool) -> list[Readings]:
        """What can be used now, in order of time and with corrected stamps. ``message`` is in order of time."""
        state, last = self.state, message[-1].stamp
        before, heard = self.now(None), state.heard
        device = state.devices.get(name) or self._meet(name, last, wall)
        believed = self._compare(name, device, last, wall, live)
        for readings in message:
            stamp = readings.stamp - device.offset
            if self._is_ahead(device, stamp, wall):
                believed += self._doubt(Doubt(stamp, readings.values, name), wall)
            else:
                believed += self._believe(Readings(stamp, readings.values), name, wall)
                device.stamp, device.heard = readings.stamp, wall
        device.stamp, device.heard = last, wall
        if (advance := self.now(None) - before) > 0:
            state.racing = advance > 2 * (wall - heard) + self.tolerance
            state.skew = self.now(None) - wall if live else state.skew
        elif live and self._has_gone_back(name, last - device.offset, wall):
            self.was_set_back = before - (last - device.offset) > 2 * self._sample_time
            self.start(last - device.offset, wall, name)
        return believed

    def note_lag(self, name: str, wall: float, *, late: bool) -> None:
        """After a live message, which was ``late`` if it had missed its sample.

        Up to a sample, a slow clock and a slow link are both best met by waiting, which changes no stamp.
        """
        state = self.state
        if not (late or state.lags):
            return
        device, now = state.devices[name], self.now(wall)
        lags = {other: lag for other, lag in state.lags.items() if now - lag.last < self.reach}
        seconds = now - (device.stamp - device.offset)
        if (late or name in lags) and self._wait < seconds <= self._slowest and len(lags) < _MAX_DEVICES:
            lags[name] = Lag(max(seconds, lags[name].seconds) if name in lags else seconds, now)
        state.lags = lags

    @property
    def patience(self) -> float:
        """How long a sample waits after the last stamp that it owns."""
        return self._wait + max(self.state.lags.values(), default=(0.0,))[0]

    def overdue(self, wall: float) -> list[Readings]:
        """The doubted readings that time has caught up with, or that have ended a racing stream."""
        state = self.state
        now, believed = self.now(wall), []
        waiting = sorted((doubt for doubt in state.doubted if doubt.unopposed), key=lambda doubt: doubt.stamp)
        if due := [doubt for doubt in waiting if doubt.stamp <= now]:
            believed = self._jump(due[-1], wall, cleared=False)
            state.heard -= now - due[-1].stamp
        elif waiting and state.racing:
            first, newest = waiting[0], self.now(None)
            quiet = all(wall - device.heard > _LULL for device in state.devices.values())
            past = first.stamp <= wall + self.tolerance or newest > wall + self.reach
            if quiet and past and first.stamp <= newest + self.reach:
                believed = self._jump(first, wall)
        return believed

    def offsets(self) -> Iterator[tuple[str, float, bool]]:
        """The devices that are out of step, by how many seconds they are ahead, and whether that is corrected."""
        for name, device in list(self.state.devices.items()):
            if self.now(None) - (device.stamp - device.offset if device.offset else device.since) > _NAMED_FOR:
                continue
            if device.offset or (device.strays and device.lead > 0 and self._is_overtaken(name, device)):
                yield name, device.offset or device.lead, bool(device.offset)

    def _is_overtaken(self, name: str, device: Device) -> bool:
        """Whether others have moved the time on since this device fell out of step."""
        return self.state.leader != name and self.now(None) > device.since

    def _meet(self, name: str, stamp: float, wall: float) -> Device:
        devices = self.state.devices
        if len(devices) >= _MAX_DEVICES:
            del devices[min(devices, key=lambda other: devices[other].heard)]
        devices[name] = Device(min(stamp, self.now(None)), self.state.heard)
        return devices[name]

    def _is_ahead(self, device: Device, stamp: float, wall: float) -> bool:
        state = self.state
        if stamp <= self.now(wall) + self.tolerance:
            return False
        if not state.racing and wall - self._sample_time <= stamp <= wall + self.tolerance:
            return False  # this machine's clock bears it out
        own_step = stamp - (device.stamp - device.offset)
        racing = state.racing or (not device.strays and own_step > 2 * (wall - device.heard) + self.tolerance)
        return not (racing and self._grid.index(stamp) <= self._grid.index(self.now(None)) + 1)

    def _compare(self, name: str, device: Device, stamp: float, wall: float, live: bool) -> list[Readings]:
        """Follow the device's offset. Gives its doubted readings, corrected, once it has one."""
        state, newest = self.state, self.now(None)
        lead = stamp - self.now(wall if live else None)
        if device.offset and abs(lead) < min(abs(lead - device.offset), self._sample_time + self.tolerance):
            device.offset = 0.0
        ahead = self._is_ahead(device, stamp - device.offset, wall)
        if not (ahead or (live and lead - device.offset < -self._slowest)):
            device.strays = 0
        elif device.strays and stamp > device.stamp and abs(lead - device.lead) <= self._steadiness:
            device.strays += 1
        elif stamp != device.stamp:
            device.strays, device.lead, device.since = 1, lead, newest
        # It takes a witness to tell a wrong clock from a new time: other devices, or this machine's clock.
        witnessed = self._is_overtaken(name, device) or (
            ahead and live and len(state.devices) > 1 and self.on_time(wall)
        )
        if not witnessed or device.strays < (_STEADY_AHEAD if ahead else _STEADY_BEHIND):
            return []
        offset = round(lead, 0 if self._sample_time >= 10 else 3)
        change, device.offset, device.strays = offset - device.offset, offset, 0
        self._counts["clock.corrected"] += 1
        corrected = [Readings(one.stamp - change, one.values) for one in state.doubted if one.device == name]
        state.doubted = [one for one in state.doubted if one.device != name]
        self._side_with_majority(offset, wall)
        return corrected

    def _side_with_majority(self, offset: float, wall: float) -> None:
        """The device that spoke first has set the plant's time. If most others agree on another, theirs is right."""
        state, recent = self.state, self._recent()
        agreeing = [name for name, device in recent.items() if abs(device.offset - offset) <= self._steadiness]
        if 2 * len(agreeing) > len(recent) and not self.on_time(wall):
            for name, device in state.devices.items():
                device.offset = 0.0 if name in agreeing else device.offset - offset
            self.was_set_back = offset < -2 * self._sample_time
            self.start(self.now(wall) + offset, wall, agreeing[0])

    def _recent(self) -> dict[str, Device]:
        since = self.now(None) - self.reach
        devices = self.state.devices.items()
        return {name: one for name, one in devices if (one.since if one.strays else one.stamp - one.offset) >= since}

    def _drop(self, doubt: Doubt, readings: int) -> None:
        before = self._counts["readings.ahead"]
        self._counts["readings.ahead"] += readings
        if (before + readings).bit_length() > before.bit_length():
            lead = doubt.stamp - self.now(None)
            log.warning("dropped readings from %r, %.0f s ahead (%d so far)", doubt.device, lead, before + readings)

    def _doubt(self, doubt: Doubt, wall: float) -> list[Readings]:
        doubted = self.state.doubted
        doubted.append(doubt)
        if len(doubted) > _MAX_DOUBTED:
            self._drop(doubted[0], len(doubted.pop(0).values))
        earlier = [one for one in doubted if one.unopposed and one.stamp <= doubt.stamp]
        if len({one.stamp for one in earlier}) < 3:
            earlier = [one for one in earlier if doubt.stamp - one.stamp <= self.reach]
        span = doubt.stamp - min(one.stamp for one in earlier)
        unanimous = {one.device for one in earlier} >= self._recent().keys() - {ARRIVAL}
        enough = min(self._sample_time / 2, 10) if unanimous else 2 * self._sample_time
        return self._jump(doubt, wall) if span >= enough else []

    def _jump(self, doubt: Doubt, wall: float, *, cleared: bool = True) -> list[Readings]:
        """``cleared`` says that the devices were right all along."""
        state = self.state
        passed = sorted((one for one in state.doubted if one.stamp <= doubt.stamp), key=lambda one: one.stamp)
        state.doubted = [one for one in state.doubted if one.stamp > doubt.stamp]
        for name in {one.device for one in passed} & state.devices.keys() if cleared else ():
            state.devices[name].strays = 0
        state.newest, state.heard, state.leader, self._behind = doubt.stamp, wall, doubt.device, None
        return [Readings(one.stamp, one.values) for one in passed]

    def _believe(self, readings: Readings, name: str, wall: float) -> list[Readings]:
        state, newest = self.state, self.now(None)
        released = self._reconsider(readings, readings.stamp > newest) if readings.stamp >= newest else []
        if readings.stamp > newest:
            state.newest, state.heard, state.leader, self._behind = readings.stamp, wall, name, None
        return [*released, readings]

    def _reconsider(self, readings: Readings, advances: bool) -> list[Readings]:
        """The old time goes on with ``readings``. Gives the doubted ones that can be used after all."""
        if not self.state.doubted:
            return []
        released, kept, index = [], [], self._grid.index(readings.stamp)
        for doubt in self.state.doubted:
            values, distance = doubt.values, self._grid.index(doubt.stamp) - index
            # One for the very next sample may only have overtaken this one.
            if distance > 1 or (distance == 0 and not doubt.unopposed):
                values = {signal: value for signal, value in values.items() if signal not in readings.values}
                self._drop(doubt, len(doubt.values) - len(values))
            if doubt.stamp <= readings.stamp:
                released.append(Readings(doubt.stamp, values))
                continue
            if advances and distance > 1:
                # A tag that is sent on change will not say it again, and it has changed by now whatever its stamp.
                released.append(Readings(readings.stamp, {s: v for s, v in values.items() if s in self._held}))
                values = {signal: value for signal, value in values.items() if signal not in self._held}
            if values:
                kept.append(Doubt(doubt.stamp, values, doubt.device, doubt.unopposed and not advances))
        self.state.doubted = kept
        return sorted((some for some in released if some.values), key=lambda some: some.stamp)

    def _has_gone_back(self, name: str, stamp: float, wall: float) -> bool:
        """Whether a live stamp that has not advanced the plant's time is the true time nevertheless."""
        state, behind = self.state, self.now(wall) - stamp
        if state.leader is None:
            return behind > self.reach
        if state.leader != name and not state.racing and abs(stamp - wall) <= self.tolerance < behind:
            return not self.on_time(wall)  # this machine's clock sides with it
        if self._grid.index(stamp) >= self._grid.index(self.now(None)):
            return False
        # Nothing but late readings for a while, and at the pace of a clock, unlike a resend.
        first, since, devices = self._behind = self._behind or (stamp, wall, set())
        devices.add(name)
        if (elapsed := wall - since) < max(1.5 * self._sample_time, 5.0):
            return False
        if not elapsed / 2 <= stamp - first <= 2 * elapsed:
            self._behind = (stamp, wall, {name})
            return False
        return 2 * len(devices) >= len(self._recent())
