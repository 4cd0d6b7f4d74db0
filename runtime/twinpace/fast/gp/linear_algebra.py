"""Dense routines on upper triangles with contiguous rows. Numba's own would need SciPy.

Loops run from zero over slices, because any other index gets a check for negatives that stops vectorisation.
"""

import math

from twinpace.signals.arrays import Floats
from twinpace.system.compiled import lean_kernel


@lean_kernel
def dot(a: Floats, b: Floats) -> float:
    """Over the length of ``a``."""
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@lean_kernel
def add_multiple(target: Floats, factor: float, source: Floats) -> None:
    for i in range(len(target)):
        target[i] += factor * source[i]


@lean_kernel
def assign(target: Floats, source: Floats) -> None:
    """Copy over the length of ``target``, from the front."""
    for i in range(len(target)):
        target[i] = source[i]


@lean_kernel
def copy_rows(target: Floats, source: Floats) -> None:
    for row in range(len(target)):
        assign(target[row], source[row])


@lean_kernel
def decay(x: Floats) -> None:
    """Replace each x ≥ 0 by exp(−x), as the 64th power of a Taylor series. It vectorises; libm's exp does not."""
    for i in range(len(x)):
        t = min(x[i], 40.0) * (-1 / 64)
        high = 1 / 40320 + t * (1 / 362880 + t * (1 / 3628800 + t * (1 / 39916800 + t * (1 / 479001600))))
        p = 1 + t * (
            1 + t * (1 / 2 + t * (1 / 6 + t * (1 / 24 + t * (1 / 120 + t * (1 / 720 + t * (1 / 5040 + t * high))))))
        )
        for _ in range(6):
            p *= p
        x[i] = p


@lean_kernel
def cholesky(a: Floats, n: int, least: float) -> None:
    """Replace the upper triangle of a[:n, :n] by R, with RᵀR = A. No pivot's square falls below ``least``."""
    for i in range(n):
        row = a[i, i:n]
        for k in range(0, i - 3, 4):
            p, q, r, s = a[k, i:n], a[k + 1, i:n], a[k + 2, i:n], a[k + 3, i:n]
            p0, q0, r0, s0 = p[0], q[0], r[0], s[0]
            for m in range(len(row)):
                row[m] -= p0 * p[m] + q0 * q[m] + r0 * r[m] + s0 * s[m]
        for k in range(i - i % 4, i):
            add_multiple(row, -a[k, i], a[k, i:n])
        pivot = math.sqrt(max(row[0], least))
        inverse = 1 / pivot
        for m in range(len(row)):
            row[m] *= inverse
        row[0] = pivot


@lean_kernel
def solve_forward(r: Floats, b: Floats, first: int) -> None:
    """Replace b, which is zero before ``first``, by R⁻ᵀ b."""
    n = len(b)
    for i in range(first, n):
        b[i] /= r[i, i]
        add_multiple(b[i + 1 :], -b[i], r[i, i + 1 : n])


@lean_kernel
def solve_backward(r: Floats, b: Floats) -> None:
    """Replace b by R⁻¹ b."""
    n = len(b)
    for i in range(n - 1, -1, -1):
        b[i] = (b[i] - dot(b[i + 1 :], r[i, i + 1 : n])) / r[i, i]
