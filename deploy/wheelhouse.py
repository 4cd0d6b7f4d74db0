"""Gather the gateway's wheels for machines without a network, and prove the install on this machine's kind."""

import argparse
import platform
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

PROJECT = Path(__file__).resolve().parents[1]
MACHINES = ("x86_64", "aarch64")
OWN_PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"


def call(*command):
    if status := subprocess.run(list(map(str, command))).returncode:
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
    with tempfile.TemporaryDirectory() as place:
        programs, example = Path(place, "bin"), PROJECT / "exported_models"
        call(sys.executable, "-m", "venv", place)
        call(programs / "pip", "install", "--quiet", "--isolated", "--no-index", "--find-links", folder, "twinpace")
        call(
            programs / "twinpace",
            "replay",
            example / "aroma",
            example / "aroma_sample.csv",
            "--out",
            Path(place, "out.csv"),
        )
    print(f"{folder} installs without an index, and replays the example.")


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
