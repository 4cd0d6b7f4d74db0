"""The whole life cycle on real plants, beside a LightGBM model that is refitted every week, on the same rows."""

import time

import numpy as np

from benchmarks import weekly_rival
from benchmarks.plants import data_folder, real_plants, trained
from benchmarks.tables import show
from twinpace.settings.plant import DAY
from twinpace.signals.scores import mean_fit
from twinpace_train.evaluation.backtest import backtest

FIRST_WEEKS, SUMMER = 14 * DAY, 60 * DAY  # of a winter; and the pause in a heating plant's data that ends one
OCTOBER = 9


def winter_starts(recording, measured):
    """After each long pause in the data, or else at each 1 October that comes after half a year of it."""
    rows = np.flatnonzero(np.isfinite(measured).any(axis=1))
    if len(resumed := rows[1:][np.diff(recording.time[rows]) > SUMMER]):
        return resumed
    months = recording.time.astype("M8[s]").astype("M8[M]").astype(int) % 12
    starts = np.flatnonzero((months[1:] == OCTOBER) & (months[:-1] != OCTOBER)) + 1
    return starts[recording.time[starts] > recording.time[0] + 180 * DAY]


def one_plant(plant, train, test):
    ensemble, day = trained(plant, [train]), round(DAY / plant.sample_time)
    began = time.process_time()
    result = backtest(ensemble, [test], horizon=day)
    seconds, (measured, unchanged, adapting) = time.process_time() - began, result.series(free_run=True)
    years = np.isfinite(measured).any(axis=1).sum() / day / 365

    rival = weekly_rival.predictions(plant, train, test)
    measured = np.where(np.isfinite(rival), measured, np.nan)
    targets = np.array(result.adapting.horizons.first_rows) + day - 1
    rival_ahead = weekly_rival.predictions(plant, train, test, lags=(day, 2 * day, 7 * day))
    ahead = [mean_fit(measured[targets], rival_ahead[targets]), result.adapting.horizons.fit["model"][-1].mean()]
    accuracy = [plant.name, *(mean_fit(measured, own) for own in (unchanged, rival, adapting)), *ahead]

    steps, (trace,) = result.retrainings, result.adapting.traces
    counts = [result.accepted(cause) for cause in ("routine", "new_condition", "plant_changed")]
    counts += [sum(step.rolled_back is not None for step in steps), sum(not step.accepted for step in steps)]
    counts += [sum(verdict.alert for verdict in trace.verdicts), len(result.drift_alerts)]
    counts.append(sum(alarm.state == "raised" for alarm in trace.alarms))
    winters = []
    for start in winter_starts(test, measured) if test.time is not None else ():
        rows = slice(start, start + round(FIRST_WEEKS / plant.sample_time))
        fits = [mean_fit(measured[rows], own[rows]) for own in (unchanged, rival, adapting)]
        winters.append([plant.name, np.datetime64(int(test.time[start]), "s").astype("M8[D]"), *fits])
    one_step = [f"{fit:.2f}" for fit in result.fits(free_run=False)]
    return [*accuracy, *one_step], [plant.name, f"{years:.1f}", *counts, round(seconds / years)], winters


def main():
    plants = real_plants(data_folder(__doc__), "seasons", "plants")
    if not (results := [one_plant(plant, train, test) for plant, (train,), (test,) in plants]):
        return
    accuracy, work, winters = zip(*results, strict=True)
    models = ["never retrained", "weekly LightGBM", "twinpace"]
    ahead = ["a day ahead, LightGBM", "twinpace", "one step, never retrained", "twinpace"]
    show("Free run and forecasts, FIT", ["plant", *models, *ahead], accuracy)
    done = ["refreshes", "members added", "approvals", "rolled back", "did not pay", "alerts", "drift alerts", "alarms"]
    show("What was done", ["plant", "years of data", *done, "core-seconds a year"], work)
    later = [row for own in winters for row in own]
    show("The first two weeks of each later winter, free-run FIT", ["plant", "from", *models], later)


if __name__ == "__main__":
    main()
