"""Excel and Parquet files as comma-separated text, so that one parser serves every format."""

import csv
import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from twinpace.errors import TwinpaceError
from twinpace.history.names import folded, without_unit

_ROWS = 8192
_MAX_SHEET = 1 << 30  # bytes of text
_EXCEL_DAY_ZERO, _EXCEL_DAY_TWO = datetime(1899, 12, 31), datetime(1900, 1, 2)


def workbook_lines(path: Path, names: Sequence[str]) -> tuple[list[bytes], list[str]]:
    """The text of one sheet, and what the others are called.

    It is the first sheet that mentions one of ``names`` near its top, or else the one with the most numbers there.
    """
    import openpyxl

    wanted, blocks = set(map(folded, names)), list[bytes]()

    def promise(sheet: Any) -> tuple[bool, int]:
        sheet.reset_dimensions()  # some programs declare a wrong size
        cells = [cell for row in islice(sheet.values, 100) for cell in row if cell is not None]
        named = any(isinstance(cell, str) and {folded(cell), folded(without_unit(cell))} & wanted for cell in cells)
        return named, min(sum(not isinstance(cell, str) for cell in cells), 20)

    try:
        with path.open("rb") as stream, warnings.catch_warnings(action="ignore"):
            sheets = openpyxl.load_workbook(stream, read_only=True, data_only=True).worksheets
            chosen = max(sheets, key=promise)
            rows, width = chosen.values, 0
            while some := [list(map(_text, row)) for row in islice(rows, _ROWS)]:
                width, text = max(width, 2, *map(len, some)), io.StringIO()
                csv.writer(text).writerows(row + [""] * (width - len(row)) for row in some)
                blocks.append(text.getvalue().encode())
                if sum(map(len, blocks)) > _MAX_SHEET:
                    raise ValueError("its sheet holds more than the 1 GiB of text allowed")
    except Exception as error:  # openpyxl lets the errors of its zip and XML readers through
        raise TwinpaceError(f"{path}: not a readable .xlsx workbook ({error}). Save it again, or as CSV.") from None
    return blocks, [f"the sheet '{sheet.title}'" for sheet in sheets if sheet is not chosen]


def nested_columns(path: Path) -> list[str]:
    with _parquet(path) as file:
        return [f"the nested column '{field.name}'" for field in file.schema_arrow if field.type.num_fields]


def parquet_lines(path: Path) -> Iterator[bytes]:
    import pyarrow
    import pyarrow.csv

    with _parquet(path) as file:
        flat = [field.name for field in file.schema_arrow if not field.type.num_fields]
        for number, batch in enumerate(file.iter_batches(_ROWS, columns=flat)):
            text, plain = io.BytesIO(), pyarrow.record_batch(list(map(_writable, batch.columns)), batch.schema.names)
            pyarrow.csv.write_csv(plain, text, pyarrow.csv.WriteOptions(include_header=number == 0))
            yield text.getvalue()


@contextmanager
def _parquet(path: Path) -> Iterator[Any]:
    import pyarrow
    import pyarrow.parquet

    try:
        yield pyarrow.parquet.ParquetFile(path)
    except (pyarrow.ArrowException, OSError, UnicodeError, OverflowError) as error:
        raise TwinpaceError(f"{path}: not a readable Parquet file ({error}). Export it again.") from None


def _writable(column: Any) -> Any:
    """Arrow writes no bytes as CSV, and durations without their unit."""
    import pyarrow

    if isinstance(column.type, pyarrow.BaseExtensionType) or any(
        word in str(column.type) for word in ("binary", "duration")
    ):
        return pyarrow.array([_text(cell) for cell in column.to_pylist()], pyarrow.string())
    return column


def _text(cell: object) -> str:
    if isinstance(cell, datetime) and _EXCEL_DAY_ZERO <= cell < _EXCEL_DAY_TWO:  # a time of 24:00 or later
        cell = cell - _EXCEL_DAY_ZERO
    if isinstance(cell, datetime):
        # Excel keeps times as fractions of a day, which are good to a millisecond.
        return (cell + timedelta(microseconds=500)).isoformat(" ", "milliseconds")
    if isinstance(cell, timedelta):
        minutes, milliseconds = divmod(round(cell.total_seconds() * 1000), 60_000)
        return f"{minutes // 60:02}:{minutes % 60:02}:{milliseconds / 1000:06.3f}"
    if isinstance(cell, bytes):
        return cell[:256].decode() if cell.isascii() and cell.decode().isprintable() else f"x{cell[:16].hex()}"
    return "" if cell is None else str(cell)
