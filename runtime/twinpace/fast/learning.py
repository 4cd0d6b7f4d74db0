"""What the default error model does with a measurement."""

import math

from twinpace.fast import least_squares
from twinpace.fast.blend import observe, recalibrated, reweigh, track
from twinpace.fast.gp import Windows, append
from twinpace.fast.linear_algebra import dot
from twinpace.fast.predicting import (
    FLOOR,
    between_knots,
    bounded,
    far_candidates,
    far_reach,
    gate,
    move_on_unmeasured,
    sensor_state,
)
from twinpace.fast.regressors import (
    ANCHOR,
    BIAS,
    ERROR_STEP,
    ERROR_SWING,
    LAGS,
    LEAD,
    LEVEL,
    NEVER,
    OUTPUT_STEP,
    REACH,
    Layout,
    copy_rows,
    from_track,
    push,
)
from twinpace.fast.state import (
    CANDIDATES,
    FROZEN,
    LAST_MEASUREMENT,
    MOVING,
    QUICK,
    QUICK_SIZE,
    ROW,
    TRIALS,
    Guess,
    Memory,
    Model,
)
from twinpace.signals.arrays import TOO_LARGE, Floats
from twinpace.system.compiled import lean_kernel

_HUBER = 6.0  # mean absolute residuals, beyond which a residual's influence stops growing
_WILD = 40.0  # of them, beyond which nothing counts for more anywhere
_FORGETTING, _QUICK_FORGETTING, _BLEND_MEMORY = 0.9995, 0.9993, 0.998
_LARGE = 3.0  # standard deviations of an output
_JOLT = 20.0  # of an input
_WARY = 24
_PEAK_MEMORY = 0.9995
_BIAS_RATE, _PROFILE_RATE, _DEVIATION_RATE = 0.01, 0.25, 0.02


@lean_kernel
def absorb(layout: Layout, model: Model, memory: Memory, gp: Windows, guess: Guess, y: Floats, errors: Floats) -> bool:
    """Learn from the measured ``y`` of the sample just guessed. True if a sensor looks frozen or gave a spike.

    ``errors`` (2, outputs) is scratch: each output's error, NaN where it is not believed, and the same with NaN also
    where there is nothing to learn from it.
    """
    suspect = False
    _mind_jolts(memory)
    for j in range(len(y)):
        level = (y[j] - layout.y_centre[j]) / layout.y_scale[j] if abs(y[j]) < TOO_LARGE else math.nan
        error, ordinary = _screen(model, memory, guess, j, level)
        frozen = sensor_state(layout, memory, j) == FROZEN
        errors[0, j], errors[1, j] = error, error if ordinary and not frozen else math.nan
        suspect |= frozen or memory.doubted[j] != 0
    _run_trials(layout, model, memory, guess, errors[1])
    for j in range(len(y)):
        error, taught = errors[0, j], not math.isnan(errors[1, j])
        if math.isnan(error):
            move_on_unmeasured(memory.track, guess, j)
            continue
        if memory.wary[j]:
            memory.wary[j] -= 1
        elif taught and memory.track[LEAD, j] == 1:
            _teach(layout, model, memory, gp, guess, j, error)
            _score(layout, model, memory, guess, j, error)
        _move_on(memory, j, error, (y[j] - layout.y_centre[j]) / layout.y_scale[j], taught)
    memory.clock[ROW] += 1
    return suspect


@lean_kernel
def _mind_jolts(memory: Memory) -> None:
    """An input's step out of all proportion is a break for every output: it would outweigh all that was learnt."""
    for i in range(len(memory.stride)):
        step = abs(memory.past.u[0, i] - memory.past.u[1, i])
        if step > _JOLT + _WILD * memory.stride[i]:
            for j in range(len(memory.wary)):
                memory.wary[j] = _WARY
        memory.stride[i] += 0.005 * (step - memory.stride[i])


@lean_kernel
def _screen(model: Model, memory: Memory, guess: Guess, j: int, level: float) -> tuple[float, bool]:
    """The error, or NaN for a likely spike; and False for a break, which is believed but teaches nothing.

    A jump is believed when the next measurement confirms it, or when it is like the last one that was.
    """
    error, limit = level - memory.past.slow[0, j], gate(model, j)
    surprise, was_doubted = abs(error - guess.error[j]), memory.doubted[j]
    memory.doubted[j] = 0
    memory.jump[j] *= _PEAK_MEMORY
    if math.isnan(level) or memory.track[LEAD, j] >= NEVER:
        return error, False
    if surprise <= limit:
        model.peak[j] = max(model.peak[j] * _PEAK_MEMORY, surprise)
        return error, True
    if not was_doubted and min(surprise, abs(level - memory.track[LEVEL, j])) > max(limit, 1.5 * memory.jump[j]):
        memory.doubted[j] = 1
        return math.nan, False
    memory.jump[j], memory.wary[j], model.peak[j] = surprise, _WARY, 1.5 * max(model.peak[j], 1.0)
    return error, False


@lean_kernel
def _run_trials(layout: Layout, model: Model, memory: Memory, guess: Guess, errors: Floats) -> None:
    """Take each trial forecast one step on, and score its candidates against ``errors``."""
    row, past, far = memory.clock[ROW], memory.past, model.far
    profile = memory.profiles[row % len(memory.profiles)]
    candidates, x, rolled = guess.scratch[0, :CANDIDATES], guess.scratch[1], guess.scratch[2]
    for number, length in enumerate(TRIALS):
        trial = memory.trials[number]
        if row % length == 0:
            copy_rows(trial, memory.track)
            for j in range(len(errors)):
                move_on_unmeasured(trial, guess, j)
            continue
        for j in range(len(errors)):
            own = from_track(layout, past, trial, j, x)
            step = dot(x[:own], model.theta[j]) + guess.shared[j]
            rolled[j] = bounded(trial[0, j] + step, past, trial, j, gate(model, j))
            if trial[LEAD, j] <= TRIALS[-1] and not (math.isnan(errors[j]) or memory.wary[j]):
                knot, share = between_knots(trial[LEAD, j])
                knot += share > 0.5
                far_candidates(rolled[j], past, trial, profile, j, candidates)
                miss, reach = abs(errors[j] - dot(candidates, far.weights[j, knot])), far_reach(far, j, knot)
                far.multiple[j, knot] = recalibrated(far.multiple[j, knot], miss > reach)
                track(far.deviation[j, knot], min(miss, 4 * reach + 0.01), 0.03, 0.003)
                observe(far.gram[j, knot], candidates, errors[j], 2 * _LARGE, _BLEND_MEMORY)
                if row % len(TRIALS) == number:  # the trials take turns at the costlier half
                    reweigh(far.gram[j, knot], far.weights[j, knot])
        for j in range(len(errors)):
            push(trial, j, rolled[j])


@lean_kernel
def _teach(layout: Layout, model: Model, memory: Memory, gp: Windows, guess: Guess, j: int, error: float) -> None:
    residual, gain, row = error - guess.mean[j], guess.scratch[1], memory.clock[ROW]
    x, size, usual = guess.x[j], layout.size[j], model.deviation[j] + FLOOR
    weight = min(1.0, _HUBER * usual / max(abs(residual), FLOOR))
    model.deviation[j] += _DEVIATION_RATE * (min(abs(residual), _WILD * usual + 0.01) - model.deviation[j])
    least_squares.learn(model.theta[j], model.p[j], x, guess.gain[j], residual, weight, _FORGETTING)
    least_squares.restrain(model.p[j], row % len(x), size[row % len(x)], gain)
    append(gp, j, guess.point[j], guess.solved[j], weight * residual)

    few, p, residual = guess.few[j], memory.quick_p[j], error - guess.experts[j, QUICK]
    least_squares.leverage(p, few, gain)
    weight = min(1.0, _WILD * usual / max(abs(residual), FLOOR))
    least_squares.learn(memory.quick_theta[j], p, few, gain, residual, weight, _QUICK_FORGETTING)
    least_squares.restrain(p, row % len(few), QUICK_SIZE, gain)

    profile, last = memory.profiles[row % len(memory.profiles)], memory.track[:, j]
    for kind, base in (
        (ERROR_STEP, last[0]),
        (OUTPUT_STEP, guess.experts[j, LAST_MEASUREMENT]),
        (ERROR_SWING, last[BIAS]),
    ):
        profile[kind, j] += _PROFILE_RATE * min(max(error - base - profile[kind, j], -_LARGE), _LARGE)


@lean_kernel
def _score(layout: Layout, model: Model, memory: Memory, guess: Guess, j: int, error: float) -> None:
    near, case, miss = model.near, sensor_state(layout, memory, j), abs(error - guess.error[j])
    # One multiple serves all sensor states, so that 95 % holds over them together.
    near.multiple[j, MOVING] = recalibrated(near.multiple[j, MOVING], miss > guess.reach[j])
    track(near.deviation[j, case], miss / guess.shape[j], 0.12, _DEVIATION_RATE)
    step = abs(guess.error[j] - guess.experts[j, LAST_MEASUREMENT])
    model.movement[j] += 0.005 * (step - model.movement[j])
    cap = _WILD * model.deviation[j] + 0.5
    observe(near.gram[j, case], guess.experts[j], error, cap, _BLEND_MEMORY)
    reweigh(near.gram[j, case], near.weights[j, case])


@lean_kernel
def _move_on(memory: Memory, j: int, error: float, level: float, ordinary: bool) -> None:
    last = memory.track[:, j]
    lead, repeated = last[LEAD], level == last[LEVEL]
    if memory.wary[j] or lead >= NEVER:
        last[BIAS] = error
    else:
        last[BIAS] += min(_BIAS_RATE * lead, 0.5) * (error - last[BIAS])
    push(memory.track, j, error)
    if not ordinary or lead > 2:  # the steps that lead up to this error are not known
        for lag in range(LAGS):
            last[lag] = error
    memory.repeats[j] = memory.repeats[j] + 1 if repeated else 0
    last[ANCHOR], last[LEVEL], last[LEAD], last[REACH] = error, level, 1.0, 0.0
