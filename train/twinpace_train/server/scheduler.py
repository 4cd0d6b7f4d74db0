"""Moves each case on as far as it can go: starts training, takes its result, and offers the model."""

import logging
from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path

from twinpace.errors import TwinpaceError
from twinpace.link.messages import Message, layout_of
from twinpace.link.signing import read_private_key
from twinpace.settings.plant import Plant
from twinpace_train import retraining
from twinpace_train.member_data import pack_recordings
from twinpace_train.model_folder import load_ensemble
from twinpace_train.server.gathering import assembled
from twinpace_train.server.model_registry import ModelRegistry
from twinpace_train.server.retraining_job import Job, RetrainingJob
from twinpace_train.server.settings import ServerSettings
from twinpace_train.server.store import FleetStore, Key, Standing
from twinpace_train.server.workers import DaskWorkers, LocalWorkers, Order, Result, Workers, packed, unpacked

log = logging.getLogger(__name__)

_MOST_CRASHES = 3
_MOST_DATA = 4  # times what is gathered at first
_LONGEST_WAIT = 64  # times ``resend``
_CASES_AT_ONCE = 50


def progress_file(settings: ServerSettings, job_id: str) -> Path:
    return settings.store / "progress" / job_id


class Scheduler:
    def __init__(self, settings: ServerSettings, store: FleetStore, send: Callable[[Key, Message], object]) -> None:
        self._settings, self._store, self._send = settings, store, send
        self._secret, self.registry = read_private_key(settings.key), ModelRegistry(settings)
        self._workers: Workers = (
            DaskWorkers(settings.scheduler, settings.workers) if settings.scheduler else LocalWorkers()
        )
        self._running: dict[str, tuple[Key, Future[Result]]] = {}
        self._queued: dict[Key, None] = {}

    def close(self) -> None:
        self._workers.close()

    def attend(self, now: float) -> bool:
        """True if there may be more to do at once."""
        store = self._store
        for identity, (key, future) in list(self._running.items()):
            if future.done():
                with store.transaction():
                    self._collect(key, identity, future, now)
                del self._running[identity]
                progress_file(self._settings, identity).unlink(missing_ok=True)
        free = list(self._queued)[: self._settings.workers - len(self._running)]
        keys = list(dict.fromkeys([*free, *store.awake(now, _CASES_AT_ONCE)]))
        if keys:
            with store.transaction():
                for key in keys:
                    case = store.case(key)
                    store.save(key, case, self._advance(key, case, now))
        return len(keys) >= _CASES_AT_ONCE

    def _advance(self, key: Key, case: RetrainingJob, now: float) -> float | None:
        """Gives the time at which to look again."""
        self._queued.pop(key, None)
        standing = next(iter(self._store.standings(key.gateway)), None)
        if standing and (status := standing.of(key.plant)):
            case.hear_status(status)  # an alert that was long on its way may be about a model that is gone
        try:
            if case.job and case.stage in ("gathering", "training") and case.job.id not in self._running:
                self._gather(key, case, case.job)
        except (TwinpaceError, OSError) as error:
            case.stage, case.note = "gathering", f"Cannot train: {error}"
            return now + 10 * self._settings.resend
        return self._deliver(key, case, standing, now)

    def _gather(self, key: Key, case: RetrainingJob, job: Job) -> None:
        if (found := self.registry.find(key, job.digest)) is None:
            raise TwinpaceError(
                f"the gateway's model ({job.digest[:12]}) is unknown. Add its model folder to 'models:'."
            )
        plant, needed = found[1].plant, self._needed(found[1].plant)
        if job.due is None:
            job.due = job.gathered + retraining.samples_before_retry(needed, job.failures) if job.failures else needed
        job.gathered, case.stage = self._store.complete_at_most(key, job.onset), "gathering"
        if job.gathered < job.due:
            return
        if len(self._running) >= self._settings.workers:
            self._queued[key] = None
            return
        records = self._store.samples(key, layout_of(plant), job.onset)
        recordings, job.gathered = assembled(plant, records, job.onset, _MOST_DATA * needed)
        if job.gathered >= job.due:
            progress = progress_file(self._settings, job.id)
            progress.parent.mkdir(exist_ok=True)
            progress.write_text("0")
            current = packed(load_ensemble(found[0]))
            order = Order(current, job.cause, pack_recordings(recordings), self._settings.max_members, str(progress))
            self._running[job.id] = key, self._workers.submit(order)
            case.stage, case.note = "training", f"Training on {min(job.gathered, _MOST_DATA * needed):,} samples."
            log.info("%s/%s: %s", key.gateway, key.plant, case.note)

    def _needed(self, plant: Plant) -> int:
        if self._settings.gather is None:
            return retraining.samples_needed(plant)
        return max(round(self._settings.gather / plant.sample_time), retraining.fewest_samples(plant))

    def _collect(self, key: Key, identity: str, future: Future[Result], now: float) -> None:
        case, wake = self._store.case(key), 0.0
        if case.job is None or case.job.id != identity or case.stage != "training":
            return  # the plant recovered meanwhile, or an operator stepped in
        if (error := future.exception()) is not None:
            case.job.crashes += not isinstance(error, OSError)  # a scheduler that is away is worth waiting for
            case.stage, case.note = "gathering", f"The worker failed ({error!r:.300}). It will be tried again."
            wake = now + self._settings.resend
            if case.job.crashes >= _MOST_CRASHES:
                case.fail(f"The worker failed {_MOST_CRASHES} times ({error!r:.300})")
        elif (result := future.result()).ensemble is None:
            case.fail(f"Candidate rejected: {result.reason}")
        else:
            try:
                self._accept(key, case, result)
            except (TwinpaceError, OSError) as failure:
                case.fail(f"The new model cannot be stored: {failure}")
        log.info("%s/%s: %s", key.gateway, key.plant, case.note)
        self._store.save(key, case, wake)

    def _accept(self, key: Key, case: RetrainingJob, result: Result) -> None:
        bundle = self.registry.add(key, unpacked(result.ensemble or ()), newest_version(self._store, key, case))
        if self._settings.approval in (result.cause, "always"):
            case.stage, case.candidate = "awaiting_approval", bundle.version
            case.note = f"Version {bundle.version} awaits 'twinpace-train approve': {result.reason}."
        else:
            case.deliver(self.registry.signed(key, bundle, self._secret, probation=True), result.reason)

    def _deliver(self, key: Key, case: RetrainingJob, standing: Standing | None, now: float) -> float | None:
        if case.offer is None or standing is None or not standing.online:
            return None
        status = standing.of(key.plant)
        if status and status.newest >= case.offer.version and case.offers:
            return None  # it has arrived, and the gateway's report will follow
        self._send(key, case.offer)
        case.offers += 1
        return float(now + min(2 ** (case.offers - 1), _LONGEST_WAIT) * self._settings.resend)


def newest_version(store: FleetStore, key: Key, case: RetrainingJob) -> int:
    """The highest version that the gateway is known to have had."""
    status = store.status(key)
    return max(case.finding.version if case.finding else 0, status.newest if status else 0)
