"""Screening's limits for each signal, from its habits and from plant.yaml."""

from typing import NamedTuple

import numpy as np

from twinpace.screening.habits import Habits
from twinpace.screening.units import CONVERSIONS, wrong_unit_bands
from twinpace.settings.plant import Plant
from twinpace.signals.arrays import TOO_LARGE, Flags, Floats

# Distances are in spans: the width of the signal's training range.
FAR = 2.0  # beyond that range, a value may be true, but the model's answer is a guess
_PLAUSIBLE = 100.0  # a plant that was trained at part load can really go tens of spans further
_JUMP, _STEP_MARGIN = 3.0, 1.5  # a jump exceeds this many standard deviations, and this many large steps
_NEAR_ZERO = 0.1  # an input that has come this near to 0 may well reach it
_DIGITS = 6  # of a value that count for its resolution; a float32 on the way spoils the seventh


class Limits(NamedTuple):
    """The leading axis is inputs + outputs."""

    habits: Habits
    lowest: Floats  # the plausible range
    highest: Floats
    declared: Flags  # plant.yaml gives that range, so there is no guessing at units and stand-ins within it
    odd_zero: Flags  # a leap to exactly 0 calls for doubt
    may_stop: Flags  # yet 0 can be true, as it can for a flow or a load, and cannot for a supply temperature
    far: Floats  # FAR in the signal's unit
    jump: Floats  # the step beyond which a value needs confirming
    wrong_units: Floats  # (signals, conversions, 2)
    quantum: Floats  # the finest resolution that is looked for
    coarsest: Floats  # and the coarsest, in quanta

    @classmethod
    def of(cls, plant: Plant, habits: Habits) -> "Limits":
        span, size = habits.high - habits.low, np.maximum(np.abs(habits.low), np.abs(habits.high))
        # A signal that never moved gives no scale to judge by.
        reach, far = (np.where(span > 0, distance, TOO_LARGE) for distance in (_PLAUSIBLE * span + size, FAR * span))
        lowest, highest = habits.low - reach, habits.high + reach
        declared = np.array([name in plant.plausible for name in plant.signals])
        bands = np.full((len(span), len(CONVERSIONS), 2), np.nan)
        for i, name in enumerate(plant.signals):
            least, most = plant.plausible.get(name, (None, None))
            lowest[i], highest[i] = lowest[i] if least is None else least, highest[i] if most is None else most
            if not declared[i]:
                bands[i] = wrong_unit_bands(habits.low[i], habits.high[i])
        jump = np.maximum(_JUMP * habits.spread, _STEP_MARGIN * habits.large_step)
        # An input that is not believed silences the model, so its zero gets more benefit of the doubt.
        output, gap = np.arange(len(span)) >= len(plant.inputs), np.maximum(habits.low, -habits.high)
        odd_zero = ~declared & (span > 0) & np.where(output, ~habits.rests_at_zero, gap > _NEAR_ZERO * span)
        may_stop = gap <= np.where(output, span, far)
        return cls(habits, lowest, highest, declared, odd_zero, may_stop, far, jump, bands, *quanta(size))


def quanta(size: Floats) -> tuple[Floats, Floats]:
    """For signals of this magnitude the finest resolution to look for, and the coarsest in units of it: at most 1."""
    exponent = np.ceil(np.log10(np.where(size > 0, size, 1.0))) - _DIGITS
    return 10.0**exponent, 10.0 ** np.clip(-exponent, 0, _DIGITS - 1)
