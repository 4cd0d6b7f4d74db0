"""The one rule that turns time-stamped readings into samples, for files and for the gateway.

Sample k stands at t = k · sample_time in Unix time and owns the readings stamped in (t + jitter − sample_time,
t + jitter]. It takes the one nearest to t: the earlier of two as near, the last received of two with one stamp. A
sample without readings of its own takes the latest earlier reading if that is at most ``max_age`` (plus jitter) old,
and is missing otherwise. A bad reading is a reading of NaN, so it also ends the validity of the value before it.

The arithmetic is in whole microseconds, so that both forms agree exactly.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from twinpace.errors import TwinpaceError
from twinpace.settings.plant import Plant
from twinpace.signals.arrays import TOO_LARGE, Floats, Integers

MICRO = 1_000_000
# A stand-in that has been through a float32 is still the stand-in.
_STAND_IN_TOLERANCE = 1e-7

_Reading = tuple[int, float]


def default_jitter(sample_time: float) -> float:
    """A tenth of a short sample time; 30 s from 5 to 25 minutes; a fiftieth beyond."""
    return min(sample_time / 10, max(30.0, sample_time / 50))


@dataclass(frozen=True)
class Grid:
    """The sample times. ``step`` and ``jitter`` are in microseconds; the methods take and give Unix seconds."""

    step: int
    jitter: int

    @classmethod
    def of(cls, plant: Plant) -> Self:
        jitter = default_jitter(plant.sample_time) if plant.history.jitter is None else plant.history.jitter
        if jitter > plant.sample_time / 2:
            raise TwinpaceError("history.jitter is more than half of sample_time. Make it shorter.")
        return cls(round(plant.sample_time * MICRO), round(jitter * MICRO))

    def index(self, stamp: float) -> int:
        """The sample that owns a reading stamped ``stamp``."""
        return -((self.jitter - round(stamp * MICRO)) // self.step)

    def indices(self, stamps: Integers) -> Integers:
        """``index`` for an array of stamps in microseconds."""
        return -((self.jitter - stamps) // self.step)

    def time(self, index: int) -> float:
        return index * self.step / MICRO

    def closes(self, index: int) -> float:
        """The last stamp that sample ``index`` owns."""
        return (index * self.step + self.jitter) / MICRO


@dataclass(frozen=True)
class SignalRule:
    """The rule for one signal. ``max_age`` is in microseconds; 0 holds nothing."""

    grid: Grid
    max_age: int = 0
    stand_ins: tuple[float, ...] = ()

    @classmethod
    def of(cls, plant: Plant, signal: str) -> Self:
        own = plant.history.of(signal)
        max_age = plant.history.max_age if own.max_age is None else own.max_age
        return cls(Grid.of(plant), round((max_age or 0) * MICRO), plant.history.missing + own.missing)

    def clean(self, values: Floats) -> Floats:
        """``values`` with NaN for stand-ins and for numbers that no sensor gives."""
        usable = np.abs(values) < TOO_LARGE
        for stand_in in self.stand_ins:
            usable &= np.abs(values - stand_in) > _STAND_IN_TOLERANCE * abs(stand_in)
        return values if usable.all() else np.where(usable, values, np.nan)

    def sample(self, stamps: Integers, values: Floats, first: int, count: int) -> Floats:
        """Samples ``first`` to ``first + count − 1`` from clean readings, stably sorted by their microsecond stamps."""
        if not len(stamps):
            return np.full(count, np.nan)
        step, jitter = self.grid.step, self.grid.jitter
        times = (first + np.arange(count)) * step
        if len(stamps) == count and np.array_equal(stamps, times):
            return values.copy()
        last_of_stamp = np.append(stamps[1:] != stamps[:-1], True)
        far = np.iinfo(np.int64).max // 2
        stamps = np.concatenate(([-far], stamps[last_of_stamp], [far]))
        values = np.concatenate(([np.nan], values[last_of_stamp], [np.nan]))
        before = np.searchsorted(stamps, times, side="right") - 1
        age, lead = times - stamps[before], stamps[before + 1] - times
        valid = (age < step - jitter) | (age <= self.max_age + jitter)
        return np.where((lead <= jitter) & (lead < age), values[before + 1], np.where(valid, values[before], np.nan))


class TagSampler:
    """``SignalRule.sample`` one reading at a time. It keeps two readings for each sample that is not yet taken."""

    def __init__(self, rule: SignalRule) -> None:
        self.rule = rule
        self._open: dict[int, tuple[_Reading, _Reading]] = {}  # by sample: the nearest reading and the latest
        self._held: _Reading | None = None

    def add(self, stamp: float, value: float) -> None:
        """Note a reading, in any order; NaN for bad quality. One that comes too late can still be held."""
        if not abs(value) < TOO_LARGE or any(
            abs(value - stand_in) <= _STAND_IN_TOLERANCE * abs(stand_in) for stand_in in self.rule.stand_ins
        ):
            value = math.nan
        reading = (round(stamp * MICRO), float(value))
        index = self.rule.grid.index(stamp)
        time = index * self.rule.grid.step
        nearest, latest = self._open.get(index, (reading, reading))
        self._open[index] = (
            min(reading, nearest, key=lambda candidate: (abs(candidate[0] - time), candidate[0])),
            reading if reading[0] >= latest[0] else latest,
        )

    def take(self, index: int) -> float:
        """The value of sample ``index``, or NaN. Take samples in rising order; any may be left out."""
        own = self._open.get(index)
        for past in sorted(past for past in self._open if past <= index):
            latest = self._open.pop(past)[1]
            if self._held is None or latest[0] >= self._held[0]:
                self._held = latest
        if own is not None:
            return own[0][1]
        grid = self.rule.grid
        if self._held is not None and 0 <= index * grid.step - self._held[0] <= self.rule.max_age + grid.jitter:
            return self._held[1]
        return math.nan

    def readings(self) -> Sequence[tuple[float, float]]:
        """The whole state, as (stamp, value) pairs to ``add`` to a new sampler."""
        kept = [] if self._held is None else [self._held]
        kept += [reading for pair in self._open.values() for reading in dict(pair).items()]
        return [(stamp / MICRO, value) for stamp, value in kept]
