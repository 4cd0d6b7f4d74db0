"""What each mechanism of the default error model is worth: the FIT that is lost without it, on the same free run."""

import numpy as np

from benchmarks.plants import data_folder, real_plants, trained
from benchmarks.tables import show
from twinpace.fast.default.model import DefaultErrorModel
from twinpace.replay.free_run import FreeRunner
from twinpace.signals.scores import mean_fit

HORIZONS, STRIDE = (6, 24), 13


def without_regressors(choose):
    """``choose`` gives their places from where the neighbours' errors, the past, and the inputs begin, and the end."""

    def switch_off(fast):
        past = 6 + 2 * fast.layout.neighbours.shape[1]
        for i in choose(6, past, 2 * past + 1, fast.layout.size.shape[1]):
            for theta, p in zip(fast.model.theta, fast.model.p, strict=True):
                theta -= p[i] * theta[i] / p[i, i]
                p -= np.outer(p[i], p[i]) / p[i, i]
                theta[i] = p[i] = p[:, i] = 0.0

    return switch_off


def without_prediction(blends, *places):
    def switch_off(fast):
        own = getattr(fast.model, blends)
        for place in places:
            own.gram[..., place, place] = 1e200  # which fades, but not within these recordings
            own.weights[..., 0] += own.weights[..., place]
            own.weights[..., place] = 0.0

    return switch_off


def without_refits(fast):
    fast._turns.clear()
    fast.gp.precision[:], fast.gp.noise[:] = 1 / 9, 1.0


def without_gp(fast):
    fast._turns.clear()
    fast.gp.noise[:] = 1e9


MECHANISMS = {
    "the GP": without_gp,
    "its fitted hyperparameters": without_refits,
    "the blend one step ahead": without_prediction("near", 1, 2),
    "the error less its bias": without_regressors(lambda *_: [1]),
    "the error times the slow step": without_regressors(lambda *_: [2]),
    "older steps of the error": without_regressors(lambda *_: [4, 5]),
    "the neighbours' errors": without_regressors(lambda errors, past, *_: range(errors, past)),
    "the daily profile": without_regressors(lambda _, past, *__: [past + 1, past + 2]),
    "the slow model's steps": without_regressors(lambda _, past, inputs, __: range(past + 3, inputs)),
    "the inputs": without_regressors(lambda _, __, inputs, end: range(inputs, end)),
    "further ahead: the last error": without_prediction("far", 1),
    "further ahead: the daily swing": without_prediction("far", 2),
    "further ahead: no error": without_prediction("far", 3),
    "further ahead: the last measurement": without_prediction("far", 4),
}


def fits(bundle, recording, switch_off):
    """One step ahead, and at each of HORIZONS."""
    fast = DefaultErrorModel.calibrated(bundle.plant, bundle.calibration())
    switch_off(fast)
    screened, run = FreeRunner(bundle).run(recording)
    believed, answered, longest = screened.recording.y, np.isfinite(run.y[:, 0]), max(HORIZONS)
    out, forecasts = np.full((len(recording), 3, believed.shape[1]), np.nan), {}
    for k, y in enumerate(believed):
        if not answered[k]:
            fast.pass_over(1)
            continue
        if k % STRIDE == 0 and answered[k : k + longest].sum() == longest:
            forecasts[k] = fast.roll_out(run.y[None, k : k + longest], run.u[None, k : k + longest], False)[0, 0]
        fast.expect(run.y[k], run.u[k], out[k])
        fast.absorb(y, np.isfinite(y))
    origins, ahead = np.array(list(forecasts)), np.array(list(forecasts.values()))
    return [
        mean_fit(recording.y, out[:, 0]),
        *(mean_fit(recording.y[origins + h - 1], ahead[:, h - 1]) for h in HORIZONS),
    ]


def main():
    names, losses = [], []
    for plant, train, (test,) in real_plants(data_folder(__doc__), "plants", "seasons"):
        bundle = trained(plant, train).bundle
        whole = np.array(fits(bundle, test, lambda fast: None))
        names.append(plant.name)
        losses.append([whole - fits(bundle, test, switch_off) for switch_off in MECHANISMS.values()])
    if names:
        rows = [
            [mechanism, *(f"{own.max():.2f} ({names[own.argmax()]})" for own in by_plant.T)]
            for mechanism, by_plant in zip(MECHANISMS, np.swapaxes(losses, 0, 1), strict=True)
        ]
        show("The most FIT that a plant loses without a mechanism", ["without", "1 step", "6 steps", "24 steps"], rows)


if __name__ == "__main__":
    main()
