"""A member as one step of Gemm, Add, Sub, Mul, Sigmoid and Tanh on 2-D tensors, which MPC tools can import."""

from collections.abc import Iterator

import numpy as np
from onnx import helper

from twinpace.bundle import Bundle
from twinpace.slow.equations import Weights, merged
from twinpace.slow.loading import committees, load_slow_model
from twinpace.slow.mixing import Scaling
from twinpace_train.members.export import serialised


def step_graphs(bundle: Bundle) -> Iterator[bytes]:
    scaling = load_slow_model(bundle).scaling
    for number, committee in enumerate(committees(bundle)):
        yield _graph(merged(committee), Scaling._make(part[number] for part in scaling))


def _graph(gru: Weights, units: Scaling) -> bytes:
    """u (1, inputs), state (1, states) → y (1, outputs), next_state. u and y are in the plant's units."""
    nodes, constants = [], {}

    def node(operator: str, name: str, *arguments: str | np.ndarray) -> str:
        names = [given if isinstance(given, str) else f"{name}_{place}" for place, given in enumerate(arguments)]
        for own, given in zip(names, arguments, strict=True):
            if not isinstance(given, str):
                constants[own] = np.atleast_2d(given).astype(np.float32)
        nodes.append(helper.make_node(operator, names, [name], name=name))
        return name

    fed = node("Mul", "fed", node("Sub", "centred", "u", units.u_centre), 1 / units.u_scale)
    drive = [node("Gemm", f"drive_{gate}", fed, gru.w[n], gru.a[n]) for n, gate in enumerate("rzn")]
    carried = [node("Gemm", f"carried_{gate}", "state", gru.r[n], gru.b[n]) for n, gate in enumerate("rzn")]
    r, z = (node("Sigmoid", gate, node("Add", f"sum_{gate}", drive[n], carried[n])) for n, gate in enumerate("rz"))
    n = node("Tanh", "n", node("Add", "sum_n", drive[2], node("Mul", "reset", r, carried[2])))
    following = node("Add", "next_state", n, node("Mul", "kept", z, node("Sub", "change", "state", n)))
    direct = node("Gemm", "direct", fed, gru.d * units.y_scale, units.y_centre + gru.offset * units.y_scale)
    node("Gemm", "y", following, gru.c * units.y_scale, direct)
    (_, inputs, states), outputs = gru.w.shape, len(gru.offset)
    return serialised(
        nodes, {"u": [1, inputs], "state": [1, states]}, {"y": [1, outputs], "next_state": [1, states]}, constants
    )
