"""Counters, means, states, scales and formulas on live readings."""

import csv
import json
from contextlib import ExitStack

import numpy as np
import pytest

from examples.processes import gateway, until
from tests.gateway.bench import Bench
from tests.gateway.devices import EdgeNode, OpcUaServer, Scada
from tests.plants import PLANT, START, simulate
from tests.programs import fail, succeed
from twinpace.bundle import write_bundle
from twinpace.gateway.diagnosis import diagnose
from twinpace.gateway.updates.installation import check_fit
from twinpace.link.signing import RefusalError
from twinpace.settings.history import HistorySettings
from twinpace_train.ensemble import recalibrated

DATA, NAN = simulate(120, seed=2), np.nan
COUNTER = {"rate_per": "1h", "rollover": 10}
EVERYTHING = {
    "flow": {"formula": "meter * pump"},
    "meter": COUNTER,
    "pump": {"states": {"Running": 1, "Throttled": 0.98}},
    "supply": {"average": True, "scale": 0.1, "offset": -273.15},
    "outlet": {"formula": "supply - drop"},
}


def prepared(ensemble, signals):
    return recalibrated(ensemble, PLANT.model_copy(update={"history": HistorySettings(signals=signals)})).bundle


@pytest.fixture(scope="module")
def everything(ensemble):
    return prepared(ensemble, EVERYTHING)


def raw_readings():
    """Three sets a sample, of which the last is at its time."""
    random, count = np.random.default_rng(0), 0.0
    for row, time in enumerate(DATA.time):
        (flow, supply), (level, outlet) = DATA.u[row].tolist(), DATA.y[row].tolist()
        for before in (200, 100, 0):
            count = (count + flow / 36) % 10
            values = {"meter": count, "supply": 10 * (supply + 273.15 + random.normal())}
            slow = {"pump": ("Running", "THROTTLED")[row % 2], "level": level, "drop": supply - outlet}
            yield float(time) - before, values | ({} if before else slow)


@pytest.mark.parametrize("source", ["mqtt", "sparkplug", "opcua"])
def test_the_same_raw_readings_give_replays_predictions(mosquitto, everything, tmp_path, source, request):
    readings, model = list(raw_readings())[2:], tmp_path / "model"
    write_bundle(everything, model)
    rows = "".join(f"{stamp},{tag},{value}\n" for stamp, values in readings for tag, value in values.items())
    (tmp_path / "raw.csv").write_text("time,tag,value\n" + rows)
    succeed("twinpace", "replay", model, tmp_path / "raw.csv", "--out", tmp_path / "out.csv")
    with (tmp_path / "out.csv").open() as lines:
        expected = [[float(row[f"{name}.pred"] or NAN) for name in PLANT.outputs] for row in csv.DictReader(lines)]

    with ExitStack() as stack:
        site, feed = stack.enter_context(Scada(mosquitto, "north", PLANT)), {}
        if source == "sparkplug":
            write = stack.enter_context(EdgeNode(mosquitto, request.getfixturevalue("tahu"), *readings[0])).write
            feed = {"sparkplug": {"nodes": ["north/edge"]}}
        elif source == "opcua":
            server = stack.enter_context(OpcUaServer(START - 3000, dict.fromkeys(readings[0][1]) | {"pump": ""}))
            write, feed = server.write, {"opcua": {"url": server.url, "root": "Line", "interval": "10ms"}}
        else:

            def write(stamp, values):
                site.publish(json.dumps({"time": stamp} | values).encode())

        service = stack.enter_context(gateway(tmp_path, mosquitto, "north", model, feed=feed))
        until(lambda: site.online and "OPC UA" not in str(site.status["problems"]))
        for number, (stamp, values) in enumerate(readings):
            if number or source != "sparkplug":
                write(stamp, values)
            if "pump" in values:
                until(lambda stamp=stamp: stamp in site.predictions)
            # In the middle of a window. The other sources lose what changes while the gateway is away.
            if number in (181, 182) and source == "mqtt":
                site.link.flush(30)
                service.kill() if number == 181 else service.start()
    assert np.isfinite(expected[10:]).all()
    np.testing.assert_allclose(site.table(DATA), expected, rtol=1e-6)


def test_a_restart_after_any_message_changes_no_sample(everything, tmp_path):
    steady, restarted = Bench(tmp_path / "a", everything), Bench(tmp_path / "b", everything)
    for stamp, values in list(raw_readings())[:18]:
        for tag, value in values.items():
            for bench in (steady, restarted, restarted):  # the broker delivers it again
                bench.hear({"time": stamp, tag: value}, stamp)
                if bench.runner.unsaved:
                    bench.runner.commit()
            restarted.restart()
    np.testing.assert_allclose(steady.samples()[:, 2], DATA.y[:6, 0])
    np.testing.assert_array_equal(restarted.samples(), steady.samples())
    np.testing.assert_allclose(restarted.predictions(), steady.predictions())


def test_a_counter_and_a_mean_that_are_sent_on_change_stand_still_when_they_are_silent(ensemble, tmp_path):
    bench = Bench(tmp_path, prepared(ensemble, {"flow": COUNTER, "supply": {"average": True}}), {"max_age": "30d"})
    changes = {0: {"flow": 1, "supply": 70}, 300: {"flow": 1.25}, 500: {"supply": 60}, 600: {"flow": 1.5, "supply": 80}}
    for second in range(0, 1901, 100):
        values = (changes | {1500: {"flow": 1.75}}).get(second, {})
        bench.hear({"time": START + second, "level": 2, "outlet": 60} | values, START + second)
        bench.tick(START + second)
    np.testing.assert_allclose(bench.samples()[:, :2].T, [[NAN, 3, 3, 0, 0, 3, 0], [70, 70, 70, 80, 80, 80, 80]])


def test_a_counter_goes_on_after_the_clock_is_set_back(ensemble, tmp_path):
    bench = Bench(tmp_path, prepared(ensemble, {"flow": {"rate_per": "1h"}}))
    for row in range(20):
        time = START + 300 * row
        bench.hear({"time": time - 86400 * (row >= 10), "flow": row / 4, "supply": 70, "level": 2, "outlet": 60}, time)
    assert (bench.counts["clock.set_back"], bench.samples()[-5:, 0].tolist()) == (1, [3] * 5)


def test_a_model_with_another_preparation_is_refused_or_starts_cold(ensemble, everything, tmp_path):
    with pytest.raises(RefusalError, match="prepare the readings in another way"):
        check_fit(prepared(ensemble, {"flow": {"scale": 3.6}}), ensemble.bundle)
    bench = Bench(tmp_path, ensemble.bundle)
    bench.play(DATA[:50])
    bench.journal.store.close()
    bench = Bench(tmp_path, everything)
    assert ("Starting cold" in bench.journal.state.notice, len(bench.journal.recent)) == (True, 0)


def test_a_new_models_stand_ins_apply_at_once(ensemble, tmp_path):
    bench, data = Bench(tmp_path, ensemble.bundle), simulate(20, seed=2)
    data.y[[5, 15], 1] = 64.0
    bench.play(data[:10])
    newer = prepared(ensemble, {"outlet": {"missing": [64]}}).with_version(2)
    bench.runner.updates._model_store.hand_in(newer, probation=False)
    bench.tick(data.time[9])
    bench.play(data[10:])
    assert (bench.times(), np.flatnonzero(np.isnan(bench.samples()[:, 3])).tolist()) == (data.time.tolist(), [15])


def test_health_and_settings_name_the_tags_that_a_formula_uses(broker, everything, tmp_path):
    bench = Bench(tmp_path / "state", everything, {"tags": {"pump": "P1.state"}})
    for stamp, values in list(raw_readings())[:60]:
        bench.hear({"time": stamp, "P1.state": "Tripped"} | values, stamp)
    assert "The tag 'P1.state' of 'pump' has the value 'Tripped'" in diagnose(bench.runner).problems["predictions"]
    write_bundle(everything, tmp_path / "model")
    config = gateway(tmp_path, broker, "north", tmp_path / "model", feed={"tags": {"flow": "F1"}}).config
    assert "by a formula. Give tags to 'meter', 'pump'" in fail("twinpace", "run", config)
