"""A member as one step of Gemm, Add, Sub, Mul, Sigmoid and Tanh on 2-D tensors, which MPC tools can import."""

from collections.abc import Iterator

import numpy as np
import onnx
from onnx import helper

from twinpace.bundle import Bundle
from twinpace.signals.arrays import Singles
from twinpace.slow.loading import load_members
from twinpace.slow.member import Member
from twinpace_train.members.export import serialised


def step_graphs(bundle: Bundle) -> Iterator[bytes]:
    return map(step_graph, load_members(bundle))


def step_graph(member: Member) -> bytes:
    """u (1, inputs), state (1, states) → y (1, outputs), next_state. u and y are in the plant's units."""
    graph, units = _Graph(), member.scaling
    fed = graph.node("Mul", graph.node("Sub", "u", units.u_centre), 1 / units.u_scale)
    answer, following = member.equations(graph, fed, "state")
    graph.rename(graph.node("Add", graph.node("Mul", answer, units.y_scale), units.y_centre), "y")
    graph.rename(following, "next_state")
    given = {"u": [1, len(units.u_scale)], "state": [1, member.states]}
    made = {"y": [1, len(units.y_scale)], "next_state": [1, member.states]}
    return serialised(graph.nodes, given, made, graph.constants)


class _Graph:
    """An algebra whose values are the names of tensors."""

    def __init__(self) -> None:
        self.nodes: list[onnx.NodeProto] = []
        self.constants: dict[str, np.ndarray] = {}

    def node(self, operator: str, *arguments: str | np.ndarray) -> str:
        name = f"{operator.lower()}_{len(self.nodes)}"
        names = [given if isinstance(given, str) else f"{name}_{place}" for place, given in enumerate(arguments)]
        for own, given in zip(names, arguments, strict=True):
            if not isinstance(given, str):
                self.constants[own] = np.atleast_2d(given).astype(np.float32)
        self.nodes.append(helper.make_node(operator, names, [name], name=name))
        return name

    def rename(self, old: str, new: str) -> None:
        for node in self.nodes:
            node.name = new if node.name == old else node.name
            for names in (node.input, node.output):
                names[:] = [new if name == old else name for name in names]

    def affine(self, x: str, matrix: Singles, offset: Singles) -> str:
        return self.node("Gemm", x, matrix, offset)

    def add(self, a: str, b: str) -> str:
        return self.node("Add", a, b)

    def subtract(self, a: str, b: str) -> str:
        return self.node("Sub", a, b)

    def multiply(self, a: str, b: str) -> str:
        return self.node("Mul", a, b)

    def sigmoid(self, x: str) -> str:
        return self.node("Sigmoid", x)

    def tanh(self, x: str) -> str:
        return self.node("Tanh", x)
