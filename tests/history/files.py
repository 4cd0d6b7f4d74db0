"""One small table of history, and the means to write it in other forms."""

from datetime import UTC, datetime, timedelta

import numpy as np

from twinpace.history import read_history
from twinpace.settings.plant import Plant

PLANT = Plant(name="p", sample_time="1h", time="time", inputs=["flow", "Wärme"], outputs=["outlet"])
TIMES = [datetime(2025, 3, 11, tzinfo=UTC) + timedelta(hours=hour) for hour in range(60)]
VALUES = np.random.default_rng(0).normal([0, 1500, 70], [2, 900, 5], (60, 3)).round(2)
NAMES = ["time", *PLANT.signals]


def rows(time="%Y-%m-%d %H:%M:%S", number=str):
    spell = time if callable(time) else lambda moment: moment.strftime(time)
    return [[spell(moment), *map(number, row)] for moment, row in zip(TIMES, VALUES.tolist(), strict=True)]


def text(body=None, header=NAMES, delimiter=",", ending="\n"):
    return "".join(
        delimiter.join(row) + ending for row in [*[header] * bool(header), *(rows() if body is None else body)]
    )


def plant(**changes):
    return Plant.model_validate(PLANT.model_dump() | changes)


def read(folder, *contents, **changes):
    paths = [folder / f"data{number}.csv" for number in range(len(contents))]
    for path, content in zip(paths, contents, strict=True):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_history(paths, plant(**changes))


def assert_reads_as(history, values=VALUES):
    (recording,) = history.recordings
    np.testing.assert_array_equal(np.hstack([recording.u, recording.y]), values)
    if recording.time is not None:
        assert recording.time.tolist() == [moment.timestamp() for moment in TIMES]
