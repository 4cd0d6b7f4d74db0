"""The arrays of the default error model, as its kernels get them."""

from typing import NamedTuple

import numpy as np

from twinpace.fast.default.blend import Blends
from twinpace.fast.default.history import PROFILE, Records, blank_histories
from twinpace.fast.default.regressors import Counts, Layout, Past
from twinpace.fast.default.tuning import DEVIATION_START, KNOTS, LAGS, QUICK_SIZE, TRIALS
from twinpace.signals.arrays import Flags, Floats, Integers

# What is blended one step ahead: the mean with the GP, the mean alone and the quick mean. Further ahead it is the
# mean's recursion, the last error, the bias with the daily swing, no error, and the last measurement.
NEAR_PREDICTIONS, FAR_PREDICTIONS = 3, 5


def counts_of(layout: Layout) -> Counts:
    return Counts.of(layout.neighbours.shape[1], layout.inputs.shape[1])


class Model(NamedTuple):
    """What has been learnt. A bundle holds its starting values."""

    theta: Floats  # (outputs, regressors)
    p: Floats  # (outputs, regressors, regressors)
    deviation: Floats  # (outputs,): the mean's mean absolute residual
    movement: Floats  # (outputs,): the mean absolute step that is predicted
    near: Blends
    far: Blends

    @classmethod
    def untrained(cls, size: Floats) -> "Model":
        """It repeats the last error. ``size`` is the layout's."""
        outputs, regressors = size.shape
        return cls(
            theta=np.zeros((outputs, regressors)),
            p=np.eye(regressors) / size[:, None] ** 2,
            deviation=np.full(outputs, DEVIATION_START),
            movement=np.full(outputs, DEVIATION_START),
            near=Blends.trusting_the_first((outputs,), NEAR_PREDICTIONS),
            far=Blends.trusting_the_first((outputs, len(KNOTS)), FAR_PREDICTIONS),
        )


class Memory(NamedTuple):
    """What the plant has lately done. It starts empty."""

    quick_theta: Floats  # (outputs, ·): a second mean, which knows nothing of training
    quick_p: Floats
    past: Past
    histories: Records  # (outputs,)
    trials: Records  # (TRIALS, outputs): the histories of forecasts that run beside the plant, to score the far blends
    profiles: Records  # (samples in a day, outputs)
    unit: Floats  # (outputs,): the layout's scale, or for an output that never moved the size of its first move
    row: Integers  # of one: the sample that comes next
    fresh: Flags  # of one: the past is unknown

    @classmethod
    def empty(cls, layout: Layout, day: int) -> "Memory":
        outputs, few = len(layout.y_scale), counts_of(layout).quick
        return cls(
            quick_theta=np.zeros((outputs, few)),
            quick_p=np.stack([np.eye(few) / QUICK_SIZE**2] * outputs),
            past=Past(np.zeros((LAGS + 1, outputs)), np.zeros((LAGS, len(layout.u_scale)))),
            histories=blank_histories(outputs),
            trials=blank_histories(len(TRIALS), outputs),
            profiles=np.zeros((day, outputs), PROFILE),
            unit=layout.y_scale * layout.y_moved,
            row=np.zeros(1, np.int64),
            fresh=np.ones(1, bool),
        )


class Cache(NamedTuple):
    """One sample's prediction, with what learning from it will need. The leading axis is the output."""

    x: Floats  # the mean's regressors
    gain: Floats  # P x
    shared: Floats  # the part of θ·x that does not depend on what was measured
    mean: Floats  # e(k−1) + θ·x
    few: Floats  # the quick mean's regressors
    quick: Floats
    point: Floats  # the GP's
    solved: Floats  # (outputs, window)
    near: Floats  # (outputs, NEAR_PREDICTIONS)
    difficulty: Floats  # how much harder than usual this sample is
    error: Floats  # the prediction
    half_width: Floats
    carried: Floats  # what the history takes for the error if it is not measured
    far: Floats  # (FAR_PREDICTIONS,) scratch
    scratch: Floats  # (regressors,)

    @classmethod
    def blank(cls, layout: Layout, window: int) -> "Cache":
        outputs, counts = len(layout.y_scale), counts_of(layout)
        rows = {"x": counts.mean, "gain": counts.mean, "few": counts.quick, "point": counts.gp}
        rows |= {"solved": window, "near": NEAR_PREDICTIONS}
        arrays = {name: np.zeros((outputs, rows[name]) if name in rows else outputs) for name in cls._fields}
        return cls(**arrays | {"far": np.zeros(FAR_PREDICTIONS), "scratch": np.zeros(counts.mean)})
