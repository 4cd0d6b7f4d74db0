"""Recursive least squares with forgetting, which neither winds up at standstill nor trusts a wild sample."""

import math

from twinpace.arrays import Floats
from twinpace.compiled import lean_kernel
from twinpace.fast.linear_algebra import add_multiple, assign, dot

FORGETTING = 0.9995
PRIOR_VARIANCE = 1.0  # of a coefficient whose regressor has unit size
_LEVERAGE = 25.0  # a sample counts for at most this many ordinary ones


@lean_kernel
def learn(theta: Floats, p: Floats, x: Floats, size: Floats, residual: float, weight: float, gain: Floats) -> None:
    """Take in the regressors ``x``, whose usual sizes are ``size``, and what θ·x left unexplained."""
    power = 0.0
    for i in range(len(x)):
        gain[i] = dot(x, p[i])
        power += (x[i] / size[i]) ** 2
    weight *= min(1.0, _LEVERAGE * len(x) / power)
    share = 1 / (FORGETTING / weight + max(dot(x, gain), 0.0))
    add_multiple(theta, share * residual, gain)
    _shrink(p, gain[: len(x)], share, 1 / FORGETTING)


@lean_kernel
def restrain(p: Floats, i: int, size: float, gain: Floats) -> None:
    """If forgetting has made coefficient i twice as uncertain as its prior, observe it once at its present value."""
    bound = PRIOR_VARIANCE / size**2
    if p[i, i] > 2 * bound:
        assign(gain[: len(p)], p[i])
        _shrink(p, gain[: len(p)], 1 / (bound + p[i, i]), 1.0)


@lean_kernel
def _shrink(p: Floats, gain: Floats, share: float, growth: float) -> None:
    """P ← growth (P − share g gᵀ). Both factors of the product are scaled alike, so P stays exactly symmetric."""
    root = math.sqrt(share)
    for i in range(len(gain)):
        gain[i] *= root
    for i in range(len(gain)):
        row, own = p[i], gain[i]
        for m in range(len(gain)):
            row[m] -= own * gain[m]
        for m in range(len(gain)):
            row[m] *= growth
