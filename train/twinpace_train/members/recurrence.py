"""The GRU's loop over time as one torch operation, for several networks at once.

At these sizes torch's own GRU spends most of its time dispatching small operations. The equations and the gate order
(r, z, n) are those of ``torch.nn.GRU``, with a(t) the input's share of the gates and g(t) = h(t−1) R + b:

    r = σ(a_r + g_r)    z = σ(a_z + g_z)    n = tanh(a_n + r g_n)    h(t) = n + z (h(t−1) − n)
"""

from typing import Any

import numpy as np
import torch

from twinpace.signals.arrays import Singles
from twinpace.system.compiled import kernel

_ONE, _HALF = np.float32(1), np.float32(0.5)


@kernel
def _tanh(x: np.float32) -> np.float32:
    """Lambert's continued fraction at x/2, then the doubling formula. Good to 1e-6, and it vectorises."""
    x = min(max(x * _HALF, np.float32(-4.5)), np.float32(4.5))
    s = x * x
    p = x * (np.float32(135135) + s * (np.float32(17325) + s * (np.float32(378) + s)))
    q = np.float32(135135) + s * (np.float32(62370) + s * (np.float32(3150) + s * np.float32(28)))
    return (p + p) * q / (p * p + q * q)


@kernel
def _forward(drive: Singles, weight: Singles, bias: Singles, states: Singles, gates: Singles) -> None:
    """drive and gates are (3 or 4, time, batch × units), weight (3, units, units), states (time + 1, batch × units)."""
    size, units = states.shape[1], weight.shape[1]
    for t in range(drive.shape[1]):
        h, following = states[t], states[t + 1]
        r, z, g, n = gates[0, t], gates[1, t], gates[2, t], gates[3, t]
        for gate in range(3):
            np.dot(h.reshape(-1, units), weight[gate], gates[gate, t].reshape(-1, units))
        for gate in range(2):
            opening, a, b = gates[gate, t], drive[gate, t], bias[gate]
            for i in range(size):
                opening[i] = _HALF + _HALF * _tanh(_HALF * (opening[i] + a[i] + b[i]))
        a, b = drive[2, t], bias[2]
        for i in range(size):
            g[i] += b[i]
            n[i] = _tanh(a[i] + r[i] * g[i])
        for i in range(size):
            following[i] = n[i] + z[i] * (h[i] - n[i])


@kernel
def _backward(
    outer: Singles, weight: Singles, states: Singles, gates: Singles, by_drive: Singles, by_g: Singles
) -> None:
    """Gradients by the drive and by g_n, from those by the states; ``weight`` holds the transposed matrices."""
    size, units = states.shape[1], weight.shape[1]
    carried, part = np.zeros(size, np.float32), np.empty(size, np.float32)
    for t in range(len(outer) - 1, -1, -1):
        h, r, z, g, n, given = states[t], gates[0, t], gates[1, t], gates[2, t], gates[3, t], outer[t]
        dr, dz, dn, dg = by_drive[0, t], by_drive[1, t], by_drive[2, t], by_g[t]
        for i in range(size):
            carried[i] += given[i]
            dn[i] = carried[i] * (_ONE - z[i]) * (_ONE - n[i] * n[i])
        for i in range(size):
            dz[i] = carried[i] * (h[i] - n[i]) * z[i] * (_ONE - z[i])
            carried[i] *= z[i]
        for i in range(size):
            dg[i] = dn[i] * r[i]
            dr[i] = dg[i] * g[i] * (_ONE - r[i])
        for gate, gradient in enumerate((dr, dz, dg)):
            np.dot(gradient.reshape(-1, units), weight[gate], part.reshape(-1, units))
            for i in range(size):
                carried[i] += part[i]


class _Recurrence(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, drive: torch.Tensor, weight: torch.Tensor, bias: torch.Tensor, start: torch.Tensor) -> Any:
        networks, batch, units = start.shape
        drive = drive.reshape(networks, 3, -1, batch * units)
        states = torch.empty(networks, drive.shape[2] + 1, batch * units)
        gates = torch.empty(networks, 4, *drive.shape[2:])
        states[:, 0] = start.reshape(networks, -1)
        for arrays in zip(*_arrays(drive, weight, bias.repeat(1, 1, batch), states, gates), strict=True):
            _forward(*arrays)
        ctx.save_for_backward(weight, states, gates)
        return states[:, 1:].reshape(networks, -1, units)

    @staticmethod
    def backward(ctx: Any, *by_states: torch.Tensor) -> Any:
        weight, states, gates = ctx.saved_tensors
        networks, units = len(weight), weight.shape[-1]
        by_drive, by_g = torch.empty(networks, 3, *gates.shape[2:]), torch.empty_like(gates[:, 0])
        outer = by_states[0].reshape(by_g.shape)
        for arrays in zip(*_arrays(outer, weight.mT, states, gates, by_drive, by_g), strict=True):
            _backward(*arrays)
        before = states[:, :-1].reshape(networks, -1, units).mT
        by_gate = [part.reshape(networks, -1, units) for part in (by_drive[:, 0], by_drive[:, 1], by_g)]
        by_weight = torch.stack([before @ part for part in by_gate], 1)
        by_bias = torch.stack([part.sum(1) for part in by_gate], 1)
        return by_drive.reshape(networks, 3, -1, units), by_weight, by_bias, None


def _arrays(*tensors: torch.Tensor) -> list[Singles]:
    return [tensor.detach().contiguous().numpy() for tensor in tensors]


def recur(drive: torch.Tensor, weight: torch.Tensor, bias: torch.Tensor, start: torch.Tensor) -> torch.Tensor:
    """States (networks, time × batch, units) from ``start`` (networks, batch, units), which gets no gradient.

    ``drive`` is (networks, 3, time × batch, units), ``weight`` (networks, 3, units, units) and ``bias``
    (networks, 3, units).
    """
    states: torch.Tensor = _Recurrence.apply(drive, weight, bias, start)  # type: ignore[no-untyped-call]
    return states
