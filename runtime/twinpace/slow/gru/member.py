"""A committee of GRUs as a member: onnxruntime runs it, and its weights give its derivatives and its equations."""

from functools import cached_property

import numpy as np

from twinpace.bundle.packing import Arrays, grouped
from twinpace.signals.arrays import Floats, Singles
from twinpace.slow.gru.equations import Weights, merged
from twinpace.slow.gru.network import Network, Reference
from twinpace.slow.member import Algebra, Jacobians, Scaling, Value

LEAD_IN = "lead_in"  # the name of that array, which only a member of a slow plant has


class GruMember(Network):
    def __init__(self, graph: bytes, committee: Weights, scaling: Scaling, lead_in: Singles | None = None) -> None:
        super().__init__(graph)
        self._committee, self.scaling, self.lead_in = committee, scaling, lead_in

    @classmethod
    def load(cls, graph: bytes, arrays: Arrays) -> "GruMember":
        """Raises ValueError or KeyError unless the graph reproduces its reference vectors and fits its scaling."""
        member = cls(
            graph, grouped("weights", Weights, arrays), grouped("scaling", Scaling, arrays), arrays.get(LEAD_IN)
        )
        member.check(reference := grouped("reference", Reference, arrays))
        if (reference.u.shape[2], reference.y.shape[2]) != (len(member.scaling.u_scale), len(member.scaling.y_scale)):
            raise ValueError("a network does not fit its scaling")
        return member

    @cached_property
    def _gru(self) -> Weights:
        return merged(self._committee)

    def jacobians(self, u: Floats, state: Floats) -> Jacobians:
        gru = self._gru
        drive, carried = u @ gru.w + gru.a, state @ gru.r + gru.b
        r, z = 0.5 + 0.5 * np.tanh(0.5 * (drive[:2] + carried[:2]))
        n = np.tanh(drive[2] + r * carried[2])
        by_n = (1 - z) * (1 - n**2)
        by_r, by_z = by_n * carried[2] * r * (1 - r), (state - n) * z * (1 - z)
        a = np.diag(z) + (gru.r[0] * by_r + gru.r[1] * by_z + gru.r[2] * by_n * r).T
        b = (gru.w[0] * by_r + gru.w[1] * by_z + gru.w[2] * by_n).T
        y = (n + z * (state - n)) @ gru.c + u @ gru.d + gru.offset
        return Jacobians(y, a, b, gru.c.T @ a, gru.c.T @ b + gru.d.T)

    def equations(self, algebra: Algebra[Value], u: Value, state: Value) -> tuple[Value, Value]:
        gru = self._gru
        drive = [algebra.affine(u, w, a) for w, a in zip(gru.w, gru.a, strict=True)]
        carried = [algebra.affine(state, r, b) for r, b in zip(gru.r, gru.b, strict=True)]
        r, z = (algebra.sigmoid(algebra.add(drive[gate], carried[gate])) for gate in range(2))
        n = algebra.tanh(algebra.add(drive[2], algebra.multiply(r, carried[2])))
        following = algebra.add(n, algebra.multiply(z, algebra.subtract(state, n)))
        direct = algebra.affine(u, gru.d, np.zeros_like(gru.offset))
        return algebra.add(algebra.affine(following, gru.c, gru.offset), direct), following
