"""A member in torch: one small GRU for each fold, all trained in the same operations."""

import numpy as np
import torch

from twinpace.signals.arrays import Flags
from twinpace.slow.gru.equations import Weights
from twinpace.slow.member import Scaling
from twinpace_train.members.recurrence import recur
from twinpace_train.members.training_set import FOLDS


class Committee(torch.nn.Module):
    """The equations are those of ``twinpace.slow.gru.equations``. Signals that never moved keep weights of zero."""

    def __init__(self, start: Weights, moving: Flags, moving_outputs: Flags) -> None:
        super().__init__()
        self.parts = torch.nn.ParameterList(torch.tensor(part) for part in start)
        self._moving, self._moving_outputs = moving, moving_outputs

    def forward(self, u: torch.Tensor, state: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """Outputs and states, (folds, time × batch, ·), for such ``u`` and ``state`` (folds, batch, units)."""
        w, a, r, b, c, d, offset = self.parts
        u = u * torch.from_numpy(self._moving)
        states = recur(u[:, None] @ w + a[:, :, None], r, b, state)
        c, d, offset = (part * torch.from_numpy(self._moving_outputs) for part in (c, d, offset))
        return torch.baddbmm(torch.baddbmm(offset[:, None], u, d), states, c), states

    def weights(self) -> Weights:
        copy = Weights._make(part.detach().numpy().copy() for part in self.parts)
        copy.w[:, :, ~self._moving] = copy.d[:, ~self._moving] = 0.0
        for part in (copy.c, copy.d, copy.offset):
            part[..., ~self._moving_outputs] = 0.0
        return copy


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
