"""One plant in service: readings in, predictions, alarms and verdicts out, records into the outbox. No networking."""

import logging
import math
import time
from collections.abc import Iterable
from typing import Any, Protocol

import numpy as np

from twinpace.gateway import alarms, uploads
from twinpace.gateway.assembly.assembler import Assembler, Gap, Inputs, Outputs, SetBack
from twinpace.gateway.published import INTERRUPTED, Forecaster, encoded, prediction_fields, refusal
from twinpace.gateway.readings import Arrival, Loss
from twinpace.gateway.settings import Feed, GatewaySettings
from twinpace.gateway.sources.choice import source_for
from twinpace.gateway.sources.interface import News
from twinpace.gateway.storage.journal import Journal
from twinpace.gateway.storage.model_store import ModelStore
from twinpace.gateway.storage.store import DamageError
from twinpace.gateway.updates.installation import Updates
from twinpace.link.connection import Message
from twinpace.link.messages import Alert, Finding, new_id, pack_prediction
from twinpace.link.window import Packet
from twinpace.monitor.verdict import CAUSES, Verdict
from twinpace.signals.arrays import Floats

log = logging.getLogger(__name__)

_RETRY = 5.0
_MOST_ANSWERS = 100


class Broker(Protocol):
    """What a runner needs of the connection to the plant's broker."""

    def send(self, topic: str, payload: bytes, *, retain: bool = False) -> Packet: ...

    def room(self, topic: str) -> int: ...


class Runner:
    def __init__(self, gateway: GatewaySettings, feed: Feed, broker: Broker) -> None:
        self.settings, self.plant, self._broker = feed.settings, feed.bundle.plant, broker
        self._topic, self._uploads_always = gateway.topic(self.plant.name), gateway.uploads_always
        model_store = ModelStore(gateway.state_folder, self.plant.name)
        self.journal = Journal(model_store, feed.bundle, resend=gateway.resend, disk=gateway.bytes_per_plant)
        self.updates = Updates(gateway, feed.settings, model_store, self.journal)
        self.findings: list[Finding] = []  # for the server, which can do without them
        self._forecaster, self._unsaved = Forecaster(feed.settings.forecast), True
        self.retry_at = 0.0  # on the monotonic clock, after a commit has failed
        self._answers: list[tuple[object, Packet]] = []  # to forecasts, until the broker has them
        self.source = source_for(self.journal.active.bundle.plant, self.settings, self.journal.state.counts)
        self._attach()

    @property
    def unsaved(self) -> bool:
        changes = self.journal.changes
        to_send = changes.letters or changes.delivered or changes.unpublished or changes.published
        return self._unsaved or self.assembler.changed or bool(to_send or changes.snapshots)

    def receive(self, event: Any, arrival: Arrival, *, queued: bool = False) -> None:
        """One event of the source. Each is counted as accepted, stale, unknown, malformed or oversized."""
        news = self.source.take(event, queued=queued)
        if (told := self.use(news, arrival)) is not None:
            self.journal.state.counts["messages.accepted" if told else "messages.stale"] += 1

    def use(self, news: News, arrival: Arrival | None) -> bool | None:
        """Whether any delivery has told something; None if there was none. A loss without an arrival lies back."""
        told = None
        for item in news:
            if isinstance(item, Loss):
                self.assembler.lose(item, arrival)
            elif arrival:
                told = self.assembler.add(item, arrival) or bool(told)
                self._advance(None)
        return told

    def tick(self, now: Arrival, *, live: bool) -> None:
        """Do what has waited long enough. ``live`` says that nothing the plant has sent is waiting for us."""
        self.assembler.listen(now, live=live)
        self._advance(now)

    def flush(self) -> None:
        """Publish what waits, and note what the broker has taken."""
        self.journal.unpublished.send(self._send, self.journal.changes)
        answers, self._answers = self._answers, []
        for identity, packet in answers:
            if packet.fate == "lost":
                packet = self._send("forecast/response", refusal(identity, INTERRUPTED).payload)
            if packet.fate in ("pending", "lost"):
                self._answers.append((identity, packet))

    def publish(self, kind: str, content: dict[str, Any]) -> None:
        """On a topic below the plant's own, at least once."""
        self.journal.unpublished.post(kind, encoded(content), self.journal.changes)
        self.journal.unpublished.send(self._send, self.journal.changes)

    def _advance(self, now: Arrival | None) -> None:
        journal = self.journal
        while step := self.assembler.step(now):
            match step:
                case Inputs(sample, u, raw):
                    self._note_missing(self.assembler.raw_inputs, raw)
                    self._predict(sample, u)
                case Outputs(sample, u, y, raw):
                    self._note_missing(self.assembler.raw[len(self.assembler.raw_inputs) :], raw)
                    self._update(sample, u, y)
                case Gap(sample, length):
                    self._skip(sample, length)
                case SetBack(sample):
                    journal.state.counts["clock.set_back"] += 1
                    journal.notice("the plant's clock was set back. Going on from the new time.")
                    journal.state.epoch = journal.state.number
                    if upload := journal.state.upload:
                        upload.next, upload.number = sample, journal.state.number
            if self.assembler.u is None:
                self.between_samples()

    def between_samples(self) -> None:
        self.updates.proceed()
        plant = self.journal.active.bundle.plant
        if plant is not self.plant and (plant.history, plant.timezone) != (self.plant.history, self.plant.timezone):
            self.journal.state.assembly = self.assembler.state()
            self._attach()
        self.plant = plant
        if self.journal.snapshot_due:
            self.journal.take_snapshots()

    def forecast(self, request: Message) -> None:
        upcoming = None if self.assembler.next is None else self.assembler.next + (self.assembler.u is not None)
        start = None if upcoming is None else self.assembler.grid.time(upcoming)
        room = self._broker.room(f"{self._topic}/forecast/response")
        answer = self._forecaster.answer(self.journal.active.twin, request, start, room)
        self.journal.state.counts["forecasts.answered" if answer.has_forecast else "forecasts.refused"] += 1
        self._answers.append((answer.identity, self._send("forecast/response", answer.payload)))
        del self._answers[:-_MOST_ANSWERS]

    def retain_alarm(self, retained: Message | None) -> None:
        """Put right what the broker has ``retained`` of the alarm. None stands for a broker that has forgotten us."""
        state = self.journal.state
        if self.journal.unpublished.holds("alarm"):
            return
        if state.alarm and retained is None:
            self.publish("alarm", alarms.fields(state.alarm))
        elif retained and not state.alarm and (ending := alarms.ending_of_lost(retained.payload, state.last_sample)):
            self.publish("alarm", ending)

    def commit(self) -> None:
        journal = self.journal
        self.flush()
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

    def _send(self, kind: str, payload: bytes) -> Packet:
        return self._broker.send(f"{self._topic}/{kind}", payload, retain=kind in ("verdict", "alarm"))

    def _attach(self) -> None:
        """Readings become samples by the settings of the model in service."""
        state, self.plant = self.journal.state, self.journal.active.bundle.plant
        self.source.tags.follow(self.plant, state.counts)
        self.source.memory = state.source
        self.assembler = Assembler(self.plant, self.settings, state.assembly, state.counts)
        if self.assembler.u is not None and self.assembler.next is not None:
            for model in filter(None, (self.journal.active, self.journal.previous)):
                model.predict(self.assembler.next, self.assembler.inputs(self.assembler.u))

    def _predict(self, sample: int, u: Floats) -> None:
        journal, state, stamp = self.journal, self.journal.state, self.assembler.grid.time(sample)
        prediction = journal.active.predict(sample, u)
        state.answered, state.last_sample, state.last_heard = math.isfinite(prediction.y[0]), stamp, time.time()
        self.publish("prediction", {"time": stamp} | prediction_fields(journal.active.twin, prediction))
        state.unbelieved = dict(prediction.unbelieved)
        if journal.previous:
            journal.previous.predict(sample, u)
        state.counts[f"samples.{prediction.quality if state.answered else 'unanswered'}"] += 1

    def _note_missing(self, signals: Iterable[str], values: Floats) -> None:
        missing = self.journal.state.missing
        if missing or np.isnan(values).any():
            for signal, value in zip(signals, values.tolist(), strict=True):
                if math.isnan(value):
                    missing[signal] = missing.get(signal, 0) + 1
                else:
                    missing.pop(signal, None)

    def _update(self, sample: int, u: Floats, y: Floats) -> None:
        journal = self.journal
        uploads.follow_setting(journal.state, sample, always=self._uploads_always)
        published = journal.active.prediction
        journal.append(sample, 1, np.concatenate([u, y]), pack_prediction(published) if published else b"")
        if journal.previous:
            journal.previous.update(y)
        verdicts = journal.active.update(y)
        self.updates.observe()
        self._announce(verdicts, sample)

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
        for change in alarms.news(journal, self.assembler.grid, last):
            self.publish("alarm", alarms.fields(change))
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
            self.publish("verdict", fields | times)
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
                    uploads.end(state)
            if state.upload:
                state.upload.judged = state.number
