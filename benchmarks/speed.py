"""The time of a step and of a forecast, on one thread, each beside a yardstick measured in the same run."""

import time
from functools import partial

import numpy as np
import scipy.linalg
from scipy.spatial.distance import cdist

from benchmarks.plants import data_folder, trained, two_seasons
from benchmarks.tables import show
from benchmarks.timing import durations
from twinpace import Twin
from twinpace.settings.plant import FastSettings, Plant, TrainingSettings
from twinpace.signals.recording import Recording
from twinpace_train.aroma import simulate
from twinpace_train.ensemble import recalibrated

DATA = simulate(14, seed=7, extra_load=25)
WARM = 600


def variant(ensemble, **changes):
    return recalibrated(ensemble, ensemble.bundle.plant.model_copy(update=changes)).bundle


def step_times(twin, recording, pause=0.0):
    """Microseconds for each predict + update."""
    times = np.empty(len(recording))
    for k, (u, y) in enumerate(zip(recording.u, recording.y, strict=True)):
        if pause:
            time.sleep(pause)
        began = time.perf_counter()
        twin.predict(u)
        twin.update(y)
        times[k] = time.perf_counter() - began
    return 1e6 * times


def warm_twin(bundle, data=DATA):
    twin = Twin(bundle)
    step_times(twin, data[:WARM])
    return twin


def median_time(action, repeats):
    return 1e6 * float(np.median(durations(action, repeats)))


def refactorise_with_scipy(gp):
    for points, precision, noise in zip(gp.points, gp.precision, gp.noise, strict=True):
        scaled = points.T * np.sqrt(precision)
        kernel = np.exp(-0.5 * cdist(scaled, scaled, "sqeuclidean"))
        kernel.flat[:: len(kernel) + 1] += noise
        scipy.linalg.cholesky(kernel, overwrite_a=True, check_finite=False)


def floor_step(bundle):
    """A function that runs the bare onnxruntime calls and the fast model's two kernels on the next sample."""
    twin = warm_twin(bundle)
    slow, fast = twin._slow, twin._fast
    samples = zip(slow.free_run(DATA.u, None).y[WARM:], DATA.u[WARM:], DATA.y[WARM:], strict=True)

    fast._teaches[:] = True

    def bare():
        fast._slow[:], fast._u[:], fast._y[:] = next(samples)
        for call in (*slow._steppers, fast._expect, fast._absorb):
            call()

    return bare


def steps(ensemble):
    ratios, spreads, forecasts = [], [], []
    for window in (48, 288):
        twin = warm_twin(bundle := variant(ensemble, fast=FastSettings(window=window)))
        # In turns, so that a busy moment of the machine falls on all three.
        bare, scipy_step, turns = floor_step(bundle), partial(refactorise_with_scipy, twin._fast.gp), []
        for start in range(WARM, WARM + 9 * 288, 288):
            turns.append(
                (step_times(twin, DATA[start : start + 288]), median_time(scipy_step, 7), median_time(bare, 288))
            )
        tight, (scipy_time, floor) = (
            np.concatenate([turn[0] for turn in turns]),
            np.mean([turn[1:] for turn in turns], axis=0),
        )
        paused = step_times(twin, DATA[WARM + len(tight) :], pause=0.02)
        ahead = median_time(lambda twin=twin: twin.forecast(DATA.u[:48]), 200)
        batch = median_time(lambda twin=twin: twin.forecast(np.stack([DATA.u[:48]] * 32)), 20)
        singles = 48 * np.median(tight)
        ratios.append(
            [window, tight.mean(), scipy_time, scipy_time / tight.mean(), floor, f"{np.median(tight) / floor:.2f}"]
        )
        forecasts.append([window, ahead, singles, singles / ahead, batch / 32])
        for pace, times in (("tight loop", tight), ("20 ms pauses", paused)):
            median, p99 = np.percentile(times, [50, 99])
            spreads.append([window, pace, median, p99, times.max(), p99 / median])
    show(
        "The whole step, µs",
        ["window", "mean step", "SciPy refactorising", "times faster", "floor", "median / floor"],
        ratios,
    )
    show("Spread of the step, µs", ["window", "pace", "median", "p99", "worst", "p99 / median"], spreads)
    show(
        "A 48-step forecast, µs", ["window", "forecast", "48 steps", "times faster", "each of a batch of 32"], forecasts
    )


def scaling():
    """The networks are barely trained here, which does not change their cost."""

    def widened(recording, copies):
        noise = np.random.default_rng(0).normal(0, 0.02, (len(recording), 17 * copies))
        return Recording(recording.u, np.tile(recording.y, copies) + noise)

    def prepared(copies, members, window):
        plant = Plant(
            name="scaling",
            sample_time="5min",
            inputs=[f"u{i}" for i in range(6)],
            outputs=[f"y{j}" for j in range(17 * copies)],
            training=TrainingSettings(steps=10),
            fast=FastSettings(window=8),
        )
        ensemble = trained(plant, *([widened(simulate(2, seed=seed), copies)] for seed in range(members)))
        data = widened(DATA, copies)
        return warm_twin(variant(ensemble, fast=FastSettings(window=window)), data), data

    rows = []
    for window in (48, 288):
        cases = [prepared(copies, members, window) for copies, members in ((1, 2), (10, 2), (1, 20))]
        turns = [
            [step_times(twin, data[start : start + 144]).mean() for twin, data in cases]
            for start in range(WARM, WARM + 1728, 144)
        ]
        base, outputs, members = np.mean(turns, axis=0)
        rows.append([window, base, outputs / base, members / base])
    show("Scaling", ["window", "17 outputs, 2 members, µs", "170 outputs, times", "20 members, times"], rows)


def main():
    data_folder(__doc__)
    steps(two_seasons())
    scaling()


if __name__ == "__main__":
    main()
