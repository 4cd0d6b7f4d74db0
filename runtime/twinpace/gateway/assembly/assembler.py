"""Readings become samples, by the rule that files follow too. This module decides when a sample is complete.

A signal is settled for a sample once it has a reading at or just after the sample's time: no later one can be nearer.
The inputs are taken when all are settled, or ``wait`` after the last stamp that the sample owns. The outputs have
until the next sample's inputs are taken.
"""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel

from twinpace.gateway.assembly.clock import PlantClock
from twinpace.gateway.assembly.clock_state import ARRIVAL, ClockState
from twinpace.gateway.assembly.holding import Holding
from twinpace.gateway.assembly.samples import OpenSamples
from twinpace.gateway.assembly.windows import Windows, WindowState
from twinpace.gateway.readings import Arrival, Delivery, Loss, Readings, preparation_of, raw_inputs, raw_signals
from twinpace.gateway.settings import FeedSettings
from twinpace.history.grid import Grid
from twinpace.history.preparation import Preparation
from twinpace.settings.plant import Plant
from twinpace.signals.arrays import Floats

_MOST_CAUGHT_UP = 10_000  # samples that are made from held values alone, after a jump of the time
_LONGEST_SILENCE = 288  # samples without any reading, in a stream that runs faster than the clock


class Inputs(NamedTuple):
    sample: int
    u: Floats
    raw: Floats  # the samples of the raw inputs


class Outputs(NamedTuple):
    sample: int
    u: Floats
    y: Floats
    raw: Floats  # the samples of the other raw signals


class Gap(NamedTuple):
    sample: int
    length: int


class SetBack(NamedTuple):
    """The plant's clock was set back: the next sample is ``sample``."""

    sample: int


Step = Inputs | Outputs | Gap | SetBack


class AssemblyState(BaseModel, ser_json_inf_nan="constants"):
    next: int | None = None  # the first sample whose outputs are not taken
    u: list[float] | None = None  # its raw inputs, if they are
    readings: list[list[tuple[float, float]]] = []
    clock: ClockState = ClockState()
    holding: Holding = Holding()
    windows: WindowState = WindowState()


class Assembler:
    """``add`` deliveries, then call ``step`` until it gives None."""

    def __init__(self, plant: Plant, settings: FeedSettings, state: AssemblyState, counts: Counter[str]) -> None:
        self.grid, self.wait, self._sample_time = Grid.of(plant), settings.wait_for(plant), plant.sample_time
        self._rules, self._counts, self._holding = settings.rules_for(plant), counts, state.holding
        self._held = frozenset(signal for signal, rule in enumerate(self._rules) if rule.max_age)
        # A restart loses every value of the other sources, so theirs need not be stored between samples.
        self._lasting = self._held if settings.topics else frozenset()
        self.raw, self.raw_inputs = raw_signals(plant), raw_inputs(plant)
        self._inputs = frozenset(range(len(self.raw_inputs)))
        self._outputs = frozenset(range(len(self.raw))) - self._inputs
        self._plant, self._preparation = plant, Preparation(plant) if preparation_of(plant) else None
        windows = Windows(plant, self._rules, state.windows)
        self.summed = windows.signals if settings.topics else frozenset()  # each reading of these has to be stored
        self.clock = PlantClock(self.grid, self.wait, self._held, state.clock, counts)
        self.samples = OpenSamples(self._rules, len(self._inputs), windows, state.holding.lost, counts)
        self.samples.restore(state.next, state.readings)
        self.u = None if state.u is None else np.array(state.u)  # the raw inputs of a sample that is half taken
        self.changed = False  # in a way that has to be saved before the messages are acknowledged
        self._live_since: float | None = None  # on the monotonic clock
        self._starting = True  # the plant's time may still be that of an old value, or of a device that is off
        self._set_back: list[Readings] | None = None
        self._leapt = range(0)  # samples that the plant's clock has jumped over, and that never took place

    @property
    def next(self) -> int | None:
        """The first sample whose outputs are not taken."""
        return self.samples.first

    @property
    def lost(self) -> list[int]:
        """The signals that may have changed unheard."""
        return list(self._holding.lost)

    def state(self) -> AssemblyState:
        u = None if self.u is None else self.u.tolist()
        return AssemblyState.model_construct(
            next=self.next,
            u=u,
            readings=self.samples.readings(),
            clock=self.clock.state,
            holding=self._holding,
            windows=self.samples.windows.state(),
        )

    def inputs(self, raw: Floats) -> Floats:
        """The model's inputs, from the samples of the raw inputs."""
        return self._prepared(self._plant.inputs, raw) if self._preparation else raw

    def add(self, delivery: Delivery, arrival: Arrival) -> bool:
        """False if it has told nothing, being too old or of unknown age."""
        wall, timed, told = self.clock.wall(arrival), self._in_order(delivery, arrival.wall), False
        if self._held:
            for values in (*(some.values for some in timed), delivery.untimed):
                self._holding.note(delivery, {s: value for s, value in values.items() if s in self._held})
        if delivery.kind == "standing":
            for readings in timed:
                told |= self._recall(delivery, readings, wall)
        elif timed:
            self._follow(delivery.device, timed, wall, live=delivery.kind == "live")
            told = True
        if delivery.kind == "live" and delivery.untimed:
            self._follow(ARRIVAL, [Readings(self._stamp_of_arrival(wall), delivery.untimed)], wall, live=True)
            return True
        return self._defer(delivery, delivery.untimed.items()) or told

    def lose(self, loss: Loss, arrival: Arrival | None) -> None:
        """Without ``arrival``, it began at the newest stamp at the latest."""
        since = max(min(loss.since, self.clock.now(arrival and self.clock.wall(arrival))), 0)
        for signal in self._held & loss.signals:
            self._holding.lose(signal, since)
            self._holding.undated.pop(signal, None)
            self.changed = True

    def reconnected(self, wall: float, *, resumed: bool) -> None:
        """The broker is back. ``resumed`` says that it has kept what was sent reliably in the meantime."""
        holding = self._holding
        if holding.listened is not None and wall - holding.listened > self._sample_time + self.wait:
            self.lose(Loss(frozenset(holding.unreliable) if resumed else self._held), None)
        if not resumed:
            holding.replayed.clear()

    def listen(self, arrival: Arrival, *, live: bool) -> None:
        """Say often whether the source would hear the plant at once. Only then does time count towards ``wait``."""
        if not live:
            self._live_since = None
            return
        wall = self._holding.listened = self.clock.wall(arrival)
        if self._live_since is None:
            self._live_since = arrival.monotonic
            self.clock.resume(wall)
        if self.next is None:
            self._start_from_standing(wall, patient=arrival.monotonic < self._live_since + self.wait)
        if self.next is not None:
            self._use(self.clock.overdue(wall))
            self._date(self.clock.now(wall))

    def step(self, arrival: Arrival | None = None) -> Step | None:
        """What can be done next. With ``arrival``, the time since the last message counts towards ``wait``."""
        samples = self.samples
        if (sample := samples.first) is None:
            return None
        if self._set_back is not None:
            return self._start_over(self._set_back) if self.u is None else self._take_outputs(sample, self.u)
        # After an absence, the plant's own systems get the usual time to send what they have kept.
        timed = arrival and self._live_since is not None and arrival.monotonic >= self._live_since + self.wait
        now = self.clock.now(self.clock.wall(arrival) if arrival and timed else None)
        patient = self.grid.index(now - self.clock.patience)  # the first sample that is still worth waiting for
        if self.u is not None:
            pressed = sample + 1 < patient or (sample < patient and samples.settled(sample + 1, self._inputs))
            return self._take_outputs(sample, self.u) if pressed or samples.settled(sample, self._outputs) else None
        if samples.settled(sample, self._inputs):
            return self._take_inputs(sample)
        if sample >= patient:
            return None
        if sample in samples.open:
            return self._take_inputs(sample)
        # Silence closes no sample for which there is nothing to say, so a source that catches up later is not late.
        held, until = samples.held(sample), min([patient, *samples.open])
        if sample in self._leapt:
            until = min(until, self._leapt.stop)
        elif held >= self._inputs or (held and samples.open):
            if until - sample <= _MOST_CAUGHT_UP:
                return self._take_inputs(sample)
            until -= _MOST_CAUGHT_UP
        elif not samples.open:
            return None
        samples.first, self.changed = until, True
        return Gap(sample, until - sample)

    def _in_order(self, delivery: Delivery, wall: float) -> Sequence[Readings]:
        """A local time that occurs twice is taken as the one that continues what has come before."""
        timed = list(delivery.timed)
        if delivery.repeats:
            now = wall if self.next is None else self.clock.now(wall if delivery.kind == "live" else None)
            latest = dict(enumerate(self.samples.latest))
            for number, (first, values) in enumerate(timed):
                second = delivery.repeats.get(first, first)
                again = self._sample_time >= second - first and all(latest[signal] == first for signal in values)
                stamp = second if again or second - now <= now - first else first
                timed[number], now = Readings(stamp, values), stamp
                latest |= dict.fromkeys(values, stamp)
        return sorted(timed, key=lambda some: some.stamp)

    def _stamp_of_arrival(self, wall: float) -> float:
        """Beside devices that tell the time, a value without one is stamped with their time and not this machine's."""
        clock = self.clock
        others = (one.heard for name, one in clock.state.devices.items() if name != ARRIVAL)
        return wall if clock.on_time(wall) or wall - max(others, default=0) > clock.reach else clock.now(wall)

    def _follow(self, device: str, message: Sequence[Readings], wall: float, *, live: bool) -> None:
        if self.next is None or self._is_true_start(device, message):
            self._start(device, message, wall)
        before = self.clock.now(wall)
        believed = self.clock.admit(device, message, wall, live=live)
        self.changed |= not believed
        if self.clock.was_set_back:
            self.clock.was_set_back, self._set_back = False, believed
            return
        self._use(believed)
        if live:
            self._note_leap(before, wall)
            late = any(not self.samples.late.isdisjoint(some.values) for some in message)
            self.clock.note_lag(device, wall, late=late)

    def _note_leap(self, before: float, wall: float) -> None:
        """Held values fill time that has passed. They do not fill the step of a clock that has been put right."""
        clock, now = self.clock, self.clock.now(None)
        if now - before > clock.reach and (clock.on_time(wall) or now - before > _LONGEST_SILENCE * self._sample_time):
            self._leapt = range(self.grid.index(before), self.grid.index(now))

    def _is_true_start(self, device: str, message: Sequence[Readings]) -> bool:
        """Until every input has come, what came first may have been an old value, or from a device that is off."""
        if self._starting and not (unheard := self.samples.unheard(self._inputs) - self._holding.undated.keys()):
            self._starting = False
        if not self._starting:
            return False
        distance = message[-1].stamp - self.clock.now(None)
        if device == ARRIVAL or not any(unheard.intersection(some.values) for some in message):
            return False
        if distance > self.clock.reach:
            return self.clock.state.skew is None or self.clock.state.skew < -self.clock.reach
        return distance < -self.clock.tolerance and not self.samples.begun and unheard == self._inputs

    def _start(self, device: str, message: Sequence[Readings], wall: float) -> None:
        """Begin where the message first knows all of its signals. What is older in it is a last known value."""
        firsts = {signal: some.stamp for some in reversed(message) for signal in some.values}
        stamp = min(first for first in firsts.values() if first >= max(firsts.values()) - self._sample_time)
        standing = max(self.samples.latest)
        self.u = None  # if a sample is half taken, it lacked an input, and there is nothing to learn from it
        self.clock.start(stamp, wall, device)
        self.samples.begin(self.grid.index(standing if 0 < stamp - standing <= self._sample_time else stamp))

    def _start_from_standing(self, wall: float, *, patient: bool) -> None:
        """With nothing but last known values, the present is the newest if that is fresh, and else this machine's."""
        newest = max(self.samples.latest)
        if newest >= wall - self._sample_time - self.wait:
            self.clock.start(wall, wall, None)
            self.samples.begin(self.grid.index(min(newest, wall)))
        elif not patient and self.samples.unheard(self._inputs) <= self._holding.undated.keys():
            self.clock.start(wall, wall, None)
            self.samples.begin(self.grid.index(wall))

    def _recall(self, delivery: Delivery, readings: Readings, wall: float) -> bool:
        """Take last known values that have a time."""
        stamp, samples, clock = readings.stamp, self.samples, self.clock
        if device := clock.state.devices.get(delivery.device):
            stamp -= device.offset
        if stamp > max(wall, clock.now(wall)) + clock.tolerance:
            return self._defer(delivery, readings.values.items())
        age = (wall if self.next is None else clock.now(None)) - stamp - self._sample_time - self.wait
        usable = {s: value for s, value in readings.values.items() if age <= samples.max_age(s)}
        # A change from just before a loss was still on its way. One from longer before has a stamp that is wrong.
        lost = self._holding.lost
        dated = {s: v for s, v in usable.items() if stamp > max(samples.latest[s], lost.get(s, 0) - self.wait)}
        samples.keep(Readings(stamp, dated))
        self.changed |= bool(dated)
        if dated and self.next is not None:
            clock.nudge(stamp, wall)
        # These are true again. Only an unchanged stamp shows that they have been true all along.
        for signal in usable.keys() & lost.keys():
            if (stamp, usable[signal]) == (samples.latest[signal], samples.last(signal)):
                del lost[signal]
            else:
                self._holding.undated[signal], self.changed = usable[signal], True
        return bool(usable)

    def _defer(self, delivery: Delivery, values: Iterable[tuple[int, float]]) -> bool:
        since = max(self.clock.now(None), 0)
        news = [self._holding.defer(delivery, s, v, self.samples.last(s), since) for s, v in values if s in self._held]
        self.changed |= bool(news)
        return any(news)

    def _date(self, stamp: float) -> None:
        if undated := self._holding.undated:
            for signal, value in undated.items():
                self.samples.keep(Readings(max(stamp, self.samples.latest[signal]), {signal: value}), dated=False)
                self._holding.lost.pop(signal, None)
            undated.clear()
            self.changed = True

    def _use(self, believed: Sequence[Readings]) -> None:
        for readings in believed:
            if self._holding.undated and readings.stamp >= self.clock.now(None):
                self._date(readings.stamp)
            self._notice_stuck(readings)
            # A tag that is sent on change will not say it again.
            lasting = self._lasting.intersection(readings.values)
            self.changed = self.changed or any(readings.values[s] != self.samples.last(s) for s in lasting)
            self.changed |= not self.summed.isdisjoint(readings.values)
            self.changed |= self.samples.add(readings, inputs_taken=self.u is not None)

    def _notice_stuck(self, readings: Readings) -> None:
        """A held tag may change under its old stamp: its clock has stopped, or only its quality has changed."""
        holding, samples, stamp = self._holding, self.samples, readings.stamp
        for signal in self._lasting.intersection(readings.values):
            if stamp > (given := holding.stuck.get(signal, samples.latest[signal])):
                holding.stuck.pop(signal, None)
            elif stamp == given and samples.is_taken(signal, stamp, inputs_taken=self.u is not None):
                value, last = readings.values[signal], samples.last(signal)
                if value != last and not (math.isnan(value) and math.isnan(last)):
                    holding.stuck[signal], holding.undated[signal], self.changed = stamp, value, True

    def _take_inputs(self, sample: int) -> Inputs:
        self.u, self.changed = self.samples.take_inputs(), True
        return Inputs(sample, self.inputs(self.u), self.u)

    def _take_outputs(self, sample: int, u: Floats) -> Outputs:
        self.u, self.changed = None, True
        raw = self.samples.take_outputs()
        y = self._prepared(self._plant.outputs, np.concatenate([u, raw])) if self._preparation else raw
        return Outputs(sample, self.inputs(u), y, raw)

    def _prepared(self, signals: Sequence[str], raw: Floats) -> Floats:
        assert self._preparation
        return np.array(self._preparation.derive(signals, dict(zip(self.raw, raw, strict=False))))

    def _start_over(self, believed: list[Readings]) -> SetBack:
        """Held values go on holding on the new time."""
        lasting = {s: self.samples.last(s) for s in self._held - self._holding.lost.keys()}
        now, self._set_back, self.changed = self.clock.now(None), None, True
        self._starting = False
        self._holding.lost.clear()
        self._holding.stuck.clear()
        windows = self.samples.windows.emptied()
        self.samples = OpenSamples(self._rules, len(self._inputs), windows, self._holding.lost, self._counts)
        self.samples.restore(self.grid.index(now), [])
        said = {signal for some in believed for signal in some.values}
        unsaid = {s: value for s, value in lasting.items() if not (s in said or math.isnan(value))}
        self.samples.keep(Readings(now, unsaid), dated=False)
        self._use(believed)
        return SetBack(self.grid.index(now))
