"""What the free run's errors usually are, given the state of the plant.

A *row* is z = ([e, u, ŷ] − centre) / scale, for errors e = y − ŷ of the free run ŷ. The *moments* are Σ w x xᵀ over
x = [z(k), z(k − 1), 1]. Two regressions follow from them: of e(k) on the rest of z(k), and on z(k − 1) as well.
"""

from typing import NamedTuple

import numpy as np

from twinpace.monitor.alarms import tuning
from twinpace.signals.arrays import Flags, Floats

_ANY_VARIANCE = 1e-6  # of a regressor that never moved, which so gets no weight


class Regression(NamedTuple):
    """The residual is r = e − offset − gain · regressors."""

    offset: Floats  # (outputs,)
    gain: Floats  # (outputs, regressors)
    precision: Floats  # Λ, the inverse of r's covariance

    def residuals(self, x: Floats) -> Floats:
        """For rows of x that begin with the errors, and go on with the regressors."""
        outputs, regressors = self.gain.shape
        return x[:, :outputs] - self.offset - x[:, outputs : outputs + regressors] @ self.gain.T


class Reference(NamedTuple):
    static: Regression
    dynamic: Regression

    @classmethod
    def of(cls, moments: Floats, noise: Floats) -> "Reference":
        """``noise`` (outputs,) is an error that is no evidence, such as rounding, in the units of z."""
        mean = moments[-1, :-1] / moments[-1, -1]
        covariance, width = moments[:-1, :-1] / moments[-1, -1] - np.outer(mean, mean), len(mean) // 2
        for errors in (np.arange(len(noise)), width + np.arange(len(noise))):
            covariance[errors, errors] += noise**2
        return cls(*(_regression(mean[:n], covariance[:n, :n], len(noise)) for n in (width, 2 * width)))


def moments_of(rows: Floats, weights: Floats, missing: Flags, reference: Reference) -> Floats:
    """``rows`` begins one sample before ``weights`` and ``missing``, which marks the errors that were filled in.

    A value that was filled in lacks its own scatter, which is added here as in the EM algorithm.
    """
    used = np.flatnonzero(weights > 0)
    x = np.hstack([rows[used + 1], rows[used], np.ones((len(used), 1))]) * np.sqrt(weights[used, None])
    moments, outputs = x.T @ x, np.arange(missing.shape[1])
    for errors in (outputs, rows.shape[1] + outputs):
        moments[errors, errors] += weights @ missing / reference.static.precision.diagonal()
    return np.asarray(moments)


def distances(moments: Floats, rows: Floats, columns: slice) -> Floats:
    """The T² of these ``columns`` of each row, divided by their number."""
    mean = moments[-1, columns] / moments[-1, -1]
    covariance, z = moments[columns, columns] / moments[-1, -1] - np.outer(mean, mean), rows[:, columns] - mean
    return np.asarray((z * np.linalg.solve(covariance + tuning.RIDGE * np.eye(len(mean)), z.T).T).mean(axis=1))


def independent_moments(covariance: Floats, width: int) -> Floats:
    """The moments of one sample whose errors have this covariance, and depend on nothing."""
    moments, outputs = np.eye(2 * width + 1), len(covariance)
    moments[:outputs, :outputs] = moments[width : width + outputs, width : width + outputs] = covariance
    return moments


def _regression(mean: Floats, covariance: Floats, outputs: int) -> Regression:
    among, between = covariance[outputs:, outputs:], covariance[outputs:, :outputs]
    gain = np.linalg.solve(among + np.diag(tuning.RIDGE * among.diagonal() + _ANY_VARIANCE), between).T
    explained = gain @ between
    scatter = covariance[:outputs, :outputs] - explained - explained.T + gain @ among @ gain.T
    precision = np.linalg.inv(scatter + np.diag(tuning.OWN_NOISE * scatter.diagonal()))
    return Regression(mean[:outputs] - gain @ mean[outputs:], np.ascontiguousarray(gain), precision)
