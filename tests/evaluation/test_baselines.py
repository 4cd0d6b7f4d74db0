import numpy as np
import pytest

from tests.plants import simulate
from twinpace.signals.recording import Recording
from twinpace_train.ensemble import rehearsal
from twinpace_train.evaluation import baselines, evaluate

NAN = np.nan


def plant(samples, seed=0):
    """Two outputs whose error against ``slow`` is a linear filter of an input's steps, plus a little noise."""
    random = np.random.default_rng(seed)
    u, slow, error = random.normal(size=(samples, 2)), random.normal(size=(samples, 2)), np.zeros((samples, 2))
    for k in range(1, samples):
        error[k] = 0.5 * error[k - 1] + (u[k] - u[k - 1]) + 0.01 * random.normal(size=2)
    return Recording(u, slow + error), slow


def plain_least_squares(recording, slow):
    unit = np.nanstd(recording.y, axis=0)
    error, level, u = (recording.y - slow) / unit, slow / unit, recording.u / np.nanstd(recording.u, axis=0)

    def known(values, k):
        columns = [column[np.isfinite(column)] for column in values[: max(k + 1, 0)].T]
        return np.array([column[-1] if len(column) else NAN for column in columns])

    def step(values, k):
        return np.nan_to_num(known(values, k) - known(values, k - 1))

    predicted = np.full_like(slow, NAN)
    for j in range(slow.shape[1]):
        size = 8 + 2 * u.shape[1] + slow.shape[1] - 1
        theta, p = np.eye(size)[0], baselines.PRIOR_VARIANCE * np.eye(size)
        for k in range(1, len(slow)):
            own = [np.nan_to_num(known(error, k - lag)[j]) for lag in (1, 2, 3, 4)]
            slow_steps = [step(level, k - lag)[j] for lag in range(4)]
            x = np.concatenate([own, slow_steps, step(u, k), step(u, k - 1), np.delete(step(error, k - 1), j)])
            predicted[k, j] = slow[k, j] + unit[j] * (theta @ x)
            if np.isfinite(error[k - 1 : k + 1, j]).all():
                forgetting = 0.9995 if np.trace(p) < baselines.PRIOR_VARIANCE * size else 1.0
                gain = p @ x / (forgetting + x @ p @ x)
                theta, p = theta + gain * (error[k, j] - theta @ x), (p - np.outer(gain, x @ p)) / forgetting
    return predicted


def test_last_known_bridges_gaps_and_never_sees_the_present():
    values = np.array([[NAN, 1], [2, NAN], [NAN, np.inf], [4, 5]])
    np.testing.assert_array_equal(baselines.last_known(values), [[NAN, NAN], [NAN, 1], [2, 1], [2, 1]])


def test_slow_plus_last_error():
    recording = Recording(np.zeros((4, 1)), np.array([[11.0], [NAN], [33], [40]]))
    predicted = baselines.slow_plus_last_error(recording, np.array([[10.0], [20], [30], [40]]))
    np.testing.assert_array_equal(predicted[:, 0], [NAN, 21, 31, 43])


def test_least_squares_agrees_with_a_plain_twin():
    recording, slow = plant(150)
    recording.y[40:44, 0] = recording.u[70, 1] = slow[90:93] = NAN
    expected = plain_least_squares(recording, slow)
    np.testing.assert_allclose(baselines.recursive_least_squares(recording, slow), expected, atol=1e-8)


def test_least_squares_starts_at_the_last_error_and_learns_better():
    recording, slow = plant(500)
    predicted, held = (
        baselines.recursive_least_squares(recording, slow),
        baselines.slow_plus_last_error(recording, slow),
    )
    np.testing.assert_allclose(predicted[1], held[1])
    assert np.std((recording.y - predicted)[100:]) < 0.015 < 1 < np.std((recording.y - held)[100:])


def test_least_squares_does_not_see_the_present_measurement():
    recording, slow = plant(200)
    swapped = Recording(recording.u, recording.y[[*range(100), 199, *range(101, 199), 100]])  # the same spreads
    before, after = (baselines.recursive_least_squares(r, slow) for r in (recording, swapped))
    np.testing.assert_allclose(before[:101], after[:101], atol=1e-9)
    assert not np.allclose(before[101], after[101])


def test_a_long_standstill_does_not_wind_least_squares_up():
    recording, slow = plant(600)
    rows = np.concatenate([np.arange(300), np.full(200_000, 299), np.arange(300, 600)])
    resting = Recording(recording.u[rows], recording.y[rows])
    errors = (resting.y - baselines.recursive_least_squares(resting, slow[rows]))[-280:]
    assert np.std(errors) < 0.05


@pytest.mark.parametrize("column", [np.full(5, 0.1), np.full(5, NAN), np.zeros(5)])
def test_a_signal_without_spread_has_unit_one(column):
    assert baselines.spread(column[:, None]) == [1.0]


def test_least_squares_gets_the_models_rehearsal(ensemble):
    data = [simulate(100, seed=4)]
    cold, warm = (evaluate(ensemble.bundle, data, rehearsal=own).one_step for own in ((), rehearsal(ensemble)))
    np.testing.assert_array_equal(cold.scores["model"].fit, warm.scores["model"].fit)
    assert warm.scores["least_squares"].fit.mean() > cold.scores["least_squares"].fit.mean()
