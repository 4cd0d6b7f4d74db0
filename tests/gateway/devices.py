"""A plant's own equipment, for tests and the soak: a Sparkplug edge node, an OPC UA server, and a SCADA system."""

import json
import shutil
import subprocess
import sys
import threading
import urllib.error
import urllib.request
from pathlib import Path

import numpy as np

from examples.broker import PLANT, free_port
from examples.processes import Site, until
from twinpace.link.connection import Connection

HERE = Path(__file__).resolve().parent
NPM = shutil.which("npm")


def fetch(port, path):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(f"http://127.0.0.1:{port}{path}", timeout=60) as answer:
            return answer.status, answer.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()


def health(port):
    return json.loads(fetch(port, "/health")[1])


def values_of(plant, recording, row):
    values = np.concatenate([recording.u[row], recording.y[row]]).tolist()
    return {name: value if value == value else None for name, value in zip(plant.signals, values, strict=True)}


class Scada(Site):
    """A site whose session outlives a restart of the broker, and which notes every prediction, repeats too."""

    def __init__(self, broker, name, plant, **more):
        super().__init__(broker, name, plant, **more)
        self.link.persistent, self.every = True, []

    def _hear(self, message):
        super()._hear(message)
        if message.topic.endswith("/prediction"):
            self.every.append(json.loads(message.payload))


class _Program:
    """One that answers each line with a line."""

    def _open(self, *command):
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)

    def _ask(self, content):
        print(json.dumps(content), file=self.process.stdin, flush=True)
        return self.process.stdout.readline()

    def kill(self):
        self.process.kill()
        self.process.communicate()

    def __exit__(self, *exception):
        if self.process.returncode is None:
            self.kill()


class Tahu(_Program):
    """Eclipse Tahu's encoder, from npm."""

    def __enter__(self):
        if not (HERE / "tahu" / "node_modules" / "sparkplug-payload").exists():
            options = ["--no-package-lock", "--ignore-scripts", "--no-audit", "--no-fund"]
            subprocess.run([NPM, "install", *options], cwd=HERE / "tahu", check=True, capture_output=True)
        self._lock = threading.Lock()
        self._open("node", HERE / "tahu" / "codec.js")
        return self

    def encode(self, **payload):
        with self._lock:
            return bytes.fromhex(json.loads(self._ask(payload)))

    def decode(self, content):
        with self._lock:
            return json.loads(self._ask(content.hex()))


class EdgeNode:
    """``north/edge`` with the device ``plc``. It reports by exception and by alias, and obeys a rebirth request."""

    def __init__(self, broker, tahu, stamp, values):
        self._tahu, self._stamp, self._values, self._seq = tahu, stamp, dict(values), 0
        self._lock, self.commands, self.births = threading.RLock(), [], 0
        self._session = [{"name": "bdSeq", "type": "UInt64", "value": 7}]
        self.link = Connection(
            broker.settings(PLANT),
            "edge",
            subscriptions={"spBv1.0/north/NCMD/#": 0, "spBv1.0/north/DCMD/#": 0},
            on_connect=self.be_born,
            on_message=self._obey,
        )

    def __enter__(self):
        self.link.start()
        until(lambda: self.births)
        return self

    def __exit__(self, *exception):
        self.link.stop()

    def be_born(self):
        with self._lock:
            self._seq = 0
            self._publish("NBIRTH/edge", self._session)
            self._publish("DBIRTH/edge/plc", [self._metric(name) | {"name": name} for name in self._values])
            self.births += 1

    def die(self):
        self.link.publish("spBv1.0/north/NDEATH/edge", self._tahu.encode(metrics=self._session))

    def write(self, stamp, values):
        with self._lock:
            changed = [name for name, value in values.items() if value != self._values[name]]
            self._stamp, self._values = stamp, self._values | values
            self._publish("DDATA/edge/plc", [self._metric(name) for name in changed])

    def _metric(self, name):
        alias, value = list(self._values).index(name), self._values[name]
        kind = "String" if isinstance(value, str) else "Double"
        return {"alias": alias, "type": kind, "value": value, "timestamp": round(1000 * self._stamp)}

    def _publish(self, place, metrics):
        payload = self._tahu.encode(timestamp=round(1000 * self._stamp), seq=self._seq % 256, metrics=metrics)
        self._seq += 1
        self.link.publish(f"spBv1.0/north/{place}", payload, qos=0)

    def _obey(self, message):
        metrics = self._tahu.decode(message.payload)["metrics"]
        self.commands.append((message.topic, [(one["name"], one["value"]) for one in metrics]))
        self.be_born()


class OpcUaServer(_Program):
    """Its variables are in the folder Line, and in the namespace urn:plant. It keeps its values across a restart."""

    def __init__(self, stamp, values, **security):
        self.port, self.namespaces = free_port(), ["urn:plant"]
        self.url, self._stamp, self._values, self._security = (
            f"opc.tcp://127.0.0.1:{self.port}",
            stamp,
            values,
            security,
        )

    def start(self):
        settings = {"port": self.port, "namespaces": self.namespaces, "stamp": self._stamp, "values": self._values}
        self._open(sys.executable, HERE / "opcua_server.py", json.dumps(settings | self._security, default=str))
        if not self.process.stdout.readline():
            raise RuntimeError("the OPC UA server did not start")
        return self

    __enter__ = start

    def write(self, stamp, values):
        changed = {name: value for name, value in values.items() if value != self._values[name]}
        self._stamp, self._values = stamp, self._values | values
        self._ask([stamp, changed])
