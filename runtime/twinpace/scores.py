"""How well predictions match measurements."""

import numpy as np

from twinpace.arrays import Floats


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
