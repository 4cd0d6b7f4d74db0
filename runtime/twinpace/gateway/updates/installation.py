"""New models: fetched or handed in, verified, warmed up, put in service, and kept or rolled back."""

import logging
import shutil
from pathlib import Path
from typing import Literal

from twinpace.bundle import Bundle, read_bundle
from twinpace.errors import TwinpaceError
from twinpace.gateway import uploads
from twinpace.gateway.readings import preparation_of
from twinpace.gateway.settings import FeedSettings, GatewaySettings
from twinpace.gateway.storage.journal import Journal
from twinpace.gateway.storage.model_store import ModelStore
from twinpace.gateway.storage.state import Comparison
from twinpace.gateway.updates import probation
from twinpace.link.messages import Chunk, Offer, Report, layout_of, new_id
from twinpace.link.signing import RefusalError, Trust, read_public_key
from twinpace.link.transfer import Receiver
from twinpace.monitor.verdict import CAUSES

log = logging.getLogger(__name__)


def trust_of(gateway: GatewaySettings, plant: str) -> Trust:
    """A download, the model made from it and the one before may be on the disk at once."""
    room = gateway.bytes_per_plant // 8
    return Trust([read_public_key(path) for path in gateway.trusted_keys], gateway.name, plant, room)


def check_fit(bundle: Bundle, running: Bundle) -> None:
    if (bundle.plant.name, layout_of(bundle.plant)) != (running.plant.name, layout_of(running.plant)):
        why = "its name, signals or sample time differ from the running model's. Name it in gateway.yaml instead."
        raise RefusalError("wrong_plant", bundle.version, why)
    # The samples that would warm it up and judge it are prepared for the running model.
    if preparation_of(bundle.plant) != preparation_of(running.plant):
        why = "its history.signals prepare the readings in another way. Name it in gateway.yaml instead."
        raise RefusalError("wrong_plant", bundle.version, why)


class Updates:
    """Every model passes through the model store's inbox, so one that has arrived is not lost to a kill."""

    def __init__(
        self, gateway: GatewaySettings, settings: FeedSettings, model_store: ModelStore, journal: Journal
    ) -> None:
        plant = journal.active.bundle.plant
        self._model_store, self._journal, self._name = model_store, journal, plant.name
        self.receiver = Receiver(model_store.downloads, trust_of(gateway, plant.name), retry=gateway.resend / 2)
        given = settings.probation
        self._length = plant.batch_samples if given is None else max(round(given / plant.sample_time), 1)
        self._waiting: list[Path] = []

    def hear(self, message: Offer | Chunk) -> None:
        installed = self._journal.state.installed
        try:
            if isinstance(message, Offer):
                # The server repeats an offer until it has heard what became of it.
                if message.digest not in (installed.active, self._journal.state.rolled_back):
                    self.receiver.consider(message, newest=installed.newest)
            elif delivery := self.receiver.accept(message):
                self._model_store.hand_in(delivery.bundle, probation=delivery.offer.probation)
                self.look_into_inbox()
        except RefusalError as refusal:
            self._refuse(refusal)
        except OSError as error:
            self.receiver.forget()
            self._journal.notice(f"a new model cannot be stored ({error.strerror}). Free some space.")

    def look_into_inbox(self) -> None:
        journal, state = self._journal, self._journal.state
        for path in self._model_store.handed_in():
            if path.name in state.taken and not journal.changes.snapshots:  # it is on record by now
                shutil.rmtree(path, ignore_errors=True)
        present = self._model_store.handed_in()
        state.taken = [path.name for path in present if path.name in state.taken]
        self._waiting = [path for path in present if path.name not in state.taken]

    def observe(self) -> None:
        """After both models have been updated."""
        new, old = self._journal.active, self._journal.previous
        if old and old.prediction and new.prediction:
            probation.compare(self._journal.state.comparison, new.believed, new.prediction, old.prediction)

    def proceed(self) -> None:
        """Called between samples, when one model can take over from another."""
        journal = self._journal
        if journal.previous and (ruling := probation.rule(journal.state.comparison, self._length)):
            self._conclude(ruling)
        while self._waiting:
            path = self._waiting.pop(0)
            try:
                self._install(read_bundle(path), on_probation=path.suffix == ".probation")
            except RefusalError as refusal:
                self._refuse(refusal)
            except TwinpaceError as error:
                self._refuse(RefusalError("unusable", int(path.name[:10]), str(error)))
            except OSError as error:
                journal.notice(f"a new model cannot be stored ({error.strerror}). Free some space.")
                continue
            journal.state.taken.append(path.name)

    def _install(self, bundle: Bundle, *, on_probation: bool) -> None:
        journal, installed = self._journal, self._journal.state.installed
        if bundle.digest == installed.active:
            return
        check_fit(bundle, journal.active.bundle)
        model = journal.warmed(bundle)
        model.twin.restart_monitor(after=journal.active.twin)
        if bundle.digest != installed.previous:
            self._model_store.put(bundle)
        # A model that is itself on probation is no yardstick.
        proven = journal.previous or journal.active
        journal.active, journal.previous = model, proven if on_probation and proven.bundle != bundle else None
        installed.newest = max(installed.newest, bundle.version)
        self._record("installed", bundle.version, "on probation" if journal.previous else "without probation")
        if not journal.previous:
            uploads.end(journal.state)
            self._record("kept", bundle.version, "it had no probation")

    def _conclude(self, ruling: probation.Ruling) -> None:
        journal, state = self._journal, self._journal.state
        tried, before, journal.previous = journal.active, journal.previous, None
        if not ruling.keep and before:
            journal.active, state.rolled_back = before, tried.bundle.digest
            before.twin.restart_monitor(after=tried.twin)  # so that it says so again if it is still out of control
        elif state.verdict not in CAUSES:
            uploads.end(state)
        outcome: Literal["kept", "rolled_back"] = "kept" if ruling.keep else "rolled_back"
        self._record(outcome, tried.bundle.version, ruling.message, ruling.fit, ruling.previous_fit)

    def _record(
        self,
        outcome: Literal["installed", "kept", "rolled_back"],
        version: int,
        message: str,
        fit: float | None = None,
        previous_fit: float | None = None,
    ) -> None:
        journal, state = self._journal, self._journal.state
        state.installed.active = journal.active.bundle.digest
        state.installed.previous = journal.previous.bundle.digest if journal.previous else None
        state.comparison = Comparison()
        if outcome != "kept":
            state.verdict = state.fit = None  # they were another model's
        state.counts[f"models.{outcome}"] += 1
        state.notice = f"model version {version} {outcome.replace('_', ' ')}: {message}"
        log.info("%s: %s", self._name, state.notice)
        report = Report(
            id=new_id(), version=version, outcome=outcome, message=message, fit=fit, previous_fit=previous_fit
        )
        journal.outbox.post(report, journal.changes)
        journal.take_snapshots()

    def _refuse(self, refusal: RefusalError) -> None:
        journal = self._journal
        journal.state.counts["models.refused"] += 1
        journal.notice(str(refusal))
        journal.outbox.post(refusal.report(), journal.changes)
