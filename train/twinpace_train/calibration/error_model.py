"""The fast model's starting values, learnt from the ensemble's out-of-fold errors."""

from collections.abc import Sequence

import numpy as np

from twinpace.bundle.packing import Arrays, all_finite
from twinpace.errors import TwinpaceError
from twinpace.fast.default.model import DefaultErrorModel, blank_layout
from twinpace.fast.default.tuning import REFIT_POINTS
from twinpace.fast.paper import PaperErrorModel, Units
from twinpace.screening.habits import Habits
from twinpace.settings.plant import FastSettings, Plant
from twinpace.signals.arrays import Floats, Integers
from twinpace_train.calibration.out_of_fold import OutOfFoldRun
from twinpace_train.members.training_set import centre_and_scale

_SAMPLES = 8000  # in all, from the end of each member's data; the linear mean has forgotten anything older
_SIZING_SAMPLES, _SIZING_WINDOW = 2400, 8
_SMALLEST = 1e-3  # size of a regressor, in standard deviations of its signal


def published_start(plant: Plant, runs: Sequence[OutOfFoldRun], habits: Habits) -> Arrays:
    _, y, slow = map(np.vstack, zip(*runs, strict=True))
    scale = centre_and_scale(y)[1]
    error = np.maximum(np.sqrt(np.nanmean((y - slow) ** 2, axis=0)), _SMALLEST * scale)
    return PaperErrorModel(plant, Units(error, scale)).starting_values()


def default_start(plant: Plant, runs: Sequence[OutOfFoldRun], habits: Habits) -> Arrays:
    u, y, slow = map(np.vstack, zip(*runs, strict=True))
    blank, error_steps = blank_layout(plant, habits.low, habits.high), np.diff(y - slow, axis=0)
    # An output matters to another if their errors move together, or if its error moves first.
    kinship = np.maximum(_correlation(error_steps, error_steps), _correlation(error_steps[1:], error_steps[:-1]))
    np.fill_diagonal(kinship, -1.0)
    input_steps = np.diff(u, axis=0)
    influence = np.maximum(_correlation(np.diff(y, axis=0), input_steps), _correlation(error_steps, input_steps))
    (u_centre, u_scale), (y_centre, y_scale) = centre_and_scale(u), centre_and_scale(y)
    layout = blank._replace(
        u_centre=u_centre,
        u_scale=u_scale,
        y_centre=y_centre,
        y_scale=y_scale,
        neighbours=_strongest(kinship, blank.neighbours.shape[1]),
        inputs=_strongest(influence, blank.inputs.shape[1]),
    )
    # A first pass, in which the GP does not matter, measures the regressors. The second needs no larger window than
    # the likelihood looks at.
    brief = [run.end(_SIZING_SAMPLES // len(runs)) for run in runs]
    sizes = _rehearse(DefaultErrorModel(_with_window(plant, _SIZING_WINDOW), layout), brief)
    layout = layout._replace(size=np.where(sizes > 0, np.maximum(sizes, _SMALLEST), 1.0))
    model = DefaultErrorModel(_with_window(plant, min(plant.fast.window or REFIT_POINTS, REFIT_POINTS)), layout)
    _rehearse(model, rehearsed_part(runs))
    if not all_finite(model.starting_values()):
        raise TwinpaceError("the fast model does not stay finite on this data. Check it for absurd values with 'init'.")
    return model.starting_values() | {"layout.longest_rest": habits.longest_rest[len(plant.inputs) :]}  # for 0.1


def rehearsed_part(runs: Sequence[OutOfFoldRun]) -> list[OutOfFoldRun]:
    return [run.end(_SAMPLES // len(runs)) for run in runs]


def _with_window(plant: Plant, window: int) -> Plant:
    return plant.model_copy(update={"fast": FastSettings(window=window)})


def _correlation(first: Floats, second: Floats) -> Floats:
    a, b = np.nan_to_num(first), np.nan_to_num(second)
    norms = np.outer(np.linalg.norm(a, axis=0), np.linalg.norm(b, axis=0))
    return np.asarray(np.abs(a.T @ b) / np.where(norms > 0, norms, 1.0))


def _strongest(strength: Floats, count: int) -> Integers:
    return np.sort(np.argsort(-strength, axis=1, kind="stable")[:, :count], axis=1).astype(np.int64)


def _rehearse(model: DefaultErrorModel, runs: Sequence[OutOfFoldRun]) -> Floats:
    """Take the model through the runs, and give the RMS of each of its regressors."""
    out, squares, count = np.empty((3, len(model.layout.y_scale))), np.zeros_like(model.layout.size), 0
    for run in runs:
        for u, y, slow, measured in zip(*run, np.isfinite(run.y), strict=True):
            if np.isnan(slow[0]):
                model.pass_over(1)
                continue
            model.expect(slow, u, out)
            squares += model.cache.x**2
            count += 1
            model.absorb(y, measured)
    return np.asarray(np.sqrt(squares / count))
