"""The paper's two stand-alone Gaussian processes, which learn the outputs online without any slow model."""

import numpy as np

from twinpace.fast.gp import windows as gp
from twinpace.fast.gp.likelihood import Search, parameters, refit

LAGS, LEAST_POINTS, REFIT_POINTS = 4, 24, 192


def stand_alone_gp(recording, units, window, refit_every):
    """One step ahead from the output's last four values and the present and last inputs, with a fitted noise term.

    ``units`` is a recording that gives each signal's mean and spread. Until it has 24 points it holds the last value.
    """
    unmeasured = int(np.isfinite(recording.y[:, 0]).argmax())
    recording = recording[unmeasured:]
    u, y = (
        (own - given.mean(axis=0)) / given.std(axis=0)
        for own, given in ((recording.u, units.u), (recording.y, units.y))
    )
    u, past = np.pad(u, ((1, 0), (0, 0)), mode="edge"), np.pad(y, ((LAGS, 0), (0, 0)), mode="edge")
    size, predicted, solved = LAGS + 2 * u.shape[1], np.full_like(y, np.nan), np.empty(window)
    windows = gp.Windows.empty(y.shape[1], size, window, 5.0, 0.01)
    lowest, highest = parameters(size, 300.0, 1e-6), parameters(size, 0.3, 1.0)
    search = Search.within(lowest, highest, lowest, 0.0, min(window, REFIT_POINTS))
    for k in range(1, len(y)):
        for j in range(y.shape[1]):
            x = np.concatenate([past[k : k + LAGS, j], u[k], u[k + 1]])
            mean, _ = gp.predict(windows, j, x, solved)
            predicted[k, j] = mean if k > LEAST_POINTS else y[k - 1, j]
            gp.append(windows, j, x, solved, y[k, j])
            if k >= LEAST_POINTS and k % refit_every == 0:
                refit(windows, j, search, 12)
    return np.pad(
        predicted * units.y.std(axis=0) + units.y.mean(axis=0), ((unmeasured, 0), (0, 0)), constant_values=np.nan
    )
