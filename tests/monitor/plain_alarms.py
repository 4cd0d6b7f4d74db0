"""Slow, obvious NumPy twins of the alarm level's kernels, written from their equations."""

import numpy as np

from twinpace.monitor.alarms import tuning
from twinpace.slow.ensemble import WARMING


def compress(x):
    return tuning.KNEE * np.arcsinh(x / tuning.KNEE)


def measure(reference, row, before):
    """The features, the row with its errors filled in, and the weight. Missing errors are marginalised out."""
    outputs = len(reference.static.offset)
    seen, features, x = np.isfinite(row[:outputs]), np.full(outputs + 2, np.nan), np.concatenate([row, before])

    def marginal(regression):
        expected = regression.offset + regression.gain @ x[outputs : outputs + regression.gain.shape[1]]
        covariance, r = np.linalg.inv(regression.precision), (row[:outputs] - expected)[seen]
        pull = np.linalg.solve(covariance[np.ix_(seen, seen)], r)
        return r @ pull, pull, expected + covariance[:, seen] @ pull

    t2, pull, errors = marginal(reference.static)
    filled, n = np.concatenate([errors, row[outputs:]]), seen.sum()
    if not n:
        return features, filled, 0.0
    h = pull / np.sqrt(np.diag(reference.static.precision)[seen])
    features[:-2][seen] = compress(h / np.sqrt(np.maximum(1, (t2 - h**2 + tuning.PEERS) / (n - 1 + tuning.PEERS))))
    features[-2] = compress(np.sqrt(t2 / n))
    if np.isnan(before).any():
        return features, filled, 0.0
    features[-1] = compress(np.sqrt(marginal(reference.dynamic)[0] / n))
    return features, filled, min(1, tuning.HUBER * n / t2)


def smooth(charts, level, features):
    """The next levels, and their heights."""
    most = tuning.STEEPEST / (1 + charts.heaviness) * charts.limit
    step = np.clip(charts.rates[:, None] * (features - charts.base - level), -most, most)
    level = np.clip(level + np.nan_to_num(step), -tuning.CEILING * charts.limit, tuning.CEILING * charts.limit)
    return level, np.hstack([np.abs(level[:, :-2]), level[:, -2:]])


def watch(setup, reference, charts, rows, status):
    """Whether an alarm is up after each of ``rows``, for reliable signals and a reference that learns nothing."""
    inputs, outputs = status.shape[1] - len(charts.base) + 2, len(charts.base) - 2
    level, before, up = np.zeros_like(charts.level), np.full(rows.shape[1], np.nan), np.zeros(len(rows), bool)
    charted, restless, settled_at = np.zeros((len(rows), outputs + 2), bool), np.zeros(len(rows), bool), -np.inf
    raised_at, horizon = None, tuning.RECURRENCE * setup.longest_wait
    for k, row in enumerate(rows):
        features, lapsed = np.full(outputs + 2, np.nan), status[k - 1] != 0 if k else np.zeros(status.shape[1], bool)
        if np.isfinite(row[-1]):
            features, row, _ = measure(reference, row, before)
            moved = np.abs(row - before)[outputs:-outputs] > tuning.STALE
            for i in np.flatnonzero(moved & (status[k, :inputs] == 0)):
                lacked = np.logical_and.accumulate(status[:k, i][::-1] != 0).sum()
                settled_at = max(settled_at, k + min(tuning.HOLD_OFF * lacked, WARMING))
            features[-1] = np.nan if lapsed[inputs:].any() else features[-1]
            features[:] = np.nan if status[k, :inputs].any() or k < settled_at else features
        before, charted[k], last_batch = row, np.isfinite(features), slice(max(k + 1 - setup.batch, 0), k + 1)
        level[:, ~charted[last_batch].any(axis=0)] = 0
        level, heights = smooth(charts, level, features)
        score, arrived = (
            (heights / charts.limit).max(),
            (own[own != 1][-tuning.SENSOR_RUN :] for own in status[: k + 1].T),
        )
        wrong = any(np.count_nonzero(own) == tuning.SENSOR_RUN for own in arrived)
        restless[k] = wrong or score > (1 if raised_at is None else tuning.CALM)
        if raised_at is None:
            raised_at = k if restless[k] else None
            least = max(horizon * restless[max(k - horizon - 1, 0) : k].any(), tuning.SHORTEST_WAIT)
        elif not restless[k]:
            wait = min(tuning.WAIT_PER_SAMPLE * restless[raised_at:].sum(), setup.longest_wait)
            blind = not charted[last_batch].any() and (status[last_batch] <= 1).all()
            if blind or k - np.flatnonzero(restless)[-1] >= max(wait, least):
                raised_at = None
        up[k] = raised_at is not None
    return up
