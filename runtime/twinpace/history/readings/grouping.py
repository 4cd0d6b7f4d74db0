"""Whether a file's rows belong to several series, and why its times repeat. The evidence is its first rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from twinpace.history.grid import MICRO
from twinpace.history.readings.clock import Clock
from twinpace.history.readings.layout import Layout, could_number_things, is_identity, is_remark
from twinpace.history.request import Request
from twinpace.history.table.table import Table
from twinpace.history.text.calendar_text import DAY
from twinpace.history.text.cells import order_by_code
from twinpace.signals.arrays import Floats, Integers

_ROWS = 200_000
_MAX_COLUMNS = 12  # of each sort, that are looked at
_MAX_SIGNALS = 8
_COMMON = 0.2  # of the rows: times that repeat this often come from the file's layout, and not from an accident
_SWITCHES = 0.02  # of the rows: an id that goes back and forth this often belongs to things that log side by side
_JUMP = 1.5  # steps between series are at least this many times those within one
_TICKS = {DAY: "day", 3600 * MICRO: "hour", 60 * MICRO: "minute", MICRO: "second"}


class CutOff(NamedTuple):
    """The stamps are cut to a whole ``tick``, in which ``rows`` were logged. The file lacks ``lead`` of the first."""

    tick: int
    rows: int
    lead: int

    @property
    def unit(self) -> str:
        return _TICKS[self.tick]


@dataclass
class Grouping:
    keys: list[int]  # the columns that together tell the series apart
    cut_off: CutOff | None = None


@dataclass(frozen=True)
class _Rows:
    stamps: Integers
    codes: dict[int, Integers]  # by column, a number for each distinct cell
    values: Floats  # (columns, rows)

    def groups(self, columns: Sequence[int]) -> Integers:
        """For each row a number from 0 on, which stands for its cells in ``columns``."""
        groups = np.zeros(len(self.stamps), np.int64)
        for codes in (self.codes[column] for column in columns):
            pairs = groups * (codes.max(initial=0) + 1) + codes
            if pairs.max(initial=0) <= len(pairs):  # which needs no sorting
                groups = (np.cumsum(np.bincount(pairs) > 0) - 1)[pairs]
            else:
                groups = np.unique(pairs, return_inverse=True)[1]
        return groups

    def varying(self, keys: Sequence[int], columns: Sequence[int]) -> list[int]:
        """The columns that are not the same throughout each series."""
        last = self.groups(keys).max(initial=0)
        return [column for column in columns if self.groups([*keys, column]).max(initial=0) > last]

    def neighbours(self, groups: Integers) -> tuple[Integers, Integers]:
        """The pairs of rows that follow one another in time within a group."""
        by_time = np.argsort(self.stamps, kind="stable")
        order = by_time[order_by_code(groups[by_time])]
        together = groups[order[1:]] == groups[order[:-1]]
        return order[:-1][together], order[1:][together]

    def conflicts(self, columns: Sequence[int]) -> int:
        """How many rows have the time of another in their group, and other values."""
        a, b = self.neighbours(self.groups(columns))
        same = self.stamps[a] == self.stamps[b]
        if not len(self.values):
            return int(same.sum())
        return int((np.abs(self.values[:, a[same]] - self.values[:, b[same]]) > 0).any(axis=0).sum())

    def jumps(self, coarse: Integers, fine: Integers, factor: float = _JUMP) -> bool:
        """Whether some signal is much smoother within the fine groups than within the coarse ones."""
        steps = []
        for a, b in (self.neighbours(coarse), self.neighbours(fine)):
            sizes = np.abs(self.values.take(a, axis=1) - self.values.take(b, axis=1))
            steps.append(np.nansum(sizes, axis=1) / np.maximum(np.isfinite(sizes).sum(axis=1), 1))
        return bool((steps[0] > factor * steps[1]).any())

    def gaps(self, groups: Integers) -> Integers:
        a, b = self.neighbours(groups)
        return self.stamps[b] - self.stamps[a]

    def in_bursts(self, keys: Sequence[int]) -> bool:
        gaps = self.gaps(self.groups(keys))
        return len(gaps) > 0 and bool(np.quantile(gaps, 0.25) < 0.5 * np.quantile(gaps, 0.98))

    def polled(self, coarse: Integers, fine: Integers) -> bool:
        """Whether the rows come in bursts, and yet each fine group has a steady rate of its own."""
        if len(own := self.gaps(fine)) < 10:
            return False
        period, things = np.median(own), (fine.max() + 1) / (coarse.max() + 1)
        steady = np.mean(np.abs(own - period) < 0.1 * period) > 0.8
        return bool(steady and np.quantile(self.gaps(coarse), 0.25) < 0.5 * period / things)


def find_grouping(table: Table, layout: Layout, clock: Clock, request: Request) -> Grouping:
    header, keys = table.header, list(layout.tags)
    asked = {column for signal in request.signals or () for column in header.index.find(signal)}
    free = [] if isinstance(request.settings.tag_column, tuple) else [c for c in layout.others if c not in asked]
    ids = [column for column in free if is_identity(header, column)]
    texts = [c for c in free if c not in ids and _is_label(table, c)]
    labels = [*ids, *sorted(texts, key=lambda c: is_remark(header.names[c]))][:_MAX_COLUMNS]
    numbers = [c for c in free if c not in ids and header.kinds[c] == "number" and _repeats(table, c)]
    cycling = [c for c in numbers if _cycles(header.cells(c))][:_MAX_COLUMNS]
    numbered = [c for c in numbers if could_number_things(header.names[c]) and header.holds_integers(c)]
    numbered = [c for c in numbered if 10 * len(set(header.cells(c))) <= len(header.sample)]
    integers = list(dict.fromkeys([*numbered, *cycling, *filter(header.holds_integers, numbers)]))[:_MAX_COLUMNS]

    # Most files have nothing to explain, which their times and labels alone show.
    for whole in (False, True)[: 1 + bool(labels or integers)]:
        rows = _gather(table, clock, [*keys, *labels], [], whole=whole)
        if numbered or rows.varying(keys, labels) or rows.conflicts(keys) or (integers and rows.in_bursts(keys)):
            break
    else:
        return Grouping(keys)
    numeric = [own.columns for own in layout.values if layout.long or header.kinds[own.column] == "number"]
    numeric = sorted((own for own in numeric if own[0] not in ids), key=lambda own: own[0] in integers)
    numeric = numeric[:_MAX_SIGNALS]
    rows = _gather(table, clock, [*keys, *labels, *integers], numeric, whole=True)
    varying = rows.varying(keys, labels)

    keys += [column for column in varying if column in ids and _switches(rows, keys, column) > _SWITCHES][:1]
    keys = _resolving(rows, keys, varying, integers)
    # Things that log side by side need not share their times. Numbers may be a measurement, so more is asked of them.
    for column in (c for c in (*varying, *integers) if c not in keys and not is_remark(header.names[c])):
        if _switches(rows, keys, column) <= (_SWITCHES if column in ids else 0.3):
            continue
        coarse, fine = rows.groups(keys), rows.groups([*keys, column])
        others = replace(rows, values=rows.values[np.array([column not in own for own in numeric], bool)])
        may_jump = column in varying or column in numbered
        if column in ids or rows.polled(coarse, fine) or (may_jump and others.jumps(coarse, fine, 2 * _JUMP)):
            keys.append(column)
    return Grouping(sorted(keys), _cut_off(rows, keys))


def _is_label(table: Table, column: int) -> bool:
    """Text that repeats. An address such as 1/2/3 looks like a date."""
    kind, cells = table.header.kinds[column], table.header.cells(column)
    return (kind == "text" or (kind == "date" and len(cells[0]) < 10)) and _repeats(table, column)


def _cycles(cells: Sequence[str]) -> bool:
    """Whether each cell is nearly always followed by the same other one, as when things are read in turn."""
    pairs = [pair for pair in pairwise(cells) if pair[0] != pair[1]]
    kinds = len(set(cells))
    return len(pairs) > 0.9 * len(cells) and len(set(pairs)) <= 1.5 * kinds and 4 * kinds <= len(cells)


def _repeats(table: Table, column: int) -> bool:
    """A label does, unlike a checksum or a row's number."""
    cells = table.header.cells(column)
    return len(set(cells)) < len(cells) and 2 * len(cells) > len(table.header.sample)


def _gather(
    table: Table, clock: Clock, labels: Sequence[int], values: Sequence[tuple[int, ...]], *, whole: bool
) -> _Rows:
    """From the first _ROWS rows if ``whole``, else from the head."""
    wanted, count = [*clock.columns, *labels, *(column for own in values for column in own)], 0
    known: dict[int, dict[str, int]] = {column: {} for column in labels}
    integers, floats = [np.empty((1 + len(known), 0), np.int64)], [np.empty((len(values), 0))]
    clock.rewind()
    for cells in table.blocks(wanted) if whole else [table.head(wanted)]:
        stamps = clock.read(cells)
        kept = np.flatnonzero(stamps.timed)[: _ROWS - count]
        cells, own, count = cells.only(kept), [stamps.first[kept]], count + len(kept)
        for column, codes in known.items():
            texts, which = cells.texts(column)
            own.append(np.array([codes.setdefault(text, len(codes)) for text in texts], np.int64)[which])
        integers.append(np.array(own))
        numbers = [cells.coalesced(columns).plain_numbers(columns[0]) for columns in values]
        floats.append(np.clip(np.reshape(numbers, (len(values), len(kept))), -1e30, 1e30))
        if count == _ROWS:
            break
    times, *coded = np.hstack(integers)
    return _Rows(times, dict(zip(known, coded, strict=True)), np.hstack(floats))


def _switches(rows: _Rows, keys: Sequence[int], column: int) -> float:
    """The share of the rows at which the column goes back to a value that it had before."""
    coarse, fine = rows.groups(keys), rows.groups([*keys, column])
    a, b = rows.neighbours(coarse)
    return float(((fine[a] != fine[b]).sum() - (fine.max() - coarse.max())) / max(len(a), 1))


def _resolving(rows: _Rows, keys: list[int], labels: Sequence[int], integers: Sequence[int]) -> list[int]:
    """``keys`` with the fewest columns added that leave hardly any time twice; else ``keys`` alone."""
    left = conflicts = rows.conflicts(keys)
    if conflicts < _COMMON * len(rows.stamps):
        return keys
    found = list(keys)
    for candidates in (labels, integers):
        while left > 0.05 * conflicts:
            groups, remaining = rows.groups(found), {}
            for column in (column for column in candidates if column not in found):
                fine = rows.groups([*found, column])
                # A column of numbers may be a measurement, so the signals must bear it out.
                if 2 * (fine.max() + 1) <= len(fine) and (column in labels or rows.jumps(groups, fine)):
                    remaining[column] = rows.conflicts([*found, column])
            if min(remaining.values(), default=left) > 0.95 * left:
                break
            found.append(min(remaining, key=remaining.__getitem__))
            left = remaining[found[-1]]
    if left > 0.05 * conflicts:
        return keys
    # A state that changes now and then parts a few rows by chance, but a key recurs at most times.
    times = len(np.unique(rows.stamps))
    crowded = len(rows.stamps) >= 0.3 * times * (rows.groups(found).max() + 1)
    return found if crowded or set(found) <= {*keys, *labels} else keys


def _cut_off(rows: _Rows, keys: Sequence[int]) -> CutOff | None:
    """The evidence: every tick has about as many rows, one after another, and the signals run smoothly along them."""
    if rows.conflicts(keys) < _COMMON * len(rows.stamps) or not len(rows.stamps):
        return None
    groups = rows.groups(keys)
    order = np.argsort(groups, kind="stable")
    stamps, tick = rows.stamps[order], next((tick for tick in _TICKS if not (rows.stamps % tick).any()), 0)
    starts = np.flatnonzero(np.append(True, (np.diff(stamps) != 0) | (np.diff(groups[order]) != 0)))
    lengths, steps = np.diff(starts, append=len(stamps)), np.diff(stamps[starts])
    if not tick or len(starts) < 3 or np.median(np.abs(steps)) != tick or abs(np.sign(steps).mean()) < 0.5:
        return None
    count = int(np.ceil(np.median(lengths[1:-1])))
    # Rows that are missing from an hour or a day would move the others far.
    regular = (
        np.mean(np.abs(lengths[1:-1] - count) <= 1) > 0.8 if tick <= 60 * MICRO else (lengths[1:-1] == count).all()
    )
    positions = np.empty(len(stamps), np.int64)
    positions[order] = np.arange(len(stamps)) - np.repeat(starts, lengths)
    in_file_order = _Rows(np.arange(len(stamps)), {}, rows.values)
    if count < 2 or not regular or in_file_order.jumps(groups, groups * len(stamps) + positions):
        return None
    return CutOff(tick, count, max(count - int(lengths[0]), 0))


class Spreader:
    """Spreads the rows of one series that share a stamp evenly over their tick."""

    def __init__(self, cut_off: CutOff, *, newest_first: bool) -> None:
        self._cut_off, self._newest_first = cut_off, newest_first
        self._last: int | None = None
        self._seen = cut_off.lead

    def spread(self, stamps: Integers) -> Integers:
        if not len(stamps):
            return stamps
        tick, count, _ = self._cut_off
        rows, fresh = (
            np.arange(len(stamps)),
            np.diff(stamps, prepend=stamps[0] if self._last is None else self._last) != 0,
        )
        positions = rows - np.maximum.accumulate(np.where(fresh, rows, -self._seen))
        self._last, self._seen = int(stamps[-1]), int(positions[-1]) + 1
        # Rows beyond the usual number crowd together at the end of the tick, or newest first at its start.
        beyond = np.maximum(positions - count + 1, 0)
        shares = (np.minimum(positions, count - 1) + beyond / (beyond + 1)) / count
        shares = (count - 1) / count - shares if self._newest_first else shares
        return np.asarray(stamps + np.round(shares * tick).astype(np.int64))
