"""A missing input keeps its last value for a while. The members never see NaN, which onnxruntime would swallow."""

import math
from typing import NamedTuple

import numpy as np

from twinpace.signals.arrays import Floats, Integers
from twinpace.system.compiled import lean_kernel

PRESENT, HELD, LOST, BROKEN = range(4)  # the last is for a state that is not finite
_NEVER_SEEN = 1 << 40


class Held(NamedTuple):
    values: Floats  # (inputs,): what the members get
    absent: Integers  # (inputs,): samples since each was last present

    @classmethod
    def nothing(cls, inputs: int) -> "Held":
        return cls(np.zeros(inputs), np.full(inputs, _NEVER_SEEN))


@lean_kernel
def hold(held: Held, u: Floats, longest: int) -> int:
    """Move on to the believed inputs ``u``. LOST if one has been missing for more than ``longest`` samples."""
    status = PRESENT
    for i in range(len(u)):
        if math.isnan(u[i]):
            held.absent[i] += 1
            status = max(status, HELD if held.absent[i] <= longest else LOST)
        else:
            held.values[i], held.absent[i] = u[i], 0
    return status


def hold_all(u: Floats, longest: int) -> tuple[Floats, Integers]:
    """What ``hold`` makes of each row of ``u`` (samples, inputs) from a cold start: the values and the status."""
    rows = np.arange(len(u))[:, None]
    latest = np.maximum.accumulate(np.where(np.isnan(u), -_NEVER_SEEN, rows), axis=0)
    absent = (rows - latest).max(axis=1)
    values = np.nan_to_num(np.take_along_axis(u, np.maximum(latest, 0), axis=0))
    return values, np.where(absent > longest, LOST, np.minimum(absent, HELD))


def stretches(status: Integers) -> list[slice]:
    """The runs of samples in which no input is lost."""
    edges = np.flatnonzero(np.diff(status != LOST, prepend=False, append=False))
    return [slice(start, stop) for start, stop in edges.reshape(-1, 2).tolist()]
