"""Whole files as recordings."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import numpy as np

from twinpace.errors import TwinpaceError
from twinpace.history.read_report import ReadReport
from twinpace.history.readings.file import HistoryFile
from twinpace.history.readings.zones import is_meant
from twinpace.history.request import Request
from twinpace.history.samples.joining import grouped, load
from twinpace.history.samples.sampling import MAX_VALUES, Sampler, cleaned, rules_of
from twinpace.history.samples.signal_stats import SignalStats
from twinpace.settings.history import Period
from twinpace.settings.plant import Plant
from twinpace.signals.recording import Recording


@dataclass(frozen=True)
class History:
    recordings: list[Recording]
    plant: Plant
    """With the age limits found for tags that are logged slowly or on change."""
    account: list[str]
    """The notes of the read report."""
    warnings: list[str]


def read_history(
    paths: Sequence[str | PathLike[str]],
    plant: Plant,
    *,
    outputs_required: bool = True,
    joined: bool = False,
    period: Period | None = None,
) -> History:
    """Files that each hold some of the signals are joined by column, and files that continue one another in time.

    Any others are separate recordings, unless ``joined`` asks for one with the gaps in it. Only the samples within
    ``period`` are kept, but earlier readings still count for what is held and for a counter's first rate.
    """
    report, rules = ReadReport(), rules_of(plant)
    files = [HistoryFile(Path(path), Request.of(plant)) for path in paths]
    parts = [load(file, (cleaned(rules, block, report) for block in file.blocks(report)), report) for file in files]
    describe_files(files, report)
    parts = grouped(plant, parts, report, outputs_required=outputs_required, joined=joined)

    stats: defaultdict[str, SignalStats] = defaultdict(SignalStats)
    for part in parts:
        for name, series in part.series.items():
            stats[name].add(series)
    long = {signal for file in files if file.long for signal in file.readers}
    sampler = Sampler(plant, stats, long, report, timed=files[0].timed)
    extents = [sampler.extent([f.path for f in p.files], p.earliest, p.latest, p.lines, period) for p in parts]
    if not (samples := sum(map(len, extents))):
        raise sampler.nothing_within([file.path for file in files], parts[0].earliest, max(p.latest for p in parts))
    if samples * (len(rules) + len(plant.history.derived(plant.signals))) > MAX_VALUES:
        raise TwinpaceError(
            f"{samples:,} samples are too many to hold. Choose a longer sample_time or a shorter period."
        )
    recordings = []
    for part, extent in zip(parts, extents, strict=True):
        sampler.start_over()
        recordings += [sampler.sample(sampler.prepared(part.series), extent)] if extent else []
    summary = f"{sum(part.lines for part in parts):,} lines gave {samples:,} samples"
    summary += f" in {len(recordings)} separate recordings" * (len(recordings) > 1)
    return History(recordings, sampler.plant, [summary, *report.lines(warn=False)], report.lines(warn=True))


def describe_files(files: Sequence[HistoryFile], report: ReadReport) -> None:
    """Say how each was read, and whether their times go together."""
    for file in files:
        file.describe(report)
    if len({file.timed for file in files}) > 1:
        untimed = next(file for file in files if not file.timed)
        raise TwinpaceError(f"{untimed.path} has no times, and other files do. Name the time column with 'time:'.")
    patterns = files[0].request.settings.timezones
    if patterns and len(files) > 1 and not any(is_meant(file.path, own) for file in files for own in patterns):
        report.warnings.append(f"no file is called {' or '.join(patterns)}, so history.timezones has no effect.")


def for_training(history: History) -> History:
    """With gaps for the periods under ``history.exclude``."""
    plant, recordings, count = history.plant, [], 0
    if not plant.history.exclude:
        return history
    for recording in history.recordings:
        if (time := recording.time) is None:
            raise TwinpaceError("history.exclude needs times. Name the time column with 'time:', or remove it.")
        out = np.zeros(len(time), bool)
        for period in plant.history.exclude:
            out[slice(*np.searchsorted(time, period.seconds(plant.timezone)))] = True
        count += int(out.sum())
        if (kept := np.flatnonzero(~out)).size:
            u, y = (np.where(out[:, None], np.nan, values) for values in (recording.u, recording.y))
            recordings.append(Recording(u, y, time)[kept[0] : kept[-1] + 1])
    if not recordings:
        raise TwinpaceError("history.exclude leaves no sample to train on. Shorten its periods.")
    return replace(
        history, recordings=recordings, account=[*history.account, f"samples under history.exclude: {count:,}"]
    )
