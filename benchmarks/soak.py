"""Stream samples through a gateway from each source, while it is killed and what it talks to comes and goes.

Then audit every prediction that was published, repeats too, and every alert and upload.
"""

import argparse
import json
import random
import subprocess
import tempfile
import threading
import time
from collections import Counter
from contextlib import ExitStack, closing, suppress
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from examples.broker import MOSQUITTO, SERVER, Broker, free_port
from examples.processes import Service, command, gateway, until
from tests.gateway.devices import NPM, EdgeNode, OpcUaServer, Scada, Tahu, health, values_of
from twinpace.history.csv_writer import write_recording
from twinpace.link.messages import layout_of
from twinpace_train.aroma import PLANT, SAMPLES_PER_DAY, make_inputs, simulate
from twinpace_train.server.store import FleetStore

MODEL = Path(__file__).resolve().parents[1] / "exported_models" / "aroma"
DAYS, SOURCE_DAYS = 72, 8
KILLS_TO_A_RESTART = 4  # of the plant's broker, or of the OPC UA server
KILLS_TO_A_SOURCES = 8  # for each so many kills under plain MQTT, there is one under Sparkplug and one under OPC UA


def plant_history():
    """Three days in every nine have a demand that the model does not know. Some values are missing."""
    u = make_inputs(DAYS, seed=11)
    u[np.arange(len(u)) // SAMPLES_PER_DAY % 9 // 3 == 1, 1:] += 150
    data, chance = simulate(DAYS, seed=11, inputs=u), np.random.default_rng(0)
    data.y[chance.random(data.y.shape) < 0.002] = data.u[chance.random(data.u.shape) < 0.001] = np.nan
    return data


def torment_upstream(upstream, stop, counts):
    """In turns it is killed, and frozen as a link that drops every packet."""
    chance = random.Random(1)
    while not stop.wait(chance.uniform(2, 6)):
        if sum(counts.values()) % 2:
            psutil.Process(upstream.process.pid).suspend()
            time.sleep(chance.uniform(3, 9))
            psutil.Process(upstream.process.pid).resume()
            counts["cut off"] += 1
        else:
            upstream.kill()
            time.sleep(chance.uniform(0, 3))
            upstream.start()
            counts["restarted"] += 1


def stretches(data, kills, first=0):
    return enumerate(pairwise(np.linspace(first, len(data), kills + 2).astype(int)), 1)


def stream(site, service, broker, data, kills, counts):
    """The broker keeps what the gateway misses, so both are stopped in the middle of a backlog."""
    chance = random.Random(0)
    for number, (start, stop) in stretches(data, kills):
        site.send(data[start:stop])
        until(lambda: site.link.flush(1))
        target = data.time[chance.randrange(start, stop) if number <= kills else stop - 1]
        restart = number % KILLS_TO_A_RESTART == 0
        until(lambda target=target: target in site.predictions)
        if restart:
            broker.stop()
            counts["broker restarts"] += 1
        if restart and number % (2 * KILLS_TO_A_RESTART):
            broker.start()
            until(lambda stop=stop: data.time[stop - 1] in site.predictions)
        if number <= kills:
            time.sleep(chance.uniform(0, 0.05))
            service.kill()
            service.start()
            counts["kills"] += 1
        if broker.process.poll() is not None:
            broker.start()
        if number % 10 == 0:
            print(f"Killed the gateway {number} times, by sample {len(site.predictions):,}.", flush=True)


def report_changes(site, service, port, device, interrupt, data, kills, counts):
    """Nobody keeps these sources' changes. So while one part is away, the plant changes by one sample at most."""
    chance = random.Random(0)

    def listening():
        with suppress(OSError):
            report = health(port)
            return report["brokers"]["plant"]["connected"] and not source_is_away(report)

    for number, (start, stop) in stretches(data, kills, first=1):
        until(lambda: listening() and site.link.connected and getattr(device, "link", site.link).connected)
        for row in range(start, stop):
            if row == stop - 1:
                until(lambda row=row: data.time[row - 2] in site.predictions)
                time.sleep(1)  # for the commit
                if number % KILLS_TO_A_RESTART == 0:
                    interrupt(lambda: until(lambda: source_is_away(health(port))))
                    until(lambda: listening() and getattr(device, "link", site.link).connected)
                    time.sleep(1)  # for a birth that is on its way
                    counts["restarts of the broker or server"] += 1
            device.write(data.time[row], values_of(PLANT, data, row))
            if row % 20 == 0:  # neither source queues much
                until(lambda row=row: data.time[row - 2] in site.predictions)
        if number <= kills:
            time.sleep(chance.uniform(0, 0.05))
            service.kill()
            service.start()
            counts["kills"] += 1
    until(lambda: data.time[-2] in site.predictions)


def source_is_away(report):
    return any(word in text for text in report["problems"] + report["warnings"] for word in ("Sparkplug", "OPC UA"))


def replayed(folder, data):
    write_recording(folder / "data.csv", PLANT, data)
    replay = command("twinpace", "replay", MODEL, "data.csv", "--out", "out.csv", "--events", "events.jsonl")
    subprocess.run(replay, cwd=folder, check=True, capture_output=True)
    events = [json.loads(line) for line in (folder / "events.jsonl").read_text().splitlines()]
    return pd.read_csv(folder / "out.csv"), events


def audit_predictions(site, times, table):
    """The last sample of a source that reports changes may still be open, so ``times`` may be fewer than the rows."""
    every = [one for one in site.every if one["time"] <= times[-1]]
    complete = sorted({one["time"] for one in every}) == times.tolist()
    yield f"{len(times):,} samples each have a prediction; {len(every) - len(times):,} came twice", complete
    rows = np.searchsorted(times, [one["time"] for one in every])
    for field in ("pred", "slow", "lower", "upper"):
        ours = np.array([[one[field][name] for name in PLANT.outputs] for one in every], float)
        theirs = table[[f"{name}.{field}" for name in PLANT.outputs]].to_numpy()[rows]
        worst = np.nanmax(np.abs(ours - theirs))
        same_gaps = np.array_equal(np.isnan(ours), np.isnan(theirs))
        yield f"every {field} matches replay, to {worst:.1e}", worst < 1e-6 and same_gaps


def audit(folder, data, site, counts):
    table, events = replayed(folder, data)
    predicted = sum(counts.get(f"samples.{outcome}", 0) for outcome in ("good", "warming_up", "degraded", "unanswered"))
    yield f"{predicted:,} samples counted, each once", predicted == len(data) and not counts.get("samples.skipped")
    yield from audit_predictions(site, data.time, table)
    expected = [(event["time"], event["verdict"]) for event in events if event["alert"] or event["recovered"]]
    with closing(FleetStore(folder / "store")) as store:
        (key,) = store.keys("north")
        findings = [json.loads(content)["finding"] for _, kind, content in store.events(key) if kind == "alert"]
        uploads = list(store.samples(key, layout_of(PLANT), 0))
    stored = [(finding["time"], finding["verdict"]) for finding in findings]
    yield (
        f"{len(stored)} alerts and recoveries arrived, each once and in order",
        stored == expected and len(stored) >= 10,
    )
    values, rows = (
        np.hstack([data.u, data.y]),
        [round((start - data.time[0]) / PLANT.sample_time) for start, _ in uploads],
    )
    true = all(
        np.array_equal(own, values[row : row + len(own)], equal_nan=True)
        for row, (_, own) in zip(rows, uploads, strict=True)
    )
    yield f"{sum(len(own) for _, own in uploads):,} uploaded samples are the plant's", true and bool(uploads)


def plain_mqtt(stack, folder, data, kills, counts):
    port, stop, torments = free_port(), threading.Event(), Counter()
    local, upstream = (stack.enter_context(Broker(folder / name, ["north"])) for name in ("local", "upstream"))
    subprocess.run(command("twinpace-train", "keygen", folder / "key"), check=True, capture_output=True)
    settings = {"broker": upstream.section(SERVER, keepalive="5s"), "key": "key"}
    stack.enter_context(Service("twinpace-train", "serve", folder / "server.yaml", settings))
    site, link = stack.enter_context(Scada(local, "north", PLANT)), upstream.section("north", keepalive="5s")
    service = stack.enter_context(gateway(folder, local, "north", MODEL, upstream=link, metrics=port))
    until(lambda: site.online)
    (tormentor := threading.Thread(target=torment_upstream, args=(upstream, stop, torments))).start()
    try:
        stream(site, service, local, data, kills, counts)
    finally:
        stop.set()
        tormentor.join()
    counts["upstream outages"] = torments.total()
    until(lambda: not health(port)["plants"][PLANT.name]["outbox"], timeout=600)
    return audit(folder, data, site, health(port)["plants"][PLANT.name]["counts"])


def on_change(stack, folder, data, kills, counts, *, opcua):
    data, kills, port = data[: SOURCE_DAYS * SAMPLES_PER_DAY], max(kills // KILLS_TO_A_SOURCES, 4), free_port()
    broker, first = stack.enter_context(Broker(folder / "local", ["north"])), values_of(PLANT, data, 0)
    if opcua:
        device = away = stack.enter_context(OpcUaServer(data.time[0], first))
        feed = {"opcua": {"url": device.url, "root": "Line", "interval": "20ms"}}
    else:
        device, away = stack.enter_context(EdgeNode(broker, stack.enter_context(Tahu()), data.time[0], first)), broker
        feed = {"sparkplug": {"nodes": "north/edge"}}

    def interrupt(wait):
        away.kill() if opcua else away.stop()
        wait()
        away.start()

    site = stack.enter_context(Scada(broker, "north", PLANT))
    service = stack.enter_context(gateway(folder, broker, "north", MODEL, feed=feed, metrics=port))
    report_changes(site, service, port, device, interrupt, data, kills, counts)
    return audit_predictions(site, data.time[:-1], replayed(folder, data)[0])


SOURCES = {"mqtt": plain_mqtt, "sparkplug": partial(on_change, opcua=False), "opcua": partial(on_change, opcua=True)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=20, choices=range(1, 1001), metavar="1..1000")
    parser.add_argument("--source", choices=SOURCES, action="append", help="by default all")
    options = parser.parse_args()
    if MOSQUITTO is None or NPM is None:
        raise SystemExit("The soak needs Mosquitto and Node.js. Install them, as with: apt install mosquitto npm")
    data, failed = plant_history(), False
    for name in options.source or SOURCES:
        with ExitStack() as stack:
            folder, counts = Path(stack.enter_context(tempfile.TemporaryDirectory())), Counter()
            results = list(SOURCES[name](stack, folder, data, options.kills, counts))
        print(f"{name}: {', '.join(f'{count} {what}' for what, count in counts.items())}")
        for text, passed in results:
            print(f"{'ok' if passed else 'FAIL':4}  {text}", flush=True)
            failed |= not passed
    raise SystemExit(int(failed))


if __name__ == "__main__":
    main()
