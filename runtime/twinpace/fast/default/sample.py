"""One whole sample of the default error model, between the plant's units and its own."""

import math

from twinpace.fast.default.history import Records, follow_profile, measure
from twinpace.fast.default.many_steps import copy_histories, move_on_unmeasured, predict_far, run_trials, stepped
from twinpace.fast.default.one_step import learn_near, predict_near
from twinpace.fast.default.regressors import Layout, Past, from_history, from_past, remember
from twinpace.fast.default.state import Cache, Memory, Model
from twinpace.fast.gp.linear_algebra import copy_rows, dot
from twinpace.fast.gp.windows import Windows
from twinpace.signals.arrays import Flags, Floats
from twinpace.system.compiled import lean_kernel

# Where a prediction starts: at the next sample, after one that awaits its outputs, or at that one once more.
NEXT, AFTER_PENDING, AGAIN = range(3)


@lean_kernel
def _predict_errors(
    layout: Layout, model: Model, memory: Memory, gp: Windows, past: Past, histories: Records, row: int, cache: Cache
) -> None:
    """Fill ``cache`` for the sample in front of ``past``, from the mean m = e(k−1) + θ·x. It learns nothing."""
    profiles = memory.profiles[row % len(memory.profiles)]
    for j in range(len(histories)):
        x, theta, history, slow = cache.x[j], model.theta[j], histories[j], past.slow[0, j]
        own = from_history(layout, past, histories, j, x)
        from_past(layout, past, profiles[j], j, x[own:])
        cache.shared[j] = dot(x[own:], theta[own:])
        cache.mean[j] = stepped(history, dot(x[:own], theta) + cache.shared[j], slow, model.deviation[j])
        if history.lead == 1:
            predict_near(layout, model, memory, gp, history, slow, j, cache)
        else:
            predict_far(model, history, profiles[j], slow, j, cache)


@lean_kernel
def absorb(
    layout: Layout, model: Model, memory: Memory, gp: Windows, cache: Cache, y: Floats, teaches: Flags, room: Floats
) -> None:
    """Take the measured ``y`` of the sample just predicted. ``room`` (3, outputs) is scratch."""
    outputs, lessons, slow = room[0], room[1], memory.past.slow[0]
    for j in range(len(y)):
        offset = y[j] - layout.y_centre[j]
        if memory.unit[j] == 0 and abs(offset) > 0:
            memory.unit[j] = abs(offset)
        outputs[j] = offset / memory.unit[j] if memory.unit[j] else offset
        lessons[j] = outputs[j] - slow[j] if teaches[j] else math.nan
    run_trials(layout, model, memory, cache, lessons, room[2])
    profiles = memory.profiles[memory.row[0] % len(memory.profiles)]
    for j in range(len(y)):
        history, error = memory.histories[j], outputs[j] - slow[j]
        if math.isnan(error):
            move_on_unmeasured(history, cache, j)
            continue
        if teaches[j] and history.lead == 1:
            learn_near(layout, model, memory, gp, cache, j, error)
            follow_profile(profiles[j], history, error, outputs[j])
        measure(history, error, outputs[j], teaches[j])
    memory.row[0] += 1


@lean_kernel
def expect(
    layout: Layout,
    model: Model,
    memory: Memory,
    gp: Windows,
    pending: Cache,
    start: int,
    slow: Floats,
    u: Floats,
    past: Past,
    histories: Records,
    cache: Cache,
    out: Floats,
) -> None:
    """y = slow + unit × ê and the ends of its interval, into ``out`` (3, batch, horizon, outputs), if no output were
    measured. ``start`` is NEXT, AFTER_PENDING or AGAIN.

    It works in ``past``, ``histories`` and ``cache``. Those are the model's own for a sample that will be absorbed, and
    scratch for a forecast. One kernel serves both, because it is the dearest to compile.
    """
    ahead = int(start == AFTER_PENDING)
    for b in range(len(slow)):
        copy_rows(past.slow, memory.past.slow)
        copy_rows(past.u, memory.past.u)
        copy_histories(histories, memory.histories)
        for k in range(slow.shape[1]):
            for j in range(len(histories) if k or ahead else 0):
                move_on_unmeasured(histories[j], cache if k else pending, j)
            if start != AGAIN:
                _take(layout, past, slow[b, k], u[b, k], k == 0 and memory.fresh[0])
            _predict_errors(layout, model, memory, gp, past, histories, memory.row[0] + ahead + k, cache)
            _report(memory, cache, slow[b, k], out[0, b, k], out[1, b, k], out[2, b, k])


@lean_kernel
def _take(layout: Layout, past: Past, slow: Floats, u: Floats, fresh: bool) -> None:
    remember(past.slow, slow, layout.y_centre, layout.y_scale, layout.y_moved, fresh)
    remember(past.u, u, layout.u_centre, layout.u_scale, layout.u_moved, fresh)


@lean_kernel
def _report(memory: Memory, cache: Cache, slow: Floats, y: Floats, lower: Floats, upper: Floats) -> None:
    for j in range(len(slow)):
        y[j], width = slow[j] + memory.unit[j] * cache.error[j], memory.unit[j] * cache.half_width[j]
        lower[j], upper[j] = y[j] - width, y[j] + width
