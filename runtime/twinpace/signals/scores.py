"""How well predictions match measurements."""

import numpy as np

from twinpace.signals.arrays import Floats


def fit_percent(measured: Floats, predicted: Floats) -> Floats:
    """FIT = 100 (1 − ‖y − ŷ‖ / ‖y − mean y‖) per column, over the rows that have both. NaN for a constant column."""
    both = np.isfinite(measured) & np.isfinite(predicted)
    y, guess = np.where(both, measured, 0.0), np.where(both, predicted, 0.0)
    mean = y.sum(0) / np.maximum(both.sum(0), 1)
    spread = np.linalg.norm(np.where(both, y - mean, 0.0), axis=0)
    varies = spread > 1e-12 * np.linalg.norm(y, axis=0)
    return np.where(varies, 100 * (1 - np.linalg.norm(y - guess, axis=0) / np.where(varies, spread, 1.0)), np.nan)


def mean_fit(measured: Floats, predicted: Floats) -> float | None:
    """FIT averaged over the outputs that have one."""
    fits = fit_percent(measured, predicted)
    return float(np.nanmean(fits)) if np.isfinite(fits).any() else None


def held(values: Floats) -> Floats:
    """Each missing value replaced by the last one known in its column; NaN before the first."""
    rows = np.where(np.isfinite(values), np.arange(len(values))[:, None], 0)
    filled = np.take_along_axis(values, np.maximum.accumulate(rows, axis=0), axis=0)
    return np.where(np.isfinite(filled), filled, np.nan)


class RunningFit:
    """FIT of the prediction, the last measurement, slow + last error and the free run, over pieces of one recording."""

    def __init__(self, outputs: int) -> None:
        self._count, self._mean, self._variation = np.zeros((3, outputs))
        self._squares, self._last = np.zeros((4, outputs)), np.full((1, 2 * outputs), np.nan)

    def add(self, measured: Floats, predicted: Floats, slow: Floats) -> None:
        known = held(np.vstack([self._last, np.hstack([measured, measured - slow])]))
        self._last, (level, error) = known[-1:], np.hsplit(known[:-1], 2)
        misses = measured - np.stack([predicted, level, slow + error, slow])
        scored = np.isfinite(misses).all(axis=0)
        self._squares += (np.where(scored, misses, 0.0) ** 2).sum(axis=1)
        self._count += scored.sum(axis=0)
        before = np.where(scored, measured - self._mean, 0.0)
        self._mean += before.sum(axis=0) / np.maximum(self._count, 1)
        self._variation += (before * np.where(scored, measured - self._mean, 0.0)).sum(axis=0)

    def means(self) -> list[float]:
        """Over the outputs that vary; empty if none does."""
        varies = self._variation > 1e-12 * self._count * self._mean**2
        fits = 100 * (1 - np.sqrt(self._squares[:, varies] / self._variation[varies]))
        return fits.mean(axis=1).tolist() if varies.any() else []
