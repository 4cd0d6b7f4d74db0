"""One sliding-window Gaussian process for each output, kept by Cholesky updates in O(window²) a sample.

    K = σ² (C + g I)        C(x, x′) = exp(−½ Σ (x_d − x′_d)² / ℓ_d²)

With RᵀR = C + g I, z = R⁻ᵀ t and v = R⁻ᵀ C(X, x), the mean at x is v·z and the variance of a measurement there is
σ² (1 + g − v·v). The likelihood is greatest at σ² = z·z / n, so σ² is never stored.
"""

import math
from typing import NamedTuple

import numpy as np

from twinpace.fast.gp.linear_algebra import add_multiple, assign, cholesky, decay, dot, solve_forward
from twinpace.signals.arrays import Floats, Integers
from twinpace.system.compiled import lean_kernel

STORED = ("points", "targets", "filled", "precision", "noise")  # the rest follows from these


class Windows(NamedTuple):
    points: Floats  # (outputs, regressors, window), oldest first
    flat_points: Floats  # the same memory, (outputs, regressors × window), which shifts in one long loop
    targets: Floats  # (outputs, window)
    filled: Integers  # (outputs,)
    precision: Floats  # (outputs, regressors): 1 / ℓ²
    noise: Floats  # (outputs,): g
    factor: Floats  # (outputs, ·): the rows of R from the diagonal to column ``window``, end to end, read as one stream
    whitened: Floats  # (outputs, window + 1): z
    stale: Integers  # (outputs,): 1 while R and z still hold a point that has left the window
    column: Floats  # (outputs, window + 1): the newest point's column of R, until it is written into a stale one
    carry: Floats  # (window + 1,) scratch
    square: Floats  # (window, window) scratch

    @classmethod
    def empty(cls, outputs: int, regressors: int, window: int, length: float, noise: float) -> "Windows":
        points = np.zeros((outputs, regressors, window))
        return cls(
            points=points,
            flat_points=points.reshape(outputs, -1),
            targets=np.zeros((outputs, window)),
            filled=np.zeros(outputs, np.int64),
            precision=np.full((outputs, regressors), length**-2),
            noise=np.full(outputs, noise),
            factor=np.zeros((outputs, (window + 1) * (window + 2) // 2)),
            whitened=np.zeros((outputs, window + 1)),
            stale=np.zeros(outputs, np.int64),
            column=np.zeros((outputs, window + 1)),
            carry=np.zeros(window + 1),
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

    A pending drop of the oldest point is done here, by Givens rotations, so that R passes through the cache once.
    """
    n, r, z, stale = gp.filled[j], gp.factor[j], gp.whitened[j], gp.stale[j]
    correlate(gp.points[j], 0, gp.precision[j], x, v[:n])
    carried, column, width, at = z[0], gp.column[j], len(z), 0
    if stale:
        r[n], r[2 * n] = column[0], column[1]
        assign(gp.carry[:n], r[1:])
    for i in range(n):
        below = at + width - i  # where the next row starts
        row, rest = r[at + 1 : at + n - i], v[i + 1 : n]
        if stale:
            if i + 2 <= n:
                r[below + 2 * (n - i - 1)] = column[i + 2]
            old, carry, pivot, extra = r[below + 1 :], gp.carry[i + 1 : n], r[below], gp.carry[i]
            r[at] = diagonal = math.sqrt(pivot**2 + extra**2)
            inverse = 1 / diagonal
            cosine, sine = pivot * inverse, extra * inverse
            for m in range(len(row)):
                row[m], carry[m] = cosine * old[m] + sine * carry[m], cosine * carry[m] - sine * old[m]
            z[i], carried = cosine * z[i + 1] + sine * carried, cosine * carried - sine * z[i + 1]
        # The same solve with or without a drop, so that a forecast does not change how the next answer is rounded.
        solved = v[i] * (1 / r[at])
        add_multiple(rest, -solved, row)
        v[i], at = solved, below
    gp.stale[j] = 0
    return dot(v[:n], z), max(1 + gp.noise[j] - dot(v[:n], v), gp.noise[j])


@lean_kernel
def append(gp: Windows, j: int, x: Floats, v: Floats, target: float) -> None:
    """Add the point for which ``predict`` has just filled ``v``. A full window gives up its oldest."""
    n, r, z = gp.filled[j], gp.factor[j], gp.whitened[j]
    column = gp.column[j]
    assign(column[:n], v)
    column[n] = math.sqrt(max(1 + gp.noise[j] - dot(v[:n], v), gp.noise[j]))
    z[n] = (target - dot(v[:n], z)) / column[n]
    if n < gp.targets.shape[1]:
        for i in range(n + 1):
            r[_row_start(i, len(z)) + n - i] = column[i]
    else:
        n -= 1
        gp.stale[j] = 1
        _shift(gp.targets[j])
        _shift(gp.flat_points[j])
    for d in range(len(x)):
        gp.points[j, d, n] = x[d]
    gp.targets[j, n], gp.filled[j] = target, n + 1


@lean_kernel
def _row_start(i: int, width: int) -> int:
    return i * width - i * (i - 1) // 2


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
    """Make R and z anew, in O(window³): after a change of hyperparameters, or a restart."""
    n, r = gp.filled[j], gp.square
    correlate_all(gp.points[j], 0, n, gp.precision[j], r)
    for i in range(n):
        r[i, i] += gp.noise[j]
    cholesky(r, n, gp.noise[j])
    for i in range(n):
        start = _row_start(i, len(gp.carry))
        assign(gp.factor[j, start : start + n - i], r[i, i:])
    assign(gp.whitened[j, :n], gp.targets[j])
    solve_forward(r, gp.whitened[j, :n], 0)
    gp.stale[j] = 0


@lean_kernel
def signal_variance(gp: Windows, j: int) -> float:
    """σ², once ``predict`` has been called."""
    return dot(gp.whitened[j, : gp.filled[j]], gp.whitened[j]) / max(gp.filled[j], 1)


def restore_factors(gp: Windows) -> None:
    if not ((gp.filled >= 0) & (gp.filled <= gp.targets.shape[1])).all():
        raise ValueError("a window holds an impossible number of points")
    for j in range(len(gp.filled)):
        refactorise(gp, j)
