"""A broker, the training server and four gateways on simulated networks, at accelerated time.

One plant stays healthy, one goes into winter at a stroke, one drifts through a season, and one has its pipes changed.
The server is killed while it trains.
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
from twinpace.replay.free_run import FreeRunner
from twinpace.signals.recording import Recording
from twinpace.signals.scores import mean_fit
from twinpace_train.aroma import PLANT, SAMPLES_PER_DAY, START, Change, HeatingNetwork, add_noise, make_inputs, simulate
from twinpace_train.ensemble import fit
from twinpace_train.model_folder import save_ensemble
from twinpace_train.server.fleet import fleet_rows
from twinpace_train.server.settings import ServerSettings

# For each plant and each day after its first: the extra load in kW, and how the network has changed.
FATES = {
    "healthy": lambda day: (0.0, Change()),
    "winter": lambda day: (50.0, Change()),
    "seasonal": lambda day: (2.0 * day, Change(heat_loss=1 + 0.03 * day)),  # the ground cools, which no input shows
    "rebuilt": lambda day: (0.0, Change(pipes=0.05)),
}
LEAST_DAYS, MOST_DAYS = 19, 40
RESTING = ("idle", "probation")


def history(seed, fate, days=MOST_DAYS):
    u, network, y = make_inputs(days, seed=seed), HeatingNetwork(), []
    network.settle(u[0])
    for day, today in enumerate(np.split(u, days)):
        extra_load, network.change = fate(day) if day else (0.0, Change())
        today[:, 1:] += extra_load
        y.append(network.run(today))
    return Recording(
        u, add_noise(np.vstack(y), np.random.default_rng(seed)), START + PLANT.sample_time * np.arange(len(u))
    )


class Fleet:
    def __init__(self, folder, stack):
        self.folder, self.day, self.killed, self.approved = folder, 0, False, []
        self.operate("keygen", folder / "server.key")
        self.first = fit(PLANT, [simulate(7, seed=0, start=START - 7 * 86400)])
        save_ensemble(self.first, folder / "model")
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
        self.data = {name: history(seed, fate) for seed, (name, fate) in enumerate(FATES.items(), start=1)}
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
        """Its alerts, its members now, and the free-run FIT on the last two days of its first model and as served."""
        site, data = self.sites[name], self.data[name][: self.day * SAMPLES_PER_DAY]
        last, frozen = slice(-2 * SAMPLES_PER_DAY, None), FreeRunner(self.first.bundle).run(data)[1].y
        fits = [mean_fit(data.y[last], slow[last]) for slow in (frozen, site.table(data, "slow"))]
        alerts = [verdict["verdict"] for verdict in site.verdicts.values() if verdict["alert"]]
        return alerts, len(site.predictions[data.time[-1]]["weights"]), *fits


def findings(fleet):
    rows = {row["gateway"]: row for row in json.loads(fleet.operate("fleet", fleet.server.config, "--json"))["plants"]}
    yield "the server was killed on the way", fleet.killed
    yield "the healthy plant raised no alert", not fleet.summary("healthy")[0]
    yield "only the rebuilt plant needed approval", fleet.approved == ["rebuilt"]
    yield "no plant has drifted past its limit", not any(row["drift_alert"] for row in rows.values())
    # The seasonal plant's loads end far above those of training, which may well count as a new condition on the way.
    conditions = min(len(fleet.summary("seasonal")[0]), 1)
    for name, causes, expected in (
        ("winter", ["new_condition"], 2),
        ("seasonal", ["new_condition"] * conditions, 1 + conditions),
        ("rebuilt", ["plant_changed"], 1),
    ):
        alerts, members, frozen, served = fleet.summary(name)
        yield f"{name}: alerts: {', '.join(causes) or 'none'}", alerts == causes
        yield f"{name}: a new model of {expected} member(s)", members == expected and rows[name]["version"] > 1
        yield f"{name}: in control", rows[name]["verdict"] in (None, "in_control") and rows[name]["job"] in RESTING
        yield f"{name}: free-run FIT {served:.1f}, against {frozen:.1f} never retrained", served > max(frozen, 88)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out/fleet"))
    folder = parser.parse_args().out.resolve() / "run"
    shutil.rmtree(folder, ignore_errors=True)
    print("Training the first model.", flush=True)
    with ExitStack() as stack:
        fleet, settled = Fleet(folder, stack), 0
        while (settled < 2 or fleet.day < LEAST_DAYS) and fleet.day < MOST_DAYS:
            fleet.live_a_day()
            rows = fleet.rows()
            settled += all(rows[name]["version"] > 1 and rows[name]["job"] in RESTING for name in ("winter", "rebuilt"))
        print(f"\n{fleet.operate('fleet', fleet.server.config, '--html', folder / 'fleet.html')}")
        results = list(findings(fleet))
    for text, observed in results:
        print(f"{'ok' if observed else 'FAIL':4}  {text}")
    print(f"Settings, logs and fleet.html are in {folder}.")
    raise SystemExit(not all(observed for _, observed in results))


if __name__ == "__main__":
    main()
