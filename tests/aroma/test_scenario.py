import numpy as np
import pytest

from twinpace_train.aroma import PLANT, make_inputs, simulate


def test_loads_are_the_papers_and_peak_in_the_morning():
    inputs = make_inputs(28, seed=0)
    loads = inputs[:, 1:]
    assert (inputs[:, 0].min(), inputs[:, 0].max()) == (65, 92)
    assert 90 < loads.min() < 105
    assert 290 < loads.max() < 350
    np.testing.assert_allclose(100 * loads.sum(axis=0) / loads.sum(), [18, 24, 17, 25, 17], atol=1)
    by_day = loads.sum(axis=1).reshape(28, 288)
    assert set(by_day.argmax(axis=1) // 12) == {5}
    assert 0.01 < by_day.mean(axis=1).std() / by_day.mean() < 0.05


def test_extra_load_only_shifts_the_loads():
    shift = make_inputs(2, seed=4, extra_load=50) - make_inputs(2, seed=4)
    np.testing.assert_allclose(shift, np.tile([0, 50, 50, 50, 50, 50], (576, 1)))


@pytest.mark.parametrize(("locked", "rank"), [(True, 2), (False, 6)])
def test_rank_of_the_inputs(locked, rank):
    assert np.linalg.matrix_rank(np.cov(make_inputs(7, seed=0, locked=locked).T), tol=1e-6) == rank


def test_a_seed_fixes_the_run_whatever_its_length():
    short, long = simulate(1.5, seed=5), simulate(3, seed=5)
    np.testing.assert_array_equal(short.y, long.y[:432])
    assert not np.allclose(short.u, simulate(1.5, seed=6).u)


def test_noise_has_its_stated_size():
    clean, noisy = simulate(7, seed=1, noise=0), simulate(7, seed=1)
    flow = np.char.startswith(PLANT.outputs, "q")
    np.testing.assert_allclose((noisy.y - clean.y)[:, ~flow].std(axis=0), 0.05, rtol=0.1)
    np.testing.assert_allclose((noisy.y / clean.y)[:, flow].std(axis=0), 0.005, rtol=0.1)


def test_given_inputs_start_settled():
    recording = simulate(0, seed=0, noise=0, inputs=np.tile([70.0, 100, 200, 100, 200, 100], (50, 1)))
    assert np.ptp(recording.y, axis=0).max() < 1e-3
    assert set(np.diff(recording.time)) == {300}
