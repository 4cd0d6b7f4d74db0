"""Memory over a million samples, and the time from the start of Python to the first prediction."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.plants import data_folder, two_seasons
from benchmarks.tables import show
from twinpace.bundle import write_bundle
from twinpace_train.aroma import simulate

FIRST_PREDICTION = "import sys, twinpace; twinpace.Twin.load(sys.argv[1]).predict([80, 150, 200, 130, 220, 140])"
LONG_RUN = """
import sys, numpy, psutil, twinpace
twin, data, samples = twinpace.Twin.load(sys.argv[1]), numpy.load(sys.argv[2]), int(sys.argv[3])
for k in range(1, samples + 1):
    twin.predict(data[k % len(data), :6])
    twin.update(data[k % len(data), 6:])
    if k in (samples // 100, samples // 10, samples):
        print(psutil.Process().memory_info().rss / 1e6)
"""
SAMPLES = 1_000_000


def python(*arguments, **environment):
    began = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", *map(str, arguments)], check=True, capture_output=True, env=os.environ | environment
    )
    return time.perf_counter() - began, done.stdout


def main():
    data_folder(__doc__)
    with tempfile.TemporaryDirectory() as folder:
        model, data, recording = Path(folder, "model"), Path(folder, "data.npy"), simulate(30, seed=9)
        write_bundle(two_seasons().bundle, model)
        np.save(data, np.hstack([recording.u, recording.y]))
        cold, *warm = (python(FIRST_PREDICTION, model, NUMBA_CACHE_DIR=folder)[0] for _ in range(6))
        imports = np.median([python("import twinpace, numba, onnxruntime")[0] for _ in range(5)])
        rows = [[cold, f"{np.median(warm):.2f}", f"{imports:.2f}"]]
        show("To the first prediction, s", ["empty cache", "warm cache", "importing Numba and onnxruntime alone"], rows)
        sizes = [float(size) for size in python(LONG_RUN, model, data, SAMPLES)[1].split()]
        show("Resident memory, MB", [f"after {SAMPLES // part:,} samples" for part in (100, 10, 1)], [sizes])


if __name__ == "__main__":
    main()
