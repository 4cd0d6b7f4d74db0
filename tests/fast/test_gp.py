import numpy as np
import pytest
from scipy.optimize import approx_fprime, minimize

from tests import naive
from twinpace.fast.gp import likelihood, linear_algebra
from twinpace.fast.gp import windows as gp


def stream(kind, samples, regressors=3):
    random = np.random.default_rng(0)
    x = random.normal(size=(samples, regressors))
    if kind == "repeated":
        x = x[random.integers(0, 5, samples)]
    if kind == "resting":
        x[samples // 4 : samples // 2] = x[samples // 4]
    return x, np.sin(2 * x[:, 0]) + x[:, 1] + 0.05 * random.normal(size=samples) * (kind == "random")


@pytest.mark.parametrize("kind", ["random", "repeated", "resting"])
@pytest.mark.parametrize(
    ("window", "noise", "samples"), [(8, 0.1, 200), (9, 0.1, 200), (15, 0.1, 200), (48, 1e-6, 3000), (48, 0.3, 30_000)]
)
def test_drop_and_append_follow_a_dense_refit_over_a_long_stream(kind, window, noise, samples):
    x, targets = stream(kind, samples)
    windows, v = gp.Windows.empty(2, 3, window, 1.0, noise), np.empty(window)
    windows.precision[1] = 0.3, 1.0, 2.0
    for k in range(samples):
        answer = gp.predict(windows, 1, x[k], v)
        if k and (k < 2 * window or k % 97 == 0):
            kept = slice(max(k - window, 0), k)
            expected = naive.gp_posterior(x[kept], targets[kept], windows.precision[1], noise, x[k])
            np.testing.assert_allclose(answer, expected, atol=1e-9 / noise)
        gp.append(windows, 1, x[k], v, targets[k])
    assert windows.filled.tolist() == [0, window]

    updated = gp.predict(windows, 1, x[0], v), gp.signal_variance(windows, 1)
    gp.refactorise(windows, 1)
    np.testing.assert_allclose(gp.predict(windows, 1, x[0], v), updated[0], atol=1e-9 / noise)
    covariance = naive.correlation(x[-window:], x[-window:], windows.precision[1]) + noise * np.eye(window)
    assert updated[1] == pytest.approx(
        targets[-window:] @ np.linalg.solve(covariance, targets[-window:]) / window, rel=1e-4
    )


def test_asking_twice_gives_the_same_bits_though_only_the_first_call_drops_a_point():
    windows, v = gp.Windows.empty(1, 3, 48, 1.0, 0.1), np.empty(48)
    for x, target in zip(*stream("random", 300), strict=True):
        assert gp.predict(windows, 0, x, v) == gp.predict(windows, 0, x, v)
        gp.append(windows, 0, x, v, target)


@pytest.mark.parametrize("size", [1, 2, 5, 23])
def test_the_dense_routines_agree_with_numpy(size):
    random = np.random.default_rng(size)
    root, b = random.normal(size=(size, size + 3)), random.normal(size=size)
    matrix = root @ root.T
    factor, solved = np.pad(matrix, (0, 2)), b.copy()
    linear_algebra.cholesky(factor, size, 1e-12)
    np.testing.assert_allclose(np.triu(factor[:size, :size]), np.linalg.cholesky(matrix).T, atol=1e-10)
    linear_algebra.solve_forward(factor, solved, 0)
    linear_algebra.solve_backward(factor, solved)
    np.testing.assert_allclose(solved, np.linalg.solve(matrix, b), rtol=1e-8)


def test_decay_is_the_exponential():
    x = np.concatenate([np.linspace(0, 40, 2001), [1e3, 1e300]])
    decayed = x.copy()
    linear_algebra.decay(decayed)
    np.testing.assert_allclose(decayed, np.exp(-x), rtol=1e-9, atol=1e-17)


def search(points):
    low, high = likelihood.parameters(3, 100.0, 1e-4), likelihood.parameters(3, 0.1, 10.0)
    return likelihood.Search.within(low, high, low, 0.0, points)


def test_the_likelihood_and_its_gradient_agree_with_numpy_and_finite_differences():
    x, targets = stream("random", 40)
    theta, gradient = np.array([0.3, -1.0, -2.0, -3.0]), np.empty(4)
    value = likelihood.loss(x.T.copy(), targets[7:].copy(), 7, theta, search(40), gradient)
    assert value == pytest.approx(naive.profiled_likelihood(x[7:], targets[7:], theta))
    expected = approx_fprime(theta, lambda at: naive.profiled_likelihood(x[7:], targets[7:], at), 1e-6)
    np.testing.assert_allclose(gradient, expected, atol=1e-3)


def test_a_refit_finds_what_scipy_finds_and_ignores_an_idle_regressor():
    x, targets = stream("random", 48)
    windows, bounds = gp.Windows.empty(1, 3, 48, 3.0, 0.1), search(48)
    windows.points[0], windows.targets[0], windows.filled[0] = x.T, targets, 48
    for _ in range(4):
        likelihood.refit(windows, 0, bounds, 12)
    found = np.log([*windows.precision[0], windows.noise[0]])
    limits = list(zip(bounds.lowest, bounds.highest, strict=True))
    best = minimize(
        lambda at: naive.profiled_likelihood(x, targets, at), likelihood.parameters(3, 3.0, 0.1), bounds=limits
    )
    assert naive.profiled_likelihood(x, targets, found) < best.fun + 0.3
    assert windows.precision[0, 2] < 0.01 * windows.precision[0, 0]
    expected = naive.gp_posterior(x, targets, windows.precision[0], windows.noise[0], x[0] + 0.1)
    np.testing.assert_allclose(gp.predict(windows, 0, x[0] + 0.1, np.empty(48)), expected, atol=1e-6)
