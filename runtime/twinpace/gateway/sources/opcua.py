"""OPC UA, read only: one subscription, made anew with its session whenever the server stops answering.

The client runs on a thread of its own and only posts events. A server reports each node's present value when it is
subscribed to, and after that only its changes.
"""

import asyncio
import logging
import math
import random
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any, NamedTuple

from asyncua import Client, ua
from asyncua.common.subscription import DataChangeEvent, Subscription

from twinpace.errors import TwinpaceError
from twinpace.gateway.readings import Delivery, Readings
from twinpace.gateway.sources import opcua_security
from twinpace.gateway.sources.interface import News, Source
from twinpace.gateway.sources.opcua_nodes import AddressSpace
from twinpace.gateway.sources.settings import OpcUaSettings
from twinpace.gateway.sources.tags import Tags

log = logging.getLogger(__name__)
logging.getLogger("asyncua").setLevel(logging.CRITICAL)  # it logs a traceback for every lost connection

_FIRST_RETRY, _LAST_RETRY = 0.25, 30.0
_STABLE = 5.0  # seconds that a session has to last for the retries to begin anew
_LOOK_AGAIN = 30.0  # seconds until nodes that were not found are looked for again
_QUEUED_CHANGES = 100  # of one node, that the server keeps between two publications
_MAX_BATCH, _CHANGE_BYTES = 50_000, 400
_OVERFLOW = 0x480  # a status code's bits for changes that the server has dropped


class _Change(NamedTuple):
    signal: int
    value: object
    status: int
    stamp: float | None
    first: bool  # the node's value when it was subscribed to


class _Session(NamedTuple):
    up: bool


class OpcUaSource(Source):
    def __init__(self, tags: Tags, settings: OpcUaSettings, *, timed: bool) -> None:
        super().__init__(tags)
        settings.read_password(), opcua_security.identity(settings)  # bad files are an error now, not at each retry
        self._settings, self._timed, self.live = settings, timed, False
        self._interval = settings.interval or min(max(tags.plant.sample_time / 10, 0.01), 1.0)
        self._error: str | None = "not connected yet"
        self._missing: dict[int, str] = {}  # the signals whose nodes were not found, and why
        self._surveying, self._stopping = False, threading.Event()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._keep_up()), name="opcua", daemon=True)

    @property
    def origin(self) -> str:
        return self._settings.url

    def survey(self) -> None:
        self._surveying = True

    def start(self, post: Callable[[Any, int], bool]) -> None:
        self._post = post
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        if self._thread.is_alive():
            self._thread.join(3)

    def faults(self) -> dict[str, str]:
        if self._error:
            return {"server": f"OPC UA server {self.origin}: {self._error}"}
        names = self.tags.names
        return {names[s]: f"no node '{names[s]}' on {self.origin}: {why}." for s, why in list(self._missing.items())}

    def read(self, event: _Session | list[_Change], *, queued: bool) -> News:
        if isinstance(event, _Session):
            self.live = event.up
            return [] if event.up else [self.total_loss]
        deliveries = []
        for signal, cell, status, given, first in event:
            if status & _OVERFLOW == _OVERFLOW:
                self.tags.counts["messages.overflow"] += 1
            values = {signal: self.tags.value(signal, cell, good=self.tags.is_good(status, "StatusCode"))}
            if first:
                self._stamps.pop(signal, None)
            stamp = self._if_newer(signal, given)
            timed, untimed = ([Readings(stamp, values)], {}) if stamp and self._timed else ([], values)
            deliveries.append(Delivery(self.tags.names[signal], timed, untimed, "standing" if first else "live"))
        # A publication has one node's changes after another's. Assembly needs them in order of time.
        deliveries.sort(key=lambda one: (one.kind == "live", one.timed[0].stamp if one.timed else math.inf))
        return list(deliveries)

    async def _keep_up(self) -> None:
        delay = _FIRST_RETRY
        while not self._stopping.is_set():
            stable = False
            began, client = time.monotonic(), Client(self._settings.url, self._settings.timeout, self._settings.timeout)
            try:
                await opcua_security.connect(client, self._settings)
                await self._serve(client)
            except Exception as error:
                stable = self._error is None and time.monotonic() > began + _STABLE
                self._error = opcua_security.explain(error)
            while not (self._post(_Session(False), 0) or self._stopping.is_set()):
                await asyncio.sleep(1)
            # A server has few sessions to give, so ours is handed back if that can still be done.
            with suppress(Exception):
                await asyncio.wait_for(client.disconnect(), 1)
            with suppress(Exception):
                client.disconnect_socket()
            delay = _FIRST_RETRY if stable else min(1.5 * delay, _LAST_RETRY)
            await asyncio.to_thread(self._stopping.wait, delay * random.uniform(0.5, 1.0))

    async def _serve(self, client: Client) -> None:
        namespaces = await client.get_namespace_array()
        wanted = ua.CreateSubscriptionParameters(
            RequestedPublishingInterval=1000 * self._interval,
            RequestedMaxKeepAliveCount=(beats := max(round(self._settings.timeout / 3 / self._interval), 1)),
            RequestedLifetimeCount=20 * beats,
            PublishingEnabled=True,
        )
        subscription = await client.create_subscription(wanted, queue_maxsize=_MAX_BATCH)
        signals: dict[ua.NodeId, list[int]] = {}
        unreported: set[ua.NodeId] = set()
        missing, looked, asked = set(range(len(self.tags.names))), -_LOOK_AGAIN, time.monotonic()
        while not self._stopping.is_set():
            if missing and time.monotonic() > looked + _LOOK_AGAIN:
                space = AddressSpace(client, namespaces, self.memory)
                unreported |= await self._subscribe(space, client, subscription, missing, signals)
                missing, looked = set(self._missing), time.monotonic()
                if self._error:
                    log.info("OPC UA server %s: connected", self.origin)
                    self._error = None
                    self._post(_Session(True), 0)
                    if missing or self._surveying:
                        await self._browse(space, signals)
            changes = await self._changes(subscription, signals, unreported)
            if changes and not self._post(changes, _CHANGE_BYTES * len(changes)):
                raise ConnectionError("its changes come faster than they can be used. Set a longer interval.")
            # The answer also shows that the connection is alive, which its silence does not.
            if time.monotonic() > asked + self._settings.timeout / 2:
                asked = time.monotonic()
                if await client.get_namespace_array() != namespaces:
                    raise ConnectionError("its namespaces have changed. Subscribing again.")

    async def _subscribe(
        self,
        space: AddressSpace,
        client: Client,
        subscription: Subscription,
        wanted: set[int],
        signals: dict[ua.NodeId, list[int]],
    ) -> set[ua.NodeId]:
        """Gives the nodes that it has added to ``signals``."""
        root, missing = await self._root(space), {}
        found: dict[ua.NodeId, list[int]] = {}
        for signal in sorted(wanted):
            try:
                found.setdefault(await space.find(self.tags.names[signal], root), []).append(signal)
            except TwinpaceError as error:
                missing[signal] = str(error)
        nodes, period = [client.get_node(node) for node in found], 1000 * self._interval
        outcomes: Any = nodes and await subscription.subscribe_data_change(
            nodes, queuesize=_QUEUED_CHANGES, sampling_interval=period
        )
        for (node, own), outcome in zip(list(found.items()), outcomes, strict=True):
            if isinstance(outcome, ua.StatusCode):
                missing |= dict.fromkeys(found.pop(node), f"the server says {outcome.name}")
            else:
                signals.setdefault(node, []).extend(own)
                for signal in own:
                    space.pin(self.tags.names[signal], node)
                self.tags.feeders |= {signal: [node.to_string()] for signal in own}
        self._missing = missing
        return set(found)

    async def _root(self, space: AddressSpace) -> ua.NodeId:
        try:
            space.pin(self._settings.root, root := await space.find(self._settings.root))
            return root
        except TwinpaceError as error:
            raise TwinpaceError(f"root '{self._settings.root}': {error}. Correct it, or leave it out.") from None

    async def _browse(self, space: AddressSpace, used: dict[ua.NodeId, list[int]]) -> None:
        """It only serves to suggest tags, so it gets little time and may fail."""
        with suppress(TimeoutError, ua.UaError):
            async with asyncio.timeout(self._settings.timeout / 2):
                async for path, node in space.variables(await self._root(space)):
                    if node not in used:
                        self.tags.offer(path)

    async def _changes(
        self, subscription: Subscription, signals: dict[ua.NodeId, list[int]], unreported: set[ua.NodeId]
    ) -> list[_Change]:
        """All that have come, or none after a short wait."""
        changes: list[_Change] = []
        event = await subscription.next_event(0.25)
        for _ in range(_MAX_BATCH - 1):
            if event is None:
                return changes
            if not isinstance(event, DataChangeEvent):
                raise ConnectionError("the connection was lost. Check the server and the network.")
            node, content = event.node.nodeid, event.data.monitored_item.Value
            status = content.StatusCode.value if content.StatusCode else 0
            if status == ua.StatusCodes.BadNodeIdUnknown and node not in unreported:
                raise ConnectionError("a node has been removed. Subscribing again.")
            stamp = _seconds(content.SourceTimestamp) or _seconds(content.ServerTimestamp)
            changes += [_Change(one, event.value, status, stamp, node in unreported) for one in signals.get(node, ())]
            unreported.discard(node)
            event = await subscription.next_event(0.001)
        raise ConnectionError("its changes come faster than they can be used. Set a longer interval.")


def _seconds(moment: datetime | None) -> float | None:
    """A server that does not know a time gives the year 1601 or 9999."""
    if moment is None or not 1970 < moment.year < 5000:
        return None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
