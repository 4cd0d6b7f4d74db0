"""The published error model: Algorithm 1 of the paper.

A zero-mean GP for each output predicts e(k) from e(k−1) … e(k−4) and y_slow(k−1) … y_slow(k−5). It is refitted at
every sample, on the last 24 to 48 of them; before that the correction is zero. The paper's kernel has no noise term,
so g is a fixed jitter. It keeps a plant at rest from making the kernel singular; with much less of it, the GP
interpolates sensor noise and does no better on real plants than no correction at all.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from twinpace.bundle.packing import Arrays, fill, named
from twinpace.fast.gp.likelihood import Search, parameters, refit
from twinpace.fast.gp.linear_algebra import assign, copy_rows
from twinpace.fast.gp.windows import STORED, Windows, append, predict, restore_factors, signal_variance
from twinpace.settings.plant import Plant
from twinpace.signals.arrays import Flags, Floats
from twinpace.system.compiled import lean_kernel
from twinpace.system.structs import packed

LAGS, LEAST_POINTS, WINDOW, JITTER = 4, 24, 48, 1e-2
REGRESSORS = 2 * LAGS + 1
_EVALUATIONS = 7  # at each sample, from the hyperparameters of the one before
_NORMAL_95 = 1.96


class Units(NamedTuple):
    """From training. The length scales start at, and are bounded by, multiples of these."""

    error: Floats  # (outputs,) RMS
    output: Floats  # (outputs,) standard deviation


class Step(NamedTuple):
    point: Floats  # (outputs, REGRESSORS): the errors and then the slow outputs, newest first
    slow: Floats  # (outputs,) of the sample being predicted
    error: Floats  # (outputs,) predicted for it
    variance: Floats  # (outputs,) summed since the last measurement
    fresh: Floats  # (outputs,) 1 while the earlier slow outputs are unknown


class PaperErrorModel:
    """An ``ErrorModel``."""

    def __init__(self, plant: Plant, units: Units) -> None:
        outputs, window = len(plant.outputs), plant.fast.window or WINDOW
        self.units, self.gp = units, Windows.empty(outputs, REGRESSORS, window, 3.0, JITTER)
        self._step = Step._make([np.zeros((outputs, REGRESSORS)), *np.zeros((3, outputs)), np.ones(outputs)])
        self._solved = np.zeros((outputs, window))
        lowest, highest = parameters(REGRESSORS, 1000.0, JITTER), parameters(REGRESSORS, 0.1, JITTER)
        self._search = packed(Search.within(lowest, highest, lowest, 0.0, window))
        self._state = packed(units), packed(self.gp), packed(self._step)

    @classmethod
    def calibrated(cls, plant: Plant, calibration: Arrays) -> Self:
        model = cls(plant, Units(np.ones(len(plant.outputs)), np.ones(len(plant.outputs))))
        fill(model.starting_values(), calibration)
        return model

    def starting_values(self) -> Arrays:
        return named("units", self.units)

    def arrays(self) -> Arrays:
        return named("step", self._step) | named("gp", self.gp, *STORED)

    def resume(self, pending: bool) -> None:
        restore_factors(self.gp)
        for j, (point, solved) in enumerate(zip(self._step.point, self._solved, strict=True)):
            predict(self.gp, j, point, solved)

    def expect(self, slow: Floats, u: Floats, out: Floats) -> None:
        _expect(*self._state, self._solved, slow, out[0], out[1], out[2])

    def absorb(self, y: Floats, teaches: Flags) -> None:
        _absorb(*self._state, self._solved, self._search, y, teaches)

    def pass_over(self, samples: int) -> None:
        self._step.fresh[:] = 1

    def roll_out(self, slow: Floats, u: Floats, pending: bool) -> Floats:
        out, trial = np.empty((3, *slow.shape)), Step._make(array.copy() for array in self._step)
        _roll_out(*self._state, pending, slow, trial, np.empty_like(self._solved), out)
        return out

    def compile(self) -> None:
        """The first sample reaches every kernel."""


@lean_kernel
def _is_trained(windows: Windows, j: int) -> bool:
    return bool(windows.filled[j] >= min(LEAST_POINTS, windows.targets.shape[1]))


@lean_kernel
def _expect(
    units: Units, windows: Windows, step: Step, solved: Floats, slow: Floats, y: Floats, lower: Floats, upper: Floats
) -> None:
    """ê = GP(point) once there are enough points, else 0. The variances add up until the next measurement."""
    for j in range(len(slow)):
        step.slow[j] = slow[j]
        if step.fresh[j]:
            step.fresh[j] = 0
            for lag in range(LAGS, REGRESSORS):
                step.point[j, lag] = slow[j] / units.output[j]
        mean, variance = predict(windows, j, step.point[j], solved[j])
        if _is_trained(windows, j):
            step.error[j] = mean
            step.variance[j] += variance * signal_variance(windows, j)
        else:
            step.error[j], step.variance[j] = 0.0, 1.0
        y[j] = slow[j] + units.error[j] * step.error[j]
        reach = _NORMAL_95 * units.error[j] * math.sqrt(step.variance[j])
        lower[j], upper[j] = y[j] - reach, y[j] + reach


@lean_kernel
def _move_on(units: Units, step: Step, j: int, error: float) -> None:
    point = step.point[j]
    for lag in range(REGRESSORS - 1, 0, -1):
        point[lag] = point[lag - 1]
    point[0], point[LAGS] = error, step.slow[j] / units.output[j]


@lean_kernel
def _absorb(
    units: Units, windows: Windows, step: Step, solved: Floats, search: Search, y: Floats, teaches: Flags
) -> None:
    for j in range(len(y)):
        if math.isnan(y[j]):
            _move_on(units, step, j, step.error[j])
            continue
        error = (y[j] - step.slow[j]) / units.error[j]
        if teaches[j]:
            append(windows, j, step.point[j], solved[j], error)
        if teaches[j] and _is_trained(windows, j):
            refit(windows, j, search, _EVALUATIONS)
        step.variance[j] = 0.0
        _move_on(units, step, j, error)


@lean_kernel
def _roll_out(
    units: Units, windows: Windows, step: Step, pending: bool, slow: Floats, trial: Step, solved: Floats, out: Floats
) -> None:
    """The paper's recursive form: each predicted error becomes a regressor of the next."""
    for b in range(len(slow)):
        copy_rows(trial.point, step.point)
        assign(trial.slow, step.slow)
        assign(trial.error, step.error)
        assign(trial.variance, step.variance)
        assign(trial.fresh, step.fresh)
        for k in range(slow.shape[1]):
            for j in range(slow.shape[2] if pending or k else 0):
                _move_on(units, trial, j, trial.error[j])
            _expect(units, windows, trial, solved, slow[b, k], out[0, b, k], out[1, b, k], out[2, b, k])
