"""For ``twinpace check``: listen to each plant's source for a while, and say which tags it offers."""

import math
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

from twinpace.gateway.events import EventQueue, FromSource
from twinpace.gateway.readings import Delivery
from twinpace.gateway.settings import Feed
from twinpace.gateway.sources.choice import source_for
from twinpace.gateway.sources.tags import likely_tag
from twinpace.history.grid import MICRO
from twinpace.link.connection import Connection, Message
from twinpace.system.progress import progress_bar

_MOST_LISTED = 200
_LINGER = 0.5  # seconds after the last signal has come, for other tags that come with it


class Line(NamedTuple):
    passed: bool | None  # None for a remark
    text: str


class _Seen(NamedTuple):
    value: float
    age: float | None
    device: str


class Listener:
    def __init__(self, feed: Feed) -> None:
        self.plant, self._rules = feed.bundle.plant, feed.settings.rules_for(feed.bundle.plant)
        self.source = source_for(self.plant, feed.settings, Counter())
        self._fresh = self.plant.sample_time + feed.settings.wait_for(self.plant)
        self._seen: dict[int, _Seen] = {}
        self._lags: dict[str, float] = {}  # by device, the age of its last live stamp
        self._heard = False

    @property
    def complete(self) -> bool:
        return len(self._seen) == len(self.source.tags.raw)

    def hear(self, event: object, wall: float) -> None:
        self._heard |= isinstance(event, Message)
        for delivery in (one for one in self.source.take(event, queued=False) if isinstance(one, Delivery)):
            self._heard = True
            ages: list[tuple[float | None, dict[int, float]]] = [(wall - at, own) for at, own in delivery.timed]
            if delivery.kind == "live" and delivery.timed:
                self._lags[delivery.device] = wall - max(some.stamp for some in delivery.timed)
            for age, values in (*ages, (None if delivery.kind == "standing" else 0.0, delivery.untimed)):
                for signal, value in values.items():
                    max_age = self._rules[signal].max_age / MICRO
                    if delivery.kind != "standing" or (max_age if age is None else age <= max_age + self._fresh):
                        self._seen[signal] = _Seen(value, age, delivery.device)

    def lines(self, listen: float) -> Iterator[Line]:
        name, tags, faults = self.plant.name, self.source.tags, self.source.faults()
        yield from (Line(None if self.complete else False, f"{name}: {text}") for text in faults.values())
        if not (self._heard or tags.others):
            remedy = "Check that and the access list, or give a longer --listen."
            yield Line(False, f"{name}: no message on {self.source.origin} in {listen:g} s. {remedy}")
            return
        for signal in range(len(tags.raw)):
            passed, text = self._signal(signal)
            yield Line(passed, f"{name}: {text}")
            if len(tags.feeders.get(signal, ())) > 1:
                yield Line(False, f"{name}: {tags.ambiguity(signal)}")
        for device, lag in list(self._lags.items())[:_MOST_LISTED]:
            if abs(lag) > self._fresh:
                way = "behind" if lag > 0 else "ahead of"
                yield Line(None, f"{name}: the times on {device} are {abs(lag):.0f} s {way} this machine's")
        if others := list(tags.others):
            more = f", and {len(others) - _MOST_LISTED:,} more" * (len(others) > _MOST_LISTED)
            yield Line(None, f"{name}: other tags: {', '.join(map(repr, others[:_MOST_LISTED]))}{more}")
        if tags.fault:
            yield Line(None, f"{name}: {tags.fault}")

    def _signal(self, signal: int) -> Line:
        name, tags = self.source.tags.raw[signal], self.source.tags
        if seen := self._seen.get(signal):
            bad = f"{tags.unreadable[signal]}, not a number" if signal in tags.unreadable else "bad quality"
            reading = bad if math.isnan(seen.value) else f"{seen.value:g}"
            age = "of unknown age" if seen.age is None else f"{seen.age:.0f} s old"
            return Line(not math.isnan(seen.value), f"{name} = {reading}, from {tags.feeders[signal][0]}, {age}")
        if signal in tags.feeders:
            remedy = "If it is sent on change, set max_age."
            return Line(None, f"{name} has only a retained value that is old or has no time. {remedy}")
        likely = likely_tag((tags.names[signal], name), list(tags.others))
        hint = f" Did you mean '{likely}'?" if likely else ""
        return Line(False, f"no tag '{tags.names[signal]}' was seen.{hint}")


def listen_for_tags(
    listeners: Sequence[Listener], broker: Connection | None, queue: EventQueue, listen: float
) -> Iterator[Line]:
    """Without ``broker``, only the sources that have a connection of their own are heard."""
    heard = {one.plant.name: one for one in listeners if broker or not one.source.subscriptions}
    for name, listener in heard.items():
        listener.source.survey()
        listener.source.start(partial(lambda own, content, size: queue.put(FromSource(own, content, size)), name))
    deadline = time.monotonic() + listen
    with progress_bar(f"Listening for up to {listen:g} s"):
        while heard and time.monotonic() < deadline:
            for topic, payload in (due for one in heard.values() for due in one.source.requests(time.monotonic())):
                if broker:
                    broker.publish(topic, payload, qos=0)
            match queue.get(0.1):
                case (Message() as message, arrival):
                    for listener in (one for one in heard.values() if one.source.listens_to(message.topic)):
                        listener.hear(message, arrival.wall)
                case (FromSource(name, content, _), arrival):
                    heard[name].hear(content, arrival.wall)
            if all(listener.complete for listener in heard.values()):
                deadline = min(deadline, time.monotonic() + _LINGER)
    for listener in heard.values():
        listener.source.stop()
        yield from listener.lines(listen)
