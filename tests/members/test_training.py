import numpy as np
import pytest

from tests import naive
from tests.plants import PLANT, simulate
from twinpace import Twin, TwinpaceError
from twinpace.replay.trace import run
from twinpace.signals.recording import Recording
from twinpace.signals.scores import mean_fit
from twinpace.slow.gru.equations import Weights, merged
from twinpace.slow.member import Scaling
from twinpace_train.calibration.screening import cleaned
from twinpace_train.ensemble import fit, retire
from twinpace_train.members import export
from twinpace_train.members.committee import random_weights, rescaled
from twinpace_train.members.recipe import Recipe
from twinpace_train.members.training import Training
from twinpace_train.members.training_set import lay_out

QUICK = PLANT.model_copy(update={"training": PLANT.training.model_copy(update={"steps": 30})})


def some_weights():
    random = np.random.default_rng(0)
    return Weights._make(
        random.normal(0, 0.5, part.shape).astype(np.float32) for part in random_weights(3, 5, 2, random)
    )


def test_the_export_is_held_to_torch(monkeypatch):
    weights, inputs = some_weights(), np.random.default_rng(0).normal(size=(100, 3)).astype(np.float32)
    assert export.verified(export.graph(merged(weights)), weights, inputs).y.shape == (24, 2, 2)
    monkeypatch.setattr(export, "_ONNX_GATES", [0, 1, 2])
    with pytest.raises(RuntimeError, match="differs from torch"):
        export.verified(export.graph(merged(weights)), weights, inputs)


def test_rescaling_keeps_the_function():
    random = np.random.default_rng(0)
    old, new = (Scaling._make(random.uniform(1, 3, size) for size in (3, 3, 2, 2)) for _ in range(2))
    u, answers = random.normal(size=(30, 3)), []
    for weights, units in ((some_weights(), old), (rescaled(some_weights(), old, new), new)):
        answers.append(
            units.y_centre
            + units.y_scale * naive.gru_run(merged(weights), (u - units.u_centre) / units.u_scale, np.zeros(20))[0]
        )
    np.testing.assert_allclose(*answers, atol=1e-4)


def test_a_member_learns_the_plant(ensemble):
    data = simulate(1000, seed=9)
    assert mean_fit(data.y, run(Twin(ensemble.bundle), data).slow) > 90
    assert 85 < ensemble.bundle.manifest.members[0].held_out_fit < 99


def test_the_same_seed_gives_the_same_bytes_and_another_does_not():
    data, progress = [simulate(600)], []
    other = QUICK.model_copy(update={"training": QUICK.training.model_copy(update={"seed": 1})})
    first, again, different = fit(QUICK, data, progress.append), fit(QUICK, data), fit(other, data)
    assert first.bundle.files == again.bundle.files
    assert first.bundle.files["member-1.onnx"] != different.bundle.files["member-1.onnx"]
    assert progress == sorted(progress)
    assert progress[-1] == 1


@pytest.mark.parametrize("recipe", [Recipe(), Recipe(window=256, warm_up=32)])
def test_no_window_crosses_a_gap_and_no_network_learns_from_its_own_fold(recipe):
    first, second = simulate(500), simulate(300, seed=1)
    first.u[200:220] = np.nan
    training_set = lay_out(QUICK, cleaned(QUICK, [first, second]))
    assert [stretch.stop - stretch.start - 48 for stretch in training_set.stretches] == [206, 280, 300]

    def gradients(emphasis=None):
        training = Training(training_set, random_weights(2, 4, 2, np.random.default_rng(0)), recipe, 0, emphasis)
        training.held_out()
        return sum(training.gradient(0.0) for _ in range(10))

    before = gradients()
    training_set.y[training_set.fold == 2] += 5
    assert [np.array_equal(*pair) for pair in zip(before, gradients(), strict=True)] == [False, False, True, False]

    middle = np.zeros(len(training_set.u))
    middle[training_set.stretches[1]] = 1
    before = gradients(middle)
    training_set.u[middle == 0] += 5
    training_set.y[middle == 0] += 5
    np.testing.assert_array_equal(gradients(middle), before)


def test_constant_and_copied_signals_and_a_stand_in_do_no_harm():
    def widened(recording):
        constant = np.full((len(recording), 1), 5.0)
        return Recording(
            np.hstack([recording.u, 2 * recording.u[:, :1], constant]), np.hstack([recording.y, 0 * constant])
        )

    plant = PLANT.model_copy(update={"inputs": ("a", "b", "twice", "fixed"), "outputs": ("c", "d", "zero")})
    data, test = widened(simulate(1200)), widened(simulate(600, seed=1))
    data.y[77, 1] = -9999.0
    bundle = fit(plant, [data]).bundle
    trace = run(Twin(bundle), test)
    assert mean_fit(test.y, trace.slow) > 85
    assert np.abs(trace.y[50:, 2]).max() < 1e-3
    assert [verdict.verdict for verdict in trace.verdicts] == ["in_control"] * 2
    test.u[:, 3] = 50.0
    np.testing.assert_array_equal(run(Twin(bundle), test).slow, trace.slow)


def test_adding_leaves_older_members_alone_and_recalibrates(ensemble, pair):
    for name in ("member-1.onnx", "member-1.npz"):
        assert pair.bundle.files[name] == ensemble.bundle.files[name]
    assert pair.bundle.manifest.error_ucl != ensemble.bundle.manifest.error_ucl
    assert retire(pair, 1).bundle.files == ensemble.bundle.files
    data = simulate(500, seed=9, load=1.0)
    assert mean_fit(data.y, run(Twin(pair.bundle), data).slow) > 80


@pytest.mark.parametrize(
    ("samples", "blank", "words"),
    [
        (150, None, "too little data: 138 usable samples, and training needs 200"),
        (900, 1, "'outlet' has only 0"),
        (0, None, "no samples"),
    ],
)
def test_too_little_data_is_a_clear_error(samples, blank, words):
    data = simulate(samples)
    if blank:
        data.y[:, blank] = np.nan
    with pytest.raises(TwinpaceError, match=words):
        fit(QUICK, [data])
