"""Excel and Parquet files as comma-separated text, so that one parser serves every format."""

import csv
import io
import warnings
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from twinpace.errors import TwinpaceError
from twinpace.history.names import folded, without_unit

_ROWS = 8192


def workbook_lines(path: Path, names: Sequence[str]) -> Iterator[bytes]:
    """The first sheet that mentions one of ``names`` near its top, or else the one with the most numbers there."""
    import openpyxl

    wanted = set(map(folded, names))

    def promise(sheet: Any) -> tuple[bool, int]:
        sheet.reset_dimensions()  # some programs declare a wrong size
        cells = [cell for row in islice(sheet.values, 100) for cell in row if cell is not None]
        named = any(isinstance(cell, str) and {folded(cell), folded(without_unit(cell))} & wanted for cell in cells)
        return named, min(sum(not isinstance(cell, str) for cell in cells), 20)

    try:
        with path.open("rb") as stream, warnings.catch_warnings(action="ignore"):
            rows = max(openpyxl.load_workbook(stream, read_only=True, data_only=True).worksheets, key=promise).values
            width = 0
            while some := [list(map(_text, row)) for row in islice(rows, _ROWS)]:
                width, text = max(width, 2, *map(len, some)), io.StringIO()
                csv.writer(text).writerows(row + [""] * (width - len(row)) for row in some)
                yield text.getvalue().encode()
    except Exception as error:  # openpyxl lets the errors of its zip and XML readers through
        raise TwinpaceError(f"{path}: not a readable .xlsx workbook ({error}). Save it again, or as CSV.") from None


def parquet_lines(path: Path, names: Sequence[str]) -> Iterator[bytes]:
    import pyarrow
    import pyarrow.csv
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(path)
        flat = [field.name for field in file.schema_arrow if not pyarrow.types.is_nested(field.type)]
        for number, batch in enumerate(file.iter_batches(_ROWS, columns=flat)):
            text = io.BytesIO()
            pyarrow.csv.write_csv(batch, text, pyarrow.csv.WriteOptions(include_header=number == 0))
            yield text.getvalue()
    except (pyarrow.ArrowException, OSError) as error:
        raise TwinpaceError(f"{path}: not a readable Parquet file ({error}). Export it again.") from None


def _text(cell: object) -> str:
    if isinstance(cell, datetime):
        # Excel keeps times as fractions of a day, which are good to a millisecond.
        return (cell + timedelta(microseconds=500)).isoformat(" ", "milliseconds")
    return "" if cell is None else str(cell)
