import numpy as np
import pytest

from tests.plants import PLANT, simulate
from twinpace.errors import TwinpaceError
from twinpace.signals.recording import Recording
from twinpace_train import retraining
from twinpace_train.evaluation.life_cycle import backtest
from twinpace_train.report.life_cycle import backtest_json, marks

DAY = 288
NEEDED = retraining.samples_needed(PLANT)


def two_healthy_days_then(days, **shift):
    healthy, shifted = (simulate((2 + days) * DAY, seed=7, **options) for options in ({}, shift))
    u, y = (np.vstack([getattr(healthy, s)[: 2 * DAY], getattr(shifted, s)[2 * DAY :]]) for s in "uy")
    return Recording(u, y, healthy.time)


@pytest.mark.parametrize(
    ("shift", "cause", "members"), [({"load": 1.0}, "new_condition", 2), ({"change": 1.0}, "plant_changed", 1)]
)
def test_an_alert_leads_to_the_right_retraining_and_a_better_model(ensemble, shift, cause, members):
    result = backtest(ensemble, [two_healthy_days_then(12, **shift)])
    (step,) = result.retrainings
    assert (step.cause, step.judgement.accepted, step.members, len(result.final.data)) == (
        cause,
        True,
        members,
        members,
    )
    assert DAY <= step.onset <= 3 * DAY
    assert NEEDED <= step.row - step.onset < NEEDED + DAY

    (adapting,), (unchanged,) = result.adapting.traces, result.unchanged.traces
    np.testing.assert_allclose(adapting.slow[: step.row], unchanged.slow[: step.row], atol=1e-4)
    assert np.isfinite(adapting.y[step.row :]).all()
    assert [verdict.row for verdict in adapting.verdicts] == list(range(DAY - 1, 14 * DAY, DAY))
    before, after = result.fits(free_run=True)
    assert after > before

    content = backtest_json(result)
    assert content["members_added"] + content["ensembles_replaced"] == 1
    assert content["alerts"][0]["verdict"] == cause


def test_a_healthy_plant_is_left_alone(ensemble):
    result = backtest(ensemble, [simulate(4 * DAY, seed=8), simulate(DAY + 10, seed=9)])
    assert not result.retrainings
    before, after = result.fits(free_run=True)
    assert after == pytest.approx(before, abs=1e-3)


def test_a_failed_training_keeps_the_model_and_is_retried_ever_later(ensemble, monkeypatch):
    def fail(*_):
        raise TwinpaceError("out of luck")

    monkeypatch.setattr(retraining, "retrain", fail)
    result = backtest(ensemble, [two_healthy_days_then(20, change=1.0)])
    assert np.diff([step.row for step in result.retrainings]).tolist() == [4 * DAY, 7 * DAY]
    assert result.final is ensemble
    assert {(mark.heading, "out of luck" in mark.text) for mark in marks(result.retrainings)} == {
        ("Candidate rejected", True)
    }
