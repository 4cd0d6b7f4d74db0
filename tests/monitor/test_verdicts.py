import json

import numpy as np
import pytest

from tests.plants import joined, simulate
from twinpace import Twin
from twinpace.monitor.chart import t_squared
from twinpace.replay.trace import run

DAY = 288
CALM = "in_control"


def verdicts(ensemble, *stretches):
    return run(Twin(ensemble.bundle), joined(*stretches)).verdicts


def story(found):
    return [verdict.verdict + "!" * verdict.alert + "." * verdict.recovered for verdict in found]


def test_a_healthy_plant_is_in_control_day_after_day(ensemble):
    found = verdicts(ensemble, simulate(60 * DAY, seed=2))
    assert [verdict.row for verdict in found] == list(range(DAY - 1, 60 * DAY, DAY))
    assert story(found) == [CALM] * 60
    assert json.loads(json.dumps(found[0].to_dict(), allow_nan=False))["type"] == "verdict"


@pytest.mark.parametrize(("shift", "cause"), [({"load": 1.0}, "new_condition"), ({"change": 1.0}, "plant_changed")])
def test_an_episode_gives_one_alert_with_its_cause_and_one_recovery(ensemble, shift, cause):
    found = verdicts(
        ensemble, simulate(DAY, seed=2), simulate(3 * DAY - 30, seed=3, **shift), simulate(3 * DAY + 30, seed=4)
    )
    assert story(found) == [CALM, f"{cause}!", cause, cause, CALM, f"{CALM}.", CALM]
    (onset,) = {verdict.onset for verdict in found[1:4]}
    assert abs(onset - DAY) <= 1
    assert found[1].error_score > 1
    assert (found[1].input_score > 1) == (cause == "new_condition")


def test_the_evidence_names_the_signals_and_their_shifts(ensemble):
    data = simulate(2 * DAY, seed=2)
    data.y[DAY:, 1] += 3.0
    strongest = verdicts(ensemble, data)[1].signals[0]
    assert (strongest.name, strongest.chart, round(strongest.shift)) == ("outlet", "error", 3)
    assert strongest.share > 0.7
    (verdict,) = verdicts(ensemble, simulate(DAY, seed=2, load=1.0))
    assert "flow +4" in verdict.message or "flow +3.9" in verdict.message


def test_a_change_late_in_a_batch_is_confirmed_by_the_next_and_dated_back(ensemble):
    found = verdicts(ensemble, simulate(DAY + 220, seed=2), simulate(2 * DAY - 220, seed=3, load=1.0))
    assert story(found) == [CALM, CALM, "new_condition!"]
    assert abs(found[2].onset - DAY - 220) < 10


def test_a_passing_disturbance_or_a_spike_raises_nothing(ensemble):
    data = simulate(4 * DAY, seed=2)
    data.y[400:420] += 20
    data.y[900, 0] = data.u[950, 1] = 1e9
    assert story(verdicts(ensemble, data)) == [CALM] * 4


def test_a_second_member_makes_its_condition_familiar(pair):
    assert story(verdicts(pair, simulate(3 * DAY, seed=2, load=1.0))) == [CALM] * 3
    assert story(verdicts(pair, simulate(DAY, seed=2, load=1.0, change=1.0))) == ["plant_changed!"]


@pytest.mark.parametrize("fixture", ["ensemble", "paper"])
@pytest.mark.parametrize("dead", [True, False])
@pytest.mark.parametrize(("part", "name"), [("y", "outlet"), ("u", "supply")])
def test_a_dead_or_frozen_sensor_has_its_own_verdict(request, fixture, dead, part, name):
    data = simulate(3 * DAY, seed=2)
    getattr(data, part)[:, 1] = np.nan if dead else getattr(data, part)[0, 1]
    found = verdicts(request.getfixturevalue(fixture), data)
    assert story(found) == ["sensor_fault!", "sensor_fault", "sensor_fault"]
    assert [(signal.name, signal.chart) for signal in found[0].signals] == [(name, "sensor")]


@pytest.mark.parametrize("start", [10, 150, 240, 280])
def test_a_sensor_that_freezes_at_any_time_never_asks_for_retraining(ensemble, start):
    data = simulate(5 * DAY, seed=2)
    data.y[start : start + 2 * DAY, 1] = data.y[start, 1]
    told = story(verdicts(ensemble, data))
    assert [word for word in told if word[-1] in "!."] == ["sensor_fault!", f"{CALM}."]


def test_an_input_that_truly_stands_still_is_no_fault(ensemble):
    data = simulate(3 * DAY, seed=2, supply=75.0)
    assert story(verdicts(ensemble, data)) == [CALM] * 3


def test_a_batch_with_too_little_data_says_so_and_leaves_an_episode_open(ensemble):
    data = simulate(3 * DAY, seed=2, change=1.0)
    data.u[DAY + 20 : 2 * DAY] = data.y[DAY + 20 : 2 * DAY] = np.nan
    assert story(verdicts(ensemble, data)) == ["plant_changed!", "insufficient_data", "plant_changed"]


def test_the_papers_rule_allows_no_sample_of_a_day_over_the_limit(paper):
    data, twin = simulate(12 * DAY, seed=2), Twin(paper.bundle)
    data.y[5 * DAY + 7, 1] += 30
    trace = run(twin, data)
    over = t_squared(twin._monitor.error_chart, data.y - trace.slow) > paper.bundle.manifest.error_ucl
    unfamiliar = [
        t_squared(c, data.u) > m.input_ucl
        for c, m in zip(twin._monitor.input_charts, paper.bundle.manifest.members, strict=True)
    ]
    days = zip(
        over.reshape(12, DAY).any(axis=1), np.reshape(unfamiliar, (2, 12, DAY)).any(axis=2).all(axis=0), strict=True
    )
    expected = [CALM if not out else "new_condition" if new else "plant_changed" for out, new in days]
    assert [verdict.verdict for verdict in trace.verdicts][1:] == expected[1:]
    assert CALM in expected
    assert expected[5] != CALM


@pytest.mark.parametrize(("hours", "alerts"), [(6, 0), (18, 1)])
def test_where_a_batch_begins_does_not_decide(ensemble, hours, alerts):
    for start in range(DAY, 2 * DAY, DAY // 8):
        data = simulate(4 * DAY, seed=2)
        data.y[start : start + 12 * hours] += [1.0, 4.0]
        opened = [verdict for verdict in verdicts(ensemble, data) if verdict.alert]
        assert [(v.verdict, v.onset) for v in opened] == [("plant_changed", pytest.approx(start, abs=DAY / 8))] * alerts


def test_a_disturbance_that_comes_every_day_opens_an_episode(ensemble):
    data = simulate(5 * DAY, seed=2)
    data.y[np.arange(5 * DAY) % DAY // 96 == 1] += [1.0, 4.0]
    assert [verdict.verdict for verdict in verdicts(ensemble, data) if verdict.alert] == ["plant_changed"]


@pytest.mark.parametrize(("value", "samples", "alerts"), [(np.nan, 190, 1), (-9999, 96, 1), (-9999, 60, 0)])
def test_where_a_batch_begins_does_not_decide_a_sensor_fault(ensemble, value, samples, alerts):
    for start in range(300, 588, 48):
        data = simulate(4 * 288, seed=2)
        data.y[start : start + samples, 1] = value
        verdicts = run(Twin(ensemble.bundle), data).verdicts
        assert [verdict.verdict for verdict in verdicts if verdict.alert] == ["sensor_fault"] * alerts


@pytest.mark.parametrize(("samples", "alerts"), [(DAY // 2, []), (3 * DAY, ["plant_changed"])])
def test_an_offset_that_only_the_alarm_sees_becomes_a_verdict_if_it_lasts(ensemble, samples, alerts):
    twin, data = Twin(ensemble.bundle), simulate(5 * DAY, seed=2)
    twin._monitor.error_chart.limits[:] *= 100  # as wide as those of a rough model
    data.y[400 : 400 + samples, 1] += 4
    found = [verdict for verdict in run(twin, data).verdicts if verdict.alert]
    assert [verdict.verdict for verdict in found] == alerts
    assert all(own.error_score < 1 and abs(own.onset - 400) < 3 and own.signals[0].name == "outlet" for own in found)
