"""The gateway's side of the link to the training server."""

import logging
from collections.abc import Mapping
from functools import partial

from twinpace import __version__
from twinpace.errors import TwinpaceError
from twinpace.gateway.links import Links
from twinpace.gateway.runner import Runner
from twinpace.gateway.settings import GatewaySettings
from twinpace.link.connection import Connection, Message
from twinpace.link.messages import DOWN, MAX_VERSION, Ack, Chunk, Offer, PlantStatus, Status, decode
from twinpace.link.topics import Topics

log = logging.getLogger(__name__)

_STATUS_EVERY = 300.0
_HOUR = 3600.0
_JAMMED = 64  # messages that the broker has not yet taken


class Uplink:
    def __init__(self, settings: GatewaySettings, runners: Mapping[str, Runner], links: Links) -> None:
        self._name, self._runners, self._topics, self._links = settings.name, runners, Topics(settings.prefix), links
        self._upload = "always" if settings.uploads_always else "episodes"
        self._told: object = None
        self._told_at = 0.0

    @property
    def connection(self) -> Connection:
        return self._links.upstream

    def handle(self, message: Message | None) -> None:
        """A message from the server, or None for a new connection."""
        if message is None:
            self._told = None
            for own in self._runners.values():
                own.journal.outbox.reconnected()
            return
        address = self._topics.parse(message.topic)
        runner = self._runners.get(address.plant or "") if address else None
        if address is None or runner is None:
            return
        journal = runner.journal
        try:
            content = decode(DOWN, address.kind, message.payload)
        except TwinpaceError as error:
            journal.state.counts["messages.malformed_upstream"] += 1
            log.debug("%s: %s", message.topic, error)
            return
        if isinstance(content, Ack):
            journal.outbox.remove(content.ids, journal.changes, "acknowledged")
            journal.outbox.remove(content.rejected, journal.changes, "rejected")
        elif isinstance(content, Offer | Chunk):
            runner.updates.hear(content)

    def send(self, now: float) -> None:
        """Whatever is due. A letter goes only once it is stored, unless storing fails: else a kill could double it."""
        if not self.connection.connected or self.connection.pending > _JAMMED:
            for runner in self._runners.values():
                del runner.findings[:-1]
            return
        status = self._status()
        # So the server hears at once of the first sample, and of the first after a silence.
        steady = [p.model_copy(update={"last_sample": p.last_sample and p.last_sample // _HOUR}) for p in status.plants]
        due = steady != self._told or now > self._told_at + _STATUS_EVERY
        if due and self.connection.publish(self._topics.status(self._name), status.encode(), retain=True):
            self._told, self._told_at = steady, now
        for plant, runner in self._runners.items():
            publish, journal = partial(self._publish, plant), runner.journal
            if not journal.changes.letters or journal.failing:
                journal.outbox.send(publish, now)
            while runner.findings:
                finding = runner.findings.pop(0)
                publish(finding.kind, finding.encode())
            if request := runner.updates.receiver.request(now):
                publish(request.kind, request.encode())

    def _publish(self, plant: str, kind: str, payload: bytes) -> bool:
        return self.connection.publish(self._topics.up(self._name, plant, kind), payload)

    def _status(self) -> Status:
        plants = []
        for name, runner in self._runners.items():
            state, bundle = runner.journal.state, runner.journal.active.bundle
            plants.append(
                PlantStatus(
                    plant=name,
                    version=min(bundle.version, MAX_VERSION),
                    digest=bundle.digest,
                    newest=min(state.installed.newest, MAX_VERSION),
                    probation=state.installed.previous is not None,
                    verdict=state.verdict,
                    fit=state.fit,
                    last_sample=state.last_sample,
                    dropped=sum(state.counts[key] for key in ("samples.dropped", "samples.unsaved", "records.dropped")),
                    alarm=state.alarm is not None,
                    sample_time=bundle.plant.sample_time,
                )
            )
        return Status(online=True, software=__version__, plants=tuple(plants), upload=self._upload)
