"""Recursive least squares with forgetting, which does not wind up at standstill.

P is the covariance of θ in units of the noise's variance. Before any sample it is 1 / size² for each regressor.
"""

import math

from twinpace.fast.gp.linear_algebra import add_multiple, assign, dot
from twinpace.signals.arrays import Floats
from twinpace.system.compiled import exact_kernel, lean_kernel


@lean_kernel
def leverage(p: Floats, x: Floats, gain: Floats) -> float:
    """xᵀPx: the variance of θ·x, in units of the noise's. Fills ``gain`` with Px."""
    whole = len(x) - len(x) % 4
    for i in range(0, whole, 4):
        a, b, c, d = p[i], p[i + 1], p[i + 2], p[i + 3]
        first = second = third = fourth = 0.0
        for m in range(len(x)):
            first, second, third, fourth = (
                first + a[m] * x[m],
                second + b[m] * x[m],
                third + c[m] * x[m],
                fourth + d[m] * x[m],
            )
        gain[i], gain[i + 1], gain[i + 2], gain[i + 3] = first, second, third, fourth
    for i in range(whole, len(x)):
        gain[i] = dot(x, p[i])
    return max(dot(x, gain), 0.0)


@lean_kernel
def learn(theta: Floats, p: Floats, x: Floats, gain: Floats, residual: float, weight: float, forgetting: float) -> None:
    """With g = Px from ``leverage``, which it uses up, and s = 1 / (λ / w + x·g):

    θ ← θ + s g residual        P ← (P − s g gᵀ) / λ
    """
    share = 1 / (forgetting / weight + max(dot(x, gain), 0.0))
    add_multiple(theta, share * residual, gain)
    _shrink(p, gain[: len(x)], share, 1 / forgetting)


@lean_kernel
def restrain(p: Floats, i: int, size: float, scratch: Floats) -> None:
    """If forgetting has made coefficient i twice as uncertain as its prior, observe it once at its present value:

    P ← P − Pᵢ Pᵢᵀ / (1 / size² + Pᵢᵢ)
    """
    if p[i, i] * size**2 > 2:
        assign(scratch[: len(p)], p[i])
        _shrink(p, scratch[: len(p)], 1 / (1 / size**2 + p[i, i]), 1.0)


@exact_kernel
def _shrink(p: Floats, gain: Floats, share: float, growth: float) -> None:
    """P ← growth (P − share g gᵀ). Both factors of the product are scaled alike, so P stays exactly symmetric."""
    root = math.sqrt(share)
    for i in range(len(gain)):
        gain[i] *= root
    for i in range(len(gain)):
        row, own = p[i], gain[i]
        for m in range(len(gain)):
            row[m] = (row[m] - own * gain[m]) * growth
