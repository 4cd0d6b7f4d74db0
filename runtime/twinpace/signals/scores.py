"""How well predictions match measurements."""

import numpy as np

from twinpace.signals.arrays import Flags, Floats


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
    """The sums behind the FIT of several predictions, so that memory does not grow with the samples.

    Along its first axis ``sums`` holds the count, the mean and Σ (y − mean)², then each prediction's Σ (y − ŷ)².
    """

    def __init__(self, sums: Floats) -> None:
        self.sums, self.squares = sums, sums[3:]
        self.count, self._mean, self.variation = sums[:3]

    @classmethod
    def empty(cls, predictions: int, *shape: int) -> "RunningFit":
        return cls(np.zeros((3 + predictions, *shape)))

    def add(self, measured: Floats, predicted: Floats) -> Flags:
        """Count ``measured`` (samples, …) wherever it and all of ``predicted`` (predictions, samples, …) are known."""
        misses = measured - predicted
        scored: Flags = np.asarray(np.isfinite(misses).all(axis=0))
        self.squares += (np.where(scored, misses, 0.0) ** 2).sum(axis=1)
        self.count += scored.sum(axis=0)
        before = np.where(scored, measured - self._mean, 0.0)
        self._mean += before.sum(axis=0) / np.maximum(self.count, 1)
        self.variation += (before * np.where(scored, measured - self._mean, 0.0)).sum(axis=0)
        return scored

    def fit(self) -> Floats:
        """(predictions, …), NaN where the measurement does not vary."""
        varies = self.variation > 1e-20 * self.count * self._mean**2
        return np.asarray(100 * (1 - np.sqrt(self.squares / np.where(varies, self.variation, np.nan))))
