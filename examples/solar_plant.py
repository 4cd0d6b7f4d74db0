"""The tutorial of docs/tutorial.md: a month of a real solar thermal field, through the same commands a user types.

Data: SOLID Solar Energy Systems, Fernheizwerk Graz, from the package sunpeek-exampledata (CC BY-SA 4.0).
"""

import argparse
import shlex
import shutil
import subprocess
import sysconfig
from pathlib import Path

from sunpeek_exampledata import DEMO_DATA_PATH_1MONTH

PLANT = """\
name: solar
time: timestamps_UTC
sample_time: 5min
inputs: [vf, te_in, rd_bti, rd_dti, te_amb]
outputs: [te_out, te_out_row1, te_out_row2, te_out_row3, te_out_row4]
"""
FIRST_TEST_DAY = "2017-05-22"
COMMANDS = [
    "twinpace-train fit plant.yaml train.csv --out model",
    "twinpace-train evaluate model test.csv --horizon 12 --report report.html",
    "twinpace replay model test.csv --out predictions.csv --events events.jsonl",
]


def prepare(folder):
    """Cut the logger's file in two, leaving its lines as they are."""
    header, *lines = DEMO_DATA_PATH_1MONTH.read_text().splitlines(keepends=True)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "plant.yaml").write_text(PLANT)
    (folder / "train.csv").write_text(header + "".join(line for line in lines if line < FIRST_TEST_DAY))
    (folder / "test.csv").write_text(header + "".join(line for line in lines if line >= FIRST_TEST_DAY))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out/solar"))
    folder = parser.parse_args().out
    print(__doc__.splitlines()[-1])
    prepare(folder)
    for command in COMMANDS:
        print(f"\n$ {command}", flush=True)
        program, *arguments = shlex.split(command)
        installed = shutil.which(program, path=sysconfig.get_path("scripts")) or program
        if status := subprocess.run([installed, *arguments], cwd=folder).returncode:
            raise SystemExit(status)
    print(f"\nOpen {folder / 'report.html'} in a browser.")


if __name__ == "__main__":
    main()
