"""A plant's runner without a network, on a clock that the test sets."""

import json

import numpy as np

from examples.processes import sample_payload
from tests.plants import PLANT
from twinpace.gateway.clock import Arrival
from twinpace.gateway.runner import Runner
from twinpace.gateway.settings import Feed, GatewaySettings
from twinpace.link.connection import Message
from twinpace.link.messages import UP, decode


class Bench:
    def __init__(self, folder, bundle, feed=(), **more):
        plants = [{"model": "unused", "topics": "site/#", **dict(feed)}]
        self.settings = GatewaySettings(name="north", state=folder, plants=plants, **more)
        self.feed, self.said, self.now = Feed(self.settings.plants[0], bundle), [], 0.0
        self.start()

    def start(self):
        self.runner = Runner(self.settings, self.feed, self._publish)
        self.journal = self.runner.journal

    def restart(self):
        """As after a kill: what was not committed is gone."""
        self.journal.store.close()
        self.start()

    def hear(self, payload, at, topic="site/all", *, retained=False, queued=False):
        self.now = max(self.now, at)
        payload = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
        self.runner.receive(Message(topic, payload, retained), Arrival(self.now, self.now), queued=queued)

    def play(self, recording):
        for row, time in enumerate(recording.time):
            self.hear(sample_payload(PLANT, recording, row), time)
        self.runner.commit()

    def tick(self, at):
        self.now = at
        self.runner.advance(at)
        self.runner.updates.look_into_inbox()
        self.runner.between_samples()
        self.runner.commit()

    def deliver(self):
        """Everything that the outbox holds and will hold, each acknowledged as it is sent."""
        records, outbox = [], self.journal.outbox
        while len(outbox):
            outbox.send(lambda kind, payload: records.append(decode(UP, kind, payload)) or True, self.now)
            outbox.remove([record.id for record in records], self.journal.changes, "acknowledged")
            self.runner.commit()
        return records

    @property
    def counts(self):
        return +self.journal.state.counts

    def predictions(self, field="pred"):
        return np.array([list(content[field].values()) for topic, content in self.said if topic == "prediction"], float)

    def samples(self):
        return np.array([entry.values for entry in self.journal.recent if len(entry.values)])

    def _publish(self, topic, payload, retain):
        self.said.append((topic, json.loads(payload)))
        return True
