"""What becomes of each kind of message."""

import json
from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tests.gateway.bench import Bench
from tests.plants import PLANT, START, simulate
from twinpace import Twin
from twinpace.gateway.warming import exercise
from twinpace.history import read_history
from twinpace.replay.trace import run

VALUES = {"flow": 3.0, "supply": 70.0, "level": 2.0, "outlet": 60.0}
ROW, NAN = list(VALUES.values()), np.nan


@pytest.fixture
def bench(ensemble, tmp_path):
    return Bench(tmp_path, ensemble.bundle)


def sample(number, **changes):
    return {"time": START + 300 * number, **VALUES, **changes}


SHAPES = {
    "plain": lambda t: [("site/all", {"time": t, **VALUES})],
    "no time": lambda t: [("site/all", VALUES)],
    "iso": lambda t: [("site/all", {"timestamp": datetime.fromtimestamp(t, UTC).isoformat(), "data": VALUES})],
    "bare": lambda t: [(f"site/{name}", str(value).encode()) for name, value in VALUES.items()],
    "object by topic": lambda t: [(f"site/{name}", {"value": value, "ts": t * 1000}) for name, value in VALUES.items()],
    "telegraf": lambda t: [("site/x", {"name": "opc", "tags": {"host": "h"}, "fields": VALUES, "timestamp": t})],
    "telegraf batch": lambda t: [
        ("site/x", {"metrics": [{"name": "m", "fields": {n: v}, "timestamp": t} for n, v in VALUES.items()]})
    ],
    "kepware": lambda t: [
        (
            "site/x",
            {
                "timestamp": t * 1000 + 250,
                "values": [{"id": n, "v": v, "q": True, "t": t * 1000 + 120} for n, v in VALUES.items()],
            },
        )
    ],
}


@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_gives_the_same_samples(bench, shape):
    for time in START + 300 * np.arange(3):
        for topic, payload in SHAPES[shape](time):
            bench.hear(payload, time + 0.5, topic)
    assert bench.samples().tolist() == [ROW] * 3
    assert [content["time"] for _, content in bench.said] == [START, START + 300, START + 600]


def test_tags_are_mapped_and_bad_quality_means_missing(ensemble, tmp_path):
    bench = Bench(tmp_path, ensemble.bundle, {"tags": {name: f"Line1.PLC.{name}" for name in VALUES}})
    bench.hear(
        {"values": [{"id": f"Line1.PLC.{n}", "v": v, "q": n != "level", "t": START * 1000} for n, v in VALUES.items()]},
        START,
    )
    np.testing.assert_array_equal(bench.samples(), [[3, 70, NAN, 60]])


@pytest.mark.parametrize(
    ("payload", "value"),
    [
        (b"111,7", 111.7),
        (b'"111,7"', 111.7),
        (b"111.7 kW", 111.7),
        (b"ON", 1),
        (b'"true"', 1),
        (b"False", 0),
        (b"1e2", 100),
        (b"Bad Input", NAN),
        (b"", NAN),
        ({"value": 5, "statusCode": {"value": 2147483648}}, NAN),
        ({"value": 5, "statusCode": {"value": 0}}, 5),
        ({"value": 5, "StatusCode": 0}, 5),
        ({"value": 5, "quality": "0xC0"}, 5),
        ({"value": 5, "quality": 0}, NAN),
        ({"value": 5, "quality": 24}, NAN),
        ({"value": 5, "q": False}, NAN),
        ({"value": 5, "status": "BadCommunicationError"}, NAN),
        ({"value": 5, "valid": False}, NAN),
        ({"value": 5, "OPC_Quality": 192, "status": "running"}, 5),
        ({"flow": 5, "flow_quality": "Bad"}, NAN),
        ({"flow": 5, "Flow.Status": "Uncertain"}, NAN),
        ({"flow": 5, "level_quality": "Bad", "status": 4, "flow_status": "false"}, 5),
        ({"flow": 5, "QUALITY": 24}, NAN),
        ({"name": "m", "fields": {"flow": 5, "flow_valid": 0}}, NAN),
    ],
)
def test_values_and_qualities_are_read_as_in_files(bench, payload, value):
    bench.hear(payload, START, "site/flow")
    bench.hear({name: own for name, own in VALUES.items() if name != "flow"}, START)
    np.testing.assert_array_equal(bench.samples(), [[value, 70, 2, 60]])
    assert not bench.counts["readings.unreadable"]


def test_a_value_that_cannot_be_read_is_missing_and_counted(bench):
    bench.hear(sample(0, flow="banana"), START)
    np.testing.assert_array_equal(bench.samples(), [[NAN, 70, 2, 60]])
    assert bench.counts["readings.unreadable"] == 1


def test_the_prediction_leaves_with_the_inputs_and_outputs_may_come_until_the_next_ones(bench):
    bench.hear({"time": START, "flow": 3, "supply": 70}, START)
    assert len(bench.predictions()) == 1
    bench.tick(START + 200)
    bench.hear({"time": START, "level": 2}, START + 250)
    bench.hear({"time": START + 300, "flow": 3, "supply": 70}, START + 300)
    bench.hear({"time": START, "outlet": 60}, START + 310)
    np.testing.assert_array_equal(bench.samples(), [[3, 70, 2, NAN]])
    assert (len(bench.predictions()), bench.counts["readings.late"]) == (2, 1)


def test_a_tag_that_does_not_come_is_waited_for_and_held_only_within_its_age(ensemble, tmp_path):
    bench = Bench(tmp_path, ensemble.bundle, {"max_age": "10min"})
    bench.hear(sample(0), START)
    for number in range(1, 4):
        bench.hear({key: value for key, value in sample(number).items() if key != "supply"}, START + 300 * number)
        assert len(bench.predictions()) == number
        bench.tick(START + 300 * number + 61)
    np.testing.assert_array_equal(bench.samples()[:, 1], [70, 70, 70, NAN])


def test_duplicates_and_late_samples_are_counted_and_a_gap_is_skipped(bench):
    for number in (0, 1, 1, 3, 2, 50, 51):
        bench.hear(sample(number, level=number), START + 300 * number)
    assert bench.samples()[:, 2].tolist() == [0, 1, 3, 50, 51]
    assert [bench.counts[key] for key in ("readings.duplicate", "readings.late", "samples.skipped")] == [4, 4, 47]
    assert bench.journal.active.twin.row == 52


def test_a_stale_retained_message_and_a_queued_one_without_a_time_are_not_used(bench):
    bench.hear(sample(-100), START, retained=True)
    bench.hear(VALUES, START, retained=True)
    bench.hear(VALUES, START, queued=True)
    bench.hear(sample(0), START + 20, retained=True)
    bench.tick(START + 20)
    assert (len(bench.samples()), bench.counts["messages.stale"]) == (1, 3)


def test_one_stamp_from_the_future_is_dropped_and_a_clock_that_jumps_is_followed(bench):
    for step, number in enumerate([0, 1, 9000, 2, 3, 1000, 1001, 1002, 500, 501, 502, 503, 504]):
        bench.hear(sample(number, level=number), START + 300 * step)
    assert bench.samples()[:, 2].tolist() == [0, 1, 2, 3, 1000, 1001, 1002, 502, 503, 504]
    assert (bench.counts["readings.ahead"], bench.counts["clock.set_back"]) == (4, 1)


def test_a_malformed_or_oversized_message_is_counted_and_skipped(bench):
    for payload in (
        b"{",
        b"\xff\xfe",
        b"[1]",
        b"[" * 5000,
        json.dumps(sample(0, time="noon")).encode(),
        b" " * 1_000_001,
    ):
        bench.hear(payload, START)
    bench.hear(sample(0), START)
    assert [bench.counts[f"messages.{key}"] for key in ("malformed", "oversized", "accepted")] == [5, 1, 1]


KEYS = st.sampled_from(
    [*VALUES, "time", "t", "v", "q", "id", "values", "fields", "tags", "metrics", "value", "quality", "u"]
)
SCALARS = st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=4) | KEYS | st.just(START)
JSON = st.recursive(SCALARS, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=5))


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=500)
@given(JSON)
def test_no_json_stops_the_service(bench, content):
    before = sum(count for key, count in bench.counts.items() if key.startswith(("messages", "forecasts")))
    bench.hear(json.dumps(content).encode(), START)
    bench.forecast(json.dumps(content).encode())
    bench.runner.commit()
    assert sum(count for key, count in bench.counts.items() if key.startswith(("messages", "forecasts"))) == before + 2


def test_the_gateway_and_a_file_give_the_same_samples_from_the_same_ragged_readings(bench, tmp_path):
    random = np.random.default_rng(0)
    readings = sorted(
        (round(START + 100 * step + random.normal(0, 20), 3), name, round(random.normal(50), 3))
        for step in range(600)
        for name in VALUES
        if random.random() < 0.7
    )
    for time, name, value in readings:
        bench.hear({"time": time, name: value}, time)
    (tmp_path / "long.csv").write_text("time,tag,value\n" + "".join(f"{t},{n},{v}\n" for t, n, v in readings))
    plant = PLANT.model_copy(update={"history": PLANT.history.model_copy(update={"max_age": 0.0})})
    (recording,) = read_history([tmp_path / "long.csv"], plant).recordings
    np.testing.assert_array_equal(bench.samples()[:195], np.hstack([recording.u, recording.y])[:195])


def test_a_forecast_request_is_answered_within_its_limits(bench, ensemble):
    exercise(ensemble.bundle)  # compiling would use up the forecasts' share of the time
    data, twin = simulate(100, seed=2), Twin(ensemble.bundle)
    bench.forecast(b'{"id": 1, "u": [[3, 70]]}')
    bench.play(data[:90])
    run(twin, data[:90])
    for u in (
        data.u[90:].tolist(),
        {"flow": [[3] * 5] * 2, "supply": 70},
        [[3, 70]] * 289,
        [[[3, 70]]] * 65,
        [[3, None]],
    ):
        bench.forecast(json.dumps({"id": "a", "u": u}).encode())
    early, single, batch, long, wide, incomplete = (
        content for topic, content in bench.said if topic == "forecast/response"
    )
    assert (single["id"], single["start"], np.shape(batch["upper"]["level"])) == ("a", data.time[90], (2, 5))
    np.testing.assert_allclose(single["pred"]["outlet"], twin.forecast(data.u[90:]).y[:, 1])
    for response, words in (
        (early, "no sample yet"),
        (long, "288 steps"),
        (wide, "64 candidates"),
        (incomplete, "'supply' has no value"),
    ):
        assert words in response["error"]
