"""A plant's durable state: opened whatever became of it, and written in batches that may fail."""

import errno
import logging
import sqlite3
from collections import deque
from collections.abc import Iterable
from pathlib import Path

from pydantic import ValidationError

from twinpace.bundle import Bundle
from twinpace.errors import TwinpaceError
from twinpace.gateway.assembly.assembler import AssemblyState
from twinpace.gateway.readings import preparation_of
from twinpace.gateway.running_model import RunningModel
from twinpace.gateway.storage.model_store import ModelStore
from twinpace.gateway.storage.outbox import Outbox
from twinpace.gateway.storage.state import Comparison, Installed, PlantState
from twinpace.gateway.storage.store import Changes, DamageError, Entry, Letter, Snapshot, StateStore, set_aside
from twinpace.gateway.storage.unpublished import Unpublished
from twinpace.link.messages import layout_of, prediction_bytes
from twinpace.replay.warm_up import WARM_UP
from twinpace.signals.arrays import Floats

log = logging.getLogger(__name__)

_RING_BATCHES = 16  # an episode's onset lies at most three batches back
_SNAPSHOT_EVERY = (288, 3600)  # samples: a batch, within these bounds


class Journal:
    """After a restart the twins are their last snapshots, taken through the ring's later entries."""

    store: StateStore
    state: PlantState
    changes: Changes
    _pointed: Installed
    _snapshot_at: int

    def __init__(self, model_store: ModelStore, configured: Bundle, *, resend: float, disk: int) -> None:
        self._model_store, self._configured, self._resend = model_store, configured, resend
        plant = configured.plant
        self._every = min(max(plant.batch_samples, _SNAPSHOT_EVERY[0]), _SNAPSHOT_EVERY[1])
        self._signals = len(plant.signals)
        self._most_entries = disk // 2 // (8 * self._signals + prediction_bytes(plant) + 40)
        self._usual_entries = min(_RING_BATCHES * plant.batch_samples, self._most_entries)
        self._unpublished_bytes = disk // 8
        self.failing: str | None = None  # why the last write failed
        try:
            self._open([], expected=model_store.database.exists() or model_store.installed() is not None)
        except DamageError as error:
            self.start_over(str(error))

    def start_over(self, cause: str) -> None:
        """Set the damaged file aside, and begin again with what can be saved from it."""
        if hasattr(self, "store"):
            self.store.close()
        self._open(set_aside(self._model_store.database), expected=False)
        self.state.counts["state.damaged"] += 1
        self.notice(f"the saved state was damaged ({cause}) and is set aside as state.db.damaged. Starting cold.")

    def notice(self, text: str) -> None:
        self.state.notice = text
        log.warning("%s: %s", self._configured.plant.name, text)

    def append(self, sample: int, length: int, values: Floats, predicted: bytes = b"") -> None:
        self.state.number += 1
        self.changes.entries.append(entry := Entry(self.state.number, sample, length, values, predicted))
        self.recent.append(entry)

    @property
    def snapshot_due(self) -> bool:
        return self.state.number - self._snapshot_at >= self._every

    def take_snapshots(self) -> None:
        """Only between samples."""
        models = filter(None, (self.active, self.previous))
        self.changes.snapshots = {s.bundle.digest: Snapshot(self.state.number, s.twin.snapshot()) for s in models}
        self._snapshot_at = self.state.number

    def warmed(self, bundle: Bundle) -> RunningModel:
        model = RunningModel(bundle)
        model.warm_up(self.recent)
        return model

    def commit(self) -> bool:
        """False if the disk refuses. Letters then wait in memory, and so do the latest samples."""
        state, changes = self.state, self.changes
        if changes.snapshots is not None:
            changes.keep_from = self._trim()
        try:
            if self.store.path is None:
                self.store = StateStore(self._model_store.database)
            self.store.write(state.model_dump_json().encode(), changes)
        except (sqlite3.Error, DamageError) as error:
            if self.failing is None:
                log.error(
                    "%s cannot be written (%s). Predictions go on. Free some space.", self._model_store.database, error
                )
            self.failing = str(error)
            excess = len(changes.entries) - max(self._usual_entries, 2 * self._every)
            if excess > 0:
                self._drop("samples.unsaved", excess, "they cannot be saved. Free some space.")
                del changes.entries[:excess]
            return False
        if self.failing:
            log.info("%s can be written again", self._model_store.database)
        self.failing, self.changes = None, Changes()
        if self._pointed != state.installed:
            try:
                self._model_store.point_to(state.installed)
                self._pointed = state.installed.model_copy()
            except OSError as error:
                log.warning("%s: %s", self._model_store.folder, error)
        return True

    def _trim(self) -> int:
        """The lowest entry to keep. Samples that the server is owed stay for as long as there is room."""
        state, upload = self.state, self.state.upload
        keep_from = state.number + 1 - self._usual_entries
        if upload and upload.number < keep_from:
            keep_from = max(upload.number + 1, state.number + 1 - self._most_entries)
        keep_from = min(keep_from, self._snapshot_at + 1)
        if upload and upload.number + 1 < keep_from:
            why = "there is no room to keep them for the server. Check the link to it, or raise max_disk_mb."
            self._drop("samples.dropped", keep_from - upload.number - 1, why)
            upload.number = keep_from - 1
        return keep_from

    def _drop(self, key: str, samples: int, why: str) -> None:
        """The log hears of it whenever the count has doubled."""
        before = self.state.counts[key]
        self.state.counts[key] += samples
        if (before + samples).bit_length() > before.bit_length():
            self.notice(f"{before + samples:,} samples have been dropped so far: {why}")

    def _open(self, saved_letters: Iterable[Letter], *, expected: bool) -> None:
        """``expected`` says that there are signs of an earlier run, which should have left a state."""
        self.store = _store(self._model_store.database)
        configured, layout = self._configured, layout_of(self._configured.plant)
        fresh = Installed(configured=configured.digest, active=configured.digest, newest=configured.version)
        try:
            stored = self.store.state()
            state = PlantState.model_validate_json(stored) if stored else None
        except ValidationError:
            raise DamageError("its state cannot be read") from None
        gone = expected and state is None
        preparation = preparation_of(configured.plant)
        if state is None:
            state = PlantState(layout=layout, preparation=preparation, installed=self._model_store.installed() or fresh)
        self.state = state
        self.changes, self._pointed = Changes(), fresh.model_copy(update={"newest": -1})
        self.outbox = Outbox(self.store.letters(), self._resend, state.counts)
        self.unpublished = Unpublished(self.store.unpublished(), self._unpublished_bytes, state.counts)
        for letter in saved_letters:
            self.outbox.keep(letter, self.changes)

        if gone:
            state.counts["state.damaged"] += 1
            self.notice(f"the saved state in {self._model_store.database} is empty or gone. Starting cold.")
        if (state.layout, state.preparation) != (layout, preparation):
            self.notice("the model's signals, their preparation or the sample time have changed. Starting cold.")
            state.layout, state.assembly, state.upload, state.epoch = layout, AssemblyState(), None, state.number
            state.preparation, state.missing, state.unbelieved = preparation, {}, {}
        if state.installed.configured != configured.digest:
            state.installed = fresh.model_copy(update={"newest": max(state.installed.newest, configured.version)})
            state.comparison, state.upload = Comparison(), None
        self.recent = deque(self.store.entries(max(state.number - WARM_UP, state.epoch), self._signals), WARM_UP)
        self._snapshot_at = state.number
        self._load_models()

    def _load_models(self) -> None:
        installed, models, warmed = self.state.installed, [], False
        for digest in filter(None, (installed.active, installed.previous)):
            try:
                model = RunningModel(
                    self._configured if digest == installed.configured else self._model_store.get(digest)
                )
            except TwinpaceError as error:
                if digest == installed.configured:
                    raise
                self.notice(f"an installed model cannot be used: {error}")
                continue
            if snapshot := self.store.snapshot(digest):
                self._resume(model, snapshot)
            else:
                model, warmed = self.warmed(model.bundle), True
            models.append(model)
        self.active: RunningModel = models[0] if models else self.warmed(self._configured)
        self.previous: RunningModel | None = models[1] if len(models) > 1 else None
        installed.active, installed.previous = (
            self.active.bundle.digest,
            self.previous.bundle.digest if self.previous else None,
        )
        if warmed or not models:
            self.take_snapshots()

    def _resume(self, model: RunningModel, snapshot: Snapshot) -> None:
        entries = list(self.store.entries(snapshot.number, self._signals))
        if len(entries) != self.state.number - snapshot.number:
            raise DamageError("samples are missing from the ring")
        try:
            model.twin.restore(snapshot.content)
        except TwinpaceError as error:
            raise DamageError(str(error).partition(". ")[0]) from None
        model.catch_up(entries)
        self._snapshot_at = min(self._snapshot_at, snapshot.number)


def _store(path: Path) -> StateStore:
    """On a full disk the store starts in memory, and moves to the disk at the first commit that succeeds."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        return StateStore(path)
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
    except sqlite3.Error as error:
        if not error.sqlite_errorname.startswith(("SQLITE_FULL", "SQLITE_IOERR")):
            raise TwinpaceError(
                f"{path} cannot be opened ({error}). Check its permissions and the free space."
            ) from None
    return StateStore(None)
