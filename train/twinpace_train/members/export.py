"""A trained member as an ONNX graph, held to torch's own GRU.

The graph is built by hand, because torch's exporters freeze the time axis or need newer runtimes than gateways have.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import onnx
import torch
from onnx import helper, numpy_helper

from twinpace.signals.arrays import Singles
from twinpace.slow.gru.equations import Weights
from twinpace.slow.gru.network import Network, Reference

_OPSET, _IR_VERSION = 17, 8
_ONNX_GATES = [1, 0, 2]  # z, r, n among our r, z, n
_LONG_RUN = 500
_TOLERANCE = 5e-4  # in standard deviations; a wrong gate order is off by 0.3

Shapes = Mapping[str, Sequence[int | str]]


def serialised(
    nodes: Sequence[onnx.NodeProto], inputs: Shapes, outputs: Shapes, constants: Mapping[str, np.ndarray]
) -> bytes:
    given, made = (
        [helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, shape) for name, shape in shapes.items()]
        for shapes in (inputs, outputs)
    )
    tensors = [numpy_helper.from_array(np.ascontiguousarray(value), name) for name, value in constants.items()]
    model = helper.make_model(
        helper.make_graph(nodes, "twinpace", given, made, tensors),
        opset_imports=[helper.make_opsetid("", _OPSET)],
        ir_version=_IR_VERSION,
        producer_name="twinpace",
    )
    onnx.checker.check_model(model, full_check=True)
    return bytes(model.SerializeToString())


def graph(gru: Weights) -> bytes:
    (_, inputs, states), outputs = gru.w.shape, len(gru.offset)
    constants = {
        "W": gru.w[_ONNX_GATES].swapaxes(1, 2).reshape(1, -1, inputs),
        "R": gru.r[_ONNX_GATES].swapaxes(1, 2).reshape(1, -1, states),
        "B": np.concatenate([gru.a[_ONNX_GATES], gru.b[_ONNX_GATES]]).reshape(1, -1),
        "read_out": np.vstack([gru.c, gru.d]),
        "offset": gru.offset,
        "direction": np.array([1]),
    }
    nodes = [
        helper.make_node(
            "GRU", ["u", "W", "R", "B", "", "state"], ["run", "next_state"], hidden_size=states, linear_before_reset=1
        ),
        helper.make_node("Squeeze", ["run", "direction"], ["states"]),
        helper.make_node("Concat", ["states", "u"], ["features"], axis=2),
        helper.make_node("MatMul", ["features", "read_out"], ["centred"]),
        helper.make_node("Add", ["centred", "offset"], ["y"]),
    ]
    state: list[int | str] = [1, "batch", states]
    given: Shapes = {"u": ["time", "batch", inputs], "state": state}
    return serialised(nodes, given, {"y": ["time", "batch", outputs], "next_state": state}, constants)


@torch.no_grad()
def in_torch(committee: Weights, u: Singles) -> Singles:
    """The committee's mean output for ``u`` (time, batch, inputs) from a zero state, by ``torch.nn.GRU``."""
    answers = []
    for w, a, r, b, c, d, offset in zip(*map(torch.from_numpy, committee), strict=True):
        with torch.random.fork_rng():
            gru = torch.nn.GRU(w.shape[1], w.shape[2])
        parts = w.mT.flatten(0, 1), r.mT.flatten(0, 1), a.flatten(), b.flatten()
        gru.load_state_dict(dict(zip(gru.state_dict(), parts, strict=True)))
        answers.append(gru(torch.from_numpy(u))[0] @ c + torch.from_numpy(u) @ d + offset)
    return torch.stack(answers).mean(0).numpy()


def verified(exported: bytes, committee: Weights, inputs: Singles) -> Reference:
    """Compare the graph with torch over a long run of the training ``inputs``, and give its reference vectors."""
    rows = np.arange(_LONG_RUN)[:, None] + np.arange(3) * len(inputs) // 3
    u = inputs[rows % len(inputs)]
    expected, network = in_torch(committee, u), Network(exported)
    # Single steps, then the rest at once: both time axes, and the state's way out and in again.
    state, answers = np.zeros((1, u.shape[1], network.states), np.float32), []
    for part in np.split(u, [1, 2, 3, 50]):
        y, state = network.run(part, state)
        answers.append(y)
    if not (worst := np.abs(np.vstack(answers) - expected).max()) < _TOLERANCE * max(1.0, np.abs(expected).max()):
        raise RuntimeError(f"the exported network differs from torch by {worst:.2g} standard deviations")
    # The reference inputs are made up, because a bundle carries no plant data.
    probe = np.random.default_rng(0).uniform(-1, 1, (24, 2, u.shape[2])).astype(np.float32)
    return Reference(probe, in_torch(committee, probe))
