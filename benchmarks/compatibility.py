"""A gateway of the first release with today's server, and the reverse: each pair must get through a new condition."""

import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path

from benchmarks.release import unpack_release
from examples.broker import SERVER, Broker
from examples.processes import Service, Site, command, gateway, until
from tests.plants import PLANT, simulate, write_csv, write_yaml
from twinpace.signals.scores import mean_fit


def through_a_new_condition(folder, old, *, old_gateway):
    """The model is the release's. Gives the members at the end, and the free-run FIT of the last samples."""
    subprocess.run(command("twinpace-train", "keygen", folder / "key"), check=True, capture_output=True)
    data, environments = simulate(1600, seed=2, load=1.0), ({"env": old}, {})
    for_gateway, for_server = environments if old_gateway else environments[::-1]
    with ExitStack() as stack:
        broker, model = stack.enter_context(Broker(folder / "broker", ["north"])), folder.parent / "model"
        settings = {"broker": broker.section(SERVER), "key": "key", "models": [model], "gather": "3d", "resend": "1s"}
        site = stack.enter_context(Site(broker, "north", PLANT))
        stack.enter_context(Service("twinpace-train", "serve", folder / "server.yaml", settings, **for_server))
        stack.enter_context(gateway(folder, broker, "north", model, trusted_keys="key.pub", options=for_gateway))
        site.play(data[:1000])
        until(lambda: site.status["plants"][PLANT.name]["model"] == 2, 600)
        site.play(data[1000:])
        until(lambda: "kept" in site.status["plants"][PLANT.name]["notice"])
        return len(site.predictions[data.time[-1]]["weights"]), mean_fit(data.y[1000:], site.table(data[1000:], "slow"))


def main():
    with tempfile.TemporaryDirectory() as name:
        root = Path(name)
        old = unpack_release(root)
        files = write_yaml(root / "plant.yaml"), write_csv(root / "train.csv", simulate(2016))
        subprocess.run(command("twinpace-train", "fit", *files, "--out", root / "model"), check=True, env=old)
        for number, pair in enumerate(("old gateway, new server", "new gateway, old server")):
            members, fit = through_a_new_condition(root / str(number), old, old_gateway=not number)
            print(f"{pair}: {members} members, and a free-run FIT of {fit:.1f} in the new condition", flush=True)
            if members != 2 or fit < 60:
                raise SystemExit("The new member did not arrive, or does not work.")


if __name__ == "__main__":
    main()
