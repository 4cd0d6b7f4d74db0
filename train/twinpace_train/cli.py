"""The ``twinpace-train`` program."""

from importlib import import_module
from importlib.util import find_spec

from twinpace.console import run_program

COMMANDS = {
    "init": ["init"],
    "fit": ["fit", "add"],
    "evaluate": ["evaluate"],
    "backtest": ["backtest"],
    "simulate": ["simulate"],
    "export": ["export_step"],
    "server": ["serve", "keygen", "approve", "publish", "rollback", "fleet"],
}


def main() -> None:
    found = {module: names for module, names in COMMANDS.items() if find_spec(f"twinpace_train.commands.{module}")}
    commands = [
        getattr(import_module(f"twinpace_train.commands.{m}"), name) for m, names in found.items() for name in names
    ]
    run_program("Train, evaluate and serve plant models.", commands)
