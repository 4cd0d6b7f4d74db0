import numpy as np

from tests import naive
from tests.fast.plain_learner import PlainLearner
from tests.plants import PLANT, simulate
from twinpace.bundle.contents import CALIBRATION
from twinpace.fast import learner as default
from twinpace.fast import paper as published
from twinpace.slow.loading import load_slow_model


def test_the_default_learners_kernels_agree_with_plain_numpy(ensemble, monkeypatch):
    monkeypatch.setattr(default, "refit", lambda *_: None)
    data = simulate(700, seed=2, change=0.3)
    data.y[:3, 0] = data.y[100:102, 0] = data.y[150:215, 1] = np.nan
    data.y[300, 0], data.y[350:353, 1], data.y[400:440, 0] = 500.0, -999.0, data.y[399, 0]
    data.u[600:603, 1] = -9999.0
    learner = default.Learner.calibrated(PLANT, ensemble.bundle.arrays(CALIBRATION))
    plain, out = PlainLearner(learner), np.empty((3, 2))
    for slow, u, y in zip(load_slow_model(ensemble.bundle).free_run(data).y, data.u, data.y, strict=True):
        learner.expect(slow, u, out)
        np.testing.assert_allclose(out, plain.expect(slow, u), rtol=1e-6, err_msg=f"row {plain.row}")
        learner.absorb(y)
        plain.absorb(y)


def test_the_papers_learner_is_algorithm_1(paper):
    data, plant = simulate(120, seed=2), paper.bundle.plant
    slow = load_slow_model(paper.bundle).free_run(data).y
    learner, out = published.PaperLearner.calibrated(plant, paper.bundle.arrays(CALIBRATION)), np.empty((3, 2))
    errors = np.pad((data.y - slow)[:, 1] / learner.units.error[1], (5, 0))
    levels = np.pad(slow[:, 1] / learner.units.output[1], (5, 0), mode="edge")
    points = np.array([[*errors[k + 1 : k + 5][::-1], *levels[k : k + 5][::-1]] for k in range(len(data))])
    targets, lengths = errors[5:], set()
    for k in range(len(data)):
        learner.expect(slow[k], data.u[k], out)
        kept, precision = slice(max(k - 48, 0), k), learner.gp.precision[1]
        expected = naive.gp_posterior(points[kept], targets[kept], precision, 0.01, points[k])[0] if k >= 24 else 0.0
        np.testing.assert_allclose((out[0, 1] - slow[k, 1]) / learner.units.error[1], expected, atol=1e-4)
        before = np.log([*precision, 0.01])
        learner.absorb(data.y[k])
        if k >= 24:
            kept, after = slice(max(k - 47, 0), k + 1), np.log([*learner.gp.precision[1], learner.gp.noise[1]])
            losses = [naive.profiled_likelihood(points[kept], targets[kept], theta) for theta in (before, after)]
            assert losses[1] <= losses[0] + 1e-4
            lengths.add(after.tobytes())
    assert len(lengths) > 60
