"""Notices what does not come: a gateway's status, or a plant's samples."""

from twinpace_train.life_cycle.policy import Policy
from twinpace_train.server.model_registry import ModelRegistry
from twinpace_train.server.situation import Situation, Trouble
from twinpace_train.server.store import FleetStore, GatewayStatus, Key
from twinpace_train.server.text import utc

_STATUS_EVERY = 300.0  # a gateway's
UNHEARD = 4 * _STATUS_EVERY
_CLOCK_ERROR = 26 * 3600.0  # the most that a wrong time zone can make


def offline(gateway: GatewayStatus, now: float, listening_since: float | None, *, already: bool) -> Trouble | None:
    if not gateway.online:
        text = f"The gateway went offline at {utc(gateway.heard)}. Check its power, its service and its link."
        return Trouble(text=text, since=gateway.heard)
    listened = already or (listening_since is not None and now - listening_since > UNHEARD)
    if listened and now - gateway.heard > UNHEARD:
        text = f"Nothing has been heard of the gateway since {utc(gateway.heard)}. Check it, and the broker."
        return Trouble(text=text, since=gateway.heard)
    return None


class Silence:
    def __init__(self, store: FleetStore, registry: ModelRegistry, silent_after: float) -> None:
        self._store, self._registry, self._silent_after = store, registry, silent_after

    def of(self, key: Key, situation: Situation, policy: Policy, gateway: GatewayStatus, now: float) -> Trouble | None:
        """As of the gateway's last status, since no later one has said that samples come."""
        status, record = gateway.of(key.plant), self._store.last_record(key)
        judged = policy.finding and policy.finding.verdict != "insufficient_data" and policy.finding.time
        times = [status and status.last_sample, record and record[0] - record[1], judged]
        last = max((own for own in times if isinstance(own, float)), default=None)
        if last is None:
            situation.sampled = situation.sampled or now
        elif last != situation.last_sample:
            advancing = situation.last_sample is not None and situation.last_sample < last
            situation.sampled = now if advancing and now - last < _CLOCK_ERROR else min(last, now)
        situation.last_sample = last
        if gateway.status and not status:
            return Trouble(text="The gateway no longer serves this plant. If that is meant, acknowledge it.")
        if not status or situation.sampled is None:
            return None
        step = status.sample_time or (record[1] if record else self._sample_time(key, status.digest))
        if gateway.heard - situation.sampled <= max(self._silent_after, 3 * step):
            return None
        waited = gateway.heard - (situation.back_since or 0.0)
        if "silent" not in situation.concerns and waited < 3 * step + _STATUS_EVERY:
            return None  # the gateway has only just come back
        cause = "No sample has come yet" if last is None else f"The last sample is from {utc(last)}"
        remedy = "Check the plant's link to the gateway with 'twinpace status', and the plant's clock."
        return Trouble(text=f"{cause}. {remedy}", since=situation.sampled)

    def _sample_time(self, key: Key, digest: str) -> float:
        return found[1].plant.sample_time if (found := self._registry.find(key, digest)) else 0.0
