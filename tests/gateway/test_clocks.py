"""Wrong stamps, wrong clocks and local time. Each stream comes at the plant's pace, and racing as a backlog does."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from tests.gateway.bench import Bench
from tests.gateway.devices import values_of
from tests.plants import PLANT, START, simulate
from twinpace.bundle import Bundle
from twinpace.gateway.diagnosis import diagnose
from twinpace.gateway.readings import Arrival

DATA = simulate(40, seed=2)
ROWS = np.hstack([DATA.u, DATA.y])
PACES = {"live": lambda time: time + 0.2, "racing": lambda time: START + 3e7 + (time - START) / 1e5}


@pytest.fixture(params=PACES)
def pace(request):
    return PACES[request.param]


@pytest.fixture
def bench(ensemble, tmp_path):
    return Bench(tmp_path, ensemble.bundle)


def play(bench, pace, devices, offset=lambda topic, row: 0, rows=range(40)):
    for row in rows:
        values, time = values_of(PLANT, DATA, row), DATA.time[row]
        for topic, names in devices.items():
            bench.hear({"time": time + offset(topic, row)} | {n: values[n] for n in names}, pace(time), f"site/{topic}")
        if pace is PACES["live"]:
            for later in (1, 100, 290):
                bench.tick(time + later)


def warnings(bench):
    return " ".join(diagnose(bench.runner).warnings.values())


TWO = {"drives": PLANT.inputs, "meters": PLANT.outputs}


@pytest.mark.parametrize("begins", [0, 10])
@pytest.mark.parametrize("offset", [420, -420, 3600, -3600, 4e7, -1.7e9])
def test_a_wrong_clock_is_named_and_corrected_and_harms_no_other_device(bench, pace, offset, begins):
    play(bench, pace, TWO, lambda topic, row: offset * (topic == "meters" and row >= begins), range(25))
    bench.runner.commit()
    bench.restart()
    play(bench, pace, TWO, lambda topic, row: offset * (topic == "meters"), range(25, 40))
    assert bench.times() == DATA.time.tolist()
    samples = bench.samples()
    np.testing.assert_array_equal(samples[:, :2], ROWS[: len(samples), :2])
    np.testing.assert_array_equal(samples[begins + 3 : 39], ROWS[begins + 3 : 39])
    assert f"site/meters are {abs(offset):.0f} s {'ahead of' if offset > 0 else 'behind'}" in warnings(bench)
    assert "drives" not in warnings(bench)


@pytest.mark.parametrize("offset", [420, -420, 100, 86400, -86400])
@pytest.mark.parametrize("order", [1, -1])
def test_this_machines_clock_tells_which_of_two_is_wrong_whichever_speaks_first(bench, offset, order):
    play(bench, PACES["live"], dict(list(TWO.items())[::order]), lambda topic, row: offset * (topic == "drives"))
    assert bench.times()[-30:] == DATA.time[-30:].tolist()
    np.testing.assert_array_equal(bench.samples()[-30:], ROWS[-30:])
    assert f"site/drives are {abs(offset)} s" in warnings(bench)
    assert "meters" not in warnings(bench)


def test_most_devices_outvote_the_one_that_spoke_first(bench):
    devices = {name: [name] for name in PLANT.signals}
    play(bench, lambda time: time + 3e7, devices, lambda topic, row: 3000 * (topic == "flow"))
    np.testing.assert_array_equal(bench.samples()[-25:], ROWS[-25:])
    assert bench.times()[-25:] == DATA.time[-25:].tolist()
    assert "site/flow are 3000 s ahead" in warnings(bench)


def test_a_clock_that_is_put_right_is_believed_at_once(bench, pace):
    play(bench, pace, TWO, lambda topic, row: 3600 * (topic == "meters" and row < 20))
    np.testing.assert_array_equal(bench.samples()[20:], ROWS[20:])
    assert "meters" not in warnings(bench)


@pytest.mark.parametrize(("late", "delay", "every"), [("drives", 100, 1), ("drives", 240, 2), ("meters", 320, 1)])
def test_a_device_that_is_late_by_up_to_a_sample_is_named_and_waited_for(bench, late, delay, every):
    events = [(time, None, 0) for time in np.arange(START, DATA.time[-1], 20)]
    for row, time in enumerate(DATA.time):
        events += [(time + delay * (topic == late and row < 25 and row % every == 0), topic, row) for topic in TWO]
    for time, topic, row in sorted(events, key=lambda event: event[0]):
        if topic:
            values = values_of(PLANT, DATA, row)
            bench.hear({"time": DATA.time[row]} | {name: values[name] for name in TWO[topic]}, time, f"site/{topic}")
        else:
            bench.runner.tick(Arrival(time, time), live=True)
        if time == DATA.time[20]:
            assert f"site/{late} are {delay} s behind" in warnings(bench)
    np.testing.assert_array_equal(bench.samples()[1:], ROWS[1:])
    assert warnings(bench) == ""


def test_a_clock_that_has_stopped_is_named(bench, pace):
    play(bench, pace, TWO, lambda topic, row: -300 * max(row - 10, 0) * (topic == "meters"))
    assert "The tag 'level' repeats an old time" in warnings(bench)


@pytest.mark.parametrize("ahead", [2, 3, 5, 6, 7, 9000])
def test_one_message_from_the_future_costs_no_prediction(bench, pace, ahead):
    play(bench, pace, {"all": PLANT.signals}, rows=range(10))
    bench.hear({"time": DATA.time[9] + 300 * ahead} | dict.fromkeys(PLANT.signals, 1.0), bench.now, "site/all")
    play(bench, pace, {"all": PLANT.signals}, rows=range(10, 40))
    np.testing.assert_array_equal(bench.samples(), ROWS)
    assert bench.counts["readings.ahead"] == 4


@pytest.mark.parametrize("devices", [TWO, {"all": PLANT.signals}, {name: [name] for name in PLANT.signals}])
def test_a_true_gap_costs_no_sample_and_blames_no_clock(bench, pace, devices):
    rows = [*range(10), *range(12, 20), *range(30, 37), 39]
    play(bench, pace, devices, rows=rows)
    bench.tick(bench.now + 6)
    np.testing.assert_array_equal(bench.samples(), ROWS[rows])
    assert "times on" not in warnings(bench)


@pytest.mark.parametrize("minutes", [5, 30, 60])
@pytest.mark.parametrize("topics", [{"all": PLANT.signals}, TWO])
def test_the_hour_that_autumn_repeats_is_told_apart_by_arrival(ensemble, tmp_path, pace, minutes, topics):
    plant = PLANT.model_copy(update={"timezone": "Europe/Berlin", "sample_time": 60.0 * minutes})
    manifest = ensemble.bundle.manifest.model_copy(update={"plant": plant})
    bench, zone = Bench(tmp_path, Bundle.sealed(manifest, ensemble.bundle.files)), ZoneInfo("Europe/Berlin")
    times = datetime(2026, 10, 25, tzinfo=zone).timestamp() + np.arange(0, 5 * 3600, 60 * minutes)
    for time in times:
        local = datetime.fromtimestamp(time, zone).strftime("%Y-%m-%d %H:%M:%S")
        for topic, names in topics.items():
            bench.hear({"time": local} | dict.fromkeys(names, 3.0), pace(time), f"site/{topic}")
    assert bench.times() == times.tolist()
    assert np.isfinite(bench.samples()).all()
