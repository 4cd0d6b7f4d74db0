"""Where one plant of one gateway stands in the life cycle, and how each event moves it on.

    idle → gathering → training → (awaiting_approval →) delivering → probation → idle

A rejected, refused or rolled-back model leads back to gathering, for more data than before.
"""

from typing import Literal

from pydantic import BaseModel

from twinpace.link.messages import Alert, Finding, Offer, PlantStatus, Report, new_id
from twinpace.monitor.verdict import CAUSES, Cause

Stage = Literal["idle", "gathering", "training", "awaiting_approval", "delivering", "probation"]
_KEPT_VERSIONS = 100


class Job(BaseModel):
    id: str
    cause: Cause
    onset: float
    digest: str  # of the model that raised the alert
    gathered: int = 0  # complete samples since the onset
    due: int | None = None  # how many to train at; None until it is worked out from ``failures``
    failures: int = 0
    crashes: int = 0


class RetrainingJob(BaseModel):
    stage: Stage = "idle"
    note: str = ""  # what happened last, and what comes next
    job: Job | None = None
    finding: Finding | None = None  # the latest verdict
    candidate: int | None = None  # the version that awaits approval
    offer: Offer | None = None
    offers: int = 0  # times that it was sent without an answer
    ran: list[int] = []  # the versions that the gateway has run beyond their probation, oldest first

    def hear_alert(self, alert: Alert) -> None:
        """A gateway sends its alerts and reports one at a time, so they come in order."""
        finding = self.finding = alert.finding
        cause = next((cause for cause in CAUSES if cause == finding.verdict), None)
        if self.offer and self.stage == "delivering" and finding.digest != self.offer.digest:
            # The model is on its way; its probation will show whether it is still wanted.
            self.job = self.job if cause else None
            if cause is None or self.job:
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

    def hear_finding(self, finding: Finding) -> None:
        """Every batch's verdict. It stands in for an alert that this store never had, as after a restored backup."""
        self.finding = finding
        if self.stage == "idle" and finding.verdict in CAUSES:
            self.hear_alert(Alert(id=new_id(), finding=finding))

    def hear_status(self, status: PlantStatus) -> None:
        """What runs has the last word, should a report be lost with a gateway's state or a model be put in by hand."""
        if status.probation:
            return
        if status.version not in self.ran[-1:]:
            self.ran = [*self.ran[-_KEPT_VERSIONS:], status.version]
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
            self.job = self.job if own_alert else None
            self.stage, self.note, self.offer = "gathering" if own_alert else "idle", text, None
        else:
            self.job = None if self.job and self.job.digest == self.offer.digest else self.job
            self.offer = None
            self.fail(text)

    def fail(self, why: str) -> None:
        self.note, self.candidate = f"{why.rstrip('.')}.", None
        if self.job is None:
            self.stage = "idle"
            return
        self.job.id, self.job.due, self.job.failures, self.job.crashes = new_id(), None, self.job.failures + 1, 0
        self.stage = "gathering"
        self.note += " It will train again on more data."

    def deliver(self, offer: Offer, why: str) -> None:
        self.stage, self.offer, self.offers, self.candidate = "delivering", offer, 0, None
        self.note = f"Version {offer.version} is on offer: {why}."
