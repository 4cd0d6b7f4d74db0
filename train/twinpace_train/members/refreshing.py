"""A member trained on a little further, in under a second, on what the plant has done lately and over the year."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from twinpace.signals.arrays import Floats
from twinpace_train.members.committee import rescaled
from twinpace_train.members.member import TrainedMember
from twinpace_train.members.training import Training, one_quick_thread
from twinpace_train.members.training_set import TrainingSet


class Effort(NamedTuple):
    """After each round comes one twice as long, if it took a tenth off the judged rows' squared error, and that is
    still ``unlearnt`` times the other rows'."""

    steps: int
    rate: float
    unlearnt: float


# Enough to follow some days of a season, and too little to forget the others.
LIGHT = Effort(steps=60, rate=4e-3, unlearnt=2.0)
THOROUGH = Effort(steps=120, rate=1e-2, unlearnt=0.0)  # for a condition that is new
_IMPROVING = 0.9
# A member that was trained without input noise is finely tuned. Below this RMS error it learns at a lower rate, and a
# round that harms it is never kept.
_COARSE = 0.2


class Emphasis(NamedTuple):
    """Weights for the rows of the recordings that a training set was laid out from."""

    training: Floats  # how often each is learnt from
    level: Floats  # in the mean error, which is taken out at the end
    judged: Floats  # in the squared errors that say what was gained


class Refreshed(NamedTuple):
    """The squared errors are out of fold, by output in its unit, and summed with the weights ``judged``."""

    member: TrainedMember
    before: Floats
    after: Floats
    errors: Floats  # that remain, in the same unit, for each row of the recordings; NaN where it teaches nothing


def refreshed(
    member: TrainedMember, data: TrainingSet, emphasis: Emphasis, effort: Effort, most_steps: int, seed: int
) -> Refreshed:
    training, level, judged = (weights[data.row] for weights in emphasis)
    y: Floats = data.y.astype(float)
    finely_tuned = member.recipe.input_noise == 0
    with one_quick_thread():
        start = rescaled(member.committee, member.scaling, data.scaling)
        trainer = Training(data.led_in(member.lead_in), start, member.recipe, seed, training)
        committee, errors, steps, spent = trainer.weights(), y - trainer.held_out(), effort.steps, 0
        before = judged @ np.nan_to_num(errors) ** 2
        while spent < most_steps:
            gentleness = min(_mean_square(errors, judged) ** 0.5 / _COARSE, 1.0) if finely_tuned else 1.0
            trainer.descend(steps, gentleness * effort.rate, _mean_square(errors, training))
            if not trainer.stable():
                break
            left = y - trainer.held_out()
            earlier, present = _mean_square(errors, judged), _mean_square(left, judged)
            if present < earlier or not (spent or finely_tuned):
                committee, errors = trainer.weights(), left
            if not effort.unlearnt * _mean_square(left, training * (judged == 0)) < present < _IMPROVING * earlier:
                break
            steps, spent = 2 * steps, spent + steps
    # Slow drift that no input shows is an offset, and the year's other rows would hold the member back from it.
    offset = level @ np.nan_to_num(errors) / np.maximum(level @ np.isfinite(errors), 1e-3 * level.sum())
    committee.offset[:] += offset.astype(np.float32)
    after, unit = judged @ np.nan_to_num(errors - offset) ** 2, data.scaling.y_scale**2
    remaining, taught = np.full((len(emphasis.judged), len(unit)), np.nan), np.isfinite(errors).any(axis=1)
    remaining[data.row[taught]] = (errors - offset)[taught] * data.scaling.y_scale
    return Refreshed(replace(member, committee=committee, scaling=data.scaling), before * unit, after * unit, remaining)


def _mean_square(errors: Floats, weights: Floats) -> float:
    return float((weights @ np.nan_to_num(errors) ** 2).sum() / max((weights @ np.isfinite(errors)).sum(), 1e-300))
