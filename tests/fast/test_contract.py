"""What every ``ErrorModel`` has to do."""

import numpy as np
import pytest

from tests.plants import PLANT, simulate
from twinpace.bundle.packing import all_finite, fill
from twinpace.method import METHODS
from twinpace.replay.free_run import FreeRunner
from twinpace_train.ensemble import recalibrated

ALL = np.ones(2, bool)


class Bench:
    def __init__(self, bundle):
        self.bundle, self.data = bundle, simulate(400, seed=2, change=0.3)
        self.slow = FreeRunner(bundle).run(self.data)[1].y

    def new(self):
        return METHODS[self.bundle.plant.method].error_model.calibrated(self.bundle.plant, self.bundle.calibration())

    def play(self, model, rows, y=None, teaches=ALL):
        out = np.empty((len(rows), 3, 2))
        for k, own in zip(rows, out, strict=True):
            model.expect(self.slow[k], self.data.u[k], own)
            model.absorb(self.data.y[k] if y is None else y, teaches)
        return out

    def warm(self):
        self.play(model := self.new(), range(200))
        return model


@pytest.fixture(scope="module", params=METHODS)
def bench(request, ensemble):
    return Bench(recalibrated(ensemble, PLANT.model_copy(update={"method": request.param})).bundle)


def state(model):
    return {name: array.tobytes() for name, array in model.arrays().items()}


def test_it_improves_on_the_slow_model_inside_an_interval_and_in_bounded_memory(bench):
    model = bench.warm()
    sizes = {name: array.shape for name, array in model.arrays().items()}
    y, lower, upper = bench.play(model, range(200, 400)).swapaxes(0, 1)
    truth = bench.data.y[200:]
    assert (np.linalg.norm(truth - y, axis=0) < 0.5 * np.linalg.norm(truth - bench.slow[200:], axis=0)).all()
    assert ((lower < y) & (y < upper)).all()
    assert sizes == {name: array.shape for name, array in bench.new().arrays().items()}


def test_it_neither_changes_nor_keeps_its_arguments(bench):
    model, out = bench.warm(), np.empty((3, 2))
    given = [bench.slow[200], bench.data.u[200], bench.data.y[200], ALL]
    slow, u, y, teaches = copies = [array.copy() for array in given]
    model.expect(slow, u, out)
    model.absorb(y, teaches)
    np.testing.assert_array_equal(copies, given)
    before = state(model)
    for array in (*copies, out):
        array[:] = 0
    assert state(model) == before


@pytest.mark.parametrize("pending", [False, True])
def test_a_roll_out_is_what_it_would_expect_with_nothing_measured_and_changes_nothing(bench, pending):
    model, nothing = bench.warm(), np.full(2, np.nan)
    if pending:
        model.expect(bench.slow[200], bench.data.u[200], np.empty((3, 2)))
    before, rows = state(model), range(200 + pending, 280)
    rolled = model.roll_out(bench.slow[None, rows], bench.data.u[None, rows], pending)
    assert state(model) == before
    if pending:
        model.absorb(nothing, ~ALL)
    np.testing.assert_allclose(rolled[:, 0].swapaxes(0, 1), bench.play(model, rows, nothing, ~ALL), rtol=1e-9)


@pytest.mark.parametrize("pending", [False, True])
def test_its_arrays_are_its_whole_state(bench, pending):
    original, copy = bench.warm(), bench.new()
    if pending:
        original.expect(bench.slow[200], bench.data.u[200], np.empty((3, 2)))
    fill(copy.arrays(), original.arrays())
    copy.resume(pending)
    for model in (original, copy) * pending:
        model.absorb(bench.data.y[200], ALL)
    np.testing.assert_allclose(*(bench.play(model, range(201, 260)) for model in (original, copy)), atol=1e-6)


def test_what_does_not_teach_is_followed_but_not_learnt(bench):
    models = [bench.warm(), bench.warm()]
    learnt = models[0].gp.targets.copy()
    bench.play(models[0], [200], bench.data.y[200] + 0.3, ~ALL)
    bench.play(models[1], [200], bench.data.y[200] - 0.3, ~ALL)
    np.testing.assert_array_equal(models[0].gp.targets, learnt)
    assert not np.allclose(*(bench.play(model, [201]) for model in models), atol=1e-3)


def test_it_goes_on_after_a_gap_of_any_length(bench):
    model = bench.warm()
    model.compile()
    model.pass_over(10**12)
    assert np.isfinite(bench.play(model, range(200, 230))).all()
    assert all_finite(model.arrays())


def test_it_refuses_the_arrays_of_another_plant(bench):
    other = bench.bundle.plant.model_copy(update={"outputs": ("a", "b", "c")})
    with pytest.raises(ValueError, match="wrong shape"):
        METHODS[other.method].error_model.calibrated(other, bench.bundle.calibration())
