"""The alarm level's baseline, from errors that the ensemble made on data that it had not seen."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.special import chdtri

from twinpace.bundle.packing import Arrays, grouped, named
from twinpace.monitor.alarms import tuning
from twinpace.monitor.alarms.baseline import PREFIX, Baseline
from twinpace.monitor.alarms.charts import Charts, blocks_in_batch, smooth_all
from twinpace.monitor.alarms.features import SIZE, expanded, measure_all
from twinpace.monitor.alarms.reference import Reference, independent_moments, moments_of
from twinpace.monitor.chart import Chart
from twinpace.screening.habits import Habits
from twinpace.settings.plant import Plant
from twinpace.signals.arrays import Floats
from twinpace_train.calibration.out_of_fold import OutOfFoldRun

_MOST_ROWS = 20_000  # in all, from the end of each run
_PASSES = 5  # of reweighting, after which the weights hardly change
_FOLDS = 8  # stretches, each of which is charted against a reference from the others
_LEAST_BLOCKS = 4
_LEAST_NOISE = 0.03  # of an output's spread or, if it never moved, of its error's scale


def alarm_baseline(plant: Plant, runs: Sequence[OutOfFoldRun], habits: Habits, calibration: Arrays) -> Arrays:
    """The arrays to add to a ``calibration`` that has its error chart. Rows are in time order, with NaN in gaps."""
    outputs, errors = len(plant.outputs), grouped("error_chart", Chart, calibration)
    assumed = Baseline.assumed(errors, habits, plant.batch_samples)
    spread, resolution, span = (own[-outputs:] for own in (habits.spread, habits.resolution, habits.high - habits.low))
    rounding = np.where(span > 1.5 * resolution, resolution / 2, 0.0)
    noise = np.where(spread > 0, np.maximum(_LEAST_NOISE * spread, rounding), errors.scale)
    rows, least = (_rows(runs) - assumed.centre) / assumed.scale, noise / errors.scale

    start = independent_moments(np.eye(outputs), rows.shape[1])  # one sample's worth, so that no fold is ever empty
    reference, stretches = Reference.of(start, least), [rows[a : b + 1] for a, b in pairwise(_fold_ends(rows))]
    for _ in range(_PASSES):
        folds = [_measured(reference, stretch)[1] for stretch in stretches]
        reference = Reference.of(moments := start + sum(folds), least)
    others = (Reference.of(moments - own, least) for own in folds)
    features = np.vstack([_measured(*pair)[0] for pair in zip(others, stretches, strict=True)])
    features = features[np.isfinite(features[:, SIZE])]
    if np.isfinite(features[:, SIZE:]).sum(axis=0).min() < tuning.BLOCK:
        return named(PREFIX, assumed)
    base = np.append(np.zeros(outputs), np.nanmedian(features[:, SIZE:], axis=0))
    heaviness, peaks = np.array([_heaviness(features)]), _peaks(plant, base, features)
    return named(PREFIX, Baseline(assumed.centre, assumed.scale, noise, moments, base, heaviness, peaks))


def _rows(runs: Sequence[OutOfFoldRun]) -> Floats:
    """[e, u, ŷ] end to end, with an empty row before each run."""
    parts = []
    for run in runs:
        u, y, slow = run.end(_MOST_ROWS // len(runs))
        rows = np.hstack([y - slow, u, slow])
        rows[np.isnan(rows[:, y.shape[1] :]).any(axis=1)] = np.nan
        parts += [np.full((1, rows.shape[1]), np.nan), rows]
    return np.vstack(parts)


def _fold_ends(rows: Floats) -> list[int]:
    """The rows that part the data into stretches with equally many answers."""
    answered = np.cumsum(np.isfinite(rows[:, -1]))
    return [0, *np.searchsorted(answered, answered[-1] * np.arange(1, _FOLDS + 1) / _FOLDS).tolist()]


def _measured(reference: Reference, rows: Floats) -> tuple[Floats, Floats]:
    """The features and the moments of all ``rows`` but the first."""
    rows = rows.copy()
    features, weights = np.empty((len(rows) - 1, len(reference.static.offset) + 2)), np.empty(len(rows) - 1)
    if np.isnan(rows[0]).any():
        rows[0] = np.nan
    measure_all(reference, rows, features, weights)
    return features, moments_of(rows, weights, np.isnan(features[:, :SIZE]), reference)


def _heaviness(features: Floats) -> float:
    """How far the sizes spread beyond those of normal errors, whose T² has a χ² distribution."""
    present = np.median(np.isfinite(features[:, :SIZE]).sum(axis=1))
    middle, high = np.maximum(np.quantile(expanded(features[:, SIZE]), [0.5, 0.99]), 1e-12)
    excess = high / middle / np.sqrt(chdtri(present, 0.01) / chdtri(present, 0.5))
    return float(np.clip(np.log(excess) / np.log(tuning.HEAVY), 0, 1))


def _peaks(plant: Plant, base: Floats, features: Floats) -> Floats:
    blocks = max(len(features) * blocks_in_batch(plant) // plant.batch_samples, _LEAST_BLOCKS)
    peaks = np.full((tuning.PEAKS + blocks, tuning.RATES, len(base)), np.nan)
    smooth_all(Charts.without_limits(plant, base, 0.0), features, peaks[tuning.PEAKS :])
    return peaks[blocks:]
