"""Forecast scores by how far ahead they look."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from twinpace.signals.arrays import Floats

FORECASTERS = ("model", "slow", "slow_last_error", "arx")


@dataclass(frozen=True)
class HorizonScores:
    """Arrays are (horizon, outputs), NaN where undefined; row 0 is one step ahead."""

    fit: dict[str, Floats]  # for each of FORECASTERS
    rmse: dict[str, Floats]
    coverage: Floats  # percent, of the model's 95 % interval
    width: Floats
    origins: int  # samples from which a forecast was made


class HorizonTally:
    """Running sums, so that memory does not grow with the number of forecasts."""

    def __init__(self, horizon: int, outputs: int) -> None:
        self._count, self._mean, self._variation, self._covered, self._width = np.zeros((5, horizon, outputs))
        self._squares = {name: np.zeros((horizon, outputs)) for name in FORECASTERS}
        self._origins = 0

    def add(self, measured: Floats, forecasts: Mapping[str, Floats], lower: Floats, upper: Floats) -> None:
        """Count one origin, wherever there is a measurement and an answer from every forecaster."""
        scored = np.logical_and.reduce([np.isfinite(values) for values in (measured, *forecasts.values())])
        self._origins += bool(scored.any())
        self._count += scored
        measured = np.where(scored, measured, self._mean)
        offset = measured - self._mean
        self._mean += offset / np.maximum(self._count, 1)
        self._variation += offset * (measured - self._mean)
        for name in FORECASTERS:
            self._squares[name] += np.where(scored, measured - forecasts[name], 0.0) ** 2
        self._covered += scored & (lower <= measured) & (measured <= upper)
        self._width += np.where(scored, upper - lower, 0.0)

    def scores(self) -> HorizonScores:
        count = np.where(self._count > 0, self._count, np.nan)
        variation = np.where(self._variation > 0, self._variation, np.nan)
        return HorizonScores(
            fit={name: 100 * (1 - np.sqrt(squares / variation)) for name, squares in self._squares.items()},
            rmse={name: np.sqrt(squares / count) for name, squares in self._squares.items()},
            coverage=100 * self._covered / count,
            width=self._width / count,
            origins=self._origins,
        )
