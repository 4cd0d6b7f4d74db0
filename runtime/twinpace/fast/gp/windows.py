"""One sliding-window Gaussian process for each output, kept by Cholesky updates in O(window²) a sample.

    K = σ² (C + g I)        C(x, x′) = exp(−½ Σ (x_d − x′_d)² / ℓ_d²)

The Cholesky factor is kept without its square roots, as UᵀDU = C + g I with a unit diagonal in U. With z = D⁻¹U⁻ᵀt and
v = U⁻ᵀ C(X, x), the mean at x is v·z and the variance of a measurement there is σ² (1 + g − vᵀD⁻¹v). The likelihood is
greatest at σ² = zᵀDz / n, so σ² is never stored.
"""

from typing import NamedTuple

import numpy as np

from twinpace.fast.gp.lanes import LANES, aligned_zeros, load, plus_multiple, prefetch, store
from twinpace.fast.gp.linear_algebra import assign, cholesky, decay, dot, solve_forward
from twinpace.signals.arrays import Floats, Integers
from twinpace.system.compiled import lean_kernel

STORED = ("points", "targets", "filled", "precision", "noise")  # the rest follows from these
_AHEAD = 2048  # numbers between those in use and those that are being fetched


class Windows(NamedTuple):
    points: Floats  # (outputs, regressors, window), oldest first
    flat_points: Floats  # the same memory, (outputs, regressors × window), which shifts in one long loop
    targets: Floats  # (outputs, window)
    filled: Integers  # (outputs,)
    precision: Floats  # (outputs, regressors): 1 / ℓ²
    noise: Floats  # (outputs,): g
    factor: Floats  # (outputs, ·): the rows of U in whole vectors, end to end, so that they are read as one stream
    pivots: Floats  # (outputs, window + 1): D
    whitened: Floats  # (outputs, window + 1): z
    stale: Integers  # (outputs,): 1 while U, D and z still hold a point that has left the window
    column: Floats  # (outputs, window + 1): the newest point's column of U, until it is written into a stale one
    carry: Floats  # scratch, as wide as the first row of U
    rest: Floats  # and the same
    square: Floats  # (window, window) scratch

    @classmethod
    def empty(cls, outputs: int, regressors: int, window: int, length: float, noise: float) -> "Windows":
        points = np.zeros((outputs, regressors, window))
        width = LANES * (-(-window // LANES) + 1)
        return cls(
            points=points,
            flat_points=points.reshape(outputs, -1),
            targets=np.zeros((outputs, window)),
            filled=np.zeros(outputs, np.int64),
            precision=np.full((outputs, regressors), length**-2),
            noise=np.full(outputs, noise),
            factor=aligned_zeros(outputs, width * (width + LANES) // 2),
            pivots=np.zeros((outputs, window + 1)),
            whitened=np.zeros((outputs, window + 1)),
            stale=np.zeros(outputs, np.int64),
            column=np.zeros((outputs, window + 1)),
            carry=aligned_zeros(width),
            rest=aligned_zeros(width),
            square=np.zeros((window, window)),
        )


@lean_kernel
def correlate(points: Floats, first: int, precision: Floats, x: Floats, out: Floats) -> None:
    """Fill ``out`` with C between ``x`` and the points (regressors, ·) from ``first`` on."""
    for i in range(len(out)):
        out[i] = 0.0
    whole = len(precision) - len(precision) % 4
    for d in range(0, whole, 4):  # four at a time, since starting so short a loop costs more than running it
        a, b, c, e = points[d, first:], points[d + 1, first:], points[d + 2, first:], points[d + 3, first:]
        xa, xb, xc, xe = x[d], x[d + 1], x[d + 2], x[d + 3]
        pa, pb, pc, pe = precision[d], precision[d + 1], precision[d + 2], precision[d + 3]
        for i in range(len(out)):
            out[i] += 0.5 * (
                pa * (a[i] - xa) ** 2 + pb * (b[i] - xb) ** 2 + pc * (c[i] - xc) ** 2 + pe * (e[i] - xe) ** 2
            )
    for d in range(whole, len(precision)):
        row, centre, weight = points[d, first:], x[d], 0.5 * precision[d]
        for i in range(len(out)):
            out[i] += weight * (row[i] - centre) ** 2
    decay(out)


@lean_kernel
def predict(gp: Windows, j: int, x: Floats, v: Floats) -> tuple[float, float]:
    """The mean and the variance over σ² at ``x``. ``v`` (window,) gets what ``append`` needs to add that point.

    A pending drop of the oldest point is done here, so that U passes through the cache once. It adds α w wᵀ to what
    remains, for the first pivot α and the first row w. Row by row, with p the first element of w:

        d′ = d + α p²        w ← w − p row        row ← row + (α p / d′) w        α ← α d / d′
    """
    n, u, d, z, stale = gp.filled[j], gp.factor[j], gp.pivots[j], gp.whitened[j], gp.stale[j]
    column, carry, rest, width, end = gp.column[j], gp.carry, gp.rest, len(gp.carry), -(-n // LANES) * LANES
    correlate(gp.points[j], 0, gp.precision[j], x, rest[:n])
    alpha, carried, origin = d[0], z[0], 0
    if stale:
        u[n], u[_origin(1, width) + n] = column[0], column[1]
        assign(carry[:end], u[1:])
    for i in range(n):
        first, below = (i + 1) // LANES * LANES, origin + width - (i + 1) // LANES * LANES
        v[i] = solved = rest[i]
        if stale:
            if i + 2 <= n:
                u[below + width - (i + 2) // LANES * LANES + n] = column[i + 2]
            p, pivot = carry[i], d[i + 1]
            d[i] = pivot + alpha * p * p
            share = alpha / d[i]
            beta, alpha = share * p, share * pivot
            carried -= p * z[i + 1]
            z[i] = z[i + 1] + beta * carried
            for m in range(first, end, LANES):
                prefetch(u, below + m + _AHEAD)
                old = load(u, below + m + 1)
                w = plus_multiple(load(carry, m), -p, old)
                row = plus_multiple(old, beta, w)
                store(carry, m, w)
                store(u, origin + m, row)
                store(rest, m, plus_multiple(load(rest, m), -solved, row))
        else:  # the same solve, so that a forecast does not change how the next answer is rounded
            for m in range(first, end, LANES):
                prefetch(u, origin + m + _AHEAD)
                store(rest, m, plus_multiple(load(rest, m), -solved, load(u, origin + m)))
        origin = below
    gp.stale[j] = 0
    return dot(v[:n], z), _variance(gp, j, v[:n])


@lean_kernel
def _variance(gp: Windows, j: int, v: Floats) -> float:
    d, explained = gp.pivots[j], 0.0
    for i in range(len(v)):
        explained += v[i] * v[i] / d[i]
    return float(max(1 + gp.noise[j] - explained, gp.noise[j]))


@lean_kernel
def append(gp: Windows, j: int, x: Floats, v: Floats, target: float) -> None:
    """Add the point for which ``predict`` has just filled ``v``. A full window gives up its oldest."""
    n, d, z, column = gp.filled[j], gp.pivots[j], gp.whitened[j], gp.column[j]
    for i in range(n):
        column[i] = v[i] / d[i]
    column[n], d[n] = 1.0, max(1 + gp.noise[j] - dot(v[:n], column), gp.noise[j])
    z[n] = (target - dot(v[:n], z)) / d[n]
    if n < gp.targets.shape[1]:
        for i in range(n + 1):
            gp.factor[j, _origin(i, len(gp.carry)) + n] = column[i]
    else:
        n -= 1
        gp.stale[j] = 1
        _shift(gp.targets[j])
        _shift(gp.flat_points[j])
    for i in range(len(x)):
        gp.points[j, i, n] = x[i]
    gp.targets[j, n], gp.filled[j] = target, n + 1


@lean_kernel
def _origin(i: int, width: int) -> int:
    """Where column 0 of row i would be. The row is stored from column ⌊i / LANES⌋ LANES to ``width``."""
    blocks = i // LANES
    return i * width - LANES * blocks * (LANES * (blocks - 1) // 2 + i % LANES + 1)


@lean_kernel
def _shift(values: Floats) -> None:
    for i in range(len(values) - 1):
        values[i] = values[i + 1]


@lean_kernel
def correlate_all(points: Floats, first: int, n: int, precision: Floats, out: Floats) -> None:
    """Fill the upper triangle of out[:n, :n] with C among ``n`` points from ``first`` on."""
    for i in range(n):
        correlate(points, first + i, precision, points[:, first + i], out[i, i:n])


@lean_kernel
def refactorise(gp: Windows, j: int) -> None:
    """Make U, D and z anew, in O(window³): after a change of hyperparameters, or a restart."""
    n, r = gp.filled[j], gp.square
    correlate_all(gp.points[j], 0, n, gp.precision[j], r)
    for i in range(n):
        r[i, i] += gp.noise[j]
    cholesky(r, n, gp.noise[j])
    z = gp.whitened[j, :n]
    assign(z, gp.targets[j])
    solve_forward(r, z, 0)
    for i in range(n):
        row, root = gp.factor[j, _origin(i, len(gp.carry)) + i :], r[i, i]
        for m in range(n - i):
            row[m] = r[i, i + m] / root
        row[0], gp.pivots[j, i], z[i] = 1.0, root * root, z[i] / root
    gp.stale[j] = 0


@lean_kernel
def signal_variance(gp: Windows, j: int) -> float:
    """σ², once ``predict`` has been called."""
    energy = 0.0
    for i in range(gp.filled[j]):
        energy += gp.pivots[j, i] * gp.whitened[j, i] ** 2
    return energy / max(gp.filled[j], 1)


def restore_factors(gp: Windows) -> None:
    if not ((gp.filled >= 0) & (gp.filled <= gp.targets.shape[1])).all():
        raise ValueError("a window holds an impossible number of points")
    for j in range(len(gp.filled)):
        refactorise(gp, j)
