"""The arrays of the default error model, as its kernels get them."""

from typing import NamedTuple

import numpy as np

from twinpace.fast.blend import Blends
from twinpace.fast.gp import Windows
from twinpace.fast.least_squares import PRIOR_VARIANCE
from twinpace.fast.regressors import LAGS, LEAD, NEVER, ROWS, Layout, Past, counts, quick_count
from twinpace.signals.arrays import Floats, Integers

# One step ahead these are blended, with separate weights for each state of the sensor.
WITH_GP, MEAN, QUICK, LAST_ERROR, LAST_MEASUREMENT, EXPERTS = range(6)
MOVING, RESTING, FROZEN, SENSOR_STATES = range(4)
# Further ahead there are CANDIDATES, with weights for each of these leads and interpolated between them.
CANDIDATES = 6
KNOTS = (2, 3, 4, 6, 9, 14, 22, 34, 50)
# Trial forecasts run beside the plant to score the candidates. Their lengths share no factor with an hour or a day.
TRIALS = (7, 17, 47, 53)
GP_LENGTH, GP_NOISE = 3.0, 1.0
QUICK_SIZE = 0.2  # of its regressors, as far as its prior is concerned
ROW, FRESH = range(2)


class Model(NamedTuple):
    """What has been learnt."""

    theta: Floats  # (outputs, regressors)
    p: Floats  # (outputs, regressors, regressors)
    deviation: Floats  # (outputs,): the linear mean's mean absolute residual
    movement: Floats  # (outputs,): the mean absolute step that is predicted
    peak: Floats  # (outputs,): the largest recent surprise, decaying
    near: Blends
    far: Blends


class Memory(NamedTuple):
    """What the plant has lately done."""

    quick_theta: Floats  # (outputs, few): a second linear mean that knows nothing of training, and forgets sooner
    quick_p: Floats
    past: Past
    track: Floats
    trials: Floats  # (TRIALS, ROWS, outputs)
    profiles: Floats  # (samples in a day, 3, outputs)
    repeats: Integers  # (outputs,): times in a row that the measurement was exactly the one before
    doubted: Integers  # (outputs,): 1 if the last measurement was set aside as a spike
    wary: Integers  # (outputs,): samples to come that teach nothing, after a break
    stride: Floats  # (inputs,): the mean absolute step
    jump: Floats  # (outputs,): the size of the last confirmed break
    clock: Integers  # the ROW that comes next, and whether the past is FRESH, that is unknown


class Guess(NamedTuple):
    """One sample's prediction, with what learning from it will need."""

    x: Floats  # (outputs, regressors)
    gain: Floats  # (outputs, regressors): Px
    mean: Floats  # (outputs,): the last error plus θ·x
    few: Floats  # (outputs, ·): the quick model's regressors
    shared: Floats  # (outputs,): the part of θ·x that is the same on every track
    point: Floats  # (outputs, GP regressors)
    solved: Floats  # (outputs, window)
    experts: Floats  # (outputs, EXPERTS)
    shape: Floats  # (outputs,): how much harder than usual this sample is
    error: Floats  # (outputs,): the prediction
    reach: Floats  # (outputs,): its interval's half-width
    scratch: Floats  # (3, max(regressors, outputs))

    @classmethod
    def blank(cls, layout: Layout, gp: Windows) -> "Guess":
        (outputs, regressors), (_, gp_regressors, window) = layout.size.shape, gp.points.shape
        few = quick_count(layout.neighbours.shape[1], layout.inputs.shape[1])
        rows = [(regressors,), (regressors,), (), (few,), (), (gp_regressors,), (window,), (EXPERTS,), (), (), ()]
        return cls._make([*(np.zeros((outputs, *row)) for row in rows), np.zeros((3, max(regressors, outputs)))])


def untrained(layout: Layout, window: int, period: int) -> tuple[Model, Memory, Windows]:
    """A model that repeats the last error, with no memory of the plant."""
    outputs, inputs = len(layout.y_scale), len(layout.u_scale)
    regressors, gp_regressors = counts(layout.neighbours.shape[1], layout.inputs.shape[1])
    near = Blends.trusting_the_first(outputs, SENSOR_STATES, EXPERTS, 0.1)
    near.weights[:, FROZEN] = np.eye(EXPERTS)[LAST_MEASUREMENT]
    model = Model(
        theta=np.zeros((outputs, regressors)),
        p=PRIOR_VARIANCE * np.eye(regressors) / layout.size[:, None] ** 2,
        deviation=np.full(outputs, 0.1),
        movement=np.full(outputs, 0.1),
        peak=np.zeros(outputs),
        near=near,
        far=Blends.trusting_the_first(outputs, len(KNOTS), CANDIDATES, 0.2),
    )
    track = np.zeros((ROWS, outputs))
    track[LEAD] = NEVER
    few = quick_count(layout.neighbours.shape[1], layout.inputs.shape[1])
    memory = Memory(
        quick_theta=np.zeros((outputs, few)),
        quick_p=np.stack([PRIOR_VARIANCE * np.eye(few) / QUICK_SIZE**2] * outputs),
        past=Past(np.zeros((LAGS + 1, outputs)), np.zeros((LAGS, inputs))),
        track=track,
        trials=np.stack([track] * len(TRIALS)),
        profiles=np.zeros((period, 3, outputs)),
        repeats=np.zeros(outputs, np.int64),
        doubted=np.zeros(outputs, np.int64),
        wary=np.zeros(outputs, np.int64),
        stride=np.zeros(inputs),
        jump=np.zeros(outputs),
        clock=np.array([0, 1]),
    )
    return model, memory, Windows.empty(outputs, gp_regressors, window, GP_LENGTH, GP_NOISE)
