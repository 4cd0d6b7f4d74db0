"""A backtest's accuracy over time, for the adapting model and the frozen one, as the parts of an SVG chart."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from twinpace.signals.arrays import Floats
from twinpace_train.evaluation.backtest import Backtest
from twinpace_train.evaluation.joining import join_recordings
from twinpace_train.life_cycle.schedule import review_samples
from twinpace_train.report.timeline import Mark, when
from twinpace_train.templates import render

_MOST_POINTS, _LOWEST, _TIME_LABELS = 300, -50.0, 5


def fit_by_period(measured: Floats, predicted: Floats, period: int) -> Floats:
    """FIT for each ``period`` of rows, against the spread of the whole, so that calm and lively ones compare."""
    squares = np.ma.masked_invalid(
        np.pad((measured - predicted) ** 2, ((0, -len(measured) % period), (0, 0)), constant_values=np.nan)
    )
    errors, spread = (
        np.sqrt(squares.reshape(-1, period, measured.shape[1]).mean(axis=1)),
        np.ma.masked_invalid(measured).std(axis=0),
    )
    return np.asarray((100 * (1 - errors / spread)).mean(axis=1).filled(np.nan))


def accuracy_section(result: Backtest, marks: Sequence[Mark]) -> str:
    """HTML. Positions are on a square of side 1, with y downwards."""
    plant, recording = result.adapting.plant, join_recordings(result.adapting.recordings)
    measured, unchanged, adapting = result.series(free_run=True)
    rows, review = len(measured), review_samples(plant)
    period = review * -(-rows // (review * _MOST_POINTS)) if rows >= 8 * review else plant.batch_samples
    fits = {"kept up to date": adapting, "never retrained": unchanged}
    fits = {label: fit_by_period(measured, predicted, period) for label, predicted in fits.items()}
    lowest = min(np.nanmin(fit, initial=90.0) for fit in fits.values())
    tick = next(size for size in (2, 5, 10, 25) if 100 - max(lowest, _LOWEST) <= 6 * size)
    bottom = tick * np.floor(max(lowest, _LOWEST) / tick)

    def path(fit: Floats) -> list[tuple[str, float, float]]:
        known, middles = np.isfinite(fit), np.minimum((np.arange(len(fit)) + 0.5) * period / rows, 1.0)
        heights = (100 - np.maximum(fit, bottom)) / (100 - bottom)
        return [("L" if k and known[k - 1] else "M", middles[k], heights[k]) for k in np.flatnonzero(known).tolist()]

    chart: dict[str, Any] = {
        "lines": [(label, path(fit)) for label, fit in fits.items()],
        "levels": [(f"{level:g}", (100 - level) / (100 - bottom)) for level in np.arange(bottom, 101, tick)],
        "times": [
            (when(plant, recording, row), row / rows) for row in np.linspace(0, rows - 1, _TIME_LABELS).astype(int)
        ],
        "marks": [(mark, when(plant, recording, min(mark.row, rows - 1)), mark.row / rows) for mark in marks],
    }
    return render("accuracy.html", period=period, **chart)
