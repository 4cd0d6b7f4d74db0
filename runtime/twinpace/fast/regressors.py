"""What the error model looks at. Every signal here is in its standard deviations from training.

A *track* is a (ROWS, outputs) array with the errors of the last samples. Where one was not measured it holds the
predicted one, so the same code predicts the next sample, bridges a missing output and forecasts.
"""

from typing import NamedTuple

from twinpace.fast.linear_algebra import assign
from twinpace.signals.arrays import Floats, Integers
from twinpace.system.compiled import lean_kernel

LAGS = 4  # rows 0 to 3 of a track hold e(k−1) to e(k−4)
# The last measured error and output; the errors' long mean; samples since that measurement; the last half-width.
ANCHOR, LEVEL, BIAS, LEAD, REACH, ROWS = range(LAGS, LAGS + 6)
NEVER = 1e15  # the lead of an output that has not been measured yet
# Rows of a daily profile: the error's step, the output's step, the error less its long mean.
ERROR_STEP, OUTPUT_STEP, ERROR_SWING = range(3)

MOST_NEIGHBOURS, MOST_INPUTS = 4, 10  # for each output, so that the cost grows only linearly with the plant
_OWN_FROM_TRACK, _OWN_FROM_PAST, _QUICK_OWN = 6, 7, 9


class Layout(NamedTuple):
    """Fixed by training."""

    u_centre: Floats
    u_scale: Floats
    y_centre: Floats
    y_scale: Floats
    neighbours: Integers  # (outputs, ·): the other outputs that tell most about each
    inputs: Integers  # (outputs, ·): the inputs that do
    size: Floats  # (outputs, regressors): each regressor's RMS
    longest_rest: Integers  # (outputs,): exact repeats beyond which a sensor counts as frozen


class Past(NamedTuple):
    """The present sample is row 0."""

    slow: Floats  # (LAGS + 1, outputs)
    u: Floats  # (LAGS, inputs)


def counts(neighbours: int, inputs: int) -> tuple[int, int]:
    """How many regressors the linear mean has, and the GP."""
    return _OWN_FROM_TRACK + _OWN_FROM_PAST + 4 * (neighbours + inputs), 4 + 2 * inputs


def quick_count(neighbours: int, inputs: int) -> int:
    return _QUICK_OWN + neighbours + 2 * inputs


@lean_kernel
def remember(history: Floats, values: Floats, centre: Floats, scale: Floats, fresh: bool) -> None:
    """Put ``values`` in front of ``history``, or all through it after a start."""
    for lag in range(len(history) - 1, 0, -1):
        assign(history[lag], history[lag - 1])
    for lag in range(len(history) if fresh else 1):
        for i in range(len(values)):
            history[lag, i] = (values[i] - centre[i]) / scale[i]


@lean_kernel
def from_track(layout: Layout, past: Past, track: Floats, j: int, x: Floats) -> int:
    """Fill the regressors that depend on earlier errors, which come first. Gives their number."""
    x[0], x[1] = track[0, j], track[0, j] - track[BIAS, j]
    x[2] = track[0, j] * (past.slow[0, j] - past.slow[1, j])
    for lag in range(LAGS - 1):
        x[3 + lag] = track[lag, j] - track[lag + 1, j]
    at = _OWN_FROM_TRACK
    for other in layout.neighbours[j]:
        x[at], x[at + 1] = track[0, other], track[0, other] - track[1, other]
        at += 2
    return at


@lean_kernel
def from_past(layout: Layout, past: Past, profile: Floats, j: int, x: Floats) -> None:
    """Fill ``x`` with the other regressors, which are the same on every track."""
    x[0], x[1], x[2] = 1.0, profile[ERROR_STEP, j], profile[OUTPUT_STEP, j]
    for lag in range(LAGS):
        x[3 + lag] = past.slow[lag, j] - past.slow[lag + 1, j]
    at = _OWN_FROM_PAST
    for other in layout.neighbours[j]:
        x[at], x[at + 1] = past.slow[0, other] - past.slow[1, other], past.slow[1, other] - past.slow[2, other]
        at += 2
    for i in layout.inputs[j]:
        x[at] = past.u[0, i]
        for lag in range(LAGS - 1):
            x[at + 1 + lag] = past.u[lag, i] - past.u[lag + 1, i]
        at += LAGS


@lean_kernel
def for_gp(layout: Layout, j: int, x: Floats, level: float, point: Floats) -> None:
    """The GP's point: the predicted level, the last error and its step, the slow step, the inputs and their steps."""
    size, inputs = layout.size[j], layout.inputs.shape[1]
    slow_step = _OWN_FROM_TRACK + 2 * layout.neighbours.shape[1] + 3
    point[0], point[1], point[2], point[3] = level, x[0] / size[0], x[3] / size[3], x[slow_step] / size[slow_step]
    for i in range(inputs):
        at = len(x) - LAGS * (inputs - i)
        point[4 + 2 * i], point[5 + 2 * i] = x[at], x[at + 1] / size[at + 1]


@lean_kernel
def for_quick(layout: Layout, j: int, x: Floats, few: Floats) -> None:
    """The quick model's regressors: a constant, the last error, and the latest steps."""
    neighbours, inputs = layout.neighbours.shape[1], layout.inputs.shape[1]
    few[0], few[1] = 1.0, x[0]
    assign(few[2:5], x[3:])
    assign(few[5:_QUICK_OWN], x[_OWN_FROM_TRACK + 2 * neighbours + 3 :])
    for n in range(neighbours):
        few[_QUICK_OWN + n] = x[_OWN_FROM_TRACK + 2 * n + 1]
    for i in range(inputs):
        at, to = len(x) - LAGS * (inputs - i), _QUICK_OWN + neighbours + 2 * i
        few[to], few[to + 1] = x[at + 1], x[at + 2]


@lean_kernel
def push(track: Floats, j: int, error: float) -> None:
    """Move output j on by one sample that had ``error``, measured or not."""
    for lag in range(LAGS - 1, 0, -1):
        track[lag, j] = track[lag - 1, j]
    track[0, j] = error
    track[LEAD, j] += 1


@lean_kernel
def copy_rows(target: Floats, source: Floats) -> None:
    for row in range(len(target)):
        assign(target[row], source[row])
