"""Values that a dead sensor or a wrong unit gives, and the evidence by which one of them can still be real."""

from twinpace.screening.limits import Limits
from twinpace.screening.memory import Memory
from twinpace.screening.resting import longest_rest
from twinpace.screening.status import OK
from twinpace.screening.units import CONVERSIONS
from twinpace.system.compiled import lean_kernel

# What people type for "no value", without the sign, and where 16- and 32-bit registers end.
NINES = (99.0, 99.9, 99.99, 999.0, 999.25, 999.9, 999.99, 9999.0, 9999.9, 9999.99, 99999.0, 999999.0, 9999999.0)
REGISTER_ENDS = (327.67, 327.68, 655.35, 3276.7, 3276.8, 6553.5, 32767.0, 32768.0, 65535.0, 2147483647.0, 4294967295.0)
NEAR = 0.1  # in spans: so near to a value is as good as there, and a larger step is a leap
_FARTHEST_SETPOINT = 10.0  # in spans beyond the training range
_CONTINUITY = 0.1  # of the last value, within which undoing a change of unit must land
_FOREWARNING = 12  # samples by which a witness may precede what it bears out, or follow it
_FACTORS, _OFFSETS = (tuple(float(getattr(own, name)) for own in CONVERSIONS) for name in ("factor", "offset"))


@lean_kernel
def beyond(limits: Limits, i: int, x: float) -> float:
    """How far ``x`` is outside the training range; negative inside it."""
    return float(max(limits.habits.low[i] - x, x - limits.habits.high[i]))


@lean_kernel
def is_guessed(limits: Limits, i: int, x: float) -> bool:
    """Whether ``x`` is outside the training range, on a side for which plant.yaml does not say what is plausible."""
    habits = limits.habits
    return bool((x < habits.low[i] and not limits.declared[i, 0]) or (x > habits.high[i] and not limits.declared[i, 1]))


@lean_kernel
def is_code(x: float) -> bool:
    return abs(x) in NINES or abs(x) in REGISTER_ENDS


@lean_kernel
def is_lifeless(limits: Limits, memory: Memory, i: int, x: float) -> bool:
    """Whether ``x`` is an odd zero. For a signal that cannot stop, so is anything near zero or past it."""
    if not limits.odd_zero[i] or memory.nears_zero[i]:
        return False
    return bool(
        x == 0 if limits.may_stop[i] else x * limits.habits.low[i] <= NEAR * limits.span[i] * abs(limits.habits.low[i])
    )


@lean_kernel
def has_strayed(limits: Limits, memory: Memory, i: int, x: float, jump: bool, output: bool) -> bool:
    """Whether a leap to ``x`` is so odd that staying exactly there makes it a stand-in."""
    if not is_guessed(limits, i, x):
        return False
    if limits.habits.stepped[i]:
        return bool(jump and beyond(limits, i, x) > _FARTHEST_SETPOINT * limits.span[i] > 0)
    odd = is_code(x) or (jump and (output or beyond(limits, i, x) > limits.far[i]))
    return bool(odd and longest_rest(limits, memory, i) < 1e300)


@lean_kernel
def has_wrong_unit(limits: Limits, memory: Memory, i: int, x: float) -> bool:
    """Whether an abrupt value is where only another unit puts the signal, or goes on from the last one in it."""
    last, clear = memory.last_ok[i], beyond(limits, i, x) > limits.span[i] / 2 > 0
    for c in range(len(_FACTORS)):
        if memory.nears_zero[i] and _FACTORS[c] < 1:
            continue
        banded = limits.wrong_units[i, c, 0] <= x <= limits.wrong_units[i, c, 1]
        miss = abs((x - _OFFSETS[c]) / _FACTORS[c] - last)
        if banded or (clear and limits.convertible[i, c] and miss < _CONTINUITY * abs(last)):
            return True
    return False


@lean_kernel
def _is_witness(memory: Memory, i: int, samples: int) -> bool:
    """Whether the signal is believed, and has left its training range within the last so many samples."""
    return bool(memory.status[i] == OK and not memory.parked[i] and 0 < memory.unfamiliar[i] <= samples)


@lean_kernel
def is_followed(memory: Memory, i: int, inputs: int) -> bool:
    """Whether an output has left its range since this input's recent leap. A load that doubles looks like °F for °C,
    but a change of unit does not move the plant."""
    if not memory.wrong_unit[i] or memory.unfamiliar[i] > _FOREWARNING:
        return False
    followed = False
    for other in range(inputs, len(memory.status)):
        followed |= _is_witness(memory, other, memory.unfamiliar[i])
    return followed


@lean_kernel
def is_borne_out(limits: Limits, memory: Memory, i: int, x: float, inputs: int) -> bool:
    """Whether the rest of the plant shows that a parked value is real: a stop, or an input that is followed."""
    stopped, output, running = x == 0 and limits.may_stop[i], i >= inputs, False
    if output and not stopped:
        return False
    for other in range(len(memory.status)):
        if other == i:
            continue
        zero = memory.last_seen[other] == 0
        if stopped and zero and memory.parked[other] and limits.may_stop[other] and output != (other >= inputs):
            return True
        if other >= inputs:
            running |= limits.may_stop[other] and not zero
            # A plant that stops cools down and empties, so only a low output speaks for another output's zero.
            witness = _is_witness(memory, other, memory.parked[i] + _FOREWARNING)
            if witness and (not output or memory.last_ok[other] < limits.habits.low[other]):
                return True
    return output and not running
