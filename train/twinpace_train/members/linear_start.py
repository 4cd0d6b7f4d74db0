"""A linear model inside a committee of GRUs, so that a member with a linear path is still a plain GRU.

A unit whose state is tiny works on the straight part of tanh. With its reset gate at a half and its update gate at z,
h⁺ = z h + (1 − z) (u W + h R / 2), which can be any linear system. The other units learn what that leaves.
"""

from collections.abc import Sequence

import numpy as np

from twinpace.slow.gru.equations import Weights
from twinpace_train.members.committee import LINEAR_SWING
from twinpace_train.members.linear_model import LinearModel, states_of
from twinpace_train.members.training_set import TrainingSet

_LEAST_LEAK, _MOST_LEAK = 0.01, 0.9  # 1 − z
_FADED = 0.01  # of an impulse response's energy
_LONGEST_MEMORY = 1024


def with_linear_units(random: Weights, models: Sequence[LinearModel], data: TrainingSet) -> Weights:
    """Each fold's first units become its linear model. The others stay ``random``, and start without a read-out."""
    start = Weights._make(part.copy() for part in random)
    for (w, a, r, b, c, d, offset), model in zip(zip(*start, strict=True), models, strict=True):
        n = len(model.a)
        # A leak as large as a state's usual step keeps the argument of tanh as small as the state.
        steps = np.diff(states_of(model.a, model.b, data.u.astype(float), data.stretches), axis=0)
        leak = np.clip(steps.std(axis=0), _LEAST_LEAK, _MOST_LEAK)
        w[..., :n] = a[..., :n] = r[..., :n] = b[..., :n] = c[:] = 0
        r[:, :n] *= 0.3 / LINEAR_SWING
        w[2, :, :n], r[2, :n, :n] = LINEAR_SWING * model.b / leak, 2 * (model.a - np.diag(1 - leak)) / leak
        a[1, :n], c[:n], d[:], offset[:] = np.log(1 / leak - 1), model.c / LINEAR_SWING, model.d, model.offset
    return start


def memory(models: Sequence[LinearModel]) -> int:
    """The samples after which the impulse responses have faded."""
    energy = np.zeros(_LONGEST_MEMORY)
    for model in models:
        x = model.b
        for k in range(1, _LONGEST_MEMORY):
            x = x @ model.a
            energy[k] += ((x @ model.c) ** 2).sum()
    return int((np.cumsum(energy) < (1 - _FADED) * energy.sum()).sum())
