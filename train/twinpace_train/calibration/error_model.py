"""The fast model's starting values, learnt from the ensemble's out-of-fold errors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from twinpace.bundle.packing import Arrays
from twinpace.fast.learner import Learner, blank_layout
from twinpace.fast.paper import PaperLearner, Units
from twinpace.fast.regressors import Layout
from twinpace.settings.plant import FastSettings, Plant
from twinpace.signals.arrays import Floats, Integers
from twinpace_train.members.training_set import centre_and_scale

_SAMPLES = 8000  # in all, from the end of each member's data; the linear mean has forgotten anything older
_SMALLEST = 1e-3  # size of a regressor, in standard deviations of its signal


class OutOfFoldRun(NamedTuple):
    """One member's data with the ensemble's out-of-fold answers, which are NaN in gaps and between recordings."""

    u: Floats
    y: Floats
    slow: Floats


def starting_values(plant: Plant, lessons: Sequence[OutOfFoldRun], longest_rest: Integers) -> Arrays:
    u, y, slow = map(np.vstack, zip(*lessons, strict=True))
    y_centre, y_scale = centre_and_scale(y)
    if plant.method == "paper":
        error = np.maximum(np.sqrt(np.nanmean((y - slow) ** 2, axis=0)), _SMALLEST * y_scale)
        return PaperLearner(plant, Units(error, y_scale)).starting_values()

    blank = blank_layout(plant)
    error_steps = np.diff(y - slow, axis=0)
    # An output matters to another if their errors move together, or if its error moves first.
    kinship = np.maximum(_correlation(error_steps, error_steps), _correlation(error_steps[1:], error_steps[:-1]))
    np.fill_diagonal(kinship, -1.0)
    input_steps = np.diff(u, axis=0)
    influence = np.maximum(_correlation(np.diff(y, axis=0), input_steps), _correlation(error_steps, input_steps))
    layout = Layout(
        *centre_and_scale(u),
        y_centre,
        y_scale,
        neighbours=_strongest(kinship, blank.neighbours.shape[1]),
        inputs=_strongest(influence, blank.inputs.shape[1]),
        size=blank.size,
        longest_rest=longest_rest,
    )
    recent = [_end_of(lesson, _SAMPLES // len(lessons)) for lesson in lessons]
    # A first pass, in which the GP does not matter, measures the regressors.
    sizes = _rehearse(Learner(plant.model_copy(update={"fast": FastSettings(window=8)}), layout), recent)
    learner = Learner(plant, layout._replace(size=np.where(sizes > 0, np.maximum(sizes, _SMALLEST), 1.0)))
    _rehearse(learner, recent)
    return learner.starting_values()


def _correlation(first: Floats, second: Floats) -> Floats:
    a, b = np.nan_to_num(first), np.nan_to_num(second)
    norms = np.outer(np.linalg.norm(a, axis=0), np.linalg.norm(b, axis=0))
    return np.asarray(np.abs(a.T @ b) / np.where(norms > 0, norms, 1.0))


def _strongest(strength: Floats, count: int) -> Integers:
    return np.sort(np.argsort(-strength, axis=1, kind="stable")[:, :count], axis=1).astype(np.int64)


def _end_of(lesson: OutOfFoldRun, samples: int) -> OutOfFoldRun:
    first = np.flatnonzero(np.isfinite(lesson.slow[:, 0]))[-samples:][0]
    return OutOfFoldRun._make(part[first:] for part in lesson)


def _rehearse(learner: Learner, lessons: Sequence[OutOfFoldRun]) -> Floats:
    """Run the learner through the lessons, and give the RMS of each of its regressors."""
    out, squares, count = np.empty((3, len(learner.layout.y_scale))), np.zeros_like(learner.layout.size), 0
    for lesson in lessons:
        for u, y, slow in zip(*lesson, strict=True):
            if np.isnan(slow[0]):
                learner.pass_over(1)
                continue
            learner.expect(slow, u, out)
            squares += learner.guess.x**2
            count += 1
            learner.absorb(y)
    return np.asarray(np.sqrt(squares / count))
