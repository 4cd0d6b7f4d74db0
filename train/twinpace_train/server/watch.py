"""Decides which plants need a person's attention, and has that told once at its start and once at its end."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from twinpace.link.messages import PlantStatus
from twinpace.monitor.verdict import CAUSES
from twinpace_train.life_cycle.policy import Policy
from twinpace_train.server.absence import UNHEARD, Silence, offline
from twinpace_train.server.model_registry import ModelRegistry
from twinpace_train.server.settings import ServerSettings
from twinpace_train.server.situation import REASONS, Concern, Reason, Situation, Trouble
from twinpace_train.server.store import FleetStore, GatewayStatus, Key
from twinpace_train.server.text import utc

log = logging.getLogger(__name__)

_FOR_DETAILS = 30.0  # that a notification waits for the record behind a status
_PASSING: tuple[Reason, ...] = ("offline", "silent", "cannot_train")  # told only if they last
_LOGGED: tuple[Reason, ...] = ("offline", "silent", "refused", "unknown_model", "cannot_train")
_PLANTS_AT_ONCE = 100
_KEPT_ORIGINS = 8


class Assessment(NamedTuple):
    policy: Policy
    gateway: GatewayStatus
    opened: list[Reason]
    closed: dict[Reason, Concern]


class Watch:
    def __init__(self, settings: ServerSettings, store: FleetStore, registry: ModelRegistry) -> None:
        self._settings, self._store, self._registry = settings, store, registry
        self._silence = Silence(store, registry, settings.silent_after)
        self._known: dict[int, str] = {}  # by plant, the digest that was last found among the models
        self.listening_since: float | None = None  # None while gateways cannot be heard, whatever they send

    def attend(self, now: float) -> bool:
        """Review the plants that are due. True if there may be more."""
        if keys := self._store.to_review(now, _PLANTS_AT_ONCE):
            with self._store.transaction():
                for key in keys:
                    self.review(key, self.situation(key))
        return len(keys) >= _PLANTS_AT_ONCE

    def situation(self, key: Key) -> Situation:
        if (situation := self._store.situation(key)) is None:  # as in a store of format 1
            situation = Situation()
            if finding := self._store.policy(key).finding:
                situation.hear_verdict(finding)
            if status := self._store.status(key):
                situation.hear_status(status)
        return situation

    @contextmanager
    def changing(self, key: Key) -> Iterator[Situation]:
        yield (situation := self.situation(key))
        self.review(key, situation)

    def note_origin(self, key: Key, situation: Situation, status: PlantStatus) -> None:
        if status.digest not in situation.origins and not self._registry.is_own(key, status.version, status.digest):
            situation.origins = [*situation.origins, status.digest][-_KEPT_ORIGINS:]

    def review(self, key: Key, situation: Situation) -> None:
        now = time.time()
        policy, gateway, opened, closed = self.assess(key, situation, now)
        for reason in (reason for reason in opened if reason in _LOGGED):
            log.warning("%s/%s: %s: %r", key.gateway, key.plant, reason, situation.concerns[reason].text)
        for reason, concern in closed.items():
            replaced = reason in CAUSES and situation.concerns.keys() & set(CAUSES)
            if concern.told and not replaced and self._settings.notifications.wants(reason):
                ending = situation.endings.get(reason, policy.note if reason in ("approval", "drift") else "")
                self._store.notices.post(key.gateway, key.plant, REASONS[reason].over, ending, over=True)
        situation.endings = {}
        unheard = max(gateway.heard, self.listening_since or now) + UNHEARD + 1
        again = min([unheard if unheard > now else now + UNHEARD, *self._tell(key, situation, now)])
        latest = gateway.of(key.plant) or policy.finding
        self._store.save_situation(key, situation, policy.stage, latest.verdict if latest else None, again)

    def assess(self, key: Key, situation: Situation, now: float) -> Assessment:
        """Bring the concerns of ``situation`` up to date. Nothing is stored."""
        policy, (gateway,), before = self._store.policy(key), self._store.gateways(key.gateway), situation.concerns
        found, status = dict(situation.troubles), gateway.of(key.plant)
        if away := offline(gateway, now, self.listening_since, already="offline" in before):
            found["offline"] = away
        if "offline" in before:
            situation.back_since = now
        if silent := self._silence.of(key, situation, policy, gateway, now):
            found["silent"] = silent
        if policy.candidate is not None:
            merit = f": {policy.merit}." if policy.merit else "."
            found["approval"] = Trouble(
                text=f"Version {policy.candidate} waits for a person's decision{merit}",
                subjects=(str(policy.candidate),),
            )
        if drifted := policy.drift.past_limit:
            found["drift"] = Trouble(text=policy.drift.describe(drifted), subjects=tuple(drifted))
        if (running := status or policy.finding) and not self._is_known(key, running.digest):
            found["unknown_model"] = Trouble(
                text=f"The gateway runs version {running.version} ({running.digest[:12]}), which this server does not "
                "have, so it cannot be kept up to date. Add its model folder to 'models:' in server.yaml, restore a "
                "newer backup of the store, or publish a model.",
                subjects=(running.digest,),
            )
        situation.concerns = {
            reason: Concern.of(trouble, before.get(reason), now) for reason in REASONS if (trouble := found.get(reason))
        }
        closed = {reason: concern for reason, concern in before.items() if reason not in found}
        opened = [
            reason
            for reason, own in situation.concerns.items()
            if reason not in before or before[reason].noticed != own.noticed
        ]
        return Assessment(policy, gateway, opened, closed)

    def _tell(self, key: Key, situation: Situation, now: float) -> list[float]:
        """Gives the times at which the concerns that still wait are due."""
        settings, waiting = self._settings.notifications, []
        for reason, concern in situation.concerns.items():
            if concern.told or concern.acknowledged or not settings.wants(reason):
                continue
            due = 0.0 if concern.explained else concern.noticed + _FOR_DETAILS
            if reason in _PASSING:
                due = max(concern.noticed, self.listening_since or now + 1) + settings.patience
            if now < due:
                waiting.append(due)
                continue
            onset = f" It began at {utc(concern.since)}." if concern.since and reason not in _PASSING else ""
            page, concern.told = "approval" if reason == "approval" else "plant", True
            self._store.notices.post(*key[1:], REASONS[reason].label, concern.text + onset, over=False, page=page)
        return waiting

    def _is_known(self, key: Key, digest: str) -> bool:
        if self._known.get(key.plant_id) != digest and self._registry.find(key, digest):
            self._known[key.plant_id] = digest
        return self._known.get(key.plant_id) == digest
