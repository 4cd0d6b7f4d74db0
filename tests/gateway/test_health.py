"""Healthy means that it is predicting. Whatever keeps it from that is named."""

import json
import logging

import pytest

from examples.broker import free_port
from examples.processes import gateway, until
from tests.gateway.bench import Bench
from tests.gateway.devices import Scada, fetch, health, values_of
from tests.plants import PLANT, simulate
from tests.programs import fail
from twinpace.gateway.diagnosis import FaultLog, diagnose
from twinpace.gateway.sources.tags import likely_tag

DATA = simulate(200, seed=2)


def test_health_status_and_log_name_a_wrong_clock_and_a_renamed_tag(broker, model, tmp_path):
    port = free_port()

    def play(rows, flow="flow"):
        for row in rows:
            values, time = values_of(PLANT, DATA, row), DATA.time[row]
            drives = {"time": time, flow: f"{values['flow']:.2f} m3/h".replace(".", ","), "supply": values["supply"]}
            site.publish(json.dumps(drives).encode(), "drives")
            site.publish(json.dumps({"time": time + 420, "level": 2, "outlet": 60}).encode(), "meters")
        until(lambda: DATA.time[rows[-1] - 1] in site.predictions)

    with Scada(broker, "north", PLANT) as site, gateway(tmp_path, broker, "north", model, metrics=port) as service:
        until(lambda: site.online)
        assert "no prediction yet. The tag 'flow'" in health(port)["problems"][0]
        assert 'twinpace_alerts_total{outcome="raised",plant="tank"} 0.0' in fetch(port, "/metrics")[1]

        play(range(50))
        clock = "plant/north/tank/meters are 420 s ahead"
        until(lambda: site.status["healthy"] and clock in str(site.status["warnings"]))
        assert sorted(site.predictions)[:49] == DATA.time[:49].tolist()

        play(range(50, 52), flow="flow_new")
        renamed = "The tag 'flow' does not come. Is it now 'flow_new'?"
        assert fetch(port, "/health")[0] == 503
        until(lambda: renamed in str(site.status["problems"]))
        for text in (fail("twinpace", "status", service.config), service.log.read_text()):
            assert renamed in text
            assert clock in text

        play(range(52, 56))
        assert fetch(port, "/health")[0] == 200


def test_one_bad_value_is_a_warning_and_empty_predictions_are_a_problem(ensemble, tmp_path):
    bench, found = Bench(tmp_path, ensemble.bundle), []
    for row in range(60):
        bench.hear(
            {"time": DATA.time[row]} | values_of(PLANT, DATA, row) | ({"flow": "?!"} if 10 <= row < 20 else {}), 0
        )
        found.append(diagnose(bench.runner))
    empty = [content["pred"]["level"] is None for _, content in bench.said]
    assert [bool(one.problems) for one in found] == empty
    assert "'flow' has the value '?!'" in found[10].warnings["inputs"]
    assert "'flow' has the value '?!'" in found[19].problems["predictions"]


@pytest.mark.parametrize(
    ("offered", "likely"),
    [(["P2", "P10", "P1_new"], "P1_new"), (["Line/P1_max", "Line/p1"], "Line/p1"), (["P2", "P10", "Q1"], None)],
)
def test_the_likely_tag_has_the_same_words_and_numbers(offered, likely):
    assert likely_tag(["P1"], offered) == likely


def test_a_fault_that_comes_and_goes_does_not_fill_the_log(caplog):
    caplog.set_level(logging.INFO)
    faults = FaultLog()
    for second in range(1000):
        faults.update({"a": f"no sample for {second} s"} if second % 2 else {}, second)
    assert [record.levelname for record in caplog.records] == ["WARNING", "INFO"] * 2


def test_a_signal_that_is_not_believed_is_named(ensemble, tmp_path):
    bench, found = Bench(tmp_path, ensemble.bundle, {"tags": {"supply": "TT1"}}), []
    for row in range(80):
        values = values_of(PLANT, DATA, row)
        bench.hear({"time": DATA.time[row], "TT1": 32767 if row >= 60 else values["supply"]} | values, 0)
        found.append(diagnose(bench.runner))
    assert found[59] == ({}, {})
    assert "the predictions are empty. 'supply' is not believed" in found[-1].problems["predictions"]
    assert "'TT1'" in found[-1].problems["predictions"]
