"""Alarms at the plant's broker and on their way to the server."""

import json
from collections import Counter

import pytest

from examples.broker import PLANT as PLANT_USER
from examples.broker import SERVER, free_port
from examples.processes import Site, gateway, until
from tests.gateway.bench import Bench
from tests.gateway.devices import fetch
from tests.plants import PLANT, simulate
from twinpace.gateway.storage.model_store import ModelStore
from twinpace.gateway.storage.outbox import MAX_ALARMS, Outbox
from twinpace.gateway.storage.store import Changes, Letter
from twinpace.gateway.storage.unpublished import Unpublished
from twinpace.link.connection import Connection
from twinpace.link.messages import UP, decode
from twinpace.link.window import Packet

DATA = simulate(1100, seed=2)
DATA.y[200:600, 1] += 4.0


def told(bench):
    return [content for topic, content in bench.said if topic == "alarm"]


@pytest.mark.parametrize("upset", ["restart", "new model", "other model in gateway.yaml"])
def test_an_alarm_is_told_once_and_cleared_once(ensemble, pair, tmp_path, upset):
    bench = Bench(tmp_path, ensemble.bundle)
    bench.play(DATA[:350])
    if upset == "new model":
        ModelStore(tmp_path, "tank").hand_in(pair.bundle.with_version(2), probation=True)
        bench.tick(bench.now)
    elif upset != "restart":
        bench.feed = type(bench.feed)(bench.feed.settings, pair.bundle)
    bench.restart()
    bench.play(DATA[350:])
    raised, cleared = told(bench)
    assert (raised["state"], raised["onset"], raised["signals"][0]["name"]) == ("raised", DATA.time[200], "outlet")
    assert (cleared["state"], cleared["onset"], cleared["time"] > DATA.time[600]) == ("cleared", raised["onset"], True)
    records = [(own.state, own.time) for own in bench.deliver(alarms=True)]
    assert records == [("raised", raised["time"]), ("cleared", cleared["time"])]


def test_an_alarm_that_a_newly_configured_model_does_not_see_is_cleared(ensemble, pair, tmp_path):
    bench = Bench(tmp_path, ensemble.bundle)
    data = simulate(301, seed=2, load=1.0)
    bench.play(data[:300])
    bench.feed = type(bench.feed)(bench.feed.settings, pair.bundle)
    bench.restart()
    bench.play(data[300:])
    assert [own["state"] for own in told(bench)] == ["raised", "cleared"]


def test_alarms_that_a_server_never_answers_hold_up_nothing_and_stay_bounded():
    outbox, changes, sent = Outbox([], 1.0, counts := Counter()), Changes(), []
    for number, kind in enumerate(["alarm"] * (MAX_ALARMS + 50) + ["samples", "alert", "report"]):
        outbox.keep(Letter(str(number), kind, str(number).encode()), changes)
    for _ in range(4):
        outbox.send(lambda kind, payload: sent.append((kind, payload.decode())) or True, 0.0)
        outbox.remove([identity for kind, identity in sent if kind != "alarm"], changes, "acknowledged")
    assert [kind for kind, _ in sent] == ["alert", "alarm", "report", "samples"]
    assert (sent[1][1], len(outbox), counts["alarms.dropped"]) == ("50", MAX_ALARMS, 50)


def test_a_real_gateway_raises_an_alarm_is_killed_and_clears_it(broker, model, tmp_path):
    heard, port = [], free_port()
    links = [
        Connection(broker.settings(user), f"ear-{user}", subscriptions=[topic], on_message=heard.append)
        for user, topic in ((PLANT_USER, "twin/north/tank/alarm"), (SERVER, "twinpace/north/up/tank/alarm"))
    ]

    def on(prefix):
        return [message for message in heard if message.topic.startswith(prefix)]

    try:
        with Site(broker, "north", PLANT) as site:
            with gateway(tmp_path, broker, "north", model, metrics=port) as own:
                links[1].start()
                site.play(DATA[:300])
                assert decode(UP, "alarm", until(lambda: on("twinpace/"))[0].payload).state == "raised"
                until(lambda: site.status["plants"]["tank"]["alarm"])
                own.process.kill()
                until(lambda: not site.online)
            links[0].start()
            assert json.loads(until(lambda: on("twin/"))[0].payload)["state"] == "raised"  # it was retained
            with gateway(tmp_path, broker, "north", model, metrics=port):
                until(lambda: site.online)
                assert 'twinpace_alarm_up{plant="tank"} 1.0' in fetch(port, "/metrics")[1]
                site.play(DATA[300:])
                until(lambda: json.loads(on("twin/")[-1].payload)["state"] == "cleared")
                metrics = fetch(port, "/metrics")[1]
    finally:
        for link in links:
            link.stop()
    assert 'twinpace_alarm_up{plant="tank"} 0.0' in metrics
    assert all(f'alarms_total{{outcome="{state}",plant="tank"}} 1.0' in metrics for state in ("raised", "cleared"))


def test_the_retained_alarm_is_put_right_when_the_broker_or_the_gateway_has_forgotten_it(broker, model, tmp_path):
    def retained():
        heard, topics = [], ["twin/north/tank/alarm"]
        with Connection(broker.settings(PLANT_USER), "ear", subscriptions=topics, on_message=heard.append):
            return json.loads(until(lambda: heard)[-1].payload)["state"]

    with gateway(tmp_path, broker, "north", model):
        with Site(broker, "north", PLANT) as site:
            site.play(DATA[:300])
            assert retained() == "raised"
        broker.kill()
        (broker.folder / "mosquitto.db").unlink(missing_ok=True)
        broker.start()
        assert retained() == "raised"
    (tmp_path / "anew").mkdir()
    with gateway(tmp_path / "anew", broker, "north", model):
        until(lambda: retained() == "cleared")


def test_the_latest_alarm_is_never_dropped_for_lack_of_room():
    waiting, changes, said = Unpublished([], 50, Counter()), Changes(), []
    for kind in ["alarm", *["prediction"] * 20]:
        waiting.post(kind, b"0123456789", changes)
        waiting.send(lambda kind, payload: Packet(kind, payload, False, "lost"), changes)
    waiting.send(lambda kind, payload: said.append(kind) or Packet(kind, payload, False, "confirmed"), changes)
    assert said == ["alarm", *["prediction"] * 4]
