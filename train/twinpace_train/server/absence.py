"""Notices what does not come: a gateway's status, or a plant's samples."""

from twinpace_train.life_cycle.policy import Policy
from twinpace_train.server.model_registry import ModelRegistry
from twinpace_train.server.situation import UNJUDGED_BATCHES, Situation, Trouble
from twinpace_train.server.store import FleetStore, GatewayStatus, Key
from twinpace_train.server.text import utc

_STATUS_EVERY = 300.0  # a gateway's
UNHEARD = 4 * _STATUS_EVERY
_CLOCK_ERROR = 26 * 3600.0  # the most that a wrong time zone can make


def offline(gateway: GatewayStatus, now: float, listening_since: float | None, *, already: bool) -> Trouble | None:
    if not gateway.online and gateway.status is None:
        return Trouble(text="The gateway has been offline since before this server knew it.")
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
        times = [own for own in (record and record[0] - record[1], judged) if isinstance(own, float)]
        _note_last_sample(situation, status.last_sample if status else None, times, now)
        if gateway.status and key.plant and not status:
            return Trouble(text="The gateway no longer serves this plant. If that is meant, acknowledge it.")
        if not status or situation.sampled is None:
            return None
        step = status.sample_time or (record[1] if record else self._sample_time(key, status.digest))
        late = gateway.heard - situation.sampled > max(self._silent_after, 3 * step)
        just_back = gateway.heard - (situation.back_since or 0.0) < 3 * step + _STATUS_EVERY
        if late and ("silent" in situation.concerns or not just_back):
            last = situation.last_sample
            cause = "No sample has come yet" if last is None else f"The last sample is from {utc(last)}"
            remedy = "Check the plant's link to the gateway with 'twinpace status', and the plant's clock."
            return Trouble(text=f"{cause}. {remedy}", since=situation.sampled)
        if len(situation.unjudged) >= UNJUDGED_BATCHES:
            cause = f"Samples come, but too few are complete: the last {UNJUDGED_BATCHES} batches could not be judged."
            return Trouble(text=f"{cause} See which signals are missing with 'twinpace status'.")
        return None

    def _sample_time(self, key: Key, digest: str) -> float:
        return found[1].plant.sample_time if (found := self._registry.find(key, digest)) else 0.0


def _note_last_sample(situation: Situation, reported: float | None, others: list[float], now: float) -> None:
    """Records and verdicts can be ahead of the status, but those from before a clock was set back only seem so."""
    set_back = situation.set_back_from is not None and reported is not None and reported < situation.set_back_from
    last = reported if set_back else max(others if reported is None else [reported, *others], default=None)
    if last is None:
        situation.sampled = situation.sampled or now
    elif last != situation.last_sample:
        moving = situation.last_sample is not None and (set_back or situation.last_sample < last)
        situation.sampled = now if moving and now - last < _CLOCK_ERROR else min(last, now)
    situation.last_sample = last
