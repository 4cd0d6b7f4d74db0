"""Dead and frozen sensors, judged against how each behaved in training."""

from typing import NamedTuple

import numpy as np

from twinpace.signals.arrays import Flags, Floats, Integers

_LEAST_SHARE = 0.25  # of a batch, for which a sensor must be frozen


class Habits(NamedTuple):
    """Each array is (inputs + outputs,)."""

    presence: Floats  # the share of samples that have a value
    longest_rest: Integers  # exact repeats in a row that are still normal
    stepped: Flags  # it moves in steps, as a setpoint does, so standing still may well be true


class Faults(NamedTuple):
    dead: Flags
    frozen: Flags
    share: Floats  # of the batch that is missing or frozen


def repeats(values: Floats, last: Floats, run: Integers) -> Integers:
    """For each value, how many times in a row it has repeated the one before; gaps neither count nor interrupt.

    ``last`` and ``run`` describe the value before the first, and are moved on to the end of ``values``.
    """
    counts = np.zeros(values.shape, np.int64)
    lively = (np.abs(np.diff(values, axis=0, prepend=last[None])) > 0).all(axis=0)  # no gap and no repeat
    last[lively], run[lively] = values[-1, lively], 0
    for i in np.flatnonzero(~lively):
        column = values[:, i]
        present = np.flatnonzero(np.isfinite(column))
        if len(present):
            position = np.arange(len(present))
            changed = np.diff(column[present], prepend=last[i]) != 0
            counts[present, i] = position - np.maximum.accumulate(np.where(changed, position, -1 - run[i]))
            last[i], run[i] = column[present[-1]], counts[present[-1], i]
    return counts


def find_faults(habits: Habits, values: Floats, runs: Integers) -> tuple[Faults, Flags]:
    """The faults of a batch, and which of its values are those of a frozen sensor."""
    present, stuck = np.isfinite(values), runs > habits.longest_rest
    anything = present.any(axis=1)
    dead = present.sum(axis=0) < 0.5 * habits.presence * anything.sum()
    frozen = stuck.any(axis=0) & (runs.max(axis=0) >= _LEAST_SHARE * present.sum(axis=0)) & ~dead
    share = np.where(dead, 1 - present.mean(axis=0), np.minimum(runs.max(axis=0) / len(values), 1.0))
    return Faults(dead, frozen, share), stuck
