"""What the means and the GP look at. With Δ for a step from one sample to the next, s for the slow output, and n for
each neighbour, output j's regressors at sample k are, in this order:

    from the history    e(k−1),  e(k−1) − bias,  e(k−1) Δs(k),  Δe(k−1) … Δe(k−3),  then eₙ(k−1), Δeₙ(k−1)
    from the past       1,  the profile's Δe and Δy,  Δs(k) … Δs(k−3),  then Δsₙ(k), Δsₙ(k−1),
                        then for each input u(k), Δu(k) … Δu(k−2)
"""

from typing import NamedTuple

from twinpace.fast.default.history import Record, Records
from twinpace.fast.default.tuning import LAGS
from twinpace.fast.gp.linear_algebra import assign
from twinpace.signals.arrays import Floats, Integers
from twinpace.system.compiled import lean_kernel

_ERROR_STEPS, _SLOW_STEPS = 3, 3  # where they begin, in the first part and in the second
_OWN_FROM_HISTORY, _OWN_FROM_PAST = _ERROR_STEPS + LAGS - 1, _SLOW_STEPS + LAGS
_OWN_OF_QUICK, _OWN_OF_GP = 2 + (LAGS - 1) + LAGS, 4


class Layout(NamedTuple):
    """Fixed by training."""

    u_centre: Floats
    u_scale: Floats
    y_centre: Floats
    y_scale: Floats
    neighbours: Integers  # (outputs, ·): the other outputs that tell most about each
    inputs: Integers  # (outputs, ·): the inputs that do
    size: Floats  # (outputs, regressors): each regressor's RMS
    u_moved: Floats  # 1, or 0 for a signal that never moved in training: it has no scale, so no other output sees it
    y_moved: Floats


class Past(NamedTuple):
    """The present sample is row 0."""

    slow: Floats  # (LAGS + 1, outputs)
    u: Floats  # (LAGS, inputs)


class Counts(NamedTuple):
    mean: int
    quick: int
    gp: int

    @classmethod
    def of(cls, neighbours: int, inputs: int) -> "Counts":
        mean = _OWN_FROM_HISTORY + _OWN_FROM_PAST + 4 * neighbours + LAGS * inputs
        return cls(mean, _OWN_OF_QUICK + neighbours + 2 * inputs, _OWN_OF_GP + 2 * inputs)


@lean_kernel
def remember(rows: Floats, values: Floats, centre: Floats, scale: Floats, moved: Floats, fresh: bool) -> None:
    """Put ``values`` in front of ``rows``, or all through them after a start."""
    for lag in range(len(rows) - 1, 0, -1):
        assign(rows[lag], rows[lag - 1])
    for lag in range(len(rows) if fresh else 1):
        for i in range(len(values)):
            rows[lag, i] = moved[i] * (values[i] - centre[i]) / scale[i]


@lean_kernel
def from_history(layout: Layout, past: Past, histories: Records, j: int, x: Floats) -> int:
    """Fill the regressors that depend on earlier errors, which come first. Gives their number."""
    errors = histories[j].errors
    x[0], x[1], x[2] = errors[0], errors[0] - histories[j].bias, errors[0] * (past.slow[0, j] - past.slow[1, j])
    for lag in range(LAGS - 1):
        x[_ERROR_STEPS + lag] = errors[lag] - errors[lag + 1]
    at = _OWN_FROM_HISTORY
    for other in layout.neighbours[j]:
        errors, moved = histories[other].errors, layout.y_moved[other]
        x[at], x[at + 1] = moved * errors[0], moved * (errors[0] - errors[1])
        at += 2
    return at


@lean_kernel
def from_past(layout: Layout, past: Past, profile: Record, j: int, x: Floats) -> None:
    """Fill ``x`` with the other regressors, which are the same whatever has been measured."""
    x[0], x[1], x[2] = 1.0, profile.error_step, profile.output_step
    for lag in range(LAGS):
        x[_SLOW_STEPS + lag] = past.slow[lag, j] - past.slow[lag + 1, j]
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
    """The predicted output, e(k−1), Δe(k−1) and Δs(k), then each u(k), Δu(k). Errors and steps are in their sizes."""
    size, inputs = layout.size[j], layout.inputs.shape[1]
    slow_step = _OWN_FROM_HISTORY + 2 * layout.neighbours.shape[1] + _SLOW_STEPS
    point[0], point[1] = level, x[0] / size[0]
    point[2], point[3] = x[_ERROR_STEPS] / size[_ERROR_STEPS], x[slow_step] / size[slow_step]
    for i in range(inputs):
        at = len(x) - LAGS * (inputs - i)
        point[_OWN_OF_GP + 2 * i], point[_OWN_OF_GP + 2 * i + 1] = x[at], x[at + 1] / size[at + 1]


@lean_kernel
def for_quick(layout: Layout, j: int, x: Floats, few: Floats) -> None:
    """1, e(k−1), its own Δe and Δs, each Δeₙ(k−1), then each Δu(k), Δu(k−1)."""
    neighbours, inputs = layout.neighbours.shape[1], layout.inputs.shape[1]
    few[0], few[1] = 1.0, x[0]
    assign(few[2 : LAGS + 1], x[_ERROR_STEPS:])
    assign(few[LAGS + 1 : _OWN_OF_QUICK], x[_OWN_FROM_HISTORY + 2 * neighbours + _SLOW_STEPS :])
    for n in range(neighbours):
        few[_OWN_OF_QUICK + n] = x[_OWN_FROM_HISTORY + 2 * n + 1]
    for i in range(inputs):
        at, to = len(x) - LAGS * (inputs - i), _OWN_OF_QUICK + neighbours + 2 * i
        few[to], few[to + 1] = x[at + 1], x[at + 2]
