"""The default against its simple rivals, on plants and faults that make life hard."""

import numpy as np
import pytest

from tests.plants import PLANT, joined, simulate
from twinpace import Twin
from twinpace.replay.trace import run
from twinpace.signals.recording import Recording
from twinpace_train.ensemble import fit
from twinpace_train.evaluation import evaluate
from twinpace_train.evaluation.one_step import BASELINES


def margin(ensemble, recording):
    scores = evaluate(ensemble.bundle, [recording]).one_step.scores
    return scores["model"].fit.mean() - max(scores[name].fit.mean() for name in BASELINES), scores


@pytest.mark.parametrize("shift", [{}, {"load": 1.0}, {"load": 4.0}, {"change": 0.5}])
@pytest.mark.parametrize("samples", [100, 2000])
def test_it_keeps_up_with_the_best_rival_from_the_start_and_far_from_training(ensemble, shift, samples):
    lead, scores = margin(ensemble, simulate(samples, seed=4, **shift))
    assert lead > -0.1
    assert shift.get("load", 0) < 4 or scores["slow"].fit.mean() < 0


def test_on_another_plant_whose_error_is_linear_it_stays_close_to_least_squares(ensemble):
    """Least squares is then the right model, and a blend needs some samples to find that out."""
    assert margin(ensemble, simulate(2000, seed=4, change=2.0))[0] > -0.3


def test_it_does_so_with_one_output_whose_main_input_is_not_logged():
    plant = PLANT.model_copy(update={"inputs": ("supply",), "outputs": ("level",)})
    train, test = (Recording(r.u[:, 1:], r.y[:, :1]) for r in (simulate(1500), simulate(2000, seed=1)))
    lead, scores = margin(fit(plant, [train]), test)
    assert scores["slow"].fit[0] < 5
    assert lead > -0.1


def test_the_interval_holds_95_percent_and_follows_the_noise(ensemble):
    recording = simulate(4000, seed=5)
    noisy = np.arange(4000) // 200 % 4 == 0
    recording.y[noisy] += np.random.default_rng(0).normal(0, [0.1, 0.5], (noisy.sum(), 2))
    score = evaluate(ensemble.bundle, [recording]).one_step.scores["model"]
    assert (np.abs(score.coverage - 95) < 1.5).all()
    assert (score.width < 0.85 * score.fixed_width).all()


def spike(data):
    data.y[500, 0] = data.y[520, 1] = 1e6


def burst(data):
    data.y[500:510] = -9999.0


def input_spike(data):
    data.u[500, 0], data.u[510:513, 1] = 1e9, -9999.0


def frozen(data):
    data.y[300:600, 1] = data.y[300, 1]


@pytest.mark.parametrize("fault", [spike, burst, input_spike, frozen])
def test_a_fault_does_not_spoil_what_follows(ensemble, fault):
    clean, faulty = simulate(1000, seed=6), simulate(1000, seed=6)
    fault(faulty)
    traces = [run(Twin(ensemble.bundle), data) for data in (clean, faulty)]
    errors = [np.std((clean.y - trace.y)[610:], axis=0) for trace in traces]
    assert (errors[1] < 1.15 * errors[0]).all()
    assert "degraded" in traces[1].quality
    assert "degraded" not in traces[0].quality


def test_a_lone_spike_does_not_even_spoil_the_next_sample(ensemble):
    data = simulate(600, seed=6)
    truth = data.y.copy()
    spike(data)
    assert np.abs(truth - run(Twin(ensemble.bundle), data).y)[500:].max() < 2


@pytest.mark.parametrize("noise", [0.0, 1.0])
def test_a_week_at_standstill_does_not_spoil_what_follows(ensemble, noise):
    data = simulate(900, seed=7)
    rest = Recording(
        data.u[[499] * 2016], data.y[499] + noise * np.random.default_rng(0).normal(0, [0.01, 0.05], (2016, 2))
    )
    plain, rested = (run(Twin(ensemble.bundle), r) for r in (data, joined(data[:500], rest, data[500:])))
    errors = [np.std(data.y[-380:] - trace.y[-380:], axis=0) for trace in (plain, rested)]
    assert (errors[1] < 1.15 * errors[0]).all()
    assert ((rested.lower[-380:] <= data.y[-380:]) & (data.y[-380:] <= rested.upper[-380:])).mean() > 0.9


def test_forecasts_beat_both_simple_ones_and_their_intervals_hold(ensemble):
    horizons = evaluate(ensemble.bundle, [simulate(2500, seed=8, change=0.2)], horizon=48).horizons
    model, *rivals = (horizons.fit[name].mean(axis=1) for name in ("model", "slow", "slow_last_error"))
    assert (model > np.maximum(*rivals)).all()
    assert (np.abs(horizons.coverage.mean(axis=1) - 94) < 4).all()
