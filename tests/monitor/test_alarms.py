"""Alarms as a user of the twin and of ``replay`` gets them."""

import json
from pathlib import Path

import numpy as np
import pytest

from tests.plants import ringing, simulate, write_csv
from tests.programs import succeed
from twinpace import Twin, TwinpaceError
from twinpace.history import read_history
from twinpace.replay.trace import run
from twinpace.replay.warm_up import warm_up
from twinpace_train.evaluation import evaluate
from twinpace_train.report import write_report

DAY = 288
RELEASED = Path(__file__).parents[2] / "exported_models"


def faulty(first=400, last=700, samples=4 * DAY):
    data = simulate(samples, seed=2)
    data.y[first:last, 1] += 4.0
    return data


def test_a_fault_is_raised_once_within_the_hour_and_cleared_once(ensemble):
    twin, data = Twin(ensemble.bundle), faulty()
    (raised,) = run(twin, data[:600]).alarms
    assert twin.alarm == raised
    assert (raised.row < 412, abs(raised.onset - 400) <= 1) == (True, True)
    assert (raised.signals[0].name, raised.signals[0].shift) == ("outlet", pytest.approx(4, abs=1.5))
    (cleared,) = run(twin, data[600:]).alarms
    assert (twin.alarm, cleared.state, cleared.onset, cleared.signals) == (
        None,
        "cleared",
        raised.onset,
        raised.signals,
    )
    assert 700 < cleared.row < 700 + 1.25 * DAY


def test_glitches_and_gaps_of_a_healthy_plant_raise_nothing(ensemble):
    data, random = simulate(20 * DAY, seed=3), np.random.default_rng(0)
    data.y[300::200, 1] += 3
    data.y[350::400, 0] = data.u[450::400, 1] = -9999
    data.y[2000:3000][random.random((1000, 2)) < 0.3] = np.nan
    for first in range(3000, 4000, 100):
        data.u[first : first + 6] = np.nan
    data.u[4200:4300] = data.y[4200:4300] = data.y[4600:, 0] = np.nan
    assert run(Twin(ensemble.bundle), data).alarms == []


@pytest.mark.parametrize(("part", "name"), [("y", "outlet"), ("u", "supply")])
def test_a_sensor_that_is_not_believed_raises_an_alarm_that_names_it(ensemble, part, name):
    data = simulate(3 * DAY, seed=2)
    getattr(data, part)[300:400, 1] = -9999
    raised, cleared = run(Twin(ensemble.bundle), data).alarms
    assert (raised.row, raised.onset, [(s.name, s.chart) for s in raised.signals]) == (305, 300, [(name, "sensor")])
    assert "back within" in cleared.message


def test_an_alarm_outlasts_a_short_gap_and_lapses_in_a_long_one(ensemble):
    twin = Twin(ensemble.bundle)
    run(twin, faulty()[:500])
    twin.skip(100)
    assert (twin.alarm.state, twin.take_alarms()) == ("raised", [])
    twin.skip(10**9)
    (cleared,) = twin.take_alarms()
    assert (cleared.row, "may still be there" in cleared.message) == (499 + DAY, True)


@pytest.mark.parametrize("row", [403, 500, 800])
def test_a_snapshot_carries_the_alarm_and_what_was_not_yet_taken(ensemble, row):
    first, second, data = Twin(ensemble.bundle), Twin(ensemble.bundle), faulty()
    for u, y in zip(data.u[:row], data.y[:row], strict=True):
        first.predict(u)
        first.update(y)
    second.restore(first.snapshot())
    assert run(second, data[row:]).alarms == run(Twin(ensemble.bundle), data).alarms


def test_an_alarm_is_raised_once_and_cleared_once_through_swaps_of_the_model(ensemble, pair):
    data, twin, said = faulty(last=1200, samples=7 * DAY), Twin(ensemble.bundle), []
    for number, first in enumerate(range(0, len(data), 200)):
        if first:
            twin = warm_up(Twin((ensemble, pair)[number % 2].bundle), [data[max(first - 576, 0) : first]], after=twin)
        offset = first - twin.row
        said += [
            (a.state, a.row + offset > 1200, a.onset + offset) for a in run(twin, data[first : first + 200]).alarms
        ]
    assert said == [("raised", False, said[0][2]), ("cleared", True, said[0][2])]
    with pytest.raises(TwinpaceError, match="the twin that this one replaces"):
        twin.restart_monitor(after=twin)


def test_a_sensor_fault_is_announced_once_and_closed_once_through_a_swap(ensemble, pair):
    data, old = simulate(6 * DAY, seed=2), Twin(ensemble.bundle)
    data.y[: 4 * DAY, 1] = np.nan
    assert [verdict.alert for verdict in run(old, data[: 3 * DAY]).verdicts] == [True, False, False]
    new = warm_up(Twin(pair.bundle), [data[DAY : 3 * DAY]], after=old)
    said = [(verdict.alert, verdict.recovered, verdict.onset) for verdict in run(new, data[3 * DAY :]).verdicts]
    assert said == [(False, False, -DAY), (False, True, -DAY), (False, False, None)]


def test_a_released_bundle_alarms_too():
    twin = Twin.load(RELEASED / "aroma")
    (data,) = read_history([RELEASED / "aroma_sample.csv"], twin._plant).recordings
    data.y[400:, twin.outputs.index("Tr2")] += 3
    (alarm,) = run(twin, data).alarms
    assert (400 <= alarm.row < 450, alarm.signals[0].name) == (True, "Tr2")


def test_replay_writes_alarms_apart_from_verdicts(model, tmp_path):
    data, paths = faulty(), [tmp_path / name for name in ("out.csv", "events.jsonl", "alarms.jsonl")]
    options = [word for pair in zip(("--out", "--events", "--alarms"), paths, strict=True) for word in pair]
    assert (
        "Alarms: 1 led by outlet"
        in succeed("twinpace", "replay", model, write_csv(tmp_path / "in.csv", data), *options).stdout
    )
    events, alarms = ([json.loads(line) for line in path.read_text().splitlines()] for path in paths[1:])
    assert {event["type"] for event in events} == {"verdict"}
    said = [
        (own["type"], own["state"], own["signals"][0]["name"], own["time"] - data.time[own["row"]]) for own in alarms
    ]
    assert said == [("alarm", "raised", "outlet", 0), ("alarm", "cleared", "outlet", 0)]


def test_the_report_lists_each_alarm_with_its_span(ensemble, tmp_path):
    write_report(
        tmp_path / "report.html", evaluation := evaluate(ensemble.bundle, [faulty(), faulty(first=1000, last=None)])
    )
    page, (first, second) = (tmp_path / "report.html").read_text(), (trace.alarms for trace in evaluation.traces)
    assert f'data-first="{first[0].row}" data-last="{first[1].row}"' in page
    assert f'data-first="{4 * DAY + second[0].row}" data-last="{8 * DAY - 1}"' in page
    assert first[0].message in page


def test_the_cold_start_of_a_plant_with_a_long_memory_raises_nothing(linear):
    assert not any(run(Twin(linear.bundle), ringing(700, seed=seed)).alarms for seed in range(1, 7))
