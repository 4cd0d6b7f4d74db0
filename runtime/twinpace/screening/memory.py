"""What screening remembers of each signal."""

from typing import NamedTuple

import numpy as np

from twinpace.screening.limits import Limits
from twinpace.signals.arrays import Flags, Floats, Integers


class Memory(NamedTuple):
    """Every array is (inputs + outputs,), and describes the signal's latest sample."""

    # For the later stages.
    status: Integers
    believed: Floats  # the value for the model: NaN unless it is ok. A frozen input keeps its value.
    teaches: Flags  # it is ok without a jump, and for an output so are all inputs
    still: Flags  # it has not changed for longer than its habit, which for a setpoint or at rest is no fault
    resolution: Floats  # the step in which it is logged, if that is coarser than in training; else 0

    last_ok: Floats
    last_seen: Floats  # the last value that was not missing,
    last_status: Integers  # and its status
    changed: Flags
    jumped: Flags  # it is ok, and has just made a jump
    unsure: Flags  # it is ok for want of proof to the contrary
    stride: Floats  # twice the largest recent step
    parked: Integers  # samples since it leapt to an odd value at which it has stayed; else 0
    unfamiliar: Integers  # samples for which it has been outside its training range, ok or as in a wrong unit
    nears_zero: Flags  # it has come close to 0 through believed values
    wrong_unit: Flags  # it has been implausible as in another unit, and nothing but 0 has been ok since
    repeats: Integers  # since it last changed
    others_moved: Floats  # the same, each counted by the share of other signals that moved meanwhile
    inputs_moved: Floats  # the same, by the share of inputs alone
    divisor: Integers  # the greatest common one of its values in quanta, over the last run of changes and this one
    run_divisor: Integers  # over this run alone
    run_changes: Integers

    @classmethod
    def blank(cls, limits: Limits) -> "Memory":
        kinds = {Floats: float, Integers: np.int64, Flags: bool}
        memory = cls._make(np.zeros(len(limits.jump), kinds[kind]) for kind in cls.__annotations__.values())
        memory.believed[:] = memory.last_ok[:] = memory.last_seen[:] = np.nan
        memory.divisor[:] = memory.run_divisor[:] = limits.coarsest
        return memory
