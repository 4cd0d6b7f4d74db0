"""A member's responses to a step in each input, from a steady state at the mean of its training inputs."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from twinpace.signals.arrays import Floats, Integers
from twinpace.slow.member import Member
from twinpace_train.members.member import TrainedMember
from twinpace_train.members.training_set import FOLDS

BAND = 0.05  # a response has begun when it leaves this share of its peak, and has settled within this share of its gain
_STEP = 0.5  # standard deviations of the input
_RESTING = 4096  # samples at the operating point before the step
_HORIZONS = (256, 2048, 16384)  # the next is tried while a response still moves
_AT_REST = 1e-3  # of its peak, over the second half of the run. A slow tail moves little, and can add much to the gain.
_TRANSIENT = 0.2  # a response that ends below this share of its peak settles relative to that share
_SLIGHT = 0.02  # standard deviations of the output, below which a response has no times worth giving
_POINTS, _VISIBLE = 48, 0.01  # of a curve, besides any turn that sticks out by this share of its peak


class StepResponse(NamedTuple):
    """Of one output to one input, in the plant's units. Times are in samples, and None for a slight response."""

    gain: float  # the output's final change for each unit of the input
    fold_gains: Floats  # (folds,)
    delay: int | None
    settling: int | None  # also None if it never settles
    samples: Floats  # (points,): since the step
    curves: Floats  # (folds, points): the output's change at those samples; the member's is their mean


class StepTest(NamedTuple):
    """Calendar inputs stay at their means throughout."""

    u: Floats  # (inputs,): the operating point
    y: Floats  # (outputs,): the steady state there
    steps: Floats  # (inputs,): their sizes
    responses: list[list[StepResponse]]  # by input, then by output


def step_test(member: TrainedMember, u: Floats, spread: Floats) -> StepTest:
    """About the inputs ``u``, whose standard deviations in training were ``spread``."""
    units, folds = member.scaling, [member.runnable(fold) for fold in range(FOLDS)]
    steps = np.array([float(f"{size:.1g}") for size in _STEP * spread])
    point = np.zeros(len(units.u_scale))
    point[: len(u)] = (u - units.u_centre[: len(u)]) / units.u_scale[: len(u)]
    resting = np.tile(point, (_RESTING, 1, 1)).astype(np.float32)
    rests = [fold.run(resting, np.zeros((1, 1, fold.states), np.float32)) for fold in folds]

    responses, slight = [], _SLIGHT * units.y_scale
    for i, step in enumerate(steps):
        stepped = point + step / units.u_scale * (np.arange(len(point)) == i)
        for horizon in _HORIZONS:
            changes = units.y_scale * _changes(folds, [state for _, state in rests], point, stepped, horizon)
            peaks = np.maximum(np.abs(changes).max(axis=(0, 1)), slight)
            if (np.ptp(changes[:, horizon // 2 :], axis=1) <= _AT_REST * peaks).all():
                break
        responses.append([_described(changes[..., j], step, least) for j, least in enumerate(slight)])
    return StepTest(u, units.y_centre + units.y_scale * np.mean([y[-1, 0] for y, _ in rests], axis=0), steps, responses)


def _changes(
    folds: Sequence[Member], states: Sequence[np.ndarray], point: Floats, stepped: Floats, horizon: int
) -> Floats:
    """(folds, horizon, outputs): a run with the step less a run without it."""
    u = np.tile([stepped, point], (horizon, 1, 1)).astype(np.float32)
    runs = np.array([fold.run(u, state.repeat(2, axis=1))[0] for fold, state in zip(folds, states, strict=True)], float)
    return np.asarray(runs[:, :, 0] - runs[:, :, 1])


def _described(changes: Floats, step: float, slight: float) -> StepResponse:
    """From each fold's ``changes`` (folds, horizon). To have settled, it must rest for half of the run."""
    response, delay, settling = changes.mean(axis=0), None, None
    peak, final, shown = np.abs(response).max(), response[-1], len(response) - 1
    if peak >= slight:
        delay = int(np.argmax(np.abs(response) > BAND * peak))
        outside = np.flatnonzero(np.abs(response - final) > BAND * max(abs(final), _TRANSIENT * peak))
        if (resting := int(outside.max(initial=-1)) + 1) <= len(response) / 2:
            settling, shown = resting, max(3 * resting // 2, 8)
    samples = _outline(response[: shown + 1])
    return StepResponse(
        final / step, changes[:, -1] / step, delay, settling, samples.astype(float), changes[:, samples]
    )


def _outline(curve: Floats) -> Integers:
    """Evenly spaced samples and the turns between them, without which an oscillation would look slower or smaller."""
    even = np.unique(np.linspace(0, len(curve) - 1, _POINTS).round().astype(int))
    turns, visible = [], _VISIBLE * np.abs(curve).max()
    for first, last in pairwise(even):
        for piece in (curve[first : last + 1], -curve[first : last + 1]):
            if piece.max() > max(piece[0], piece[-1]) + visible:
                turns.append(first + piece.argmax())
    return np.union1d(even, np.array(turns, int))
