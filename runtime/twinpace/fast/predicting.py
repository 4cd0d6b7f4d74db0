"""The default error model's predictions. These kernels change nothing that has been learnt."""

import math

from twinpace.fast.blend import Blends
from twinpace.fast.gp import Windows, predict
from twinpace.fast.least_squares import leverage
from twinpace.fast.linear_algebra import dot
from twinpace.fast.regressors import (
    ANCHOR,
    BIAS,
    ERROR_SWING,
    LEAD,
    LEVEL,
    NEVER,
    REACH,
    Layout,
    Past,
    copy_rows,
    for_gp,
    for_quick,
    from_past,
    from_track,
    push,
    remember,
)
from twinpace.fast.state import (
    CANDIDATES,
    FRESH,
    FROZEN,
    KNOTS,
    LAST_ERROR,
    LAST_MEASUREMENT,
    MEAN,
    MOVING,
    QUICK,
    RESTING,
    ROW,
    WITH_GP,
    Guess,
    Memory,
    Model,
)
from twinpace.signals.arrays import Floats
from twinpace.system.compiled import lean_kernel

FLOOR = 1e-6  # of deviations, which a standstill would otherwise take to zero
_GATE = 3.0
_STRANGE = 2.0  # leverage; that of an ordinary sample is a few hundredths


@lean_kernel
def gate(model: Model, j: int) -> float:
    """A surprise beyond three standard deviations of the output, and three times any recent one, is no ordinary one."""
    return float(_GATE * max(1.0, model.peak[j]))


@lean_kernel
def sensor_state(layout: Layout, memory: Memory, j: int) -> int:
    return FROZEN if memory.repeats[j] > layout.longest_rest[j] else RESTING if memory.repeats[j] > 1 else MOVING


@lean_kernel
def bounded(error: float, past: Past, track: Floats, j: int, limit: float) -> float:
    """Keeps a recursion from running away: within ``limit`` of the last error or of the last measurement."""
    held = track[LEVEL, j] - past.slow[0, j]
    return float(min(max(error, min(track[ANCHOR, j], held) - limit), max(track[ANCHOR, j], held) + limit))


@lean_kernel
def far_candidates(rolled: float, past: Past, track: Floats, profile: Floats, j: int, out: Floats) -> None:
    """The recursion; the last error; its long mean; that with the daily swing; none; the last measurement."""
    out[0], out[1], out[2] = rolled, track[ANCHOR, j], track[BIAS, j]
    out[3], out[4], out[5] = track[BIAS, j] + profile[ERROR_SWING, j], 0.0, track[LEVEL, j] - past.slow[0, j]


@lean_kernel
def between_knots(lead: float) -> tuple[int, float]:
    """The knot at or before ``lead``, and how far it is from there to the next."""
    knot = 0
    while knot < len(KNOTS) - 2 and lead >= KNOTS[knot + 1]:
        knot += 1
    return knot, min((lead - KNOTS[knot]) / (KNOTS[knot + 1] - KNOTS[knot]), 1.0)


@lean_kernel
def far_reach(far: Blends, j: int, knot: int) -> float:
    return float(far.multiple[j, knot] * (0.5 * (far.deviation[j, knot, 0] + far.deviation[j, knot, 1]) + FLOOR))


@lean_kernel
def guess_errors(
    layout: Layout, model: Model, memory: Memory, gp: Windows, past: Past, track: Floats, row: int, guess: Guess
) -> None:
    """Fill ``guess`` for the sample in front of ``past``."""
    profile = memory.profiles[row % len(memory.profiles)]
    for j in range(len(guess.error)):
        x, theta, experts, lead = guess.x[j], model.theta[j], guess.experts[j], track[LEAD, j]
        own = from_track(layout, past, track, j, x)
        from_past(layout, past, profile, j, x[own:])
        guess.shared[j] = dot(x[own:], theta[own:])
        mean = bounded(track[0, j] + dot(x[:own], theta) + guess.shared[j], past, track, j, gate(model, j))
        guess.mean[j] = mean
        if lead == 1:
            for_gp(layout, j, x, past.slow[0, j] + mean, guess.point[j])
            residual, variance = predict(gp, j, guess.point[j], guess.solved[j])
            for_quick(layout, j, x, guess.few[j])
            quick = bounded(track[0, j] + dot(guess.few[j], memory.quick_theta[j]), past, track, j, gate(model, j))
            # Where the regressors are unlike any that it has learnt from, the mean gives way to the quick model.
            trust = 1 / (1 + (leverage(model.p[j], x, guess.gain[j]) / _STRANGE) ** 2)
            experts[QUICK], experts[MEAN] = quick, quick + trust * (mean - quick)
            experts[WITH_GP] = experts[MEAN] + trust * residual
            experts[LAST_ERROR], experts[LAST_MEASUREMENT] = track[0, j], track[LEVEL, j] - past.slow[0, j]
            case = sensor_state(layout, memory, j)
            guess.error[j] = dot(experts, model.near.weights[j, case])
            step = abs(guess.error[j] - experts[LAST_MEASUREMENT])
            guess.shape[j] = math.sqrt(variance / gp.noise[j]) * math.sqrt(1 + step / (model.movement[j] + FLOOR))
            deviation = 0.5 * (model.near.deviation[j, case, 0] + model.near.deviation[j, case, 1]) + FLOOR
            guess.reach[j] = model.near.multiple[j, MOVING] * deviation * guess.shape[j]
        else:
            candidates = guess.scratch[0, :CANDIDATES]
            far_candidates(mean, past, track, profile, j, candidates)
            knot, share = between_knots(lead)
            weights, far = model.far.weights[j], model.far
            guess.error[j] = (1 - share) * dot(candidates, weights[knot]) + share * dot(candidates, weights[knot + 1])
            reach = (1 - share) * far_reach(far, j, knot) + share * far_reach(far, j, knot + 1)
            # No trial is longer than the last knot, so the interval is given some room beyond it.
            reach *= min(max(lead / KNOTS[-1], 1.0) ** 0.2, 2.0)
            guess.reach[j] = max(reach, track[REACH, j] * (1 + 0.01 / lead))
            if lead >= NEVER:
                guess.error[j] = guess.mean[j] = 0.0


@lean_kernel
def move_on_unmeasured(track: Floats, guess: Guess, j: int) -> None:
    push(track, j, guess.error[j] if track[LEAD, j] == 1 else guess.mean[j])
    track[REACH, j] = guess.reach[j]


@lean_kernel
def _take(layout: Layout, past: Past, slow: Floats, u: Floats, fresh: bool) -> None:
    remember(past.slow, slow, layout.y_centre, layout.y_scale, fresh)
    remember(past.u, u, layout.u_centre, layout.u_scale, fresh)


@lean_kernel
def _report(layout: Layout, guess: Guess, slow: Floats, y: Floats, lower: Floats, upper: Floats) -> None:
    for j in range(len(slow)):
        y[j], reach = slow[j] + layout.y_scale[j] * guess.error[j], layout.y_scale[j] * guess.reach[j]
        lower[j], upper[j] = y[j] - reach, y[j] + reach


@lean_kernel
def expect(
    layout: Layout, model: Model, memory: Memory, gp: Windows, guess: Guess, slow: Floats, u: Floats, out: Floats
) -> None:
    """Predict the next sample into ``out`` (3, outputs): the output and the ends of its interval."""
    _take(layout, memory.past, slow, u, memory.clock[FRESH] != 0)
    memory.clock[FRESH] = 0
    guess_errors(layout, model, memory, gp, memory.past, memory.track, memory.clock[ROW], guess)
    _report(layout, guess, slow, out[0], out[1], out[2])


@lean_kernel
def roll_out(
    layout: Layout,
    model: Model,
    memory: Memory,
    gp: Windows,
    pending: Guess,
    is_pending: bool,
    slow: Floats,
    u: Floats,
    past: Past,
    track: Floats,
    guess: Guess,
    out: Floats,
) -> None:
    """What ``expect`` would give if no output were measured, into ``out`` (3, batch, horizon, outputs).

    ``past``, ``track`` and ``guess`` are scratch.
    """
    for b in range(len(slow)):
        copy_rows(past.slow, memory.past.slow)
        copy_rows(past.u, memory.past.u)
        copy_rows(track, memory.track)
        for j in range(track.shape[1] if is_pending else 0):
            move_on_unmeasured(track, pending, j)
        for k in range(slow.shape[1]):
            _take(layout, past, slow[b, k], u[b, k], k == 0 and memory.clock[FRESH] != 0)
            guess_errors(layout, model, memory, gp, past, track, memory.clock[ROW] + is_pending + k, guess)
            _report(layout, guess, slow[b, k], out[0, b, k], out[1, b, k], out[2, b, k])
            for j in range(track.shape[1]):
                move_on_unmeasured(track, guess, j)
