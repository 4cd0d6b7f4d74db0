"""The alarm level's part of a bundle."""

from typing import NamedTuple

import numpy as np

from twinpace.bundle.packing import Arrays, fill, named
from twinpace.monitor.alarms import tuning
from twinpace.monitor.alarms.features import SIZE, compressed
from twinpace.monitor.alarms.reference import independent_moments
from twinpace.monitor.chart import UCL, Chart
from twinpace.screening.habits import Habits
from twinpace.signals.arrays import Floats

PREFIX = "alarms"
_ASSUMED_BLOCKS = 4  # which those of the plant outvote after ten times as many
_NORMAL_UCL = 3.0  # standard deviations
_LEAST_NOISE = 0.05  # of an error's usual size


class Baseline(NamedTuple):
    """How the errors were in training. ``reference.py`` defines rows and moments."""

    centre: Floats  # of a row
    scale: Floats
    noise: Floats  # (outputs,): the error that is no evidence, in each output's unit
    moments: Floats
    base: Floats  # (features,)
    heaviness: Floats  # of the errors' tails, from 0 to 1, in an array of one
    peaks: Floats  # (PEAKS, rates, features), oldest first, and NaN where there is none

    @classmethod
    def calibrated(cls, calibration: Arrays, errors: Chart, habits: Habits, batch: int) -> "Baseline":
        baseline = cls.assumed(errors, habits, batch)
        if f"{PREFIX}.moments" in calibration:
            fill(named(PREFIX, baseline), calibration)
        return baseline

    @classmethod
    def assumed(cls, errors: Chart, habits: Habits, batch: int) -> "Baseline":
        """From the error chart alone, which is all that a bundle of 0.1 has.

        That chart does not say how long errors last, so each is taken to stay at its UCL for a whole block.
        """
        outputs = len(errors.centre)
        centre = np.append(errors.centre, (habits.low + habits.high) / 2)
        scale = np.append(errors.scale, np.where(habits.spread > 0, habits.spread, np.inf))
        moments = batch * independent_moments(np.linalg.inv(errors.precision).astype(float), len(centre))
        heights = np.full(outputs + 2, max(np.sqrt(errors.limits[UCL] / outputs), _NORMAL_UCL))
        base, peaks = np.zeros(outputs + 2), np.full((tuning.PEAKS, tuning.RATES, outputs + 2), np.nan)
        base[SIZE:] = 1.0
        peaks[-_ASSUMED_BLOCKS:] = compressed(heights) - base
        return cls(centre, scale, _LEAST_NOISE * errors.scale, moments, base, np.ones(1), peaks)
