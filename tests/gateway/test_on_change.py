"""Tags that are sent only when they change: here ``supply``, beside three that are sent at every sample."""

import numpy as np
import pytest

from tests.gateway.bench import Bench
from tests.plants import PLANT, START
from twinpace.gateway.diagnosis import diagnose
from twinpace.gateway.readings import Arrival, Delivery, Readings
from twinpace.gateway.settings import FeedSettings
from twinpace.history.grid import MICRO
from twinpace.settings.history import HistorySettings

OTHERS, NAN, WEEK = {"flow": 3.0, "level": 2.0, "outlet": 60.0}, np.nan, 7 * 86400


@pytest.fixture
def bench(ensemble, tmp_path):
    return Bench(tmp_path, ensemble.bundle, {"max_age": "30d"})


def live(bench, numbers):
    for number in numbers:
        time = START + 300 * number
        bench.hear({"time": time} | OTHERS, time)
        bench.tick(time + 1), bench.tick(time + 100)


def return_at(bench, time, *, resumed=True):
    bench.restart()
    bench.now = time
    bench.runner.assembler.reconnected(time, resumed=resumed)


def supply(bench):
    return bench.samples()[:, 1].tolist()


@pytest.mark.parametrize("payload", [b"90", {"value": 90, "ts": START - WEEK}])
def test_a_cold_start_takes_the_retained_value_and_begins_at_the_present(bench, payload):
    bench.hear(payload, START - 10, "site/supply", retained=True)
    bench.tick(START - 9)
    live(bench, range(3))
    assert (bench.times(), supply(bench)) == ([START, START + 300, START + 600], [90] * 3)


@pytest.mark.parametrize("together", [True, False])
def test_one_old_time_in_kepwares_first_messages_does_not_start_it_in_the_past(bench, together):
    old = [{"id": "supply", "v": 90, "q": True, "t": 1000 * (START - WEEK)}]
    new = [{"id": name, "v": value, "q": True, "t": 1000 * START} for name, value in OTHERS.items()]
    for values in [old + new] if together else [old, new]:
        bench.hear({"timestamp": 1000 * START, "values": values}, START)
    bench.tick(START + 1), bench.tick(START + 100)
    live(bench, [1])
    assert (bench.times(), supply(bench), bench.counts["samples.skipped"]) == ([START, START + 300], [90, 90], 0)


def test_a_plant_that_has_only_retained_values_is_predicted_from_now_on(bench):
    for name, value in (OTHERS | {"supply": 90}).items():
        bench.hear({"value": value, "ts": START - WEEK}, START - 100, f"site/{name}", retained=True)
    for time in range(-99, 700, 20):
        bench.tick(START + time)
    assert bench.times() == [START, START + 300, START + 600]


@pytest.mark.parametrize("retained", [b"70", b"90"])
def test_a_change_during_an_absence_counts_from_where_it_is_known(bench, retained):
    """The second case is a change that was not retained, so that the broker still has the old value."""
    bench.hear(b"90", START - 1, "site/supply")
    live(bench, range(2))
    return_at(bench, START + 1400)
    for number in (2, 3, 4):
        bench.hear({"time": START + 300 * number} | OTHERS, 0, queued=True)
        if number == 2:
            bench.hear(b"70", 0, "site/supply", queued=True)
    bench.hear(retained, 0, "site/supply", retained=True)
    bench.tick(START + 1401)
    live(bench, [5, 6])
    assert supply(bench) == [90, 90, 90, 70, 70, 70, 70]


@pytest.mark.parametrize(("qos", "resumed"), [(0, True), (1, False)])
def test_a_value_whose_changes_nobody_kept_is_not_held_through_an_absence(bench, qos, resumed):
    bench.hear(b"90", START - 1, "site/supply", qos=qos)
    live(bench, range(2))
    return_at(bench, START + 1000, resumed=resumed)
    for number in (2, 3):
        bench.hear({"time": START + 300 * number} | OTHERS, 0, queued=True)
    bench.hear(b"70", 0, "site/supply", retained=True, qos=qos)
    bench.tick(START + 1001)
    live(bench, [4, 5])
    np.testing.assert_array_equal(supply(bench), [90, 90, NAN, NAN, 70, 70])


def test_a_replay_of_the_same_retained_value_does_not_make_it_younger(ensemble, tmp_path):
    bench = Bench(tmp_path, ensemble.bundle, {"max_age": "11min"})
    for number in range(5):
        bench.hear(b"90", START + 300 * number - 1, "site/supply", retained=True, qos=0)
        live(bench, [number])
    np.testing.assert_array_equal(supply(bench), [90, 90, 90, NAN, NAN])


def test_a_change_with_a_stamp_far_ahead_still_replaces_the_old_value(bench):
    bench.hear({"value": 90, "ts": START}, START, "site/supply")
    live(bench, range(2))
    bench.hear({"value": 70, "ts": START + WEEK}, START + 450, "site/supply")
    live(bench, [2, 3])
    assert supply(bench) == [90, 90, 70, 70]


@pytest.mark.parametrize(("behind", "machine"), [(WEEK, 0), (7200, 0), (WEEK, 9 * WEEK)])
def test_held_values_do_not_fill_the_step_of_a_clock_that_is_put_right(bench, behind, machine):
    bench.hear({"time": START - behind, "supply": 90} | OTHERS, START - 1 + machine)
    for time in START + 300 * np.arange(3):
        bench.hear({"time": time} | OTHERS, time + machine)
        bench.tick(time + machine + 1), bench.tick(time + machine + 100)
    assert bench.times() == [START - behind, START, START + 300, START + 600]
    assert (supply(bench), bench.counts["alerts.raised"]) == ([90] * 4, 0)


def test_a_change_of_value_or_quality_under_an_old_time_replaces_the_held_value(bench):
    for number, (value, good) in enumerate([(90, True), (90, True), (90, False), (90, True), (70, True), (70, True)]):
        bench.hear({"v": value, "q": good, "t": START - 100}, START + 300 * number - 100, "site/supply")
        live(bench, [number])
    np.testing.assert_array_equal(supply(bench), [90, 90, NAN, 90, 70, 70])


def test_predictions_from_nothing_but_held_values_are_a_warning(bench):
    bench.hear({"time": START, "supply": 90} | OTHERS, START)
    for time in range(0, 1500, 100):
        bench.tick(START + time)
    assert "nothing has come on site/# for 1200 s" in diagnose(bench.runner).warnings["silence"]
    live(bench, [5])
    assert not diagnose(bench.runner).warnings


def test_a_change_that_cannot_be_read_ends_the_old_value(bench):
    bench.hear(b"90", START - 1, "site/supply")
    live(bench, range(2))
    bench.hear(b'{"value": 7', START + 450, "site/supply")
    live(bench, [2])
    np.testing.assert_array_equal(supply(bench), [90, 90, NAN])


def test_every_change_is_stored_before_it_is_acknowledged(bench):
    live(bench, [0])
    for later, value in ((110, b"90"), (120, b"70")):
        bench.hear(value, START + later, "site/supply")
        assert bench.runner.unsaved
        bench.runner.commit()
    bench.hear(b"70", START + 130, "site/supply")
    assert not bench.runner.unsaved


def test_a_held_tag_that_seems_renamed_is_a_warning_and_a_neighbour_is_not(bench):
    bench.hear({"supply": 90, "supply_max": 120}, START - 1)
    live(bench, range(5))
    assert not diagnose(bench.runner).warnings
    bench.hear({"supply_new": 70}, START + 1400)
    assert "has not come since 'supply_new' did" in diagnose(bench.runner).warnings["tag supply"]


def test_a_change_that_was_on_its_way_at_a_kill_counts_from_its_own_time(bench):
    """The inputs of a sample were stored and its outputs were not. The source then gives all as present values."""

    def tell(number, values, kind="live"):
        time = START + 300 * number
        bench.runner.use([Delivery("device", [Readings(time, values)], {}, kind)], Arrival(time, time))

    tell(0, {0: 3.0, 1: 90.0, 2: 2.0, 3: 60.0})
    tell(1, {0: 3.1, 1: 91.0})
    bench.runner.commit()
    bench.restart()
    bench.runner.use([bench.runner.source.total_loss], None)
    tell(1, {0: 3.1, 1: 91.0, 2: 2.1, 3: 61.0}, "standing")
    tell(2, {0: 3.2, 1: 92.0, 2: 2.2, 3: 62.0})
    assert bench.samples()[:, 3].tolist() == [60, 61, 62]


OPC_UA = {"opcua": {"url": "opc.tcp://127.0.0.1:4840"}}


@pytest.mark.parametrize(
    ("feed", "history", "seconds"),
    [
        ({}, {"signals": {"supply": {"max_age": "1h"}}}, 3600),
        ({"max_age": "1d"}, {"signals": {"supply": {"max_age": "1h"}}}, 3600),
        ({"max_age": "10min"}, {"signals": {"supply": {"max_age": "1h"}}}, 3600),
        (OPC_UA, {"signals": {"supply": {"max_age": "1h"}}}, 100 * 365 * 86400),
        (OPC_UA, {"signals": {"supply": {"max_age": "0s"}}}, 0),
        (OPC_UA, {"signals": {"supply": {"max_age": "11min"}}}, 660),
        (OPC_UA, {"signals": {"supply": {"max_age": "1h"}}, "max_age": "0s"}, 3600),
    ],
)
def test_an_age_that_may_be_a_guess_gives_way_only_to_a_source_that_reports_losses(feed, history, seconds):
    plant = PLANT.model_copy(update={"history": HistorySettings.model_validate(history)})
    assert FeedSettings.model_validate({"model": "model"} | feed).rules_for(plant)[1].max_age == seconds * MICRO
