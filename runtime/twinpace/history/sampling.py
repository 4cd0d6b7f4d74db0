"""Readings onto the grid, with the limits and the account that every read shares."""

from collections.abc import Collection, Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from twinpace.errors import TwinpaceError
from twinpace.history.columns import Request
from twinpace.history.grid import MICRO, Grid, SignalRule
from twinpace.history.holding import inferred_ages, with_ages
from twinpace.history.read_report import ReadReport
from twinpace.history.readings import Block, Series
from twinpace.history.signal_stats import CONFLICTS, DUPLICATES, SignalStats
from twinpace.settings.duration import format_duration
from twinpace.settings.plant import Plant
from twinpace.signals.arrays import Floats, Integers
from twinpace.signals.recording import Recording

MAX_VALUES = 400_000_000  # samples × signals in memory at once
_FREE_SAMPLES, _SAMPLES_PER_LINE = 600_000, 50
_PIECE = 4096
_ROWS = Grid(1, 0)  # for files without times, whose stamps are row numbers
NOTHING = Series(np.empty(0, np.int64), np.empty(0))


def request_for(plant: Plant) -> Request:
    return Request(plant.signals, plant.time, plant.timezone, plant.history, plant.sample_time)


def cleaned(plant: Plant, block: Block, account: ReadReport) -> Block:
    series = {}
    for name, (stamps, values) in block.series.items():
        series[name] = Series(stamps, clean := SignalRule.of(plant, name).clean(values))
        if clean is not values:
            account.count("stand-ins taken as missing", np.isnan(clean).sum() - np.isnan(values).sum())
    return Block(block.stamps, series)


class Sampler:
    """``plant`` has the age limits that were found, in addition to the user's."""

    def __init__(
        self,
        plant: Plant,
        censuses: Mapping[str, SignalStats],
        long: Collection[str],
        account: ReadReport,
        *,
        timed: bool,
    ) -> None:
        ages = inferred_ages(plant, censuses, long) if timed else {}
        self.plant, self._timed, self._account = with_ages(plant, ages), timed, account
        self.grid = Grid.of(plant) if timed else _ROWS
        self._rules = [SignalRule.of(self.plant, name) if timed else SignalRule(_ROWS) for name in plant.signals]
        for age in sorted(set(ages.values())):
            names = ", ".join(name for name in ages if ages[name] == age)
            account.notes.append(
                f"logged slowly or on change, so held for up to {format_duration(age)} (history.max_age): {names}"
            )
        for name, census in censuses.items():
            account.warnings += [
                f"'{name}' {suspicion}." + " If it is, list it under history.missing." * ("stand-in" in suspicion)
                for suspicion in census.suspicions()
            ]
            account.count("duplicate readings dropped", census.tally[DUPLICATES] - census.tally[CONFLICTS])
            hint = "" if plant.timezone else " (if the clocks went back, set timezone)"
            account.count(
                f"readings replaced by a later one with the same time{hint}", census.tally[CONFLICTS], name, warn=True
            )
            if (
                timed
                and name not in ages
                and name in plant.outputs
                and census.share_of_gaps(1.5 * plant.sample_time, np.inf) > 0.3
            ):
                account.warnings.append(f"'{name}' is often missing. If it is logged on change, set history.max_age.")

    def extent(self, paths: Sequence[Path], earliest: int, latest: int, lines: int) -> range:
        """The samples from the first reading to the last, unless they are out of all proportion to the data."""
        first, last = self.grid.indices(np.array([earliest, latest])).tolist()
        if last - first > _FREE_SAMPLES + _SAMPLES_PER_LINE * lines:
            raise TwinpaceError(
                f"{', '.join(map(str, paths))}: {lines:,} lines run from {self.when(first)} to {self.when(last)}, "
                "which is "
                f"{last - first + 1:,} samples of {format_duration(self.plant.sample_time)}. Look for a wrong date at "
                "either end, or choose a longer sample_time."
            )
        return range(first, last + 1)

    def when(self, sample: int) -> str:
        return f"{datetime.fromtimestamp(self.grid.time(sample), UTC):%Y-%m-%d %H:%M:%S} UTC"

    def sample(self, series: Mapping[str, Series], samples: range) -> Recording:
        """``series`` are in order of time, and reach back far enough to hold from."""
        inputs, on_grid = len(self.plant.inputs), np.arange(samples.start, samples.stop) * self.grid.step
        exact, columns = None, []
        for name, rule in zip(self.plant.signals, self._rules, strict=True):
            stamps, values = series.get(name, NOTHING)
            if stamps is exact or np.array_equal(stamps, on_grid):
                exact = stamps
            else:
                values = rule.sample(stamps, values, samples.start, len(samples))
                self._count(stamps, values, samples)
            self._account.count(
                "values missing from the samples", int(np.count_nonzero(np.isnan(values))) * (name in series)
            )
            columns.append(values)
        return Recording(
            _side_by_side(columns[:inputs]), _side_by_side(columns[inputs:]), on_grid / MICRO if self._timed else None
        )

    def _count(self, stamps: Integers, column: Floats, samples: range) -> None:
        account = self._account
        owners = self.grid.indices(stamps) - samples.start
        own = np.bincount(owners[(owners >= 0) & (owners < len(samples))], minlength=len(samples))
        account.count("values held from an earlier reading", (np.isfinite(column) & (own == 0)).sum())
        account.count("readings passed over for one nearer to the sample's time", np.maximum(own - 1, 0).sum())


def _side_by_side(columns: Sequence[Floats]) -> Floats:
    """``column_stack`` in pieces that fit the cache."""
    table = np.empty((len(columns[0]), len(columns)))
    for start in range(0, len(table), _PIECE):
        table[start : start + _PIECE] = np.array([column[start : start + _PIECE] for column in columns]).T
    return table
