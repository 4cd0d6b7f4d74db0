"""Exponentially weighted means of the features at several rates, and their limits.

A chart's *level* is the mean of a feature less its base. Its limit comes from the level's peak in each block of
samples, so it allows for the errors' correlation. With q the peaks' QUANTILE, and this chart's share of the accepted
false alarms one in N blocks, limit = q · (ln N / −ln(1 − QUANTILE))^p. The power p is ½ for errors with normal tails,
and rises with their *heaviness* to HEAVY_POWER. Rare brief transients hardly move q, so the quickest charts are
extrapolated from their TOP peak as well.
"""

import math
from typing import NamedTuple

import numpy as np

from twinpace.monitor.alarms import tuning
from twinpace.monitor.alarms.features import SIZE, compressed, expanded
from twinpace.settings.plant import Plant
from twinpace.signals.arrays import Floats
from twinpace.system.compiled import lean_kernel

_KINDS = 3  # of chart that share the allowance for false alarms evenly: all shifts, the size and the roughness


class Charts(NamedTuple):
    rates: Floats
    base: Floats  # (features,)
    level: Floats  # (rates, features)
    limit: Floats  # (rates, features)
    heaviness: float

    @classmethod
    def without_limits(cls, plant: Plant, base: Floats, heaviness: float) -> "Charts":
        shape = tuning.RATES, len(base)
        slowest = min(tuning.SLOWEST, tuning.SLOWEST_PER_BATCH / plant.batch_samples)
        rates = np.geomspace(tuning.QUICKEST, slowest, tuning.RATES)
        return cls(rates, base, np.zeros(shape), np.full(shape, np.inf), float(heaviness))

    def scores(self) -> Floats:
        """Each level over its limit. Errors that are smaller than usual are no fault."""
        scores = self.level / self.limit
        scores[:, :SIZE] = np.abs(scores[:, :SIZE])
        return scores


def blocks_in_batch(plant: Plant) -> int:
    return min(max(plant.batch_samples // tuning.BLOCK, 1), tuning.MOST_BLOCKS)


def limits_from(peaks: Floats, charts: Charts, plant: Plant) -> Floats:
    """``peaks`` is (blocks, rates, features), NaN where a block has none. A chart without any has no limit."""
    counts, is_shift = np.isfinite(peaks).sum(axis=0), np.arange(len(charts.base)) < len(plant.outputs)
    rank = np.ceil(tuning.QUANTILE * (counts - 1)).astype(np.int64)
    ranks = np.array([rank, np.maximum(counts - tuning.TOP, 0)])
    high, top = np.take_along_axis(np.sort(peaks, axis=0), ranks, axis=0)  # NaN sorts last
    blocks = plant.monitor.false_alarm_every / plant.sample_time / plant.batch_samples * blocks_in_batch(plant)
    # Normal errors give each chart chances of its own, whereas one burst of heavy tails moves them all together.
    chances = blocks * (_KINDS * tuning.RATES) ** (1 - charts.heaviness) * np.where(is_shift, len(plant.outputs), 1)
    reach = np.log(np.maximum(chances, 2.0)) / -math.log(1 - tuning.QUANTILE)
    # The tail is extrapolated with the features' compression undone, and as they are. The higher result counts.
    usual, power = expanded(charts.base), 0.5 + charts.heaviness * (tuning.HEAVY_POWER - 0.5)
    extrapolated = compressed(usual + (expanded(charts.base + high) - usual) * reach**power) - charts.base
    rarity = np.log(np.maximum(counts / tuning.TOP, 1 / (1 - tuning.QUANTILE)))
    from_top = top * np.sqrt(np.log(np.maximum(chances, 2.0)) / rarity)
    extrapolated[: tuning.QUICK] = np.maximum(extrapolated, from_top)[: tuning.QUICK]
    length = min(max(plant.batch_samples // 3, tuning.BURST), tuning.LONGEST_BURST)
    burst = np.outer(1 - (1 - charts.rates) ** length, np.where(is_shift, tuning.BURST_SHIFT, tuning.BURST_SIZE))
    slight = np.where(is_shift, tuning.LEAST_SHIFT, tuning.LEAST_RANGE / math.sqrt(len(plant.outputs)))
    least = np.maximum(charts.heaviness * burst, slight)
    return np.where(counts > 0, np.maximum.reduce([extrapolated, high * np.sqrt(reach), least]), np.inf)


@lean_kernel
def smooth(charts: Charts, features: Floats, peaks: Floats) -> float:
    """level += rate · (feature − base − level), within STEEPEST and CEILING. Gives the highest score.

    ``peaks`` (rates, features) keeps the highest levels, and starts as NaN. A missing feature leaves its charts alone.
    """
    highest, steepest = 0.0, tuning.STEEPEST / (1 + charts.heaviness)
    for a, rate in enumerate(charts.rates):
        for i in range(len(features)):
            level, limit, present = charts.level[a, i], charts.limit[a, i], not math.isnan(features[i])
            if present:
                step = rate * (features[i] - charts.base[i] - level)
                level += min(max(step, -steepest * limit), steepest * limit)
                level = charts.level[a, i] = min(max(level, -tuning.CEILING * limit), tuning.CEILING * limit)
            height = abs(level) if i < len(features) + SIZE else level
            if present and not peaks[a, i] >= height:
                peaks[a, i] = height
            highest = max(highest, height / limit)
    return highest


@lean_kernel
def smooth_all(charts: Charts, features: Floats, peaks: Floats) -> None:
    """``smooth`` over the rows of ``features``, which are dealt into as many blocks as ``peaks`` has."""
    for k in range(len(features)):
        smooth(charts, features[k], peaks[k * len(peaks) // len(features)])
