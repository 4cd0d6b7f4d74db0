"""``twinpace-train backtest``."""

import json

from twinpace.commands.reading import Model, check_output, progress_bar, read_data
from twinpace.system.console import err, out
from twinpace_train.commands.evaluate import Data, Json, Report


def backtest(model: Model, data: Data, as_json: Json = False, report: Report = None) -> None:
    """Replay history and retrain on each alert, as the server would. MODEL is not changed."""
    from twinpace_train.evaluation import life_cycle
    from twinpace_train.evaluation.joining import join_recordings
    from twinpace_train.model_folder import load_ensemble
    from twinpace_train.report import write_report
    from twinpace_train.report.life_cycle import backtest_json, gain_table, marks
    from twinpace_train.report.timeline import HEADINGS, batches, when

    check_output("--report", report, data)
    ensemble = load_ensemble(model)
    plant = ensemble.bundle.plant
    recordings = read_data(data, plant).recordings
    with progress_bar("Replaying and retraining") as progress:
        result = life_cycle.backtest(ensemble, recordings, progress)

    done, gains = marks(result.retrainings), gain_table(result)
    if as_json:
        print(json.dumps(backtest_json(result), indent=2, allow_nan=False))
    else:
        joined, judged = join_recordings(recordings), batches(result.adapting)
        alerts = [verdict for _, verdict in judged if verdict.alert]
        lines = [(verdict.row, HEADINGS[verdict.verdict], verdict.message) for verdict in alerts]
        lines += [(mark.row, mark.heading, mark.text) for mark in done]
        for row, heading, text in sorted(lines):
            out.print(f"{when(plant, joined, row)}  {heading}: {text}")
        out.print(f"Batches: {len(judged):,}. Alerts: {len(alerts):,}.\n\n{gains}")
    if report:
        subject = f"Backtest from model version {ensemble.bundle.version}"
        write_report(report, result.adapting, subject=subject, marks=done, tables=[gains])
        err.print(f"Wrote {report}.")
