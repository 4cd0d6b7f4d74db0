"""Gather the gateway's wheels for machines without a network, and prove the install on this machine's kind."""

import argparse
import os
import platform
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

PROJECT = Path(__file__).resolve().parents[1]
EXAMPLE = PROJECT / "exported_models" / "aroma", PROJECT / "exported_models" / "aroma_sample.csv"
MACHINES = ("x86_64", "aarch64")
OWN_PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"


def call(*command, **options):
    if status := subprocess.run(list(map(str, command)), **options).returncode:
        raise SystemExit(status)


def gather(folder, machine, python):
    """Wheels for glibc 2.28 and later, with those of the OPC UA extra."""
    tags = [f"manylinux_2_{minor}" for minor in range(17, 29)] + ["manylinux2014"]
    with tempfile.TemporaryDirectory(dir=folder.parent) as draft:
        wheels = Path(draft, "wheels")
        call(sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", wheels)
        wanted = [f"--platform={tag}_{machine}" for tag in tags] + [f"--python-version={python}", "--only-binary=:all:"]
        (own,) = wheels.glob("*.whl")
        call(sys.executable, "-m", "pip", "download", "--quiet", "--dest", wheels, *wanted, f"{own}[opcua]")
        shutil.rmtree(folder, ignore_errors=True)
        wheels.rename(folder)
    print(f"{folder}: {sum(wheel.stat().st_size for wheel in folder.iterdir()) >> 20} MB")


def prove(folder):
    """The steps of docs/deploy.md: install without an index, and compile. A replay then leaves the cache as it is."""
    with tempfile.TemporaryDirectory() as place:
        programs, cache = Path(place, "bin"), Path(place, "cache")
        call(sys.executable, "-m", "venv", place)
        call(programs / "pip", "install", "--quiet", "--isolated", "--no-index", "--find-links", folder, "twinpace")
        environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
        call(programs / "twinpace", "compile", env=environment)
        compiled = set(cache.rglob("*"))
        call(programs / "twinpace", "replay", *EXAMPLE, "--out", Path(place, "out.csv"), env=environment)
        if set(cache.rglob("*")) != compiled:
            raise SystemExit("The replay had to compile after 'twinpace compile'.")
    print(f"{folder} installs without an index, compiles, and replays the example.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("wheelhouse"))
    parser.add_argument("--python", default=OWN_PYTHON, help="the gateway's version of Python")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    for machine in MACHINES:
        gather(folder := options.out.resolve() / machine, machine, options.python)
        if (sys.platform, platform.machine(), OWN_PYTHON) == ("linux", machine, options.python):
            prove(folder)


if __name__ == "__main__":
    main()
