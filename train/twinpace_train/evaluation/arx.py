"""A linear rival for forecasts."""

import numpy as np

from twinpace.signals.arrays import Floats
from twinpace.signals.recording import Recording
from twinpace.signals.scores import held
from twinpace_train.evaluation.baselines import spread

LAGS = 4
RIDGE = 0.1  # with signals in their own standard deviations, so it matters only while data is short
_BLOCK = 4096


class Arx:
    """y(k) − y(k−1) = θᵀ [1, y(k−1) … y(k−4), u(k) … u(k−4)], all outputs together, by ridge regression.

    Without data θ is zero, which holds the last measurement. ``units`` gives only each signal's centre and spread.
    """

    def __init__(self, units: Recording) -> None:
        signals = np.hstack([units.u, units.y])
        self._inputs, outputs = units.u.shape[1], units.y.shape[1]
        self._centre, self._spread = np.ma.masked_invalid(signals).mean(axis=0).filled(0.0), spread(signals)
        size = 1 + LAGS * signals.shape[1] + self._inputs
        self._gram, self._moment = RIDGE * np.eye(size), np.zeros((size, outputs))
        self._theta = np.zeros((size, outputs))
        self._reach = np.zeros(outputs)

    def learn(self, recording: Recording) -> None:
        """Add every complete run of five samples, and solve again."""
        for start in range(0, len(recording) - LAGS, _BLOCK):
            z = self._scaled(recording[start : start + _BLOCK + LAGS])
            windows = np.stack([z[lag : len(z) - LAGS + lag] for lag in range(LAGS + 1)], axis=1)
            windows = windows[np.isfinite(windows).all(axis=(1, 2))]
            x, y = self._regressors(windows), windows[:, :, self._inputs :]
            self._gram += x.T @ x
            self._moment += x.T @ (y[:, -1] - y[:, -2])
            self._reach = np.maximum(self._reach, np.abs(y).max(axis=(0, 1), initial=0.0))
        self._theta = np.linalg.solve(self._gram, self._moment)

    def forecast(self, past: Recording, inputs: Floats) -> Floats:
        """Outputs for ``inputs`` (horizon, inputs) that follow ``past``, whose gaps are bridged by holding."""
        n = self._inputs
        recent = held(self._scaled(past))[-LAGS:]
        z = np.zeros((LAGS + len(inputs), recent.shape[1]))
        z[:LAGS] = np.nan_to_num(np.pad(recent, ((LAGS - len(recent), 0), (0, 0)), mode="edge"))
        z[LAGS:, :n] = (inputs - self._centre[:n]) / self._spread[:n]
        # A fit to little data can be unstable. Bounding it keeps one runaway forecast from deciding its score.
        bound = 1.0 + np.maximum(self._reach, np.abs(z[LAGS - 1, n:]))
        for k in range(LAGS, len(z)):
            step = self._regressors(z[None, k - LAGS : k + 1])[0] @ self._theta
            z[k, n:] = np.clip(z[k - 1, n:] + step, -bound, bound)
        return np.asarray(z[LAGS:, n:] * self._spread[n:] + self._centre[n:])

    def _scaled(self, recording: Recording) -> Floats:
        return np.asarray((np.hstack([recording.u, recording.y]) - self._centre) / self._spread)

    def _regressors(self, windows: Floats) -> Floats:
        count, _, signals = windows.shape
        earlier = windows[:, :-1].reshape(count, LAGS * signals)
        return np.hstack([np.ones((count, 1)), earlier, windows[:, -1, : self._inputs]])
