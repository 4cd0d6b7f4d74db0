"""The status of each value. docs/screening.md gives the rules in words."""

import math

from twinpace.screening.limits import Limits
from twinpace.screening.memory import Memory
from twinpace.screening.odd_values import (
    NEAR,
    NINES,
    beyond,
    has_strayed,
    has_wrong_unit,
    is_borne_out,
    is_code,
    is_followed,
    is_guessed,
    is_lifeless,
)
from twinpace.screening.resting import follow_resolution, longest_rest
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
from twinpace.signals.arrays import TOO_LARGE, Floats, Integers
from twinpace.system.compiled import lean_kernel

_STRIDE_MEMORY = 0.995  # so that a lively hour widens the limit on steps for some hundred samples
_WIDENING = 1.5  # of that limit by a confirmed jump, however large: a glitch must not open the gate for its like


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
        memory.jumped[i] = memory.unsure[i] = memory.changed[i] = False
        if abs(x) < TOO_LARGE:
            memory.changed[i], memory.still[i] = x != memory.last_seen[i], False
            if memory.changed[i]:
                memory.repeats[i] = memory.others_moved[i] = memory.inputs_moved[i] = 0
            else:
                memory.repeats[i] += 1
                memory.others_moved[i] += min(max(moving_inputs, moving_outputs), 1.0)
                memory.inputs_moved[i] += min(moving_inputs, 1.0) if inputs > 1 else 1.0
            status = _status(limits, memory, i, x, inputs)
            memory.last_seen[i], memory.last_status[i] = x, status
        memory.status[i], memory.teaches[i] = status, status == OK and sound_inputs and not memory.jumped[i]
        memory.believed[i] = x if status == OK or (status == FROZEN and i < inputs) else math.nan
        if status > MISSING or memory.jumped[i] or memory.unsure[i]:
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
    habits, last, output, distance = limits.habits, memory.last_ok[i], i >= inputs, beyond(limits, i, x)
    limit, step, far = max(limits.jump[i], memory.stride[i]), abs(x - last), distance > limits.far[i]
    jump, leap = far if math.isnan(last) else step > limit, not step <= NEAR * limits.span[i]
    # Far from the last believed value, and not by way of values in between.
    guess = is_guessed(limits, i, x) and leap and not step <= distance / 2

    plausible = limits.lowest[i] <= x <= limits.highest[i]
    if (abs(x) in NINES and not plausible) or (plausible and guess and is_code(x) and (far or not limits.span[i])):
        memory.parked[i] = 0
        return STAND_IN
    converted = guess and x != 0 and (memory.wrong_unit[i] or has_wrong_unit(limits, memory, i, x))
    if not plausible or (converted and (output or far or not is_followed(memory, i, inputs))):
        memory.unfamiliar[i] = memory.unfamiliar[i] + 1 if memory.wrong_unit[i] else 1
        # A garbled value may repeat itself, or be alone. Values in a wrong unit go on, and go on moving.
        memory.wrong_unit[i] |= plausible or (memory.last_status[i] == IMPLAUSIBLE and memory.changed[i])
        memory.parked[i] = 0
        return IMPLAUSIBLE

    lifeless = is_lifeless(limits, memory, i, x)
    stays = not memory.changed[i] or (lifeless and is_lifeless(limits, memory, i, memory.last_seen[i]))
    if stays:
        memory.parked[i] += memory.parked[i] > 0
    else:
        memory.parked[i] = leap and (lifeless or has_strayed(limits, memory, i, x, jump, output))
    if stays and memory.parked[i] and not is_borne_out(limits, memory, i, x, inputs):
        # A load that stops need not show in any output's range, and an input that is not believed silences the model.
        if output or not (x == 0 and limits.may_stop[i]):
            return STAND_IN
        memory.unsure[i] = True

    agrees = abs(x - memory.last_seen[i]) <= max(limit, distance / 2)
    confirmed = stays or (memory.last_status[i] == SPIKE and agrees)
    returning = distance <= 0 and not memory.parked[i] and (memory.status[i] != OK or beyond(limits, i, last) > 0)
    if (memory.parked[i] or (jump and (output or far))) and not (confirmed or returning):
        return SPIKE

    if memory.changed[i]:
        follow_resolution(limits, memory, i, x)
    elif x != 0 and x != habits.end_stops[i, 0] and x != habits.end_stops[i, 1]:
        longest = longest_rest(limits, memory, i)
        memory.still[i] = memory.repeats[i] > longest
        setpoint = not output and (habits.stepped[i] or distance > 0 or memory.inputs_moved[i] < 2)
        if memory.others_moved[i] > longest and not setpoint:
            return FROZEN
        memory.unsure[i] |= memory.still[i] and output  # the plant is at rest, or the whole feed is stale

    memory.stride[i] *= _STRIDE_MEMORY
    if step <= limit:
        memory.stride[i] = max(memory.stride[i], 2 * step)
    elif jump and confirmed:
        memory.stride[i] = _WIDENING * (limit if limit > 0 else step)
    memory.last_ok[i], memory.jumped[i] = x, step > limit and (output or far)
    memory.unsure[i] |= far
    memory.unfamiliar[i] = memory.unfamiliar[i] + 1 if distance > NEAR * limits.span[i] > 0 else 0
    memory.nears_zero[i] |= 0 < abs(x) < NEAR * limits.span[i]
    memory.wrong_unit[i] &= x == 0  # zero is zero in any unit
    return OK
