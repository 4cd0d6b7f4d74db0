"""The AROMA simulator against its authors' Modelica run, and its speed."""

import time

import numpy as np

from benchmarks.plants import data_folder
from benchmarks.tables import show
from twinpace.signals.scores import fit_percent
from twinpace_train.aroma import PLANT, HeatingNetwork, simulate

QUANTITIES = {"Ts": "supply temperature", "Tr": "return temperature", "q": "flow"}


def against_modelica(path):
    run = np.genfromtxt(path, delimiter=",", names=True)
    ours = HeatingNetwork().run(np.column_stack([run[name] for name in PLANT.inputs]))
    rows = []
    for kind, label in QUANTITIES.items():
        names = [f"{kind}{consumer}" for consumer in range(1, 6)]
        theirs = np.column_stack([run[name] for name in names])
        mine = ours[:, [PLANT.outputs.index(name) for name in names]]
        fit = fit_percent(theirs, mine)
        # The last column reads their outputs as taken before the row's inputs act, and not after as ours are.
        rows.append([label, *fit, fit.mean(), fit_percent(theirs[1:], mine[:-1]).mean()])
    header = ["consumer's", "C1", "C2", "C3", "C4", "C5", "mean", "mean, one row later"]
    show("FIT against the authors' Modelica run", header, rows)


def speed():
    simulate(1, seed=0)
    started = time.process_time()
    year = simulate(365, seed=0)
    show("Simulating a year", ["samples", "seconds"], [[len(year), time.process_time() - started]])


def main():
    data = data_folder(__doc__)
    if data:
        against_modelica(data / "aroma" / "modelica_run.csv")
    speed()


if __name__ == "__main__":
    main()
