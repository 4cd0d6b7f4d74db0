"""Fill the report's template."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from twinpace import __version__
from twinpace.bundle import Bundle
from twinpace.settings.duration import format_duration
from twinpace.system.atomic import write_file
from twinpace_train.evaluation import Evaluation, HorizonScores
from twinpace_train.evaluation.joining import join_recordings, join_traces
from twinpace_train.evaluation.one_step import BASELINES, over_outputs
from twinpace_train.evaluation.tables import LABELS, horizon_table, number, one_step_tables
from twinpace_train.report.series import pack_series
from twinpace_train.report.step_responses import step_section
from twinpace_train.report.timeline import HEADINGS, Mark, alarm_entries, batches, entries, first_rows, when
from twinpace_train.templates import render
from twinpace_train.text_table import Table, figure


def write_report(
    path: Path,
    evaluation: Evaluation,
    *,
    subject: str = "",
    marks: Sequence[Mark] = (),
    tables: Sequence[Table] = (),
    output: str | None = None,
    lead: str = "",
    model: Bundle | None = None,
) -> None:
    """``subject`` says what was run, ``tables`` come before the usual ones, and ``output`` is the one shown first.

    ``lead`` is a rendered section that comes before the charts. A ``model`` adds its step responses.
    """
    plant, recording = evaluation.plant, join_recordings(evaluation.recordings)
    judged, alarms = batches(evaluation), alarm_entries(evaluation)
    series = pack_series(recording, join_traces(evaluation.traces))
    data = series | {
        "samples": len(recording),
        "sampleTime": plant.sample_time,
        "batch": plant.batch_samples,
        "zone": plant.timezone or "UTC",
        "segments": [
            {"row": row, "time": None if recording.time is None else float(recording.time[row])}
            for row in first_rows(evaluation)
        ],
        "batches": [
            {
                "first": first,
                "last": verdict.row,
                "kind": verdict.verdict,
                "heading": HEADINGS[verdict.verdict],
                "scores": [None if s is None else number(s) for s in (verdict.error_score, verdict.input_score)],
            }
            for first, verdict in judged
        ],
        "alarms": [{"first": alarm.first, "last": alarm.last} for alarm in alarms],
        "marks": [{"row": mark.row, "heading": mark.heading} for mark in marks],
    }
    counts = Counter[str](verdict.verdict for _, verdict in judged)
    horizons = evaluation.horizons
    page = render(
        "page.html",
        plant=plant,
        lead=lead,
        step_responses=step_section(model, evaluation.recordings) if model else "",
        subject=subject or f"Model version {evaluation.version}",
        samples=len(recording),
        sample_time=format_duration(plant.sample_time),
        zone=data["zone"] if recording.time is not None else "",
        when=lambda row: when(plant, recording, row),
        cards=_cards(evaluation, sum(verdict.alert for _, verdict in judged), len(alarms), counts),
        shown=output or plant.outputs[0],
        kinds={kind: heading for kind, heading in HEADINGS.items() if counts[kind]},
        entries=entries(judged, marks, alarms),
        tables=[*tables, *(replace(t, title=f"One step ahead: {t.title}") for t in one_step_tables(evaluation))],
        horizon_table=horizons and horizon_table(horizons),
        horizon_chart=horizons and _horizon_chart(horizons),
        data=data,
        version=__version__,
    )
    write_file(path, page.encode())


def _cards(evaluation: Evaluation, alerts: int, alarms: int, counts: Counter[str]) -> list[tuple[str, str, str]]:
    one_step = evaluation.one_step
    fit = {name: over_outputs(score.fit) for name, score in one_step.scores.items()}
    rival = max(BASELINES, key=lambda name: fit[name])
    alarmed = np.concatenate([trace.alarmed for trace in evaluation.traces])
    coverage = over_outputs(one_step.scores["model"].coverage)
    return [
        ("FIT one step ahead", figure(fit["model"]), f"best simple rival {figure(fit[rival])}: {LABELS[rival]}"),
        ("FIT in a free run", figure(fit["slow"]), "the slow model, from inputs alone"),
        (
            "Inside the 95 % interval",
            f"{figure(coverage)} %",
            f"{figure(one_step.answered)} % of complete rows answered",
        ),
        ("Alarms", str(alarms), f"up for {figure(100 * alarmed.mean())} % of the time"),
        ("Alerts", str(alerts), f"{counts['in_control']:,} of {counts.total():,} batches in control"),
    ]


def _horizon_chart(horizons: HorizonScores) -> dict[str, Any] | None:
    """Lines and ticks on a square of side 1, with y downwards. A FIT far below the model's runs off the chart."""
    means = {name: np.array([over_outputs(step) for step in fit]) for name, fit in horizons.fit.items()}
    known = np.concatenate([values[np.isfinite(values)] for values in means.values()])
    steps = len(horizons.coverage)
    if steps < 2 or not np.isfinite(means["model"]).any():
        return None
    lowest = max(known.min(), np.nanmin(means["model"]) - 50)
    size = 10 ** np.floor(np.log10(max(known.max() - lowest, 0.5) / 5))
    tick = next(size * m for m in (1, 2, 5, 10) if (known.max() - lowest) / (size * m) <= 6)
    bottom, top = np.floor(lowest / tick) * tick, (np.floor(known.max() / tick) + 1) * tick
    return {
        "lines": [
            (LABELS[name], [(k / (steps - 1), (top - v) / (top - bottom)) for k, v in enumerate(fit) if np.isfinite(v)])
            for name, fit in means.items()
        ],
        "levels": [(f"{v:g}", (top - v) / (top - bottom)) for v in np.arange(bottom, top + tick / 2, tick)],
        "steps": [(k, (k - 1) / (steps - 1)) for k in sorted({1, *np.linspace(0, steps, 7).round().astype(int)} - {0})],
    }
