"""Sparkplug B, with payloads from Eclipse Tahu's encoder."""

import gzip
import zlib
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from examples.broker import free_port
from examples.processes import gateway, until
from tests.gateway.bench import Bench
from tests.gateway.devices import EdgeNode, Scada, health, values_of
from tests.plants import PLANT, START, simulate
from tests.programs import fail
from twinpace import Twin, TwinpaceError
from twinpace.gateway.sources.sparkplug_payloads import decode
from twinpace.replay.trace import run

VALUES, NAN = {"flow": 3.0, "supply": 70.0, "level": 2.0, "outlet": 60.0}, np.nan
FLOW, SUPPLY, LEVEL = range(3)


class Edge:
    """Says what a test tells it to, to a bench."""

    def __init__(self, folder, bundle, tahu, rebirth=True, **feed):
        self.bench = Bench(folder, bundle, {"sparkplug": {"nodes": "G/N", "rebirth": rebirth}} | feed)
        self.source, self.tahu, self.seq = self.bench.runner.source, tahu, 0

    def say(self, kind, number, metrics, wrap=lambda payload: payload, late=0):
        time = START + 300 * number
        payload = self.tahu.encode(timestamp=1000 * time, seq=self.seq % 256, metrics=metrics)
        self.seq += 1
        self.bench.hear(wrap(payload), time + late, f"spBv1.0/G/{kind}/N{'/D' * (kind[0] == 'D')}", qos=0)

    def be_born(self, number, session=1, types=(), **values):
        self.seq, old = 0, 1000 * (START - 86400)
        self.say("NBIRTH", number, [{"name": "bdSeq", "type": "UInt64", "value": session}])
        metrics = [
            {"name": name, "alias": list(VALUES | values).index(name), "type": dict(types).get(name, "Double")}
            | {"value": value, "timestamp": old}
            for name, value in (VALUES | values).items()
        ]
        self.say("DBIRTH", number, metrics)

    def report(self, number, alias=LEVEL, value=2.0, **more):
        self.say("DDATA", number, [{"alias": alias, "type": "Double", "value": value} | more])

    def column(self, signal, until):
        """Held outputs wait for the next sample's inputs, so the last sample has only its own inputs."""
        self.bench.tick(START + 300 * until + 1), self.bench.tick(START + 300 * until + 100)
        pending = self.bench.runner.assembler.u
        return np.append(self.bench.samples()[:, signal], [] if pending is None else pending[signal : signal + 1])

    def asks(self):
        return [topic for topic, _ in self.source.requests(self.bench.now)]


@pytest.fixture
def edge(ensemble, tmp_path, tahu):
    return Edge(tmp_path, ensemble.bundle, tahu)


def test_a_birth_holds_until_a_metric_changes_and_numbers_wrap(edge):
    edge.be_born(0)
    for number in range(1, 300):
        edge.report(number, *((SUPPLY, 80.0) if number == 100 else ()))
    assert edge.column(SUPPLY, 299).tolist() == [70] * 100 + [80] * 200
    assert (edge.bench.times()[0], edge.asks(), edge.source.faults()) == (START, [], {})


@pytest.mark.parametrize(
    ("kind", "value"),
    list(
        zip(
            ["Int8", "Int16", "Int32", "Int64", "UInt8", "UInt32", "Float", "Boolean", "String"],
            [-5, -300, -70000, -(2**40), 250, 4e9, 1.5, True, "12,5"],
            strict=True,
        )
    ),
)
def test_every_type_of_single_value_is_read(edge, kind, value):
    edge.be_born(0, types={"flow": kind}, flow=value)
    edge.report(1, FLOW, value, type=kind)
    assert edge.column(FLOW, 1).tolist() == [12.5 if kind == "String" else value] * 2


def test_an_integer_takes_its_sign_from_the_birth_even_if_it_is_not_extended(edge):
    edge.be_born(0, types={"flow": "Int16"})
    edge.report(1, FLOW, 65236, type="UInt16", name="flow")
    edge.say(
        "DDATA", 2, [{"alias": FLOW, "type": "UInt16", "value": 65236}], lambda own: own.replace(b"\x20\x06", b"\x30\0")
    )  # the data type's field becomes a harmless one
    assert edge.column(FLOW, 2).tolist() == [3, 65236, -300]


def test_null_and_bad_quality_are_missing(edge):
    edge.be_born(0)
    edge.report(1, LEVEL, None)
    for number, code in enumerate([192, 0, 500, -2147483136, 192], 2):
        edge.report(number, properties={"Quality": {"type": "Int32", "value": code}})
    np.testing.assert_array_equal(edge.column(LEVEL, 7), [2, NAN, 2, NAN, NAN, NAN, 2])


def test_a_change_of_quality_counts_although_it_keeps_the_values_old_time(edge):
    edge.be_born(0)
    for number, code in ((1, 0), (2, 192)):
        edge.report(
            number, SUPPLY, 70.0, timestamp=1000 * START, properties={"Quality": {"type": "Int32", "value": code}}
        )
    np.testing.assert_array_equal(edge.column(SUPPLY, 2), [70, NAN, 70])


def test_a_historical_metric_does_not_become_the_present_value(edge):
    edge.be_born(0)
    edge.report(2, SUPPLY, 80.0)
    edge.report(3, SUPPLY, 10.0, isHistorical=True, timestamp=1000 * (START + 300))
    assert edge.column(SUPPLY, 3).tolist() == [70, 70, 80, 80]


@pytest.mark.parametrize(("algorithm", "compress"), [("GZIP", gzip.compress), ("DEFLATE", zlib.compress)])
def test_a_compressed_payload_is_opened_within_a_limit(edge, algorithm, compress):
    def wrap(payload):
        named = [{"name": "algorithm", "type": "String", "value": algorithm}]
        return edge.tahu.encode(uuid="SPBV1.0_COMPRESSED", body=compress(payload).hex(), metrics=named)

    edge.be_born(0)
    edge.say("DDATA", 1, [{"alias": SUPPLY, "type": "Double", "value": 80}], wrap)
    assert edge.column(SUPPLY, 1).tolist() == [70, 80]
    edge.say("DDATA", 2, [], lambda _: wrap(bytes(9_000_000)))
    assert "inflates to over" in edge.source.tags.fault
    assert edge.asks() == ["spBv1.0/G/NCMD/N"]


def test_members_of_a_template_are_tags(ensemble, tmp_path, tahu):
    edge = Edge(tmp_path, ensemble.bundle, tahu, tags={"flow": "N/D/Pump/Flow"})

    def pump(flow):
        members = [{"name": "Flow", "type": "Double", "value": flow}]
        return {
            "alias": 9,
            "type": "Template",
            "value": {"templateRef": "P", "isDefinition": False, "metrics": members},
        }

    edge.say("NBIRTH", 0, [])
    edge.say("DBIRTH", 0, [pump(4) | {"name": "Pump"}, {"name": "supply", "type": "Double", "value": 70}])
    edge.say("DDATA", 1, [pump(5)])
    assert edge.column(FLOW, 1).tolist() == [4, 5]


@pytest.mark.parametrize("rebirth", [True, False])
def test_after_a_sequence_gap_no_value_is_held_until_it_is_said_again(ensemble, tmp_path, tahu, rebirth):
    edge = Edge(tmp_path, ensemble.bundle, tahu, rebirth)
    edge.be_born(0)
    edge.report(1)
    edge.seq += 1
    edge.report(2), edge.report(3)
    assert [edge.asks(), edge.asks()] == [["spBv1.0/G/NCMD/N"] * rebirth, []]
    assert "between the numbers 2 and 4" in edge.source.faults()["G/N"]
    edge.be_born(4, supply=80.0)
    np.testing.assert_array_equal(edge.column(SUPPLY, 4), [70, 70, NAN, NAN, 80])
    assert edge.column(LEVEL, 5).tolist() == [2] * 5


@pytest.mark.parametrize("kind", ["NDEATH", "DDEATH"])
def test_a_death_ends_the_values_and_the_will_of_an_earlier_session_does_not(edge, kind):
    edge.be_born(0, session=2)
    edge.say("NDEATH", 0, [{"name": "bdSeq", "type": "UInt64", "value": 1}])
    edge.seq -= 1
    edge.report(1)
    edge.say(kind, 1, [{"name": "bdSeq", "type": "UInt64", "value": 2}], late=5)
    assert len(edge.column(SUPPLY, 5)) == 2
    assert "has died" in str(edge.source.faults())
    assert edge.asks() == []
    edge.be_born(6, session=3)
    edge.column(SUPPLY, 6)
    assert edge.bench.times() == [START, START + 300, START + 1800]


def test_aliases_are_not_trusted_after_a_break_in_the_connection(edge):
    edge.be_born(0)
    edge.bench.runner.use(edge.source.broker_changed(), None)
    edge.report(1, SUPPLY, 5.0)
    assert (edge.column(SUPPLY, 2).tolist(), edge.asks()) == ([70], ["spBv1.0/G/NCMD/N"])


@given(st.binary(max_size=60))
def test_any_bytes_are_a_payload_or_an_error(content):
    with suppress(TwinpaceError):
        assert isinstance(decode(content).metrics, list)


def test_through_a_broker_the_numbers_are_replays_and_a_rebirth_is_the_only_command(mosquitto, model, tahu, tmp_path):
    data, port = simulate(320, seed=2), free_port()
    feed = {"sparkplug": {"nodes": "north/edge"}, "tags": {"supply": "plc/supply"}}
    service = gateway(tmp_path, mosquitto, "north", model, feed=feed, metrics=port)
    with (
        EdgeNode(mosquitto, tahu, data.time[0], values_of(PLANT, data, 0) | {"Spare_flow": 1.0}) as node,
        Scada(mosquitto, "north", PLANT) as site,
        service,
    ):
        until(lambda: data.time[0] in site.predictions)
        for row in range(1, len(data)):
            node.write(data.time[row], values_of(PLANT, data, row))
            until(lambda row=row: data.time[max(row - 20, 0)] in site.predictions)
        until(lambda: data.time[-2] in site.predictions)
        np.testing.assert_allclose(site.table(data[:-1]), run(Twin.load(model), data[:-1]).y, atol=1e-9)

        wrong = gateway(tmp_path / "other", mosquitto, "north", model, feed=feed | {"tags": {"flow": "Spare flow"}})
        said = fail("twinpace", "check", wrong.config, "--listen", 2)
        assert "no tag 'Spare flow' was seen. Did you mean 'plc/Spare_flow'?" in said
        assert "other tags: 'plc/flow', 'plc/Spare_flow'" in said

        assert health(port)["healthy"]
        node.die()
        assert "north/edge has died" in until(lambda: health(port)["problems"])[0]
    assert {(topic, *metrics) for topic, metrics in node.commands} == {
        ("spBv1.0/north/NCMD/edge", ("Node Control/Rebirth", True))
    }
