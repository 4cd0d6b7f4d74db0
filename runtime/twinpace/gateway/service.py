"""The gateway's one loop. The network threads only put messages in its queue.

A message from the plant is acknowledged to the broker only once what it changed is stored and its prediction has
left. So after a kill the broker delivers again exactly what the stored state has not seen.
"""

import logging
import threading
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from queue import Empty, SimpleQueue

from twinpace import __version__
from twinpace.errors import TwinpaceError
from twinpace.gateway.clock import Arrival
from twinpace.gateway.health import HealthServer, Report, plant_report
from twinpace.gateway.payloads import MAX_PAYLOAD_BYTES
from twinpace.gateway.published import encoded
from twinpace.gateway.runner import Runner
from twinpace.gateway.settings import Feed, GatewaySettings
from twinpace.gateway.uplink import Uplink
from twinpace.link.connection import Connection, Message
from twinpace.system.daemon import tell_systemd

log = logging.getLogger(__name__)

MAX_QUEUE_BYTES = 64 << 20
_OVERHEAD = 600  # bytes that a queued message takes besides its payload
_TICK, _LULL = 0.5, 0.02  # seconds
_MOST_UNACKNOWLEDGED = 16  # Mosquitto stops delivering at 20 by default
_QUICK_PLANT, _QUICK_COMMITS = 10.0, 5.0  # with samples closer than the first, commits are the second apart
_BACKLOG_LULL = 0.3
_STALLED = 60.0


class Service:
    def __init__(self, settings: GatewaySettings, feeds: Sequence[Feed]) -> None:
        self._settings = settings
        self._queue: SimpleQueue[tuple[bool, Message | None, Arrival]] = SimpleQueue()
        self._taken_in, self._taken_out, self._overflow = [0, 0], 0, 0  # bytes; each is written by one thread only
        named = {feed.bundle.plant.name: feed for feed in feeds}
        self.runners = {
            n: Runner(settings, feed, partial(self._publish, settings.topic(n))) for n, feed in named.items()
        }
        self._forecasts = {f"{settings.topic(name)}/forecast/request": own for name, own in self.runners.items()}
        self._own_topics = settings.topic() + "/"
        self.broker = Connection(
            settings.broker,
            f"twinpace-{settings.name}",
            subscriptions=list(dict.fromkeys([*(t for feed in feeds for t in feed.settings.topics), *self._forecasts])),
            on_message=partial(self._enqueue, False),
            on_connect=partial(self._enqueue, False, None),
            will=(settings.topic("status"), encoded({"online": False})),
            persistent=True,
            manual_ack=True,
        )
        self.uplink = Uplink(settings, self.runners, partial(self._enqueue, True))
        self._unacknowledged: list[Message] = []
        self._quick = min(feed.bundle.plant.sample_time for feed in feeds) < _QUICK_PLANT
        self._began = self._ticked = self._committed = time.monotonic()
        self._backlog_until = 0.0
        self._had_session = any(runner.journal.resumed for runner in self.runners.values())
        self._told: bytes | None = None

    def run(self, stop: threading.Event) -> None:
        health = self._health_server()
        self._commit()
        self.broker.start()
        self.uplink.connection.start()
        log.info(
            "serving %s", ", ".join(f"{n} (model {r.journal.active.bundle.version})" for n, r in self.runners.items())
        )
        tell_systemd("READY=1")
        try:
            while not stop.is_set():
                self._turn()
            tell_systemd("STOPPING=1")
            self._commit()
            self.broker.publish(self._settings.topic("status"), encoded({"online": False}), retain=True)
        finally:
            if health:
                health.server_close()
            for runner in self.runners.values():
                runner.journal.store.close()
        # After a failure the connections are left to die, so that the brokers publish the wills.
        self.broker.stop()
        self.uplink.stop()
        log.info("stopped")

    def report(self) -> Report:
        """Safe to call from another thread."""
        links = {"plant": self.broker, "upstream": self.uplink.connection}
        problems = ["the service has stalled"] * (time.monotonic() - self._ticked > _STALLED)
        if not self.broker.connected:
            problems.append(f"broker {self.broker.settings.address}: {self.broker.error or 'not connected yet'}")
        plants = {}
        for name, runner in self.runners.items():
            journal = runner.journal
            own = plants[name] = plant_report(journal.state, journal.active.bundle.version, len(journal.outbox))
            own["last_fault"] = runner.intake.fault
            silence = time.monotonic() - self._began if own["last_sample_age"] is None else own["last_sample_age"]
            if silence > 3 * runner.plant.sample_time + runner.settings.wait_for(runner.plant):
                problems.append(f"{name}: no sample for {silence:.0f} s")
            if journal.failing:
                problems.append(f"{name}: the state cannot be saved ({journal.failing})")
        return {
            "v": 1,
            "name": self._settings.name,
            "software": __version__,
            "running": True,
            "healthy": not problems,
            "problems": problems,
            "brokers": {
                k: {"address": c.settings.address, "connected": c.connected, "error": c.error} for k, c in links.items()
            },
            "plants": plants,
        }

    def _enqueue(self, upstream: bool, message: Message | None) -> None:
        if message is not None:
            if len(message.payload) > MAX_PAYLOAD_BYTES + 1:
                message = replace(message, payload=message.payload[: MAX_PAYLOAD_BYTES + 1])
            if sum(self._taken_in) - self._taken_out > MAX_QUEUE_BYTES:
                self._overflow += not upstream
                message.ack()
                return
            self._taken_in[upstream] += len(message.payload) + _OVERHEAD
        self._queue.put((upstream, message, Arrival(time.time(), time.monotonic())))

    def _turn(self) -> None:
        busy = self._unacknowledged or any(r.unsaved and not r.journal.failing for r in self.runners.values())
        try:
            upstream, message, arrival = self._queue.get(timeout=_LULL if busy and self._may_commit() else _TICK)
        except Empty:
            self._tick(idle=True)
            return
        self._taken_out += len(message.payload) + _OVERHEAD if message else 0
        if upstream:
            self.uplink.handle(message)
        elif message is None:
            self._told, self._backlog_until = None, arrival.monotonic + _BACKLOG_LULL * self._had_session
            self._had_session = True
        else:
            self._receive(message, arrival)
        if len(self._unacknowledged) >= _MOST_UNACKNOWLEDGED or any(
            r.journal.changes.letters for r in self.runners.values()
        ):
            self._commit()
        if time.monotonic() > self._ticked + _TICK or message is None:
            self._tick(idle=False)
        elif upstream and self._queue.empty():
            self.uplink.send(time.monotonic())

    def _receive(self, message: Message, arrival: Arrival) -> None:
        # What follows a reconnect without a pause is what the broker kept. Its arrival says nothing about its age.
        if queued := message.qos > 0 and arrival.monotonic < self._backlog_until:
            self._backlog_until = max(self._backlog_until, arrival.monotonic + _BACKLOG_LULL / 3)
        if message.topic in self._forecasts:
            if not message.retained:
                self._forecasts[message.topic].forecast(message.payload)
        elif not message.topic.startswith(self._own_topics):
            for runner in self.runners.values():
                if runner.intake.listens_to(message.topic):
                    runner.receive(message, arrival, queued=queued)
        if message.qos:
            self._unacknowledged.append(message)

    def _tick(self, *, idle: bool) -> None:
        now = self._ticked = time.monotonic()
        for runner in self.runners.values():
            if not self.broker.connected:
                runner.assembler.clock.pause()
            elif idle or self._queue.empty():
                runner.advance(now)
            runner.updates.look_into_inbox()
            if runner.assembler.u is None:
                runner.between_samples()
            runner.journal.state.counts["messages.overflow"] += self._overflow
            self._overflow = 0
        if self._may_commit() or any(runner.journal.changes.letters for runner in self.runners.values()):
            self._commit()
        self.uplink.send(now)
        self._publish_status()
        tell_systemd("WATCHDOG=1")

    def _may_commit(self) -> bool:
        return not self._quick or time.monotonic() > self._committed + _QUICK_COMMITS

    def _commit(self) -> None:
        now = time.monotonic()
        unsaved = [runner for runner in self.runners.values() if runner.unsaved and now >= runner.retry_at]
        if unsaved:
            self.broker.flush(2.0)
            for runner in unsaved:
                runner.commit()
            self._committed = now
        # Also if the disk is full: an unacknowledged message would stop the flow, and predictions matter more.
        for message in self._unacknowledged:
            message.ack()
        self._unacknowledged.clear()

    def _publish(self, under: str, topic: str, payload: bytes, retain: bool) -> bool:
        return self.broker.publish(f"{under}/{topic}", payload, retain=retain)

    def _publish_status(self) -> None:
        plants = {}
        for name, runner in self.runners.items():
            state, version = runner.journal.state, runner.journal.active.bundle.version
            plants[name] = {
                "model": version,
                "verdict": state.verdict,
                "notice": state.notice,
                "saving": not runner.journal.failing,
            }
        status = encoded(
            {"online": True, "software": __version__, "upstream": self.uplink.connection.connected, "plants": plants}
        )
        if status != self._told and self.broker.publish(self._settings.topic("status"), status, retain=True):
            self._told = status

    def _health_server(self) -> HealthServer | None:
        if (address := self._settings.metrics) is None:
            return None
        try:
            return HealthServer(address, self.report)
        except OSError as error:
            text = (
                f"metrics: cannot listen on {address[0]}:{address[1]} ({error.strerror}). Choose another port, or off."
            )
            if "metrics" in self._settings.model_fields_set:
                raise TwinpaceError(text) from None
            log.warning("%s", text)
            return None
