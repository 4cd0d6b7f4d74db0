"""Hyperparameters by marginal likelihood, with analytic gradients.

With A = C + g I, a = A⁻¹ t and σ² at its best value, the negative log likelihood is, up to a constant,

    L = n/2 log(t·a) + ½ log det A        ∂L/∂θ = ½ Σ (A⁻¹ − n a aᵀ / t·a) ∘ ∂A/∂θ

where θ holds each log(1/ℓ²) and then log g.
"""

import math
from typing import NamedTuple

import numpy as np

from twinpace.fast.gp.linear_algebra import assign, cholesky, dot, solve_backward, solve_forward
from twinpace.fast.gp.windows import Windows, correlate_all, refactorise
from twinpace.signals.arrays import Floats
from twinpace.system.compiled import lean_kernel

_FIRST_STEP, _LONGEST_STEP, _SHORTEST_STEP = 0.15, 1.0, 0.01


class Search(NamedTuple):
    """Where θ may go, a Gaussian prior on it, and room to work in."""

    lowest: Floats
    highest: Floats
    centre: Floats
    stiffness: Floats  # 1 / variance of the prior; 0 for none
    matrices: Floats  # (3, points, points)
    vectors: Floats  # (6, regressors + 1)
    solved: Floats  # (points,)

    @classmethod
    def within(cls, lowest: Floats, highest: Floats, centre: Floats, stiffness: float, points: int) -> "Search":
        size = len(centre)
        scratch = np.zeros((3, points, points)), np.zeros((6, size)), np.zeros(points)
        return cls(lowest, highest, centre, np.full(size, stiffness), *scratch)


def parameters(regressors: int, length: float, noise: float) -> Floats:
    """θ for one length scale in every direction."""
    return np.array([-2 * math.log(length)] * regressors + [math.log(noise)])


@lean_kernel
def loss(points: Floats, targets: Floats, first: int, theta: Floats, search: Search, gradient: Floats) -> float:
    """L for ``targets``, which belong to the points from ``first`` on. Fills ``gradient``, unless that is empty."""
    n, regressors = len(targets), len(points)
    c, r, inverse = search.matrices[0], search.matrices[1], search.matrices[2]
    a, precision, noise = search.solved[:n], search.vectors[5, :regressors], math.exp(theta[regressors])
    for d in range(regressors):
        precision[d] = math.exp(theta[d])
    correlate_all(points, first, n, precision, c)
    for i in range(n):
        assign(r[i, i:n], c[i, i:n])
        r[i, i] += noise
    cholesky(r, n, noise)
    assign(a, targets)
    solve_forward(r, a, 0)
    energy = dot(a, a) + 1e-300
    solve_backward(r, a)

    value = 0.5 * n * math.log(energy)
    for i in range(n):
        value += math.log(r[i, i])
    if not len(gradient):
        return value
    for i in range(n):  # row i of R⁻¹
        for m in range(n):
            inverse[i, m] = 1.0 if m == i else 0.0
        solve_forward(r, inverse[i, :n], i)
    for d in range(len(gradient)):
        gradient[d] = 0.0
    for i in range(n):
        weights = c[i, i:n]
        for m in range(i, n):
            c[i, m] *= dot(inverse[i, m:n], inverse[m, m:n]) - n * a[i] * a[m] / energy
        gradient[regressors] += 0.5 * noise * weights[0]
        for d in range(regressors):
            row, total = points[d, first + i :], 0.0
            for m in range(len(weights)):
                total += weights[m] * (row[m] - row[0]) ** 2
            gradient[d] -= 0.5 * precision[d] * total
    return value


@lean_kernel
def refit(gp: Windows, j: int, search: Search, evaluations: int) -> None:
    """Improve output j's hyperparameters on its newest points by resilient propagation, and refactorise."""
    count, regressors = gp.filled[j], gp.precision.shape[1]
    first = max(count - len(search.solved), 0)
    theta, best, gradient = search.vectors[0], search.vectors[1], search.vectors[2]
    previous, step = search.vectors[3], search.vectors[4]
    for d in range(len(theta)):
        theta[d] = best[d] = math.log(gp.precision[j, d] if d < regressors else gp.noise[j])
        previous[d], step[d] = 0.0, _FIRST_STEP
    least = 1e300
    for left in range(evaluations - 1, -1, -1):
        value = loss(
            gp.points[j], gp.targets[j, first:count], first, theta, search, gradient[: len(theta) * (left > 0)]
        )
        for d in range(len(theta)):
            value += 0.5 * search.stiffness[d] * (theta[d] - search.centre[d]) ** 2
            gradient[d] += search.stiffness[d] * (theta[d] - search.centre[d])
        if value < least:
            least = value
            assign(best, theta)
        if not _move(theta, gradient, previous, step, search):
            break
    for d in range(regressors):
        gp.precision[j, d] = math.exp(best[d])
    gp.noise[j] = math.exp(best[regressors])
    refactorise(gp, j)


@lean_kernel
def _move(theta: Floats, gradient: Floats, previous: Floats, step: Floats, search: Search) -> bool:
    """Step each parameter downhill: further while its slope keeps its sign. False once none moves much."""
    moved = False
    for d in range(len(theta)):
        slope = gradient[d] if abs(gradient[d]) > 1e-3 else 0.0
        if slope * previous[d] > 0:
            step[d] = min(1.5 * step[d], _LONGEST_STEP)
        elif slope * previous[d] < 0:
            step[d] *= 0.5
        before = theta[d]
        if slope:
            theta[d] = min(max(before - math.copysign(step[d], slope), search.lowest[d]), search.highest[d])
        previous[d] = slope
        moved |= abs(theta[d] - before) > _SHORTEST_STEP
    return moved
