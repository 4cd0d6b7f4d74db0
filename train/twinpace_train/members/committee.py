"""A member's weights as training sees them: one matrix for each fold's GRU, and the pace of each element."""

import numpy as np

from twinpace.signals.arrays import Singles
from twinpace.slow.gru.equations import Weights
from twinpace.slow.member import Scaling
from twinpace_train.members.training_set import FOLDS

# The standard deviation of a linear unit's state. tanh is straight for so little, and still bounds what goes astray.
LINEAR_SWING = 0.003
_USUAL_SWING = 0.3  # of any other unit's state
_LINEAR_PACE = 0.1  # a linear model is nearly right already, and its poles are sensitive


def random_weights(inputs: int, units: int, outputs: int, random: np.random.Generator) -> Weights:
    """torch's usual start for a GRU, with a small read-out and no direct path."""
    shapes = [(3, inputs, units), (3, units), (3, units, units), (3, units), (units, outputs)]
    w, a, r, b, c = (random.uniform(-1, 1, (FOLDS, *shape)) / np.sqrt(units) for shape in shapes)
    parts = (w, a, r, b, 0.3 * c, np.zeros((FOLDS, inputs, outputs)), np.zeros((FOLDS, outputs)))
    return Weights._make(part.astype(np.float32) for part in parts)


def rescaled(weights: Weights, old: Scaling, new: Scaling) -> Weights:
    """The same function of the plant's signals, in other units."""
    stretch, shift = (new.u_scale / old.u_scale)[:, None], (new.u_centre - old.u_centre) / old.u_scale
    gain = old.y_scale / new.y_scale
    offset = (weights.offset + shift @ weights.d) * gain + (old.y_centre - new.y_centre) / new.y_scale
    w, a, c, d = weights.w * stretch, weights.a + shift @ weights.w, weights.c * gain, weights.d * stretch * gain
    return Weights._make(part.astype(np.float32) for part in (w, a, weights.r, weights.b, c, d, offset))


def as_matrices(weights: Weights) -> Singles:
    """(folds, 4 × units + outputs, units + 1 + inputs): rows for p_r, p_z, g, a and y; columns for h, 1 and u."""
    w, a, r, b, c, d, offset = weights
    blocks = [(r[:, gate], a[:, gate] + b[:, gate], w[:, gate]) for gate in range(2)]
    blocks += [(r[:, 2], b[:, 2], 0 * w[:, 2]), (0 * r[:, 2], a[:, 2], w[:, 2]), (c, offset, d)]
    return np.ascontiguousarray(np.block([[[by_h.mT, bias[..., None], by_u.mT] for by_h, bias, by_u in blocks]]))


def as_weights(matrices: Singles, units: int) -> Weights:
    """The inverse of ``as_matrices``, but for which of a gate's two biases holds their sum."""
    gates, out = matrices[:, : 4 * units].reshape(len(matrices), 4, units, -1).mT, matrices[:, 4 * units :].mT
    drive, carried = gates[:, [0, 1, 3]], gates[:, :3]
    b = carried[:, :, units] * np.array([[0], [0], [1]], np.float32)
    parts = drive[:, :, units + 1 :], drive[:, :, units], carried[:, :, :units], b
    return Weights._make(part.copy() for part in (*parts, out[:, :units], out[:, units + 1 :], out[:, units]))


def paces(rows: int, columns: int, units: int, linear: int) -> Singles:
    """By how much each element of a matrix moves in a step of the optimiser, if the first ``linear`` units are linear.

    The gates of those stay as they are, so that they form a linear system whatever the inputs.
    """
    pace = np.ones((rows, columns), np.float32)
    gates = pace[: 4 * units].reshape(4, units, columns)
    gates[:2, :, units] = 2  # each stands for two biases
    gates[2, :, units + 1 :] = gates[3, :, :units] = gates[:2, :linear] = 0
    gates[2:, :linear] *= _LINEAR_PACE * LINEAR_SWING / _USUAL_SWING
    pace[:, :linear] *= _USUAL_SWING / LINEAR_SWING
    return pace


def linear_radius(matrices: Singles, units: int, linear: int) -> Singles:
    """(folds,): the magnitude of the linear units' largest pole. Their reset gates are a half."""
    z = 1 / (1 + np.exp(-matrices[:, units : units + linear, units, None]))
    transition = z * np.eye(linear) + (1 - z) / 2 * matrices[:, 2 * units : 2 * units + linear, :linear]
    return np.asarray(np.abs(np.linalg.eigvals(np.nan_to_num(transition))).max(axis=1, initial=0.0), np.float32)
