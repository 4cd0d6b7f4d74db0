"""A GRU's weights as plain matrices. With the state h:

    r = σ(u W_r + a_r + h R_r + b_r)       z = σ(u W_z + a_z + h R_z + b_z)
    n = tanh(u W_n + a_n + r (h R_n + b_n))       h⁺ = n + z (h − n)       y = h⁺ C + u D + c

u and y are in the member's standardised units.
"""

from typing import NamedTuple

import numpy as np

from twinpace.signals.arrays import Singles


class Weights(NamedTuple):
    """One GRU. A committee of GRUs, as it is stored, has a leading axis on each array. The gates' order is r, z, n."""

    w: Singles  # (3, inputs, states)
    a: Singles  # (3, states)
    r: Singles  # (3, states, states)
    b: Singles  # (3, states)
    c: Singles  # (states, outputs)
    d: Singles  # (inputs, outputs)
    offset: Singles  # (outputs,)


def merged(committee: Weights, shares: Singles | None = None) -> Weights:
    """One block-diagonal GRU whose output is the committee's mean, or its sum weighted by ``shares``."""
    size, _, units = committee.a.shape
    shares = np.full(size, 1 / size, np.float32) if shares is None else shares
    r = np.zeros((3, size * units, size * units), np.float32)
    for k in range(size):
        r[:, k * units : (k + 1) * units, k * units : (k + 1) * units] = committee.r[k]
    w, a, b = (np.concatenate(list(part), axis=-1) for part in (committee.w, committee.a, committee.b))
    c = np.vstack(list(committee.c * shares[:, None, None]))
    return Weights(w, a, r, b, c, np.tensordot(shares, committee.d, 1), shares @ committee.offset)
