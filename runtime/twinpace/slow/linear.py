"""The slow model's exact Jacobians."""

from typing import NamedTuple

import numpy as np

from twinpace.signals.arrays import Floats
from twinpace.slow.ensemble import SlowModel
from twinpace.slow.member import INPUT_CLIP
from twinpace.slow.weighting import weigh


class Linearization(NamedTuple):
    """δx(k+1) = A δx(k) + B δu(k) and δy(k) = C δx(k) + D δu(k), in the order that ``control.ss`` takes."""

    A: Floats
    B: Floats
    C: Floats
    D: Floats
    dt: float


def linearize(model: SlowModel, u: Floats, calendar: Floats) -> Linearization:
    """About the present state and the inputs ``u``. D includes how the members' weights move with the inputs."""
    distances, weights = np.empty((2, len(model.members)))
    weigh(model.proximity, u, distances, weights)
    offset, power = model.proximity.rule
    pulls = [w.T @ w @ (u - mean) for w, mean in zip(model.proximity.whitening, model.proximity.mean, strict=True)]
    log_slopes = -2 * power * np.array(pulls) / (distances + offset)[:, None]
    weight_slopes = weights[:, None] * (log_slopes - weights @ log_slopes)

    size, total = model.state.shape[1], model.state.size
    a, b = np.zeros((total, total)), np.zeros((total, len(u)))
    c, d = np.zeros((len(model.y), total)), np.zeros((len(model.y), len(u)))
    for m, member in enumerate(model.members):
        u_centre, u_scale, y_centre, y_scale = member.scaling
        fed = np.clip((np.append(u, calendar) - u_centre) / u_scale, -INPUT_CLIP, INPUT_CLIP)
        per_unit = ((np.abs(fed) < INPUT_CLIP) / u_scale)[: len(u)]
        step, own = member.jacobians(fed, model.state[m].astype(float)), slice(m * size, (m + 1) * size)
        gain = weights[m] * y_scale[:, None]
        a[own, own], b[own], c[:, own] = step.a, step.b[:, : len(u)] * per_unit, gain * step.c
        d += gain * step.d[:, : len(u)] * per_unit + np.outer(y_centre + y_scale * step.y, weight_slopes[m])
    return Linearization(a, b, c, d, model.plant.sample_time)
