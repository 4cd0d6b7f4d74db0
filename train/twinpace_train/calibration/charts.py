"""Control charts and their limits, from training data.

A batch's samples are far from independent, so no textbook limit holds for its statistics. Their spread is measured
instead, on batches of the training data that the chart was not fitted to, and extrapolated with Student's t.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from twinpace.arrays import Floats, Integers
from twinpace.monitor.chart import Chart, summarise, t_squared
from twinpace.monitor.rules import PERCENTILE
from twinpace.monitor.sensors import Habits, repeats
from twinpace.recording import Recording
from twinpace_train.members.course import centre_and_scale

_REFERENCE_SHARE = 0.75  # of each data set, for the paper's statistics; the rest sets its limit
_PAPER_FLOOR = 1e-3
_MOST_TRIALS, _MOST_ROWS = 48, 50_000
_LEAST_DEGREES = 5


class Tuning(NamedTuple):
    floor: float  # of the correlation matrix's eigenvalues, so that a singular one still has an inverse
    least_shift: float  # of a batch's mean, in standard deviations, that counts as one unit at most
    least_rise: float  # of the level, as a factor, that counts as out of control


ERRORS = Tuning(floor=0.2, least_shift=0.1, least_rise=1.25)
INPUTS = Tuning(floor=0.02, least_shift=0.1, least_rise=1.5)


def published_chart(sets: Sequence[Floats], least_scale: Floats) -> Chart:
    """Step 3: mean and covariance from the first part of each data set, the UCL from the rest."""
    rows = [values[np.isfinite(values).any(axis=1)] for values in sets]
    reference, test = (np.vstack(part) for part in zip(*(np.split(r, [int(_REFERENCE_SHARE * len(r))]) for r in rows), strict=True))
    if not np.isfinite(reference).any(axis=0).all():
        reference = np.vstack(rows)
    centre, scale, precision = _moments(reference, least_scale, _PAPER_FLOOR)
    chart = Chart(centre, scale, precision, precision, np.ones(3))
    return chart._replace(limits=np.array([_upper_limit(t_squared(chart, test)), 1.0, 1.0]))


def calibrated_chart(sets: Sequence[Floats], least_scale: Floats, batch: int, risk: float, tuning: Tuning) -> Chart:
    """A chart on which a healthy batch scores above 1 with probability ``risk``."""
    values = np.vstack([part[np.isfinite(part).any(axis=1)] for part in sets])
    batch = min(batch, len(values) // 2)
    starts = np.unique(np.linspace(0, len(values) - batch, min(4 * len(values) // batch, 2000)).astype(int))
    means = np.ma.vstack([np.ma.masked_invalid(values[start : start + batch]).mean(axis=0) for start in starts])
    thinned = np.arange(0, len(values), -(-len(values) // _MOST_ROWS))
    whole = _chart(values[thinned], means, least_scale, tuning)

    levels, shifts, t2 = [], [], []
    for start in starts[:: -(-len(starts) // _MOST_TRIALS)]:
        others = values[thinned[(thinned < start) | (thinned >= start + batch)]]
        apart = np.abs(starts - start) >= batch
        usable = apart.any() and np.isfinite(others).any(axis=0).all()
        chart = _chart(others, means[apart], least_scale, tuning) if usable else whole
        if summary := summarise(chart, values[start : start + batch]):
            levels.append(max(summary.level, 1e-3))
            shifts.append(summary.shift)
            t2.append(t_squared(chart, values[start : start + batch]))

    # Overlapping batches carry about half as much again as the disjoint ones. The two statistics share the risk.
    batches = len(values) / batch
    reach = stdtrit(max(1.5 * batches - 1, _LEAST_DEGREES), 1 - risk / 2) * np.sqrt(1 + 1 / batches)
    # A few batches that were far out are part of what the training data calls normal, and must not blind the chart.
    level = np.median(levels) + reach * _robust_spread(np.array(levels))
    shift = np.median(shifts) + reach * _robust_spread(np.array(shifts))
    limits = [_upper_limit(np.concatenate(t2)), max(level, tuning.least_rise * np.median(levels), 1.0), max(shift, 4.0)]
    return whole._replace(limits=np.array(limits))


def habits_of(recordings: Sequence[Recording]) -> Habits:
    values = np.vstack([np.hstack([recording.u, recording.y]) for recording in recordings])
    present, signals = np.isfinite(values), values.shape[1]
    runs = repeats(values, np.full(signals, np.nan), np.zeros(signals, np.int64))
    longest: Integers = np.where(runs.max(axis=0) + 1 < present.sum(axis=0), 2 * runs.max(axis=0) + 6, 1 << 60)
    return Habits(present.sum(axis=0) / present.any(axis=1).sum(), longest, (runs > 0).sum(axis=0) > present.sum(axis=0) / 2)


def _chart(values: Floats, means: np.ma.MaskedArray, least_scale: Floats, tuning: Tuning) -> Chart:
    centre, scale, precision = _moments(values, least_scale, tuning.floor)
    shifts = ((means - centre) / scale).filled(0.0)
    covariance = shifts.T @ shifts / len(shifts)
    # A week has too few batches to say much about correlations, so they count for half.
    covariance = 0.5 * covariance + np.diag(0.5 * np.diag(covariance) + tuning.least_shift**2)
    return Chart(centre, scale, precision, np.linalg.inv(covariance), np.ones(3))


def _moments(values: Floats, least_scale: Floats, floor: float) -> tuple[Floats, Floats, Floats]:
    centre, scale = centre_and_scale(values)
    scale = np.maximum(scale, least_scale)
    present, z = np.isfinite(values).astype(float), np.nan_to_num((values - centre) / scale)
    eigenvalues, vectors = np.linalg.eigh(z.T @ z / np.maximum(present.T @ present - 1, 1))
    return centre, scale, (vectors / np.maximum(eigenvalues, floor)) @ vectors.T


def _robust_spread(values: Floats) -> float:
    """A standard deviation that a tenth of the values cannot inflate."""
    low, high = np.quantile(values, [0.1, 0.9])
    return float(max(np.clip(values, low, high).std() / 0.82, (high - np.median(values)) / 1.28))


def _upper_limit(t2: Floats) -> float:
    return max(float(np.nanpercentile(t2, PERCENTILE)), 1.0)
