"""The life cycle's rules, and the data that a job gets."""

import numpy as np
import pytest

from tests.plants import PLANT, START, simulate
from twinpace.link.messages import Alert, Finding, Offer, PlantStatus, Report, new_id
from twinpace.system.paths import folder_name
from twinpace_train import retraining
from twinpace_train.server.gathering import assembled
from twinpace_train.server.retraining_job import RetrainingJob

OLD, NEW = "a" * 64, "b" * 64
OFFER = Offer(gateway="g", plant="p", version=2, digest=NEW, size=1, sha256=NEW, probation=True)


def after(*events):
    case = RetrainingJob()
    for event in events:
        if event == "offer":
            case.deliver(OFFER, "better")
        elif event.startswith("runs"):
            case.hear_status(PlantStatus(plant="p", version=1, newest=2, digest=NEW if "2" in event else OLD))
        elif event == "finding":
            case.hear_finding(Finding(verdict="plant_changed", time=9.0, version=1, digest=OLD))
        elif event in ("installed", "kept", "rolled_back", "refused"):
            case.hear_report(Report(id=new_id(), version=2, outcome=event))
        else:
            finding = Finding(
                verdict=event.rstrip("2"), time=9.0, onset=5.0, version=1, digest=NEW if "2" in event else OLD
            )
            case.hear_alert(Alert(id=new_id(), finding=finding, recovered=event.startswith("in_control")))
    return case.stage, case.job and (case.job.cause, case.job.digest, case.job.failures)


@pytest.mark.parametrize(
    ("events", "outcome"),
    [
        ("sensor_fault", ("idle", None)),
        ("finding", ("gathering", ("plant_changed", OLD, 0))),
        ("new_condition runs2", ("idle", None)),
        ("new_condition offer runs2 installed", ("idle", None)),
        ("new_condition offer installed runs1 rolled_back", ("gathering", ("new_condition", OLD, 1))),
        ("new_condition in_control", ("idle", None)),
        ("new_condition sensor_fault", ("idle", None)),
        ("new_condition plant_changed", ("gathering", ("plant_changed", OLD, 0))),
        ("new_condition offer installed kept", ("idle", None)),
        ("new_condition offer refused", ("gathering", ("new_condition", OLD, 1))),
        ("new_condition offer installed rolled_back new_condition", ("gathering", ("new_condition", OLD, 1))),
        ("new_condition offer installed plant_changed2 kept", ("gathering", ("plant_changed", NEW, 0))),
        (
            "new_condition offer installed plant_changed2 rolled_back new_condition",
            ("gathering", ("new_condition", OLD, 0)),
        ),
        ("new_condition offer in_control installed rolled_back", ("idle", None)),
        ("offer new_condition refused", ("gathering", ("new_condition", OLD, 1))),
    ],
)
def test_events_lead_to_the_right_stage(events, outcome):
    assert after(*events.split()) == outcome


def test_records_in_any_order_become_recordings_from_the_onset():
    def record(first, count):
        return START + 300 * first, np.tile(np.arange(first, first + count, dtype=float)[:, None], 4)

    records = [record(15, 10), record(0, 10), record(5, 7), record(5000, 3), (START, np.ones((9, 3)))]
    recordings, count = assembled(PLANT, records, START + 300 * 2, 20)
    assert count == 23
    np.testing.assert_array_equal(recordings[0].y[:, 0], [*range(5, 12), *[np.nan] * 3, *range(15, 25)])
    assert recordings[1].time.tolist() == [START + 300 * n for n in range(5000, 5003)]


def test_no_name_becomes_a_path_of_its_own_choosing():
    names = ["..", "../x", "a/b", "a\\b", "A/B", ".", "con", "x" * 256, "\0", "Süd"]
    folders = [folder_name(name) for name in names]
    assert len({folder.lower() for folder in folders}) == len(names)
    assert all(folder.replace("-", "").isalnum() and folder.isascii() and len(folder) < 70 for folder in folders)


def test_a_member_that_contradicts_an_older_one_becomes_a_new_ensemble(ensemble):
    candidate, judgement, cause = retraining.retrain(ensemble, "new_condition", [simulate(900, seed=5, change=1.0)])
    assert (len(candidate.data), judgement.accepted, cause) == (1, True, "plant_changed")
    assert "worse on an older condition" in judgement.reason


def test_a_candidate_must_be_better_on_new_data_and_no_worse_on_old(ensemble, pair):
    from twinpace_train.ensemble import retire

    winter, summer = [simulate(600, seed=5, load=1.0)], [simulate(600, seed=5)]
    assert retraining.judge(ensemble, pair, "new_condition", winter).accepted
    assert retraining.judge(pair, ensemble, "new_condition", winter).reason.startswith("no better")
    assert retraining.judge(ensemble, retire(pair, 0), "new_condition", winter).reason.startswith("worse on an older")
    assert retraining.judge(ensemble, retire(pair, 0), "plant_changed", winter).accepted
    assert retraining.most_redundant([winter, summer, [simulate(600, seed=6, load=0.5)], [simulate(600, seed=6)]]) == 1
    assert retraining.cap_members(pair, 1).bundle.manifest.members[0].network == "member-2.onnx"
