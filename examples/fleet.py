"""A broker, the training server and three gateways on simulated networks, at accelerated time.

One plant stays healthy, one goes into winter, and one has its pipes changed. The server is killed while it trains.
"""

import argparse
import json
import shutil
import subprocess
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from examples.broker import SERVER, Broker
from examples.processes import Service, Site, command, gateway, until
from twinpace.signals.recording import Recording
from twinpace.signals.scores import mean_fit
from twinpace_train.aroma import PLANT, SAMPLES_PER_DAY, START, Change, HeatingNetwork, add_noise, make_inputs, simulate
from twinpace_train.ensemble import fit
from twinpace_train.model_folder import save_ensemble
from twinpace_train.server.fleet import fleet_rows
from twinpace_train.server.settings import ServerSettings

# What happens to each plant after its first day.
FATES = {"healthy": (0.0, Change()), "winter": (50.0, Change()), "rebuilt": (0.0, Change(pipes=0.05))}
MOST_DAYS = 40


def history(seed, extra_load, change):
    u, network = make_inputs(MOST_DAYS, seed=seed), HeatingNetwork()
    u[SAMPLES_PER_DAY:, 1:] += extra_load
    network.settle(u[0])
    first_day = network.run(u[:SAMPLES_PER_DAY])
    network.change = change
    y = add_noise(np.vstack([first_day, network.run(u[SAMPLES_PER_DAY:])]), np.random.default_rng(seed))
    return Recording(u, y, START + PLANT.sample_time * np.arange(len(u)))


class Fleet:
    def __init__(self, folder, stack):
        self.folder, self.day, self.killed, self.approved = folder, 0, False, []
        self.operate("keygen", folder / "server.key")
        save_ensemble(fit(PLANT, [simulate(7, seed=0)]), folder / "model")
        broker = stack.enter_context(Broker(folder / "broker", FATES))
        print(f"Started {broker.kind} on port {broker.port}.", flush=True)
        settings = {
            "broker": broker.section(SERVER),
            "key": "server.key",
            "models": "model",
            "workers": 2,
            "resend": "2s",
        }
        self.server = stack.enter_context(Service("twinpace-train", "serve", folder / "server.yaml", settings))
        self.settings = ServerSettings.read(self.server.config)
        self.sites = {name: stack.enter_context(Site(broker, name, PLANT)) for name in FATES}
        self.data = {name: history(seed, *fate) for seed, (name, fate) in enumerate(FATES.items(), start=1)}
        for name in FATES:
            stack.enter_context(gateway(folder, broker, name, folder / "model", trusted_keys="server.key.pub"))
        until(lambda: (folder / "store" / "server.db").exists() and len(self.rows()) == len(FATES))

    def operate(self, *arguments):
        return subprocess.run(command("twinpace-train", *arguments), check=True, capture_output=True, text=True).stdout

    def rows(self):
        return {row["gateway"]: row for row in fleet_rows(self.settings)}

    def live_a_day(self):
        today = slice(self.day * SAMPLES_PER_DAY, (self.day + 1) * SAMPLES_PER_DAY)
        for name, site in self.sites.items():
            site.play(self.data[name][today])
        self.day += 1
        # Real training takes seconds of a day. Here the plants wait for it.
        until(self.is_calm, 400)
        states = [f"{name}: v{row['version']} {row['verdict']}, {row['job']}" for name, row in self.rows().items()]
        print(f"Day {self.day:2}  {' | '.join(states)}", flush=True)

    def is_calm(self):
        rows = self.rows()
        if not self.killed and any(row["job"] == "training" for row in rows.values()):
            print("        Killing the server while it trains, and starting it again.", flush=True)
            self.server.kill()
            self.server.start()
            self.killed = True
        for name, row in rows.items():
            if row["awaiting_approval"]:
                print(
                    f"        {row['note']}\n        {self.operate('approve', self.server.config, name)}",
                    end="",
                    flush=True,
                )
                self.approved.append(name)
        told = all(
            rows[name]["verdict"] in (None, site.status["plants"][PLANT.name]["verdict"])
            for name, site in self.sites.items()
        )
        return told and all(
            row["job"] in ("idle", "gathering", "probation") and row["progress"] != 1 for row in rows.values()
        )

    def summary(self, name):
        """Its alerts, its members now, and the free-run FIT of its first model's last days and of the new model."""
        site, data = self.sites[name], self.data[name][: self.day * SAMPLES_PER_DAY]
        slow, first = site.table(data, "slow"), np.array([site.predictions[time]["model"] == 1 for time in data.time])
        before = np.flatnonzero(first)[-3 * SAMPLES_PER_DAY :]
        fits = mean_fit(data.y[before], slow[before]), mean_fit(data.y[~first], slow[~first])
        alerts = [verdict["verdict"] for verdict in site.verdicts.values() if verdict["alert"]]
        return alerts, len(site.predictions[data.time[-1]]["weights"]), *fits


def findings(fleet):
    rows = {row["gateway"]: row for row in json.loads(fleet.operate("fleet", fleet.server.config, "--json"))["plants"]}
    yield "the server was killed on the way", fleet.killed
    yield "the healthy plant was never retrained", (fleet.summary("healthy")[0], rows["healthy"]["version"]) == ([], 1)
    yield "only the rebuilt plant needed approval", fleet.approved == ["rebuilt"]
    for name, cause, expected in (("winter", "new_condition", 2), ("rebuilt", "plant_changed", 1)):
        alerts, members, before, after = fleet.summary(name)
        yield f"{name}: one alert, {cause}", alerts == [cause]
        yield f"{name}: a new model of {expected} member(s)", members == expected and rows[name]["version"] > 1
        yield f"{name}: back in control", (rows[name]["verdict"], rows[name]["job"]) == ("in_control", "idle")
        yield f"{name}: free-run FIT from {before:.1f} to {after or np.nan:.1f}", (after or -np.inf) > before


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out/fleet"))
    folder = parser.parse_args().out.resolve() / "run"
    shutil.rmtree(folder, ignore_errors=True)
    print("Training the first model.", flush=True)
    with ExitStack() as stack:
        fleet, settled = Fleet(folder, stack), 0
        while settled < 2 and fleet.day < MOST_DAYS:
            fleet.live_a_day()
            rows = fleet.rows()
            settled += all(rows[name]["version"] > 1 and rows[name]["job"] == "idle" for name in ("winter", "rebuilt"))
        print(f"\n{fleet.operate('fleet', fleet.server.config, '--html', folder / 'fleet.html')}")
        results = list(findings(fleet))
    for text, observed in results:
        print(f"{'ok' if observed else 'FAIL':4}  {text}")
    print(f"Settings, logs and fleet.html are in {folder}.")
    raise SystemExit(not all(observed for _, observed in results))


if __name__ == "__main__":
    main()
