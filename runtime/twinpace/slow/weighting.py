"""Into the members' units and back, and the members' weights.

    T²ᵢ = ‖Wᵢ (u − μᵢ)‖²        wᵢ ∝ (T²ᵢ + offset)^−power        y = Σ wᵢ yᵢ

The published rule has power 1 and an offset near 0.
"""

from typing import NamedTuple

import numpy as np

from twinpace.signals.arrays import Floats, Singles
from twinpace.slow.member import INPUT_CLIP, Scaling
from twinpace.system.compiled import lean_kernel


class Proximity(NamedTuple):
    mean: Floats  # (members, inputs)
    whitening: Floats  # (members, inputs, inputs)
    rule: Floats  # offset and power


@lean_kernel
def weigh(proximity: Proximity, u: Floats, distances: Floats, weights: Floats) -> None:
    """Fill each member's T² and weight for the inputs ``u``."""
    nearest = 1e300
    for m in range(len(weights)):
        distances[m] = 0.0
        for row in proximity.whitening[m]:
            z = 0.0
            for i in range(len(u)):
                z += row[i] * (u[i] - proximity.mean[m, i])
            distances[m] += z * z
        nearest = min(nearest, distances[m])
    offset, power, total = proximity.rule[0], proximity.rule[1], 0.0
    for m in range(len(weights)):
        weights[m] = ((nearest + offset) / (distances[m] + offset)) ** power
        total += weights[m]
    for m in range(len(weights)):
        weights[m] /= total


def weights_of(proximity: Proximity, u: Floats) -> Floats:
    """(samples, members) for ``u`` (samples, inputs), NaN where an input is missing."""
    distances = (np.einsum("mij,kmj->kmi", proximity.whitening, u[:, None] - proximity.mean) ** 2).sum(axis=2)
    offset, power = proximity.rule
    nearness = ((distances.min(axis=1, keepdims=True) + offset) / (distances + offset)) ** power
    return np.asarray(nearness / nearness.sum(axis=1, keepdims=True))


@lean_kernel
def feed(scaling: Scaling, u: Floats, calendar: Floats, fed: Singles) -> None:
    """Fill ``fed`` (members, inputs + calendar) with one sample in each member's units."""
    for m in range(len(fed)):
        for i in range(fed.shape[1]):
            value = u[i] if i < len(u) else calendar[i - len(u)]
            fed[m, i] = min(max((value - scaling.u_centre[m, i]) / scaling.u_scale[m, i], -INPUT_CLIP), INPUT_CLIP)


@lean_kernel
def combine(scaling: Scaling, answers: Singles, weights: Floats, y: Floats) -> None:
    """Fill ``y`` with the weighted sum of the members' ``answers`` (members, outputs), in the plant's units."""
    for j in range(len(y)):
        y[j] = 0.0
        for m in range(len(weights)):
            y[j] += weights[m] * (scaling.y_centre[m, j] + scaling.y_scale[m, j] * answers[m, j])


@lean_kernel
def feed_all(
    scaling: Scaling, proximity: Proximity, u: Floats, calendar: Floats, fed: Singles, t2: Floats, weights: Floats
) -> None:
    """``feed`` and ``weigh`` along a leading axis of samples."""
    for k in range(len(u)):
        feed(scaling, u[k], calendar[k], fed[k])
        weigh(proximity, u[k], t2[k], weights[k])


@lean_kernel
def combine_all(scaling: Scaling, answers: Singles, weights: Floats, y: Floats) -> None:
    for k in range(len(y)):
        combine(scaling, answers[k], weights[k], y[k])
