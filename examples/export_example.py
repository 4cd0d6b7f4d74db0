"""Rebuild the committed example: a two-member AROMA model as a gateway gets it, and two days of samples to try.

With --specimens, also the tiny models on which ``twinpace compile`` calls every kernel.
"""

import argparse
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from twinpace.bundle import bundle_path, write_bundle
from twinpace.history.csv_writer import write_recording
from twinpace.settings.plant import Plant
from twinpace_train.aroma import PLANT, make_inputs, simulate
from twinpace_train.ensemble import extend, fit


def sample():
    """A summer day and a winter day that training has not seen, rounded as a logger would."""
    inputs = np.vstack([make_inputs(1, seed=2), make_inputs(1, seed=3, extra_load=50)]).round(1)
    recording = simulate(2, seed=2, inputs=inputs)
    return replace(recording, y=recording.y.round(3))


def export(bundle, folder):
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder) as draft:
        model = Path(draft, "aroma")
        write_bundle(bundle.with_version(1), bundle_path(model, 1))
        shutil.rmtree(folder / "aroma", ignore_errors=True)
        model.rename(folder / "aroma")
    write_recording(folder / "aroma_sample.csv", PLANT, sample())


def export_specimens(folder):
    week = simulate(7, seed=0)
    shutil.rmtree(folder, ignore_errors=True)
    for method in ("default", "paper"):
        plant = Plant(
            name="specimen",
            sample_time="5min",
            inputs=PLANT.inputs[:2],
            outputs=PLANT.outputs[:2],
            method=method,
            training={"units": 4, "steps": 10},
            history={"signals": {PLANT.inputs[0]: {"average": True}}},
        )
        write_bundle(fit(plant, [replace(week, u=week.u[:, :2], y=week.y[:, :2])]).bundle, folder / method)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("exported_models"))
    parser.add_argument("--specimens", type=Path)
    folder, specimens = (options := parser.parse_args()).out, options.specimens
    if specimens:
        export_specimens(specimens)
    print("Training on a summer week, then on a winter week.", flush=True)
    summer = fit(PLANT, [simulate(7, seed=0)])
    export(extend(summer, [simulate(7, seed=1, extra_load=50)]).bundle, folder)
    print(f"Try: twinpace replay {folder / 'aroma'} {folder / 'aroma_sample.csv'} --out out/predictions.csv")


if __name__ == "__main__":
    main()
