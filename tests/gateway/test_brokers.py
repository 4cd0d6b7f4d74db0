"""A gateway process beside a real Mosquitto that restarts, stalls, or has limits."""

import json
import time

import numpy as np
import psutil
import pytest

from examples.broker import MOSQUITTO, SERVER, Broker, free_port
from examples.processes import gateway, until
from tests.gateway.devices import Scada, health
from tests.plants import PLANT, simulate
from tests.programs import fail, succeed
from twinpace import Twin
from twinpace.link.connection import Connection
from twinpace.link.messages import Ack
from twinpace.replay.trace import run

pytestmark = pytest.mark.skipif(MOSQUITTO is None, reason="needs Mosquitto")
DATA = simulate(1200, seed=2, load=1.0)


def counts(port):
    return health(port)["plants"]["tank"]["counts"]


def assert_replays(site, model, data):
    expected = dict(zip(data.time, run(Twin.load(model), data).y, strict=True))
    assert sorted(site.predictions) == data.time.tolist()
    published = [list(one["pred"].values()) for one in site.every]
    np.testing.assert_allclose(published, [expected[one["time"]] for one in site.every], atol=1e-7)


@pytest.mark.parametrize(("protocol", "limit"), [("3.1.1", 2_000_000), ("3.1.1", 100_000), ("5", 100_000)])
def test_a_forecast_too_large_for_the_broker_gets_an_error_and_stops_nothing(model, tmp_path, protocol, limit):
    with Broker(tmp_path / "broker", ["north"], extra=f"max_packet_size {limit}") as broker:
        port, section = free_port(), broker.section("north", protocol=protocol)
        service = gateway(tmp_path, broker, "north", model, broker=section, metrics=port)
        with Scada(broker, "north", PLANT) as site, service:
            site.play(DATA[:50])
            request = {"id": "large", "u": {"flow": [[7]] * 64, "supply": [70] * (288 if limit > 1e6 else 48)}}
            site.link.publish("twin/north/tank/forecast/request", json.dumps(request).encode())
            until(lambda: site.responses)
            site.play(DATA[50:100])
            assert {(one["id"], "max_packet_size" in one["error"]) for one in site.responses} == {("large", True)}
            assert counts(port)["forecasts.refused"] == 1 or (protocol, limit) == ("3.1.1", 100_000)
    assert_replays(site, model, DATA[:100])


def test_no_prediction_is_lost_to_restarts_of_the_broker_and_kills_during_a_backlog(mosquitto, model, tmp_path):
    with Scada(mosquitto, "north", PLANT) as site, gateway(tmp_path, mosquitto, "north", model) as service:
        site.play(DATA[:10])
        for start, stop in ((10, 400), (400, 800), (800, 1200)):
            process = psutil.Process(service.process.pid)
            process.suspend()
            site.send(DATA[start:stop])
            assert site.link.flush(60)
            process.resume()
            until(lambda start=start: DATA.time[start] in site.predictions)
            mosquitto.stop()
            if start == 400:
                time.sleep(0.5)  # for it to store predictions that it cannot publish
                service.kill(), service.start()
            mosquitto.start()
            until(lambda stop=stop: len(site.predictions) == stop)
    assert_replays(site, model, DATA)


def test_a_backlog_without_times_is_not_taken_as_live_however_it_pauses_and_its_last_value_holds(
    mosquitto, model, tmp_path
):
    port, feed = free_port(), {"max_age": "30d", "wait": "200ms"}
    service = gateway(tmp_path, mosquitto, "north", model, feed=feed, metrics=port)

    def sample(row):
        site.publish(json.dumps({"time": DATA.time[row], "flow": 7, "level": 12, "outlet": 60}).encode())

    with Scada(mosquitto, "north", PLANT) as site:
        site.publish(b"90.0", "supply", retain=True)
        with service:
            until(lambda: site.online and counts(port).get("messages.accepted"))
            sample(0), sample(1)
            until(lambda: DATA.time[1] in site.predictions)
            assert service.stop() == 0
            until(lambda: not site.online)
            for number in range(3000):
                site.publish(b"%d" % number, "supply")
            site.publish(b"70.0", "supply", retain=True)
            assert site.link.flush(60)
            service.start()
            until(lambda: site.online)
            psutil.Process(mosquitto.process.pid).suspend()
            time.sleep(1)
            psutil.Process(mosquitto.process.pid).resume()
            sample(2), sample(3), sample(4)
            until(lambda: DATA.time[3] in site.predictions)
            assert counts(port)["readings.used"] == 15
    twin, expected = Twin.load(model), []
    for supply in (90, 90, 70, 70):
        expected.append(twin.predict([7, supply]).y), twin.update([12, 60])
    np.testing.assert_allclose(site.table(DATA[:4]), expected, atol=1e-9)


@pytest.mark.parametrize(
    ("limit", "protocol", "words"), [("retain_available false", "3.1.1", "retained"), ("max_qos 0", "5", "QoS 1")]
)
def test_check_says_what_the_broker_lacks(model, tmp_path, limit, protocol, words):
    with Broker(tmp_path / "broker", ["north"], extra=limit) as broker:
        service = gateway(tmp_path, broker, "north", model, broker=broker.section("north", protocol=protocol))
        assert f"does not take {words}" in fail("twinpace", "check", service.config, "--listen", 0)


def test_one_connection_a_user_serves_plant_and_server_and_check_disturbs_nothing(model, tmp_path):
    heard = []
    with Broker(tmp_path / "broker", ["north"], extra="use_username_as_clientid true") as broker:
        service = gateway(tmp_path, broker, "north", model, metrics=free_port())
        server = Connection(broker.settings(SERVER), "server", subscriptions=["twinpace/#"], on_message=heard.append)

        def of(kind):
            return [json.loads(message.payload) for message in heard if message.topic.endswith(kind)]

        with server, Scada(broker, "north", PLANT) as site, service:
            site.play(DATA[:300])
            server.publish("twinpace/north/down/tank/ack", Ack(ids=[until(lambda: of("alert"))[0]["id"]]).encode())
            until(lambda: of("samples"))
            assert "the running gateway is predicting" in succeed("twinpace", "check", service.config).stdout
            assert service.stop() == 0
            assert "lost" not in service.log.read_text()

            site.send(DATA[300:400])
            assert "tank: flow = " in succeed("twinpace", "check", service.config).stdout
            service.start()
            until(lambda: len(site.predictions) == 400)
    assert_replays(site, model, DATA[:400])
