"""Readings become samples, by the rule that files follow too. This module decides when a sample is complete.

A signal is settled for a sample once it has a reading at or just after the sample's time: no later one can be nearer.
The inputs are taken when all are settled, or ``wait`` after the last stamp that the sample owns. The outputs have
until the next sample's inputs are taken.
"""

import math
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel

from twinpace.gateway.clock import Arrival, ClockState, PlantClock
from twinpace.gateway.intake import Readings
from twinpace.gateway.settings import FeedSettings
from twinpace.history.grid import MICRO, Grid, SignalRule, TagSampler
from twinpace.settings.plant import Plant
from twinpace.signals.arrays import Floats

# A reading of a fast tag this many seconds before its sample's time will be replaced by a nearer one.
_PASSING = 10.0


class Inputs(NamedTuple):
    sample: int
    u: Floats


class Outputs(NamedTuple):
    sample: int
    u: Floats
    y: Floats


class Gap(NamedTuple):
    sample: int
    length: int


class SetBack(NamedTuple):
    """The plant's clock was set back: the next sample is ``sample``."""

    sample: int


Step = Inputs | Outputs | Gap | SetBack


class AssemblyState(BaseModel, ser_json_inf_nan="constants"):
    next: int | None = None  # the first sample whose outputs are not taken
    u: list[float] | None = None  # its inputs, if they are
    readings: list[list[tuple[float, float]]] = []
    clock: ClockState = ClockState()


class Assembler:
    """``add`` readings, then call ``step`` until it gives None. Counts each as used, duplicate, late or ahead."""

    def __init__(self, plant: Plant, settings: FeedSettings, state: AssemblyState, counts: Counter[str]) -> None:
        self.grid = Grid.of(plant)
        self.clock = PlantClock(plant.sample_time, settings.wait_for(plant), state.clock, counts)
        self.next = state.next
        self.u = None if state.u is None else np.array(state.u)
        self.changed = False  # in a way that has to be saved before the messages are acknowledged
        self._wait, self._counts = settings.wait_for(plant), counts
        self._rules = [_rule(plant, settings, signal) for signal in plant.signals]
        self._inputs = frozenset(range(len(plant.inputs)))
        self._outputs = frozenset(range(len(plant.signals))) - self._inputs
        self._set_back: tuple[Readings, Arrival] | None = None
        self._clear()
        for signal, readings in enumerate(state.readings):
            for stamp, value in readings:
                self._keep(Readings(stamp, {signal: value}), self.grid.index(stamp))

    def state(self) -> AssemblyState:
        return AssemblyState.model_construct(
            next=self.next,
            u=None if self.u is None else self.u.tolist(),
            readings=[list(sampler.readings()) for sampler in self._samplers],
            clock=self.clock.state,
        )

    def add(self, readings: Readings, arrival: Arrival) -> None:
        recent = self.clock.now(None) - self.clock.reach
        quorum = (sum(latest >= recent for latest in self._latest) + 1) // 2
        believed = self.clock.believe(readings, arrival, quorum)
        self.changed |= not believed
        for some in believed:
            index = self.grid.index(some.stamp)
            if self.next is None:
                self.next = index
            if index < self.next and self.clock.was_set_back(some, arrival, quorum):
                self._set_back = (some, arrival)
                self.clock.set(some.stamp, arrival)
            else:
                self._keep(self._sort_out(some, index, self.next), index)

    def step(self, monotonic: float | None = None) -> Step | None:
        """What can be done next. With ``monotonic``, the time since the last message counts towards ``wait``."""
        if self.next is None:
            return None
        if self._set_back is not None:
            return self._start_over(*self._set_back) if self.u is None else self._take_outputs(self.next, self.u)
        now = self.clock.now(monotonic)
        patient = self.grid.index(now - self._wait)  # the first sample that is still worth waiting for
        sample = self.next
        if self.u is not None:
            pressed = sample + 1 < patient or (sample < patient and self._settled(sample + 1, self._inputs))
            return self._take_outputs(sample, self.u) if pressed or self._settled(sample, self._outputs) else None
        if self._settled(sample, self._inputs):
            return self._take_inputs(sample)
        if sample >= patient:
            return None
        if sample in self._open:
            return self._take_inputs(sample)
        # Silence closes no sample for which there is nothing to say, so a source that catches up later is not late.
        held = self._held(sample)
        if held >= self._inputs or (held and self._open):
            return self._take_inputs(sample)
        if not self._open:
            return None
        self.next, self.changed = min(patient, *self._open), True
        return Gap(sample, self.next - sample)

    def _clear(self) -> None:
        self._samplers = [TagSampler(rule) for rule in self._rules]
        self._latest = [-math.inf] * len(self._rules)
        self._open: dict[int, set[int]] = {}  # the samples that have readings, with their settled signals

    def _sort_out(self, readings: Readings, index: int, first_open: int) -> Readings:
        stamp, time = readings.stamp, self.grid.time(index)
        begins = self.grid.closes(index - 1)
        kept, used, passing = {}, 0, stamp < time - _PASSING
        for signal, value in readings.values.items():
            latest = self._latest[signal]
            taken = index < first_open or (index == first_open and self.u is not None and signal in self._inputs)
            if stamp == latest:
                self._counts["readings.duplicate"] += 1
            elif taken and not time <= latest < stamp:
                self._counts["readings.late"] += 1
            else:
                used += 1
            if stamp > latest or not taken:  # a late reading may still be held for the samples after its own
                kept[signal] = value
                self.changed |= not (begins < latest < stamp and (passing or latest >= time))
        self._counts["readings.used"] += used
        return Readings(stamp, kept)

    def _keep(self, readings: Readings, index: int) -> None:
        stamp = readings.stamp
        for signal, value in readings.values.items():
            self._samplers[signal].add(stamp, value)
            if stamp > self._latest[signal]:
                self._latest[signal] = stamp
        if self.next is not None and index >= self.next:
            settled = self._open.setdefault(index, set())
            if round(stamp * MICRO) >= index * self.grid.step:
                settled.update(readings.values)

    def _settled(self, sample: int, signals: frozenset[int]) -> bool:
        return sample in self._open and signals <= self._open[sample]

    def _held(self, sample: int) -> set[int]:
        """The signals whose last value is still valid at a sample without readings."""
        time, held = self.grid.time(sample), set()
        for signal, sampler in enumerate(self._samplers):
            if sampler.rule.max_age and (earlier := [pair for pair in sampler.readings() if pair[0] <= time]):
                stamp, value = max(earlier, key=lambda pair: pair[0])
                if round((time - stamp) * MICRO) <= sampler.rule.max_age + self.grid.jitter and not math.isnan(value):
                    held.add(signal)
        return held

    def _take_inputs(self, sample: int) -> Inputs:
        self.u = np.array([sampler.take(sample) for sampler in self._samplers[: len(self._inputs)]])
        self.changed = True
        return Inputs(sample, self.u)

    def _take_outputs(self, sample: int, u: Floats) -> Outputs:
        y = np.array([sampler.take(sample) for sampler in self._samplers[len(self._inputs) :]])
        self._open.pop(sample, None)
        self.next, self.u, self.changed = sample + 1, None, True
        return Outputs(sample, u, y)

    def _start_over(self, readings: Readings, arrival: Arrival) -> SetBack:
        self._clear()
        self.next, self._set_back, self.changed = self.grid.index(readings.stamp), None, True
        self.add(readings, arrival)
        return SetBack(self.next)


def _rule(plant: Plant, settings: FeedSettings, signal: str) -> SignalRule:
    rule, own = SignalRule.of(plant, signal), plant.history.signals.get(signal)
    if settings.max_age is None or (own is not None and own.max_age is not None):
        return rule
    return replace(rule, max_age=round(settings.max_age * MICRO))
