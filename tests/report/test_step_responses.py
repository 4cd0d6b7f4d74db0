from pathlib import Path

import numpy as np
import pytest

from tests.plants import PLANT, simulate
from tests.report.test_page import MARKUP, Page
from twinpace.bundle import read_bundle
from twinpace.signals.recording import Recording
from twinpace.slow.gru.equations import Weights
from twinpace.slow.member import Scaling
from twinpace_train.aroma import HeatingNetwork
from twinpace_train.calibration.excitation import excitation
from twinpace_train.ensemble import extend, fit, members_of, recalibrated
from twinpace_train.members.member import TrainedMember
from twinpace_train.members.step_response import step_test
from twinpace_train.members.training_set import FOLDS
from twinpace_train.report.step_responses import _rounded, step_section


def delayed_lag(pole, delay, gains):
    """A member whose folds are y = gain (1 − pole) / (1 − pole q⁻¹) u(k − delay), by a chain of nearly linear units."""
    n, small = delay + 1, 1e-3
    shapes = [(3, 2, n), (3, n), (3, n, n), (3, n), (n, 1), (2, 1), (1,)]
    weights = Weights._make(np.zeros((FOLDS, *shape), np.float32) for shape in shapes)
    weights.w[:, 2, 0, 0], weights.r[:, 2], weights.c[:, -1, 0] = small, 2 * np.eye(n, k=1), np.array(gains) / small
    weights.a[:, 1] = [*[-30] * delay, np.log(pole / (1 - pole))]
    return TrainedMember(weights, Scaling(np.array([70.0, 0]), np.array([4.0, 1]), np.array([20.0]), np.array([10.0])))


@pytest.mark.parametrize(("pole", "begun", "settled"), [(0.8, 0, 13), (0.99, 5, 298)])
def test_gain_delay_settling_time_and_spread_are_those_of_a_known_system(pole, begun, settled):
    test = step_test(delayed_lag(pole, 4, [0.8, 1.0, 1.0, 1.2]), np.array([74.0, 0.0]), np.array([4.0, 1.0]))
    (response,), (unmoved,) = test.responses
    assert (test.steps.tolist(), test.y[0]) == ([2.0, 0.5], pytest.approx(30.0, rel=1e-3))
    assert (response.gain, response.delay, response.settling) == (pytest.approx(2.5, rel=1e-3), 4 + begun, 4 + settled)
    np.testing.assert_allclose(response.fold_gains, [2.0, 2.5, 2.5, 3.0], rtol=1e-3)
    assert (unmoved.gain, unmoved.delay) == (0.0, None)


def linear_member(a, b, c):
    """x(k) = x(k−1) A + u(k) B and y = x C in every fold, for one input and one output."""
    a, n, small = np.array(a), len(a), 1e-4
    shapes = [(3, 1, n), (3, n), (3, n, n), (3, n), (n, 1), (1, 1), (1,)]
    weights = Weights._make(np.zeros((FOLDS, *shape), np.float32) for shape in shapes)
    weights.w[:, 2, 0], weights.r[:, 2], weights.c[..., 0] = small * np.array(b), 2 * a, np.array(c) / small
    weights.a[:, 1] = -30
    return TrainedMember(weights, Scaling(np.zeros(1), np.ones(1), np.zeros(1), np.ones(1)))


def response_of(member):
    return step_test(member, np.zeros(1), np.ones(1)).responses[0][0]


@pytest.mark.parametrize(("quick", "slow", "settled"), [(1.0, 0.5, 3793), (0.0, 0.2, 5990)])
def test_a_slow_tail_counts_in_the_gain_and_the_settling_time(quick, slow, settled):
    response = response_of(linear_member(np.diag([0.5, 0.9995]), [0.5, 0.0005], [quick, slow]))
    assert response.gain == pytest.approx(quick + slow, rel=0.01)
    assert response.settling == pytest.approx(settled, rel=0.02)


def test_a_ramp_does_not_settle():
    response = response_of(linear_member([[1.0]], [0.001], [1.0]))
    assert (response.delay > 0, response.settling) == (True, None)


def test_the_curve_of_a_resonance_has_every_swing():
    cos, sin = 0.98 * np.cos(0.6), 0.98 * np.sin(0.6)
    response = response_of(linear_member([[cos, sin], [-sin, cos]], [1, 0], [0, 1]))
    k = np.arange(100)
    true = 0.5 * np.cumsum(0.98**k * np.sin(0.6 * k))
    drawn = np.interp(k, response.samples, response.curves.mean(axis=0))
    for start in range(0, 90, 5):
        swing = slice(start, start + 11)
        assert drawn[swing].max() == pytest.approx(true[swing].max(), abs=0.1)


@pytest.mark.parametrize(("seconds", "text"), [(0, "0"), (0.00164, "1.64 ms"), (1, "1000 ms"), (9000, "2.5 h")])
def test_times_are_written_without_an_exponent(seconds, text):
    assert _rounded(seconds) == text


def test_the_example_models_gains_agree_with_real_steps_of_the_simulator():
    bundle = read_bundle(Path(__file__).parents[2] / "exported_models" / "aroma")
    member, excited = members_of(bundle)[0], excitation(bundle, 0)
    test = step_test(member, excited.centre, excited.spread)

    def steady(u):
        return HeatingNetwork().run(np.tile(u, (288, 1)))[-1]

    true = np.array([steady(test.u + step) - steady(test.u) for step in np.diag(test.steps)])
    found = np.array([[response.gain for response in own] for own in test.responses]) * test.steps[:, None]
    size = np.abs(true) / member.scaling.y_scale
    np.testing.assert_array_equal(np.sign(found[size > 0.02]), np.sign(true[size > 0.02]))
    # The loads move together, and are marked for it.
    assert excited.doubtful.tolist() == [False, *[True] * 5]
    np.testing.assert_allclose(found[0], true[0], rtol=0.2)


def test_inputs_that_cannot_show_their_gains_are_named():
    data, noise = simulate(900), np.random.default_rng(0).normal(size=(2, 900))
    extra = {
        "pump": 10 * data.u[:, 0] + 0.3 * noise[0],
        "fixed": np.full(900, 5.0),
        "held": 60 + 0.2 * noise[1],
        "once": 1.0 + (np.arange(900) > 400),
        "calm": np.sin(np.arange(900) / 9),
    }
    settings = {"inputs": (*PLANT.inputs, *extra), "training": PLANT.training.model_copy(update={"steps": 10})}
    u = np.column_stack([data.u, *extra.values()])
    bundle = fit(PLANT.model_copy(update=settings), [Recording(u, data.y, data.time)]).bundle

    excited = excitation(bundle, 0)
    assert excited.doubtful.tolist() == [True, False, True, True, True, True, False]
    openings = ["'fixed' never", "'held' hardly", "'once' hardly", "'flow' and 'pump' moved almost only together"]
    assert [warning[: len(words)] for warning, words in zip(excited.warnings, openings, strict=True)] == openings
    lively = [Recording(u * [1, 1, 1, 1, 1, 1, 8], data.y)]
    assert any("'calm' hardly moved" in text for text in Page(step_section(bundle, lively)).texts)


def test_the_section_has_every_pair_of_every_member_and_keeps_markup_as_text(pair):
    page = Page(step_section(recalibrated(pair, PLANT.model_copy(update={"inputs": MARKUP})).bundle, []))
    assert (page.tags.count("details"), page.tags.count("b")) == (2, 8)
    assert page.tags.count("svg") >= 6
    assert set(MARKUP) <= set(page.texts)
    assert not {"script", "img"} & set(page.tags)


def test_an_input_that_stood_still_for_one_member_only_is_warned_of(ensemble):
    bundle = extend(ensemble, [simulate(2016, seed=1, supply=77.0)]).bundle
    assert [any("'supply'" in text for text in excitation(bundle, member).warnings) for member in (0, 1)] == [
        False,
        True,
    ]
