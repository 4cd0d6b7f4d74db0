import json
import shutil
import sqlite3
from pathlib import Path

import numpy as np
import pytest

from tests.gateway.bench import Bench
from tests.plants import START, joined, simulate
from twinpace import Twin, TwinpaceError
from twinpace.bundle import read_bundle
from twinpace.gateway.storage import outbox, unpublished
from twinpace.link.messages import Alert, Report, Samples, new_id
from twinpace.replay.trace import run

DAY = 288
EPISODE = joined(simulate(DAY, seed=2), simulate(3 * DAY, seed=3, load=1.0), simulate(3 * DAY, seed=4))


@pytest.fixture
def bench(ensemble, tmp_path):
    return Bench(tmp_path, ensemble.bundle)


def test_restarts_change_no_number_and_no_alert(bench, ensemble):
    for start in range(0, len(EPISODE), 173):
        bench.play(EPISODE[start : start + 173])
        bench.restart()
    trace = run(Twin(ensemble.bundle), EPISODE)
    np.testing.assert_allclose(bench.predictions("upper"), trace.upper, atol=1e-7)
    assert [content["verdict"] for topic, content in bench.said if topic == "verdict"] == [
        v.verdict for v in trace.verdicts
    ]
    assert [(record.finding.verdict, record.recovered) for record in bench.deliver() if isinstance(record, Alert)] == [
        ("new_condition", False),
        ("in_control", True),
    ]


def test_a_restart_between_inputs_and_outputs_loses_neither(bench, ensemble):
    data = simulate(60, seed=2)
    bench.play(data[:50])
    bench.hear({"time": data.time[50], "flow": data.u[50, 0], "supply": data.u[50, 1]}, data.time[50])
    bench.runner.commit()
    bench.restart()
    bench.hear({"time": data.time[50], "level": data.y[50, 0], "outlet": data.y[50, 1]}, data.time[50])
    bench.play(data[51:])
    np.testing.assert_allclose(bench.predictions(), run(Twin(ensemble.bundle), data).y, atol=1e-7)


def test_the_upload_starts_at_the_onset_after_the_alert_however_long_the_link_was_down(bench):
    bench.play(EPISODE[: 4 * DAY])
    bench.restart()
    alert, *samples = bench.deliver()
    assert (alert.finding.onset, samples[0].start) == (START + 300 * DAY, START + 300 * DAY)
    np.testing.assert_array_equal(
        np.vstack([one.rows for one in samples]), np.hstack([EPISODE.u, EPISODE.y])[DAY : 4 * DAY]
    )


def test_a_record_is_sent_again_ever_less_often_until_the_server_acknowledges_it(bench):
    bench.play(EPISODE[: 2 * DAY])
    sent = []
    for now in range(0, 1000, 10):
        bench.journal.outbox.send(lambda kind, _, now=now: sent.append((now, kind)) or True, now)
    assert [one for one in sent if one[1] != "alarm"] == [(now, "alert") for now in (0, 60, 180, 420, 900)]


def test_the_disk_is_bounded_alerts_outlive_data_and_what_is_dropped_is_counted(
    ensemble, tmp_path, monkeypatch, caplog
):
    bench, data = Bench(tmp_path, ensemble.bundle, max_disk_mb=1), simulate(50 * DAY, seed=2, load=1.0)
    for start in range(0, len(data), DAY):
        bench.play(data[start : start + DAY])
    bench.restart()
    assert sum(path.stat().st_size for path in tmp_path.rglob("*.db*")) < 1 << 20
    alert, *samples = bench.deliver()
    assert alert.finding.verdict == "new_condition"
    assert 0 < bench.counts["samples.dropped"] == len(data) - sum(len(one.rows) for one in samples)
    assert "samples have been dropped so far" in caplog.text

    monkeypatch.setattr(outbox, "MAX_RECORDS", 2)
    for record in (
        samples[0],
        alert,
        Report(id=new_id(), version=2, outcome="kept"),
        alert.model_copy(update={"id": new_id()}),
    ):
        bench.journal.outbox.post(record, bench.journal.changes)
    assert [type(record) for record in bench.deliver()] == [Alert, Alert]
    assert bench.counts["records.dropped"] == 2
    assert "the outbox is full" in caplog.text


def test_predictions_wait_for_the_broker_across_a_restart_and_the_oldest_give_way(bench, monkeypatch, caplog):
    monkeypatch.setattr(unpublished, "MAX_MESSAGES", 50)
    bench.play(EPISODE[:10])
    bench.fate = "lost"
    bench.play(EPISODE[10:70])
    bench.restart()
    bench.fate = "confirmed"
    bench.play(EPISODE[70:80])
    assert bench.times() == [*EPISODE.time[:10], *EPISODE.time[21:80]]
    assert bench.counts["samples.unpublished"] == 11
    assert "predictions are dropped" in caplog.text
    bench.runner.commit()
    bench.restart()
    assert len(bench.journal.unpublished) == 0


def test_a_state_of_format_2_opens_whole(tmp_path):
    frozen = Path(__file__).parents[1] / "frozen"
    expected = json.loads((frozen / "v2" / "gateway.json").read_text())
    state, bundle = (
        shutil.copytree(frozen / "v2" / "gateway", tmp_path / "state"),
        read_bundle(frozen / "v1/model/0001"),
    )
    bench = Bench(state, bundle, {"max_age": "1d"})
    for topic, payload in expected["next"]:
        bench.hear(payload, expected["now"], topic)
    bench.runner.flush()
    assert bench.times() == expected["times"]
    np.testing.assert_allclose(bench.predictions("slow"), expected["slow"], atol=1e-3)
    np.testing.assert_array_equal(bench.samples()[-1], expected["sample"])


def test_a_state_of_format_1_becomes_one_of_format_2_with_its_first_commit(tmp_path):
    frozen = Path(__file__).parents[1] / "frozen" / "v1"
    bench = Bench(shutil.copytree(frozen / "gateway", tmp_path / "state"), read_bundle(frozen / "model" / "0001"))
    before, letters, bench.fate = bench.journal.active.twin.row, len(bench.journal.outbox), "lost"
    bench.play(simulate(before + 2, seed=2)[before:])
    bench.restart()
    assert bench.journal.store._db.execute("PRAGMA user_version").fetchone() == (2,)
    assert (bench.journal.active.twin.row, len(bench.journal.unpublished)) == (before + 2, 2)
    assert len(bench.journal.outbox) >= letters > 0


@pytest.mark.parametrize("harm", [lambda path: path.write_bytes(b""), Path.unlink])
def test_an_empty_or_missing_state_is_no_silent_cold_start(bench, tmp_path, caplog, harm):
    bench.play(EPISODE[:10])
    assert not caplog.text
    bench.journal.store.close()
    harm(*tmp_path.glob("*/state.db"))
    bench.start()
    assert "is empty or gone. Starting cold." in caplog.text
    assert bench.counts["state.damaged"] == 1


def garble(path):
    path.write_bytes(b"garbage" * 1000)


def flip(table):
    def harm(path):
        with sqlite3.connect(path) as db:
            db.execute(
                f"UPDATE {table} SET content = CAST(substr(content, 1, 20) || 'x' || substr(content, 22) AS BLOB)"
            )
        db.close()

    return harm


@pytest.mark.parametrize("harm", [garble, flip("state"), flip("ring"), flip("snapshots")])
def test_damaged_state_is_set_aside_and_it_starts_cold_with_the_alerts_it_can_save(bench, ensemble, tmp_path, harm):
    bench.play(EPISODE[:600])
    bench.journal.store.close()
    harm(*tmp_path.glob("*/state.db"))
    bench.start()
    bench.play(EPISODE[600:650])
    assert "Starting cold" in bench.journal.state.notice
    assert len(list(tmp_path.glob("*/state.db.damaged"))) == 1
    np.testing.assert_array_equal(bench.predictions()[600:], run(Twin(ensemble.bundle), EPISODE[600:650]).y)
    assert sum(isinstance(record, Alert) for record in bench.deliver()) == (harm is not garble)


def test_state_of_a_newer_format_is_left_alone(bench, tmp_path):
    bench.journal.store._db.execute("PRAGMA user_version = 3")
    with pytest.raises(TwinpaceError, match="format 3"):
        bench.restart()
    assert not list(tmp_path.glob("*/*.damaged"))


def test_a_full_disk_stops_neither_predictions_nor_alerts_and_saving_resumes(bench, ensemble):
    bench.play(EPISODE[:100])
    db = bench.journal.store._db
    db.execute("PRAGMA max_page_count = 1")
    bench.play(EPISODE[100:700])
    assert "full" in bench.journal.failing
    assert [type(record) for record in bench.deliver()] == [Alert]
    db.execute("PRAGMA max_page_count = 1000000")
    bench.play(EPISODE[700:800])
    bench.restart()
    bench.play(EPISODE[800:900])
    np.testing.assert_allclose(bench.predictions(), run(Twin(ensemble.bundle), EPISODE[:900]).y, atol=1e-7)
    assert {type(record) for record in bench.deliver()} == {Samples}


def test_another_model_in_the_settings_takes_over_warm(bench, pair):
    bench.play(EPISODE[:400])
    bench.feed = bench.feed._replace(bundle=pair.bundle.with_version(2))
    bench.restart()
    bench.play(EPISODE[400:401])
    latest = dict(bench.said)["prediction"]
    assert (latest["model"], latest["quality"]) == (2, "good")
