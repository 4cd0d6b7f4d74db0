"""From a file's first lines: its delimiter, where its data begins, and what its columns are called."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate, islice
from pathlib import Path
from typing import NamedTuple

from twinpace.errors import TwinpaceError
from twinpace.history.calendar_text import is_clock_alone, shape_of_text
from twinpace.history.cell_tokens import meaning
from twinpace.history.names import folded, without_unit
from twinpace.history.source import MAX_LINE, too_long

MAX_COLUMNS = 5000
_LINES, _BYTES = 400, 1 << 18
_DELIMITERS = "\t;,| "
_NUMBER = re.compile(r"[+-]?(\d{1,3}([.,' ]\d{3})+|\d*)([.,]\d*)?(?<=[\d.])([eE][+-]?\d+)?")


class Line(NamedTuple):
    cells: list[str]
    end: int  # lines of the file up to and including this one


@dataclass(frozen=True)
class Header:
    delimiter: str
    skipped: int  # lines before the data
    spellings: list[list[str]]  # for each column its name, then other ways to call it
    sample: list[list[str]]  # the first rows of data, as wide as the header
    named: bool  # by the file itself

    @property
    def names(self) -> list[str]:
        return [own[0] for own in self.spellings]

    def kind(self, column: int) -> str:
        """What most of the column's first cells are: date, clock, number or text; empty if none is filled."""
        kinds = Counter(kind_of(row[column]) for row in self.sample)
        del kinds["empty"], kinds["missing"]
        return kinds.most_common(1)[0][0] if kinds else "empty"


@lru_cache(1 << 14)
def kind_of(cell: str) -> str:
    if not cell:
        return "empty"
    if len(cell) > 80:
        return "text"
    if shape_of_text(cell) and not (cell.isdigit() and len(cell) < 12):
        return "date"
    if _NUMBER.fullmatch(cell):
        return "number"
    if is_clock_alone(cell):
        return "clock"
    found = meaning(cell)
    if found.number is not None:
        return "number" if _NUMBER.fullmatch(found.number) else "text"
    return "text" if not found.known else "missing" if found.value != found.value else "number"


def read_header(path: Path, head: bytes, expected: Sequence[str], given: Sequence[str]) -> Header:
    """``expected`` names help to find the header among title lines. ``given`` names serve a file that has none."""
    raw = head.removesuffix(b"\n").split(b"\n", _LINES)[:_LINES]
    for number, line in enumerate(raw, start=1):
        if len(line) > MAX_LINE:
            raise too_long(path, number)
    enough = max(sum(size < _BYTES for size in accumulate(map(len, raw))), 8)
    texts = [line.decode(errors="replace").rstrip("\r").replace("\r", " ").lstrip("\ufeff") for line in raw[:enough]]
    if (widest := max(text.count(mark) for text in texts for mark in _DELIMITERS[:-1])) > 2 * MAX_COLUMNS:
        raise _too_wide(path, widest + 1)
    tables = {delimiter: _split(texts, delimiter) for delimiter in _DELIMITERS}
    delimiter = max(tables, key=lambda candidate: _plausibility(tables[candidate]))
    lines = tables[delimiter]

    wanted = set(map(folded, expected))
    hits = [sum(bool({folded(cell), folded(without_unit(cell))} & wanted) for cell in line.cells) for line in lines]
    first = _first_data_line(lines, hits)
    if first is None:
        cause = "is empty" if not lines else f"has no rows of data in its first {_LINES} lines"
        raise TwinpaceError(f"{path} {cause}. Export it again, with a line for each time.")
    sample = [line.cells for line in lines[first:] if _is_data(line.cells)]
    width = Counter(map(_filled, sample) if delimiter == " " else map(len, sample)).most_common(1)[0][0]
    if width > MAX_COLUMNS:
        raise _too_wide(path, width)
    above = [line.cells for line in lines[:first]]
    if delimiter == " ":
        above = [_aligned(texts[line.end - 1], line.cells, sample[0]) for line in lines[:first]]
    spellings = _spellings(above, hits[:first], max(map(_filled, sample[:20])))
    named = spellings is not None
    if spellings is None:
        spellings = [[name] for name in _made_up(path, given, sample, width)]
    width = len(spellings)
    rows = [(cells + [""] * width)[:width] for cells in sample]
    return Header(delimiter, lines[first - 1].end if first else 0, spellings, rows, named)


def _split(texts: Sequence[str], delimiter: str) -> list[Line]:
    # A header may be behind a comment sign, as NumPy writes it.
    texts = [re.sub(r"^#(?![A-Z/]+[!?0]*(\W|$)) *", "#", text) for text in texts]
    if delimiter == " ":
        texts = [text.replace("\t", " ").strip() for text in texts]
    reader, lines = csv.reader((text + "\n" for text in texts), delimiter=delimiter, skipinitialspace=True), []
    try:
        for cells in reader:
            if any(cell.strip() for cell in cells):
                lines.append(
                    Line([" ".join(cell.split()) if "\n" in cell else cell.strip() for cell in cells], reader.line_num)
                )
    except csv.Error:
        pass
    return lines


def _plausibility(lines: Sequence[Line]) -> float:
    """The share of the last lines' cells that are values, if the delimiter cuts them at all."""
    rows = [line.cells for line in lines[len(lines) // 2 :][:40]]
    kinds = [kind_of(cell) for cells in rows for cell in islice(cells, 60) if cell]
    if not kinds or 2 * sum(len(cells) > 1 for cells in rows) < len(rows):
        return 0.0
    return round(1 - kinds.count("text") / len(kinds), 1) + 0.01


def _is_data(cells: Sequence[str]) -> bool:
    kinds = Counter(kind_of(cell) for cell in islice(filter(None, cells), 60))
    values = kinds["number"] + kinds["date"] + kinds["clock"]
    if cells[0].startswith("#") and not re.match(r"#[A-Z]", cells[0]):
        return False
    return bool(kinds["date"] and values + kinds["missing"] > 1) or (values > 0 and kinds["text"] <= values)


def _first_data_line(lines: Sequence[Line], hits: Sequence[int]) -> int | None:
    """The first line that is like those after it. A title may hold a date, and a header's names may be numbers."""
    rows = [number for number, line in enumerate(lines) if _is_data(line.cells)]
    if not rows:
        return None
    later = [lines[number].cells for number in rows[len(rows) // 2 :][:40]]
    dates = Counter(place for cells in later for place, cell in enumerate(cells[:60]) if kind_of(cell) == "date")
    dated = [place for place, count in dates.items() if 2 * count > len(later)]
    width = Counter(map(len, later)).most_common(1)[0][0]
    # A line well above the data that only looks like it, such as "Interval;5", comes before the names.
    names = max(
        (n for n in range(rows[len(rows) // 2] + 1) if hits[n] > 1 or (hits[n] and n not in rows)),
        key=lambda n: (hits[n], -n),
        default=-1,
    )
    if names >= 0 and names in rows and any(kind_of(cell) == "date" for cell in lines[names].cells):
        names = -1
    for number in rows:
        cells = lines[number].cells
        timed = all(place < len(cells) and kind_of(cells[place]) == "date" for place in dated)
        numeric = (
            dated
            or names >= 0
            or sum(kind_of(cell) == "text" for cell in cells) <= sum(kind_of(c) == "text" for c in later[0])
        )
        if number > names and timed and numeric and (len(cells) >= width or (names >= 0 and len(cells) > 1)):
            return number
    return None


def _filled(cells: Sequence[str]) -> int:
    return max((place + 1 for place, cell in enumerate(cells) if cell), default=0)


def _aligned(text: str, cells: list[str], row: Sequence[str]) -> list[str]:
    """Between runs of spaces, a name may hold a single space, and one name may stand over both a date and a time."""
    spare = [n for n, cell in enumerate(row) if n and (is_clock_alone(cell) or cell.upper() in ("AM", "PM"))]
    units_joined = re.findall(r"[^\s\[(]+(?: ?[\[(][^])]*[])])?", text)
    for names in (cells, re.split(r"\s{2,}|\t", text.strip()), units_joined):
        for extra in range(len(spare) + 1):
            if len(names) + extra == len(row):
                for place in spare[len(spare) - extra :]:
                    names = [*names[:place], "", *names[place:]]
                return list(names)
    return cells


def _spellings(above: Sequence[list[str]], hits: Sequence[int], width: int) -> list[list[str]] | None:
    fitting = [
        n for n, cells in enumerate(above) if hits[n] > 1 or (len(cells) >= width and 2 * sum(map(bool, cells)) > width)
    ]
    if not fitting:
        return None

    def merit(number: int) -> tuple[int, bool, bool, int]:
        filled = [cell for cell in above[number] if cell]
        return hits[number], not above[number][0].startswith("#"), len(set(filled)) >= width - 1, -number

    chosen = max(fitting, key=merit)
    names = [above[chosen][0].removeprefix("#").strip(), *above[chosen][1:]]
    # A second row of units or of sub-headings, or one of groups above, whose cells span the columns up to the next.
    others = [(cells + [""] * len(names))[: len(names)] for cells in above[max(chosen - 1, 0) : chosen + 3]]
    others = [cells for cells in others if cells[1:] != names[1:]]

    def spanning(cells: Sequence[str], place: int) -> str:
        return next(filter(None, reversed(cells[: place + 1])), "")

    spellings = []
    for place, name in enumerate(names):
        own, aliases = spanning(names, place), []
        for cells in others:
            if name or cells[place]:
                other = spanning(cells, place)
                aliases += [cells[place], f"{own} {other}", f"{other} {own}", f"{own} [{other}]", f"{own} ({other})"]
        aliases = [alias.strip() for alias in aliases if alias.strip()]
        spellings.append([name or next(iter(aliases), ""), *aliases])
    return spellings


def _made_up(path: Path, given: Sequence[str], sample: Sequence[list[str]], width: int) -> list[str]:
    """A file of one signal, as PI exports them, lends it its own name."""
    width = max(min(width, max(map(_filled, sample))), 1)
    if len(given) == width:
        return list(given)
    names = [f"column{number}" for number in range(1, width + 1)]
    if kind_of(sample[0][0]) == "date" or width == 2:
        names[0] = "time"
    if width == 2:
        names[1] = re.sub(r"(\.(csv|txt|tsv|dat|xlsx|gz))+$", "", path.name, flags=re.IGNORECASE)
    return names


def _too_wide(path: Path, columns: int) -> TwinpaceError:
    return TwinpaceError(
        f"{path} has {columns:,} columns, and {MAX_COLUMNS:,} are allowed. Export only the signals needed."
    )
