"""The CSV that twinpace writes: UTF-8, commas, decimal points, times in UTC, and an empty cell for no value."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from twinpace.settings.plant import Plant
from twinpace.signals.arrays import Floats
from twinpace.signals.recording import Recording
from twinpace.system.atomic import replacing

_ROWS = 4096


def header_line(names: Sequence[str]) -> bytes:
    """A name that a spreadsheet would run as a formula gets an apostrophe in front, which the reader takes off."""
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow("'" * name.startswith(tuple("=+-@")) + name for name in names)
    return line.getvalue().encode()


def lines(time: Floats | None, values: Floats, last: Sequence[str] | None = None) -> bytes:
    rows = [",".join(map(repr, row)).replace("nan", "") for row in values.tolist()]
    if time is not None:
        whole = bool((time % 1 == 0).all())
        stamps = np.datetime_as_string(np.round(time * 1000).astype("M8[ms]"), "s" if whole else "ms", "UTC")
        rows = [f"{stamp},{row}" for stamp, row in zip(stamps.tolist(), rows, strict=True)]
    if time is None and last is None:
        rows = [row or '""' for row in rows]  # a blank line would not be a sample
    if last is not None:
        rows = [f"{row},{word}" for row, word in zip(rows, last, strict=True)]
    return "".join(row + "\n" for row in rows).encode()


def time_name(plant: Plant) -> str:
    return plant.time if isinstance(plant.time, str) else "time"


def write_recording(path: Path, plant: Plant, recording: Recording) -> None:
    with replacing(path) as stream:
        stream.write(header_line([time_name(plant)] * (recording.time is not None) + list(plant.signals)))
        for start in range(0, len(recording), _ROWS):
            piece = recording[start : start + _ROWS]
            stream.write(lines(piece.time, np.hstack([piece.u, piece.y])))
