"""Which rule should weight the members? Free-run FIT of the same two members under each."""

import numpy as np

from benchmarks.plants import data_folder, real_plants, trained, two_seasons
from benchmarks.tables import show
from tests import plants as tank
from twinpace.replay.free_run import FreeRunner
from twinpace.signals.scores import mean_fit
from twinpace_train.aroma import PLANT, make_inputs, simulate
from twinpace_train.method import METHODS

# Each is an offset and a power in (T² + offset)^−power.
RULES = {
    "average": (1.0, 0.0),
    "1/T² (paper)": METHODS["paper"].weighting,
    "(T² + 3)^−2": (3.0, 2.0),
    "(T² + 5)^−3": (5.0, 3.0),
    "(T² + 10)^−5": (10.0, 5.0),
    "(T² + 30)^−8": (30.0, 8.0),
    "exp(−T²/2)": (2e9, 1e9),
}


def cases(data):
    seasons = two_seasons()
    days = np.vstack([make_inputs(1, seed=30 + day, extra_load=50 * (day % 2)) for day in range(20)])
    yield "AROMA, both seasons", seasons, simulate(20, seed=30, inputs=days)
    yield "AROMA, between them", seasons, simulate(10, seed=31, extra_load=25)
    far = trained(PLANT, [simulate(7, seed=0)], [simulate(7, seed=1, extra_load=200)])
    yield "AROMA, members 200 kW apart", far, simulate(10, seed=32, extra_load=200)
    summer, winter = [tank.simulate(2016)], [tank.simulate(2016, seed=1, load=1.0)]
    yield "the tests' tank, at high flow", trained(tank.PLANT, summer, winter), tank.simulate(2016, seed=2, load=1.0)
    for plant, train, (test,) in real_plants(data):
        # The second member learns from a later stretch, and what follows that is scored.
        start, stop = len(test) // 3, len(test) // 3 + 14 * plant.batch_samples
        yield plant.name, trained(plant, train, [test[start:stop]]), test[stop:]


def main():
    rows = []
    for name, ensemble, recording in cases(data_folder(__doc__)):
        model, fits = FreeRunner(ensemble.bundle), []
        for rule in RULES.values():
            model.slow.proximity.rule[:] = rule
            fits.append(mean_fit(recording.y, model.run(recording)[1].y))
        rows.append([name, *fits])
    header = [f"{name}, default" if rule == METHODS["default"].weighting else name for name, rule in RULES.items()]
    show("Weighting rules, free-run FIT", ["plant", *header], rows)


if __name__ == "__main__":
    main()
