"""A gateway and its server without the network: the same twin, probation and policy, on recorded samples."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from twinpace import Twin, Verdict
from twinpace.gateway.storage.state import Comparison
from twinpace.gateway.updates import probation
from twinpace.link.messages import Alert, Finding, Offer, Report, new_id
from twinpace.replay.trace import Trace, run, times_of
from twinpace.replay.warm_up import WARM_UP, warm_up
from twinpace.screening.screen import believed
from twinpace.signals.recording import Recording
from twinpace_train.evaluation.joining import join_traces, shifted
from twinpace_train.life_cycle.memory import Memory
from twinpace_train.life_cycle.policy import Policy, Purpose
from twinpace_train.life_cycle.schedule import MAX_MEMBERS, Schedule
from twinpace_train.life_cycle.work import carry_out
from twinpace_train.model_folder import Ensemble


@dataclass
class Retraining:
    """Rows count on through all recordings. An accepted candidate answers from ``row`` on."""

    row: int
    onset: int
    cause: Purpose
    accepted: bool
    reason: str
    members: int  # of the model in use afterwards
    needed_approval: bool = False
    rolled_back: int | None = None  # the row from which the model before it answers again
    probation: str = ""


class DriftAlert(NamedTuple):
    row: int
    signal: str
    shift: float
    limit: float


class _Running(NamedTuple):
    ensemble: Ensemble
    twin: Twin
    first: int  # the recording's row that is the twin's row 0


class Site:
    """An ``Operation``. Training takes no time, the link loses nothing, and a person approves at once."""

    def __init__(self, ensemble: Ensemble) -> None:
        self._plant, self._schedule = ensemble.bundle.plant, Schedule.of(ensemble.bundle.plant)
        self.policy, self.retrainings, self.drift_alerts = Policy(), list[Retraining](), list[DriftAlert]()
        self._active = _Running(ensemble, Twin(ensemble.bundle), 0)
        self._memory: Memory | None = None
        self._previous: _Running | None = None
        self._comparison, self._offset, self._now, self._version = Comparison(), 0, 0, ensemble.bundle.version

    @property
    def twin(self) -> Twin:
        return self._active.twin

    @property
    def ensemble(self) -> Ensemble:
        return self._active.ensemble

    def begin(self, recording: Recording) -> None:
        self._offset, self._now = self._offset + self._now, 0
        own_clock = self._plant.sample_time * (self._offset + np.arange(len(recording), dtype=float))
        self._time = own_clock if recording.time is None else recording.time
        self._recording = replace(recording, time=self._time)
        self._complete = recording.complete
        self._active = _Running(self.ensemble, Twin(self.ensemble.bundle), 0)
        if self._previous:
            self._previous = _Running(self._previous.ensemble, Twin(self._previous.ensemble.bundle), 0)

    def advance(self, samples: int) -> Trace:
        pieces, stop, batch = [], min(self._now + samples, len(self._time)), self._schedule.batch
        quarters = [-(-batch * quarter // 4) for quarter in range(1, 5)]  # a gateway uploads one at a time
        while self._now < stop:
            ahead = (
                1
                if self._previous
                else min(end for end in quarters if end > self.twin.row % batch) - self.twin.row % batch
            )
            pieces.append(self._operate(self._recording[self._now : min(self._now + ahead, stop)]))
            if self.twin.row % batch in (0, *quarters) and self._now < len(self._time):
                self._serve()
        return join_traces(pieces)

    def complete(self, since: float, enough: int) -> int:
        return int(self._complete[: self._now][self._time[: self._now] >= since].sum())

    def has(self, time: float) -> bool:
        return True

    def _operate(self, piece: Recording) -> Trace:
        """The gateway's part. During a probation the piece is one sample."""
        trace, first, ruling = run(self.twin, piece), self._active.first, None
        trace = replace(
            trace,
            verdicts=[shifted(v, first) for v in trace.verdicts],
            alarms=[shifted(a, first) for a in trace.alarms],
        )
        self._now += len(piece)
        if self._previous:
            twin = self._previous.twin
            old = twin.predict(piece.u[0], time=times_of(twin, piece)[0])
            twin.update(piece.y[0])
            new = replace(old, y=trace.y[0], slow=trace.slow[0])
            probation.compare(self._comparison, believed(piece, trace.status).y[0], new, old)
            ruling = probation.rule(self._comparison, self._schedule.batch)
        self.policy.hear_alarm(on_errors=bool(self.twin.alarm and self.twin.alarm.signals[0].chart == "error"))
        for verdict in trace.verdicts:
            self._announce(verdict)
        if ruling:
            self._conclude(ruling)
        return trace

    def _announce(self, verdict: Verdict) -> None:
        bundle, sample_time = self.ensemble.bundle, self._plant.sample_time
        finding = Finding.of(
            verdict, time=self._time[verdict.row], sample_time=sample_time, version=bundle.version, digest=bundle.digest
        )
        if verdict.alert or verdict.recovered:
            self.policy.hear_alert(Alert(id=new_id(), finding=finding, recovered=verdict.recovered))
        self.policy.hear_finding(finding)

    def _conclude(self, ruling: probation.Ruling) -> None:
        tried, step = self.ensemble.bundle, next(own for own in reversed(self.retrainings) if own.accepted)
        if not ruling.keep and self._previous:
            self._previous.twin.restart_monitor(after=self.twin)
            self._active, step.rolled_back = self._previous, self._offset + self._now
        self._previous, step.probation = None, ruling.message
        self.policy.hear_report(
            Report(id=new_id(), version=tried.version, outcome="kept" if ruling.keep else "rolled_back")
        )

    def _serve(self) -> None:
        """The server's part."""
        policy, row = self.policy, self._offset + self._now
        if not (policy.has_news and policy.is_due(self._schedule, self, self.ensemble.bundle.digest)):
            return
        order = policy.order(self._schedule, float(self._time[self._now - 1]), MAX_MEMBERS)
        since, onset = np.searchsorted(self._time, [order.since, order.onset]).tolist()
        samples = self._recording[since : min(int(np.searchsorted(self._time, order.until, "right")), self._now)]
        result, candidate, self._memory = carry_out(order, self.ensemble, self._memory, [samples])
        for name in policy.hear_result(result):
            self.drift_alerts.append(DriftAlert(row, name, policy.drift.total[name], policy.drift.limits[name]))
        if order.first_look and not candidate:
            return
        members = len((candidate or self.ensemble).data)
        self.retrainings.append(
            Retraining(row, self._offset + onset, result.cause, result.accepted, result.reason, members)
        )
        if candidate:
            self._version += 1
            approved = self.retrainings[-1].needed_approval = policy.needs_approval(
                self._version, result, "plant_changed"
            )
            self._install(
                Ensemble(candidate.bundle.with_version(self._version), candidate.data), result.reason, approved
            )

    def _install(self, candidate: Ensemble, reason: str, approved: bool) -> None:
        bundle, first = candidate.bundle, max(self._now - WARM_UP, 0)
        fields = {
            "plant": self._plant.name,
            "version": bundle.version,
            "digest": bundle.digest,
            "sha256": bundle.digest,
        }
        self.policy.deliver(Offer(gateway=None, size=0, probation=True, **fields), reason, supervised=approved)
        twin = warm_up(Twin(bundle), [self._recording[first : self._now]], after=self.twin)
        self._active, self._previous, self._comparison = _Running(candidate, twin, first), self._active, Comparison()
        self.policy.hear_report(Report(id=new_id(), version=bundle.version, outcome="installed"))
