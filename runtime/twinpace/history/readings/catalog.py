"""The series in a file, what each is called, and which of them feeds which signal.

A series is a value column together with the cells of the key columns, if there are any.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from twinpace.errors import TwinpaceError
from twinpace.history.names import NameIndex, first_of, listing, squeezed, stem
from twinpace.history.readings.layout import VALUE, Layout, ValueColumn, is_identity, is_remark, is_unit
from twinpace.history.readings.numbers import MAX_STATES
from twinpace.history.table.header import MAX_COLUMNS
from twinpace.history.table.table import Table
from twinpace.history.text.calendar_text import WIDEST
from twinpace.history.text.cells import Cells
from twinpace.signals.arrays import Flags

Key = tuple[str, ...]

_ROW_NUMBER = re.compile(r"|no|nr|record|row|index|idx|line|id|unnamed0|scan|sample|number")
_MAX_SERIES = 20 * MAX_COLUMNS
_MAX_LABELS = 4  # that a name may be put together from in any choice


class Entry(NamedTuple):
    key: Key
    value: ValueColumn


class Catalog:
    """If there are ``keys``, have the table survey it first. Then ``choose``."""

    def __init__(self, table: Table, layout: Layout, keys: Sequence[int], signals: Sequence[str] | None) -> None:
        self._table, self._layout, self._keys, self._signals = table, layout, list(keys), signals
        header = table.header
        self._time = next(iter(layout.times[0].values())) if layout.times else 0
        self._unit = [layout.unit] if layout.unit is not None and layout.unit not in keys else []
        ids = [c for c in layout.others if c not in keys and layout.times and c not in self._unit]
        ids = [c for c in ids if is_identity(header, c) or (header.kinds[c] == "text" and is_unit(header.names[c]))]
        ids = [c for c in ids if len(set(header.cells(c))) < len(header.sample)]  # unlike a row's number
        self._watched = [*self._unit, *ids]  # columns that should be the same throughout a series
        self.columns, self.settled = [*keys, *self._watched, self._time], not (keys or ids)
        # For each key and each of those columns, up to two of its cells.
        self._found = defaultdict[Key, dict[int, set[str]]](lambda: {column: set() for column in self._watched})
        self._found |= {} if keys else {(): {column: set() for column in self._watched}}
        self.values = [value for value in layout.values if value.column not in keys]
        self.offered: list[str] = []
        self.feeds: dict[str, Entry] = {}

    def look_at(self, cells: Cells, *, head: bool) -> None:
        if self.settled:
            return
        columns = [*self._keys, *self._watched]
        firsts = cells.only(cells.distinct(columns)[0])
        if not self._are_data(firsts).all():
            firsts = cells.only(self._are_data(cells))
        for found in firsts.tuples(columns)[0]:
            for cell, seen in zip(
                found[len(self._keys) :], self._found[found[: len(self._keys)]].values(), strict=True
            ):
                seen.update([cell] if cell and len(seen) < 2 else [])
        most = MAX_COLUMNS if self._signals is None else _MAX_SERIES
        if len(self._found) * len(self.values) > most:
            raise TwinpaceError(
                f"{self._table.path} has more than the {most:,} tags allowed. Export only the signals needed."
            )

    def choose(self) -> None:
        keys = [key for key in self._found if not key or any(key)]
        varying = [place for place in range(len(self._keys)) if len({key[place] for key in keys}) > 1]
        tags = [self._keys.index(column) for column in self._layout.tags]
        labels = self._constant_labels()
        own = self._column_spellings()
        entries = [Entry(key, value) for key in keys for value in self.values]
        spellings = [self._spellings(entry, own[entry.value.column], varying or tags, labels) for entry in entries]
        self.offered, index = [names[0] for names in spellings], NameIndex(spellings)
        if self._signals is None:
            for place, (entry, names) in enumerate(zip(entries, spellings, strict=True)):
                name = next((name for name in names if name and index.find(name) == [place]), None)
                if name and self._is_signal(entry.value.column):
                    self.feeds[name] = entry
        for signal in self._signals or ():
            if len(places := index.find(signal)) > 1:
                raise self._ambiguity(signal, [entries[place] for place in places], [self.offered[p] for p in places])
            if places:
                self.feeds[signal] = entries[places[0]]
        self._check()

    def changing_ids(self) -> list[str]:
        """Columns that name a thing, and change within a series, as when one meter replaces another."""
        fed = [self._found[entry.key] for entry in self.feeds.values()]
        changing = [c for c in self._watched if c not in self._unit and any(len(own[c]) > 1 for own in fed)]
        return [self._table.header.names[column] for column in changing]

    def left_out(self) -> list[str]:
        """A phrase for each reason that columns or tags are not used."""
        header, layout, fed = self._table.header, self._layout, self.feeds.values()
        used = {c for entry in fed for c in entry.value.columns} | {*self._keys, *self._unit}
        reasons = defaultdict[str, list[str]](list)
        for column in layout.others:
            name, kind = header.names[column], header.kinds[column]
            if column not in used and (name or kind != "empty"):
                reason = {"text": "text", "date": "other times", "clock": "other times"}.get(kind, "row numbers or ids")
                if reason == "row numbers or ids" and (layout.long or self._signals is not None):
                    reason = "beside the value" if layout.long else "not asked for"
                reasons[f"columns left out ({reason})"].append(name or f"column{column + 1}")
        keys = {entry.key for entry in fed}
        reasons["tags left out (not asked for)"] = [
            " ".join(key) for key in self._found if any(key) and key not in keys
        ]
        reasons["left out"] = self._table.source.left_out
        return [f"{reason}: {listing(names)}" for reason, names in reasons.items() if names]

    def _are_data(self, cells: Cells) -> Flags:
        """Their time has digits, unlike that of a header or a footer."""
        return np.asarray((cells.matrix(self._time, WIDEST) - ord("0") < 10).any(axis=1))

    def _is_signal(self, column: int) -> bool:
        """Whether a survey shows the column. Text with few distinct words may be states."""
        header = self._table.header
        if self._layout.long or is_identity(header, column):
            return self._layout.long
        if header.kinds[column] == "text":
            return len(set(header.cells(column))) <= MAX_STATES and not is_remark(header.names[column])
        if header.holds_integers(column) and _ROW_NUMBER.fullmatch(squeezed(header.names[column])):
            numbers = [int(cell) for cell in header.cells(column)]
            return bool(header.names[column].strip("#")) and numbers != sorted(numbers)
        return header.kinds[column] == "number" or (header.kinds[column] == "empty" and bool(header.names[column]))

    def _constant_labels(self) -> list[str]:
        """What would tell the series apart, if the file held more of them."""
        header = self._table.header
        columns = [c for c in self._layout.others if c not in self._keys and not is_remark(header.names[c])]
        columns = [c for c in columns if header.kinds[c] == "text" or header.holds_integers(c)]
        found = [header.cells(c)[0] for c in columns if len(set(header.cells(c))) == 1]
        return sorted((label for label in found if not label.isdecimal() or int(label)), key=len, reverse=True)[:3]

    def _column_spellings(self) -> dict[int, list[str]]:
        """A name such as 'flow-temp,°C,inst-value' is known by its first part too, and any by its column's number."""
        header = self._table.header
        short = {value.column: header.names[value.column].partition(",")[0].strip() for value in self.values}
        counts = Counter(short.values())
        spellings = {}
        for column, name in short.items():
            own = [*header.spellings[column], *[name] * (counts[name] == 1), f"column{column + 1}"]
            spellings[column] = [name, *own] if self._keys and counts[name] == 1 else own
        return spellings

    def _spellings(self, entry: Entry, column: list[str], naming: Sequence[int], labels: Sequence[str]) -> list[str]:
        """Its name, then other ways to call it: with fewer or more of its labels, and with the file's name."""
        label, file = " ".join(filter(None, (entry.key[place] for place in naming))), stem(self._table.path)
        generic = len(self.values) == 1 or self._is_only_value(entry.value.column)
        nameless = first_of(VALUE, column[:1], [0]) is not None or not self._table.header.named
        generic = self._layout.long or (generic and nameless)
        parts = [part for part in entry.key if part][:_MAX_LABELS]
        choices = [" ".join(some) for count in range(len(parts)) for some in combinations(parts, count + 1)]
        if len(self.values) * len(self._found) <= MAX_COLUMNS:
            choices += [
                *labels,
                *(f"{a} {b}" for one in labels for part in parts for a, b in ((one, part), (part, one))),
            ]
        if generic:
            name = label or column[0]
            return [name, *choices, *column, f"{file} {name}", *[file] * (len(self._found) == 1)]
        name = f"{label} {column[0]}".strip()
        return [name, *column, *(f"{choice} {one}" for choice in choices for one in column[:2]), f"{file} {name}"]

    def _is_only_value(self, column: int) -> bool:
        kinds = self._table.header.kinds
        return all(value.column == column or kinds[value.column] != "number" for value in self.values)

    def _ambiguity(self, signal: str, entries: Sequence[Entry], names: Sequence[str]) -> TwinpaceError:
        path, header = self._table.path, self._table.header
        if len({entry.key for entry in entries}) == 1:
            listed = " and ".join(f"{e.value.column + 1} ('{header.names[e.value.column]}')" for e in entries[:4])
            return TwinpaceError(f"{path}: '{signal}' matches the columns {listed}. Give each a name of its own.")
        listed = " and ".join(f"'{name}'" for name in names[:4])
        return TwinpaceError(
            f"{path}: '{signal}' matches the tags {listed}, which differ in "
            f"{listing(header.names[column] for column in self._keys)}. Name one of them in full; if they are one "
            "series, list the columns that name it under history.tag_column, as in [tag] or []."
        )

    def _check(self) -> None:
        path, fed = self._table.path, dict[Entry, str]()
        for signal, entry in self.feeds.items():
            if fed.setdefault(entry, signal) != signal:
                own = " ".join(entry.key) or self._table.header.names[entry.value.column]
                raise TwinpaceError(
                    f"{path}: '{fed[entry]}' and '{signal}' both match '{own}'. Use the file's own names."
                )
            if self._unit and len(units := self._found[entry.key][self._unit[0]]) > 1:
                listed = " and ".join(sorted(units)[:2])
                raise TwinpaceError(f"{path}: '{signal}' has values in {listed}. Export it in one unit.")
