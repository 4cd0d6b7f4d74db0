"""How each signal behaved in training. A bundle carries this, and screening's limits follow from it."""

from typing import NamedTuple

import numpy as np

from twinpace.signals.arrays import Flags, Floats, Integers

NEVER_FROZEN = 1 << 60


class Habits(NamedTuple):
    """The leading axis is inputs + outputs, and values are in each signal's unit."""

    low: Floats
    high: Floats
    spread: Floats  # the standard deviation
    usual_step: Floats  # the mean absolute change from one sample to the next
    large_step: Floats  # the third largest, since a glitch that got through makes two
    resolution: Floats  # the step in which it was logged; 0 for none
    longest_rest: Integers  # exact repeats in a row that are still normal
    stepped: Flags  # it moves in steps, as a setpoint does, so standing still may well be true
    rests_at_zero: Flags
    end_stops: Floats  # (signals, 2): its lowest and highest value if it has rested there, else NaN
    presence: Floats  # the share of samples that have a value

    @classmethod
    def blank(cls, signals: int) -> "Habits":
        rest, flags = np.zeros(signals, np.int64), np.zeros((2, signals), bool)
        return cls._make([*np.zeros((6, signals)), rest, *flags, np.full((signals, 2), np.nan), np.ones(signals)])
