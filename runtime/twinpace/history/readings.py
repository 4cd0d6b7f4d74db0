"""One file as blocks of time-stamped readings for each signal."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from twinpace.errors import TwinpaceError
from twinpace.history.cell_tokens import is_summary
from twinpace.history.cells import Cells
from twinpace.history.columns import Request, evident_time, find_columns
from twinpace.history.header import MAX_COLUMNS, read_header
from twinpace.history.names import first_of, matches
from twinpace.history.numbers import DecimalMarks, is_unknown_text, read_values
from twinpace.history.quality import QualityColumn
from twinpace.history.read_report import ReadReport
from twinpace.history.scanning import COMMA, FIELDS, FILLED, LENGTH, POINT
from twinpace.history.source import MAX_LINE, Source, line_count, too_long
from twinpace.history.times import Stamps, TimeColumn
from twinpace.history.zones import RepeatedHour
from twinpace.signals.arrays import Flags, Floats, Integers


class Series(NamedTuple):
    """Stamps are Unix microseconds, or row numbers in a file without times. A bad reading is NaN."""

    stamps: Integers
    values: Floats


class Block(NamedTuple):
    stamps: Integers  # of every line that counts, even if it has no value
    series: dict[str, Series]


class HistoryFile:
    """Opening it settles how the file is written, reading as far as that takes. ``blocks`` may be run again."""

    def __init__(self, path: Path, request: Request) -> None:
        self.path, self._request, settings = path, request, request.settings
        self._source = Source(path, settings.encoding, request.names)
        self.header = read_header(path, next(self._source.blocks(), b""), request.names, settings.columns)
        self.columns = find_columns(path, self.header, request)
        self._time = TimeColumn(path, self.header, self.columns.time, request) if self.columns.time else None
        self.tags: dict[str, str | None] = {}  # of a long file, each with the signal that it feeds
        self.newest_first = False

        marks = DecimalMarks(path, settings.decimal, POINT if self.header.delimiter == "," else None)
        for cells in self._cells():
            if self._time:
                self._time.look_at(cells)
            for column in self.columns.signals.values():
                marks.look_at(cells, column)
            if (marks.settled or self.header.delimiter == ",") and (not self._time or self._time.settled):
                break
        self._marks = {column: marks.of(column) for column in self.columns.signals.values()}
        if self._time:
            self._time.decide(self._wincc_day())
            stamps = self._time.read(next(self._cells()))
            steps = np.diff(stamps.first[stamps.timed])
            self.newest_first = bool((steps < 0).sum() > (steps > 0).sum())

    @property
    def timed(self) -> bool:
        return self._time is not None

    @property
    def long(self) -> bool:
        return self.columns.tag is not None

    @property
    def date_order(self) -> str | None:
        """If the file's form left it open."""
        return self._time.order if self._time and self._time.reading.startswith("dates") else None

    @property
    def offered(self) -> list[str]:
        return list(self.tags) if self.long else self.header.names

    def describe(self, account: ReadReport) -> None:
        remarks = [
            f"encoding {self._source.encoding}" * (not self._source.encoding.startswith("utf")),
            "decimal comma" * (COMMA in self._marks.values()),
            self._time.reading if self._time else "",
            "newest first" * self.newest_first,
        ]
        if self._time and self._request.time and not matches(self._request.names[-1], self.header.spellings):
            remarks.append(f"times from the column '{self.header.names[self.columns.time[0]]}'")
        if any(remarks):
            account.notes.append(f"{self.path.name}: {', '.join(filter(None, remarks))}")
        if not self._time and (unused := evident_time(self.header)) and self.header.kind(unused[0]) == "date":
            account.warnings.append(
                f"{self.path.name}: rows are taken as consecutive samples, "
                f"though '{self.header.names[unused[0]]}' holds "
                "times. Name it with 'time:' in plant.yaml, so that gaps are seen."
            )

    def blocks(self, account: ReadReport) -> Iterator[Block]:
        names, good_flags = self.header.names, self._request.settings.good_quality
        qualities = {c: QualityColumn(self.path, names[c], c, good_flags) for c in self.columns.quality.values()}
        hours: defaultdict[str | None, RepeatedHour] = defaultdict(lambda: RepeatedHour(newest_first=self.newest_first))
        rows_before = 0
        for cells in self._cells():
            cells = self._whole_lines(cells, account)
            if not len(cells) or not self._marks:
                continue
            if self._time:
                stamps = self._time.read(cells)
            else:
                counts = ~self._is_text_line(cells)
                numbers = rows_before + np.cumsum(counts) - 1
                stamps, rows_before = Stamps(counts, numbers, numbers), rows_before + int(counts.sum())
            self._count_dropped(cells, stamps.timed, account)
            cells, first, second = cells.only(stamps.timed), stamps.first[stamps.timed], stamps.second[stamps.timed]
            self._check_widths(cells, account)

            series, own_stamps = {}, hours[None].resolve(first, second)
            for signal, key, rows in self._signals(cells):
                own, column = cells.only(rows), self.columns.signals[key]
                values, filled = read_values(self.path, signal, own, column, self._marks[column], account)
                if key in self.columns.quality:
                    bad = ~qualities[self.columns.quality[key]].good(own)
                    account.count("readings of bad quality", (bad & np.isfinite(values)).sum())
                    values[bad] = np.nan
                    filled |= bad
                times = hours[signal].resolve(first[rows], second[rows]) if self.long else own_stamps
                whole = self.long or filled.all()
                series[signal] = Series(times, values) if whole else Series(times[filled], values[filled])
            if self.long:
                own_stamps = own_stamps[:0] if not series else np.concatenate([one.stamps for one in series.values()])
            elif not self._time:  # empty rows count as samples only between others
                own_stamps = own_stamps[cells.rows[:, FILLED] > 0]
            if len(own_stamps):
                yield Block(own_stamps, series)

    def _cells(self) -> Iterator[Cells]:
        line, skip = 1, self.header.skipped
        for block in self._source.blocks():
            if skip:
                block, line, skip = block.split(b"\n", skip)[-1], line + skip, 0
            if len(cells := Cells.of(block, line, self.header.delimiter, self.columns.wanted)):
                if (length := cells.rows[:, LENGTH]).max() > MAX_LINE:
                    raise too_long(self.path, cells.line(length.argmax()))
                yield cells
            line += line_count(block)

    def _signals(self, cells: Cells) -> Iterator[tuple[str, str, Flags]]:
        """Each signal in the block, with its key among the columns and its rows."""
        if self.columns.tag is None:
            yield from ((signal, signal, np.ones(len(cells), bool)) for signal in self.columns.signals)
            return
        tags, which = cells.texts(self.columns.tag)
        if fresh := [tag for tag in tags if tag not in self.tags]:
            self._learn_tags(fresh)
        for signal in dict.fromkeys(filter(None, map(self.tags.get, tags))):
            yield signal, "", np.array([self.tags[tag] == signal for tag in tags])[which]

    def _learn_tags(self, fresh: list[str]) -> None:
        if len(self.tags) + len(fresh) > (most := MAX_COLUMNS * (1 if self._request.signals is None else 20)):
            raise TwinpaceError(f"{self.path} has more than the {most:,} tags allowed. Export only the signals needed.")
        self.tags |= {tag: tag if self._request.signals is None else None for tag in fresh}
        known = list(self.tags)
        for signal in self._request.signals or ():
            found = [known[place] for place in matches(signal, [[tag] for tag in known])]
            fed_by = [tag for tag, fed in self.tags.items() if fed == signal]
            if len({*found, *fed_by}) > 1:
                listed = " and ".join(f"'{tag}'" for tag in sorted({*found, *fed_by})[:3])
                raise TwinpaceError(f"{self.path}: '{signal}' matches the tags {listed}. Export only one of them.")
            self.tags |= dict.fromkeys(found, signal)

    def _whole_lines(self, cells: Cells, account: ReadReport) -> Cells:
        """A file that was copied while it grew ends within a line, perhaps within a number."""
        named = len(self.header.names) - (not self.header.names[-1])
        if cells.text[-1] != ord("\n") and cells.rows[-1, FIELDS] < named:
            account.count("lines without data", 1, f"the unfinished last line of {self.path.name}")
            return cells.only(np.arange(len(cells) - 1))
        return cells

    def _is_text_line(self, cells: Cells) -> Flags:
        """Without times, a repeated header or a footer shows by its words."""
        numbers = [cells.numbers(column, mark)[0] for column, mark in self._marks.items()]
        words = [is_unknown_text(cells, column) for column in self._marks]
        # A remark may stand alone in a first column that is not a signal's.
        text = ~np.isfinite(numbers).any(axis=0) & (np.any(words, axis=0) | (cells.rows[:, FIELDS] < 2))
        if self.header.kind(0) == "number":
            for row in np.flatnonzero(is_unknown_text(cells, 0))[:1000]:
                text[row] |= is_summary(cells.cell(0, row)) or cells.rows[row, FILLED] == 1
        return np.asarray(text)

    def _count_dropped(self, cells: Cells, kept: Flags, account: ReadReport) -> None:
        dropped = cells.only(~kept & (cells.rows[:, FILLED] > 0))
        if len(dropped):
            values = [dropped.numbers(column, mark)[0] for column, mark in self._marks.items()]
            valued = np.asarray(np.isfinite(values).any(axis=0))
            valued[:1000] &= [not is_summary(dropped.cell(0, row)) for row in range(min(len(dropped), 1000))]
            for what, rows in (("lines without data", ~valued), ("lines with values but no time, left out", valued)):
                first = f"{self.path.name}, line {dropped.line(rows.argmax()):,}"
                account.count(what, rows.sum(), first, warn=rows is valued)

    def _check_widths(self, cells: Cells, account: ReadReport) -> None:
        width, needed = len(self.header.names), max(self.columns.wanted) + 1
        fields, filled = cells.rows[:, FIELDS], cells.rows[:, FILLED]
        # Between spaces, an empty cell leaves no trace, so a short line cannot be lined up with the header.
        if (wrong := (filled > width) | (fields < width) & (self.header.delimiter == " ")).any():
            row = int(wrong.argmax())
            raise TwinpaceError(
                f"{self.path}, line {cells.line(row):,}: {filled[row]} cells where the header has {width}. "
                "Correct the line; "
                "if numbers have decimal commas, export with semicolons between the cells."
            )
        if (short := fields < needed).any():
            first = f"{self.path.name}, line {cells.line(short.argmax()):,}"
            account.count("short lines, whose last columns were taken as empty", short.sum(), first, warn=True)

    def _wincc_day(self) -> float | None:
        column = first_of("timems", self.header.names, range(len(self.header.names)))
        whole = "" if column is None else self.header.sample[0][column].replace(",", ".").partition(".")[0]
        return int(whole) / 1e6 if whole.isdecimal() else None
