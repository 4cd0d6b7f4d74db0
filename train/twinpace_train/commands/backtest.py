"""``twinpace-train backtest``."""

import json

from twinpace.commands.reading import From, Model, Until, check_output, period_of, read_data
from twinpace.system.console import err, out
from twinpace.system.progress import progress_bar
from twinpace_train.commands.evaluate import Data, Horizon, Json, Report


def backtest(
    model: Model,
    data: Data,
    horizon: Horizon = None,
    as_json: Json = False,
    report: Report = None,
    start: From = None,
    until: Until = None,
) -> None:
    """Replay history through the whole life cycle, as a gateway and its server would. MODEL is not changed."""
    from twinpace_train.evaluation import backtest as life_cycle
    from twinpace_train.evaluation.joining import join_recordings
    from twinpace_train.evaluation.tables import horizon_table
    from twinpace_train.model_folder import load_ensemble
    from twinpace_train.report import write_report
    from twinpace_train.report.accuracy import accuracy_section
    from twinpace_train.report.backtest import ROUTINE, backtest_json, drift_tables, gain_table, marks, summary
    from twinpace_train.report.timeline import HEADINGS, batches, when

    check_output("--report", report, data)
    ensemble = load_ensemble(model)
    plant = ensemble.bundle.plant
    recordings = read_data(data, plant, period_of(start, until)).recordings
    with progress_bar("Replaying and retraining") as progress:
        result = life_cycle.backtest(ensemble, recordings, progress, horizon=horizon or 0)

    done, tables = marks(result), [gain_table(result), *drift_tables(result)]
    notable = [mark for mark in done if mark.heading not in ROUTINE]
    if as_json:
        print(json.dumps(backtest_json(result), indent=2, allow_nan=False))
    else:
        joined, judged, horizons = join_recordings(recordings), batches(result.adapting), result.adapting.horizons
        out.print(summary(result))
        for table in [*tables, horizon_table(horizons)] if horizons else tables:
            out.print(str(table))
        alerts = [verdict for _, verdict in judged if verdict.alert]
        out.print(f"Batches: {len(judged):,}. Alerts: {len(alerts):,}.")
        lines = [(verdict.row, HEADINGS[verdict.verdict], verdict.message) for verdict in alerts]
        for row, heading, text in sorted(lines + [(mark.row, mark.heading, mark.text) for mark in notable]):
            out.print(f"{when(plant, joined, row)}  {heading}: {text}")
    if report:
        subject, final = f"Backtest from model version {ensemble.bundle.version}", result.final.bundle
        with progress_bar("Writing the report"):
            chart = accuracy_section(result, done)
            write_report(
                report, result.adapting, subject=subject, marks=notable, tables=tables, lead=chart, model=final
            )
        err.print(f"Wrote {report}.")
