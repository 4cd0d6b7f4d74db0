"""A file's first lines: what parts their cells, and which of them are rows of data."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from twinpace.history.text.kinds import Kind, kind_of

DELIMITERS = "\t;,| "
_CELLS = 60  # of a line, that are looked at
_RUN = 3  # rows in a row that show that the data has begun


class Line(NamedTuple):
    cells: list[str]
    end: int  # lines of the file up to and including this one

    @property
    def is_comment(self) -> bool:
        return self.cells[0].startswith("#") and not re.match(r"#[A-Z]", self.cells[0])

    @property
    def kinds(self) -> list[Kind]:
        """Of its first cells, and of its last, where a time may stand too."""
        skipped: list[Kind] = ["empty"] * max(len(self.cells) - _CELLS - 2, 0)
        kinds = [*map(kind_of, self.cells[:_CELLS]), *skipped, *map(kind_of, self.cells[_CELLS:][-2:])]
        # Among names, 'No' heads the rows' numbers and is no switch.
        return ["text", *kinds[1:]] if self.cells[0].lower() == "no" and set(kinds[1:]) == {"text"} else kinds


class Body(NamedTuple):
    """``rows`` says which lines could be data. From line ``run`` on they surely are."""

    rows: list[bool]
    run: int


class _Form(NamedTuple):
    kind: Kind  # of the line's first date, or else of its first clock time, or else of its first number
    place: int
    width: int  # for a line without a time, else 0


def split_lines(texts: Sequence[str], delimiter: str) -> list[Line]:
    """Those that are not blank."""
    # A header may be behind a comment sign, as NumPy writes it.
    texts = [re.sub(r"^#(?![A-Z/]+[!?0]*(\W|$)) *", "#", text) if text[:1] == "#" else text for text in texts]
    if delimiter == " ":
        texts = [text.replace("\t", " ").strip() for text in texts]
    reader, lines = csv.reader((text + "\n" for text in texts), delimiter=delimiter, skipinitialspace=True), []
    try:
        for cells in reader:
            if any(plain := [" ".join(cell.split()) if "\n" in cell else cell.strip() for cell in cells]):
                lines.append(Line(plain, reader.line_num))
    except csv.Error:
        pass
    return lines


def find_delimiter(texts: Sequence[str]) -> str:
    """The one that cuts the most text of the last lines into values. Spaces also stand within cells, so count less."""

    last = [text for text in texts if text.strip(DELIMITERS)][-60:]

    def merit(delimiter: str) -> float:
        rows = [line.cells for line in split_lines(last, delimiter) if not line.is_comment]
        shares = [
            sum(len(cell) for cell in cells[:_CELLS] if kind_of(cell) != "text") / max(sum(map(len, cells[:_CELLS])), 1)
            for cells in rows
            if len(cells) > 1 and not (delimiter == " " and any(map(_is_several, cells[:_CELLS])))
        ]
        return round(sum(shares) * (0.7 if delimiter == " " else 1.0), 1)

    return max(DELIMITERS, key=merit)


def _is_several(cell: str) -> bool:
    return kind_of(cell) == "text" and re.search(r"[;,|][+-]?\d", cell) is not None


def find_body(lines: Sequence[Line]) -> Body | None:
    """Rows of data share a form. It is the one that has the most values, counting later lines and times for more."""
    kinds = [line.kinds for line in lines]
    forms = [None if line.is_comment else _form(own) for line, own in zip(lines, kinds, strict=True)]
    weights = Counter[_Form]()
    for number, (form, own) in enumerate(zip(forms, kinds, strict=True)):
        if form:
            weights[form] += (number + 1) * (own.count("number") + 3 * (form.kind != "number"))
    if not weights:
        return None
    usual = weights.most_common(1)[0][0]
    alike = [number for number, form in enumerate(forms) if form == usual]
    width = Counter(len(kinds[number]) for number in alike).most_common(1)[0][0]
    texts = max(kinds[number].count("text") for number in alike[len(alike) // 2 :])
    sure = [n for n in alike if len(kinds[n]) >= width and {"number", "missing"} & {*kinds[n]}] or alike

    def could_be_row(own: Sequence[Kind]) -> bool:
        if usual.kind != "number":
            return len(own) > max(usual.place, 1) and own[usual.place] == usual.kind
        if len(own) <= usual.place or own[usual.place] == "text":
            return False
        return own.count("text") <= max(texts, own.count("number"))

    run = next((first for first, last in zip(sure, sure[_RUN - 1 :], strict=False) if last - first < _RUN), sure[0])
    rows = [
        form == usual or (not line.is_comment and could_be_row(own))
        for line, own, form in zip(lines, kinds, forms, strict=True)
    ]
    return Body(rows, run)


def _form(kinds: Sequence[Kind]) -> _Form | None:
    for kind in ("date", "clock"):
        if kind in kinds and len(kinds) > 1:
            return _Form(kind, kinds.index(kind), 0)
    return _Form("number", kinds.index("number"), len(kinds)) if "number" in kinds else None
