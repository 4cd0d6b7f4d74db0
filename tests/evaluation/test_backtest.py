import json
from dataclasses import replace

import numpy as np
import pytest

from tests.plants import PLANT, joined, simulate, write_csv
from tests.programs import succeed
from twinpace.errors import TwinpaceError
from twinpace.gateway.updates import probation
from twinpace.settings.history import HistorySettings
from twinpace.settings.plant import LifeCycleSettings
from twinpace.signals.scores import mean_fit
from twinpace_train.ensemble import recalibrated
from twinpace_train.evaluation.backtest import backtest
from twinpace_train.life_cycle import work
from twinpace_train.report.backtest import backtest_json, marks

DAY = 288


def two_healthy_days_then(days, **shift):
    return joined(simulate(2 * DAY, seed=7), simulate((2 + days) * DAY, seed=7, **shift)[2 * DAY :])


def creeping(days, per_day):
    data = simulate(days * DAY, seed=8)
    data.y[:, 1] += per_day * np.arange(len(data)) / DAY
    return data


@pytest.mark.parametrize(
    ("method", "shift", "cause", "members", "days"),
    [
        ("default", {"load": 1.0}, "new_condition", 2, 4),
        ("default", {"change": 1.0}, "plant_changed", 1, 7),
        ("paper", {"change": 1.0}, "plant_changed", 1, 7),
    ],
)
def test_an_alert_leads_to_the_right_retraining_and_a_better_model(ensemble, method, shift, cause, members, days):
    start = recalibrated(ensemble, PLANT.model_copy(update={"method": method}))
    result = backtest(start, [data := two_healthy_days_then(days + 2, **shift)])
    (step,) = result.retrainings
    assert (step.cause, step.accepted, step.rolled_back, len(result.final.data)) == (cause, True, None, members)
    assert step.needed_approval == (cause == "plant_changed")
    assert step.onset <= 3 * DAY
    assert days * DAY <= step.row - step.onset < (days + 1) * DAY

    (adapting,), (unchanged,) = result.adapting.traces, result.unchanged.traces
    np.testing.assert_allclose(adapting.slow[: step.row], unchanged.slow[: step.row], atol=1e-4)
    assert np.isfinite(adapting.y[step.row :]).all()
    assert (
        mean_fit(data.y[step.row :], adapting.slow[step.row :])
        > 60
        > mean_fit(data.y[step.row :], unchanged.slow[step.row :])
    )

    content = backtest_json(result)
    assert content["members_added"] + content["ensembles_replaced"] == 1
    assert cause in [alert["verdict"] for alert in content["alerts"]]


def test_a_condition_that_returns_is_not_learnt_anew(ensemble):
    seasons = [
        simulate(days * DAY, seed=seed, load=load) for seed, (days, load) in enumerate([(9, 1), (9, 0), (2, 1)], 1)
    ]
    seasons[0].y[300::50, 1] = seasons[1].u[300::70, 0] = np.nan
    result = backtest(ensemble, [data := joined(*seasons)])
    (trace,) = result.adapting.traces
    assert (result.accepted("new_condition"), result.accepted("plant_changed")) == (1, 0)
    for rows in (slice(9 * DAY + 60, 11 * DAY), slice(18 * DAY + 60, None)):
        assert mean_fit(data.y[rows], trace.slow[rows]) > 80


@pytest.fixture(scope="module")
def creep(ensemble):
    limited = recalibrated(
        ensemble, PLANT.model_copy(update={"life_cycle": LifeCycleSettings(drift_limits={"outlet": 0.5})})
    )
    return limited, (data := creeping(26, 0.04)), backtest(limited, [data])


def test_a_creeping_sensor_is_followed_without_approval_and_reported_at_its_limit(creep):
    result = creep[2]
    assert result.accepted("routine") > 2
    assert result.accepted("plant_changed") == 0
    assert all(after > before - 0.05 for before, after in (result.fits(free_run=own) for own in (True, False)))
    ((row, signal, shift, limit),) = result.drift_alerts
    assert (signal, limit) == ("outlet", 0.5)
    assert shift == pytest.approx(0.04 * row / DAY, abs=0.2)
    assert 12 * DAY <= row <= 20 * DAY


def test_no_prediction_depends_on_later_rows_or_on_whether_forecasts_are_scored(creep):
    start, data, result = creep
    changed = data[: 10 * DAY]
    changed = replace(changed, y=changed.y + (np.arange(10 * DAY) >= 9 * DAY)[:, None])
    shorter = backtest(start, [changed], horizon=6)
    assert any(step.accepted and step.row < 9 * DAY for step in shorter.retrainings)
    np.testing.assert_allclose(
        shorter.adapting.traces[0].y[: 9 * DAY], result.adapting.traces[0].y[: 9 * DAY], atol=1e-9
    )


def test_a_passing_fault_and_unbelieved_values_are_not_learnt(ensemble):
    data = simulate(11 * DAY, seed=8)
    truth = data.y.copy()
    data.y[DAY : 5 * DAY, 1] += 3.0
    data.y[7 * DAY : 7 * DAY + 50, 0] = -9999.0
    result = backtest(ensemble, [data])
    assert {step.cause for step in result.retrainings} == {"routine"}
    assert np.abs((truth - result.adapting.traces[0].slow)[8 * DAY :].mean(axis=0)).max() < 0.1
    assert not result.drift_alerts


def test_a_step_behind_a_sensor_fault_is_not_learnt(ensemble):
    data = simulate(11 * DAY, seed=8)  # its alarm holds the first review back by two days
    data.y[DAY:, 0] = np.nan
    data.y[2 * DAY :, 1] += 1.0
    result = backtest(ensemble, [data])
    assert [(step.accepted, "made a step" in step.reason) for step in result.retrainings] == [(False, True)] * 2


def test_an_excluded_period_is_not_learnt(ensemble):
    history = HistorySettings(exclude=[{"from": "2026-01-05", "until": "2026-01-10"}])
    result = backtest(recalibrated(ensemble, PLANT.model_copy(update={"history": history})), [creeping(5, 0.04)])
    assert [step.reason for step in result.retrainings] == ["only 0 new samples can be learnt from"]


def test_a_model_that_fails_its_probation_gives_way_to_the_one_before(ensemble, monkeypatch):
    monkeypatch.setattr(probation, "rule", lambda seen, _: seen.samples >= 100 and probation.Ruling(False, 0, 0, "bad"))
    result = backtest(ensemble, [two_healthy_days_then(5, load=1.0)])
    (step,), (adapting,), (unchanged,) = result.retrainings, result.adapting.traces, result.unchanged.traces
    differs = np.flatnonzero(np.abs(adapting.slow - unchanged.slow).max(axis=1) > 1e-4)
    assert (differs[0], differs[-1] + 1, step.rolled_back) == (step.row, step.row + 100, step.row + 100)
    assert result.final is ensemble


def test_a_failed_training_keeps_the_model_and_is_retried_ever_later(ensemble, monkeypatch):
    def fail(*_, **__):
        raise TwinpaceError("out of luck")

    monkeypatch.setattr(work, "retrain", fail)
    result = backtest(ensemble, [two_healthy_days_then(20, change=1.0)])
    assert np.diff([step.row for step in result.retrainings]).tolist() == [3.5 * DAY, 7 * DAY]
    assert result.final is ensemble
    assert {(mark.heading, "out of luck" in mark.text) for mark in marks(result)} == {("Candidate rejected", True)}


def test_recordings_without_times_follow_one_another(ensemble):
    recordings = [replace(creeping(5, 0.04), time=None), replace(simulate(DAY + 10, seed=9), time=None)]
    result = backtest(ensemble, recordings)
    assert [(step.cause, step.row) for step in result.retrainings] == [("routine", 4 * DAY)]
    assert [len(trace.y) for trace in result.adapting.traces] == [5 * DAY, DAY + 10]


def test_the_command_gives_forecasts_drift_and_a_chart_of_accuracy(model, tmp_path):
    data, report = write_csv(tmp_path / "data.csv", creeping(10, 0.04)), tmp_path / "report.html"
    options = ["--json", "--horizon", 6, "--report", report, "--until", "2026-01-14"]
    content = json.loads(succeed("twinpace-train", "backtest", model, data, *options).stdout)
    assert (content["rows"], len(content["by_horizon"]["fit"]["model"]), content["drift"]) == (9 * DAY, 6, [])
    assert content["total_drift"]["outlet"] == pytest.approx(0.25, abs=0.15)
    page = report.read_text()
    assert page.count("Members refreshed: Out of fold") == content["refreshes"] > 0
    assert "never retrained" in page
