import numpy as np

from twinpace.signals.scores import fit_percent
from twinpace_train.evaluation.horizons import FORECASTERS, HorizonTally


def test_running_sums_equal_scores_of_the_whole_on_shared_samples():
    random = np.random.default_rng(0)
    measured = 1e6 + random.normal(size=(200, 3, 2))
    forecasts = {
        name: measured + 0.1 * (i + 1) * random.normal(size=measured.shape) for i, name in enumerate(FORECASTERS)
    }
    measured[:20, 1, 0] = forecasts["arx"][50:60] = np.nan
    tally = HorizonTally(3, 2)
    for k in range(200):
        at = {name: values[k] for name, values in forecasts.items()}
        tally.add(k, measured[k], at, at["model"] - 0.1, at["model"] + 0.1)

    scores = tally.scores()
    measured[50:60] = np.nan
    assert scores.origins == 190
    for name, values in forecasts.items():
        expected = [fit_percent(measured[:, step], values[:, step]) for step in range(3)]
        np.testing.assert_allclose(scores.fit[name], expected, atol=1e-6)
    inside = (abs(measured - forecasts["model"]) <= 0.1).sum(axis=0) / np.isfinite(measured).sum(axis=0)
    np.testing.assert_allclose(scores.coverage, 100 * inside)
