"""twinpace 0.1 from this checkout's history, and today's base install, for benchmarks that set them side by side."""

import os
import subprocess
import sys

RELEASE = "31ef5e7"
TWINPACE = "-c", "from twinpace.cli import main; main()"


def unpack_release(folder):
    """Gives the environment in which Python finds that release first."""
    parts = "runtime", "train", "exported_models"
    archive = subprocess.run(["git", "archive", RELEASE, *parts], check=True, capture_output=True)
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return os.environ | {"PYTHONPATH": os.pathsep.join([f"{folder}/runtime", f"{folder}/train"])}


def base_install(folder):
    """The Python of a new environment with what a gateway has. Numba would load SciPy if it found it."""
    subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    subprocess.run([folder / "bin" / "pip", "install", "--quiet", "."], check=True)
    return folder / "bin" / "python"
