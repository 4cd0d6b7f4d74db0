"""Control charts and their limits, from training data.

A batch's samples are far from independent, so no textbook limit holds for its statistics. They are measured instead,
on batches of the training data that the chart was not fitted to. A week has too few batches to show how far they
spread, so the measured spread is kept within what is usual for each statistic.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from twinpace.monitor.chart import Chart, examine, summarise, t_squared
from twinpace.monitor.rules import PERCENTILE
from twinpace.settings.plant import Plant
from twinpace.signals.arrays import Floats
from twinpace_train.members.training_set import centre_and_scale

_REFERENCE_SHARE = 0.75  # of each data set, for the paper's statistics; the rest sets its limit
# Floors for the eigenvalues of a correlation matrix, so that a singular one has an inverse that sees its null space.
_PAPER_FLOOR, _ERROR_FLOOR, _INPUT_FLOOR = 1e-3, 0.1, 0.02
_MISTAKEN_CAUSE = 0.002  # the risk of calling familiar inputs new
_INPUT_CUT = 4.0  # standard deviations
_MOST_TRIALS, _MOST_ROWS = 32, 30_000


class Margins(NamedTuple):
    """The least effects that count, and bounds on the spreads of the statistics' logarithms."""

    wander: float
    shift: float
    level_spread: tuple[float, float]
    shift_spread: tuple[float, float]


_ERRORS = Margins(wander=0.25, shift=3.0, level_spread=(0.22, 0.4), shift_spread=(0.26, 0.29))
_INPUTS = Margins(wander=0.1 / _INPUT_CUT, shift=4.0, level_spread=(0.15, 0.25), shift_spread=(0.39, 0.44))


def published_chart(plant: Plant, sets: Sequence[Floats], least_scale: Floats) -> Chart:
    """Step 3: mean and covariance from the first part of each data set, the UCL from the rest."""
    parts = [np.split(rows, [int(_REFERENCE_SHARE * len(rows))]) for rows in map(_with_values, sets)]
    reference, test = map(np.vstack, zip(*parts, strict=True))
    if not np.isfinite(reference).any(axis=0).all():
        reference = np.vstack([reference, test])
    chart = _ordinary(reference, least_scale, _PAPER_FLOOR)
    return chart._replace(limits=np.array([_upper_limit(t_squared(chart, test)), 1.0, 1.0]))


def published_statistics(u: Floats, least_scale: Floats) -> Chart:
    """Mean and covariance of all of a member's inputs, by which the paper weights it."""
    return _ordinary(u, least_scale, _PAPER_FLOOR)


def input_statistics(u: Floats, least_scale: Floats) -> Chart:
    return _ordinary(u, least_scale, _INPUT_FLOOR)


def error_chart(plant: Plant, errors: Sequence[Floats], least_scale: Floats) -> Chart:
    """A chart on which a healthy batch scores above 1 once in ``monitor.false_alarm_every``."""
    batch = plant.batch_samples
    risk = min(batch * plant.sample_time / plant.monitor.false_alarm_every, 0.5)
    return _calibrated(np.vstack(errors), lambda values: _robust(values, least_scale), batch, risk, _ERRORS)


def input_chart(plant: Plant, u: Floats, least_scale: Floats) -> Chart:
    fitted = partial(input_statistics, least_scale=least_scale)
    return _calibrated(u, fitted, plant.batch_samples, _MISTAKEN_CAUSE, _INPUTS)


def _calibrated(values: Floats, fitted: Callable[[Floats], Chart], batch: int, risk: float, margins: Margins) -> Chart:
    values = _with_values(values)
    batch = min(batch, len(values) // 2)
    starts = np.unique(np.linspace(0, len(values) - batch, min(4 * len(values) // batch, 1000)).astype(int))
    thinned = np.arange(0, len(values), -(-len(values) // _MOST_ROWS))
    whole = fitted(values[thinned])
    means = np.array([examine(whole, values[start : start + batch])[1].mean(axis=0) for start in starts])

    def with_wander(chart: Chart, some: Floats) -> Chart:
        return chart._replace(wander=np.sqrt((some**2).sum(axis=0) / max(len(some), 1) + margins.wander**2))

    levels, shifts, t2 = [], [], []
    for start in starts[:: -(-len(starts) // _MOST_TRIALS)]:
        others, trial = values[thinned[(thinned < start) | (thinned >= start + batch)]], values[start : start + batch]
        chart = fitted(others) if np.isfinite(others).any(axis=0).all() else whole
        chart = with_wander(chart, means[np.abs(starts - start) >= batch])
        if summary := summarise(chart, trial):
            levels.append(summary.level)
            shifts.append(summary.shift)
            t2.append(t_squared(chart, trial))

    # Two statistics can fail, but a failure must also last to become an alarm, which makes up for that.
    reach = ndtri(1 - risk)
    level, shift = _limit(levels, reach, margins.level_spread), _limit(shifts, reach, margins.shift_spread)
    limits = np.array([_upper_limit(np.concatenate(t2)), level, max(shift, margins.shift)])
    return with_wander(whole, means)._replace(limits=limits)


def _limit(statistics: Sequence[float], reach: float, spread: tuple[float, float]) -> float:
    """A log-normal quantile. The spread comes from the upper half, without the few batches that were far out."""
    middle, high = np.log(np.maximum(np.quantile(statistics, [0.5, 0.84]), 1e-3))
    return float(np.exp(middle + reach * np.clip(high - middle, *spread)))


def _ordinary(values: Floats, least_scale: Floats, floor: float) -> Chart:
    """Mean and covariance. The shift is taken signal by signal, since a season can lie along a daily swing."""
    centre, scale = centre_and_scale(values)
    scale = np.maximum(np.where(np.nanmax(np.abs(values), axis=0) > 0, scale, 0.0), least_scale)
    root = _inverse_root((values - centre) / scale, np.ones(len(values)), floor)
    blank = Chart.blank(len(centre))
    return blank._replace(centre=centre, scale=scale, precision=root @ root, basis=blank.basis / _INPUT_CUT)


def _robust(values: Floats, least_scale: Floats) -> Chart:
    """Centre and scatter of the ordinary samples: one counts for less the further it is beyond the median distance."""
    centre = np.nanmedian(values, axis=0)
    usual = np.nanquantile(np.abs(values - centre), 0.683, axis=0)
    scale = np.maximum.reduce([usual, 0.2 * np.nanstd(values, axis=0), least_scale])
    weights, present = np.ones(len(values)), np.isfinite(values)
    for _ in range(6):
        centre = centre + weights @ np.nan_to_num(values - centre) / (weights @ present)
        z = (values - centre) / scale
        root = _inverse_root(z, weights, _ERROR_FLOOR)
        t2 = ((np.nan_to_num(z) @ root) ** 2).sum(axis=1) / present.sum(axis=1)
        typical = max(np.median(t2), 0.05)
        weights = typical / np.maximum(t2, typical)
    root /= np.sqrt(typical)
    return Chart.blank(len(centre))._replace(centre=centre, scale=scale, precision=root @ root, basis=root)


def _inverse_root(z: Floats, weights: Floats, floor: float) -> Floats:
    """The symmetric Σ^−½, from whichever pairs of values are present."""
    present, z = np.isfinite(z), np.nan_to_num(z)
    eigenvalues, vectors = np.linalg.eigh((z.T * weights) @ z / np.maximum((present.T * weights) @ present - 1, 1))
    return np.asarray((vectors / np.sqrt(np.maximum(eigenvalues, floor * max(eigenvalues.mean(), 0.5)))) @ vectors.T)


def _with_values(values: Floats) -> Floats:
    return values[np.isfinite(values).any(axis=1)]


def _upper_limit(t2: Floats) -> float:
    return max(float(np.nanpercentile(t2, PERCENTILE)), 1.0)
