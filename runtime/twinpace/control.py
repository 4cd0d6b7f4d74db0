"""The slow model as a CasADi function, for optimisers. It needs the casadi extra."""

from typing import Any

import casadi

from twinpace.signals.arguments import Time, seconds
from twinpace.signals.arrays import Floats, Singles
from twinpace.slow.calendar import calendar_from
from twinpace.slow.member import INPUT_CLIP
from twinpace.twin import Twin

__all__ = ["calendar_inputs", "casadi_function"]


def casadi_function(twin: Twin) -> Any:
    """``F(state, u) → (next_state, y)``: one sample of the ensemble with its weights, as ``predict`` gives ``slow``.

    Start from ``twin.state``. A model with calendar inputs takes them in ``u``, after its own.
    """
    model, inputs = twin._slow, len(twin.inputs)
    state, u = casadi.MX.sym("state", model.state.size), casadi.MX.sym("u", model.scaling.u_scale.shape[1])
    offset, power = model.proximity.rule
    states, outputs, nearness = [], [], []
    for m, (member, own) in enumerate(zip(model.members, casadi.vertsplit(state, model.state.shape[1]), strict=True)):
        u_centre, u_scale, y_centre, y_scale = member.scaling
        fed = casadi.fmin(casadi.fmax((u - u_centre) / u_scale, -INPUT_CLIP), INPUT_CLIP)
        y, following = member.equations(_Symbols(), fed, own)
        states.append(following)
        outputs.append(y * y_scale + y_centre)
        distance = casadi.sumsqr(casadi.mtimes(model.proximity.whitening[m], u[:inputs] - model.proximity.mean[m]))
        nearness.append((distance + offset) ** -power)
    weights = casadi.vertcat(*nearness)
    mixed = casadi.mtimes(casadi.horzcat(*outputs), weights / casadi.sum1(weights))
    return casadi.Function(
        "twinpace", [state, u], [casadi.vertcat(*states), mixed], ["state", "u"], ["next_state", "y"]
    )


def calendar_inputs(twin: Twin, start: Time, samples: int) -> Floats:
    """(samples, ·): what follows the inputs in ``u`` for each sample from the time ``start`` on."""
    return calendar_from(twin._plant, seconds(start), samples)


class _Symbols:
    """An algebra of CasADi's column vectors."""

    def affine(self, x: Any, matrix: Singles, offset: Singles) -> Any:
        return casadi.mtimes(casadi.sparsify(casadi.DM(matrix.T.astype(float))), x) + offset.astype(float)

    def add(self, a: Any, b: Any) -> Any:
        return a + b

    def subtract(self, a: Any, b: Any) -> Any:
        return a - b

    def multiply(self, a: Any, b: Any) -> Any:
        return a * b

    def sigmoid(self, x: Any) -> Any:
        return 0.5 + 0.5 * casadi.tanh(0.5 * x)

    def tanh(self, x: Any) -> Any:
        return casadi.tanh(x)
