"""Readings onto the grid, with the limits and the report that every read shares."""

import math
from collections.abc import Collection, Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from twinpace.errors import TwinpaceError
from twinpace.history.grid import MICRO, Grid, SignalRule
from twinpace.history.preparation import Preparation
from twinpace.history.read_report import ReadReport
from twinpace.history.readings.file import Block, Series
from twinpace.history.samples.holding import inferred_ages, with_ages
from twinpace.history.samples.signal_stats import SignalStats
from twinpace.history.samples.suspicions import preparation_warnings, suspicions
from twinpace.settings.duration import format_duration
from twinpace.settings.history import Period
from twinpace.settings.plant import Plant
from twinpace.signals.arrays import Floats, Integers
from twinpace.signals.recording import Recording

MAX_VALUES = 400_000_000  # samples × signals in memory at once
_FREE_SAMPLES, _SAMPLES_PER_LINE = 600_000, 50
_PIECE = 4096
_ROWS = Grid(1, 0)  # for files without times, whose stamps are row numbers
NOTHING = Series(np.empty(0, np.int64), np.empty(0))


def cleaned(rules: Mapping[str, SignalRule], block: Block, report: ReadReport) -> Block:
    series = {}
    for name, (stamps, values) in block.series.items():
        series[name] = Series(stamps, clean := rules[name].clean(values))
        if clean is not values:
            report.count("stand-ins taken as missing", np.isnan(clean).sum() - np.isnan(values).sum())
    return block._replace(series=series)


def rules_of(plant: Plant) -> dict[str, SignalRule]:
    return {name: SignalRule.of(plant, name) for name in Preparation(plant).sources}


class Sampler:
    """``plant`` has the age limits that were found, in addition to the user's."""

    def __init__(
        self, plant: Plant, stats: Mapping[str, SignalStats], long: Collection[str], report: ReadReport, *, timed: bool
    ) -> None:
        outputs = Preparation(plant).output_sources
        ages = inferred_ages(plant, stats, long, outputs) if timed else {}
        self.plant, self._timed, self._report = with_ages(plant, ages), timed, report
        self.grid = Grid.of(plant) if timed else _ROWS
        self.start_over()
        for age in sorted(set(ages.values())):
            names = ", ".join(name for name in ages if ages[name] == age)
            report.notes.append(
                f"logged slowly or on change, so held for up to {format_duration(age)} (history.max_age): {names}"
            )
        for name, own in stats.items():
            settings, step = self.plant.history.of(name), plant.sample_time if timed else None
            found = [*suspicions(own), *preparation_warnings(own, settings, step, self.plant.history.max_age)]
            if (
                timed
                and name not in ages
                and name in outputs
                and own.share_of_gaps(1.5 * plant.sample_time, np.inf) > 0.3
            ):
                found.append("is often missing. If it is logged on change, set history.max_age.")
            report.warnings += [f"'{name}' {remark}" for remark in found]

    def start_over(self) -> None:
        """Begin another recording, to which no mean or count is carried over."""
        self._preparation = Preparation(self.plant, grid=None if self._timed else _ROWS)

    def extent(self, paths: Sequence[Path], earliest: int, latest: int, lines: int, period: Period | None) -> range:
        """The samples from the first reading to the last within ``period``, unless they are out of all proportion."""
        first, last = self.grid.indices(np.array([earliest, latest])).tolist()
        listed = ", ".join(map(str, paths))
        if period and not self._timed:
            raise TwinpaceError(f"{listed}: --from and --until need times. Name the time column with 'time:'.")
        if period:
            start, until = (seconds * MICRO / self.grid.step for seconds in period.seconds(self.plant.timezone))
            count, first, last = last - first + 1, math.ceil(max(start, first)), math.ceil(min(until, last + 1)) - 1
            self._report.count("samples outside --from and --until", count - max(last - first + 1, 0))
        if last - first > _FREE_SAMPLES + _SAMPLES_PER_LINE * lines:
            raise TwinpaceError(
                f"{listed}: {lines:,} lines run from {self.when(first)} to {self.when(last)}, which is "
                f"{last - first + 1:,} samples of {format_duration(self.plant.sample_time)}. Look for a wrong date at "
                "either end, or choose a longer sample_time."
            )
        return range(first, last + 1)

    def nothing_within(self, paths: Sequence[Path], earliest: int, latest: int) -> TwinpaceError:
        first, last = map(self.when, self.grid.indices(np.array([earliest, latest])).tolist())
        return TwinpaceError(
            f"{', '.join(map(str, paths))}: the data runs from {first} to {last}, and none of it lies between --from "
            "and --until. Correct them."
        )

    def when(self, sample: int) -> str:
        return f"{datetime.fromtimestamp(self.grid.time(sample), UTC):%Y-%m-%d %H:%M:%S} UTC"

    def prepared(self, series: Mapping[str, Series]) -> dict[str, Series]:
        """Call it on a recording's readings in order of time, all at once or piece by piece."""
        return {name: Series(*self._preparation.prepare(name, *own)) for name, own in series.items()}

    def sample(self, series: Mapping[str, Series], samples: range) -> Recording:
        """``series`` are prepared, in order of time, and reach back far enough to hold from."""
        inputs, on_grid = len(self.plant.inputs), np.arange(samples.start, samples.stop) * self.grid.step
        exact, sources = None, {}
        for name in self._preparation.sources:
            stamps, values = series.get(name, NOTHING)
            if stamps is exact or np.array_equal(stamps, on_grid):
                exact = stamps
            else:
                values = self._preparation.rule(name).sample(stamps, values, samples.start, len(samples))
                self._count(name, stamps, values, samples)
            sources[name] = values
        columns = self._preparation.derive(self.plant.signals, sources)
        for name, values in zip(self.plant.signals, columns, strict=True):
            if any(source in series for source in self.plant.history.sources([name])):
                self._report.count("values missing from the samples", int(np.count_nonzero(np.isnan(values))))
        u, y = _side_by_side(columns[:inputs], len(samples)), _side_by_side(columns[inputs:], len(samples))
        return Recording(u, y, on_grid / MICRO if self._timed else None)

    def _count(self, name: str, stamps: Integers, column: Floats, samples: range) -> None:
        owners = self.grid.indices(stamps) - samples.start
        own = np.bincount(owners[(owners >= 0) & (owners < len(samples))], minlength=len(samples))
        self._report.count("values held from an earlier reading", (np.isfinite(column) & (own == 0)).sum())
        if not self._preparation.has_window(name):
            self._report.count("readings passed over for one nearer to the sample's time", np.maximum(own - 1, 0).sum())


def _side_by_side(columns: Sequence[Floats], length: int) -> Floats:
    """``column_stack`` in pieces that fit the cache."""
    table = np.empty((length, len(columns)))
    for start in range(0, length if columns else 0, _PIECE):
        table[start : start + _PIECE] = np.array([column[start : start + _PIECE] for column in columns]).T
    return table
