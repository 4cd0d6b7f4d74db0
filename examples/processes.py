"""Gateways and the server as real processes, and a plant's side of MQTT, for examples, benchmarks and tests."""

import json
import subprocess
import sysconfig
import time
from pathlib import Path

import numpy as np
import yaml

from examples.broker import PLANT
from twinpace.link.connection import Connection


def until(condition, timeout=180):
    """The first true value of ``condition()``. The deadline is one that a loaded machine can meet."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"still waiting after {timeout} s")
        time.sleep(0.02)
    return value


def command(program, *arguments):
    return [str(Path(sysconfig.get_path("scripts"), program)), *map(str, arguments)]


class Service:
    """``twinpace run`` or ``twinpace-train serve`` on the given settings, with its log beside them.

    ``start`` is a command that stands for the installed program.
    """

    def __init__(self, program, verb, config, settings, *, start=None, **options):
        self.config, self.log, self.process = config, config.with_suffix(".log"), None
        self._command, self._options = [*(start or command(program)), verb, str(config)], options
        config.parent.mkdir(parents=True, exist_ok=True)
        config.write_text(yaml.safe_dump(json.loads(json.dumps(settings, default=str))))

    def start(self):
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                self._command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, **self._options
            )
        return self

    def stop(self):
        self.process.terminate()
        return self.process.wait(60)

    def kill(self):
        self.process.kill()
        self.process.wait(60)

    __enter__ = start

    def __exit__(self, *exception):
        self.kill()


def gateway(folder, broker, name, model, /, *, feed=(), options=(), **more):
    settings = {"name": name, "broker": broker.section(name), "metrics": "off", "resend": "1s"}
    settings["plants"] = [{"model": Path(model).resolve(), **dict(feed)}]
    return Service("twinpace", "run", Path(folder, f"{name}.yaml"), settings | more, **dict(options))


def sample_payload(plant, recording, row):
    values = np.concatenate([recording.u[row], recording.y[row]]).tolist()
    named = {name: value if value == value else None for name, value in zip(plant.signals, values, strict=True)}
    return json.dumps({"time": recording.time[row], **named}).encode()


class Site:
    """The plant's own systems: they publish samples and hear what one gateway says about one plant."""

    def __init__(self, broker, name, plant, **more):
        self.name, self.plant, self.online = name, plant, False
        self.predictions, self.verdicts, self.responses, self.status = {}, {}, [], {}
        self.link = Connection(
            broker.settings(PLANT, **more),
            f"site-{name}-{plant.name}",
            subscriptions=[f"twin/{name}/#"],
            on_message=self._hear,
        )

    def __enter__(self):
        self.link.start()
        until(lambda: self.link.connected)
        return self

    def __exit__(self, *exception):
        self.link.stop()

    def publish(self, payload, topic="samples", **options):
        until(lambda: self.link.publish(f"plant/{self.name}/{self.plant.name}/{topic}", payload, **options))

    def send(self, recording):
        for row in range(len(recording)):
            self.publish(sample_payload(self.plant, recording, row))

    def play(self, recording):
        """Send the samples, and wait for the last one's prediction."""
        until(lambda: self.online)
        self.send(recording)
        until(lambda: recording.time[-1] in self.predictions)

    def table(self, recording, field="pred"):
        rows = [self.predictions[time][field] for time in recording.time]
        return np.array([[row[name] for name in self.plant.outputs] for row in rows], float)

    def _hear(self, message):
        content, own = json.loads(message.payload), f"twin/{self.name}/{self.plant.name}"
        if message.topic == f"twin/{self.name}/status":
            self.status, self.online = content, content["online"]
        elif message.topic == f"{own}/prediction":
            self.predictions[content["time"]] = content
        elif message.topic == f"{own}/verdict":
            self.verdicts[content["time"]] = content
        elif message.topic == f"{own}/forecast/response":
            self.responses.append(content)
