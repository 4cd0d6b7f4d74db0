"""Where one plant of one gateway stands in the life cycle, and how each event moves it on.

    idle → (gathering →) training → (awaiting_approval →) delivering → probation → idle

An alert opens a job that gathers first. A routine review trains at once, on samples that the monitor has cleared. A
model that is rejected, refused or rolled back leads back to gathering for more data, or after a review back to idle.
"""

from typing import Literal, NamedTuple, Protocol

from pydantic import BaseModel

from twinpace.link.messages import Alert, Finding, Offer, PlantStatus, Report, new_id
from twinpace.monitor.verdict import CAUSES, Cause
from twinpace_train.life_cycle import faults
from twinpace_train.life_cycle.comparison import Comparison
from twinpace_train.life_cycle.drift import Drift, Levels
from twinpace_train.life_cycle.faults import Fault
from twinpace_train.life_cycle.schedule import Schedule, samples_before_retry, superfluous

Stage = Literal["idle", "gathering", "training", "awaiting_approval", "delivering", "probation"]
Purpose = Cause | Literal["routine"]
Approval = Literal["plant_changed", "always", "never"]
_KEPT_VERSIONS = 100
_PATIENCE = 2  # such batches, by when a step would have opened one
_MOST_DATA = 4  # times what an episode gathers at first


class Stock(Protocol):
    """The samples that have come from the gateway."""

    def complete(self, since: float, enough: int) -> int:
        """How many from ``since`` on have every signal. It need be exact only from ``enough`` up."""

    def has(self, time: float) -> bool:
        """Whether those up to ``time`` have come."""


class Order(NamedTuple):
    """What to train, for ``work.carry_out``. Times are the plant's."""

    cause: Purpose
    since: float  # the first sample that it needs,
    onset: float  # the first that is new to the model in service,
    until: float  # and the last
    most: int  # complete samples for a new ensemble to train on
    first_look: bool  # they are too few for that, and only say whether one is needed
    faults: tuple[Fault, ...]
    max_members: int
    seed: int
    compare: bool = False  # a person may want to see the candidate beside the model in service


class Result(NamedTuple):
    cause: Purpose  # that the candidate answers, which need not be the order's
    accepted: bool
    reason: str
    levels: Levels | None = None
    comparison: Comparison | None = None


class Exclusion(BaseModel):
    """A period that a person has marked as not to be learnt from: from ``since`` on, and before ``until``."""

    since: float
    until: float
    by: str
    comment: str = ""


class Job(BaseModel):
    id: str
    cause: Purpose
    onset: float
    digest: str  # of the model that it is to improve on
    until: float | None = None  # of the samples that it trains on
    gathered: int = 0  # complete samples since the onset
    due: int | None = None  # how many to train at; None until it is worked out from ``failures``
    first_look: bool = False
    failures: int = 0
    crashes: int = 0


class Policy(BaseModel):
    stage: Stage = "idle"
    note: str = ""  # what happened last, and what comes next
    job: Job | None = None
    finding: Finding | None = None  # the latest verdict
    candidate: int | None = None  # the version that awaits approval
    merit: str = ""  # why that one is better
    offer: Offer | None = None
    offers: int = 0  # times that it was sent without an answer
    ran: list[int] = []  # the versions that the gateway has run beyond their probation, oldest first

    cleared: float | None = None  # the monitor has no objection to learning from samples up to this time
    suspect: list[float] = []  # the last batches in a row that were out of control or in alarm, and opened no episode
    alarmed: bool = False  # an alarm on the errors is up
    reviewed: float | None = None  # the memory has those up to this one
    first_judged: float | None = None  # the time of the first verdict, from whose batch on samples are reviewed
    faults: list[Fault] = []
    excluded: list[Exclusion] = []
    drift: Drift = Drift()
    supervised: bool = False  # a person has approved or sent the model on offer
    replaces: bool = False  # that model describes a plant that has changed
    routine: dict[int, float] = {}  # the versions that reviews made and no person saw, with the plant's time
    thinned: list[int] = []  # those that the newest has made superfluous

    def hear_alert(self, alert: Alert) -> None:
        """A gateway sends its alerts and reports one at a time, so they come in order."""
        finding = self._note(alert.finding, recovered=alert.recovered)
        cause = next((cause for cause in CAUSES if cause == finding.verdict), None)
        if cause is None and not self._in_episode:
            return
        if self.offer and self.stage == "delivering" and finding.digest != self.offer.digest:
            # The model is on its way; its probation will show whether it is still wanted.
            self.job = self.job if cause else None
            if cause is None or self._in_episode:
                return
        if cause is None:
            if self.stage != "probation":
                self.stage, self.candidate = "idle", None
            self.job = None
            self.note = "The plant recovered." if alert.recovered else f"Nothing to train for: {finding.message}"
        elif self.job is None or (self.job.cause, self.job.digest) != (cause, finding.digest):
            onset = finding.time if finding.onset is None else finding.onset
            self.job, self.candidate = Job(id=new_id(), cause=cause, onset=onset, digest=finding.digest), None
            if self.stage not in ("delivering", "probation"):
                self.stage, self.note = "gathering", f"Alert: {finding.message}"

    def hear_alarm(self, *, on_errors: bool) -> None:
        """Whether one is up now. It starts no job, and only holds the next review back."""
        self.alarmed = on_errors

    def hear_finding(self, finding: Finding) -> None:
        """Every batch's verdict. It stands in for an alert that this store never had, as after a restored backup."""
        self._note(finding)
        if self.stage == "idle" and finding.verdict in CAUSES:
            self.hear_alert(Alert(id=new_id(), finding=finding))
        elif self.job and self.job.cause == finding.verdict:
            self.job.onset = min(self.job.onset, finding.time)  # or a clock that was set back would stall the job

    def hear_status(self, status: PlantStatus) -> None:
        """What runs has the last word, should a report be lost with a gateway's state or a model be put in by hand."""
        self.alarmed &= status.alarm is not False
        if status.probation or (self.offer and self.ran and status.newest < self.ran[-1]):
            return  # in the second case the gateway has lost its state, and is being sent its model again
        if status.version not in self.ran[-1:]:
            if self.ran and not (self.offer and status.digest == self.offer.digest):
                self.drift = Drift()  # someone has put in another model at the gateway
            self._has_run(status.version)
        if self.offer and status.digest == self.offer.digest:
            self.hear_report(
                Report(id=new_id(), version=self.offer.version, outcome="kept", message="it is in service")
            )
        elif self.offer and status.newest >= self.offer.version:
            why = f"version {status.version} is in service"
            self.hear_report(Report(id=new_id(), version=self.offer.version, outcome="rolled_back", message=why))
        elif self.job and not self.offer and status.digest != self.job.digest:
            self.stage, self.job, self.candidate = "idle", None, None
            self.note = f"The gateway now runs version {status.version}, so the job is dropped."

    def hear_report(self, report: Report) -> None:
        text = f"Version {report.version} {report.outcome.replace('_', ' ')}: {report.message}"
        if self.offer is None or report.version != self.offer.version:
            self.note = text + " It will train again on more data." * (
                self.stage == "gathering" and report.outcome != "kept"
            )
        elif report.outcome == "installed":
            self.stage, self.note = "probation", text
        elif report.outcome == "kept":
            own_alert = self.job is not None and self.job.digest == self.offer.digest
            self._keep(report.version)
            self.job = self.job if own_alert else None
            self.stage, self.note, self.offer = "gathering" if own_alert else "idle", text, None
        else:
            self.job = None if self.job and self.job.digest == self.offer.digest else self.job
            self.offer = None
            self.fail(text)

    @property
    def has_news(self) -> bool:
        """Whether ``order`` could give one. It costs nothing to ask."""
        if self.job:
            return self.stage in ("gathering", "training")
        return self.stage == "idle" and self.cleared is not None and self.cleared != self.reviewed

    def is_due(self, schedule: Schedule, stock: Stock, digest: str) -> bool:
        """Whether there is something to train on the model ``digest``, which is in service. It may open a review."""
        batch = schedule.batch * schedule.sample_time
        if self.reviewed is None and self.first_judged is not None:
            self.reviewed = self.first_judged - batch
        if self.finding and (self.reviewed is None or self.reviewed > self.finding.time + batch):
            self.reviewed = self.finding.time - batch  # as after the clock was set back
        if (job := self.job) and job.cause != "routine":
            needed = schedule.gather[job.cause]
            if job.due is None:
                job.due = job.gathered + samples_before_retry(needed, job.failures) if job.failures else needed
                # Most episodes of a real plant are no step. They need not wait for a new ensemble's worth.
                job.first_look = (
                    job.cause == "plant_changed" and not job.gathered and (schedule.review or needed) < needed
                )
            due = schedule.review if job.first_look and schedule.review else job.due
            job.gathered, self.stage = stock.complete(job.onset, due), "gathering"
            job.first_look &= job.gathered < job.due
            return job.gathered >= due
        if job is None and schedule.review and self.cleared is not None and self.reviewed is not None:
            waited = (self.cleared - self.reviewed) / schedule.sample_time
            if waited >= schedule.review - schedule.batch / 2 and stock.has(self.cleared):
                onset = self.reviewed + schedule.sample_time / 2
                self.job = Job(id=new_id(), cause="routine", onset=onset, digest=digest, until=self.cleared)
                self.stage = "gathering"
        return self.job is not None

    def order(self, schedule: Schedule, latest: float, max_members: int) -> Order:
        """Start the job that is due. ``latest`` is the time of the newest sample."""
        job = self.job
        assert job is not None
        most = 0
        if job.cause != "routine":
            job.until, most = latest, _MOST_DATA * schedule.gather[job.cause]
        until, onset = latest if job.until is None else job.until, job.onset
        since = onset if self.reviewed is None or not schedule.review else min(onset, self.reviewed)
        self.stage = "training"
        self.note = (
            "Reviewing the model." if job.cause == "routine" else f"Training on {min(job.gathered, most):,} samples."
        )
        seed = round(until / schedule.sample_time) % 2**31
        masked = faults.lasting_until(self.faults, until)
        for own in self.excluded:
            last = own.until - schedule.sample_time / 1000
            masked += (Fault(kind="excluded", onset=own.since, until=last, signals=None, open=False),)
        return Order(job.cause, since, onset, until, most, job.first_look, masked, max_members, seed)

    def hear_result(self, result: Result) -> list[str]:
        """Take the result of the order. Gives the outputs whose drift has just passed its limit."""
        if self.job and self.job.until is not None:
            self.reviewed = until = self.job.until
            self.faults = [fault for fault in self.faults if fault.open or fault.until > until]
        self.drift.on_trial = {}
        passed = self.drift.review(result.levels) if result.levels else []
        looked = self.job is not None and self.job.first_look
        if self.job and looked:
            self.job.first_look = False
        if looked and not result.accepted:
            self.stage, self.note = "gathering", f"It goes on gathering: {result.reason}."
        elif not result.accepted:
            self.fail(f"{'No new model' if result.cause == 'routine' else 'Candidate rejected'}: {result.reason}")
        return passed

    def needs_approval(self, version: int, result: Result, approval: Approval) -> bool:
        """Take an accepted candidate, stored as ``version``. Unless it has to wait, ``deliver`` it next."""
        self.replaces = "plant_changed" in (result.cause, self.job and self.job.cause)
        if approval in (result.cause, "always"):
            self.stage, self.candidate, self.merit = "awaiting_approval", version, result.reason
            self.note = f"Version {version} awaits 'twinpace-train approve': {result.reason}."
        elif result.cause == "routine" and not self._in_episode and self.reviewed is not None:
            self.routine[version] = self.reviewed
            self.thinned = superfluous(self.routine, spare=self.ran[-2:])
            self.routine = {own: time for own, time in self.routine.items() if own not in self.thinned}
        return self.stage == "awaiting_approval"

    def deliver(self, offer: Offer, why: str, *, supervised: bool = False) -> None:
        self.stage, self.offer, self.offers, self.candidate, self.supervised = "delivering", offer, 0, None, supervised
        self.note = f"Version {offer.version} is on offer: {why}."

    def restore(self, offer: Offer) -> None:
        """The gateway has lost its state, and with it the model of ``offer``. It is no new model, and adds no drift."""
        if offer != self.offer:
            self.drift.on_trial, self.replaces, self.supervised = {}, False, False
        self.deliver(offer, "the gateway has lost its state", supervised=self.supervised)

    def exclude(self, period: Exclusion) -> int | None:
        """A job that has begun to learn from it starts again. Gives the candidate that is withdrawn for that."""
        self.excluded, job, withdrawn = [*self.excluded, period], self.job, None
        if job and job.until is not None and self.stage in ("training", "awaiting_approval"):
            remembers = job.cause != "plant_changed" or self.stage == "training"  # older samples may have been used
            if period.since <= job.until and (remembers or period.until > job.onset):
                job.id, withdrawn, self.candidate, self.stage = new_id(), self.candidate, None, "gathering"
                self.note = "A person has excluded a period, so it trains again without it."
        return withdrawn

    def accept_drift(self) -> None:
        """A person has accepted the model in service, so drift counts from it."""
        self.drift, self.note = Drift(on_trial=self.drift.on_trial), "A person has accepted the drift."
        self.routine = {version: time for version, time in self.routine.items() if version not in self.ran[-1:]}

    def fail(self, why: str) -> None:
        self.note, self.candidate = f"{why.rstrip('.')}.", None
        if self.job is None or self.job.cause == "routine":
            self.reviewed = self.job.until if self.job else self.reviewed
            self.stage, self.job = "idle", None
            return
        self.job.id, self.job.due, self.job.failures, self.job.crashes = new_id(), None, self.job.failures + 1, 0
        self.stage = "gathering"
        self.note += " It will train again on more data."

    @property
    def _in_episode(self) -> bool:
        return self.job is not None and self.job.cause != "routine"

    def _note(self, finding: Finding, *, recovered: bool = False) -> Finding:
        """A batch that is out of control or ends in alarm may be the start of a step, so it waits for more verdicts."""
        self.finding, self.faults = finding, faults.noted(self.faults, finding, recovered=recovered)
        self.first_judged = finding.time if self.first_judged is None else self.first_judged
        calm = (finding.error_score or 0.0) <= 1 and not self.alarmed
        self.suspect = [] if calm or finding.verdict in CAUSES else sorted({*self.suspect[-_PATIENCE:], finding.time})
        if finding.verdict not in CAUSES and (calm or len(self.suspect) > _PATIENCE):
            self.cleared = finding.time
        return finding

    def _keep(self, version: int) -> None:
        self._has_run(version)
        if self.supervised:
            self.drift = Drift()
        self.drift.keep()
        if self.replaces:
            self.faults = [fault for fault in self.faults if fault.kind != "plant_changed"]  # it is the plant now

    def _has_run(self, version: int) -> None:
        if version not in self.ran[-1:]:
            self.ran = [*self.ran[-_KEPT_VERSIONS:], version]
