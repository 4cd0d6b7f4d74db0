"""Training's kernels against plain NumPy."""

import numpy as np
import pytest

from tests import naive
from twinpace.slow.gru.equations import Weights
from twinpace_train.members.committee import as_matrices, as_weights, random_weights
from twinpace_train.members.linear_model import states_of
from twinpace_train.members.products import multiply
from twinpace_train.members.recurrence import BATCH, Tape, Windows, backward, forward
from twinpace_train.members.training import free_run

UNITS, INPUTS, OUTPUTS, WINDOW = 5, 13, 3, 12  # more columns than one register holds, and rows left over


def normal(seed, *shape):
    return np.random.default_rng(seed).normal(0, 0.5, shape).astype(np.float32)


def first_fold(weights):
    return Weights._make(part[0].astype(float) for part in weights)


@pytest.fixture
def weights():
    blank = random_weights(INPUTS, UNITS, OUTPUTS, np.random.default_rng(0))
    return Weights._make(normal(seed, *part.shape) for seed, part in enumerate(blank))


@pytest.mark.parametrize("adding", [False, True])
@pytest.mark.parametrize(("rows", "inner", "columns"), [(1, 1, 16), (8, 3, 32), (11, 20, 48)])
def test_a_product_agrees_with_numpy(rows, inner, columns, adding):
    out, left, right = normal(0, rows, columns), normal(1, inner + 2, rows).T[:, 2:], normal(2, inner, columns)
    expected = adding * out + left @ right
    multiply(out, left, right, adding)
    np.testing.assert_allclose(out, expected, atol=1e-5)


def test_a_free_run_agrees_with_numpy_across_its_pieces(weights, monkeypatch):
    monkeypatch.setattr("twinpace_train.members.training._PIECE", 16)
    u, states = normal(9, 40, INPUTS), normal(10, 41, UNITS)
    expected, last = naive.gru_run(first_fold(weights), u, states[0])
    np.testing.assert_allclose(free_run(as_matrices(weights)[0], u, states), expected, atol=1e-4)
    np.testing.assert_allclose(states[-1], last, atol=1e-4)


def test_the_errors_and_their_gradient_agree_with_numpy(weights):
    u, y, fold = normal(9, 60, INPUTS), normal(10, 60, OUTPUTS), np.arange(60 * OUTPUTS).reshape(60, -1) % 4
    y[::7, 1], first = np.nan, 3 * np.arange(BATCH)
    end = np.where(first < 25, 25, 50)
    windows = Windows(first, first + 2, end, normal(11, UNITS, BATCH), normal(12, INPUTS, BATCH))

    def errors(matrix):
        gru, found = first_fold(as_weights(matrix[None], UNITS)), []
        for start, counted, stop, state, shift in zip(*(part.T for part in windows), strict=True):
            rows = np.arange(start, min(start + WINDOW, stop))
            own = naive.gru_run(gru, u[rows] + shift, state)[0] - y[rows]
            found.append(own[np.isfinite(own) & (fold[rows] != 2) & (rows >= counted)[:, None]])
        return np.concatenate(found)

    matrix = as_matrices(weights)[0]
    tape, gradient = Tape.blank(WINDOW, UNITS, *matrix.shape), np.empty_like(matrix)
    for _ in range(2):  # a used tape does as well as a blank one
        assert forward(matrix, u, y, fold, 2, windows, tape) == len(errors(matrix))
        backward(matrix.T.copy(), tape, gradient)
    for seed in range(4):
        nudge = 1e-6 * normal(seed, *matrix.shape).astype(float) * (matrix != 0)
        slope = ((errors(matrix + nudge) ** 2).sum() - (errors(matrix - nudge) ** 2).sum()) / 4
        assert (gradient * nudge).sum() == pytest.approx(slope, rel=1e-3)


def test_a_linear_models_states_agree_with_numpy():
    a, b, u = (normal(seed, *shape).astype(float) for seed, shape in enumerate([(3, 3), (2, 3), (12, 2)]))
    expected = [sum(u[i] @ b @ np.linalg.matrix_power(a, k - i) for i in range(k // 7 * 7, k + 1)) for k in range(12)]
    np.testing.assert_allclose(states_of(a, b, u, [slice(0, 7), slice(7, 12)]), expected)
