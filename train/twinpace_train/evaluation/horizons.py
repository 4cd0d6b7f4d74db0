"""Forecast scores by how far ahead they look."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from twinpace.signals.arrays import Floats
from twinpace.signals.scores import RunningFit

FORECASTERS = ("model", "slow", "slow_last_error", "arx")


@dataclass(frozen=True)
class HorizonScores:
    """Arrays are (horizon, outputs), NaN where undefined; row 0 is one step ahead."""

    fit: dict[str, Floats]  # for each of FORECASTERS
    rmse: dict[str, Floats]
    coverage: Floats  # percent, of the model's 95 % interval
    width: Floats
    first_rows: Sequence[int]  # of each forecast, in its recording

    @property
    def origins(self) -> int:
        return len(self.first_rows)


class HorizonTally:
    def __init__(self, horizon: int, outputs: int) -> None:
        self._fit = RunningFit.empty(len(FORECASTERS), horizon, outputs)
        self._covered, self._width = np.zeros((2, horizon, outputs))
        self._first_rows: list[int] = []

    def add(self, row: int, measured: Floats, forecasts: Mapping[str, Floats], lower: Floats, upper: Floats) -> None:
        """Count one origin, wherever there is a measurement and an answer from every forecaster."""
        (scored,) = self._fit.add(measured[None], np.stack([forecasts[name][None] for name in FORECASTERS]))
        self._first_rows += [row] * bool(scored.any())
        self._covered += scored & (lower <= measured) & (measured <= upper)
        self._width += np.where(scored, upper - lower, 0.0)

    def scores(self) -> HorizonScores:
        count = np.where(self._fit.count > 0, self._fit.count, np.nan)
        return HorizonScores(
            fit=dict(zip(FORECASTERS, self._fit.fit(), strict=True)),
            rmse=dict(zip(FORECASTERS, np.sqrt(self._fit.squares / count), strict=True)),
            coverage=100 * self._covered / count,
            width=self._width / count,
            first_rows=self._first_rows,
        )
