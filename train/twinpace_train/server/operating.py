"""What a person does, at the console or by a command. It goes through the store, so the server need not be running."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from twinpace.bundle import Bundle, bundle_path, read_bundle
from twinpace.errors import TwinpaceError, did_you_mean
from twinpace.link.signing import read_private_key
from twinpace.settings.history import Period
from twinpace_train.life_cycle.policy import Exclusion
from twinpace_train.model_folder import Ensemble, load_ensemble
from twinpace_train.server.approval import candidate_report
from twinpace_train.server.model_registry import ModelRegistry, why_unfit
from twinpace_train.server.scheduler import newest_version
from twinpace_train.server.settings import ServerSettings
from twinpace_train.server.situation import REASONS, SETBACKS, Acknowledgement, Reason
from twinpace_train.server.store import Action, FleetStore, Key
from twinpace_train.server.text import utc
from twinpace_train.server.watch import Watch

MAX_COMMENT = 1000
MAX_EXCLUSIONS = 200


class UnknownPlantError(TwinpaceError):
    pass


class Person(NamedTuple):
    name: str
    via: str  # console, api or command


class Desk:
    """One plant, open for a change. Each action gives its record, whose ``outcome`` says what was done."""

    def __init__(self, settings: ServerSettings, store: FleetStore, key: Key, person: Person, comment: str) -> None:
        self._settings, self._store, self._key, self._person, self._comment = settings, store, key, person, comment
        self._registry, self._name = ModelRegistry(settings), f"{key.gateway}/{key.plant}"
        self._watch = Watch(settings, store, self._registry)
        self.policy, self._situation = store.policy(key), self._watch.situation(key)

    def candidate_report(self) -> dict[str, Any]:
        return candidate_report(self._store, self._registry, self._key)

    def approve(self, version: int | None = None) -> Action:
        """``version`` is the one that the person has looked at."""
        bundle = read_bundle(bundle_path(self._registry.folder(self._key), self._candidate(version)))
        self._check_fit(bundle)
        self._offer(bundle, f"approved by {self._person.name}", probation=True)
        return self._done("approve", f"Version {bundle.version} is on its way to {self._key.gateway}.", bundle.version)

    def reject(self, version: int | None = None) -> Action:
        version = self._candidate(version)
        self.policy.fail(f"Version {version} was rejected by {self._person.name}")
        return self._done("reject", f"Version {version} is rejected.", version)

    def accept_drift(self, noticed: float | None = None) -> Action:
        if not (drifted := ", ".join(self.policy.drift.past_limit)):
            raise TwinpaceError(f"{self._name}: no drift is past its limit, so there is none to accept.")
        self._watch.review(self._key, self._situation)
        self._check_seen("drift", noticed)
        self.policy.accept_drift()
        return self._done(
            "accept_drift", f"The drift of {drifted} is accepted. It now counts from the model in service."
        )

    def publish(self, ensemble: Ensemble, *, probation: bool) -> Action:
        version = self._send(ensemble, f"published by {self._person.name}", probation=probation)
        outcome = f"Version {version} is on its way to {self._key.gateway}."
        if not self._registry.running(self._store, self._key):
            outcome += " The server lacks the gateway's present model, so it cannot tell whether the signals match."
        return self._done("publish", outcome, version)

    def roll_back(self, version: int | None = None, digest: str | None = None) -> Action:
        """An older model under a new number, since a gateway takes an old number for a replay."""
        running, paths = self._store.status(self._key), self._registry.by_version(self._key, self._situation.origins)
        if version is None:
            version = next((own for own in reversed(self.policy.ran) if running and own != running.version), None)
        if version is None or version not in paths:
            known = ", ".join(map(str, sorted(paths))) or "none"
            cause = "no earlier version is on record" if version is None else f"there is no version {version}"
            raise TwinpaceError(f"{self._name}: {cause}. Choose one with --to; the server has: {known}.")
        alike = [
            own for own in self._registry.of_plant(self._key, self._situation.origins) if own[1].version == version
        ]
        chosen = [path for path, manifest in alike or [paths[version]] if digest in (None, manifest.sha256)]
        if not chosen:
            raise TwinpaceError(f"{self._name}: version {version} is not the model that you have looked at.")
        if len(chosen) > 1:
            raise TwinpaceError(
                f"{self._name}: two models have the number {version}. Choose one in the console, or publish one of "
                f"{' and '.join(map(str, chosen))}."
            )
        self.policy.job = None
        new = self._send(load_ensemble(chosen[0]), f"a rollback to version {version}", probation=False)
        outcome = f"Version {version} is on its way to {self._key.gateway}, as version {new}."
        return self._done("rollback", outcome, new)

    def acknowledge(self, reason: str | None = None, noticed: float | None = None) -> Action:
        """One concern, or all but an approval. ``noticed`` tells the one that the person saw from a later one."""
        self._watch.review(self._key, situation := self._situation)  # the server may not be running
        if reason is not None and reason not in REASONS:
            hint = did_you_mean(reason, REASONS) or f" The reasons are {', '.join(REASONS)}."
            raise TwinpaceError(f"'{reason[:40]}' is no reason for attention.{hint}")
        chosen = [own for own in situation.pressing if reason in (None, own) and own != "approval"]
        if reason == "approval":
            raise TwinpaceError(f"{self._name}: a model cannot be acknowledged. Approve it, or reject it.")
        if not chosen:
            raise TwinpaceError(f"{self._name}: nothing of that kind waits to be acknowledged. It may have ended.")
        for own in chosen:
            self._check_seen(own, noticed)
            mark = Acknowledgement(by=self._person.name, time=time.time(), comment=self._comment)
            situation.concerns[own].acknowledged = mark
            if own in SETBACKS:
                del situation.concerns[own]
                situation.troubles.pop(own, None)
        return self._done("acknowledge", f"Acknowledged: {', '.join(REASONS[own].label.lower() for own in chosen)}.")

    def exclude(self, period: Period) -> Action:
        since, until = self._seconds(period)
        if any((own.since, own.until) == (since, until) for own in self.policy.excluded):
            raise TwinpaceError(f"{self._name}: that period is excluded already.")
        if len(self.policy.excluded) >= MAX_EXCLUSIONS:
            raise TwinpaceError(f"{self._name} has {MAX_EXCLUSIONS} excluded periods, the most. Remove an old one.")
        withdrawn = self.policy.exclude(
            Exclusion(since=since, until=until, by=self._person.name, comment=self._comment)
        )
        outcome = f"Nothing will be learnt from {utc(since)} until {utc(until)}."
        if withdrawn:
            outcome += f" Version {withdrawn} may have learnt from it, and is withdrawn."
        elif self.policy.reviewed is not None and since <= self.policy.reviewed:
            outcome += " Models that exist may have learnt from it already, and stay as they are."
        return self._done("exclude", outcome, withdrawn)

    def include(self, period: Period) -> Action:
        """Undo ``exclude``."""
        since, until = self._seconds(period)
        kept = [own for own in self.policy.excluded if (own.since, own.until) != (since, until)]
        if kept == self.policy.excluded:
            periods = "; ".join(f"{utc(own.since)} until {utc(own.until)}" for own in kept) or "none"
            raise TwinpaceError(f"{self._name}: that period is not excluded. Those that are: {periods}.")
        self.policy.excluded = kept
        return self._done("include", f"The period from {utc(since)} until {utc(until)} is no longer excluded.")

    def _check_seen(self, reason: Reason, noticed: float | None) -> None:
        if noticed not in (None, self._situation.concerns[reason].noticed):
            raise TwinpaceError(f"{self._name}: since you looked, another has begun. Look at it first.")

    def _seconds(self, period: Period) -> tuple[float, float]:
        running = self._registry.running(self._store, self._key)
        since, until = period.seconds(running.plant.timezone if running else None)
        if not (period.start and period.until and since < until):
            raise TwinpaceError("the period needs both its start and a later end.")
        return since, until

    def _candidate(self, seen: int | None) -> int:
        if (waiting := self.policy.candidate) is None:
            stage = self.policy.stage
            raise TwinpaceError(f"{self._name}: nothing awaits approval; it is {stage}. See 'twinpace-train fleet'.")
        if seen not in (None, waiting):
            raise TwinpaceError(f"{self._name}: version {waiting} awaits approval, not {seen}. Look at that one first.")
        return waiting

    def _check_fit(self, bundle: Bundle) -> None:
        running = self._registry.running(self._store, self._key)
        if running and (why := why_unfit(bundle.plant, running.plant)):
            raise TwinpaceError(
                f"{self._name} would refuse this model: {why}. A gateway takes such a change only from its own "
                "settings. Copy the bundle there, name it as 'model:' in gateway.yaml and restart the gateway. Add "
                "its model folder to 'models:' in server.yaml, so that the server keeps it up to date."
            )

    def _send(self, ensemble: Ensemble, why: str, *, probation: bool) -> int:
        self._check_fit(ensemble.bundle)
        read_private_key(self._settings.key)  # before anything is written
        bundle = self._registry.add(self._key, ensemble, newest_version(self._store, self._key, self.policy))
        self.policy.drift.on_trial, self.policy.replaces = {}, True
        self._store.log(self._key, "model", f"{bundle.version} {why}")
        self._offer(bundle, why, probation=probation)
        return bundle.version

    def _offer(self, bundle: Bundle, why: str, *, probation: bool) -> None:
        offer = self._registry.signed(self._key, bundle, read_private_key(self._settings.key), probation=probation)
        self.policy.deliver(offer, why, supervised=True)

    def _done(self, action: str, outcome: str, version: int | None = None) -> Action:
        record = Action(time.time(), *self._person, action, version, outcome, self._comment)
        self._store.record(self._key, record)
        self._store.save(self._key, self.policy)
        self._watch.review(self._key, self._situation)
        self._store.review_soon(self._key)  # only the server knows for how long it has been listening
        return record


def find_plant(store: FleetStore, gateway: str, plant: str | None) -> Key:
    if not (keys := store.keys(gateway)):
        hint = did_you_mean(gateway, {own.gateway for own in store.summaries()} - {gateway})
        raise UnknownPlantError(
            f"no gateway called '{gateway}' has reported to this server.{hint} See 'twinpace-train fleet'."
        )
    chosen = [key for key in keys if plant in (None, key.plant)]
    if len(chosen) != 1:
        served = ", ".join(key.plant for key in keys)
        hint = f"It serves {served}; name one." if served else "It has not yet been online with this server."
        cause = "has several plants" if chosen else f"has no plant called '{plant}'"
        raise UnknownPlantError(f"{gateway} {cause}. {hint}")
    return chosen[0]


@contextmanager
def desk(settings: ServerSettings, gateway: str, plant: str | None, person: Person, comment: str) -> Iterator[Desk]:
    if len(comment) > MAX_COMMENT:
        raise TwinpaceError(f"the comment has {len(comment):,} characters. Shorten it to {MAX_COMMENT:,}.")
    comment = comment.strip().encode(errors="replace").decode()
    with FleetStore(settings.store, create=False) as store, store.transaction():
        yield Desk(settings, store, find_plant(store, gateway, plant), person, comment)
