"""Run every benchmark, each in a process of its own and on one thread."""

import os
import subprocess
import sys

from benchmarks.plants import data_folder

NAMES = (
    "speed",
    "rivals",
    "accuracy",
    "sysid",
    "ablation",
    "weighting",
    "monitor",
    "alarms",
    "life_cycle",
    "seasonal_faults",
    "simulator",
    "reading",
    "gateway",
    "crowd",
    "console",
    "footprint",
)

data = data_folder(__doc__)
environment = os.environ | dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
options = ["--data", str(data)] if data else []
failed = [
    name
    for name in NAMES
    if subprocess.run([sys.executable, "-m", f"benchmarks.{name}", *options], env=environment).returncode
]
sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)
