import numpy as np

from tests import naive
from tests.fast.plain_error_model import PlainErrorModel
from tests.plants import PLANT, simulate
from twinpace.fast import paper as published
from twinpace.fast.default import model as default
from twinpace.slow.loading import load_slow_model


def test_the_defaults_kernels_agree_with_plain_numpy(ensemble, monkeypatch):
    monkeypatch.setattr(default, "refit", lambda *_: None)
    data = simulate(700, seed=2, change=0.3)
    data.y[:3, 0] = data.y[100:102, 0] = data.y[150:215, 1] = np.nan
    data.y[300, 0], data.y[400:440, 0] = 9.0, data.y[399, 0]
    teaches = np.isfinite(data.y) & (np.random.default_rng(0).random(data.y.shape) < 0.97)
    real = default.DefaultErrorModel.calibrated(PLANT, ensemble.bundle.calibration())
    real.model.p[:, 5, 5] += 1.9 / real.layout.size[:, 5] ** 2
    plain, out, free_run = PlainErrorModel(real), np.empty((3, 2)), load_slow_model(ensemble.bundle).free_run
    for slow, u, y, own in zip(free_run(data.u, None).y, data.u, data.y, teaches, strict=True):
        real.expect(slow, u, out)
        np.testing.assert_allclose(out, plain.expect(slow, u), rtol=1e-6, err_msg=f"row {plain.row}")
        real.absorb(y, own)
        plain.absorb(y, own)


def test_the_papers_model_is_algorithm_1(paper):
    data, plant = simulate(120, seed=2), paper.bundle.plant
    slow = load_slow_model(paper.bundle).free_run(data.u, None).y
    model, out = published.PaperErrorModel.calibrated(plant, paper.bundle.calibration()), np.empty((3, 2))
    errors = np.pad((data.y - slow)[:, 1] / model.units.error[1], (5, 0))
    levels = np.pad(slow[:, 1] / model.units.output[1], (5, 0), mode="edge")
    points = np.array([[*errors[k + 1 : k + 5][::-1], *levels[k : k + 5][::-1]] for k in range(len(data))])
    targets, lengths = errors[5:], set()
    for k in range(len(data)):
        model.expect(slow[k], data.u[k], out)
        kept, precision = slice(max(k - 48, 0), k), model.gp.precision[1]
        expected = naive.gp_posterior(points[kept], targets[kept], precision, 0.01, points[k])[0] if k >= 24 else 0.0
        np.testing.assert_allclose((out[0, 1] - slow[k, 1]) / model.units.error[1], expected, atol=1e-4)
        before = np.log([*precision, 0.01])
        model.absorb(data.y[k], np.ones(2, bool))
        if k >= 24:
            kept, after = slice(max(k - 47, 0), k + 1), np.log([*model.gp.precision[1], model.gp.noise[1]])
            losses = [naive.profiled_likelihood(points[kept], targets[kept], theta) for theta in (before, after)]
            assert losses[1] <= losses[0] + 1e-4
            lengths.add(after.tobytes())
    assert len(lengths) > 60
