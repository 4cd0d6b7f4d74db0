"""``twinpace run`` as a real process, on a real broker."""

import json
import os
import socket
import time
from collections import Counter

import numpy as np
import psutil
import pytest

from examples.broker import SERVER, Broker, free_port
from examples.processes import Site, gateway, until
from tests.gateway.devices import fetch
from tests.plants import PLANT, simulate
from tests.programs import fail, succeed
from twinpace import Twin
from twinpace.bundle import write_bundle
from twinpace.gateway.settings import GatewaySettings
from twinpace.link.connection import Connection
from twinpace.link.messages import Ack
from twinpace.replay.trace import run
from twinpace_train.ensemble import recalibrated

DATA = simulate(700, seed=2, load=1.0)


def test_it_predicts_reports_and_stops_cleanly(broker, model, tmp_path):
    port, notices = free_port(), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
    notices.bind(f"\0twinpace-test-{port}")
    options = {"env": os.environ | {"NOTIFY_SOCKET": f"@twinpace-test-{port}"}}
    with (
        notices,
        Site(broker, "north", PLANT) as site,
        gateway(tmp_path, broker, "north", model, metrics=port, options=options) as own,
    ):
        until(lambda: site.online)
        site.publish(b"{ not json")
        site.play(DATA[:300])
        trace = run(Twin.load(model), DATA[:300])
        np.testing.assert_allclose(site.table(DATA[:300]), trace.y, atol=1e-9)
        assert [(v["v"], v["verdict"], v["alert"]) for v in site.verdicts.values()] == [(1, "new_condition", True)]
        site.link.publish("twin/north/tank/forecast/request", b'{"id": 7, "u": [[7, 70], [7, 75]]}')
        assert len(until(lambda: site.responses)[0]["pred"]["level"]) == 2

        assert fetch(port, "/health")[0] == 200
        metrics = fetch(port, "/metrics")[1]
        assert 'twinpace_messages_total{outcome="malformed",plant="tank"} 1.0' in metrics
        assert 'twinpace_last_sample_age_seconds{plant="tank"}' in metrics
        assert "last verdict: new_condition" in succeed("twinpace", "status", own.config).stdout
        assert "in use by another twinpace" in fail("twinpace", "run", own.config)
        sockets = psutil.Process(own.process.pid).net_connections("inet")
        assert {one.raddr or one.laddr for one in sockets if one.laddr.port != port or not one.raddr} == {
            ("127.0.0.1", broker.port),
            ("127.0.0.1", port),
        }
        assert [notices.recv(99), notices.recv(99)] == [b"READY=1", b"WATCHDOG=1"]

        assert own.stop() == 0
        until(lambda: not site.online)
    report = json.loads(fail("twinpace", "status", own.config, "--json"))
    assert report["running"] is False
    for quality, count in Counter(trace.quality).items():
        assert report["plants"]["tank"]["counts"][f"samples.{quality}"] == count
    assert (broker.folder / "password").read_text().strip() not in own.log.read_text()


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
def test_after_kill_9_it_takes_up_what_the_broker_kept_and_gives_replays_numbers(mosquitto, model, tmp_path, protocol):
    service = gateway(tmp_path, mosquitto, "north", model, broker=mosquitto.section("north", protocol=protocol))
    with Site(mosquitto, "north", PLANT) as site, service:
        site.play(DATA[:200])
        site.send(DATA[200:500])
        service.kill()
        until(lambda: not site.online)
        site.send(DATA[500:600])
        service.start()
        site.play(DATA[600:])
    np.testing.assert_allclose(site.table(DATA), run(Twin.load(model), DATA).y, atol=1e-7)


def test_it_predicts_with_the_upstream_broker_down_and_alerts_until_the_server_answers(broker, model, tmp_path):
    upstream, heard = Broker(tmp_path / "upstream", ["north"]), []
    service = gateway(tmp_path, broker, "north", model, upstream=upstream.section("north"), resend="200ms")
    server = Connection(
        upstream.settings(SERVER), "server", subscriptions=["twinpace/+/up/+/#"], on_message=heard.append
    )

    def of(kind):
        return [json.loads(message.payload) for message in heard if message.topic.endswith(kind)]

    with Site(broker, "north", PLANT) as site, service:
        site.play(DATA[:300])
        with upstream, server:
            until(lambda: len(of("alert")) > 1)
            assert (len({alert["id"] for alert in of("alert")}), of("samples")) == (1, [])
            server.publish("twinpace/north/down/tank/ack", Ack(ids=[of("alert")[0]["id"]]).encode())
            assert until(lambda: of("samples"))[0]["start"] == DATA.time[0]


def test_one_process_serves_several_plants_and_takes_a_model_from_a_folder(broker, model, pair, tmp_path):
    other = PLANT.model_copy(update={"name": "Süd 2"})
    write_bundle(recalibrated(pair, other).bundle, tmp_path / "other")
    write_bundle(pair.bundle.with_version(5), tmp_path / "stick")
    service = gateway(tmp_path, broker, "north", model, plants=[{"model": model}, {"model": "other"}])
    with Site(broker, "north", PLANT) as first, Site(broker, "north", other) as second, service:
        first.play(DATA[:50]), second.play(DATA[:60])
        assert [len(site.predictions[DATA.time[49]]["weights"]) for site in (first, second)] == [1, 2]
        succeed("twinpace", "install", service.config, tmp_path / "stick")
        until(lambda: first.status["plants"]["tank"]["model"] == 5)
        first.play(DATA[50:60])
        assert (first.predictions[DATA.time[50]]["model"], len(first.predictions)) == (5, 60)


def test_check_says_which_tags_it_sees(broker, model, tmp_path):
    service = gateway(tmp_path, broker, "north", model, feed={"tags": {"supply": "T.supply"}})
    with Site(broker, "north", PLANT) as site:
        now = time.time()
        site.publish(
            json.dumps({"time": now, "flow": 3, "T.suply": 70, "level": 2, "outlet": 60}).encode(), retain=True
        )
        site.link.flush(30)
        said = fail("twinpace", "check", service.config, "--listen", 2)
        assert "ok    tank: flow = 3" in said
        assert "FAIL  tank: no tag 'T.supply' was seen. Did you mean 'T.suply'?" in said
        site.publish(json.dumps({"time": now, "T.supply": 70}).encode(), "more", retain=True)
        site.link.flush(30)
        succeed("twinpace", "check", service.config)
    broker.kill()
    assert "FAIL  broker 127.0.0.1" in fail("twinpace", "check", service.config)


def test_the_example_settings_are_valid_and_tags_stay_text(tmp_path, pytestconfig):
    assert GatewaySettings.read(pytestconfig.rootpath / "deploy" / "gateway.yaml").plants
    (tmp_path / "g.yaml").write_text("name: 01\nplants:\n- model: m\n  tags: {no: 1.10, on: off}\n", encoding="utf-16")
    settings = GatewaySettings.read(tmp_path / "g.yaml")
    assert (settings.name, settings.plants[0].tags) == ("01", {"no": "1.10", "on": "off"})
