"""Try a gateway's settings against its brokers, without disturbing a gateway that runs."""

import secrets
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import NamedTuple

from twinpace.errors import did_you_mean
from twinpace.gateway.intake import Intake
from twinpace.gateway.settings import Feed, GatewaySettings
from twinpace.gateway.updates.installation import trust_of
from twinpace.link.broker_settings import BrokerSettings
from twinpace.link.connection import Connection, Message
from twinpace.twin import Twin

_CONNECT_TIMEOUT = 8.0


class Line(NamedTuple):
    passed: bool | None  # None for a remark
    text: str


def check_gateway(settings: GatewaySettings, feeds: Sequence[Feed], listen: float) -> Iterator[Line]:
    for feed in feeds:
        twin = Twin(feed.bundle)
        yield Line(
            True, f"model {twin.name}, version {twin.version}: {len(twin.inputs)} inputs, {len(twin.outputs)} outputs"
        )
    keys = trust_of(settings, "").keys
    yield (
        Line(True, f"trusted keys: {len(keys)}")
        if keys
        else Line(None, "no trusted key: models from the server are refused")
    )
    if settings.upstream:
        with _connection(settings.upstream, [], SimpleQueue()) as upstream:
            yield _reached("upstream broker", upstream)
    messages: SimpleQueue[Message] = SimpleQueue()
    with _connection(settings.broker, [topic for feed in feeds for topic in feed.settings.topics], messages) as broker:
        yield _reached("broker", broker)
        if broker.connected and listen:
            yield from _tags(feeds, messages, listen)


def _connection(broker: BrokerSettings, topics: Sequence[str], messages: "SimpleQueue[Message]") -> Connection:
    stranger = broker.model_copy(update={"client_id": None})
    return Connection(stranger, f"twinpace-check-{secrets.token_hex(4)}", subscriptions=topics, on_message=messages.put)


def _reached(role: str, connection: Connection) -> Line:
    deadline = time.monotonic() + _CONNECT_TIMEOUT
    while not (connection.wait_connected(0.05) or connection.error) and time.monotonic() < deadline:
        pass
    passed = connection.connected and not connection.error
    return Line(
        passed, f"{role} {connection.settings.address}: {'connected' if passed else connection.error or 'no answer'}"
    )


def _tags(feeds: Sequence[Feed], messages: "SimpleQueue[Message]", listen: float) -> Iterator[Line]:
    counts = [Counter[str]() for _ in feeds]
    intakes = [Intake(feed.bundle.plant, feed.settings, own) for feed, own in zip(feeds, counts, strict=True)]
    values: list[dict[int, tuple[float, float]]] = [{} for _ in feeds]
    deadline, signals = time.monotonic() + listen, sum(len(feed.bundle.plant.signals) for feed in feeds)
    while (left := deadline - time.monotonic()) > 0 and sum(map(len, values)) < signals:
        with suppress(Empty):
            message = messages.get(timeout=left)
            for intake, own in zip(intakes, values, strict=True):
                for readings in intake.read(message, time.time()) if intake.listens_to(message.topic) else ():
                    own |= {signal: (value, readings.stamp) for signal, value in readings.values.items()}

    for feed, intake, seen, own_counts in zip(feeds, intakes, values, counts, strict=True):
        plant = feed.bundle.plant
        if not own_counts.total():
            topics = ", ".join(feed.settings.topics)
            yield Line(
                False,
                f"{plant.name}: no message on {topics} in {listen:g} s. Check topics and the access list, "
                "or give a longer --listen.",
            )
            continue
        for signal, (name, tag) in enumerate(zip(plant.signals, feed.settings.tags_of(plant), strict=True)):
            if signal in seen:
                value, stamp = seen[signal]
                reading = "bad quality" if value != value else f"{value:g}"
                yield Line(
                    value == value,
                    f"{plant.name}: {name} = {reading}, from {intake.sources[signal][0]}, "
                    f"{time.time() - stamp:.0f} s old",
                )
            elif signal in intake.sources:
                yield Line(None, f"{plant.name}: {name} has only a retained value that is old or has no time")
            else:
                yield Line(False, f"{plant.name}: no tag '{tag}' was seen.{did_you_mean(tag, intake.unknown)}")
            if len(intake.sources.get(signal, ())) > 1:
                yield Line(False, f"{plant.name}: {intake.ambiguity(signal)}")
        if intake.unknown:
            yield Line(None, f"{plant.name}: other tags: {', '.join(map(ascii, list(intake.unknown)[:40]))}")
        if intake.fault:
            yield Line(None, f"{plant.name}: {intake.fault}")
