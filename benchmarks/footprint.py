"""The base install beside twinpace 0.1: a first start, a step at a plant's pace, and then a gateway's memory."""

import os
import re
import subprocess
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np
import psutil

from benchmarks.plants import data_folder
from benchmarks.release import TWINPACE, base_install, unpack_release
from benchmarks.tables import show
from examples.broker import Broker
from examples.processes import Site, gateway
from twinpace.bundle import Bundle, read_bundle, write_bundle
from twinpace_train.aroma import PLANT, simulate

STEPPER = """
import sys, time, numpy, twinpace
twin, data = twinpace.Twin.load(sys.argv[1]), numpy.load(sys.argv[2])
for order in sys.stdin:
    steps, pause = map(float, order.split())
    times = []
    for _ in range(int(steps)):
        u, y = data[twin.row % len(data), :6], data[twin.row % len(data), 6:]
        if pause:
            time.sleep(pause)
        began = time.perf_counter()
        twin.predict(u)
        twin.update(y)
        times.append(time.perf_counter() - began)
    print(numpy.median(times), flush=True)
"""
DATA = simulate(30, seed=9)
ROUNDS, PLANTS, SAMPLES = 3, (1, 2, 8, 64), (10_000, 100_000, 1_000_000)


def watched(process, finished):
    """Seconds until ``finished()``, and the most MB that the process has held by then."""
    began, peak = time.perf_counter(), 0.0
    while not finished():
        if process.poll():
            raise SystemExit(f"{process.args} has failed.")
        with suppress(OSError, TypeError):  # it has just ended
            status = Path(f"/proc/{process.pid}/status").read_text()
            peak = max(peak, int(re.search(r"VmHWM:\s*(\d+)", status)[1]) * 1.024e-3)
        time.sleep(0.02)
    return time.perf_counter() - began, peak


def resident(process):
    return psutil.Process(process.pid).memory_info().rss / 1e6


def first_replay(python, model, environment):
    arguments = "replay", model, model.with_name("aroma_sample.csv"), "--out", model.with_name("out.csv")
    quiet = dict.fromkeys(("stdout", "stderr"), subprocess.DEVNULL)
    with subprocess.Popen([python, *TWINPACE, *arguments], env=environment, **quiet) as process:
        return watched(process, lambda: process.poll() == 0)


def serving(stack, python, models, environment):
    """A gateway's process, and its broker."""
    folder = stack.enter_context(tempfile.TemporaryDirectory())
    broker = stack.enter_context(Broker(folder, ["north"]))
    plants, options = [{"model": model} for model in models], {"env": environment, "start": [python, *TWINPACE]}
    return stack.enter_context(
        gateway(folder, broker, "north", models[0], plants=plants, options=options)
    ).process, broker


def first_run(python, model, environment):
    with ExitStack() as stack:
        process, broker = serving(stack, python, [model], environment)
        site = stack.enter_context(Site(broker, "north", PLANT))
        return watched(process, lambda: site.online)


def starts(python, model, environments):
    """The releases take turns, so that a busy moment of the machine falls on both."""
    rows = []
    for name, start in (("twinpace replay", first_replay), ("twinpace run", first_run)):
        found = np.empty((ROUNDS, 2, 2, 2))
        for turn, release in np.ndindex(ROUNDS, 2):
            with tempfile.TemporaryDirectory() as cache:
                own = environments[release] | {"NUMBA_CACHE_DIR": cache}
                found[turn, :, release] = start(python, model, own), start(python, model, own)
        for cache, (old, new) in zip(("empty", "filled"), np.median(found, axis=0), strict=True):
            rows.append([name, cache, old[0], new[0], f"{new[0] / old[0]:.2f}", round(old[1]), round(new[1])])
    show("A start", ["command", "cache", "0.1, s", "now, s", "ratio", "0.1, peak MB", "now, peak MB"], rows)


def stepper(stack, python, model, environment):
    """Its process, and a function that has it take some steps and gives their median in microseconds."""
    np.save(data := model.with_name("data.npy"), np.hstack([DATA.u, DATA.y]))
    pipes = dict.fromkeys(("stdin", "stdout"), subprocess.PIPE)
    process = stack.enter_context(
        subprocess.Popen([python, "-c", STEPPER, model, data], env=environment, text=True, **pipes)
    )

    def take(steps, pause=0.0):
        print(steps, pause, file=process.stdin, flush=True)
        return 1e6 * float(process.stdout.readline())

    take(600)
    return process, take


def steps(python, model, environments):
    rows = []
    with ExitStack() as stack:
        takers = [stepper(stack, python, model, environment)[1] for environment in environments]
        for pace, order in (("tight loop", (100, 0)), ("20 ms pauses", (15, 0.02)), ("1 s pauses", (1, 1))):
            old, new = np.median([[take(*order) for take in takers] for _ in range(40)], axis=0)
            rows.append([pace, round(old), round(new), f"{new / old:.2f}"])
    show("The median step, µs", ["pace", "0.1", "now", "ratio"], rows)


def long_run(python, model, environment):
    sizes = []
    with ExitStack() as stack:
        process, take = stepper(stack, python, model, environment)
        for more in np.diff([0, *SAMPLES]):
            for _ in range(more // 1000):
                take(1000)
            sizes.append(resident(process))
    show("A twin's resident memory, MB", [f"after {count:,} samples" for count in SAMPLES], [sizes])


def plants(python, model, environment):
    """Each has had two days of samples, so its windows are full and it has given verdicts."""
    bundle, models, sizes = read_bundle(model), [model.with_name(f"plant-{n}") for n in range(max(PLANTS))], []
    for own in models:
        renamed = bundle.manifest.model_copy(update={"plant": bundle.plant.model_copy(update={"name": own.name})})
        write_bundle(Bundle.sealed(renamed, bundle.files), own)
    for count in PLANTS:
        with ExitStack() as stack:
            process, broker = serving(stack, python, models[:count], environment)
            for own in models[:count]:
                with Site(broker, "north", read_bundle(own).plant) as site:
                    site.play(DATA[:576])
            sizes.append(resident(process))
    rows = [[n, size, (size - sizes[0]) / (n - 1) if n > 1 else ""] for n, size in zip(PLANTS, sizes, strict=True)]
    show("A warm gateway", ["plants", "resident, MB", "each further plant, MB"], rows)


def main():
    data_folder(__doc__)
    with tempfile.TemporaryDirectory() as name:
        folder, cache = Path(name), {"NUMBA_CACHE_DIR": name}
        old, python = unpack_release(folder) | cache, base_install(folder / "base")
        new, model = os.environ | cache | {"PYTHONPATH": ""}, folder / "exported_models" / "aroma"
        starts(python, model, (old, new))
        subprocess.run([python, *TWINPACE, "compile"], env=new, check=True, capture_output=True)
        steps(python, model, (old, new))
        long_run(python, model, new)
        plants(python, model, new)


if __name__ == "__main__":
    main()
