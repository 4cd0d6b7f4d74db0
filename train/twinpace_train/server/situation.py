"""What the server knows of a plant beyond its life cycle: the troubles that its gateway has told of, and its concerns.

A *concern* is one reason why a person should look at the plant. It lasts as long as its cause.
"""

from typing import Literal, NamedTuple

from pydantic import BaseModel

from twinpace.link.messages import AlarmChange, Finding, PlantStatus, Report, Signal
from twinpace.monitor.verdict import CAUSES

Reason = Literal[
    "alarm",
    "sensor_fault",
    "plant_changed",
    "approval",
    "offline",
    "silent",
    "refused",
    "unknown_model",
    "cannot_train",
    "drift",
    "rolled_back",
    "new_condition",
]


class Wording(NamedTuple):
    label: str
    over: str


# The most urgent first.
REASONS: dict[Reason, Wording] = {
    "alarm": Wording("Alarm", "Alarm cleared"),
    "sensor_fault": Wording("Sensor fault", "Sensor fault over"),
    "plant_changed": Wording("Plant changed", "Recovered from a change"),
    "approval": Wording("Awaits approval", "Approval settled"),
    "offline": Wording("Offline", "Back online"),
    "silent": Wording("Silent", "Samples are back"),
    "refused": Wording("Model refused", "Model taken"),
    "unknown_model": Wording("Unknown model", "Model known"),
    "cannot_train": Wording("Cannot train", "Training works again"),
    "drift": Wording("Drift", "Drift settled"),
    "rolled_back": Wording("Rolled back", "New model kept"),
    "new_condition": Wording("New condition", "Recovered from a new condition"),
}
NO_BROKER = Wording("The server has lost its broker", "The server has its broker again")
# Things that happened, and no lasting state of the plant. To acknowledge one is to be done with it.
SETBACKS: tuple[Reason, ...] = ("refused", "rolled_back")
_VERDICTS: tuple[Reason, ...] = ("sensor_fault", *CAUSES)
_CALM_BATCHES = 2  # as for the gateway's own episodes
UNJUDGED_BATCHES = 3  # a gap and the batch in which it ends make two
_AT_ONCE = 10.0
_KEPT_SUBJECTS = 256
_UNEXPLAINED = "The gateway reports it, and has not yet sent the details."


class Trouble(BaseModel):
    text: str
    since: float | None = None
    signals: tuple[Signal, ...] = ()
    digest: str | None = None  # of the model that it is about
    subjects: tuple[str, ...] = ()  # which alarm, sensors, outputs or version. One more is news, and a new concern.

    @property
    def explained(self) -> bool:
        return self.text != _UNEXPLAINED


class Acknowledgement(BaseModel):
    by: str
    time: float
    comment: str = ""


class Concern(Trouble):
    noticed: float  # by the server's clock
    told: bool = False  # a notification is on its way, or has gone
    acknowledged: Acknowledgement | None = None

    @classmethod
    def of(cls, trouble: Trouble, before: "Concern | None", now: float) -> "Concern":
        """``before`` goes on, unless the trouble has spread to something that nobody has been shown."""
        known = before.subjects if before else ()
        new = tuple(subject for subject in trouble.subjects if subject not in known)
        latest = dict(trouble) | {"subjects": (*known, *new)[-_KEPT_SUBJECTS:]}
        return cls(**latest, noticed=now) if before is None or (known and new) else before.model_copy(update=latest)


class Situation(BaseModel):
    concerns: dict[Reason, Concern] = {}
    troubles: dict[Reason, Trouble] = {}
    endings: dict[Reason, str] = {}  # why a trouble has just ended
    calm: int = 0  # batches in a row that were in control
    alarm_denied: bool = False  # the last status said that none is up, and no clearing has come since
    last_sample: float | None = None  # by the plant's clock
    sampled: float | None = None  # when that was, as far as the server can tell
    reported: float | None = None  # the last sample according to the gateway's status
    set_back_from: float | None = None  # the same, before the plant's clock was last set back
    unjudged: list[float] = []  # when the last verdicts in a row came that were ``insufficient_data``
    back_since: float | None = None  # when the gateway last came back online
    origins: list[str] = []  # the digests of the last models that were put in at the gateway, and not sent from here

    def hear_alarm(self, change: AlarmChange) -> None:
        self.alarm_denied = False
        if change.state == "raised":
            self.troubles["alarm"] = Trouble(
                text=change.message, since=change.onset, signals=change.signals, subjects=(repr(change.onset),)
            )
        else:
            self.end("alarm", why=change.message)

    def hear_verdict(self, finding: Finding, *, recovered: bool = False) -> None:
        reason = next((reason for reason in _VERDICTS if reason == finding.verdict), None)
        if reason is None and finding.verdict != "in_control":
            return
        if reason is None:
            self.calm += 1
            over = recovered or self.calm >= _CALM_BATCHES
            self.end(*(_VERDICTS if over else _VERDICTS[:1]), why=finding.message)
            return
        if reason != "sensor_fault":  # a change of the plant can go on behind a faulty sensor
            self.calm = 0
            self.end(*(other for other in _VERDICTS if other != reason), why="The verdict has changed.")
        since = finding.time if finding.onset is None else finding.onset
        digest = finding.digest if reason in CAUSES else None
        sensors = tuple(own.name for own in finding.signals if own.chart == "sensor")
        self.troubles[reason] = Trouble(
            text=finding.message, since=since, signals=finding.signals, digest=digest, subjects=sensors
        )

    def count_unjudged(self, finding: Finding, now: float) -> None:
        """The batches of one gap are all judged at the moment that it ends, and count as one."""
        if finding.verdict != "insufficient_data":
            self.unjudged = []
        elif not self.unjudged or now - self.unjudged[-1] > _AT_ONCE:
            self.unjudged = [*self.unjudged, now][-UNJUDGED_BATCHES:]

    def hear_report(self, report: Report) -> None:
        if report.outcome == "refused":
            text = report.message or f"model version {report.version} refused ({report.reason})."
            self.troubles["refused"] = Trouble(text=text[0].upper() + text[1:])
        elif report.outcome == "rolled_back":
            text = f"Version {report.version} failed its probation: {report.message}."
            self.troubles["rolled_back"] = Trouble(text=text)
        elif report.outcome == "installed":
            self.end("refused", why=f"Version {report.version} is installed.")
        else:
            self.end("refused", "rolled_back", why=f"Version {report.version} is in service.")

    def hear_status(self, status: PlantStatus) -> None:
        """It makes up for records that were lost with a gateway's state or the server's, but runs ahead of the rest."""
        if status.last_sample is not None:
            if self.reported is not None and status.last_sample < self.reported:
                self.set_back_from = self.reported
            self.reported = status.last_sample
        if status.alarm:
            self.troubles.setdefault("alarm", Trouble(text=_UNEXPLAINED))
        elif status.alarm is False and (up := self.troubles.get("alarm")) and (self.alarm_denied or not up.explained):
            self.end("alarm", why="The gateway no longer reports it.")
        self.alarm_denied = status.alarm is False and "alarm" in self.troubles
        for reason in _VERDICTS:
            if (trouble := self.troubles.get(reason)) is None:
                if status.verdict == reason and not (reason in CAUSES and self.troubles.keys() & set(CAUSES)):
                    self.troubles[reason] = Trouble(text=_UNEXPLAINED)
            elif not trouble.explained and status.verdict != reason:
                self.end(reason, why="The gateway no longer reports it.")
            elif trouble.digest not in (None, status.digest) and not status.probation and status.verdict != reason:
                self.end(reason, why=f"Version {status.version} is now in service.")

    def end(self, *reasons: Reason, why: str) -> None:
        self.endings |= {reason: why for reason in reasons if self.troubles.pop(reason, None)}

    @property
    def pressing(self) -> list[Reason]:
        """The concerns that nobody has acknowledged, the most urgent first."""
        return [reason for reason in REASONS if (own := self.concerns.get(reason)) and not own.acknowledged]
