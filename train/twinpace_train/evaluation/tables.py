"""Scores as tables, for the terminal and the report alike, and as JSON."""

from dataclasses import asdict
from typing import Any

import numpy as np

from twinpace.signals.arrays import Floats
from twinpace_train.evaluation.horizons import HorizonScores
from twinpace_train.evaluation.one_step import over_outputs
from twinpace_train.evaluation.replay import Evaluation
from twinpace_train.text_table import Table, figure

LABELS = {
    "model": "model",
    "slow": "slow, free run",
    "last_measurement": "last measurement",
    "slow_last_error": "slow + last error",
    "least_squares": "least squares",
    "arx": "linear ARX",
}
_STEPS_SHOWN = (1, 2, 3, 4, 6, 8, 12, 18, 24, 36, 48, 96, 192, 288, 576)


def one_step_tables(evaluation: Evaluation) -> list[Table]:
    scores = evaluation.one_step.scores
    header = ["output", *(LABELS[name] for name in scores)]

    def rows(field: str, form: str, *, mean: bool) -> list[list[str]]:
        columns = [getattr(score, field) for score in scores.values()]
        body = [[name, *(figure(c[j], form) for c in columns)] for j, name in enumerate(evaluation.plant.outputs)]
        return [*body, ["mean", *(figure(over_outputs(c), form) for c in columns)]] if mean else body

    return [
        Table(
            "FIT, %",
            header,
            rows("fit", ".1f", mean=True),
            "All are one step ahead except the free run, which sees no measured output. All score the same samples.",
        ),
        Table("RMSE, in each output's unit", header, rows("rmse", "#.3g", mean=False)),
        Table(
            "Measurements inside the 95 % interval, %",
            header,
            rows("coverage", ".1f", mean=True),
            "A rival's interval is 1.96 times the RMS of its errors so far, each way.",
        ),
    ]


def horizon_table(horizons: HorizonScores) -> Table:
    last = len(horizons.coverage)
    columns = [*horizons.fit.values(), horizons.coverage]
    steps = [step for step in _STEPS_SHOWN if step < last] + [last]
    return Table(
        "FIT by horizon, %",
        ["steps ahead", *(LABELS[name] for name in horizons.fit), "coverage"],
        [[str(step), *(figure(over_outputs(column[step - 1])) for column in columns)] for step in steps],
        f"Means over outputs of {horizons.origins:,} forecasts, each given the inputs that really followed.",
    )


def as_json(evaluation: Evaluation) -> dict[str, Any]:
    """Undefined figures become null."""
    outputs, one_step = evaluation.plant.outputs, evaluation.one_step
    models = {}
    for name, score in one_step.scores.items():
        figures = asdict(score)
        models[name] = {
            "fit": number(over_outputs(score.fit)),
            "coverage": number(over_outputs(score.coverage)),
            "outputs": {
                output: {key: number(figures[key][j]) for key in ("fit", "rmse", "coverage", "width")}
                for j, output in enumerate(outputs)
            },
        }
    content = {
        "format": 1,
        "plant": evaluation.plant.name,
        "version": evaluation.version,
        "rows": sum(map(len, evaluation.recordings)),
        "complete_rows": one_step.complete_rows,
        "answered_rows": one_step.answered_rows,
        "scored": dict(zip(outputs, one_step.scored.tolist(), strict=True)),
        "one_step": models,
    }
    if horizons := evaluation.horizons:
        content["by_horizon"] = {
            "origins": horizons.origins,
            "fit": {name: _by_step(fit) for name, fit in horizons.fit.items()},
            "coverage": _by_step(horizons.coverage),
        }
    return content


def number(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def _by_step(values: Floats) -> list[float | None]:
    return [number(over_outputs(step)) for step in values]
