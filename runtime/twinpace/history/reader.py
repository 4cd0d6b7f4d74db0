"""Whole files, joined in time or by column, as recordings."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from twinpace.errors import TwinpaceError
from twinpace.history.columns import missing_signal
from twinpace.history.grid import MICRO
from twinpace.history.read_report import ReadReport
from twinpace.history.readings import Block, HistoryFile, Series
from twinpace.history.sampling import MAX_VALUES, Sampler, cleaned, request_for
from twinpace.history.signal_stats import SignalStats
from twinpace.settings.plant import Plant
from twinpace.signals.arrays import Integers
from twinpace.signals.recording import Recording


@dataclass(frozen=True)
class History:
    recordings: list[Recording]
    plant: Plant
    """With the age limits found for tags that are logged slowly or on change."""
    account: list[str]
    warnings: list[str]


@dataclass(frozen=True)
class Part:
    """The readings of one or more files, each signal's in order of time."""

    files: list[HistoryFile]
    series: dict[str, Series]
    earliest: int
    latest: int
    lines: int


def read_history(
    paths: Sequence[str | PathLike[str]], plant: Plant, *, outputs_required: bool = True, joined: bool = False
) -> History:
    """Files that each hold some of the signals are joined by column, and files that continue one another in time.

    Any others are separate recordings, unless ``joined`` asks for one with the gaps in it.
    """
    account = ReadReport()
    files = [HistoryFile(Path(path), request_for(plant)) for path in paths]
    parts = [load(file, (cleaned(plant, block, account) for block in file.blocks(account))) for file in files]
    for file in files:
        file.describe(account)
    if len({file.timed for file in files}) > 1:
        untimed = next(file for file in files if not file.timed)
        raise TwinpaceError(f"{untimed.path} has no times, and other files do. Name the time column with 'time:'.")
    parts = _grouped(plant, parts, outputs_required=outputs_required, joined=joined)

    censuses: defaultdict[str, SignalStats] = defaultdict(SignalStats)
    for part in parts:
        for name, series in part.series.items():
            censuses[name].add(series)
    long = {signal for file in files for signal in file.tags.values() if signal}
    sampler = Sampler(plant, censuses, long, account, timed=files[0].timed)
    extents = [sampler.extent([f.path for f in part.files], part.earliest, part.latest, part.lines) for part in parts]
    if (samples := sum(map(len, extents))) * len(plant.signals) > MAX_VALUES:
        raise TwinpaceError(
            f"{samples:,} samples are too many to hold. Choose a longer sample_time or a shorter period."
        )
    recordings = [sampler.sample(part.series, extent) for part, extent in zip(parts, extents, strict=True)]
    summary = f"{sum(part.lines for part in parts):,} lines gave {samples:,} samples"
    summary += f" in {len(parts)} separate recordings" * (len(parts) > 1)
    return History(recordings, sampler.plant, [summary, *account.lines(warn=False)], account.lines(warn=True))


def load(file: HistoryFile, blocks: Iterable[Block]) -> Part:
    pieces: defaultdict[str, list[Series]] = defaultdict(list)
    earliest, latest, lines, values = 1 << 62, -(1 << 62), 0, 0
    for block in blocks:
        earliest, latest = min(earliest, int(block.stamps.min())), max(latest, int(block.stamps.max()))
        lines += len(block.stamps)
        for name, series in block.series.items():
            pieces[name].append(series)
            values += len(series.values)
        if values > MAX_VALUES:
            raise TwinpaceError(f"{file.path} has more than the {MAX_VALUES:,} readings that fit. Split it by period.")
    step, series_by_name = -1 if file.newest_first else 1, {}
    sorted_stamps: dict[tuple[int, ...], Integers] = {}  # the signals of a wide file share theirs
    keys = {name: tuple(id(piece.stamps) for piece in own) for name, own in pieces.items()}
    for name, key in keys.items():
        own = pieces.pop(name)  # so that its memory can serve the next
        if key in sorted_stamps:
            series_by_name[name] = Series(
                sorted_stamps[key], np.concatenate([piece.values[::step] for piece in own[::step]])
            )
            continue
        stamps, values_joined = (
            np.concatenate([part[::step] for part in parts[::step]]) for parts in zip(*own, strict=True)
        )
        series_by_name[name] = _in_order([Series(stamps, values_joined)])
        if series_by_name[name].stamps is stamps:
            sorted_stamps[key] = stamps
    return Part([file], series_by_name, earliest, latest, lines)


def require_signals(
    plant: Plant, files: Sequence[HistoryFile], present: Iterable[str], *, outputs_required: bool
) -> None:
    """Without ``outputs_required`` the outputs may be absent, but only all together: one alone is a misspelling."""
    have = set(present)
    needed = plant.signals if outputs_required or have & set(plant.outputs) else plant.inputs
    for signal in needed:
        if signal not in have:
            if not have and any(file.columns.signals and not file.long for file in files):
                raise TwinpaceError(f"{files[0].path} has no line with a time and a value. Check its time column.")
            offered = [name for file in files for name in file.offered if name not in have]
            named = all(file.header.named for file in files)
            raise missing_signal([file.path for file in files], signal, offered, named=named)


def _in_order(pieces: Sequence[Series]) -> Series:
    stamps, values = pieces[0] if len(pieces) == 1 else map(np.concatenate, zip(*pieces, strict=True))
    if (stamps[1:] < stamps[:-1]).any():
        order = np.argsort(stamps, kind="stable")
        return Series(stamps[order], values[order])
    return Series(stamps, values)


def _merged(parts: Sequence[Part]) -> Part:
    names = dict.fromkeys(name for part in parts for name in part.series)
    return Part(
        [file for part in parts for file in part.files],
        {name: _in_order([part.series[name] for part in parts if name in part.series]) for name in names},
        min(part.earliest for part in parts),
        max(part.latest for part in parts),
        sum(part.lines for part in parts),
    )


def _grouped(plant: Plant, parts: Sequence[Part], *, outputs_required: bool, joined: bool) -> list[Part]:
    everything = {name for part in parts for name in part.series}
    require_signals(plant, [part.files[0] for part in parts], everything, outputs_required=outputs_required)
    groups, partial = (
        [p for p in parts if set(p.series) == everything],
        [p for p in parts if set(p.series) != everything],
    )
    timed = parts[0].files[0].timed
    if partial:
        for part in partial:
            if not part.series:
                require_signals(plant, part.files, (), outputs_required=outputs_required)
        names = [name for part in partial for name in part.series]
        if not timed and (len({part.latest for part in partial}) > 1 or len(set(names)) < len(names)):
            listed = ", ".join(str(part.files[0].path) for part in partial)
            raise TwinpaceError(
                f"{listed}: without times, files join by column only if they are equally long and share no signal."
            )
        groups.append(_merged(partial))
        require_signals(plant, groups[-1].files, names, outputs_required=outputs_required)
    if not timed:
        return groups

    chains: list[Part] = []
    for part in sorted(groups, key=lambda group: group.earliest):
        follows = chains and part.earliest - chains[-1].latest <= 1.5 * plant.sample_time * MICRO
        if chains and (follows or joined) and _agree(chains[-1], part):
            chains[-1] = _merged([chains[-1], part])
        else:
            chains.append(part)
    return chains


def _agree(earlier: Part, later: Part) -> bool:
    """Exports of one plant agree where they overlap. Two experiments with the same dates do not."""
    same = shared = 0
    for name, (stamps, values) in later.series.items():
        own = earlier.series.get(name)
        if own is not None and later.earliest <= earlier.latest:
            _, here, there = np.intersect1d(stamps, own.stamps, return_indices=True)
            same += np.isclose(values[here], own.values[there], rtol=1e-3, equal_nan=True).sum()
            shared += len(here)
    return bool(same >= 0.9 * shared or shared <= len(later.series))
