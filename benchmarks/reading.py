"""Reading 1-minute data with 25 signals beside pandas, by length and by form; and the memory that replay takes."""

import subprocess
import tempfile
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from benchmarks.plants import data_folder, trained
from benchmarks.tables import show
from benchmarks.timing import durations
from examples.processes import command
from twinpace.bundle import write_bundle
from twinpace.history import read_history
from twinpace.settings.plant import Plant

YEAR = 525_600
NAMES = [f"signal{number}" for number in range(25)]
PLANT = Plant(name="reading", sample_time="1min", time="time", inputs=NAMES[:8], outputs=NAMES[8:])


def write(path, years):
    walk = 60 + np.random.default_rng(0).normal(0, 0.02, (YEAR, 25)).cumsum(axis=0)
    rows = pd.DataFrame(walk).to_csv(header=False, index=False, float_format="%.2f").splitlines()
    with path.open("w") as file:
        file.write(",".join(["time", *NAMES]) + "\n")
        for year in range(years):
            times = (np.datetime64("2015-01-01T00:00:00") + 60 * (year * YEAR + np.arange(YEAR))).astype(str)
            file.writelines(
                f"{stamp.replace('T', ' ')},{row}\n" for stamp, row in zip(times.tolist(), rows, strict=True)
            )


def seconds(action, repeats):
    return min(durations(action, repeats))


def forms(days):
    """The same table in other forms: its name, its frame, the options to write and read it, and the plant."""
    times = pd.date_range("2015-01-01", periods=1440 * days, freq="min", name="time")
    walk = 60 + np.random.default_rng(0).normal(0, 0.02, (len(times), 25)).cumsum(axis=0)
    wide = pd.DataFrame(walk.round(2), times, NAMES)
    yield (
        "semicolons, decimal commas, day first",
        wide,
        {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y %H:%M"},
        PLANT,
    )
    yield "whole numbers", (100 * wide).astype(int), {}, PLANT
    prepared = {name: {"average": True, "scale": 2} for name in NAMES}
    slower = Plant.model_validate(PLANT.model_dump() | {"sample_time": "15min", "history": {"signals": prepared}})
    yield "wide, every signal averaged", wide, {}, slower
    long = wide.rename_axis(columns="tag").stack().rename("value").reset_index("tag")
    yield "long, with unit and quality", long.assign(unit="kW", quality="Good"), {}, PLANT
    meters = pd.concat([wide.assign(meter=71), (wide + 9).round(2).assign(meter=72)]).sort_index(kind="stable")
    named = {"inputs": [f"71 {name}" for name in NAMES], "outputs": [f"72 {name}" for name in NAMES]}
    yield "two meters in one wide file", meters, {}, Plant.model_validate(PLANT.model_dump() | named)


def compare_forms(path):
    rows = {}
    for days in (30, 120):
        for name, frame, options, plant in forms(days):
            frame.to_csv(path, **options)
            ours = seconds(partial(read_history, [path], plant), 3)
            theirs = seconds(partial(pd.read_csv, path, parse_dates=["time"], **options), 3)
            rows.setdefault(name, []).append((ours, theirs))
    show(
        "Reading other forms",
        ["form", "ratio to pandas, 30 days", "120 days", "time for 120 days / time for 30"],
        [[name, a / b, c / d, c / a] for name, ((a, b), (c, d)) in rows.items()],
    )


def peak_memory(arguments):
    process, peak = psutil.Popen(arguments, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL), 0
    while process.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, process.memory_info().rss)
        time.sleep(0.02)
    if process.returncode:
        raise SystemExit(f"{arguments} failed")
    return peak / 1e6


def main():
    data_folder(__doc__)
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path, model = Path(folder, "history.csv"), Path(folder, "model")
        compare_forms(path)
        # Replayed at 15 minutes, so that the run is about reading and not about five million predictions.
        slower = Plant.model_validate(
            PLANT.model_dump() | {"sample_time": "15min", "training": {"steps": 10}, "fast": {"window": 8}}
        )
        for years, repeats in ((1, 3), (10, 3)):
            write(path, years)
            ours = seconds(lambda: read_history([path], PLANT), repeats)
            theirs = seconds(lambda: pd.read_csv(path, parse_dates=["time"]), repeats)
            if years == 1:
                write_bundle(trained(slower, [read_history([path], slower).recordings[0][:1000]]).bundle, model)
            replay = command("twinpace", "replay", model, path, "--out", Path(folder, "out.csv"))
            peaks = [peak_memory(replay) for _ in range(2 if years == 1 else 1)]  # the first may compile
            rows.append([years, path.stat().st_size >> 20, f"{ours:.2f}", f"{theirs:.2f}", ours / theirs, peaks[-1]])
    show("Reading history", ["years", "MB", "twinpace, s", "pandas, s", "ratio", "replay's peak memory, MB"], rows)


if __name__ == "__main__":
    main()
