"""What an engineer would put in a cron job: ridge regression, then boosted trees on its residual, refitted weekly."""

import lightgbm
import numpy as np
import pandas as pd
from sklearn.linear_model import Ridge

from twinpace.settings.plant import DAY
from twinpace.slow.calendar import calendar_inputs
from twinpace_train.evaluation.joining import join_recordings

WEEKS, HALF_LIFE, TREES = 26, 4, 80
AVERAGES = (3, 10, 30, 100)  # samples


def features(plant, recording, lags):
    """The inputs, two lags and four exponential averages of them, any calendar, and the outputs ``lags`` ago."""
    u, y = pd.DataFrame(recording.u).ffill(limit=plant.hold_samples), pd.DataFrame(recording.y)
    parts = [u, *(u.shift(lag).fillna(u) for lag in (1, 2)), *(u.ewm(alpha=1 / n).mean() for n in AVERAGES)]
    parts += [y.ffill().shift(lag).fillna(y.expanding().mean().shift(lags[0])) for lag in lags]
    x = np.hstack([*parts, calendar_inputs(plant, recording.time, len(u))])
    return np.where(u.notna().all(axis=1).to_numpy()[:, None], x, np.nan)


def predictions(plant, train, test, lags=()):
    """For each row of ``test``, from a model fitted on earlier rows. Weeks are counted in rows that have data."""
    both = join_recordings([train, test])
    x, predicted = features(plant, both, lags), np.full_like(both.y, np.nan)
    rows, week = np.flatnonzero(np.isfinite(x).all(axis=1)), round(7 * DAY / plant.sample_time)
    for now in range(np.searchsorted(rows, len(train)), len(rows), week):
        past, coming = rows[max(now - WEEKS * week, 0) : now], rows[now : now + week]
        weights, spread = 0.5 ** (np.arange(len(past))[::-1] / (HALF_LIFE * week)), x[past].std(axis=0)
        z, ahead = ((x[own] - x[past].mean(axis=0)) / np.where(spread > 0, spread, 1) for own in (past, coming))
        for j, y in enumerate(both.y[past].T):
            known = np.isfinite(y)
            linear = Ridge(1.0).fit(z[known], y[known], weights[known])
            rest = lightgbm.Dataset(z[known], y[known] - linear.predict(z[known]), weight=weights[known])
            trees = lightgbm.train({"verbose": -1, "num_threads": 1, "num_leaves": 15}, rest, TREES)
            predicted[coming, j] = linear.predict(ahead) + trees.predict(ahead)
    return predicted[len(train) :]
