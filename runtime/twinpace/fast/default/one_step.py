"""The error one sample after a measurement, and what is learnt when that sample is measured too."""

import math

from twinpace.fast.default import least_squares
from twinpace.fast.default.blend import observe, reweigh
from twinpace.fast.default.history import Record
from twinpace.fast.default.interval import half_width, recalibrate
from twinpace.fast.default.many_steps import stepped
from twinpace.fast.default.regressors import Layout, for_gp, for_quick
from twinpace.fast.default.state import Cache, Memory, Model
from twinpace.fast.default.tuning import (
    FLOOR,
    FORGETTING,
    HUBER,
    MOVEMENT_RATE,
    NEAR_RATES,
    QUICK_FORGETTING,
    QUICK_SIZE,
    STRANGE,
    WILD,
)
from twinpace.fast.gp.linear_algebra import dot
from twinpace.fast.gp.windows import Windows, append, predict
from twinpace.system.compiled import lean_kernel


@lean_kernel
def predict_near(
    layout: Layout, model: Model, memory: Memory, gp: Windows, history: Record, slow: float, j: int, cache: Cache
) -> None:
    """With the mean m, the quick mean q, the GP's mean g and variance v, and the leverage h = xᵀPx:

        t = 1 / (1 + (h / STRANGE)²)        ê = w·[q + t (m + g − q),  q + t (m − q),  q]
        half-width = multiple × mean |miss| × √(v / noise) × √(1 + |predicted step| / usual step)

    So where the regressors are unlike any that it has learnt from, the mean gives way to the quick mean.
    """
    x, mean, near = cache.x[j], cache.mean[j], cache.near[j]
    for_gp(layout, j, x, slow + mean, cache.point[j])
    residual, variance = predict(gp, j, cache.point[j], cache.solved[j])
    for_quick(layout, j, x, cache.few[j])
    quick = cache.quick[j] = stepped(history, dot(cache.few[j], memory.quick_theta[j]), slow, model.deviation[j])
    trust = 1 / (1 + (least_squares.leverage(model.p[j], x, cache.gain[j]) / STRANGE) ** 2)
    near[0], near[1], near[2] = quick + trust * (mean + residual - quick), quick + trust * (mean - quick), quick
    cache.error[j] = cache.carried[j] = dot(near, model.near.weights[j])

    step = abs(slow + cache.error[j] - history.last_output)
    cache.difficulty[j] = math.sqrt(variance / gp.noise[j] * (1 + step / (model.movement[j] + FLOOR)))
    cache.half_width[j] = half_width(model.near.intervals[j]) * cache.difficulty[j]


@lean_kernel
def learn_near(layout: Layout, model: Model, memory: Memory, gp: Windows, cache: Cache, j: int, error: float) -> None:
    """Each mean takes its residual r with Huber's weight min(1, c × mean |r| / |r|), and the GP takes the first's."""
    residual, usual = error - cache.mean[j], model.deviation[j] + FLOOR
    weight = min(1.0, HUBER * usual / max(abs(residual), FLOOR))
    model.deviation[j] += NEAR_RATES[1] * (min(abs(residual), WILD * usual + math.sqrt(FLOOR)) - model.deviation[j])
    least_squares.learn(model.theta[j], model.p[j], cache.x[j], cache.gain[j], residual, weight, FORGETTING)
    for i, size in enumerate(layout.size[j]):
        least_squares.restrain(model.p[j], i, size, cache.scratch)
    append(gp, j, cache.point[j], cache.solved[j], weight * residual)

    few, p, residual = cache.few[j], memory.quick_p[j], error - cache.quick[j]
    least_squares.leverage(p, few, cache.scratch)
    weight = min(1.0, WILD * usual / max(abs(residual), FLOOR))
    least_squares.learn(memory.quick_theta[j], p, few, cache.scratch, residual, weight, QUICK_FORGETTING)
    for i in range(len(few)):
        least_squares.restrain(p, i, QUICK_SIZE, cache.scratch)

    miss = abs(error - cache.error[j])
    recalibrate(model.near.intervals[j], miss / cache.difficulty[j], miss > cache.half_width[j], NEAR_RATES)
    step = abs(memory.past.slow[0, j] + cache.error[j] - memory.histories[j].last_output)
    model.movement[j] += MOVEMENT_RATE * (step - model.movement[j])
    observe(model.near.gram[j], cache.near[j], error)
    reweigh(model.near.gram[j], model.near.weights[j])
