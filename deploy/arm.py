"""Install the aarch64 wheelhouse under qemu, replay the example there, and fail unless it agrees with this machine.

It needs Debian's apt-get and dpkg, and qemu-user-static. It needs no root, and changes nothing outside --out.
"""

import argparse
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pip
from wheelhouse import EXAMPLE, call, gather

QEMU = "qemu-aarch64-static"
TOLERANCE = 1e-4  # of each column's spread; the members compute in float32, and the processors round differently
TWINPACE = "-c", "from twinpace.cli import main; main()"
# onnxruntime crashes on import unless this file describes an ARM processor. qemu looks for it in the ARM system first.
CPUINFO = """processor\t: {}
Features\t: fp asimd evtstrm crc32 cpuid
CPU implementer\t: 0x41
CPU architecture: 8
CPU variant\t: 0x0
CPU part\t: 0xd08
CPU revision\t: 3

"""


def arm_system(root):
    """Debian's Python for arm64 and the libraries that the wheels expect, unpacked into ``root``."""
    state = root / "apt"
    for folder in ("lists", "archives"):
        (state / folder / "partial").mkdir(parents=True)
    (state / "status").touch()
    places = {"Dir::State": state, "Dir::State::status": state / "status", "Dir::Cache": state}
    settings = places | {"APT::Architecture": "arm64", "APT::Architectures": "arm64", "Debug::NoLocking": 1}
    apt = ["apt-get", "-qq", "--no-install-recommends", *(f"-o{key}={value}" for key, value in settings.items())]
    call(*apt, "update")
    call(*apt, "install", "--download-only", "python3", "libstdc++6", "libgomp1")
    for package in state.glob("archives/*.deb"):
        call("dpkg", "--extract", package, root)
    (root / "proc").mkdir(exist_ok=True)
    (root / "proc" / "cpuinfo").write_text("".join(map(CPUINFO.format, range(os.cpu_count()))))


def disagreement(own, other):
    """The largest difference between two replays, in standard deviations of its column."""
    own, other = pd.read_csv(own), pd.read_csv(other)
    numbers = own.select_dtypes("number").dropna(axis=1, how="all").columns
    if not (own.drop(columns=numbers).equals(other.drop(columns=numbers)) and own.isna().equals(other.isna())):
        return np.inf
    own, other = own[numbers], other[numbers]
    ratios = ((own - other).abs() / own.std()).mask(own.eq(other) | own.isna(), 0.0)
    return float(ratios.to_numpy().max())  # which, unlike pandas, does not pass over NaN


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out/arm"))
    out = parser.parse_args().out.resolve()
    if missing := [program for program in (QEMU, "apt-get", "dpkg") if not shutil.which(program)]:
        raise SystemExit(f"{missing[0]} is not installed. Use Debian, and run: apt-get install qemu-user-static")
    root, wheels, installed, cache = places = [out / name for name in ("root", "wheels", "installed", "cache")]
    for place in places:
        shutil.rmtree(place, ignore_errors=True)

    print("Replaying here, and fetching Python for arm64.", flush=True)
    call(sys.executable, *TWINPACE, "replay", *EXAMPLE, "--out", out / "here.csv")
    arm_system(root)
    python = [QEMU, "-cpu", "cortex-a72", "-L", root, root / "usr/bin/python3"]
    version = subprocess.check_output([*python, "-c", "import sys; print(*sys.version_info[:2], sep='.')"], text=True)
    gather(wheels, "aarch64", version.strip())

    print("Installing under qemu.", flush=True)
    os.environ |= {"PYTHONPATH": str(installed), "NUMBA_CACHE_DIR": str(cache)}
    offline = "--quiet", "--isolated", "--no-index", "--no-compile", "--find-links", wheels, "--target", installed
    call(*python, Path(pip.__file__).with_name("__pip-runner__.py"), "install", *offline, "twinpace")
    began = time.monotonic()
    call(*python, *TWINPACE, "compile")
    compiled = time.monotonic()
    call(*python, *TWINPACE, "replay", *EXAMPLE, "--out", out / "arm.csv")
    found = disagreement(out / "here.csv", out / "arm.csv")
    print(f"Compiling took {compiled - began:.0f} s, and the replay then {time.monotonic() - compiled:.0f} s.")
    print(f"It differs from this machine's by at most {found:.1e} of a column's standard deviation.")
    if not found <= TOLERANCE:
        raise SystemExit(f"ARM does not agree within {TOLERANCE:g}. Compare here.csv and arm.csv in {out}.")


if __name__ == "__main__":
    main()
