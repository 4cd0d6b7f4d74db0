"""The life cycle's rules."""

import pytest

from tests.plants import PLANT
from twinpace.link.messages import Alert, Finding, Offer, PlantStatus, Report, Signal, new_id
from twinpace.monitor.verdict import CAUSES
from twinpace.settings.plant import DAY, LifeCycleSettings
from twinpace_train.life_cycle.drift import Levels
from twinpace_train.life_cycle.policy import Policy, Result
from twinpace_train.life_cycle.schedule import Schedule

OLD, NEW = "a" * 64, "b" * 64
OFFER = Offer(gateway="g", plant="p", version=2, digest=NEW, size=1, sha256=NEW, probation=True)


def after(*events):
    policy = Policy()
    for event in events:
        if event == "offer":
            policy.deliver(OFFER, "better")
        elif event.startswith("runs"):
            policy.hear_status(PlantStatus(plant="p", version=1, newest=2, digest=NEW if "2" in event else OLD))
        elif event == "finding":
            policy.hear_finding(Finding(verdict="plant_changed", time=9.0, version=1, digest=OLD))
        elif event in ("installed", "kept", "rolled_back", "refused"):
            policy.hear_report(Report(id=new_id(), version=2, outcome=event))
        else:
            finding = Finding(
                verdict=event.rstrip("2"), time=9.0, onset=5.0, version=1, digest=NEW if "2" in event else OLD
            )
            policy.hear_alert(Alert(id=new_id(), finding=finding, recovered=event.startswith("in_control")))
    return policy.stage, policy.job and (policy.job.cause, policy.job.digest, policy.job.failures)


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


class Plant:
    """A policy with a gateway that uploads everything at once. Times are in days."""

    def __init__(self, uploads=True, **settings):
        self.policy, self.day, self.uploads, self.orders = Policy(), 0, uploads, []
        self.schedule = Schedule.of(PLANT.model_copy(update=settings))

    def complete(self, since, enough):
        return round((self.day * DAY - since) / 300)

    def has(self, time):
        return self.uploads

    def live(self, days, verdict="in_control", *, score=0.5, signals=(), recovered=False, result=None):
        onset = self.day * DAY if verdict != "in_control" else None
        for day in range(days):
            self.day += 1
            named = [Signal(name=name, chart="sensor", share=1, shift=None) for name in signals]
            finding = Finding(
                verdict=verdict,
                time=self.day * DAY,
                onset=onset,
                version=1,
                digest=OLD,
                error_score=score,
                signals=named,
            )
            if day == 0 and (onset is not None or recovered):
                self.policy.hear_alert(Alert(id=new_id(), finding=finding, recovered=recovered))
            self.policy.hear_finding(finding)
            if self.policy.has_news and self.policy.is_due(self.schedule, self, OLD):
                self.orders.append(order := self.policy.order(self.schedule, finding.time, 8))
                self.policy.hear_result(result or Result(order.cause, False, "no"))
            self.policy = Policy.model_validate_json(self.policy.model_dump_json())
        return self

    def story(self):
        return [(order.cause, round(order.since / DAY), order.until / DAY) for order in self.orders]


def test_a_calm_plant_is_reviewed_every_four_days_unless_nothing_is_uploaded_or_the_method_is_the_papers():
    assert Plant().live(13).story() == [("routine", 0, 4), ("routine", 4, 8), ("routine", 8, 12)]
    assert Plant(life_cycle=LifeCycleSettings(review_every="10d")).live(13).story() == [("routine", 0, 10)]
    assert Plant(uploads=False).live(13).story() == Plant(method="paper").live(13).story() == []


def test_at_one_sample_an_hour_a_job_waits_for_days_and_not_for_weeks():
    hourly = PLANT.model_copy(update={"sample_time": 3600.0})
    assert Schedule.of(hourly)[2:] == (96, {"new_condition": 96, "plant_changed": 251})
    assert Schedule.of(hourly.model_copy(update={"method": "paper"}))[2:] == (None, dict.fromkeys(CAUSES, 672))


def test_a_batch_that_is_out_of_control_holds_the_review_back():
    plant = Plant().live(3).live(1, score=1.5)
    assert plant.story() == []
    assert plant.live(1).story() == [("routine", 0, 5)]
    assert Plant().live(3).live(4, score=1.5).story() == [("routine", 0, 6)]


def test_an_alarm_holds_the_review_back_and_starts_nothing():
    plant = Plant().live(3)
    plant.policy.hear_alarm(on_errors=True)
    assert plant.live(2).story() == []
    assert plant.live(1).story() == [("routine", 0, 6)]


def test_a_step_is_never_reviewed_as_routine_and_its_period_is_marked():
    plant = Plant().live(2).live(2, "plant_changed", score=3).live(1).live(1, recovered=True)  # before a first look
    (order,) = plant.orders
    assert (order.cause, [(f.onset / DAY, f.until / DAY, f.signals) for f in order.faults]) == (
        "routine",
        [(2, 4, None)],
    )
    assert Plant().live(2).live(7, "plant_changed", score=3).story() == [
        ("plant_changed", 0, 6),
        ("plant_changed", 2, 9),
    ]


def test_a_fault_lasts_until_its_recovery_if_the_verdicts_between_are_lost():
    plant = Plant().live(1).live(1, "plant_changed", score=3)
    plant.day += 3
    assert plant.live(1, recovered=True).orders[0].faults[0].until == 6 * DAY


def test_a_faulty_sensor_is_marked_and_the_others_go_on_learning():
    (order,) = Plant().live(1).live(3, "sensor_fault", score=None, signals=["outlet"]).orders
    assert (order.cause, order.faults[0].signals) == ("routine", ["outlet"])


@pytest.mark.parametrize(
    ("approval", "waiting"), [("plant_changed", ["plant_changed"]), ("never", []), ("always", [*CAUSES, "routine"])]
)
def test_which_candidates_wait_for_a_person(approval, waiting):
    causes = [*CAUSES, "routine"]
    assert [cause for cause in causes if Policy().needs_approval(2, Result(cause, True, ""), approval)] == waiting


def test_drift_adds_up_over_kept_models_alerts_once_and_starts_anew_when_a_person_accepts():
    policy, result = Policy(), Result("routine", True, "", Levels({"outlet": 0.4}, {"outlet": 0.3}, {"outlet": 1.1}))

    def review(outcome, supervised=False):
        passed = policy.hear_result(result)
        policy.deliver(OFFER, "", supervised=supervised)
        policy.hear_report(Report(id=new_id(), version=2, outcome=outcome))
        return round(policy.drift.total.get("outlet", 0), 1), passed

    told = [review(outcome) for outcome in ("kept", "rolled_back", "kept", "kept", "kept", "kept")]
    assert told == [(0.4, []), (0.7, []), (0.7, []), (1.0, []), (1.3, ["outlet"]), (1.6, [])]
    review("kept", supervised=True)
    assert (review("kept"), policy.drift.past_limit) == ((0.4, []), [])


def test_routine_versions_are_thinned_to_a_bounded_number_and_no_other_is():
    policy, kept = Policy(), set()
    for version in range(2, 400):
        policy.stage, policy.reviewed = "training", 4 * DAY * version
        cause = "plant_changed" if version % 100 == 0 else "routine"
        policy.needs_approval(version, Result(cause, True, ""), "plant_changed")
        kept = (kept | {version}) - set(policy.thinned)
        policy.ran = [17, 18]  # every later one was rolled back
    assert {17, 18, 100, 200, 300, *range(392, 400)} < kept
    assert len(kept) == 2 + 3 + 8 + 12


def test_a_fault_that_was_not_heard_to_end_lasts_and_a_later_verdict_ends_only_a_sensors():
    def masks(plant):
        return [(own.kind, own.onset / DAY, own.until / DAY) for own in plant.orders[-1].faults]

    silent = Plant().live(1).live(1, "sensor_fault", score=None).live(2, "insufficient_data", score=None)
    assert masks(silent) == [("sensor_fault", 1, 4)]
    hidden = Plant().live(1).live(2, "plant_changed", score=3).live(1, "sensor_fault", score=None)
    assert masks(hidden) == [("plant_changed", 1, 4), ("sensor_fault", 3, 4)]
    repaired = Plant().live(1).live(1, "sensor_fault", score=None).live(4, "plant_changed", score=3)
    assert masks(repaired) == [("sensor_fault", 1, 2), ("plant_changed", 2, 6)]


def test_a_job_goes_on_after_the_clock_is_set_back():
    plant = Plant()
    plant.day = 400
    plant.live(1, "new_condition", score=3).day = 10
    assert [order.cause for order in plant.live(5, "new_condition", score=3).orders] == ["new_condition"]


def test_a_version_whose_drift_a_person_accepted_is_never_thinned():
    policy = Policy(ran=[4, 5], routine={4: 0.0, 5: DAY})
    policy.accept_drift()
    assert list(policy.routine) == [4]


def test_verdicts_that_come_together_at_the_start_lose_no_batch():
    policy = Policy()
    for day in (1, 2):
        policy.hear_finding(Finding(verdict="in_control", time=day * DAY, version=1, digest=OLD))
    assert not policy.is_due(Schedule.of(PLANT), None, OLD)
    assert policy.reviewed == 0
