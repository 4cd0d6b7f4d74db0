"""The gateway's one loop. The network threads only put events in its queue.

A message from the plant is acknowledged to the broker only once what it changed is stored, with any prediction that the
broker has not yet taken. So after a kill the broker delivers again exactly what the stored state has not seen.
"""

import logging
import threading
import time
from collections.abc import Sequence
from functools import partial

from twinpace.gateway.events import Event, EventQueue, FromSource, present
from twinpace.gateway.links import Backlog, Change, FromServer, Links
from twinpace.gateway.readings import Arrival
from twinpace.gateway.reporting import Reporter
from twinpace.gateway.runner import Runner
from twinpace.gateway.settings import Feed, GatewaySettings
from twinpace.gateway.uplink import Uplink
from twinpace.link.connection import Message
from twinpace.system.daemon import tell_systemd

log = logging.getLogger(__name__)

_TICK, _LULL = 0.5, 0.02  # seconds
_MOST_UNACKNOWLEDGED = 16  # Mosquitto stops delivering at 20 by default
_QUICK_PLANT, _QUICK_COMMITS = 10.0, 5.0  # with samples closer than the first, commits are the second apart
_CONFIRMATION = 0.1  # seconds that a commit waits for the broker, so that predictions need not be written


class Service:
    def __init__(self, settings: GatewaySettings, feeds: Sequence[Feed]) -> None:
        self._queue, self._backlog = EventQueue(), Backlog()
        self._links = Links(settings, self._queue.put)
        self._broker = self._links.plant
        self.runners = {feed.bundle.plant.name: Runner(settings, feed, self._broker) for feed in feeds}
        self._on_broker = [runner for runner in self.runners.values() if runner.source.subscriptions]
        self._forecasts = {f"{settings.topic(name)}/forecast/request": own for name, own in self.runners.items()}
        self._alarms = {f"{settings.topic(name)}/alarm": own for name, own in self.runners.items()}
        self._own_topics, self._status_topic = settings.topic() + "/", settings.topic("status")
        self._uplink = Uplink(settings, self.runners, self._links)
        self._reporter = Reporter(settings, self.runners, self._links)
        self._unacknowledged: list[Message] = []
        self._quick = min(feed.bundle.plant.sample_time for feed in feeds) < _QUICK_PLANT
        self._quick |= any(runner.assembler.summed for runner in self.runners.values())
        self._ticked = self._committed = time.monotonic()
        self._connected = False  # as far as the queue has been read

    def run(self, stop: threading.Event) -> None:
        health = self._reporter.serve()
        self._commit()
        subscriptions = dict.fromkeys([*self._forecasts, *self._alarms, self._status_topic], 1)
        for name, runner in self.runners.items():
            subscriptions = runner.source.subscriptions | subscriptions
            if not runner.source.subscriptions:
                runner.use([runner.source.total_loss], None)  # nobody has kept their changes for us
            runner.source.start(partial(self._post, name))
        self._links.start(subscriptions)
        log.info(
            "serving %s", ", ".join(f"{n} (model {r.journal.active.bundle.version})" for n, r in self.runners.items())
        )
        tell_systemd("READY=1")
        try:
            while not stop.is_set():
                self._turn()
            tell_systemd("STOPPING=1")
            self._commit()
        finally:
            if health:
                health.server_close()
            for runner in self.runners.values():
                runner.source.stop()
                runner.journal.store.close()
        # After a failure the connections are left to die, so that the brokers publish the wills.
        self._links.stop()
        log.info("stopped")

    def _post(self, plant: str, content: object, size: int) -> bool:
        return self._queue.put(FromSource(plant, content, size))

    def _turn(self) -> None:
        runners = self.runners.values()
        busy = self._unacknowledged or any(r.unsaved and not r.journal.failing for r in runners)
        sending = self._connected and any(len(r.journal.unpublished) for r in runners)
        began = time.monotonic()
        taken = self._queue.get(_LULL if sending or (busy and self._may_commit()) else _TICK)
        if self._backlog.open:
            self._backlog.waited(time.monotonic() - began)
        if taken is None:
            self._tick()
            return
        event, arrival = taken
        try:
            self._handle(event, arrival)
        except Exception:
            # Otherwise the broker would deliver the message again after every restart.
            counts = next(iter(runners)).journal.state.counts
            counts["messages.failed"] += 1
            if counts["messages.failed"] & (counts["messages.failed"] - 1) == 0:
                log.exception("skipped a message that twinpace failed on. Please report this.")
        message = event.message if isinstance(event, FromServer) else event
        if isinstance(message, Message) and message.qos:
            self._unacknowledged.append(message)
        if len(self._unacknowledged) >= _MOST_UNACKNOWLEDGED or any(r.journal.changes.letters for r in runners):
            self._commit()
        if time.monotonic() > self._ticked + _TICK or isinstance(event, Change):
            self._tick()
        elif isinstance(event, FromServer) and self._queue.empty():
            self._uplink.send(time.monotonic())

    def _handle(self, event: Event, arrival: Arrival) -> None:
        match event:
            case Message():
                self._receive(event, arrival)
            case FromSource(plant, content, _):
                self.runners[plant].receive(content, arrival)
            case FromServer(message):
                self._uplink.handle(message)
            case Change("upstream", _, _):
                self._uplink.handle(None)
            case Change("plant", connected, resumed):
                self._connected = connected
                self._backlog.begin(arrival.monotonic, resumed=resumed)
                for runner in self.runners.values() if connected and not resumed else ():
                    runner.retain_alarm(None)
                for runner in self._on_broker:
                    runner.assembler.listen(arrival, live=False)
                    runner.use(runner.source.broker_changed(), None)
                    if connected:
                        runner.assembler.reconnected(arrival.wall, resumed=resumed)

    def _receive(self, message: Message, arrival: Arrival) -> None:
        if message.topic == self._status_topic:
            self._backlog.hear(message)
        elif message.topic in self._forecasts:
            if not message.retained:
                self._forecasts[message.topic].forecast(message)
        elif message.topic in self._alarms:
            if message.retained:
                self._alarms[message.topic].retain_alarm(message)
        elif not message.topic.startswith(self._own_topics):
            listeners = [runner for runner in self._on_broker if runner.source.listens_to(message.topic)]
            for runner in listeners:
                runner.receive(message, arrival, queued=self._backlog.open)
            if not listeners:  # the session still has a subscription of earlier settings
                next(iter(self.runners.values())).journal.state.counts["messages.unknown"] += 1

    def _tick(self) -> None:
        now = present()
        self._ticked = now.monotonic
        self._note_overflow()
        for runner in self.runners.values():
            source = runner.source
            if self._queue.empty():
                caught_up = self._connected and not self._backlog.open
                runner.tick(now, live=caught_up if source.subscriptions else source.live)
            for topic, payload in source.requests(now.monotonic) if self._connected else ():
                self._broker.publish(topic, payload, qos=0)
            runner.flush()
            runner.updates.look_into_inbox()
            if runner.assembler.u is None:
                runner.between_samples()
        if self._may_commit() or any(runner.journal.changes.letters for runner in self.runners.values()):
            self._commit()
        self._uplink.send(now.monotonic)
        self._reporter.tell(now.monotonic, self._backlog.mark, again=self._backlog.needs_mark(now.monotonic))
        tell_systemd("WATCHDOG=1")

    def _note_overflow(self) -> None:
        for topic, count in self._queue.dropped().items():
            for runner in (runner for runner in self._on_broker if runner.source.listens_to(topic)):
                runner.source.tags.skip("overflow", topic, "messages come faster than they can be used.", count)
                runner.use(runner.source.missed(topic), None)

    def _may_commit(self) -> bool:
        # A broker holds its backlog back for as long as we hold our acknowledgements.
        return not self._quick or self._backlog.open or time.monotonic() > self._committed + _QUICK_COMMITS

    def _commit(self) -> None:
        now = time.monotonic()
        unsaved = [runner for runner in self.runners.values() if runner.unsaved and now >= runner.retry_at]
        if unsaved:
            self._broker.flush(_CONFIRMATION)
            for runner in unsaved:
                runner.commit()
            self._committed = now
        # Also if the disk is full: an unacknowledged message would stop the flow, and predictions matter more.
        for message in self._unacknowledged:
            message.ack()
        self._unacknowledged.clear()
