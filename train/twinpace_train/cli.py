"""The ``twinpace-train`` program."""

from twinpace.system.console import run_program
from twinpace_train.commands.backtest import backtest
from twinpace_train.commands.evaluate import evaluate
from twinpace_train.commands.export_step import export_step
from twinpace_train.commands.fit import add, fit
from twinpace_train.commands.init import init
from twinpace_train.commands.operating import acknowledge, approve, exclude, fleet, publish, rollback
from twinpace_train.commands.samples import samples
from twinpace_train.commands.server import keygen, notify_test, serve, token
from twinpace_train.commands.simulate import simulate


def main() -> None:
    run_program(
        "Train, evaluate and serve plant models.",
        [
            init,
            samples,
            fit,
            add,
            evaluate,
            backtest,
            export_step,
            simulate,
            keygen,
            serve,
            fleet,
            approve,
            publish,
            rollback,
            acknowledge,
            exclude,
            token,
            notify_test,
        ],
    )
