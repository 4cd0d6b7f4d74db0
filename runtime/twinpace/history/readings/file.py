"""One file as blocks of time-stamped readings for each signal."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from twinpace.history.grid import MICRO
from twinpace.history.names import listing
from twinpace.history.read_report import ReadReport
from twinpace.history.readings.catalog import Catalog, Key
from twinpace.history.readings.clock import Clock, Stamps
from twinpace.history.readings.grouping import Grouping, Spreader, find_grouping
from twinpace.history.readings.layout import ValueColumn, find_layout, is_unit
from twinpace.history.readings.numbers import DecimalMarks, ValueReader
from twinpace.history.readings.quality import QualityColumn
from twinpace.history.readings.time_columns import evident_times, unreadable_time
from twinpace.history.readings.zones import RepeatedHour
from twinpace.history.request import Request
from twinpace.history.table.preamble import has_scaled_unit, is_scale_label, stated_missing, stated_scales
from twinpace.history.table.table import Table
from twinpace.history.text.cell_tokens import is_summary, meaning
from twinpace.history.text.cells import Cells, rows_by_code
from twinpace.history.text.scanning import COMMA, FIELDS, FILLED
from twinpace.signals.arrays import Flags, Floats, Integers


class Series(NamedTuple):
    """Stamps are Unix microseconds, or row numbers in a file without times. A bad reading is NaN."""

    stamps: Integers
    values: Floats


class Block(NamedTuple):
    stamps: Integers  # of every row that counts, even if it has no value
    series: dict[str, Series]
    lines: int


class HistoryFile:
    """Opening it settles how the file is written, reading as far as that takes. ``blocks`` may be run again."""

    def __init__(self, path: Path, request: Request) -> None:
        self.path, self.request, self.table = path, request, Table(path, request)
        table, self.header = self.table, self.table.header
        self.layout = layout = find_layout(table, request)
        self.clocks = [Clock(table, time, request) for time in layout.times]
        self.grouping = Grouping(list(layout.tags))
        if len(self.clocks) == 1:
            self.grouping = find_grouping(table, layout, self.clocks[0], request)
        self.catalog = catalog = Catalog(table, layout, self.grouping.keys, request.signals)

        # Without keys the signals are known already, so that only their columns need a look.
        if not self.grouping.keys:
            catalog.choose()
        values = catalog.values if self.grouping.keys else [entry.value for entry in catalog.feeds.values()]
        marks = DecimalMarks(table, [column for value in values for column in value.columns], request.settings.decimal)
        flagged = [column for value in layout.values for column in value.quality]
        self._flags = {
            column: QualityColumn(table, column, request, shared=flagged.count(column) > 1)
            for column in {column for value in values for column in value.quality}
        }
        table.survey([catalog, marks, *self._flags.values()])
        if self.grouping.keys:
            catalog.choose()

        self._values = list(dict.fromkeys(entry.value for entry in catalog.feeds.values()))
        self._marks = {value.column: max(map(marks.of, value.columns)) for value in self._values}
        self.readers, self._feeds = {}, defaultdict[tuple[int, Key], dict[str, ValueColumn]](dict)
        for name, (key, value) in catalog.feeds.items():
            states, mark = request.settings.of(name).states, self._marks[value.column]
            self.readers[name] = ValueReader(table, name, mark, states, surveying=request.signals is None)
            self._feeds[value.time, key][name] = value
        scales, self._unapplied = stated_scales(self.header)
        self._scales = {column: scale for column, scale in scales.items() if column in self._marks}
        self._missing = stated_missing(self.header)
        self.newest_first = bool(self.clocks) and self._runs_backwards(self.clocks[0])

    @property
    def timed(self) -> bool:
        return bool(self.clocks)

    @property
    def long(self) -> bool:
        """Whether each row holds one reading, of the signal that its keys name."""
        return self.layout.long or (bool(self.grouping.keys) and len(self.catalog.values) == 1)

    @property
    def has_unzoned_times(self) -> bool:
        return any(clock.local and not clock.zone for clock in self.clocks)

    def moment(self, stamp: int) -> datetime:
        """On the clock by which the file is written."""
        return datetime.fromtimestamp(stamp / MICRO, (self.clocks[0].zone if self.clocks[0].local else None) or UTC)

    def when(self, stamp: int) -> str:
        return f"{self.moment(stamp):%Y-%m-%d %H:%M:%S %Z}"

    def blocks(self, report: ReadReport) -> Iterator[Block]:
        columns = [column for value in self._values for column in (*value.columns, *value.quality)]
        columns += [*self.grouping.keys, *(column for clock in self.clocks for column in clock.columns)]
        placers, rows_before = defaultdict[tuple[int, Key], _Placer](lambda: _Placer(self)), 0
        for clock in self.clocks:
            clock.rewind()
        for cells in self.table.blocks(columns, report) if self._values else ():
            for value in self._values:
                cells = cells.coalesced(value.columns)
            times = [clock.read(cells) for clock in self.clocks]
            if not times:
                counts = ~self._is_text_line(cells)
                numbers = rows_before + np.cumsum(counts) - 1
                times, rows_before = [Stamps(counts, numbers, numbers)], rows_before + int(counts.sum())
            timed = np.any([stamps.timed for stamps in times], axis=0)
            self._count_dropped(cells, [stamps.timed for stamps in times], report)
            self.table.check_widths(cells.only(timed), report)

            series, counted = {}, [np.empty(0, np.int64)]
            doubted = {column for column, flags in self._flags.items() if not flags.all_good(cells, report)}
            for place, stamps in enumerate(times):
                for key, rows in self._groups(cells, stamps.timed, place, report):
                    own, placed = cells.only(rows), placers[place, key].place(stamps.first[rows], stamps.second[rows])
                    for name, value in self._feeds[place, key].items():
                        series[name] = self._series(own, placed, name, value, doubted, report)
                    # Without times, empty rows count as samples only between others.
                    counted.append(placed if self.timed else placed[own.rows[:, FILLED] > 0])
            if len(every := np.concatenate(counted)):
                yield Block(every, series, len(every) if len(times) == 1 else int(timed.sum()))

    def describe(self, report: ReadReport) -> None:
        """How the file was read and what was left out, once its blocks have been taken."""
        names, name, encoding = self.header.names, self.path.name, self.table.source.encoding
        remarks = [
            f"encoding {encoding}" * (not encoding.startswith("utf")),
            f"{self.header.skipped} lines before the data" * (self.header.skipped > 1),
            "decimal comma" * (COMMA in self._marks.values()),
            *(remark for clock in self.clocks for remark in clock.remarks),
            *(f"times taken as {clock.zone or 'UTC'}" for clock in self.clocks if clock.local),
            "a time column for each signal" * (len(self.clocks) > 1),
            "newest first" * self.newest_first,
        ]
        time = [names[column] for clock in self.clocks[:1] for column in clock.columns]
        if len(time) > 1 or (time and not all(map(self.header.index.find, self.request.time_names))):
            remarks.append(f"times from the column{'s' * (len(time) > 1)} '{' + '.join(time)}'")
        for what, columns in (
            ("series told apart by", self.grouping.keys),
            ("quality from", sorted(self._flags)),
            ("the header's divisors or factors applied to", self._scales),
        ):
            remarks.append(f"{what} {listing(names[c] or f'column{c + 1}' for c in columns)}" * bool(columns))
        lines = ["; ".join(dict.fromkeys(filter(None, remarks))), *self.catalog.left_out()]
        report.notes += [f"{name}: {line}" for line in lines if line]
        report.warnings += [f"{name}: {warning}" for warning in self._warnings()]

    def _warnings(self) -> Iterator[str]:
        header = self.header
        yield from (warning for clock in self.clocks for warning in clock.warnings + clock.zone_warnings * clock.local)
        if header.ends_in_numbers():
            yield f"line {header.skipped:,} has values but no time, and is left out."
        if cut_off := self.grouping.cut_off:
            yield (
                f"its times repeat, as they are cut to the whole {cut_off.unit}. The {cut_off.rows} rows of each "
                f"{cut_off.unit} are taken as evenly spaced. Export the times in full to be sure."
            )
        for name in self.catalog.changing_ids():
            remedy = " If it is the unit of a signal, export that in one unit." * is_unit(name)
            yield f"'{name}' changes. If it tells series apart, name it with history.tag_column.{remedy}"
        yield from self._scale_warnings()
        if not self.timed:
            columns = [c for time in evident_times(header) for c in time.values() if c not in self._marks]
            for column in [c for c in (*columns, unreadable_time(header)) if c is not None][:1]:
                yield (
                    f"rows are taken as consecutive samples, though '{header.names[column]}' holds times. "
                    "Name it with 'time:' in plant.yaml, so that gaps are seen."
                )

    def _scale_warnings(self) -> Iterator[str]:
        header, settings = self.header, self.request.settings
        plain = {
            name: value.column
            for name, (_, value) in self.catalog.feeds.items()
            if settings.of(name).scale == 1 and not settings.of(name).offset and value.column not in self._scales
        }
        remedy = "If the values need it, set scale and offset under history.signals."
        beside = [header.names[c] for c in self.layout.others if self.layout.long and is_scale_label(header.names[c])]
        if plain and (labels := [*self._unapplied, *beside]):
            yield f"it states '{labels[0]}', which is not applied to {listing(plain)}. {remedy}"
        elif tenths := [name for name, column in plain.items() if has_scaled_unit(header, column)]:
            yield f"the unit of {listing(tenths)} has a factor, which is not applied. {remedy}"

    def _runs_backwards(self, clock: Clock) -> bool:
        """As most steps in the head go, or else as the first step goes."""
        clock.rewind()
        stamps = clock.read(self.table.head(clock.columns))
        signs = np.sign(np.diff(last := stamps.first[stamps.timed]))
        clock.rewind()
        for cells in () if signs.any() else self.table.blocks(clock.columns):
            stamps = clock.read(cells)
            if len(signs := np.sign(np.diff(np.append(last[:1], stamps.first[stamps.timed])))) and signs.any():
                return bool(signs[signs != 0][0] < 0)
        return bool(signs.sum() < 0)

    def _groups(
        self, cells: Cells, timed: Flags, place: int, report: ReadReport
    ) -> Iterator[tuple[Key, Flags | Integers]]:
        """The rows of each key that feeds a signal."""
        if not self.grouping.keys:
            yield from [((), timed)] * ((place, ()) in self._feeds)
            return
        (keys, which), all_timed = cells.tuples(self.grouping.keys), timed.all()
        for key, every in zip(keys, rows_by_code(which), strict=True):
            if len(rows := every if all_timed else every[timed[every]]) and (place, key) in self._feeds:
                yield key, rows
            elif len(rows) and any(key):
                report.count("lines of tags that are left out", len(rows))
            elif len(rows):
                report.count("lines without a tag, left out", len(rows), self.table.place(cells, rows[0]), warn=True)

    def _series(
        self, cells: Cells, stamps: Integers, name: str, value: ValueColumn, doubted: set[int], report: ReadReport
    ) -> Series:
        values, filled = self.readers[name].read(cells, value.column, report)
        for code in self._missing:
            report.count(f"readings of {code:g}, which the header says are missing", (coded := values == code).sum())
            values[coded] = np.nan
        if scale := self._scales.get(value.column):
            if (decimals := values % 1 > 0).any():
                cause = f"'{name}' has decimals, so the header's divisor or factor may have been applied already. "
                raise self.table.fault(cells, decimals.argmax(), cause + "Remove that row, and set scale if needed.")
            values = (values * scale.multiplier + scale.offset * scale.divisor) / scale.divisor
        for column in (column for column in value.quality if column in doubted):
            bad = ~self._flags[column].good(cells, report)
            report.count("readings of bad quality", (bad & np.isfinite(values)).sum())
            values[bad] = np.nan
            filled |= bad
        return Series(stamps, values) if self.long or filled.all() else Series(stamps[filled], values[filled])

    def _has_value(self, cells: Cells, place: int | None = None) -> Flags:
        columns = [value.column for value in self._values if place in (None, value.time)]
        numbers = [np.isfinite(cells.numbers(column, self._marks[column])[0]) for column in columns]
        return np.asarray(np.any([np.zeros(len(cells), bool), *numbers], axis=0))

    def _is_text_line(self, cells: Cells) -> Flags:
        """Without times, a repeated header or a footer shows by its words."""
        words = [self.readers[name].is_unknown_text(cells, value.column) for name, value in self._feeds[0, ()].items()]
        # A remark may stand alone in a first column that is not a signal's.
        text = ~self._has_value(cells) & (
            np.any(words, axis=0) | (cells.rows[:, FIELDS] < min(2, len(self.header.names)))
        )
        if self.header.kinds[0] == "number" and (rows := np.flatnonzero(np.isnan(cells.plain_numbers(0)))).size:
            odd = cells.only(rows)
            text[rows] |= odd.where(0, is_summary) | (
                odd.where(0, lambda c: not meaning(c).known) & (odd.rows[:, FILLED] == 1)
            )
        return np.asarray(text)

    def _count_dropped(self, cells: Cells, timed: list[Flags], report: ReadReport) -> None:
        for place, own in enumerate(timed):
            rows = ~own & (cells.rows[:, FILLED] > 0)
            if not len(dropped := cells.only(rows)):
                continue
            nowhere = ~np.any(timed, axis=0)[rows]
            self.table.refuse_another_header(dropped.only(nowhere))
            valued = dropped.where(0, lambda cell: not is_summary(cell)) & self._has_value(dropped, place)
            empty = ~valued & nowhere & (place == 0)
            for what, some in (("lines without data", empty), ("lines with values but no time, left out", valued)):
                report.count(what, some.sum(), self.table.place(dropped, some.argmax()), warn=some is valued)


class _Placer:
    """Gives the rows of one series their own stamps, where the clock shows a time more than once."""

    def __init__(self, file: HistoryFile) -> None:
        cut_off = file.grouping.cut_off
        self._hours = RepeatedHour(newest_first=file.newest_first)
        self._spreader = cut_off and Spreader(cut_off, newest_first=file.newest_first)

    def place(self, first: Integers, second: Integers) -> Integers:
        stamps = self._hours.resolve(first, second)
        return self._spreader.spread(stamps) if self._spreader else stamps
