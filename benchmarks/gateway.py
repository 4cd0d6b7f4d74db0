"""A gateway process on loopback: its delay beside a bare MQTT echo, its throughput, and its memory by source."""

import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from queue import SimpleQueue

import numpy as np
import psutil

from benchmarks.plants import data_folder, two_seasons
from benchmarks.tables import show
from examples.broker import PLANT as PLANT_USER
from examples.broker import Broker
from examples.processes import Site, gateway, sample_payload, until
from tests.gateway.devices import EdgeNode, OpcUaServer, Tahu, values_of
from twinpace.bundle import write_bundle
from twinpace.link.connection import Connection
from twinpace_train.aroma import PLANT, simulate

DATA = simulate(40, seed=9)
WARM, PACED, PAUSE = 600, 500, 0.02
ECHO = """
import socket, sys, paho.mqtt.client as mqtt
client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
client.username_pw_set("echo", open(sys.argv[2]).read().strip())
client.on_socket_open = lambda _, __, own: own.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
client.on_connect = lambda *_: client.subscribe("plant/echo/#", 1)
client.on_message = lambda _, __, message: client.publish("twin/echo/aroma/prediction", message.payload, 1)
client.connect("127.0.0.1", int(sys.argv[1]))
client.loop_forever()
"""


def delays(broker):
    """Milliseconds from a sample to its answer, for the gateway and the echo in turns."""
    answers, found = SimpleQueue(), {"north": [], "echo": []}
    topics, note = ["twin/+/aroma/prediction"], lambda _: answers.put(time.perf_counter())
    with Connection(broker.settings(PLANT_USER), "probe", subscriptions=topics, on_message=note) as probe:
        until(lambda: probe.connected)
        for row in range(WARM, WARM + PACED):
            for name, own in found.items():
                payload = sample_payload(PLANT, DATA, row)
                time.sleep(PAUSE)
                began = time.perf_counter()
                probe.publish(f"plant/{name}/aroma/samples", payload)
                own.append(1000 * (answers.get(timeout=30) - began))
    return found.values()


def throughput(broker):
    answers, payloads = SimpleQueue(), [sample_payload(PLANT, DATA, row) for row in range(WARM + PACED, len(DATA))]
    topics = ["twin/north/aroma/prediction"]
    with Connection(broker.settings(PLANT_USER), "probe", subscriptions=topics, on_message=answers.put) as probe:
        until(lambda: probe.connected)
        began = time.perf_counter()
        for payload in payloads:
            until(partial(probe.publish, "plant/north/aroma/samples", payload))
        for _ in payloads:
            answers.get(timeout=30)
        return len(payloads) / (time.perf_counter() - began)


def memory(source, model):
    """Resident MB after each quarter of the samples."""
    with ExitStack() as stack:
        folder, first = stack.enter_context(tempfile.TemporaryDirectory()), values_of(PLANT, DATA, 0)
        broker, feed = stack.enter_context(Broker(folder, ["north"])), {}
        site = stack.enter_context(Site(broker, "north", PLANT))
        if source == "Sparkplug B":
            device = stack.enter_context(EdgeNode(broker, stack.enter_context(Tahu()), DATA.time[0], first))
            feed = {"sparkplug": {"nodes": "north/edge"}}
        elif source == "OPC UA":
            device = stack.enter_context(OpcUaServer(DATA.time[0], first))
            feed = {"opcua": {"url": device.url, "root": "Line", "interval": "20ms"}}
        service, found = stack.enter_context(gateway(folder, broker, "north", model, feed=feed)), []
        until(lambda: site.online and not any(source[:6] in text for text in site.status["problems"]))
        for row in range(1, len(DATA)):
            device.write(DATA.time[row], values_of(PLANT, DATA, row)) if feed else site.send(DATA[row : row + 1])
            if row % 40 == 0:
                until(lambda row=row: DATA.time[row - 2] in site.predictions)
            if (row + 1) % (len(DATA) // 4) == 0:
                found.append(psutil.Process(service.process.pid).memory_info().rss / 1e6)
        return found


def main():
    data_folder(__doc__)
    with tempfile.TemporaryDirectory() as folder, Broker(folder, ["north", "echo"]) as broker:
        write_bundle(two_seasons().bundle, model := Path(folder, "model"))
        echo = subprocess.Popen([sys.executable, "-c", ECHO, str(broker.port), broker.folder / "password"])
        try:
            with gateway(folder, broker, "north", model) as service:
                with Site(broker, "north", PLANT) as site:
                    site.play(DATA[:WARM])
                ours, bare = delays(broker)
                rate = throughput(broker)
                process = psutil.Process(service.process.pid)
                time.sleep(2)
                idle, resident = process.cpu_percent(interval=30), process.memory_info().rss / 1e6
        finally:
            echo.kill()
        growth = [[source, *memory(source, model)] for source in ("MQTT", "Sparkplug B", "OPC UA")]
    rows = [
        [name, *(f"{ms:.2f}" for ms in np.percentile(own, [50, 99]))]
        for name, own in (("gateway", ours), ("bare echo", bare))
    ]
    rows.append(["ratio", *(np.percentile(ours, [50, 99]) / np.percentile(bare, [50, 99])).tolist()])
    show(f"From sample to prediction through {broker.kind}, ms", ["", "median", "p99"], rows)
    show("The gateway process", ["samples a second", "idle CPU, %", "resident, MB"], [[round(rate), idle, resident]])
    quarters = [f"{len(DATA) * part // 4:,}" for part in range(1, 5)]
    show("Resident MB, after so many samples", ["source", *quarters], growth)


if __name__ == "__main__":
    main()
