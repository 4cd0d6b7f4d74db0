"""Plain MQTT: bare values and JSON, on the topics that the settings name."""

import math
from functools import lru_cache

from paho.mqtt.client import topic_matches_sub

from twinpace.errors import TwinpaceError
from twinpace.gateway.readings import Delivery, Loss, Readings, Values
from twinpace.gateway.settings import FeedSettings
from twinpace.gateway.sources.interface import News, Source
from twinpace.gateway.sources.payloads import TIME_KEYS, Group, parse_payload
from twinpace.gateway.sources.tags import MAX_NAMES, Tags
from twinpace.history.single import read_time, read_value
from twinpace.link.connection import Message

_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_LAST_STAMP = 1e11  # in seconds the year 5138, in milliseconds 1973: so a number's size tells its unit


class MqttSource(Source):
    def __init__(self, tags: Tags, settings: FeedSettings) -> None:
        super().__init__(tags)
        self._settings, self.subscriptions = settings, dict.fromkeys(settings.topics, 1)
        usual = (tags.plant.time, *TIME_KEYS) if isinstance(tags.plant.time, str) else TIME_KEYS
        self._time_keys = [settings.time_key] if settings.time_key else [k for k in usual if k not in tags.signals]
        self._signal = lru_cache(MAX_NAMES)(self._look_up)
        self._short_topics = lru_cache(MAX_NAMES)(self._shorten)

    def listens_to(self, topic: str) -> bool:
        return bool(self._short_topics(topic))

    def read(self, event: Message, *, queued: bool) -> News:
        if event.payload:
            groups = parse_payload(event.payload, self._time_keys, self.tags.signals)
        else:
            groups = [Group({"": None})] if self._signal(event.topic, (), "") is not None else []  # a value is cleared
        timed, repeats = [], {}
        untimed: Values = {}
        for group in groups:
            if not (values := self._values(event.topic, group)):
                continue
            if group.time is None or self._settings.clock == "arrival":
                untimed |= values
                continue
            first, second = self._read_time(group.time)
            timed.append(Readings(first, values))
            if second != first:
                repeats[first] = second
        if not (timed or untimed):
            return []
        delivery = Delivery(event.topic[:200], timed, untimed, reliable=event.qos > 0, repeats=repeats)
        return [delivery._replace(kind="standing" if event.retained else "queued" if queued else "live")]

    def missed(self, topic: str) -> News:
        # On a signal's own topic, that was its new value.
        signals = self.tags.signals
        return [Loss(frozenset(signals[name] for name in (topic, *self._short_topics(topic)) if name in signals))]

    def _values(self, topic: str, group: Group) -> Values:
        values, good = {}, all(self.tags.is_good(flag, name) for name, flag in group.qualities)
        for key, value in group.values.items():
            if (signal := self._signal(topic, group.scopes, key)) is not None:
                values[signal] = self.tags.value(signal, value, good=good)
        if group.doubtful and not values and read_value(group.values[""]) is None:
            raise TwinpaceError('neither a value nor JSON. In Telegraf, set data_format = "json".')
        return values

    def _look_up(self, topic: str, scopes: tuple[str, ...], key: str) -> int | None:
        names = [scope + key for scope in scopes] + ([key] if key else [])
        places = [topic, *self._short_topics(topic)]
        full = [f"{place}/{name}" for place in places for name in names] if key else places
        return self.tags.find([*full, *names], (names[-2:] or places[-1:])[0])

    def _shorten(self, topic: str) -> list[str]:
        """For each filter that matches, ``topic`` from its first wildcard on; the last level if it has none."""
        levels, short = topic.split("/"), []
        for pattern in self._settings.topics:
            if topic_matches_sub(pattern, topic):
                first = next((n for n, level in enumerate(pattern.split("/")) if level in ("+", "#")), -1)
                short.append("/".join(levels[first:]))
        return short

    def _read_time(self, given: object) -> tuple[float, float]:
        """Twice the same, but for a local time in the hour that autumn repeats."""
        plant = self.tags.plant
        stamp = second = math.nan if isinstance(given, bool) else _number(given)
        if self._settings.time_unit is not None:
            stamp = second = stamp / _PER_SECOND[self._settings.time_unit]
        elif stamp >= _LAST_STAMP:
            stamp = second = stamp / next((size for size in _PER_SECOND.values() if stamp / size < _LAST_STAMP), 1)
        if isinstance(given, str) and math.isnan(stamp):
            stamp, second, _ = read_time(given, plant.timezone, plant.history.date_order) or (stamp, second, False)
        if not 0 <= stamp < _LAST_STAMP:
            raise TwinpaceError(f"{str(given)[:40]!r} is not a time. Send Unix time or ISO 8601.")
        return stamp, second


def _number(value: object) -> float:
    try:
        return float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        return math.nan
