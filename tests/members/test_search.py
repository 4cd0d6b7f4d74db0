"""The choice of a recipe, and members with a linear path."""

from dataclasses import replace

import numpy as np
import pytest
import yaml
from pydantic import ValidationError

from tests.plants import PLANT, ringing, simulate
from twinpace import Twin
from twinpace.control import casadi_function
from twinpace.replay.free_run import FreeRunner
from twinpace.replay.trace import run
from twinpace.settings.plant import TrainingSettings
from twinpace.signals.scores import fit_percent
from twinpace.slow.ensemble import SlowModel
from twinpace_train.ensemble import fit, members_of, rebuild
from twinpace_train.members.committee import random_weights
from twinpace_train.members.linear_model import best_linear
from twinpace_train.members.linear_start import with_linear_units
from twinpace_train.members.recipe import Recipe
from twinpace_train.members.refreshing import LIGHT, Emphasis, refreshed
from twinpace_train.members.search import recovers, search
from twinpace_train.members.training import held_out_answers
from twinpace_train.members.training_set import lay_out


def under(**training):
    return PLANT.model_copy(update={"training": TrainingSettings(**training)})


def member_of(ensemble):
    (member,) = members_of(ensemble.bundle)
    return member


def free_run_fit(ensemble, data):
    return fit_percent(data.y[300:], FreeRunner(ensemble.bundle).run(data)[1].y[300:])


@pytest.mark.parametrize("measured_every", [1, 3])
def test_the_best_linear_model_is_found_and_runs_unchanged_inside_a_gru(measured_every):
    recording = ringing(3000)
    recording.y[np.arange(3000) % measured_every > 0, 1] = np.nan
    data = lay_out(PLANT, [recording])
    data = data.led_in(data.autocorrelation())
    models = best_linear(data, 16)
    answers = np.choose(data.fold, [model.outputs(data.u.astype(float), data.stretches) for model in models])
    assert data.error(answers) < (0.15 if measured_every == 1 else 0.45)
    inside = with_linear_units(random_weights(2, 20, 2, np.random.default_rng(0)), models, data)
    np.testing.assert_allclose(held_out_answers(data, inside), answers, atol=0.02)


def test_a_long_recording_is_thinned_to_pieces_of_every_fold():
    data = lay_out(PLANT, [simulate(1500), simulate(2500, seed=1)])
    thinned = data.thinned(800)
    assert np.bincount(thinned.fold[:, 0]).tolist() == [200] * 4
    assert all(np.diff(thinned.row[rows]).max(initial=0) <= 1 for rows in thinned.stretches)


def test_a_noisy_plant_keeps_the_standard_recipe_until_it_changes_into_one_that_rings():
    noisy = simulate(1000)
    noisy.y[:] += np.random.default_rng(0).normal(size=noisy.y.shape) * noisy.y.std(axis=0)
    first = fit(under(units=6, steps=1000), [noisy])
    assert (member_of(first).recipe, member_of(first).lead_in) == (Recipe(1000), None)

    changed = rebuild(first, [ringing(1000)])
    chosen = member_of(changed).recipe
    assert (chosen.linear_states > 0, chosen.window, chosen.input_noise) == (True, 256, 0)
    assert free_run_fit(changed, ringing(1000, seed=5)).min() > 80
    assert changed.bundle.manifest.format == 1


def test_the_keys_that_fit_prints_give_the_same_member(linear):
    keys = yaml.safe_load(member_of(linear).recipe.as_settings())
    again = fit(under(units=12, **keys), [ringing(2016)]).bundle
    assert (again.files["member-1.onnx"], again.manifest.format) == (linear.bundle.files["member-1.onnx"], 2)


@pytest.mark.parametrize(
    ("key", "value", "field", "expected"),
    [
        ("start", "linear", "linear_states", 4),
        ("window", 40, "window", 40),
        ("warm_up", 100, "warm_up", 100),
        ("input_noise", 0.1, "input_noise", 0.1),
        ("final_steps", 15, "steps", 15),
    ],
)
def test_plant_yaml_fixes_each_choice(key, value, field, expected):
    member = member_of(fit(under(units=6, steps=20, **{key: value}), [ringing(600)]))
    assert getattr(member.recipe, field) == expected


def test_a_warm_up_must_leave_half_of_the_window():
    with pytest.raises(ValidationError, match="at most 32 samples"):
        TrainingSettings(window=64, warm_up=33)


def test_a_warm_up_longer_than_the_recording_still_trains():
    data = lay_out(PLANT, [simulate(300)])
    settings = TrainingSettings(units=6, start="random", window=800, warm_up=400, input_noise=0.3, final_steps=60)
    assert search(data, settings, 0, None, lambda share: None).error < 0.7


def test_a_fixed_linear_start_is_trained_as_its_recipe_says_though_it_does_not_recover(monkeypatch):
    monkeypatch.setattr("twinpace_train.members.search.recovers", lambda committee, u: False)
    data, settings = (
        lay_out(PLANT, [simulate(600)]),
        TrainingSettings(units=6, steps=20, start="linear", final_steps=30),
    )
    trial = search(data, settings, 0, None, lambda share: None)
    assert (trial.recipe.steps, trial.recipe.linear_states > 0) == (30, True)
    assert trial.committee.c[:, trial.recipe.linear_states :].any()


def test_the_lead_in_starts_a_slow_plant_better_than_a_steady_state(linear):
    member, starts = member_of(linear), [ringing(50, seed) for seed in range(1, 9)]
    errors = []
    for own in (member, replace(member, lead_in=None)):
        model = SlowModel(PLANT, [own.runnable()], linear.bundle.calibration())
        errors.append(np.std([(model.free_run(data.u, None).y - data.y)[:, 1] for data in starts]))
    assert errors[0] < errors[1] / 2


def test_a_linear_path_serves_forecasts_linearisation_and_casadi(linear):
    twin, data = Twin(linear.bundle), ringing(400, seed=5)
    run(twin, data[:300])
    forecast = twin.forecast(data.u[300:]).slow
    np.testing.assert_allclose(
        casadi_function(twin).mapaccum(100)(twin.state, data.u[300:].T)[1].T, forecast, atol=1e-3
    )
    a, b, c, d, _ = twin.linearize()
    assert (c @ np.linalg.solve(np.eye(len(a)) - a, b) + d)[1, 1] == pytest.approx(10, rel=0.1)
    np.testing.assert_allclose(run(twin, data[300:]).slow, forecast, atol=1e-3)


def test_it_comes_back_from_a_million_samples_far_outside_its_range(linear):
    member = member_of(linear).runnable()
    random, rest = np.random.default_rng(0), np.zeros((1, 1, member.states), np.float32)
    wild = random.uniform(-100, 100, (1000, 1, 2)).repeat(1000, axis=0).astype(np.float32)
    y, state = member.run(wild, rest)
    assert np.abs(y).max() < 1e4
    usual = random.normal(size=(2000, 1, 2)).astype(np.float32)
    np.testing.assert_allclose(member.run(usual, state)[0][-100:], member.run(usual, rest)[0][-100:], atol=0.01)


def test_a_network_that_latches_is_seen():
    weights, u = random_weights(2, 4, 2, np.random.default_rng(0)), np.zeros((100, 2), np.float32)
    assert recovers(weights, u)
    weights.r[3, 2, 0, 0], weights.w[3, 2, :, 0], weights.c[3, 0] = 30, 1, 1
    assert not recovers(weights, u)


def test_a_refresh_keeps_a_linear_member_precise_and_follows_a_change_of_gain(linear):
    member, errors = member_of(linear), {}
    for gain in (1.0, 1.2):
        data = lay_out(PLANT, [ringing(2000, seed=2, gain=gain)])
        rows = np.ones(2000)
        result = refreshed(member, data, Emphasis(rows, rows, rows * (np.arange(2000) > 300)), LIGHT, 2000, 0)
        errors[gain] = result.after.sum() / result.before.sum()
        assert result.member.recipe == member.recipe
    assert errors[1.0] < 1.05
    assert errors[1.2] < 0.3
