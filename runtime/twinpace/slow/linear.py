"""The slow model's exact Jacobians."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from twinpace.signals.arrays import Floats
from twinpace.slow.equations import Weights
from twinpace.slow.mixing import INPUT_CLIP, weigh
from twinpace.slow.model import SlowModel


class Linearization(NamedTuple):
    """δx(k+1) = A δx(k) + B δu(k) and δy(k) = C δx(k) + D δu(k), in the order that ``control.ss`` takes."""

    A: Floats
    B: Floats
    C: Floats
    D: Floats
    dt: float


def linearize(model: SlowModel, members: Sequence[Weights], u: Floats, calendar: Floats) -> Linearization:
    """About the present state and the inputs ``u``. D includes how the members' weights move with the inputs."""
    distances, weights = np.empty((2, len(members)))
    weigh(model.proximity, u, distances, weights)
    offset, power = model.proximity.rule
    pulls = [w.T @ w @ (u - mean) for w, mean in zip(model.proximity.whitening, model.proximity.mean, strict=True)]
    log_slopes = -2 * power * np.array(pulls) / (distances + offset)[:, None]
    weight_slopes = weights[:, None] * (log_slopes - weights @ log_slopes)

    size, total = model.state.shape[1], model.state.size
    a, b = np.zeros((total, total)), np.zeros((total, len(u)))
    c, d = np.zeros((len(model.y), total)), np.zeros((len(model.y), len(u)))
    for m, gru in enumerate(members):
        u_centre, u_scale, y_centre, y_scale = (part[m] for part in model.scaling)
        fed = np.clip((np.append(u, calendar) - u_centre) / u_scale, -INPUT_CLIP, INPUT_CLIP)
        per_unit = ((np.abs(fed) < INPUT_CLIP) / u_scale)[: len(u)]
        state, by_state, by_input = _step(gru, model.state[m].astype(float), fed)
        own = slice(m * size, (m + 1) * size)
        a[own, own], b[own] = by_state, by_input[:, : len(u)] * per_unit
        gain = weights[m] * y_scale[:, None]
        c[:, own] = gain * (gru.c.T @ by_state)
        d += gain * (gru.c.T @ b[own] + gru.d.T[:, : len(u)] * per_unit)
        d += np.outer(y_centre + y_scale * (state @ gru.c + fed @ gru.d + gru.offset), weight_slopes[m])
    return Linearization(a, b, c, d, model.plant.sample_time)


def _step(gru: Weights, h: Floats, u: Floats) -> tuple[Floats, Floats, Floats]:
    """The next state, and its Jacobians by the state and by the inputs."""
    drive, carried = u @ gru.w + gru.a, h @ gru.r + gru.b
    r, z = 0.5 + 0.5 * np.tanh(0.5 * (drive[:2] + carried[:2]))
    n = np.tanh(drive[2] + r * carried[2])
    by_n = (1 - z) * (1 - n**2)
    by_r, by_z = by_n * carried[2] * r * (1 - r), (h - n) * z * (1 - z)
    by_state = np.diag(z) + (gru.r[0] * by_r + gru.r[1] * by_z + gru.r[2] * by_n * r).T
    return n + z * (h - n), by_state, (gru.w[0] * by_r + gru.w[1] * by_z + gru.w[2] * by_n).T
