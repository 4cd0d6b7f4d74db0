"""The readings of the samples that are not yet taken, and the values that are held from before them."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from twinpace.gateway.assembly.windows import Windows
from twinpace.gateway.readings import Readings
from twinpace.history.grid import MICRO, SignalRule, TagSampler
from twinpace.signals.arrays import Floats

# A reading of a fast tag this many seconds before its sample's time will be replaced by a nearer one.
_PASSING = 10.0


class OpenSamples:
    """Counts each reading as used, duplicate or late.

    ``lost`` gives, for some signals, the time after which their last value does not hold. A later reading ends that.
    """

    def __init__(
        self, rules: Sequence[SignalRule], inputs: int, windows: Windows, lost: dict[int, float], counts: Counter[str]
    ) -> None:
        self._grid, self._inputs, self._lost, self._counts = rules[0].grid, inputs, lost, counts
        self._samplers = [TagSampler(rule) for rule in rules]
        self.windows = windows  # they give the samples of some signals, but the raw stamps decide when
        self.first: int | None = None  # the first sample whose outputs are not taken
        self.begun = False  # whether any sample has been taken
        self.latest = [-math.inf] * len(rules)  # each signal's newest stamp
        self.open: dict[int, set[int]] = {}  # the samples that have readings, with their settled signals
        self.late: set[int] = set()  # the signals whose newest reading came after its sample was taken
        self.repeating: set[int] = set()  # those whose last reading had the stamp of the one before

    def restore(self, first: int | None, readings: Sequence[Iterable[tuple[float, float]]]) -> None:
        self.first, self.begun = first, first is not None
        for signal, own in enumerate(readings):
            for stamp, value in own:
                self._place(stamp, {signal: value})

    def readings(self) -> list[list[tuple[float, float]]]:
        return [list(sampler.readings()) for sampler in self._samplers]

    def begin(self, first: int) -> None:
        """Make ``first`` the next sample, whatever came before."""
        if self.first is not None and first < self.first:
            self.windows = self.windows.emptied()
        self.first, self.open = first, {}
        for signal, own in enumerate(self.readings()):
            for stamp, _ in own:
                self._mark(stamp, [signal])

    def add(self, readings: Readings, *, inputs_taken: bool) -> bool:
        """True if it has changed something that no later reading is sure to replace."""
        stamp, index = readings.stamp, self._grid.index(readings.stamp)
        time, begins = self._grid.time(index), self._grid.closes(index - 1)
        first = index if self.first is None else self.first
        kept, used, passing, changed = {}, 0, stamp < time - _PASSING, False
        for signal, value in readings.values.items():
            latest = self.latest[signal]
            taken = index < first or (index == first and inputs_taken and signal < self._inputs)
            if stamp == latest:
                self._counts["readings.duplicate"] += 1
                self.repeating.add(signal)
                self._lost.pop(signal, None)  # it has not changed since
            elif (taken and not time <= latest < stamp) or (stamp < latest and signal in self.windows.signals):
                self._counts["readings.late"] += 1
                if stamp > latest:
                    self.late.add(signal)
            else:
                used += 1
                self.late.discard(signal)
            if stamp > latest or not taken:  # a late reading may still be held for the samples after its own
                kept[signal] = value
                if stamp > latest:
                    self.repeating.discard(signal)
                changed |= not (begins < latest < stamp and (passing or latest >= time))
        self._counts["readings.used"] += used
        self.keep(Readings(stamp, kept))
        return changed

    def keep(self, readings: Readings, *, dated: bool = True) -> None:
        """As ``add``, without counting. A value that was not ``dated`` by its sender is no part of a mean or a rate."""
        stamp = readings.stamp
        for signal in self._lost.keys() & readings.values.keys() if self._lost else ():
            if stamp > self.latest[signal] and self._grid.index(stamp) >= self._grid.index(self._lost[signal]) - 1:
                # A bad reading at the first sample after the loss ends the old value there.
                blind = self._grid.time(math.floor(self._lost.pop(signal) * MICRO / self._grid.step) + 1)
                if self.latest[signal] < blind and self._grid.index(blind) < self._grid.index(stamp):
                    self._samplers[signal].add(blind, math.nan)
                    self.windows.interrupt(signal, blind)
        self._place(stamp, readings.values)
        if dated and self.windows.signals:
            self.windows.add(readings)

    def is_taken(self, signal: int, stamp: float, *, inputs_taken: bool) -> bool:
        """Whether a reading comes too late for its sample."""
        begun = inputs_taken and signal < self._inputs
        return self.first is not None and self._grid.index(stamp) < self.first + begun

    def settled(self, sample: int, signals: frozenset[int]) -> bool:
        return sample in self.open and signals <= self.open[sample]

    def unheard(self, signals: frozenset[int]) -> set[int]:
        return {signal for signal in signals if self.latest[signal] == -math.inf}

    def max_age(self, signal: int) -> float:
        return self._samplers[signal].rule.max_age / MICRO

    def last(self, signal: int) -> float:
        """The value of the signal's newest reading."""
        return max(self._samplers[signal].readings(), key=lambda pair: pair[0], default=(0, math.nan))[1]

    def held(self, sample: int) -> set[int]:
        """The signals whose last value is still valid at a sample without readings."""
        time, held = self._grid.time(sample), set()
        for signal, sampler in enumerate(self._samplers):
            if sampler.rule.max_age and (earlier := [pair for pair in sampler.readings() if pair[0] <= time]):
                stamp, value = max(earlier, key=lambda pair: pair[0])
                lasts = round((time - stamp) * MICRO) <= sampler.rule.max_age + self._grid.jitter
                if lasts and not math.isnan(value) and time <= self._lost.get(signal, math.inf):
                    held.add(signal)
        return held

    def take_inputs(self) -> Floats:
        self.begun = True
        return self._take(range(self._inputs))

    def take_outputs(self) -> Floats:
        """This completes the sample."""
        assert self.first is not None
        y = self._take(range(self._inputs, len(self._samplers)))
        self.open.pop(self.first, None)
        self.first += 1
        return y

    def _take(self, signals: range) -> Floats:
        assert self.first is not None
        first, samplers, summed = self.first, self._samplers, self.windows.signals
        values = np.array([self._summed(s, first) if s in summed else samplers[s].take(first) for s in signals])
        for signal, since in self._lost.items():
            if signal in signals and since < self._grid.time(self.first):
                values[signal - signals.start] = math.nan
        return values

    def _summed(self, signal: int, sample: int) -> float:
        sampler = self._samplers[signal]
        unchanged = all(self._grid.index(stamp) != sample for stamp, _ in sampler.readings())
        return self.windows.take(signal, sample, sampler.take(sample), unchanged=unchanged)

    def _place(self, stamp: float, values: dict[int, float]) -> None:
        for signal, value in values.items():
            self._samplers[signal].add(stamp, value)
            if stamp > self.latest[signal]:
                self.latest[signal] = stamp
        if values:
            self._mark(stamp, values)

    def _mark(self, stamp: float, signals: Iterable[int]) -> None:
        index = self._grid.index(stamp)
        if self.first is not None and index >= self.first:
            settled = self.open.setdefault(index, set())
            if round(stamp * MICRO) >= index * self._grid.step:
                settled.update(signals)
