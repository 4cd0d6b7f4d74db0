"""A small fleet of simulated networks with twelve days of history, and its console, until Ctrl-C.

The broker, the server and the gateways are the real programs. Each gateway has met another fate.
"""

import argparse
import re
import shutil
import subprocess
import time
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

from examples.broker import SERVER, Broker
from examples.fleet import history
from examples.processes import Service, Site, command, gateway, until
from twinpace.settings.plant import DAY, TrainingSettings
from twinpace.system.daemon import stop_signal
from twinpace_train import aroma
from twinpace_train.aroma import SAMPLES_PER_DAY, START, Change, simulate
from twinpace_train.ensemble import fit
from twinpace_train.model_folder import save_ensemble
from twinpace_train.server.fleet import fleet_rows
from twinpace_train.server.settings import ServerSettings

PAST, FUTURE = 12, 4  # days
PLANT = aroma.PLANT.model_copy(update={"name": "network", "training": TrainingSettings(steps=800)})
FATES = {
    "old-town": "a return sensor has read 3 K too high for five hours",
    "harbour": "its pipes were changed, and a new model awaits your approval",
    "hospital": "a sensor has stuck",
    "campus": "its samples stopped three days ago",
    "airport": "its gateway is off",
    "north-side": "it went into winter, and has learnt that by itself; try a rollback",
}
SHORT = {"campus": (5, 3), "airport": (2, 0), "hospital": (4, 0)}  # days ago that they began, and that they stopped


def life(name, seed, now):
    """Its samples, which reach into the future."""

    def fate(day):
        return 50.0 * (name == "north-side"), Change(pipes=0.05) if name == "harbour" and day > 1 else Change()

    began, stopped = SHORT.get(name, (PAST, 0))
    data = history(seed, fate, began + FUTURE)
    data = replace(data, time=data.time - START + (now // DAY - began) * DAY)
    if name == "old-town":
        data.y[data.time > now - 5 * 3600, PLANT.outputs.index("Tr3")] += 3.0
    if name == "hospital":
        stuck, column = data.time > (now // DAY - 1.5) * DAY, PLANT.outputs.index("Ts2")
        data.y[stuck, column] = data.y[stuck, column][0]
    return data[: int((data.time <= now - stopped * DAY).sum())] if stopped else data


def is_resting(settings):
    rows = fleet_rows(settings)
    return all(row["job"] not in ("training", "delivering") and row["progress"] != 1 for row in rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out/console"))
    folder, now = parser.parse_args().out.resolve() / "run", time.time()
    shutil.rmtree(folder, ignore_errors=True)
    print("Training the first model. The whole set-up takes a few minutes.", flush=True)
    save_ensemble(fit(PLANT, [simulate(7, seed=0, start=START - 7 * DAY)]), folder / "model")
    subprocess.run(command("twinpace-train", "keygen", folder / "server.key"), check=True, capture_output=True)
    lives = {name: life(name, seed, now) for seed, name in enumerate(FATES, start=1)}
    with ExitStack() as stack, suppress(KeyboardInterrupt):
        broker = stack.enter_context(Broker(folder / "broker", FATES))
        given = {"broker": broker.section(SERVER), "key": "server.key", "models": "model", "resend": "2s", "workers": 2}
        server = stack.enter_context(Service("twinpace-train", "serve", folder / "server.yaml", given))
        token = until(lambda: re.search(r"tp_\S+", server.log.read_text()))[0]
        url, settings = re.search(r"http://\S+", server.log.read_text())[0], ServerSettings.read(server.config)
        sites, gateways, played = {}, {}, dict.fromkeys(FATES, 0)
        for name in FATES:  # one after another, so that only the first compiles
            sites[name] = site = stack.enter_context(Site(broker, name, PLANT))
            gateways[name] = gateway(folder, broker, name, folder / "model", trusted_keys="server.key.pub")
            stack.enter_context(gateways[name])
            until(lambda site=site: site.online, 900)

        def play_until(moment):
            for name, site in sites.items():
                if (due := int((lives[name].time <= moment).sum())) > played[name]:
                    site.play(lives[name][played[name] : due])
                    played[name] = due

        for day in range(PAST - 1, -1, -1):
            print(f"Living through the past: {day + 1} days to go.", flush=True)
            play_until(now - day * DAY)
            until(lambda: is_resting(settings), 900)
        gateways["airport"].kill()
        del sites["airport"]
        print(f"\n{chr(10).join(f'  {name}: {fate}.' for name, fate in FATES.items())}\n")
        print(f"The console is at {url}\nLog in with the token {token}\nCtrl-C stops it.", flush=True)
        stop = stop_signal()
        while not stop.wait(DAY / SAMPLES_PER_DAY / 10):
            play_until(time.time())


if __name__ == "__main__":
    main()
