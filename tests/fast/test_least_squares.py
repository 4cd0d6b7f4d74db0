import numpy as np
import pytest
from scipy.optimize import minimize

from tests import naive
from twinpace.fast.default import blend, interval, least_squares

FORGETTING = 0.9995
SIZE = np.array([1.0, 10.0, 0.1, 1.0])


def learn(theta, p, x, target, weight):
    gain = np.empty(4)
    assert least_squares.leverage(p, x, gain) == pytest.approx(x @ p @ x)
    least_squares.learn(theta, p, x, gain, target - theta @ x, weight, FORGETTING)


def test_the_recursion_reaches_the_batch_solution_and_stays_symmetric():
    random = np.random.default_rng(0)
    x, weights = random.normal(size=(500, 4)) * SIZE, random.uniform(0.1, 1, 500)
    x[100] *= 1000
    targets = x @ [1.0, 0.2, -3.0, 0.0] + random.normal(size=500)
    theta, p = np.zeros(4), np.diag(SIZE**-2)
    for row, target, weight in zip(x, targets, weights, strict=True):
        learn(theta, p, row, target, weight)
    expected = naive.forgetting_least_squares(x, targets, weights, FORGETTING, np.diag(SIZE**-2))
    np.testing.assert_allclose(theta, expected[0], rtol=1e-8)
    np.testing.assert_allclose(p, expected[1], rtol=1e-7)
    np.testing.assert_array_equal(p, p.T)


def test_restraint_is_one_observation_of_the_coefficient():
    p = np.array([[5.0, 1.0], [1.0, 0.5]])
    expected = np.linalg.inv(np.linalg.inv(p) + np.diag([1.0, 0.0]))
    for i in (1, 0):
        least_squares.restrain(p, i, 1.0, np.empty(2))
    np.testing.assert_allclose(p, expected)


def test_an_idle_regressor_neither_winds_up_nor_stops_the_others_from_adapting():
    random, theta, p = np.random.default_rng(0), np.zeros(4), np.diag(SIZE**-2)
    for k in range(60_000):
        x = np.array([random.normal(), 0.0, 0.1, 1.0])
        learn(theta, p, x, (2.0 if k < 45_000 else -1.0) * x[0], 1.0)
        least_squares.restrain(p, k % 4, SIZE[k % 4], np.empty(4))
    assert (np.diag(p) * SIZE**2).max() < 2.1
    assert abs(theta[0] + 1) < 0.01


def test_the_blend_reaches_the_best_convex_mix():
    random = np.random.default_rng(0)
    truth = random.normal(size=3000)
    predictions = truth[:, None] + random.normal(size=(3000, 4)) @ np.diag([1.0, 0.5, 0.7, 0.1])
    predictions[:, 3] += 3 * (predictions[:, 0] - truth)
    gram, weights = np.zeros((4, 4)), np.array([0.0, 0.0, 0.0, 1.0])
    for row, value in zip(predictions, truth, strict=True):
        blend.observe(gram, row, value)
        blend.reweigh(gram, weights)
    residuals = truth[:, None] - predictions
    np.testing.assert_allclose(gram, (residuals.T * 0.998 ** np.arange(3000)[::-1]) @ residuals)
    best = minimize(
        lambda w: w @ gram @ w / 100,
        [0.25] * 4,
        bounds=[(0, 1)] * 4,
        constraints={"type": "eq", "fun": lambda w: sum(w) - 1},
    )
    np.testing.assert_allclose(weights, best.x, atol=0.01)


def test_the_multiple_settles_at_the_95_percent_point_of_a_heavy_tail():
    sizes, (own,), history = np.abs(np.random.default_rng(0).standard_t(3, 20_000)), interval.blank_intervals(1), []
    for size in sizes:
        interval.recalibrate(own, 1.0, size > interval.half_width(own), (0.1, 0.1))
        history.append(interval.half_width(own))
    assert abs(np.mean(history[5000:]) / np.quantile(sizes, 0.95) - 1) < 0.05
