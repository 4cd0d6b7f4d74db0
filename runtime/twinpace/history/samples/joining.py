"""Whole files in memory, joined by column or in time."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from twinpace.errors import TwinpaceError, did_you_mean
from twinpace.history.grid import MICRO
from twinpace.history.names import listing
from twinpace.history.preparation import Preparation
from twinpace.history.read_report import ReadReport
from twinpace.history.readings.file import Block, HistoryFile, Series
from twinpace.history.readings.repeats import in_order
from twinpace.history.samples.sampling import MAX_VALUES
from twinpace.settings.plant import Plant
from twinpace.signals.arrays import Integers


@dataclass(frozen=True)
class Part:
    """The readings of one or more files, each signal's in order of time."""

    files: list[HistoryFile]
    series: dict[str, Series]
    earliest: int
    latest: int
    lines: int


def load(file: HistoryFile, blocks: Iterable[Block], report: ReadReport) -> Part:
    pieces: defaultdict[str, list[Series]] = defaultdict(list)
    earliest, latest, lines, values = 1 << 62, -(1 << 62), 0, 0
    for block in blocks:
        earliest, latest = min(earliest, int(block.stamps.min())), max(latest, int(block.stamps.max()))
        lines += block.lines
        for name, series in block.series.items():
            pieces[name].append(series)
            values += len(series.values)
        if values > MAX_VALUES:
            raise TwinpaceError(f"{file.path} has more than the {MAX_VALUES:,} readings that fit. Split it by period.")
    step, series_by_name = -1 if file.newest_first else 1, {}
    rising: dict[tuple[int, ...], Integers] = {}  # the signals of a wide file share their stamps
    keys = {name: tuple(id(piece.stamps) for piece in pieces[name]) for name in file.readers if name in pieces}
    for name, key in keys.items():
        own = pieces.pop(name)[::step]  # so that its memory can serve the next
        stamps = rising[key] if key in rising else np.concatenate([piece.stamps[::step] for piece in own])
        series = Series(stamps, np.concatenate([piece.values[::step] for piece in own]))
        series_by_name[name] = series if key in rising else in_order(file, name, series, report)
        if series_by_name[name] is series:
            rising[key] = stamps
    return Part([file], series_by_name, earliest, latest, lines)


def require_signals(
    plant: Plant, files: Sequence[HistoryFile], present: Iterable[str], *, outputs_required: bool
) -> None:
    """Without ``outputs_required`` the outputs may be absent, but only all together: one alone is a misspelling."""
    have, preparation = set(present), Preparation(plant)
    needed = (
        preparation.sources if outputs_required or have & {*preparation.output_sources} else preparation.input_sources
    )
    absent = next((signal for signal in needed if signal not in have), None)
    if not have and any(file.readers for file in files):
        raise TwinpaceError(f"{files[0].path} has no line with a time and a value. Check its time column.")
    if absent is None:
        return
    offered = [name for file in files for name in file.catalog.offered if name and name not in have]
    hint = did_you_mean(absent, offered) or f" The others are {listing(offered)}." * bool(offered)
    remedy = "Correct the name in plant.yaml or in the file."
    if not all(file.header.named for file in files):
        remedy = "It has no header: name its columns with history.columns."
    paths = ", ".join(str(file.path) for file in files)
    raise TwinpaceError(f"{paths}: no column or tag is called '{absent}'.{hint} {remedy}")


def grouped(
    plant: Plant, parts: Sequence[Part], report: ReadReport, *, outputs_required: bool, joined: bool
) -> list[Part]:
    """A part for each recording."""
    everything = {name for part in parts for name in part.series}
    require_signals(plant, [part.files[0] for part in parts], everything, outputs_required=outputs_required)
    groups = [part for part in parts if set(part.series) == everything]
    timed = parts[0].files[0].timed
    if partial := [part for part in parts if set(part.series) != everything]:
        for part in partial:
            if not part.series:
                require_signals(plant, part.files, (), outputs_required=True)
        _check_columns_join(plant, partial, timed=timed)
        groups.append(_merged(plant, partial, report))
        require_signals(plant, groups[-1].files, groups[-1].series, outputs_required=outputs_required)
    if not timed:
        return groups

    chains: list[Part] = []
    for part in sorted(groups, key=lambda group: group.earliest):
        follows = chains and part.earliest - chains[-1].latest <= 1.5 * plant.sample_time * MICRO
        if chains and (follows or joined) and not disagreements(chains[-1], part):
            chains[-1] = _merged(plant, [chains[-1], part], report)
        else:
            chains.append(part)
    return chains


def disagreements(one: Part, other: Part) -> list[str]:
    """The signals that both have with other values. Exports of one plant agree where they overlap."""
    if max(one.earliest, other.earliest) > min(one.latest, other.latest):
        return []
    found = []
    for name in (name for name in one.series if name in other.series):
        own, theirs = one.series[name], other.series[name]
        _, here, there = np.intersect1d(own.stamps, theirs.stamps, assume_unique=True, return_indices=True)
        a, b = own.values[here], theirs.values[there]
        known = np.isfinite(a) & np.isfinite(b)
        # The last sample of an export may have been incomplete.
        if (~np.isclose(a[known], b[known], rtol=1e-3)).sum() > max(0.1 * known.sum(), 1):
            found.append(name)
    return found


def _check_columns_join(plant: Plant, parts: Sequence[Part], *, timed: bool) -> None:
    names = [name for part in parts for name in part.series]
    if not timed and (len({part.latest for part in parts}) > 1 or len(set(names)) < len(names)):
        listed = ", ".join(str(part.files[0].path) for part in parts)
        raise TwinpaceError(
            f"{listed}: without times, files join by column only if they are equally long and share no signal."
        )
    for one, other in combinations(parts, 2) if timed and not plant.history.repeated_times else ():
        for name in disagreements(one, other):
            raise TwinpaceError(
                f"{one.files[0].path} and {other.files[0].path} both have '{name}', with different values at the same "
                "times. Put the file's name before it in plant.yaml, or set history.repeated_times to first or last."
            )


def _merged(plant: Plant, parts: Sequence[Part], report: ReadReport) -> Part:
    series = {}
    for name in dict.fromkeys(name for part in parts for name in part.series):
        pieces = [part.series[name] for part in parts if name in part.series]
        series[name] = pieces[0] if len(pieces) == 1 else _spliced(plant, name, pieces, report)
    files, lines = [file for part in parts for file in part.files], sum(part.lines for part in parts)
    return Part(files, series, min(part.earliest for part in parts), max(part.latest for part in parts), lines)


def _spliced(plant: Plant, name: str, pieces: Sequence[Series], report: ReadReport) -> Series:
    stamps, values = map(np.concatenate, zip(*pieces, strict=True))
    if (np.diff(stamps) > 0).all():
        return Series(stamps, values)
    order = np.argsort(stamps, kind="stable")
    stamps, values = stamps[order], values[order]
    same = stamps[1:] == stamps[:-1]
    differ = int((same & (np.abs(np.diff(values)) > 0)).sum())
    report.count("duplicate readings dropped", same.sum() - differ)
    report.count("readings that differ where files overlap, of which one is kept", differ, name, warn=True)
    kept = np.append(True, ~same) if plant.history.repeated_times == "first" else np.append(~same, True)
    return Series(stamps[kept], values[kept])
