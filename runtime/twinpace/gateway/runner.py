"""One plant in service: readings in, predictions and verdicts out, alerts into the outbox. It does no networking."""

import logging
import time
from collections.abc import Callable

import numpy as np

from twinpace.gateway import uploads
from twinpace.gateway.assembly import Assembler, Gap, Inputs, Outputs, SetBack
from twinpace.gateway.clock import Arrival
from twinpace.gateway.intake import Intake
from twinpace.gateway.published import Forecaster, encoded, prediction_fields
from twinpace.gateway.settings import Feed, GatewaySettings
from twinpace.gateway.storage.journal import Journal
from twinpace.gateway.storage.model_store import ModelStore
from twinpace.gateway.storage.store import DamageError
from twinpace.gateway.updates.installation import Updates
from twinpace.link.connection import Message
from twinpace.link.messages import Alert, Finding, new_id
from twinpace.monitor.verdict import CAUSES, Verdict
from twinpace.signals.arrays import Floats

log = logging.getLogger(__name__)

# A topic below the plant's own, a payload, and whether to retain it.
Publish = Callable[[str, bytes, bool], object]
_RETRY = 5.0


class Runner:
    def __init__(self, gateway: GatewaySettings, feed: Feed, publish: Publish) -> None:
        self.settings, self.plant, self._publish = feed.settings, feed.bundle.plant, publish
        model_store = ModelStore(gateway.state_folder, self.plant.name)
        self.journal = Journal(model_store, feed.bundle, resend=gateway.resend, disk=gateway.bytes_per_plant)
        self.updates = Updates(gateway, feed.settings, model_store, self.journal)
        self.findings: list[Finding] = []  # for the server, which can do without them
        self._forecaster, self._unsaved = Forecaster(feed.settings.forecast), True
        self.retry_at = 0.0  # on the monotonic clock, after a commit has failed
        self._attach()

    @property
    def unsaved(self) -> bool:
        changes = self.journal.changes
        return (
            self._unsaved or self.assembler.changed or bool(changes.letters or changes.delivered or changes.snapshots)
        )

    def receive(self, message: Message, arrival: Arrival, *, queued: bool) -> None:
        for readings in self.intake.read(message, arrival.wall, queued=queued):
            self.assembler.add(readings, arrival)
            self.advance(None)

    def advance(self, monotonic: float | None) -> None:
        """Do what the readings allow and, given ``monotonic``, what has waited long enough."""
        journal = self.journal
        while step := self.assembler.step(monotonic):
            match step:
                case Inputs(sample, u):
                    self._predict(sample, u)
                case Outputs(sample, u, y):
                    self._update(sample, u, y)
                case Gap(sample, length):
                    self._skip(sample, length)
                case SetBack(sample):
                    journal.state.counts["clock.set_back"] += 1
                    journal.notice("the plant's clock was set back. Going on from the new time.")
                    journal.state.epoch = journal.state.number
                    if journal.state.upload:
                        uploads.begin(journal, sample, sample)
            if self.assembler.u is None:
                self.between_samples()

    def between_samples(self) -> None:
        self.updates.proceed()
        if self.journal.snapshot_due:
            self.journal.take_snapshots()

    def forecast(self, payload: bytes) -> None:
        upcoming = None if self.assembler.next is None else self.assembler.next + (self.assembler.u is not None)
        start = None if upcoming is None else self.assembler.grid.time(upcoming)
        response, answered = self._forecaster.answer(self.journal.active.twin, payload, start)
        self.journal.state.counts["forecasts.answered" if answered else "forecasts.refused"] += 1
        self._publish("forecast/response", response, False)

    def commit(self) -> None:
        journal = self.journal
        journal.state.assembly = self.assembler.state()
        if not journal.commit():
            self.retry_at = time.monotonic() + _RETRY
            return
        self._unsaved = self.assembler.changed = False
        try:
            if uploads.refill(journal):
                journal.commit()
        except DamageError as error:
            journal.start_over(str(error))
            self._attach()

    def _attach(self) -> None:
        state, plant = self.journal.state, self.journal.active.bundle.plant
        self.intake = Intake(plant, self.settings, state.counts)
        self.assembler = Assembler(plant, self.settings, state.assembly, state.counts)
        if self.assembler.u is not None and self.assembler.next is not None:
            for model in filter(None, (self.journal.active, self.journal.previous)):
                model.predict(self.assembler.next, self.assembler.u)

    def _predict(self, sample: int, u: Floats) -> None:
        journal, state, stamp = self.journal, self.journal.state, self.assembler.grid.time(sample)
        prediction = journal.active.predict(sample, u)
        sent = self._publish(
            "prediction", encoded({"time": stamp} | prediction_fields(journal.active.twin, prediction)), False
        )
        if journal.previous:
            journal.previous.predict(sample, u)
        state.counts[f"samples.{prediction.quality if np.isfinite(prediction.y[0]) else 'unanswered'}"] += 1
        state.counts["samples.unpublished"] += not sent
        state.last_sample, state.last_heard = stamp, time.time()

    def _update(self, sample: int, u: Floats, y: Floats) -> None:
        journal = self.journal
        self.updates.observe(y)
        journal.append(sample, 1, np.concatenate([u, y]))
        if journal.previous:
            journal.previous.update(y)
        self._announce(journal.active.update(y), sample)

    def _skip(self, sample: int, length: int) -> None:
        journal = self.journal
        journal.append(sample, length, np.empty(0))
        journal.state.counts["samples.skipped"] += length
        if journal.previous:
            journal.previous.twin.skip(length)
        self._announce(journal.active.twin.skip(length), sample + length - 1)

    def _announce(self, verdicts: list[Verdict], last: int) -> None:
        """``last`` is the sample that the twin has just completed."""
        journal, state, model = self.journal, self.journal.state, self.journal.active
        for verdict in verdicts:
            first = last + 1 - model.twin.row  # the sample of the twin's row 0
            finding = Finding.of(
                verdict,
                time=self.assembler.grid.time(first + verdict.row),
                sample_time=self.plant.sample_time,
                version=model.bundle.version,
                digest=model.bundle.digest,
            )
            times = {"time": finding.time, "onset": finding.onset, "model": finding.version}
            fields = {key: value for key, value in verdict.to_dict().items() if key not in ("type", "row")}
            self._publish("verdict", encoded(fields | times), True)
            self.findings.append(finding)
            state.verdict, state.fit = verdict.verdict, verdict.fit
            state.counts[f"verdicts.{verdict.verdict}"] += 1
            if verdict.alert or verdict.recovered:
                log.warning("%s: %s: %s", self.plant.name, verdict.verdict, verdict.message)
                journal.outbox.post(Alert(id=new_id(), finding=finding, recovered=verdict.recovered), journal.changes)
                state.counts["alerts.raised"] += 1
                if verdict.verdict in CAUSES and verdict.onset is not None:
                    uploads.begin(journal, first + verdict.onset, last)
                elif not journal.previous:
                    state.upload = None
