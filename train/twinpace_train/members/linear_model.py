"""The best linear approximation of a plant, as one state-space model for each fold.

Two families are fitted by least squares: ARX models, which see through drifting disturbances, and sums of Laguerre
filters, which need no complete outputs and reach slow time constants. The one with the least out-of-fold free-run
error is reduced by balanced truncation, weighted by the inputs that the plant really had.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_discrete_lyapunov
from scipy.ndimage import minimum_filter1d

from twinpace.signals.arrays import Flags, Floats
from twinpace.system.compiled import lean_kernel
from twinpace_train.members.training_set import FOLDS, TrainingSet

_ARX_ORDERS = (1, 2, 4, 8, 12, 24, 48)
_LAGUERRE_POLES, _LAGUERRE_DEPTHS = (0.0, 0.5, 0.8, 0.93, 0.98, 0.995), (4, 12, 32)
_RIDGES = (1e-7, 1e-3, 3e-2)  # for each row, with standardised signals
_MOST_REGRESSORS, _MOST_ROWS = 144, 40_000
_ORDERS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96)
_AS_GOOD = 1.02  # a lower order is taken if its error is within this factor
_LARGEST_POLE = 0.9995


class LinearModel(NamedTuple):
    """x(k) = x(k−1) A + u(k) B and y(k) = x(k) C + u(k) D + offset, from x = 0. Signals are standardised rows."""

    a: Floats
    b: Floats
    c: Floats
    d: Floats
    offset: Floats

    def outputs(self, u: Floats, stretches: Sequence[slice]) -> Floats:
        return np.asarray(states_of(self.a, self.b, u, stretches) @ self.c + u @ self.d + self.offset)


def best_linear(training_set: TrainingSet, most_states: int) -> list[LinearModel]:
    """For each fold a stable model that has not seen it. Their order is the same, and their states have variance 1."""
    data = training_set.thinned(_MOST_ROWS)
    u = data.u.astype(float)
    _, full = min((*_laguerre_fits(data), *_arx_fits(data)), key=lambda fitted: fitted[0])
    balanced = [_Balanced(model, u, data.stretches) for model in full]
    largest = max(min(most_states, *(own.order for own in balanced)), 1)
    orders = [*(order for order in _ORDERS if order < largest), largest]
    reduced = [[own.truncated(order) for own in balanced] for order in orders]
    errors = [_error(data, [model.outputs(u, data.stretches) for model in models]) for models in reduced]
    return next(models for models, error in zip(reduced, errors, strict=True) if error <= _AS_GOOD * min(errors))


def states_of(a: Floats, b: Floats, u: Floats, stretches: Sequence[slice]) -> Floats:
    """x (rows, states), from zero in each stretch."""
    x, transposed = np.dot(u, b), np.ascontiguousarray(a.T)
    for rows in stretches:
        _accumulate(transposed, x[rows])
    return np.asarray(x)


@lean_kernel
def _accumulate(transposed: Floats, x: Floats) -> None:
    for k in range(1, len(x)):
        for i in range(len(transposed)):
            total = 0.0
            for j in range(len(transposed)):
                total += transposed[i, j] * x[k - 1, j]
            x[k, i] += total


def _error(data: TrainingSet, answers: Sequence[Floats]) -> float:
    return data.error(np.choose(data.fold, answers))


def _laguerre_fits(data: TrainingSet) -> Iterator[tuple[float, list[LinearModel]]]:
    inputs = data.u.shape[1]
    for depth in sorted({max(min(depth, _MOST_REGRESSORS // inputs - 1), 1) for depth in _LAGUERRE_DEPTHS}):
        # Filters that reach further back than a fold is long would fit drift, and no fold could tell.
        for pole in [pole for pole in _LAGUERRE_POLES if depth * (1 + pole) / (1 - pole) <= len(data.u) / FOLDS]:
            # A first-order lag, then a chain of all-pass filters (q⁻¹ − pole) / (1 − pole q⁻¹).
            steps = np.arange(depth) - np.arange(depth)[:, None]
            a = pole * np.eye(depth) + np.triu((1 - pole**2) * (-pole) ** np.maximum(steps - 1, 0), 1)
            b = np.sqrt(1 - pole**2) * (-pole) ** np.arange(depth)[None]
            a, b = np.kron(np.eye(inputs), a), np.kron(np.eye(inputs), b)
            x = np.column_stack([states_of(a, b, data.u.astype(float), data.stretches), data.u, np.ones(len(data.u))])
            by_fold = [_ridge_fits(x, data.y, np.isfinite(data.y) & (data.fold != fold)) for fold in range(FOLDS)]
            for thetas in zip(*by_fold, strict=True):
                models = [LinearModel(a, b, theta[: len(a)], theta[len(a) : -1], theta[-1]) for theta in thetas]
                yield _error(data, [x @ theta for theta in thetas]), models


def _arx_fits(data: TrainingSet) -> Iterator[tuple[float, list[LinearModel]]]:
    """y(k) = θ [u(k), y(k−1), …, u(k−order+1), y(k−order), u(k−order), 1], from rows whose lags are all usable."""
    u, (inputs, outputs) = data.u.astype(float), (data.u.shape[1], data.y.shape[1])
    signals, width = np.hstack([np.nan_to_num(data.y), u]), inputs + outputs
    teaching = [np.isfinite(data.y) & (data.fold != fold) for fold in range(FOLDS)]
    for order in [order for order in _ARX_ORDERS if order * width <= _MOST_REGRESSORS]:
        usable = [minimum_filter1d(own.all(axis=1), order + 1, mode="constant", origin=order // 2) for own in teaching]
        if min(map(np.sum, usable)) < 3 * order * width:
            return
        x = np.column_stack([*(np.roll(signals, lag + 1, axis=0) for lag in range(order)), u, np.ones(len(u))])
        models, answers = [], []
        for rows, own in zip(usable, teaching, strict=True):
            theta = _ridge_fits(x, data.y, own & rows[:, None])[0]
            # The state is y(k), u(k), y(k−1), u(k−1) and so on.
            a, b = np.eye(order * width, k=width), np.eye(inputs, order * width, outputs)
            a[:, :outputs], b[:, :outputs] = theta[: len(a)], theta[len(a) : -1]
            model = LinearModel(_stable(a), b, np.eye(len(a), outputs), np.zeros((inputs, outputs)), np.zeros(outputs))
            y = model.outputs(u, data.stretches)
            offset = np.where(own, data.y - y, 0.0).sum(axis=0) / np.maximum(own.sum(axis=0), 1)
            models.append(model._replace(offset=offset))
            answers.append(y + offset)
        yield _error(data, answers), models


def _ridge_fits(x: Floats, y: np.ndarray, teaching: Flags) -> Floats:
    """(ridges, regressors, outputs), each output from its own ``teaching`` rows."""
    rows = teaching.any(axis=1)
    x, teaching = x[rows], teaching[rows]
    gram, moments = x.T @ x, x.T @ np.where(teaching, y[rows], 0.0)
    thetas, alike = np.empty((len(_RIDGES), *moments.shape)), dict[bytes, list[int]]()
    for j, own in enumerate(teaching.T):
        alike.setdefault(own.tobytes(), []).append(j)
    for outputs in alike.values():
        missing = x[~teaching[:, outputs[0]]]
        ridges = np.multiply.outer(_RIDGES, max(len(x) - len(missing), 1) * np.eye(len(gram)))
        thetas[:, :, outputs] = np.linalg.solve(gram - missing.T @ missing + ridges, moments[None, :, outputs])
    return thetas


def _stable(a: Floats) -> Floats:
    return np.asarray(a * _LARGEST_POLE / max(np.abs(np.linalg.eigvals(a)).max(), _LARGEST_POLE))


class _Balanced:
    """A model's states, ordered by how much they move in the data and then show in the outputs."""

    def __init__(self, model: LinearModel, u: Floats, stretches: Sequence[slice]) -> None:
        self._model, self._u, self._stretches = model, u, stretches
        x = states_of(model.a, model.b, u, stretches)
        self._y = x @ model.c + u @ model.d + model.offset
        moved, seen = _root(x.T @ x / len(x)), _root(solve_discrete_lyapunov(model.a, model.c @ model.c.T))
        left, values, right = np.linalg.svd(moved.T @ seen)
        self.order = int((values > 1e-5 * values[0]).sum())
        scale = 1 / np.sqrt(np.maximum(values, 1e-300))
        self._into, self._back = seen @ right.T * scale, (moved @ left * scale).T

    def truncated(self, order: int) -> LinearModel:
        """Its read-out is fitted to the whole model's outputs, which have no noise."""
        a, b = (
            _stable(self._back[:order] @ self._model.a @ self._into[:, :order]),
            self._model.b @ self._into[:, :order],
        )
        x = states_of(a, b, self._u, self._stretches)
        scale = np.sqrt((x**2).mean(axis=0))
        scale[scale == 0] = 1.0
        regressors = np.column_stack([x / scale, self._u, np.ones(len(x))])
        theta = _ridge_fits(regressors, self._y, np.ones(self._y.shape, bool))[0]
        return LinearModel(a * scale[:, None] / scale, b / scale, theta[:order], theta[order:-1], theta[-1])


def _root(covariance: Floats) -> Floats:
    values, vectors = np.linalg.eigh(covariance)
    return np.asarray(vectors * np.sqrt(np.maximum(values, 0.0)))
