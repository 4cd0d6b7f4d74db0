"""From a file's first lines: where its data begins, and what its columns are called."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from twinpace.errors import TwinpaceError
from twinpace.history.names import NameIndex, folded, speaks_of_time, squeezed, stem, without_unit
from twinpace.history.table.lines import DELIMITERS, Line, find_body, find_delimiter, split_lines
from twinpace.history.text.kinds import Kind, kind_of

MAX_COLUMNS = 5000
_BLOCK_ROWS = 6  # rows on either side of the names that can describe the columns too
# What the first cell calls a row of the header that holds no names.
_ATTRIBUTE = re.compile(
    r"(eng\w*)?units?|einheit(en)?|(data)?type|format|divisors?|(scal\w*)?factors?|scale|offset|multipliers?|gain"
    r"|resolution|decimal(s|places)"
)
_UNIT = re.compile(r"[\[(]?(°.|deg ?.|[ckvaw%]|[km]?(wh?|pa|bar)|(m3|l|kg|m)(/\w+)?|hz|rpm|ppm)[])]?")
_FIRST_COLUMN = re.compile(r"year|yy(yy)?|jahr|xvalue")  # other names for a time, or its first part
_KEY = re.compile(r"zone|:$|^\d", re.IGNORECASE)  # a line about the time, or a garbled one, is no heading for it


@dataclass(frozen=True)
class Header:
    delimiter: str
    skipped: int  # lines before the data
    spellings: list[list[str]]  # for each column its name, then other ways to call it
    sample: list[list[str]]  # the first rows of data, as wide as the header
    named: bool  # by the file itself
    above: list[list[str]]  # the cells of every line before the data
    block: list[list[str]]  # those of them that describe each column: names, units and the like

    @cached_property
    def names(self) -> list[str]:
        return [own[0] for own in self.spellings]

    @cached_property
    def index(self) -> NameIndex:
        return NameIndex(self.spellings)

    @cached_property
    def kinds(self) -> list[Kind]:
        """What most of each column's first cells are: date, clock, number or text; empty if none is filled."""
        counts = (Counter(map(kind_of, self.cells(column))) for column in range(len(self.spellings)))
        return [max(own, key=own.__getitem__, default="empty") for own in counts]

    def cells(self, column: int) -> list[str]:
        """The column's first cells that hold something."""
        return self._filled[column]

    @cached_property
    def _filled(self) -> list[list[str]]:
        return [
            [cell for cell in own if kind_of(cell) not in ("empty", "missing")]
            for own in zip(*self.sample, strict=True)
        ]

    def heading(self, column: int) -> str:
        """All that stands above the column, such as its name and its unit."""
        cells = [row[column] for row in self._describing if row[column] != self.names[column]]
        return " ".join([self.names[column], *cells])

    @cached_property
    def _describing(self) -> list[list[str]]:
        """Without the settings, such as 'UTC offset, 60', which can be as wide as a narrow table."""
        return [row for row in self.block if _filled(row) != 2 or kind_of(row[1]) not in ("number", "date", "clock")]

    def ends_in_numbers(self) -> bool:
        """Whether its last line looks like a row of data whose time could not be read."""
        last = _padded(self.above[-1], len(self.names)) if len(self.block) > 1 else []
        if not last or last == self.block[0] or _ATTRIBUTE.fullmatch(squeezed(last[0])):
            return False
        numeric = [kind_of(cell) == "number" for cell, kind in zip(last, self.kinds, strict=True) if kind == "number"]
        return bool(numeric) and all(numeric)

    def holds_integers(self, column: int) -> bool:
        return self.kinds[column] == "number" and re.sub(r"[+-]", "", "".join(self.cells(column))).isdecimal()


def read_header(path: Path, head: bytes, expected: Sequence[str], given: Sequence[str]) -> Header:
    """``expected`` names help to find the header among title lines. ``given`` names serve a file that has none."""
    texts = [text_of(line) for line in head.decode(errors="replace").removesuffix("\n").split("\n")]
    if (widest := max(text.count(mark) for text in texts for mark in DELIMITERS[:-1])) > 2 * MAX_COLUMNS:
        raise _too_wide(path, widest + 1)
    delimiter = find_delimiter(texts)
    lines = split_lines(texts, delimiter)
    if (body := find_body(lines)) is None:
        cause = "is empty" if not lines else f"has no rows of data in its first {len(texts):,} lines"
        raise TwinpaceError(f"{path} {cause}. Export it again, with a line for each time.")
    rows, run = body
    wanted = set(map(folded, expected))
    hits = [sum(bool({folded(c), folded(without_unit(c))} & wanted) for c in line.cells) for line in lines[: run + 1]]
    names_are_numbers = hits[run] > max([1, *hits[:run]]) and "date" not in lines[run].kinds
    if names_are_numbers and any(rows[run + 1 :]):
        rows[run], run = False, rows.index(True, run + 1)

    typical = [line.cells for line, is_row in zip(lines[run:], rows[run:], strict=True) if is_row][:20]
    if (width := max(map(_filled, typical))) > MAX_COLUMNS:
        raise _too_wide(path, width)
    if (across := _times_across(lines[: run + 1], typical)) is not None:
        raise TwinpaceError(f"{path}, line {across.end}: the times run across the columns. Export a row for each time.")
    above = [_lined_up(texts[line.end - 1], line.cells, typical[0], delimiter) for line in lines[:run]]
    chosen = _names_row(lines, above, [n for n in range(len(hits[:run])) if not rows[n]], hits, typical)
    if chosen in (None, run - 1) and run and not given and _lacks_only_the_time(lines[run - 1], lines[run]):
        chosen, above[-1] = run - 1, ["", *above[-1]]
    first = run if chosen is None else rows.index(True, chosen + 1)
    while chosen is None and first and rows[first - 1] and len(lines[first - 1].cells) >= width:
        first -= 1
    sample = [line.cells for line, is_row in zip(lines[first:], rows[first:], strict=True) if is_row]
    if chosen is None:
        usual = Counter(map(_filled if delimiter == " " else len, sample)).most_common(1)[0][0]
        spellings, block = [[name] for name in _made_up(path, given, sample, usual)], list[list[str]]()
    else:
        spellings, block = _spellings(above[:first], chosen)
    if len(spellings) > MAX_COLUMNS:
        raise _too_wide(path, len(spellings))
    sample = [_padded(cells, len(spellings)) for cells in sample]
    skipped = lines[first - 1].end if first else 0
    return Header(delimiter, skipped, spellings, sample, chosen is not None, above[:first], block)


def text_of(line: str) -> str:
    return line.rstrip("\r").replace("\r", " ").lstrip("\ufeff")


def _lacks_only_the_time(line: Line, row: Line) -> bool:
    """R writes no name over the first column. Rows also seem a cell too long where commas are decimal marks."""
    fits = len(line.cells) + 1 == len(row.cells) > 2 and line.end + 1 == row.end and set(line.kinds) == {"text"}
    titled = speaks_of_time(line.cells[0]) or _KEY.search(line.cells[0])
    return (
        fits and not titled and row.kinds[:2] == ["date", "number"] and bool(re.search("[.,]", "".join(row.cells[1:])))
    )


def _times_across(lines: Sequence[Line], typical: Sequence[list[str]]) -> Line | None:
    def times(cells: Sequence[str]) -> int:
        return len({cell for cell in cells[:60] if kind_of(cell) in ("date", "clock")})

    most = max(7, 2 * max(map(times, typical[1:] or typical)))
    return next((line for line in lines if times(line.cells) > most), None)


def _names_row(
    lines: Sequence[Line],
    above: Sequence[list[str]],
    among: Sequence[int],
    hits: Sequence[int],
    typical: Sequence[list[str]],
) -> int | None:
    """Of the lines above the data, the one that looks most like a name for each column."""
    width = max(map(_filled, typical))
    times = [place for place, cell in enumerate(typical[0]) if kind_of(cell) in ("date", "clock")]
    values = [place for place in range(width) if place not in times] or times

    def over_values(number: int) -> list[str]:
        return [cell for place in values if (cell := "".join(above[number][place : place + 1]))]

    def names_the_time(number: int) -> bool:
        cells = [cell for place in times or [0] for cell in above[number][place : place + 1]]
        return any((speaks_of_time(c) or _FIRST_COLUMN.fullmatch(squeezed(c))) and not _KEY.search(c) for c in cells)

    def breaks_below(number: int) -> int:
        """Blank lines and titles between it and the data."""
        titles = sum(not any(above[n][1:]) for n in range(number + 1, among[-1] + 1))
        return titles + lines[among[-1]].end - lines[number].end - (among[-1] - number)

    def fits(number: int) -> bool:
        if hits[number] > 1:
            return True
        if "date" in lines[number].kinds or 2 * len(over_values(number)) < len(values):
            return False
        # A header that is too short is still the header, so that the rows are refused for not fitting it.
        return len(above[number]) >= width or (names_the_time(number) and number == among[-1] and len(values) > 1)

    def merit(number: int) -> tuple[float, ...]:
        cells, own = above[number], over_values(number)
        texts = [cell for cell in own if kind_of(cell) == "text"]
        return (
            hits[number],
            not _ATTRIBUTE.fullmatch(squeezed(cells[0])),
            cells[0] == "#" or not cells[0].startswith("#"),
            names_the_time(number) or not all(_UNIT.fullmatch(folded(cell)) for cell in own),
            2 * len(texts) > len(values) and (len(set(texts)) > 1 or len(values) == 1 or names_the_time(number)),
            names_the_time(number),
            -breaks_below(number),
            _filled(cells) <= max(map(len, typical)),
            len(texts) == len(own),
            len(set(own)) >= len(values) - 1,
            -number,
        )

    chosen = max(filter(fits, among), key=merit, default=None)
    return None if chosen is None else above.index(above[chosen])  # the first, if the header comes again


def _spellings(above: Sequence[list[str]], chosen: int) -> tuple[list[list[str]], list[list[str]]]:
    """Other rows hold units, sub-headings or groups, whose cells span the columns up to the next."""
    names = [above[chosen][0].removeprefix("#").strip() or above[chosen][0], *above[chosen][1:]]
    near = sorted(
        range(max(chosen - _BLOCK_ROWS, 0), min(chosen + _BLOCK_ROWS + 1, len(above))), key=lambda n: abs(n - chosen)
    )
    block = [
        _padded(above[n], len(names))
        for n in near
        if any(above[n][1:])
        and (n == chosen or _filled(above[n]) <= len(names))
        and (n >= chosen or len(above[n]) >= len(names) - 1 or (n == chosen - 1 and not above[n][0]))
    ]
    for cells in block[1:]:  # one name may stand over both a value and its quality
        for place in range(2, len(names)):
            if names[place] == names[place - 1] != "" and squeezed(cells[place]) in ("quality", "status"):
                names[place] += f" {cells[place]}"
    spellings: list[list[str]] = [[] for _ in names]
    for cells in block[1:]:
        own = other = ""
        for name, cell, aliases in zip(names, cells, spellings, strict=True):
            own, other = name or own, cell or other
            if name or cell:
                aliases += [cell, f"{other} {own}", f"{own} {other}", f"{own} [{other}]", f"{own} ({other})"]
    spellings = [[alias.strip() for alias in aliases if alias.strip()] for aliases in spellings]
    return [[name or "".join(own[:1]), *own] for name, own in zip(names, spellings, strict=True)], block


def _padded(cells: list[str], width: int) -> list[str]:
    return (cells + [""] * width)[:width]


def _filled(cells: Sequence[str]) -> int:
    return max((place + 1 for place, cell in enumerate(cells) if cell), default=0)


def _lined_up(text: str, cells: list[str], row: Sequence[str], delimiter: str) -> list[str]:
    """A line of the header with a cell for each of ``row``, if one name stands over both a date and a time."""
    cells = _aligned(text, cells, row) if delimiter == " " else cells
    short = len(cells) + 1 == len(row) == _filled(row) and len(cells) > 1
    if short and kind_of(row[0]) == "date" and kind_of(row[1]) == "clock" and speaks_of_time(cells[0]):
        return cells if speaks_of_time(cells[1]) else [cells[0], "", *cells[1:]]
    return cells


def _aligned(text: str, cells: list[str], row: Sequence[str]) -> list[str]:
    """Between runs of spaces, a name may hold a single space, and one name may stand over both a date and a time."""
    spare = [n for n, cell in enumerate(row) if n and (kind_of(cell) == "clock" or cell.upper() in ("AM", "PM"))]
    units_joined = re.findall(r"[^\s\[(]+(?: ?[\[(][^])]*[])])?", text)
    for names in (cells, re.split(r"\s{2,}|\t", text.strip()), units_joined):
        for extra in range(len(spare) + 1):
            if len(names) + extra == len(row):
                for place in spare[len(spare) - extra :]:
                    names = [*names[:place], "", *names[place:]]
                return list(names)
    return cells


def _made_up(path: Path, given: Sequence[str], sample: Sequence[list[str]], width: int) -> list[str]:
    """A file of one signal, as PI exports them, lends it its own name."""
    width = max(min(width, max(map(_filled, sample))), 1)
    if len(given) == width:
        return list(given)
    names = [f"column{number}" for number in range(1, width + 1)]
    if kind_of(sample[0][0]) == "date" or width == 2:
        names[0] = "time"
    if width == 2:
        names[1] = stem(path)
    return names


def _too_wide(path: Path, columns: int) -> TwinpaceError:
    return TwinpaceError(
        f"{path} has {columns:,} columns, and {MAX_COLUMNS:,} are allowed. Export only the signals needed."
    )
