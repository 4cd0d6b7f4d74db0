"""A thousand simulated gateways, each with its own connection, alert at once and upload a week of samples."""

import json
import resource
import selectors
import socket
import sqlite3
import subprocess
import tempfile
import time
from collections import deque
from pathlib import Path

import numpy as np
import paho.mqtt.client as mqtt
import psutil

from benchmarks.plants import data_folder
from benchmarks.tables import show
from examples.broker import SERVER, Broker
from examples.processes import Service, command, until
from twinpace.link.messages import Alert, Finding, Samples, new_id
from twinpace.link.topics import Topics
from twinpace_train.aroma import PLANT, START, simulate

GATEWAYS, RESEND = 1000, 30.0
TOPICS = Topics()


class Simulated:
    """It sends its records one at a time until each is acknowledged, and every alert twice, as after a lost answer."""

    def __init__(self, name, broker):
        self.name, self.waiting, self.sent, self.ready = name, deque(), 0.0, False
        self.client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, name)
        self.client.username_pw_set(name, broker.settings(name).read_password())
        self.client.on_message, self.client.on_subscribe = self._hear, lambda *_: setattr(self, "ready", True)
        self.client.connect("127.0.0.1", broker.port, keepalive=3600)
        self.client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.client.subscribe(TOPICS.gateway_filter(name), 1)

    def send(self):
        if self.waiting:
            kind, identity, payload = self.waiting[0]
            for _ in range(2 if kind == "alert" else 1):
                self.client.publish(
                    TOPICS.up(self.name, PLANT.name, kind), payload.replace(b"0" * 32, identity.encode(), 1), 1
                )
            self.sent = time.monotonic()

    def _hear(self, client, userdata, message):
        if self.waiting and self.waiting[0][1] in json.loads(message.payload)["ids"]:
            self.waiting.popleft()
            self.send()


def as_uploaded(recording):
    """Its records, with predictions of the right size."""
    predicted = np.stack([recording.y + offset for offset in (0.01, 0.1, -0.2, 0.2)], axis=1).astype("<f4")
    return list(Samples.split(PLANT, recording, [row.tobytes() for row in predicted]))


def run_until(selector, crowd, done):
    deadline = time.monotonic() + 900
    while not all(map(done, crowd)):
        for key, _ in selector.select(0.05):
            key.data.client.loop_read()
        for one in crowd:
            if one.client.want_write():
                one.client.loop_write()
            if one.waiting and time.monotonic() > one.sent + RESEND:
                one.send()
        if time.monotonic() > deadline:
            raise SystemExit("the server did not acknowledge everything")


def wave(selector, crowd, records):
    """Seconds until the last acknowledgement."""
    blanks = [(record.kind, record.model_copy(update={"id": "0" * 32}).encode()) for record in records]
    for one in crowd:
        one.waiting.extend((kind, new_id(), payload) for kind, payload in blanks)
    began = time.perf_counter()
    for one in crowd:
        one.send()
    run_until(selector, crowd, lambda one: not one.waiting)
    return time.perf_counter() - began


def main():
    data_folder(__doc__)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(8192, most := resource.getrlimit(resource.RLIMIT_NOFILE)[1]), most))
    names = [f"gateway-{number}" for number in range(GATEWAYS)]
    finding = Finding(verdict="new_condition", time=START, onset=START, version=1, digest="a" * 64)
    week = as_uploaded(simulate(7, seed=0))
    with tempfile.TemporaryDirectory() as place, Broker(folder := Path(place), names) as broker:
        subprocess.run(command("twinpace-train", "keygen", folder / "key"), check=True, capture_output=True)
        settings = {"broker": broker.section(SERVER), "key": "key", "console": "off"}
        with (
            Service("twinpace-train", "serve", folder / "server.yaml", settings) as server,
            selectors.DefaultSelector() as selector,
        ):
            until(lambda: "connected" in server.log.read_text())
            process, crowd = psutil.Process(server.process.pid), [Simulated(name, broker) for name in names]
            for one in crowd:
                selector.register(one.client.socket(), selectors.EVENT_READ, one)
            run_until(selector, crowd, lambda one: one.ready)
            rows = [["idle", 0, "", process.memory_info().rss / 1e6]]
            for name, records in (
                ("an alert each", [Alert(id=new_id(), finding=finding)]),
                ("a week of samples each", week),
            ):
                rows.append(
                    [
                        name,
                        f"{len(records) * GATEWAYS:,}",
                        wave(selector, crowd, records),
                        process.memory_info().rss / 1e6,
                    ]
                )
            server.stop()
        db = sqlite3.connect(database := folder / "store" / "server.db")
        alerts = db.execute("SELECT count(*), count(DISTINCT plant_id) FROM events WHERE kind = 'alert'").fetchone()
        if (*alerts, *db.execute("SELECT sum(rows) FROM samples").fetchone()) != (GATEWAYS, GATEWAYS, GATEWAYS * 2016):
            raise SystemExit("a record was lost or doubled")
        title = f"{GATEWAYS:,} gateways at once: none lost or doubled, {database.stat().st_size >> 20} MB stored"
        show(title, ["they send", "records", "s to the last acknowledgement", "server's memory, MB"], rows)


if __name__ == "__main__":
    main()
