"""The status of each value. docs/screening.md gives the rules in words; ``_status`` has them in the same order."""

import math
from typing import NamedTuple

import numpy as np

from twinpace.screening.limits import Limits
from twinpace.screening.status import (
    CLEAN,
    DOUBTFUL,
    FROZEN,
    IMPLAUSIBLE,
    INCOMPLETE,
    MISSING,
    OK,
    SPIKE,
    STAND_IN,
)
from twinpace.signals.arrays import TOO_LARGE, Flags, Floats, Integers
from twinpace.system.compiled import lean_kernel

# What people type for "no value", without the sign, and where 16- and 32-bit registers end.
NINES = (99.0, 99.9, 99.99, 999.0, 999.25, 999.9, 999.99, 9999.0, 9999.9, 9999.99, 99999.0, 999999.0, 9999999.0)
REGISTER_ENDS = (327.67, 327.68, 655.35, 3276.7, 3276.8, 6553.5, 32767.0, 32768.0, 65535.0, 2147483647.0, 4294967295.0)
_STRIDE_MEMORY = 0.995  # so that a lively hour widens the limit on steps for some hundred samples
_WIDENING = 1.5  # of that limit by a confirmed jump, however large: a glitch must not open the gate for its like
_LEAP = 0.1  # in spans; a larger step onto 0, a stand-in or another unit is no smooth approach
_UNFAMILIAR = 0.1  # in spans beyond the training range, from where an output bears witness for another signal
_WRONG_UNIT_RUN = 3  # implausible values, after which far ones are taken to be of the same kind
_RESOLUTION_RUN = 32  # changes over which a resolution must hold


class Memory(NamedTuple):
    """Every array is (inputs + outputs,), and describes the signal's latest sample."""

    status: Integers
    believed: Floats  # the value for the model: NaN unless it is ok. A frozen input keeps its value.
    jumped: Flags  # it is ok, and has just made a jump
    teaches: Flags  # it is ok without a jump, and for an output so are all inputs
    still: Flags  # it has not changed for longer than its habit, which for a setpoint is no fault
    resolution: Floats  # the step in which it is logged, if that is coarser than in training; else 0

    last_ok: Floats
    last_seen: Floats  # the last value that was not missing,
    last_status: Integers  # and its status
    changed: Flags
    parked: Flags  # it leapt to an odd value, and has not changed since
    stride: Floats  # twice the largest recent step
    repeats: Floats  # since it last changed, each counted by the share of other signals that moved meanwhile
    inputs_moved: Floats  # the same, by the share of inputs alone
    implausible_run: Integers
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


@lean_kernel
def screen(limits: Limits, memory: Memory, values: Floats, first: int, inputs: int) -> int:
    """Judge one sample of the signals from ``first`` on: all inputs, or all outputs. Gives CLEAN to DOUBTFUL."""
    signals, moving_inputs, moving_outputs, sound_inputs = len(memory.status), 0.0, 0.0, True
    for i in range(signals):
        if i < inputs:
            moving_inputs += memory.changed[i] / max(inputs - (first == 0), 1)
            sound_inputs &= memory.teaches[i] or first == 0
        else:
            moving_outputs += memory.changed[i] / max(signals - inputs - (first > 0), 1)
    worst = CLEAN
    for i in range(first, first + len(values)):
        x, status = values[i - first], MISSING
        memory.jumped[i] = memory.changed[i] = False
        if abs(x) < TOO_LARGE:
            memory.changed[i] = x != memory.last_seen[i]
            if memory.changed[i]:
                memory.repeats[i] = memory.inputs_moved[i] = 0.0
            else:
                memory.repeats[i] += min(max(moving_inputs, moving_outputs), 1.0)
                memory.inputs_moved[i] += min(moving_inputs, 1.0) if inputs > 1 else 1.0
            status = _status(limits, memory, i, x, inputs)
            memory.last_seen[i], memory.last_status[i] = x, status
        memory.status[i], memory.teaches[i] = status, status == OK and sound_inputs and not memory.jumped[i]
        memory.believed[i] = x if status == OK or (status == FROZEN and i < inputs) else math.nan
        if status > MISSING or memory.jumped[i] or (status == OK and _beyond(limits, i, x) > limits.far[i]):
            worst = DOUBTFUL
        elif status == MISSING:
            worst = max(worst, INCOMPLETE)
    return worst


@lean_kernel
def screen_all(limits: Limits, memory: Memory, u: Floats, y: Floats, believed: Floats, status: Integers) -> None:
    """``screen`` over the rows of ``u`` and ``y``, keeping each row's believed values and statuses."""
    for k in range(len(u)):
        screen(limits, memory, u[k], 0, u.shape[1])
        screen(limits, memory, y[k], u.shape[1], u.shape[1])
        for i in range(status.shape[1]):
            believed[k, i], status[k, i] = memory.believed[i], memory.status[i]


@lean_kernel
def _status(limits: Limits, memory: Memory, i: int, x: float, inputs: int) -> int:
    habits, last, output = limits.habits, memory.last_ok[i], i >= inputs
    memory.still[i] = False
    if not limits.lowest[i] <= x <= limits.highest[i]:
        memory.parked[i] = False
        memory.implausible_run[i] += 1
        return STAND_IN if abs(x) in NINES else IMPLAUSIBLE

    outside, far = _beyond(limits, i, x) > 0, _beyond(limits, i, x) > limits.far[i]
    limit, step = max(limits.jump[i], memory.stride[i]), abs(x - last)
    jump, leap = far if math.isnan(last) else step > limit, not step <= _LEAP * (habits.high[i] - habits.low[i])
    guessing = outside and not limits.declared[i]
    code = guessing and (abs(x) in NINES or abs(x) in REGISTER_ENDS)
    if memory.changed[i]:
        lively = output and not habits.stepped[i]
        strayed = guessing and jump and (far or lively) and _longest_rest(limits, memory, i) < math.inf
        memory.parked[i] = strayed or (leap and (code or (x == 0 and limits.odd_zero[i])))
    if code and memory.parked[i]:
        return STAND_IN
    if (
        guessing
        and leap
        and not _beyond(limits, i, last) > limits.far[i]
        and _has_wrong_unit(limits, memory, i, x, far)
    ):
        memory.parked[i] = False
        memory.implausible_run[i] += 1
        return IMPLAUSIBLE
    if memory.parked[i] and not memory.changed[i] and not _is_borne_out(limits, memory, i, x, inputs):
        return STAND_IN

    confirmed = not memory.changed[i] or (
        memory.last_status[i] == SPIKE and not (x - last) * (memory.last_seen[i] - last) < 0
    )
    returning = not (outside or memory.parked[i]) and (memory.status[i] != OK or _beyond(limits, i, last) > 0)
    if (memory.parked[i] or (jump and (output or far))) and not (confirmed or returning):
        return SPIKE

    if memory.changed[i]:
        _follow_resolution(limits, memory, i, x)
    elif x != 0 and x != habits.end_stops[i, 0] and x != habits.end_stops[i, 1]:
        memory.still[i] = memory.repeats[i] > _longest_rest(limits, memory, i)
        if memory.still[i] and (output or not (habits.stepped[i] or outside or memory.inputs_moved[i] < 2)):
            return FROZEN

    memory.stride[i] *= _STRIDE_MEMORY
    memory.jumped[i] = step > limit and (output or far)
    if step <= limit:
        memory.stride[i] = max(memory.stride[i], 2 * step)
    elif jump and confirmed:
        memory.stride[i] = _WIDENING * (limit if limit > 0 else step)
    memory.last_ok[i] = x
    memory.implausible_run[i] *= x == 0  # zero is zero in any unit
    return OK


@lean_kernel
def _beyond(limits: Limits, i: int, x: float) -> float:
    """How far ``x`` is outside the training range; negative inside it."""
    return float(max(limits.habits.low[i] - x, x - limits.habits.high[i]))


@lean_kernel
def _has_wrong_unit(limits: Limits, memory: Memory, i: int, x: float, far: bool) -> bool:
    wrong = far and memory.implausible_run[i] >= _WRONG_UNIT_RUN
    for band in limits.wrong_units[i]:
        wrong |= band[0] <= x <= band[1]
    return bool(wrong)


@lean_kernel
def _is_borne_out(limits: Limits, memory: Memory, i: int, x: float, inputs: int) -> bool:
    """Whether the rest of the plant shows that a parked value is real: a stop, or a setpoint that is followed."""
    habits, signals, stopped = limits.habits, len(memory.status), x == 0 and limits.may_stop[i]
    if i >= inputs and (x != 0 or signals - inputs == 1):
        return stopped
    for other in range(signals):
        if other != i and memory.parked[other]:
            if stopped and memory.last_seen[other] == 0 and limits.may_stop[other]:
                return True
        elif other != i and other >= inputs and memory.status[other] == OK:
            value, span = memory.last_ok[other], habits.high[other] - habits.low[other]
            # A plant that stops cools down and empties, so only a low output speaks for another output's zero.
            if (_beyond(limits, other, value) if i < inputs else habits.low[other] - value) > _UNFAMILIAR * span > 0:
                return True
    return False


@lean_kernel
def _longest_rest(limits: Limits, memory: Memory, i: int) -> float:
    """A random walk needs (resolution / step)² samples to change a rounded value, and may never within its range."""
    habits, coarseness = limits.habits, 3 * memory.resolution[i]
    if coarseness >= habits.high[i] - habits.low[i]:
        return math.inf
    return float(habits.longest_rest[i] * (1 + (coarseness / habits.usual_step[i]) ** 2))


@lean_kernel
def _follow_resolution(limits: Limits, memory: Memory, i: int, x: float) -> None:
    if memory.run_divisor[i] > 1:
        quanta = int(min(abs(x) / limits.quantum[i], 1e15) + 0.5)
        memory.run_divisor[i] = math.gcd(memory.run_divisor[i], quanta)
        memory.divisor[i] = math.gcd(memory.divisor[i], memory.run_divisor[i])
    memory.run_changes[i] += 1
    if memory.run_changes[i] >= _RESOLUTION_RUN:
        memory.divisor[i], memory.run_divisor[i], memory.run_changes[i] = memory.run_divisor[i], limits.coarsest[i], 0
    resolution = memory.divisor[i] * limits.quantum[i]
    coarser = memory.divisor[i] > 1 and resolution > 1.5 * limits.habits.resolution[i]
    memory.resolution[i] = resolution if coarser else 0.0
