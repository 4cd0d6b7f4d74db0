"""The ``twinpace`` program."""

from importlib import import_module
from importlib.util import find_spec

from twinpace.console import run_program

COMMANDS = {"replay": ["replay"], "gateway": ["run", "check", "status"], "install": ["install"]}


def main() -> None:
    found = {module: names for module, names in COMMANDS.items() if find_spec(f"twinpace.commands.{module}")}
    commands = [getattr(import_module(f"twinpace.commands.{m}"), name) for m, names in found.items() for name in names]
    run_program("Run an exported model on recorded or live plant data.", commands)
