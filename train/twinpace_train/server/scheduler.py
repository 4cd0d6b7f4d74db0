"""Does what each plant's policy asks for: starts training, takes its result, and offers the model."""

import logging
from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path

from twinpace.bundle import read_bundle
from twinpace.errors import TwinpaceError
from twinpace.link.messages import Message, PlantStatus
from twinpace.link.signing import read_private_key
from twinpace_train.life_cycle.policy import Policy
from twinpace_train.life_cycle.schedule import Schedule
from twinpace_train.member_data import pack_recordings
from twinpace_train.model_folder import load_ensemble
from twinpace_train.server.gathering import StoredSamples
from twinpace_train.server.model_registry import ModelRegistry, why_unfit
from twinpace_train.server.settings import ServerSettings
from twinpace_train.server.situation import Situation, Trouble
from twinpace_train.server.store import FleetStore, GatewayStatus, Key
from twinpace_train.server.watch import Watch
from twinpace_train.server.workers import DaskWorkers, Done, LocalWorkers, Task, Workers, packed, unpacked

log = logging.getLogger(__name__)

_MOST_CRASHES = 3
_LONGEST_WAIT = 64  # times ``resend``
_PLANTS_AT_ONCE = 50
_MADE = {"routine": "a refresh", "new_condition": "one more member", "plant_changed": "a new ensemble"}


class _UnknownModelError(TwinpaceError):
    pass


def progress_file(settings: ServerSettings, job_id: str) -> Path:
    return settings.store / "progress" / job_id


class Scheduler:
    def __init__(self, settings: ServerSettings, store: FleetStore, send: Callable[[Key, Message], object]) -> None:
        self._settings, self._store, self._send = settings, store, send
        self._secret, self.registry = read_private_key(settings.key), ModelRegistry(settings)
        self.watch = Watch(settings, store, self.registry)
        self._workers: Workers = (
            DaskWorkers(settings.scheduler, settings.workers) if settings.scheduler else LocalWorkers()
        )
        self._running: dict[str, tuple[Key, Future[Done]]] = {}
        self._queued: dict[Key, bool] = {}  # whether it is for a routine review, which lets alerts go first

    def close(self) -> None:
        self._workers.close()

    @property
    def training(self) -> int:
        return len(self._running)

    def hear_status(self, key: Key, status: PlantStatus, before: PlantStatus | None, situation: Situation) -> None:
        policy = self._store.policy(key)
        unchanged = policy.model_copy(deep=True)
        # Only a gateway that has lost its state forgets the highest version that it has had.
        if before and status.newest < before.newest and status.digest != before.digest:
            try:
                self._restore(key, policy, status, before, situation)
            except (TwinpaceError, OSError) as error:
                policy.note = f"The gateway has lost its state, and runs version {status.version}: {error}"
            log.warning("%s/%s: %s", key.gateway, key.plant, policy.note)
        policy.hear_status(status)
        if policy != unchanged or policy.offer:
            self._store.save(key, policy)

    def _restore(self, key: Key, policy: Policy, now: PlantStatus, before: PlantStatus, situation: Situation) -> None:
        known = not situation.origins or now.digest in situation.origins
        if not (known or self.registry.is_own(key, now.version, now.digest)):
            raise TwinpaceError("it has never run that one before, so it is taken to be meant.")
        if policy.offer:
            policy.restore(policy.offer)
            return
        lost, present = self.registry.find(key, before.digest), self.registry.find(key, now.digest)
        if lost is None or before.version <= now.newest:
            raise TwinpaceError(f"version {before.version} cannot be sent again. Publish the model that it is to run.")
        if present and (why := why_unfit(lost[1].plant, present[1].plant)):
            raise TwinpaceError(f"version {before.version} no longer fits, since {why}.")
        policy.restore(self.registry.signed(key, read_bundle(lost[0]), self._secret, probation=before.probation))

    def attend(self, now: float) -> bool:
        """True if there may be more to do at once."""
        store = self._store
        for identity, (key, future) in list(self._running.items()):
            if future.done():
                with store.transaction():
                    self._collect(key, identity, future, now)
                del self._running[identity]
                progress_file(self._settings, identity).unlink(missing_ok=True)
                self.registry.thin_out(key, store.policy(key))
        free = self._settings.workers - len(self._running)
        first = sorted(self._queued, key=self._queued.__getitem__)[:free] if free else []
        keys = list(dict.fromkeys([*first, *store.awake(now, _PLANTS_AT_ONCE)]))
        if keys:
            with store.transaction():
                for key in keys:
                    policy = store.policy(key)
                    store.save(key, policy, self._advance(key, policy, now))
        return len(keys) >= _PLANTS_AT_ONCE

    def _advance(self, key: Key, policy: Policy, now: float) -> float | None:
        """Gives the time at which to look again."""
        gateway = next(iter(self._store.gateways(key.gateway)), None)
        if gateway and (status := gateway.of(key.plant)):
            policy.hear_status(status)  # an alert that was long on its way may be about a model that is gone
        try:
            waits = policy.has_news and not (policy.job and policy.job.id in self._running) and self._start(key, policy)
        except (TwinpaceError, OSError) as error:
            self._queued.pop(key, None)
            policy.stage, policy.note = "gathering" if policy.job else "idle", f"Cannot train: {error}"
            if not isinstance(error, _UnknownModelError):  # that is a concern of its own
                self._trouble(key, str(error))
            return now + 10 * self._settings.resend if policy.job else None
        if waits and policy.job:
            self._queued[key] = policy.job.cause == "routine"
        else:
            self._queued.pop(key, None)
        return self._deliver(key, policy, gateway, now)

    def _start(self, key: Key, policy: Policy) -> bool:
        """Start the job that is due, if any. True if it has to wait for a worker."""
        about = policy.job or self._store.status(key) or policy.finding
        reviewed = min(policy.reviewed or -1e300, policy.cleared or 1e300)  # the clock may have been set back
        if about is None or (policy.job is None and self._store.samples_end(key) <= reviewed):
            return False  # as for a gateway that uploads only after an alert
        if (found := self.registry.find(key, about.digest)) is None:
            raise _UnknownModelError(
                f"the gateway's model ({about.digest[:12]}) is unknown. Add its model folder to 'models:'."
            )
        plant = found[1].plant
        schedule, stock = (
            Schedule.of(plant, self._settings.gather),
            StoredSamples(self._store, key, plant, policy.excluded),
        )
        if not (policy.is_due(schedule, stock, about.digest) and policy.job):
            return False
        if len(self._running) >= self._settings.workers:
            return True
        progress = progress_file(self._settings, policy.job.id)
        progress.parent.mkdir(exist_ok=True)
        progress.write_text("0")
        current, memory = packed(load_ensemble(found[0])), self.registry.memory(key)
        order = policy.order(schedule, stock.latest, self._settings.max_members)
        order = order._replace(compare=self._settings.approval != "never")
        task = Task(order, current, memory, pack_recordings(stock.recordings(order.since, order.until)), str(progress))
        self._running[policy.job.id] = key, self._workers.submit(task)
        log.info("%s/%s: %s", key.gateway, key.plant, policy.note)
        return False

    def _collect(self, key: Key, identity: str, future: Future[Done], now: float) -> None:
        policy, wake = self._store.policy(key), 0.0
        if policy.job is None or policy.job.id != identity or policy.stage != "training":
            return  # the plant recovered or alerted meanwhile, or an operator stepped in
        if (error := future.exception()) is not None:
            policy.job.crashes += not isinstance(error, OSError)  # a scheduler that is away is worth waiting for
            policy.stage, policy.note = "gathering", f"The worker failed ({error!r:.300}). It will be tried again."
            wake = now + self._settings.resend
            if policy.job.crashes >= _MOST_CRASHES:
                policy.fail(f"The worker failed {_MOST_CRASHES} times ({error!r:.300})")
            self._trouble(key, policy.note)
        else:
            try:
                self._take(key, policy, future.result())
                self._trouble(key, None)
            except (TwinpaceError, OSError) as failure:
                policy.fail(f"The result cannot be stored: {failure}")
                self._trouble(key, policy.note)
        log.info("%s/%s: %s", key.gateway, key.plant, policy.note)
        self._store.save(key, policy, wake)

    def _take(self, key: Key, policy: Policy, done: Done) -> None:
        if done.memory is not None:
            self.registry.remember(key, done.memory)
        if drifted := policy.hear_result(done.result):
            self._store.log(key, "drift", text := policy.drift.describe(drifted))
            log.warning("%s/%s: %s", key.gateway, key.plant, text)
        if done.candidate is not None:
            bundle = self.registry.add(key, unpacked(done.candidate), newest_version(self._store, key, policy))
            self._store.log(key, "model", f"{bundle.version} {_MADE[done.result.cause]}: {done.result.reason}")
            if not policy.needs_approval(bundle.version, done.result, self._settings.approval):
                policy.deliver(self.registry.signed(key, bundle, self._secret, probation=True), done.result.reason)
            elif done.result.comparison:
                self.registry.keep_comparison(key, bundle.version, done.result.comparison)

    def _trouble(self, key: Key, text: str | None) -> None:
        with self.watch.changing(key) as situation:
            if text is None:
                situation.end("cannot_train", why="A job has run to its end.")
            else:
                situation.troubles["cannot_train"] = Trouble(text=text)

    def _deliver(self, key: Key, policy: Policy, gateway: GatewayStatus | None, now: float) -> float | None:
        if policy.offer is None or gateway is None or not gateway.online:
            return None
        status = gateway.of(key.plant)
        if status and status.newest >= policy.offer.version and policy.offers:
            return None  # it has arrived, and the gateway's report will follow
        self._send(key, policy.offer)
        policy.offers += 1
        return float(now + min(2 ** (policy.offers - 1), _LONGEST_WAIT) * self._settings.resend)


def newest_version(store: FleetStore, key: Key, policy: Policy) -> int:
    """The highest version that the gateway is known to have had."""
    status = store.status(key)
    return max(policy.finding.version if policy.finding else 0, status.newest if status else 0)
