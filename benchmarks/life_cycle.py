"""The whole life cycle on real plants: train on train.csv, then replay test.csv and act on every alert."""

import argparse
from pathlib import Path

from benchmarks.tables import show
from twinpace.history import read_history
from twinpace.settings.plant import Plant
from twinpace.settings.yaml_file import read_settings
from twinpace_train.ensemble import fit
from twinpace_train.evaluation.life_cycle import backtest

HEADER = [
    "plant",
    "batches",
    "alerts",
    "members added",
    "ensembles replaced",
    "rejected",
    "free run, never retrained",
    "retrained",
    "gain",
    "one-step gain",
]


def life_cycle(folder):
    plant = read_settings(folder / "plant.yaml", Plant)
    train, test = (read_history([folder / name], plant).recordings for name in ("train.csv", "test.csv"))
    result = backtest(fit(plant, train), test)
    verdicts = [verdict for trace in result.adapting.traces for verdict in trace.verdicts]
    added, replaced = result.accepted("new_condition"), result.accepted("plant_changed")
    (before, after), one_step = result.fits(free_run=True), result.fits(free_run=False)
    counts = [
        len(verdicts),
        sum(v.alert for v in verdicts),
        added,
        replaced,
        len(result.retrainings) - added - replaced,
    ]
    return [plant.name, *counts, before, after, after - before, one_step[1] - one_step[0]]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder that holds plants/<name>/")
    parser.add_argument("--plant", default="*", help="only this plant")
    options = parser.parse_args()
    if options.data is None:
        print("The life cycle benchmark needs real plants: give --data.")
        return
    folders = sorted(path.parent for path in options.data.glob(f"plants/{options.plant}/plant.yaml"))
    if not folders:
        parser.error(f"{options.data} holds no plants/{options.plant}/plant.yaml")
    show("Life cycle on real plants, FIT in %", HEADER, [life_cycle(folder) for folder in folders])


if __name__ == "__main__":
    main()
