"""Print requirements that hold each dependency at the lowest version that pyproject.toml allows.

Torch stays as constraints.txt pins it, since any other release is gigabytes of CUDA.
"""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = [project["optional-dependencies"][name] for name in ("train", "opcua", "casadi")]
for requirements in (project["dependencies"], *extras):
    for requirement in requirements:
        if (floor := re.match(r"([\w-]+)>=([\d.]+)", requirement)) and floor[1] != "torch":
            print(f"{floor[1]}=={floor[2]}")
