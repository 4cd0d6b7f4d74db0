"""One GRU's free run, and the gradient of its squared error over a batch of windows.

At these sizes torch spends most of its time dispatching small operations. Here the weights are one matrix M, laid out
by ``committee.as_matrices``, and the windows of a batch lie side by side in vector registers:

    [p_r, p_z, g, a] = M₁ [h(t−1), 1, u(t)]      r = σ(p_r)    z = σ(p_z)    n = tanh(a + r g)
    h(t) = n + z (h(t−1) − n)                    y(t) = M₂ [h(t), 1, u(t)]
"""

import math
from typing import NamedTuple

import numpy as np

from twinpace.signals.arrays import Integers, Singles
from twinpace.system.compiled import lean_kernel
from twinpace_train.members.products import LANES, multiply

BATCH = LANES
_ZERO, _HALF, _ONE = np.float32(0), np.float32(0.5), np.float32(1)


class Windows(NamedTuple):
    """A batch of windows in a training set. Each array's last axis is the batch."""

    first: Integers  # the row at which each begins
    counted: Integers  # the first row whose error counts
    end: Integers  # of its stretch, where it is cut short
    state: Singles  # (units, batch), as it begins
    shift: Singles  # (inputs, batch), added to its inputs


class Tape(NamedTuple):
    """What the forward pass leaves for the backward pass, and the room that this needs."""

    x: Singles  # (window + 1, columns of M, batch): h(t−1), 1 and u(t)
    gates: Singles  # (window, rows of M, batch): r, z, g, n and the errors
    slopes: Singles  # (4 × units, batch): of the loss by p_r, p_z, g and a
    carried: Singles  # (units, batch): of the loss by h
    turned: Singles  # (batch, columns of M rounded up to LANES): x(t) transposed
    sums: Singles  # (rows of M + outputs, the same columns): the gradient, and that of M₂ by h(t) below it

    @classmethod
    def blank(cls, window: int, units: int, rows: int, columns: int) -> "Tape":
        padded = -(-columns // LANES) * LANES
        shapes = [(window + 1, columns, BATCH), (window, rows, BATCH), (4 * units, BATCH), (units, BATCH)]
        return cls._make(
            np.zeros(shape, np.float32) for shape in [*shapes, (BATCH, padded), (2 * rows - 4 * units, padded)]
        )


@lean_kernel
def _tanh(x: np.float32) -> np.float32:
    """Lambert's continued fraction at x/2, then the doubling formula. Good to 1e-6, and it vectorises."""
    x = min(max(x * _HALF, np.float32(-4.5)), np.float32(4.5))
    s = x * x
    p = x * (np.float32(135135) + s * (np.float32(17325) + s * (np.float32(378) + s)))
    q = np.float32(135135) + s * (np.float32(62370) + s * (np.float32(3150) + s * np.float32(28)))
    return (p + p) * q / (p * p + q * q)


@lean_kernel
def _advance(gates: Singles, h: Singles, following: Singles) -> None:
    """Turn the vector p_r, p_z, g, a into r, z, g, n, and fill in the next state."""
    size = len(h)
    r, z, g, n = gates[:size], gates[size : 2 * size], gates[2 * size : 3 * size], gates[3 * size : 4 * size]
    for i in range(2 * size):
        gates[i] = _HALF + _HALF * _tanh(_HALF * gates[i])
    for i in range(size):
        n[i] = _tanh(n[i] + r[i] * g[i])
    for i in range(size):
        following[i] = n[i] + z[i] * (h[i] - n[i])


@lean_kernel
def run_states(recurrent: Singles, drive: Singles, states: Singles) -> None:
    """Fill ``states`` (time + 1, units) from its first row, and use ``drive`` up.

    ``drive`` (time, 1, 4 × units or more) is M₁ [0, 1, u(t)], and ``recurrent`` (units, the same) the rest of M₁ᵀ.
    """
    for t in range(len(drive)):
        multiply(drive[t], states[t : t + 1], recurrent, True)
        _advance(drive[t, 0], states[t], states[t + 1])


@lean_kernel
def forward(matrix: Singles, u: Singles, y: Singles, fold: Integers, own: int, windows: Windows, tape: Tape) -> int:
    """Run over the windows, and give the number of errors that count: those of measurements outside fold ``own``."""
    units, count = len(windows.state), 0
    for b in range(BATCH):
        for i in range(units):
            tape.x[0, i, b] = windows.state[i, b]
    for t in range(len(tape.gates)):
        x, gates, following = tape.x[t], tape.gates[t], tape.x[t + 1][:units]
        for b in range(BATCH):
            row, x[units, b] = min(windows.first[b] + t, windows.end[b] - 1), _ONE
            for i in range(u.shape[1]):
                x[units + 1 + i, b] = u[row, i] + windows.shift[i, b]
        errors = gates[4 * units :]
        multiply(gates[: 4 * units], matrix[: 4 * units, :], x, False)
        _advance(gates.reshape(-1), x[:units].reshape(-1), following.reshape(-1))
        multiply(errors, matrix[4 * units :, :units], following, False)
        multiply(errors, matrix[4 * units :, units:], x[units:], True)
        for b in range(BATCH):
            inside, row = windows.counted[b] <= windows.first[b] + t < windows.end[b], windows.first[b] + t
            for j in range(len(errors)):
                if inside and fold[row, j] != own and not math.isnan(y[row, j]):
                    errors[j, b] -= y[row, j]
                    count += 1
                else:
                    errors[j, b] = _ZERO
    return count


@lean_kernel
def backward(transposed: Singles, tape: Tape, gradient: Singles) -> None:
    """Fill ``gradient`` with that of half the squared errors of the last ``forward`` by M, given Mᵀ."""
    units, rows, window = len(tape.carried), len(gradient), len(tape.gates)
    size, carried, slopes = units * BATCH, tape.carried.reshape(-1), tape.slopes.reshape(-1)
    dr, dz, dg, dn = slopes[:size], slopes[size : 2 * size], slopes[2 * size : 3 * size], slopes[3 * size :]
    carried[:] = _ZERO
    _turn(tape.x[window], tape.turned)
    for t in range(window - 1, -1, -1):
        h, gates, errors = tape.x[t].reshape(-1), tape.gates[t].reshape(-1), tape.gates[t][4 * units :]
        r, z, g, n = gates[:size], gates[size : 2 * size], gates[2 * size : 3 * size], gates[3 * size : 4 * size]
        multiply(tape.carried, transposed[:units, 4 * units :], errors, True)
        multiply(tape.sums[rows:], errors, tape.turned, t < window - 1)
        for i in range(size):
            dn[i] = carried[i] * (_ONE - z[i]) * (_ONE - n[i] * n[i])
        for i in range(size):
            dz[i] = carried[i] * (h[i] - n[i]) * z[i] * (_ONE - z[i])
        for i in range(size):
            dg[i] = dn[i] * r[i]
            carried[i] *= z[i]
        for i in range(size):
            dr[i] = dg[i] * g[i] * (_ONE - r[i])
        multiply(tape.carried, transposed[:units, : 3 * units], tape.slopes[: 3 * units], True)
        _turn(tape.x[t], tape.turned)
        multiply(tape.sums[: 4 * units], tape.slopes, tape.turned, t < window - 1)
        multiply(tape.sums[4 * units : rows], errors, tape.turned, t < window - 1)
    for i in range(rows):
        for k in range(gradient.shape[1]):
            gradient[i, k] = tape.sums[i + rows - 4 * units if i >= 4 * units and k < units else i, k]


@lean_kernel
def _turn(x: Singles, turned: Singles) -> None:
    for k in range(len(x)):
        for b in range(BATCH):
            turned[b, k] = x[k, b]
