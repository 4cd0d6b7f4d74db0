"""The free run of a default fit on benchmarks of system identification, beside linear models of the same data."""

import time

import numpy as np

from benchmarks.plants import data_folder, real_plants
from benchmarks.tables import show
from twinpace.replay.free_run import FreeRunner
from twinpace.signals.scores import mean_fit
from twinpace_train import aroma
from twinpace_train.calibration.excitation import excitation
from twinpace_train.ensemble import fit, members_of
from twinpace_train.members.step_response import step_test

SKIPPED, ORDER = 50, 10  # test samples that are not scored, and the ARX model's lags
SIZES = (0.02, 0.05, 0.1)  # of a response, in standard deviations of its output


def arx_free_run(train, test):
    """By ordinary least squares. Like a member it starts from the test's inputs alone, at the training means."""
    outputs, signals = train.y.shape[1], np.hstack([train.y, train.u])
    mean = signals.mean(axis=0)
    known, z = signals - mean, np.pad(np.hstack([test.y, test.u]) - mean, ((ORDER, 0), (0, 0)))

    def regressors(values, k):
        return np.append(values[k - ORDER : k], values[k, outputs:])

    x = np.array([regressors(known, k) for k in range(ORDER, len(known))])
    theta = np.linalg.lstsq(x, known[ORDER:, :outputs])[0]
    for k in range(ORDER, len(z)):
        z[k, :outputs] = regressors(z, k) @ theta
    return z[ORDER:, :outputs] + mean[:outputs]


def one_plant(plant, train, test):
    began = time.process_time()
    bundle = fit(plant, [train]).bundle
    seconds, recipe, measured = time.process_time() - began, members_of(bundle)[0].recipe, test.y[SKIPPED:]
    runs = [own[SKIPPED:] for own in (FreeRunner(bundle).run(test)[1].y, arx_free_run(train, test))]
    errors = [f"{np.sqrt(np.mean((own - measured) ** 2)):.3g}" for own in runs]
    chosen = [recipe.linear_states, recipe.window, f"{recipe.input_noise:g}", recipe.steps]
    return [plant.name, *errors, *(mean_fit(measured, own) for own in runs), *chosen, round(seconds)]


def simulator_gains():
    began = time.process_time()
    bundle = fit(aroma.PLANT, [aroma.simulate(7, seed=0)]).bundle
    seconds, member, excited = time.process_time() - began, members_of(bundle)[0], excitation(bundle, 0)
    test = step_test(member, excited.centre, excited.spread)

    def steady(u):
        return aroma.HeatingNetwork().run(np.tile(u, (aroma.SAMPLES_PER_DAY, 1)))[-1]

    true = np.array([steady(test.u + step) - steady(test.u) for step in np.diag(test.steps)])
    ratios = np.array([[response.gain for response in own] for own in test.responses]) * test.steps[:, None] / true
    groups = [ratios[np.abs(true) > size * member.scaling.y_scale] for size in SIZES]
    rows = [
        [str(s), len(own), (own < 0).sum(), 100 * np.abs(own - 1).max()] for s, own in zip(SIZES, groups, strict=True)
    ]
    header = ["response above, standard deviations", "pairs", "wrong signs", "worst error, %"]
    show(f"AROMA's gains against real steps, after a fit of {seconds:.0f} s", header, rows)


def main():
    plants = real_plants(data_folder(__doc__), "sysid")
    simulator_gains()
    if rows := [one_plant(plant, train, test) for plant, (train,), (test,) in plants]:
        chosen = ["linear states", "window", "input noise", "steps", "seconds"]
        show("System identification, free run", ["plant", "RMSE", "linear ARX", "FIT", "linear ARX", *chosen], rows)


if __name__ == "__main__":
    main()
