"""Stream samples through a gateway while it is killed and its upstream broker comes and goes; then audit everything."""

import json
import random
import subprocess
import tempfile
import threading
import time
from collections import Counter
from contextlib import ExitStack, closing
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from examples.broker import MOSQUITTO, SERVER, Broker, free_port
from examples.processes import Service, Site, command, gateway, until
from twinpace.history.csv_writer import write_recording
from twinpace.link.messages import layout_of
from twinpace_train.aroma import PLANT, SAMPLES_PER_DAY, make_inputs, simulate
from twinpace_train.server.store import Store

MODEL = Path(__file__).resolve().parents[1] / "exported_models" / "aroma"
DAYS, KILLS = 72, 20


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


def stream(site, service, data):
    chance, edges = random.Random(0), np.linspace(0, len(data), KILLS + 2).astype(int)
    for number, (start, stop) in enumerate(pairwise(edges)):
        site.send(data[start:stop])
        target = data.time[chance.randrange(start, stop) if number < KILLS else stop - 1]
        until(lambda target=target: target in site.predictions)
        if number < KILLS:
            service.kill()
            service.start()
            print(f"Killed the gateway at sample {len(site.predictions):,}.", flush=True)


def status(service):
    done = subprocess.run(command("twinpace", "status", service.config, "--json"), capture_output=True)
    return json.loads(done.stdout)["plants"][PLANT.name]


def audit(folder, data, site, counts):
    write_recording(folder / "data.csv", PLANT, data)
    replay = command("twinpace", "replay", MODEL, "data.csv", "--out", "out.csv", "--events", "events.jsonl")
    subprocess.run(replay, cwd=folder, check=True, capture_output=True)
    table, events = (
        pd.read_csv(folder / "out.csv"),
        [json.loads(line) for line in (folder / "events.jsonl").read_text().splitlines()],
    )

    predicted = sum(counts.get(f"samples.{outcome}", 0) for outcome in ("good", "warming_up", "degraded", "unanswered"))
    yield f"{predicted:,} samples counted, each once", predicted == len(data) and not counts.get("samples.skipped")
    yield f"{len(site.predictions):,} predictions received", sorted(site.predictions) == data.time.tolist()
    for field in ("pred", "slow", "lower", "upper"):
        worst = np.abs(site.table(data, field) - table[[f"{name}.{field}" for name in PLANT.outputs]].to_numpy()).max()
        yield f"{field} matches replay, to {worst:.1e}", worst < 1e-6
    expected = [(event["time"], event["verdict"]) for event in events if event["alert"] or event["recovered"]]
    with closing(Store(folder / "store")) as store:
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


def main():
    if MOSQUITTO is None:
        raise SystemExit("The soak needs Mosquitto. Install it, for example with: apt install mosquitto")
    data, stop, torments = plant_history(), threading.Event(), Counter()
    with ExitStack() as stack:
        folder, port = Path(stack.enter_context(tempfile.TemporaryDirectory())), free_port()
        local, upstream = (stack.enter_context(Broker(folder / name, ["north"])) for name in ("local", "upstream"))
        subprocess.run(command("twinpace-train", "keygen", folder / "key"), check=True, capture_output=True)
        settings = {"broker": upstream.section(SERVER, keepalive="5s"), "key": "key"}
        stack.enter_context(Service("twinpace-train", "serve", folder / "server.yaml", settings))
        site = stack.enter_context(Site(local, "north", PLANT))
        link = upstream.section("north", keepalive="5s")
        service = stack.enter_context(gateway(folder, local, "north", MODEL, upstream=link, metrics=port))
        until(lambda: site.online)
        (tormentor := threading.Thread(target=torment_upstream, args=(upstream, stop, torments))).start()
        try:
            stream(site, service, data)
        finally:
            stop.set()
            tormentor.join()
        print(f"The upstream broker was {', '.join(f'{what} {count} times' for what, count in torments.items())}.")
        until(lambda: not status(service)["outbox"])
        results = list(audit(folder, data, site, status(service)["counts"]))
    for text, passed in results:
        print(f"{'ok' if passed else 'FAIL':4}  {text}")
    raise SystemExit(not all(passed for _, passed in results))


if __name__ == "__main__":
    main()
