"""The whole life cycle on real plants: train on train.csv, then replay test.csv and act on every alert."""

from benchmarks.plants import data_folder, real_plants, trained
from benchmarks.tables import show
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


def life_cycle(plant, train, test):
    result = backtest(trained(plant, train), test)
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
    if rows := [life_cycle(*own) for own in real_plants(data_folder(__doc__))]:
        show("Life cycle on real plants, FIT in %", HEADER, rows)


if __name__ == "__main__":
    main()
