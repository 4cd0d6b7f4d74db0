"""``twinpace-train evaluate``."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from twinpace.commands.reading import From, Model, Until, check_output, period_of, read_data
from twinpace.errors import TwinpaceError
from twinpace.system.console import err, out
from twinpace.system.progress import progress_bar

if TYPE_CHECKING:
    from twinpace.signals.recording import Recording
    from twinpace_train.calibration.out_of_fold import OutOfFoldRun

MAX_HORIZON = 1000

Data = Annotated[list[Path], typer.Argument(help="History that the model was not trained on.")]
Horizon = Annotated[
    int | None, typer.Option(min=1, max=MAX_HORIZON, help="Also score forecasts up to this many samples ahead.")
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object in place of the tables.")]
Report = Annotated[Path | None, typer.Option(metavar="FILE.html", help="Also write a self-contained HTML report.")]


def evaluate(
    model: Model,
    data: Data,
    horizon: Horizon = None,
    as_json: Json = False,
    report: Report = None,
    start: From = None,
    until: Until = None,
) -> None:
    """Score a model on history, beside the simple rivals that it has to beat."""
    from twinpace.bundle import read_bundle
    from twinpace_train import evaluation
    from twinpace_train.evaluation import tables
    from twinpace_train.evaluation.summary import summary
    from twinpace_train.report import write_report

    check_output("--report", report, data)
    bundle = read_bundle(model)
    recordings = read_data(data, bundle.plant, period_of(start, until)).recordings
    with progress_bar("Loading the model"):
        training, rehearsal = _start_for_rivals(model)
    with progress_bar("Replaying") as progress:
        result = evaluation.evaluate(
            bundle, recordings, horizon=horizon or 0, training=training, rehearsal=rehearsal, progress=progress
        )

    if as_json:
        print(json.dumps(tables.as_json(result), indent=2, allow_nan=False))
    else:
        out.print(summary(result))
        for table in tables.one_step_tables(result):
            out.print(str(table))
        if result.horizons:
            out.print(str(tables.horizon_table(result.horizons)))
    if report:
        with progress_bar("Writing the report"):
            write_report(report, result, model=bundle)
        err.print(f"Wrote {report}.")


def _start_for_rivals(model: Path) -> "tuple[list[Recording], list[OutOfFoldRun]]":
    from twinpace_train.ensemble import rehearsal
    from twinpace_train.model_folder import load_ensemble

    try:
        ensemble = load_ensemble(model)
    except TwinpaceError:
        err.print(
            "warning: the model's training data is not at hand, so least squares and ARX start cold while the model "
            "does not. Use the workstation's whole model folder for a fair comparison."
        )
        return [], []
    return [recording for member in ensemble.data for recording in member], rehearsal(ensemble)
