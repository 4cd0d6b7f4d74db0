"""What the members may see of the inputs: never NaN, infinity or a lone wild value."""

from typing import NamedTuple

import numpy as np

from twinpace.signals.arrays import TOO_LARGE, Floats, Integers
from twinpace.system.compiled import lean_kernel

CLEAN, SUSPECT, LOST = 0, 1, 2
_NEVER_SEEN = 1 << 40
_REACH = 5.0  # half-ranges from the middle of the training range, within which a value is plausible
_RELAXATION = 0.9995


class Gate(NamedTuple):
    """Every array is (inputs,)."""

    middle: Floats
    reach: Floats  # of the plausible range, from the middle
    trusted: Floats  # the reach, widened by far values that were confirmed
    held: Floats  # the values that the members get
    absent: Integers  # samples since a value was last accepted
    doubted: Integers  # 1 if the last value was set aside as a spike

    @classmethod
    def around(cls, low: Floats, high: Floats) -> "Gate":
        """For inputs whose training range was ``low`` to ``high``. One that never moved is ignored by the members."""
        middle, reach = (low + high) / 2, np.where(high > low, _REACH * (high - low) / 2, TOO_LARGE)
        size = len(low)
        return cls(middle, reach, reach.copy(), middle.copy(), np.full(size, _NEVER_SEEN), np.zeros(size, np.int64))

    def copy(self) -> "Gate":
        return Gate._make(array.copy() for array in self)


@lean_kernel
def admit(gate: Gate, u: Floats, hold: int) -> int:
    """Move ``gate.held`` on to ``u``. SUSPECT if a value is held or implausible; LOST if one is held too long.

    A value beyond the trusted range counts as missing unless the one before was beyond it too.
    """
    status = CLEAN
    for i in range(len(u)):
        distance = abs(u[i] - gate.middle[i])
        present = abs(u[i]) < TOO_LARGE
        spike = present and distance > gate.trusted[i] and not gate.doubted[i] and gate.absent[i] < hold
        gate.doubted[i] = spike
        gate.trusted[i] = max(gate.trusted[i] * _RELAXATION, gate.reach[i])
        if present and not spike:
            gate.held[i], gate.absent[i] = u[i], 0
            if distance > gate.reach[i]:
                gate.trusted[i] = max(gate.trusted[i], 2 * distance)
                status = max(status, SUSPECT)
        else:
            gate.absent[i] += 1
            status = max(status, SUSPECT if gate.absent[i] <= hold else LOST)
    return status


@lean_kernel
def admit_all(gate: Gate, u: Floats, hold: int, held: Floats, status: Integers) -> None:
    """``admit`` for each row of ``u`` (samples, inputs), keeping each row's held values and status."""
    for k in range(len(u)):
        status[k] = admit(gate, u[k], hold)
        for i in range(u.shape[1]):
            held[k, i] = gate.held[i]


def screen(gate: Gate, u: Floats, hold: int) -> tuple[Floats, Integers]:
    held, status = np.empty(u.shape), np.empty(len(u), np.int64)
    admit_all(gate, np.array(u, float, order="C"), hold, held, status)
    return held, status


def stretches(status: Integers) -> list[slice]:
    """The runs of samples in which no input is lost."""
    edges = np.flatnonzero(np.diff(status != LOST, prepend=False, append=False))
    return [slice(start, stop) for start, stop in edges.reshape(-1, 2).tolist()]
