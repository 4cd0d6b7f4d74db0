"""Screening's limits for each signal, from its habits and from plant.yaml."""

from typing import NamedTuple

import numpy as np

from twinpace.screening.habits import Habits
from twinpace.screening.units import is_convertible, wrong_unit_bands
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
    span: Floats
    lowest: Floats  # the plausible range
    highest: Floats
    declared: Flags  # (signals, 2): plant.yaml gives that end, so there is no guessing at units and stand-ins near it
    odd_zero: Flags  # a leap to exactly 0 calls for doubt
    may_stop: Flags  # yet 0 can be true, as it can for a flow or a load, and cannot for a supply temperature
    far: Floats  # FAR in the signal's unit
    jump: Floats  # the step beyond which a value needs confirming
    wrong_units: Floats  # (signals, conversions, 2)
    convertible: Flags  # (signals, conversions): no real step is likely to look like that change of unit
    quantum: Floats  # the finest resolution that is looked for
    coarsest: Floats  # and the coarsest, in quanta

    @classmethod
    def of(cls, plant: Plant, habits: Habits) -> "Limits":
        span, size = habits.high - habits.low, np.maximum(np.abs(habits.low), np.abs(habits.high))
        # A signal that never moved gives no scale to judge by.
        reach, far = (np.where(span > 0, distance, TOO_LARGE) for distance in (_PLAUSIBLE * span + size, FAR * span))
        given = np.array([plant.plausible.get(name, (None, None)) for name in plant.signals], float)
        declared, ranges = np.isfinite(given), list(zip(habits.low, habits.high, strict=True))
        lowest, highest = np.where(declared.T, given.T, [habits.low - reach, habits.high + reach]).copy()
        # An input that is not believed silences the model, so its zero gets more benefit of the doubt.
        output, gap = np.arange(len(span)) >= len(plant.inputs), np.maximum(habits.low, -habits.high)
        odd_zero = (span > 0) & np.where(output, ~habits.rests_at_zero, gap > _NEAR_ZERO * span)
        quantum, coarsest = quanta(size)
        return cls(
            habits=habits,
            span=span,
            lowest=lowest,
            highest=highest,
            declared=declared,
            odd_zero=odd_zero & ~np.where(habits.high > 0, *declared.T),
            may_stop=gap <= np.where(output, span, far),
            far=far,
            jump=np.maximum(_JUMP * habits.spread, _STEP_MARGIN * habits.large_step),
            wrong_units=np.array([wrong_unit_bands(*own) for own in ranges]),
            convertible=np.array([is_convertible(*own, out) for own, out in zip(ranges, output, strict=True)]),
            quantum=quantum,
            coarsest=coarsest,
        )


def quanta(size: Floats) -> tuple[Floats, Floats]:
    """For signals of this magnitude the finest resolution to look for, and the coarsest in units of it: at most 1."""
    exponent = np.ceil(np.log10(np.where(size > 0, size, 1.0))) - _DIGITS
    return 10.0**exponent, 10.0 ** np.clip(-exponent, 0, _DIGITS - 1)
