"""What a signal's readings are like: their range, their spacing and their steps. It takes constant memory."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from twinpace.history.grid import MICRO
from twinpace.history.readings.file import Series
from twinpace.signals.arrays import Floats, Integers
from twinpace.system.compiled import exact_kernel

_BINS_PER_OCTAVE, _BINS = 8, 512
_TALLY = np.dtype(
    [
        (name, np.float64)
        for name in (
            *("readings", "good", "unordered"),  # the last are no later than the reading before
            *("origin", "sum", "squares"),  # about the first value, so that they keep their digits
            *("rises", "falls", "squared_steps"),  # from one good value to the next
            *("run", "longest_run"),  # repeats of one value other than zero
            *("last_stamp", "last", "last_good"),
        )
    ]
)


class SignalStats:
    def __init__(self) -> None:
        self._tally = np.zeros(1, _TALLY)
        self._gaps = np.zeros((3, _BINS))  # by the gap's logarithm: how many, their sum, how many ended in a repeat
        # For the lowest values and the negated highest: the extreme, its count, the next value, and its count.
        self.extremes = np.array([[math.inf, 0, math.inf, 0]] * 2)

    def __getitem__(self, name: str) -> float:
        return float(self._tally[name][0])

    @property
    def lowest(self) -> float:
        return float(self.extremes[0, 0])

    @property
    def highest(self) -> float:
        return float(-self.extremes[1, 0])

    def add(self, series: Series) -> None:
        _count(series.stamps, series.values, self._tally, self.extremes, self._gaps)

    def moments(self, without: dict[float, float]) -> tuple[float, float, float]:
        """The number, mean and deviation of the good values, less some values that came so many times each."""
        origin, rest = self["origin"], self["good"] - sum(without.values())
        mean = (self["sum"] - sum(n * (value - origin) for value, n in without.items())) / max(rest, 1)
        squares = (self["squares"] - sum(n * (value - origin) ** 2 for value, n in without.items())) / max(rest, 1)
        return rest, origin + mean, math.sqrt(max(squares - mean**2, 0.0))

    def spacing(self, share: float) -> float:
        """In seconds, the gap between readings that ``share`` of them do not exceed; 0 without two readings."""
        counts, sums, _ = self._gaps
        place = np.searchsorted(np.cumsum(counts), share * counts.sum())
        return float(sums[place] / counts[place] / MICRO) if counts.any() else 0.0

    def share_of_gaps(self, shortest: float, longest: float) -> float:
        return float(self._gaps[0, self._between(shortest, longest)].sum() / max(self._gaps[0].sum(), 1))

    def is_regular(self) -> bool:
        return self.share_of_gaps(0.85 * self.spacing(0.5), 1.15 * self.spacing(0.5)) > 0.8

    def repeats_within(self, seconds: float) -> bool:
        """Whether it writes the same value again so soon, which a tag logged on change never does."""
        return bool(self._gaps[2, self._between(0, seconds)].sum() > 0.002 * self._gaps[0].sum())

    def _between(self, shortest: float, longest: float) -> Integers:
        means = self._gaps[1] / np.maximum(self._gaps[0], 1) / MICRO
        return np.flatnonzero((means > shortest) & (means <= longest))


@exact_kernel
def _count(stamps: Integers, values: Floats, tallies: NDArray[Any], extremes: Floats, gaps: Floats) -> None:
    tally, known_gap, place = tallies[0], -1.0, 0
    for k in range(len(stamps)):
        value, gap = values[k], stamps[k] - tally["last_stamp"]
        repeated = tally["readings"] > 0 and value == tally["last"]
        if not tally["readings"]:
            pass  # no gap comes before the first
        elif gap > 0:
            if gap != known_gap:
                known_gap, place = gap, int(_BINS_PER_OCTAVE * math.log2(gap))
            gaps[0, place] += 1
            gaps[1, place] += gap
            gaps[2, place] += repeated
        else:
            tally["unordered"] += 1
        tally["last_stamp"], tally["last"] = stamps[k], value
        tally["readings"] += 1
        if not abs(value) < 1e100:
            continue
        if not tally["good"]:
            tally["origin"] = tally["last_good"] = value
        step, tally["last_good"] = value - tally["last_good"], value
        tally["good"] += 1
        tally["sum"] += value - tally["origin"]
        tally["squares"] += (value - tally["origin"]) ** 2
        tally["rises"] += step > 0
        tally["falls"] += step < 0
        tally["squared_steps"] += step**2
        if value <= extremes[0, 2]:
            _note_extreme(extremes, 0, value)
        if -value <= extremes[1, 2]:
            _note_extreme(extremes, 1, -value)
        # A pump or the sun stands at zero for long, and that is no fault.
        tally["run"] = tally["run"] + 1 if repeated and value != 0 else 0
        tally["longest_run"] = max(tally["longest_run"], tally["run"])


@exact_kernel
def _note_extreme(extremes: Floats, side: int, value: float) -> None:
    if value < extremes[side, 0]:
        extremes[side, 2], extremes[side, 3] = extremes[side, 0], extremes[side, 1]
        extremes[side, 0], extremes[side, 1] = value, 1
    elif value == extremes[side, 0]:
        extremes[side, 1] += 1
    else:
        extremes[side, 2], extremes[side, 3] = value, 1 + extremes[side, 3] * (value == extremes[side, 2])
