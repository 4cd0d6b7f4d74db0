"""A large file in order of time, read in constant memory: once to survey it, and again to sample it."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from twinpace.errors import TwinpaceError
from twinpace.history.read_report import ReadReport
from twinpace.history.reader import read_history
from twinpace.history.readings.file import HistoryFile, Series
from twinpace.history.request import Request
from twinpace.history.samples.joining import require_signals
from twinpace.history.samples.sampling import NOTHING, Sampler, cleaned, rules_of
from twinpace.history.samples.signal_stats import SignalStats
from twinpace.settings.history import Period
from twinpace.settings.plant import Plant
from twinpace.signals.recording import Recording

_PIECE = 4096  # samples
_SMALL = 1 << 22  # bytes


@dataclass
class Stream:
    """One recording in pieces. The read report, ``account``, is complete once they have all been taken."""

    samples: int
    pieces: Iterator[Recording]
    account: ReadReport


def stream_history(paths: Sequence[Path], plant: Plant, *, period: Period | None = None, small: int = _SMALL) -> Stream:
    """The same samples as ``read_history`` gives, for data that may lack the outputs."""
    large = len(paths) == 1 and paths[0].is_file() and paths[0].stat().st_size > small
    if large and (stream := _streamed(HistoryFile(paths[0], Request.of(plant)), plant, period)):
        return stream
    history = read_history(paths, plant, outputs_required=False, joined=True, period=period)
    recordings = history.recordings
    if len(recordings) > 1 and recordings[0].time is not None:
        raise TwinpaceError(
            f"{', '.join(map(str, paths))} cover the same times with different values. Give one at a time."
        )
    pieces = (
        recording[start : start + _PIECE] for recording in recordings for start in range(0, len(recording), _PIECE)
    )
    return Stream(sum(map(len, recordings)), pieces, ReadReport(history.account, history.warnings))


def _streamed(file: HistoryFile, plant: Plant, period: Period | None) -> Stream | None:
    """None unless each signal's times rise throughout."""
    report, rules, stats = ReadReport(), rules_of(plant), defaultdict[str, SignalStats](SignalStats)
    earliest, latest, lines, disorder = 1 << 62, -(1 << 62), 0, 0
    for block in file.blocks(report):
        for name, series in cleaned(rules, block, report).series.items():
            stats[name].add(series)
            if stats[name]["unordered"]:
                return None
        first = int(block.stamps.min())
        disorder = max(disorder, latest - first)  # how far back a later block can reach
        earliest, latest, lines = min(earliest, first), max(latest, int(block.stamps.max())), lines + block.lines
    require_signals(plant, [file], stats, outputs_required=False)
    file.describe(report)
    sampler = Sampler(plant, stats, stats if file.long else (), report, timed=file.timed)
    if not (extent := sampler.extent([file.path], earliest, latest, lines, period)):
        raise sampler.nothing_within([file.path], earliest, latest)
    report.notes.insert(0, f"{lines:,} lines gave {len(extent):,} samples")
    return Stream(len(extent), _pieces(file, sampler, extent, disorder), report)


def _pieces(file: HistoryFile, sampler: Sampler, extent: range, disorder: int) -> Iterator[Recording]:
    waiting: dict[str, Series] = {}
    counted, rules, done = ReadReport(), rules_of(sampler.plant), extent.start

    def forget(sample: int) -> None:
        for name, (stamps, values) in waiting.items():
            keep = max(np.searchsorted(sampler.grid.indices(stamps), sample) - 1, 0)  # the last may still be held
            waiting[name] = Series(stamps[keep:], values[keep:])

    def take(stop: int) -> Iterator[Recording]:
        for start in range(done, stop, _PIECE):
            samples = range(start, min(start + _PIECE, stop))
            ends = {
                name: np.searchsorted(sampler.grid.indices(one.stamps), samples.stop) for name, one in waiting.items()
            }
            yield sampler.sample(
                {name: Series(s[: ends[name]], v[: ends[name]]) for name, (s, v) in waiting.items()}, samples
            )
            forget(samples.stop)

    for block in file.blocks(counted):
        for name, series in sampler.prepared(cleaned(rules, block, counted).series).items():
            waiting[name] = Series._make(map(np.concatenate, zip(waiting.get(name, NOTHING), series, strict=True)))
        complete = min(int(sampler.grid.indices(block.stamps.max() - disorder)), extent.stop)
        yield from take(complete)
        done = max(done, complete)
        forget(complete)
        if done == extent.stop:
            return
    yield from take(extent.stop)
