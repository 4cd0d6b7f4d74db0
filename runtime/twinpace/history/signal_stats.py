"""What a signal's readings are like: their range, their spacing, and anything suspect. It takes constant memory."""

import math

import numpy as np

from twinpace.history.grid import MICRO
from twinpace.history.readings import Series
from twinpace.signals.arrays import Floats, Integers
from twinpace.system.compiled import lean_kernel

# Places in the tally. Sums are about the first value, so that they keep their digits.
READINGS, GOOD, ORIGIN, SUM, SQUARES, LOW, LOWS, HIGH, HIGHS, LAST, RUN, LONGEST_RUN = range(12)
DUPLICATES, CONFLICTS, BACKWARDS = range(12, 15)
_BINS_PER_OCTAVE, _BINS = 8, 512
_USUAL_STAND_INS = {999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 999999, 888.8, 88.8, 99.9, 32767, 32768, 65535}
_USUAL_STAND_INS |= {3276.7, 3276.8, 6553.5, 6999, 7999, 2147483647, 2147483648}


class SignalStats:
    def __init__(self) -> None:
        self.tally = np.zeros(15)
        self.tally[[LOW, HIGH, LAST]] = math.inf, -math.inf, math.nan
        self._last_stamp = np.zeros(1, np.int64)
        self._gaps = np.zeros((3, _BINS))  # by the gap's logarithm: how many, their sum, how many ended in a repeat

    def add(self, series: Series) -> None:
        _count(series.stamps, series.values, self.tally, self._last_stamp, self._gaps)

    def spacing(self, share: float) -> float:
        """In seconds, the gap between readings that ``share`` of them do not exceed; 0 without two readings."""
        counts, sums, _ = self._gaps
        place = np.searchsorted(np.cumsum(counts), share * counts.sum())
        return float(sums[place] / counts[place] / MICRO) if counts.any() else 0.0

    def share_of_gaps(self, shortest: float, longest: float) -> float:
        return float(self._gaps[0, self._between(shortest, longest)].sum() / max(self._gaps[0].sum(), 1))

    def repeats_within(self, seconds: float) -> bool:
        """Whether it writes the same value again so soon, which a tag logged on change never does."""
        return bool(self._gaps[2, self._between(0, seconds)].sum() > 0.002 * self._gaps[0].sum())

    def stand_ins(self) -> list[float]:
        """Extremes that look like a logger's code for a missing value."""
        tally, found = self.tally, []
        extremes = {tally[LOW]: tally[LOWS], tally[HIGH]: tally[HIGHS]} if tally[GOOD] else {}
        for value, count in extremes.items():
            usual = abs(value) in _USUAL_STAND_INS
            left_out = {other: n for other, n in extremes.items() if other == value or abs(other) in _USUAL_STAND_INS}
            rest = tally[GOOD] - sum(left_out.values())
            mean = (tally[SUM] - sum(n * (v - tally[ORIGIN]) for v, n in left_out.items())) / max(rest, 1)
            squares = (tally[SQUARES] - sum(n * (v - tally[ORIGIN]) ** 2 for v, n in left_out.items())) / max(rest, 1)
            distance, spread = abs(value - tally[ORIGIN] - mean), math.sqrt(max(squares - mean**2, 0.0))
            strange = count > 2 and value != 0 and rest > count and distance > 50 * spread > 1e-4 * distance
            if strange or (usual and (not rest or distance > 5 * spread)):
                found.append(float(value))
        return found

    def suspicions(self) -> list[str]:
        tally = self.tally
        if not tally[GOOD]:
            return ["has no valid value"]
        found = [f"has {value:g}, which looks like a stand-in for missing" for value in self.stand_ins()]
        if tally[LOW] == tally[HIGH] and tally[GOOD] > 1 and not found:
            found.append(f"is stuck at {tally[LOW]:g} throughout")
        elif tally[LOW] < tally[HIGH] and tally[LONGEST_RUN] >= max(100, min(0.1 * tally[GOOD], 1500)):
            found.append(f"may be stuck: it keeps one value for {tally[LONGEST_RUN] + 1:,.0f} readings")
        return found

    def _between(self, shortest: float, longest: float) -> Integers:
        means = self._gaps[1] / np.maximum(self._gaps[0], 1) / MICRO
        return np.flatnonzero((means > shortest) & (means <= longest))


@lean_kernel
def _count(stamps: Integers, values: Floats, tally: Floats, last_stamp: Integers, gaps: Floats) -> None:
    known_gap, place = -1, 0
    for k in range(len(stamps)):
        value, gap = values[k], stamps[k] - last_stamp[0]
        repeated = value == tally[LAST]
        if not tally[READINGS]:
            pass  # no gap comes before the first
        elif gap > 0:
            if gap != known_gap:
                known_gap, place = gap, int(_BINS_PER_OCTAVE * math.log2(gap))
            gaps[0, place] += 1
            gaps[1, place] += gap
            gaps[2, place] += repeated
        elif gap == 0:
            tally[DUPLICATES] += 1
            tally[CONFLICTS] += not (repeated or math.isnan(value) or math.isnan(tally[LAST]))
        else:
            tally[BACKWARDS] += 1
        last_stamp[0], tally[LAST] = stamps[k], value
        tally[READINGS] += 1
        if math.isnan(value):
            continue
        if not tally[GOOD]:
            tally[ORIGIN] = value
        tally[GOOD] += 1
        tally[SUM] += value - tally[ORIGIN]
        tally[SQUARES] += (value - tally[ORIGIN]) ** 2
        if value <= tally[LOW]:
            tally[LOW], tally[LOWS] = value, 1 + tally[LOWS] * (value == tally[LOW])
        if value >= tally[HIGH]:
            tally[HIGH], tally[HIGHS] = value, 1 + tally[HIGHS] * (value == tally[HIGH])
        # A pump or the sun stands at zero for long, and that is no fault.
        tally[RUN] = tally[RUN] + 1 if repeated and value != 0 else 0
        tally[LONGEST_RUN] = max(tally[LONGEST_RUN], tally[RUN])
