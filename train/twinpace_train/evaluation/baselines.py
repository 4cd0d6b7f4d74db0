"""One-step predictions that an engineer would try first. Each uses measured outputs up to the sample before."""

from collections.abc import Sequence

import numpy as np

from twinpace.signals.arrays import Flags, Floats
from twinpace.signals.recording import Recording
from twinpace.signals.scores import held
from twinpace.system.compiled import lean_kernel
from twinpace_train.calibration.out_of_fold import OutOfFoldRun

FORGETTING = 0.9995
PRIOR_VARIANCE = 10.0  # of each coefficient, with every signal in its own standard deviations
_LAGS = 4


def spread(values: Floats) -> Floats:
    """Each column's standard deviation, or 1 where it is constant or empty."""
    deviation = np.ma.masked_invalid(values).std(axis=0).filled(0.0)
    size = np.max(np.abs(values), axis=0, where=np.isfinite(values), initial=0.0)
    return np.where(deviation > 1e-12 * size, deviation, 1.0)


def last_known(values: Floats) -> Floats:
    """Row k holds the last values known before sample k."""
    return _delayed(held(values), np.nan)


def slow_plus_last_error(recording: Recording, slow: Floats) -> Floats:
    return slow + last_known(recording.y - slow)


def recursive_least_squares(recording: Recording, slow: Floats, rehearsal: Sequence[OutOfFoldRun] = ()) -> Floats:
    """The slow model plus a linear prediction of its error, learnt as it goes from "repeat the last error".

    An output's regressors are its four past errors, the slow output's current and last three increments, the inputs'
    current and previous increments, and the other outputs' last error increments. It first goes through the
    ``rehearsal``. The data's own spreads serve as units, which is all the hindsight there is.
    """
    if rehearsal:
        # An empty row keeps one piece from teaching across the seam to the next.
        pieces = [np.pad(p, ((0, 1), (0, 0)), constant_values=np.nan) for run in rehearsal for p in run]
        u, y, both = (np.vstack([*pieces[n::3], own]) for n, own in enumerate((recording.u, recording.y, slow)))
        predicted = recursive_least_squares(Recording(u, y), both)[-len(slow) :]
        return np.where(np.isfinite(last_known(recording.y - slow)), predicted, np.nan)
    unit = spread(recording.y)
    error = (recording.y - slow) / unit
    past = last_known(error)
    input_steps = _increments(recording.u / spread(recording.u))
    size, predicted = 2 * _LAGS + 2 * input_steps.shape[1] + error.shape[1] - 1, np.empty(error.shape)
    _predict_errors(
        error,
        np.isfinite(error) & np.isfinite(_delayed(error, np.nan)),
        np.nan_to_num(past),
        _increments(past),
        _increments(slow / unit),
        np.hstack([input_steps, _delayed(input_steps, 0.0)]),
        np.empty((size + 3, size)),
        predicted,
    )
    return np.where(np.isfinite(past), slow + unit * predicted, np.nan)


def _delayed(values: Floats, first: float) -> Floats:
    return np.vstack([np.full((1, values.shape[1]), first), values])[:-1]


def _increments(values: Floats) -> Floats:
    return np.ascontiguousarray(np.nan_to_num(held(values) - last_known(values)))


@lean_kernel
def _predict_errors(
    error: Floats,
    teaches: Flags,
    past: Floats,
    past_steps: Floats,
    slow_steps: Floats,
    input_steps: Floats,
    scratch: Floats,
    predicted: Floats,
) -> None:
    samples, outputs = error.shape
    shared = 2 * _LAGS + input_steps.shape[1]
    x, gain, theta, covariance = scratch[0], scratch[1], scratch[2], scratch[3:]
    for j in range(outputs):
        for i in range(len(x)):
            theta[i] = i == 0
            for m in range(len(x)):
                covariance[i, m] = PRIOR_VARIANCE * (i == m)
        for k in range(samples):
            for lag in range(_LAGS):
                x[lag] = past[max(k - lag, 0), j]
                x[_LAGS + lag] = slow_steps[max(k - lag, 0), j]
            for i in range(input_steps.shape[1]):
                x[2 * _LAGS + i] = input_steps[k, i]
            for other in range(outputs - 1):
                x[shared + other] = past_steps[k, other + (other >= j)]
            predicted[k, j] = _dot(theta, x)
            if teaches[k, j]:
                _learn(theta, covariance, x, error[k, j] - predicted[k, j], gain)


@lean_kernel
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@lean_kernel
def _learn(theta: Floats, covariance: Floats, x: Floats, surprise: float, gain: Floats) -> None:
    trace = 0.0
    for i in range(len(x)):
        gain[i] = _dot(covariance[i], x)
        trace += covariance[i, i]
    # Against wind-up at standstill, forgetting pauses while the covariance is as large as it was at the start.
    forgetting = FORGETTING if trace < PRIOR_VARIANCE * len(x) else 1.0
    root = np.sqrt(forgetting + _dot(gain, x))
    for i in range(len(x)):
        gain[i] /= root
        theta[i] += gain[i] * surprise / root
    for i in range(len(x)):
        for m in range(len(x)):
            covariance[i, m] = (covariance[i, m] - gain[i] * gain[m]) / forgetting
