"""The error two or more samples after the last measurement, and the trial forecasts that set its blend."""

import math

from twinpace.fast.default.blend import observe, reweigh
from twinpace.fast.default.history import NEVER, Record, Records, push
from twinpace.fast.default.interval import half_width, recalibrate
from twinpace.fast.default.regressors import Layout, from_history
from twinpace.fast.default.state import Cache, Memory, Model
from twinpace.fast.default.tuning import (
    FAR_RATES,
    KNOTS,
    LARGE,
    LEAST_WIDENING,
    MOST_WIDENING,
    TRIALS,
    WIDENING_POWER,
    WILD,
)
from twinpace.fast.gp.linear_algebra import dot
from twinpace.signals.arrays import Floats
from twinpace.system.compiled import lean_kernel


@lean_kernel
def stepped(history: Record, step: float, slow: float, deviation: float) -> float:
    """e(k−1) + step, kept near the last measured error or the last measurement, so that no recursion runs away."""
    held, limit = history.last_output - slow, max(LARGE, WILD * deviation)
    lowest, highest = min(history.last_error, held) - limit, max(history.last_error, held) + limit
    return float(min(max(history.errors[0] + step, lowest), highest))


@lean_kernel
def predict_far(model: Model, history: Record, profile: Record, slow: float, j: int, cache: Cache) -> None:
    """ê = w(lead)·predictions, with w and the half-width linear between the knots.

    Beyond the last knot, ê fades as 1 / lead into the bias with its daily swing: the last measurement has aged.
    """
    lead, weights, intervals = history.lead, model.far.weights[j], model.far.intervals[j]
    _fill_predictions(cache.mean[j], history, profile, slow, cache.far)
    knot, share = _between_knots(lead)
    error = (1 - share) * dot(cache.far, weights[knot]) + share * dot(cache.far, weights[knot + 1])
    width = (1 - share) * half_width(intervals[knot]) + share * half_width(intervals[knot + 1])
    cache.carried[j], beyond = cache.mean[j], lead / KNOTS[-1]
    if beyond > 1:
        lasting = history.bias + profile.swing
        cache.carried[j] = error = 0.0 if lead >= NEVER else lasting + (error - lasting) / beyond
        width *= min(beyond**WIDENING_POWER, MOST_WIDENING)
    cache.error[j], cache.half_width[j] = error, max(width, history.half_width * (1 + LEAST_WIDENING / lead))


@lean_kernel
def move_on_unmeasured(history: Record, cache: Cache, j: int) -> None:
    push(history, cache.carried[j])
    history.half_width = cache.half_width[j]


@lean_kernel
def copy_histories(target: Records, source: Records) -> None:
    for j in range(len(target)):
        target[j] = source[j]


@lean_kernel
def run_trials(layout: Layout, model: Model, memory: Memory, cache: Cache, errors: Floats, rolled: Floats) -> None:
    """Take each trial forecast one step on, or start it anew, and score it against the ``errors`` that are not NaN."""
    row, slow, far = memory.row[0], memory.past.slow[0], model.far
    profiles = memory.profiles[row % len(memory.profiles)]
    for number, length in enumerate(TRIALS):
        trial = memory.trials[number]
        if row % length == 0:
            copy_histories(trial, memory.histories)
            for j in range(len(errors)):
                move_on_unmeasured(trial[j], cache, j)
            continue
        for j in range(len(errors)):
            own = from_history(layout, memory.past, trial, j, cache.scratch)
            step = dot(cache.scratch[:own], model.theta[j]) + cache.shared[j]
            rolled[j] = stepped(trial[j], step, slow[j], model.deviation[j])
            if trial[j].lead <= TRIALS[-1] and not math.isnan(errors[j]):
                knot, share = _between_knots(trial[j].lead)
                knot += share > 0.5
                _fill_predictions(rolled[j], trial[j], profiles[j], slow[j], cache.far)
                miss, width = abs(errors[j] - dot(cache.far, far.weights[j, knot])), half_width(far.intervals[j, knot])
                recalibrate(far.intervals[j, knot], miss, miss > width, FAR_RATES)
                observe(far.gram[j, knot], cache.far, errors[j])
                if row % len(TRIALS) == number:  # the trials take turns at the costlier half
                    reweigh(far.gram[j, knot], far.weights[j, knot])
        for j in range(len(errors)):
            push(trial[j], rolled[j])


@lean_kernel
def _fill_predictions(recursion: float, history: Record, profile: Record, slow: float, out: Floats) -> None:
    out[0], out[1], out[2] = recursion, history.last_error, history.bias + profile.swing
    out[3], out[4] = 0.0, history.last_output - slow


@lean_kernel
def _between_knots(lead: float) -> tuple[int, float]:
    """The knot at or before ``lead``, and how far it is from there to the next."""
    knot = 0
    while knot < len(KNOTS) - 2 and lead >= KNOTS[knot + 1]:
        knot += 1
    return knot, min((lead - KNOTS[knot]) / (KNOTS[knot + 1] - KNOTS[knot]), 1.0)
