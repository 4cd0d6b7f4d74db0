import numpy as np

from twinpace.signals.scores import RunningFit, fit_percent, mean_fit


def test_fit_is_100_when_perfect_0_for_the_mean_and_undefined_for_a_constant():
    measured = np.array([[1.0, 1.0, 5.0], [3.0, 3.0, 5.0], [np.nan, 2.0, 5.0]])
    predicted = np.array([[1.0, 2.0, 4.0], [3.0, 2.0, 4.0], [9.0, 2.0, 4.0]])
    np.testing.assert_allclose(fit_percent(measured, predicted), [100, 0, np.nan])
    assert mean_fit(measured, predicted) == 50


def test_the_running_fit_over_pieces_is_that_of_the_whole():
    measured, predicted, slow = 1e4 + np.random.default_rng(0).normal(size=(3, 100, 2)).cumsum(axis=1)
    measured[38:43, 0] = np.nan
    running = RunningFit.empty(2, 2)
    for rows in (slice(40), slice(40, None)):
        running.add(measured[rows], np.stack([predicted[rows], slow[rows]]))
    np.testing.assert_allclose(running.fit(), [fit_percent(measured, own) for own in (predicted, slow)])
