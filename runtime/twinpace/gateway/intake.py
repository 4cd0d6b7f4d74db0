"""From one MQTT message to time-stamped readings of a plant's signals."""

import logging
import math
from collections import Counter
from datetime import UTC, datetime
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

from paho.mqtt.client import topic_matches_sub

from twinpace.errors import TwinpaceError
from twinpace.gateway.payloads import MAX_PAYLOAD_BYTES, TIME_KEYS, Group, parse_payload
from twinpace.gateway.settings import FeedSettings
from twinpace.link.connection import Message
from twinpace.settings.plant import Plant

log = logging.getLogger(__name__)

_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_LAST_STAMP = 1e11  # in seconds the year 5138, in milliseconds 1973: so a number's size tells its unit
_MAX_NAMES = 4096


class Readings(NamedTuple):
    """Values by the signal's place in ``plant.signals``, NaN for bad ones, all stamped ``stamp`` in Unix seconds."""

    stamp: float
    values: dict[int, float]


class Intake:
    """Counts every message as accepted, unknown, stale, malformed or oversized."""

    def __init__(self, plant: Plant, settings: FeedSettings, counts: Counter[str]) -> None:
        self._plant, self._settings, self._counts = plant, settings, counts
        self._tags = {tag: signal for signal, tag in enumerate(settings.tags_of(plant))}
        usual = (plant.time, *TIME_KEYS) if isinstance(plant.time, str) else TIME_KEYS
        self._time_keys = [settings.time_key] if settings.time_key else [key for key in usual if key not in self._tags]
        self._zone = ZoneInfo(plant.timezone) if plant.timezone else UTC
        ages = [settings.max_age, plant.history.max_age, *(own.max_age for own in plant.history.signals.values())]
        self._fresh = max(plant.sample_time, *(age or 0 for age in ages)) + settings.wait_for(plant)
        self.sources: dict[int, list[str]] = {}  # by signal, the full names of the tags that have fed it
        self.unknown: dict[str, None] = {}
        self.fault: str | None = None
        self._signal = lru_cache(_MAX_NAMES)(self._look_up)
        self.listens_to = lru_cache(_MAX_NAMES)(self._listens_to)

    def read(self, message: Message, now: float, *, queued: bool = False) -> list[Readings]:
        """The readings in order of time. ``queued`` says that the broker may have kept the message for a while."""
        if len(message.payload) > MAX_PAYLOAD_BYTES:
            return self._skip("oversized", message, f"over {MAX_PAYLOAD_BYTES:,} bytes. Send smaller batches.")
        try:
            groups = parse_payload(message.payload, self._time_keys, self._tags) if message.payload else []
            known = [(group, values) for group in groups if (values := self._values(message.topic, group))]
            stamped = [(self._stamp(group.time, now), values) for group, values in known]
        except TwinpaceError as error:
            return self._skip("malformed", message, str(error))
        readings = []
        for stamp, values in stamped:
            if stamp is None and not (message.retained or queued):
                readings.append(Readings(now, values))
            elif stamp is not None and not (message.retained and abs(now - stamp) > self._fresh):
                readings.append(Readings(stamp, values))
        self._counts["messages.accepted" if readings else "messages.stale" if known else "messages.unknown"] += 1
        return sorted(readings, key=lambda some: some.stamp)

    def _skip(self, outcome: str, message: Message, cause: str) -> list[Readings]:
        self._counts[f"messages.{outcome}"] += 1
        self.fault = f"{outcome} message on {message.topic[:200]!r}: {cause}"
        count = self._counts[f"messages.{outcome}"]
        if count & (count - 1) == 0:
            log.warning("%s: skipped %s (%d so far)", self._plant.name, self.fault, count)
        return []

    def _listens_to(self, topic: str) -> bool:
        return any(topic_matches_sub(pattern, topic) for pattern in self._settings.topics)

    def _values(self, topic: str, group: Group) -> dict[int, float]:
        values = {}
        for key, value in group.values.items():
            if (signal := self._signal(topic, group.scopes, key)) is not None:
                values[signal] = _number(value) if group.good else math.nan
        return values

    def _look_up(self, topic: str, scopes: tuple[str, ...], key: str) -> int | None:
        names = [scope + key for scope in scopes] + ([key] if key else [])
        places = [topic, *self._short_topics(topic)]
        full = [f"{place}/{name}" for place in places for name in names] if key else places
        tag = next((name for name in (*full, *names) if name in self._tags), None)
        if tag is None:
            if len(self.unknown) < _MAX_NAMES:
                self.unknown[(names[-2:] or full)[0][:200]] = None
            return None
        signal, source = self._tags[tag], full[0][:400]
        sources = self.sources.setdefault(signal, [])
        if source not in sources and len(sources) < 4:
            sources.append(source)
            if len(sources) == 2:
                log.warning("%s: %s", self._plant.name, self.ambiguity(signal))
        return signal

    def ambiguity(self, signal: int) -> str:
        sources = " and ".join(map(repr, self.sources[signal]))
        return f"'{self._plant.signals[signal]}' is fed by {sources}. If they differ, name one in full under 'tags:'."

    def _short_topics(self, topic: str) -> list[str]:
        """``topic`` from its filter's first wildcard on; its last level if the filter has none."""
        levels, short = topic.split("/"), []
        for pattern in self._settings.topics:
            if topic_matches_sub(pattern, topic):
                first = next((n for n, level in enumerate(pattern.split("/")) if level in ("+", "#")), -1)
                short.append("/".join(levels[first:]))
        return short

    def _stamp(self, given: object, now: float) -> float | None:
        if given is None or self._settings.clock == "arrival":
            return None
        stamp = math.nan if isinstance(given, bool) else _number(given)
        if self._settings.time_unit is not None:
            stamp /= _PER_SECOND[self._settings.time_unit]
        elif stamp >= _LAST_STAMP:
            stamp /= next((size for size in _PER_SECOND.values() if stamp / size < _LAST_STAMP), 1)
        if isinstance(given, str) and math.isnan(stamp):
            stamp = self._calendar_stamp(given, now)
        if not 0 <= stamp < _LAST_STAMP:
            raise TwinpaceError(f"{str(given)[:40]!r} is not a time. Send Unix time or ISO 8601.")
        return stamp

    def _calendar_stamp(self, text: str, now: float) -> float:
        try:
            moment = datetime.fromisoformat(text.strip())
            if moment.tzinfo is not None:
                return moment.timestamp()
            # In autumn a local hour comes twice.
            both = [moment.replace(tzinfo=self._zone, fold=fold).timestamp() for fold in (0, 1)]
        except (ValueError, OverflowError):
            return math.nan
        return min(both, key=lambda stamp: abs(stamp - now))


def _number(value: object) -> float:
    try:
        return float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        return math.nan
