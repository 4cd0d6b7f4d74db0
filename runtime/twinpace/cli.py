"""The ``twinpace`` program."""

from twinpace.commands.compiling import compile
from twinpace.commands.gateway import check, install, run, status
from twinpace.commands.replay import replay
from twinpace.system.console import run_program


def main() -> None:
    run_program("Run an exported model on recorded or live plant data.", [replay, run, check, status, install, compile])
