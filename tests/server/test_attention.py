"""What needs a person, and what a person can do about it. The server runs without its network, on the test's clock."""

import json
import sqlite3
import time
from types import SimpleNamespace

import numpy as np
import pytest

from tests.plants import PLANT, START, simulate
from tests.programs import fail, succeed
from tests.server.stand_in import DIGESTS, MODEL, alarm, alert, finding, settings_in, status, topic_of
from twinpace import TwinpaceError
from twinpace.link.connection import Message
from twinpace.link.messages import Offer, Report, Samples, Signal, Status, new_id
from twinpace.link.signing import RefusalError
from twinpace.settings.history import Period
from twinpace.settings.plant import DAY
from twinpace_train.console.plant import plant_report
from twinpace_train.life_cycle.policy import Job
from twinpace_train.life_cycle.schedule import Schedule
from twinpace_train.model_folder import Ensemble, load_ensemble, save_ensemble
from twinpace_train.server.database import StoreError
from twinpace_train.server.fleet import fleet_rows
from twinpace_train.server.gathering import StoredSamples
from twinpace_train.server.operating import Person, desk
from twinpace_train.server.service import Server
from twinpace_train.server.settings import ServerSettings
from twinpace_train.server.store import FleetStore
from twinpace_train.server.vitals import Vitals


class Bench:
    def __init__(self, folder, monkeypatch):
        given = settings_in(folder, notifications="json://127.0.0.1:9/never-used")
        self.config, self.settings, self.now, self.sent = (
            folder / "server.yaml",
            ServerSettings(**given),
            time.time(),
            [],
        )
        self.config.write_text(json.dumps(given, default=str))
        monkeypatch.setattr(time, "time", lambda: self.now)
        monkeypatch.setattr(Server, "_send", lambda _, key, message: self.sent.append(message))
        self.start()

    def start(self):
        self.server = Server(self.settings, Vitals.shared())
        self.store, self.server._watch.listening_since = self.server._store, self.now
        self.store.review_soon()

    def hear(self, *messages, after=0, retained=False):
        self.now += after
        self.server._take([Message(topic_of(own), own.encode(), retained) for own in messages])
        self.server._scheduler.attend(self.now)
        self.server._watch.attend(self.now)
        (summary,) = self.store.summaries()
        return summary.pressing.split()

    def told(self):
        return [notice.heading for notice in self.store.notices.owed(0)]

    def desk(self, comment=""):
        return desk(self.settings, "north", None, Person("operator-1", "console"), comment)

    @property
    def key(self):
        return self.store.keys("north")[0]

    @property
    def offers(self):
        return [own for own in self.sent if isinstance(own, Offer)]


@pytest.fixture
def bench(tmp_path, monkeypatch):
    return Bench(tmp_path, monkeypatch)


def test_a_plant_whose_last_sample_is_old_needs_attention_until_samples_come(bench):
    old = bench.now - 20 * DAY
    assert bench.hear(status(last_sample=old, verdict="in_control")) == ["silent"]
    (row,) = json.loads(succeed("twinpace-train", "fleet", bench.config, "--json").stdout)["plants"]
    assert (row["last_sample"], row["needs_attention"], row["attention"][0]["reason"]) == (old, True, "silent")
    assert (bench.told(), bench.hear(after=301), bench.told()) == ([], ["silent"], ["Silent"])
    record = Samples(id=new_id(), layout="0" * 16, start=bench.now, sample_time=300, rows=((1.0, 2.0),))
    assert (bench.hear(record), bench.told()) == ([], ["Silent", "Samples are back"])


@pytest.mark.parametrize("offset", [0, -7200, 7200])
def test_a_wrong_time_zone_is_no_silence_and_hides_none(bench, offset):
    for _ in range(20):
        found = bench.hear(status(last_sample=(last := bench.now + 300 + offset)), after=300)
    assert (found, bench.told()) == ([], [])
    assert [bench.hear(status(last_sample=last), after=300) for _ in range(13)] == [[]] * 12 + [["silent"]]


def test_a_daily_plant_and_a_gateway_that_has_just_come_back_are_not_silent(bench):
    assert bench.hear(status(last_sample=bench.now - 2 * DAY, sample_time=DAY)) == []
    assert bench.hear(status(), Status(online=False)) == ["offline"]
    last = bench.now
    assert bench.hear(status(last_sample=last), after=2 * DAY) == []
    assert [bench.hear(status(last_sample=last), after=610) for _ in range(2)] == [[], ["silent"]]


def test_only_a_lasting_absence_is_told_and_the_servers_own_is_not_blamed_on_gateways(bench):
    assert [bench.hear(status(), Status(online=False)), bench.hear(status(), after=60)] == [["offline"], []]
    bench.now += DAY
    bench.start()
    assert (bench.hear(), bench.hear(after=1100), bench.told()) == ([], [], [])
    assert (bench.hear(after=200), bench.hear(after=301), bench.told()) == (["offline"], ["offline"], ["Offline"])
    bench.start()
    assert (bench.hear(), bench.hear(status()), bench.told()) == (["offline"], [], ["Offline", "Back online"])


def test_the_loss_of_the_broker_and_its_return_are_told_once_through_restarts(bench, monkeypatch):
    for _ in range(2):
        for seconds in (10, 301, 900):
            bench.server._note_link(bench.now + seconds)
        bench.start()
    assert bench.told() == ["The server has lost its broker"]
    for _ in range(2):
        monkeypatch.setattr(bench.server, "_link", SimpleNamespace(connected=True))
        bench.server._note_link(bench.now)
        bench.start()
    assert bench.told()[1:] == ["The server has its broker again"]


def test_an_episode_is_told_once_and_so_is_its_end(bench):
    bench.hear(status(), status(verdict="plant_changed"), alert("plant_changed"), finding("plant_changed"))
    assert bench.hear(finding("in_control"), finding("plant_changed"), alert("sensor_fault")) == [
        "sensor_fault",
        "plant_changed",
    ]
    bench.start()
    assert bench.hear(alert("plant_changed"), finding("in_control"), alert("in_control")) == []
    assert bench.told() == ["Plant changed", "Sensor fault", "Sensor fault over", "Recovered from a change"]
    assert bench.store.notices.owed(0)[0].text.startswith("It is plant_changed.")


def test_an_alarm_is_told_in_its_own_words_however_short_and_even_if_its_records_are_lost(bench):
    bench.hear(status(alarm=True), alarm("raised"), status(alarm=False), alarm("cleared", "It may still be there."))
    assert [own.text[:12] for own in bench.store.notices.owed(0)] == ["outlet +3 It", "It may still"]
    assert (bench.hear(status(alarm=True)), bench.hear(after=31), bench.told()[2:]) == (["alarm"], ["alarm"], ["Alarm"])
    assert bench.hear(alarm("raised"), status(alarm=False), status(alarm=False)) == []
    assert bench.told()[2:] == ["Alarm", "Alarm cleared"]


def test_an_acknowledgement_is_recorded_and_covers_only_the_alarm_that_was_seen(bench):
    bench.hear(status(), alarm("raised"))
    seen = fleet_rows(bench.settings)[0]["attention"][0]["noticed"]
    bench.hear(alarm("cleared"), alarm("raised", onset=1.71e9), after=5)
    with pytest.raises(TwinpaceError, match="another has begun"), bench.desk() as operator:
        operator.acknowledge("alarm", seen)
    assert (
        "Acknowledged: alarm"
        in succeed("twinpace-train", "acknowledge", bench.config, "north", "--comment", "x").stdout
    )
    (action,) = bench.store.actions(bench.key)
    assert (bench.hear(), action.via, action.action, action.comment) == ([], "command", "acknowledge", "x")
    assert bench.hear(alarm("cleared"), alarm("raised", onset=1.72e9)) == ["alarm"]


def test_a_refusal_is_shown_with_its_reason_until_a_model_is_taken(bench):
    refusal = RefusalError("unusable", 4, "the bundle has format 9, newer than this twinpace reads.\x1b[2J").report()
    assert bench.hear(status(), refusal) == ["refused"]
    shown = succeed("twinpace-train", "fleet", bench.config).stdout
    assert "north/tank: Model refused: Model version 4 refused (unusable): the bundle has format 9" in shown
    assert "\x1b" not in shown
    assert (bench.hear(refusal.model_copy(update={"id": new_id(), "version": 5})), len(bench.told())) == (
        ["refused"],
        1,
    )
    outcomes = [Report(id=new_id(), version=5, outcome=own) for own in ("installed", "rolled_back", "kept")]
    assert [bench.hear(own) for own in outcomes] == [[], ["rolled_back"], []]


def test_a_model_that_the_server_lacks_is_warned_of_at_once(bench, caplog):
    assert bench.hear(status(7, digest="f" * 64)) == ["unknown_model"]
    assert "north/tank: unknown_model" in caplog.text
    assert (bench.hear(status(2, newest=7)), bench.told()) == ([], ["Unknown model", "Model known"])


@pytest.mark.parametrize(("after", "offered"), [({}, [3]), ({"newest": 3}, []), ({"digest": "f" * 64}, [])])
def test_a_gateway_that_lost_its_state_is_offered_its_model_but_not_one_that_was_given_another(bench, after, offered):
    bench.hear(status(1), status(2), status(3))
    policy = bench.store.policy(bench.key)
    policy.drift.learnt, policy.drift.on_trial = {"outlet": 0.5}, {"outlet": 9.0}
    bench.store.save(bench.key, policy)
    bench.hear(status(1, **after), status(1, **after))
    assert [(own.version, own.digest, own.probation) for own in bench.offers] == [
        (v, DIGESTS[v], False) for v in offered
    ]
    if offered:
        bench.hear(status(3))
        policy = bench.store.policy(bench.key)
        assert (policy.stage, policy.ran, policy.drift.learnt) == ("idle", [1, 2, 3], {"outlet": 0.5})


def test_publish_says_at_once_that_other_signals_would_be_refused(bench, tmp_path):
    bench.hear(status())
    older = load_ensemble(MODEL / "0001")
    manifest = older.bundle.manifest.model_copy(update={"plant": PLANT.model_copy(update={"inputs": ("flow", "wind")})})
    save_ensemble(Ensemble(older.bundle.sealed(manifest, older.bundle.files), older.data), tmp_path / "refit")
    said = fail("twinpace-train", "publish", bench.config, tmp_path / "refit", "north")
    assert "it adds the input wind; it lacks the input supply" in said
    assert "gateway.yaml" in said
    assert (bench.store.policy(bench.key).stage, list(tmp_path.glob("store/models/*"))) == ("idle", [])


def test_an_excluded_period_is_not_gathered_or_remembered_and_withdraws_a_candidate(bench):
    bench.hear(status(), *Samples.split(PLANT, simulate(576)))
    policy = bench.store.policy(bench.key)
    policy.job = Job(id="1", cause="plant_changed", onset=START, digest=DIGESTS[1], until=START + 2 * DAY)
    policy.stage, policy.candidate = "awaiting_approval", 4
    bench.store.save(bench.key, policy)
    with pytest.raises(TwinpaceError, match="version 4 awaits approval, not 3"), bench.desk() as operator:
        operator.approve(3)
    for how in ([], ["--reject"]):
        assert "not 3" in fail("twinpace-train", "approve", bench.config, "north", "--version", "3", *how)
    period = Period.model_validate({"from": "2026-01-05 06:00", "until": "2026-01-05 12:00"})
    with bench.desk("a test") as operator:
        assert "Version 4 may have learnt from it, and is withdrawn" in operator.exclude(period).outcome
    policy = bench.store.policy(bench.key)
    (samples,) = StoredSamples(bench.store, bench.key, PLANT, policy.excluded).recordings(START, np.inf)
    assert (np.flatnonzero(~samples.complete).tolist(), policy.candidate) == (list(range(60, 132)), None)  # at UTC+1
    (mask,) = policy.order(Schedule.of(PLANT), START + 2 * DAY, 8).faults
    assert ((mask.onset <= samples.time) & (samples.time <= mask.until)).tolist() == (~samples.complete).tolist()
    succeed(
        "twinpace-train", "exclude", bench.config, "north", "--from", period.start, "--until", period.until, "--undo"
    )
    assert bench.store.policy(bench.key).excluded == []


def test_an_old_sqlite_is_named_and_a_failed_query_is_no_full_disk(tmp_path, monkeypatch):
    with pytest.raises(StoreError, match="cannot run a query"), FleetStore(tmp_path) as store:
        store._db.execute("SELECT FROM")
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 22, 0))
    with pytest.raises(TwinpaceError, match=r"needs SQLite 3\.25"):
        FleetStore(tmp_path)


def faulty(*names):
    signals = tuple(Signal(name=name, chart="sensor", share=0.5, shift=None) for name in names)
    return finding("sensor_fault", signals=signals)


@pytest.mark.parametrize(
    ("first", "later"),
    [
        (faulty("flow"), faulty("flow", "outlet")),
        (alarm("raised"), alarm("raised", onset=1.71e9)),  # the clearing between them is lost
        (status(7, digest="f" * 64), status(8, digest="e" * 64)),
    ],
)
def test_an_acknowledgement_does_not_hide_a_further_trouble_of_its_kind(bench, first, later):
    (reason,) = bench.hear(status(), first)
    with bench.desk() as operator:
        operator.acknowledge()
    assert [bench.hear(first, after=5), bench.hear(later, after=5), len(bench.told())] == [[], [reason], 2]
    with bench.desk() as operator:
        operator.acknowledge()
    assert [bench.hear(first, later, after=5), len(bench.told())] == [[], 2]


def test_a_stale_page_cannot_accept_the_drift_of_an_output_that_it_did_not_show(bench):
    def drifts(*names):
        policy = bench.store.policy(bench.key)
        policy.drift.total = policy.drift.limits = dict.fromkeys(names, 1.0)
        policy.drift.past_limit = list(names)
        bench.store.save(bench.key, policy)
        bench.hear(after=5)
        return bench.store.situation(bench.key).concerns["drift"].noticed

    bench.hear(status())
    stale, fresh = drifts("level"), drifts("level", "outlet")
    with pytest.raises(TwinpaceError, match="another has begun"), bench.desk() as operator:
        operator.accept_drift(stale)
    with bench.desk() as operator:
        operator.accept_drift(fresh)
    assert bench.told() == ["Drift", "Drift", "Drift settled"]


def test_a_plant_whose_samples_stay_too_incomplete_to_judge_is_silent_but_not_after_one_gap(bench):
    def batch(*verdicts):
        return bench.hear(status(last_sample=bench.now + DAY), *map(finding, verdicts), after=DAY)

    gap = [batch("insufficient_data", "insufficient_data"), batch("insufficient_data"), batch("in_control")]
    assert gap == [[]] * 3
    assert [batch("insufficient_data") for _ in range(3)] + [batch("in_control")] == [[], [], ["silent"], []]


def test_a_clock_that_is_set_back_makes_no_silence_and_hides_none(bench):
    ahead = bench.now + 30 * DAY
    bench.hear(status(last_sample=ahead), finding("in_control", time=ahead))
    assert [bench.hear(status(last_sample=(last := bench.now + 300)), after=300) for _ in range(20)] == [[]] * 20
    assert (fleet_rows(bench.settings)[0]["last_sample"], bench.told()) == (last, [])
    assert bench.hear(status(last_sample=last), after=3700) == ["silent"]


def test_a_retained_status_does_not_bring_a_dead_gateway_back(bench):
    bench.hear(last := status(), retained=True)
    assert (bench.hear(after=1300), bench.hear(after=301)) == (["offline"], ["offline"])
    bench.start()
    assert (bench.hear(last, retained=True), bench.told()) == (["offline"], ["Offline"])
    assert bench.hear(last) == []


def test_a_rollback_tells_the_workstations_model_from_the_servers_of_the_same_number(bench):
    bench.hear(status(1))
    registry = bench.server._scheduler.registry
    never_sent = registry.add(bench.key, load_ensemble(MODEL / "0001"), 1)
    bench.hear(status(2))

    def versions():
        found = plant_report(bench.settings, bench.store, registry, bench.key)["versions"]
        return {own["digest"]: own["state"] for own in found if own["version"] == 2}

    assert versions() == {never_sent.digest: "not_used", DIGESTS[2]: "in_service"}
    bench.hear(status(3))
    assert versions() == {never_sent.digest: "not_used", DIGESTS[2]: "ran_before"}
    for digest, why in ((None, "two models have the number 2"), ("f" * 64, "not the model")):
        with pytest.raises(TwinpaceError, match=why), bench.desk() as operator:
            operator.roll_back(2, digest)
    with bench.desk() as operator:
        operator.roll_back(2, DIGESTS[2])
    assert operator.policy.offer.digest == load_ensemble(MODEL / "0002").bundle.with_version(4).digest


def test_a_gateway_that_was_never_online_is_told_of_and_can_be_acknowledged(bench):
    assert (bench.hear(Status(online=False)), bench.hear(after=301)) == (["offline"], ["offline"])
    with bench.desk() as operator:
        operator.acknowledge()
    assert [(row["plant"], row["needs_attention"]) for row in fleet_rows(bench.settings)] == [(None, False)]
    assert (bench.hear(status()), bench.key.plant, bench.told()) == ([], "tank", ["Offline", "Back online"])
