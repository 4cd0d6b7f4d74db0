from dataclasses import replace

import numpy as np
import pytest

from tests.plants import simulate
from twinpace import Twin
from twinpace.errors import TwinpaceError
from twinpace.replay.trace import run
from twinpace.signals.scores import fit_percent
from twinpace_train.evaluation import evaluate, score_one_step


def test_every_rival_is_scored_on_the_samples_that_the_model_answered(ensemble):
    recording = simulate(700, seed=3)
    recording.u[300:340, 0] = recording.y[100:110, 1] = np.nan
    result = evaluate(ensemble.bundle, [recording])
    trace, scores = result.traces[0], result.one_step

    scored = np.isfinite(trace.y + recording.y)
    scored[np.isfinite(trace.slow).argmax(axis=0), [0, 1]] = False  # no error is known yet
    assert scores.scored.tolist() == scored.sum(axis=0).tolist()
    measured = np.where(scored, recording.y, np.nan)
    np.testing.assert_allclose(scores.scores["model"].fit, fit_percent(measured, trace.y))
    np.testing.assert_allclose(scores.scores["slow"].rmse, np.sqrt(np.nanmean((measured - trace.slow) ** 2, axis=0)))
    assert scores.scores["last_measurement"].fit[0] == pytest.approx(fit_percent(measured[1:], recording.y[:-1])[0])
    assert scores.complete_rows == 650
    assert 500 < scores.answered_rows < 650


def test_coverage_counts_measurements_inside_the_interval(ensemble):
    recording = simulate(401, seed=3)
    trace = run(Twin(ensemble.bundle), recording)
    predicted = recording.y + np.where(np.arange(401) % 4 == 0, 3.0, 1.0)[:, None]
    trace = replace(trace, y=predicted, slow=predicted, lower=predicted - 2, upper=predicted + 2)
    score = score_one_step([recording], [trace]).scores["model"]
    np.testing.assert_allclose([score.coverage, score.width, score.rmse**2], [[75, 75], [4, 4], [3, 3]])


def test_forecasting_leaves_the_one_step_scores_alone_and_starts_from_them(ensemble):
    recordings = [simulate(300, seed=4), simulate(200, seed=5)]
    plain = evaluate(ensemble.bundle, recordings)
    result = evaluate(ensemble.bundle, recordings, horizon=6, training=ensemble.data[0])
    for alone, beside in zip(plain.traces, result.traces, strict=True):
        np.testing.assert_allclose(alone.y, beside.y, atol=1e-4)

    measured = np.vstack([recording.y[1:-5] for recording in recordings])
    predicted = np.vstack([trace.y[1:-5] for trace in plain.traces])
    answered = np.concatenate([np.isfinite(trace.slow[:-6, 0]) for trace in plain.traces])
    assert result.horizons.origins == answered.sum()
    expected = fit_percent(measured[answered], predicted[answered])
    np.testing.assert_allclose(result.horizons.fit["model"][0], expected, atol=0.01)
    assert result.horizons.fit["arx"][0].min() > 50


@pytest.mark.parametrize(
    ("blank", "horizon", "words"),
    [("y", 0, "no measured output"), ("u", 0, "every input is present"), ("", 200, "shorter horizon")],
)
def test_nothing_to_score_is_an_error(ensemble, blank, horizon, words):
    recording = simulate(150)
    if blank:
        getattr(recording, blank)[:] = np.nan
    with pytest.raises(TwinpaceError, match=words):
        evaluate(ensemble.bundle, [recording], horizon=horizon)
