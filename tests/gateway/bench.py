"""A plant's runner without a network, on a clock that the test sets."""

import json

import numpy as np

from examples.processes import sample_payload
from tests.plants import PLANT
from twinpace.gateway.readings import Arrival
from twinpace.gateway.runner import Runner
from twinpace.gateway.settings import Feed, GatewaySettings
from twinpace.link.connection import Message
from twinpace.link.messages import UP, decode
from twinpace.link.window import Packet


class Bench:
    def __init__(self, folder, bundle, feed=(), **more):
        plants = [{"model": "unused", **({} if "sparkplug" in feed else {"topics": "site/#"}), **dict(feed)}]
        self.settings = GatewaySettings(name="north", state=folder, plants=plants, **more)
        self.feed, self.said, self.now = Feed(self.settings.plants[0], bundle), [], 0.0
        self.fate = "confirmed"  # of what is published
        self.start()

    def start(self):
        self.runner = Runner(self.settings, self.feed, self)
        self.journal = self.runner.journal

    def restart(self):
        """As after a kill: what was not committed is gone."""
        self.journal.store.close()
        self.start()

    def hear(self, payload, at, topic="site/all", *, retained=False, queued=False, qos=1):
        self.now = max(self.now, at)
        payload = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
        self.runner.receive(Message(topic, payload, retained, qos), Arrival(self.now, self.now), queued=queued)

    def play(self, recording):
        for row, time in enumerate(recording.time):
            self.hear(sample_payload(PLANT, recording, row), time)
        self.runner.commit()

    def forecast(self, payload):
        self.runner.forecast(Message("request", payload))

    def tick(self, at):
        self.now = at
        self.runner.tick(Arrival(at, at), live=True)
        self.runner.updates.look_into_inbox()
        self.runner.between_samples()
        self.runner.commit()

    def deliver(self, *, alarms=False):
        """Everything that the outbox holds and will hold, each acknowledged as it is sent: the alarms, or the rest."""
        records, outbox = [], self.journal.outbox
        while len(outbox):
            outbox.send(lambda kind, payload: records.append(decode(UP, kind, payload)) or True, self.now)
            outbox.remove([record.id for record in records], self.journal.changes, "acknowledged")
            self.runner.commit()
        return [record for record in records if (record.kind == "alarm") == alarms]

    @property
    def counts(self):
        return +self.journal.state.counts

    def predictions(self, field="pred"):
        return np.array([list(content[field].values()) for topic, content in self.said if topic == "prediction"], float)

    def samples(self):
        return np.array([entry.values for entry in self.journal.recent if len(entry.values)])

    def times(self):
        return [content["time"] for topic, content in self.said if topic == "prediction"]

    def send(self, topic, payload, *, retain=False):
        if self.fate == "confirmed":
            self.said.append((topic.split("/", 3)[3], json.loads(payload)))
        return Packet(topic, payload, retain, self.fate)

    def room(self, topic):
        return 2_000_000
