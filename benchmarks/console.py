"""The console of 10,000 plants: how soon its pages come, and what a busy console costs the acknowledgements."""

import json
import re
import selectors
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from statistics import median
from urllib.request import urlopen

import numpy as np

from benchmarks.crowd import Simulated, as_uploaded, run_until, wave
from benchmarks.plants import data_folder
from benchmarks.tables import show
from examples.broker import SERVER, Broker, free_port
from examples.processes import Service, until
from twinpace.bundle import read_bundle
from twinpace.link.messages import AlarmChange, Finding, PlantStatus, Status, new_id
from twinpace.link.signing import new_key_pair
from twinpace.settings.plant import DAY
from twinpace.signals.recording import Recording
from twinpace_train.aroma import PLANT, simulate
from twinpace_train.life_cycle.drift import Drift
from twinpace_train.life_cycle.policy import Policy
from twinpace_train.server.situation import Situation
from twinpace_train.server.store import FleetStore

PLANTS, SENDERS, ROUNDS = 10_000, 100, 7
MODEL = Path(__file__).resolve().parents[1] / "exported_models" / "aroma"
# Asks for its addresses in turn without a pause, which is far more than a room of operators does.
READER = """import sys, urllib.request
while True:
    for url in sys.argv[1:]:
        urllib.request.urlopen(url).read()
        print(flush=True)"""


def fill(folder, week, now):
    """A tenth of the plants have an alarm up, and the first has a year of samples and verdicts."""
    digest, outputs = read_bundle(MODEL).digest, dict.fromkeys(PLANT.outputs, 0.123456789)
    finding = Finding(verdict="in_control", time=now, version=1, digest=digest, message="Within limits.", fit=95.0)
    alarm = AlarmChange(id=new_id(), state="raised", time=now, onset=now, version=1, message="Tr3 +3.0")
    status = PlantStatus(plant=PLANT.name, version=1, digest=digest, newest=1, verdict="in_control", last_sample=now)
    policy = Policy(finding=finding, ran=[1], drift=Drift(learnt=outputs, total=outputs, limits=outputs))
    with FleetStore(folder) as store, store.transaction():
        for number in reversed(range(PLANTS)):
            store.note_status(name := f"gateway-{number}", Status(online=True, plants=(status,), upload="always"))
            store.save(key := store.key(name, PLANT.name), policy, None)
            if number % 10 == 0:
                (situation := Situation()).hear_alarm(alarm)
                store.save_situation(key, situation, "idle", "in_control", 0.0)
        u, y = (np.resize(part, (365 * 288, part.shape[1])) for part in (week.u, week.y))
        for record in as_uploaded(Recording(u, y, now - PLANT.sample_time * np.arange(len(u))[::-1])):
            store.add_samples(key, record)
        for day in reversed(range(365)):
            store.add_verdict(key, finding.model_copy(update={"time": now - day * DAY}))


def seconds(*urls):
    began = time.perf_counter()
    for url in urls:
        urlopen(url).read()
    return time.perf_counter() - began


def main():
    data_folder(__doc__)
    names, week, now = [f"gateway-{k}" for k in range(1, SENDERS + 1)], simulate(7, seed=0), time.time() // 300 * 300
    day, base = (
        as_uploaded(replace(week, time=week.time - week.time[-1] + now)[-576:]),
        f"http://127.0.0.1:{free_port()}",
    )
    year = f"{base}/api/v1/signals?gateway=gateway-0&since={now - 365 * DAY}"
    pages = {
        "the fleet": [f"{base}/"],
        "the fleet, searched": [f"{base}/?search=way-99"],
        "a plant, and a year of its signals": [f"{base}/plant?gateway=gateway-0", year],
        "/metrics": [f"{base}/metrics"],
    }
    with tempfile.TemporaryDirectory() as place, Broker(folder := Path(place), names) as broker:
        (folder / "key").write_bytes(new_key_pair()[0])
        fill(folder / "store", week, now)
        given = {"broker": broker.section(SERVER), "key": "key", "models": [MODEL], "console": base.partition("//")[2]}
        with (
            Service("twinpace-train", "serve", folder / "server.yaml", given) as server,
            selectors.DefaultSelector() as selector,
        ):
            until(lambda: ": connected" in server.log.read_text())
            with FleetStore(folder / "store") as store:
                until(lambda: not store.to_review(0, 1), 900)
            shown = re.search(r"<h1>(.*?)</h1>", urlopen(f"{base}/").read().decode())[1]
            if (shown, json.load(urlopen(year))["accuracy"]["scored"]) != (
                "1,000 of 10,000 plants need attention",
                365 * 288,
            ):
                raise SystemExit("the pages do not show what is in the store")
            times = {name: [1000 * seconds(*urls) for _ in range(ROUNDS)] for name, urls in pages.items()}
            rows = [[name, median(own), max(own)] for name, own in times.items()]
            show(f"The console of {PLANTS:,} plants", ["page", "median, ms", "slowest, ms"], rows)

            crowd, idle, busy = [Simulated(name, broker) for name in names], [], []
            for one in crowd:
                selector.register(one.client.socket(), selectors.EVENT_READ, one)
            run_until(selector, crowd, lambda one: one.ready)
            reading = [sys.executable, "-c", READER, *(url for urls in pages.values() for url in urls)]
            for _ in range(ROUNDS):
                idle.append(wave(selector, crowd, day))
                with subprocess.Popen(reading, stdout=subprocess.PIPE) as reader:
                    reader.stdout.readline()
                    busy.append(wave(selector, crowd, day))
                    reader.kill()
                seconds(year)  # the last of its requests has ended
    rows = [
        [name, f"{median(own):.2f}", f"{median(own) / median(idle):.2f}"]
        for name, own in (("idle", idle), ("busy", busy))
    ]
    title = f"{SENDERS} of them send {SENDERS * len(day):,} records, median of {ROUNDS} rounds"
    show(title, ["the console is", "s to the last acknowledgement", "ratio"], rows)


if __name__ == "__main__":
    main()
