from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests import naive
from tests.plants import PLANT, joined, simulate
from twinpace import Twin
from twinpace.replay.free_run import FreeRunner
from twinpace.replay.trace import run
from twinpace.slow.calendar import calendar_inputs
from twinpace.slow.gru.equations import Weights
from twinpace.slow.holding import Held, hold, hold_all
from twinpace.slow.loading import load_slow_model
from twinpace_train.ensemble import members_of


@given(st.lists(st.tuples(*[st.sampled_from([0.0, 0.7, -4.0, np.nan])] * 2), min_size=1), st.integers(0, 3))
def test_holding_sample_by_sample_agrees_with_numpy_over_all_samples(rows, longest):
    held, (values, status) = Held.nothing(2), hold_all(np.array(rows), longest)
    for row, expected, own in zip(rows, values, status, strict=True):
        assert (hold(held, np.array(row), longest), *held.values) == (own, *expected)


@pytest.mark.parametrize(("fixture", "offset", "power"), [("pair", 5.0, 3.0), ("paper", 0.0, 1.0)])
def test_the_ensemble_agrees_with_plain_numpy(request, fixture, offset, power):
    ensemble = request.getfixturevalue(fixture)
    data, scaling = (
        joined(simulate(60, seed=2), simulate(60, seed=3, load=1.0)),
        load_slow_model(ensemble.bundle).scaling,
    )
    answers, nearness = [], []
    for m, (member, (own,)) in enumerate(zip(members_of(ensemble.bundle), ensemble.data, strict=True)):
        fed = np.pad((data.u - scaling.u_centre[m]) / scaling.u_scale[m], ((48, 0), (0, 0)), mode="edge")
        folds = [
            naive.gru_run(Weights._make(fold), fed, np.zeros(8))[0][48:] for fold in zip(*member.committee, strict=True)
        ]
        answers.append(scaling.y_centre[m] + scaling.y_scale[m] * np.mean(folds, axis=0))
        reference = own.u
        precision = np.linalg.inv(np.cov(reference.T))
        nearness.append(
            [(naive.t_squared(reference.mean(axis=0), 1.0, precision, u) + offset) ** -power for u in data.u]
        )
    weights = (nearness / np.sum(nearness, axis=0)).T

    trace = run(Twin(ensemble.bundle), data)
    np.testing.assert_allclose(trace.weights, weights, atol=1e-6)
    np.testing.assert_allclose(trace.slow, np.einsum("km,mkj->kj", weights, answers), atol=1e-4)
    assert trace.weights[:60, 0].mean() > 0.9 > 0.1 > trace.weights[60:, 0].mean()


def test_a_free_run_is_the_same_as_stepping_through_gaps(pair):
    data = simulate(5000, seed=2)
    data.u[:3, 0] = data.u[50:54, 1] = data.u[100:130] = data.u[135:150, 0] = np.nan
    data.u[200, 0] = 1e8
    np.testing.assert_allclose(FreeRunner(pair.bundle).run(data)[1].y, run(Twin(pair.bundle), data).slow, atol=1e-4)


def test_calendar_inputs_follow_the_plants_clock_through_summer_time():
    plant = PLANT.model_copy(update={"calendar": ("time_of_day", "day_of_week"), "timezone": "Europe/Rome"})
    days = [(1, 5), (7, 6), (7, 11)]  # two Mondays and a Saturday
    times = np.array([datetime(2026, *day, 6, tzinfo=ZoneInfo("Europe/Rome")).timestamp() for day in days])
    winter, summer, saturday = calendar_inputs(plant, times, 3)
    np.testing.assert_allclose(winter, summer, atol=1e-9)
    np.testing.assert_allclose([winter[0], winter[-1], saturday[-1]], [1, -1, 1])
