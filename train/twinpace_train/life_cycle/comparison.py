"""A candidate beside the model in service, output by output, for the person who is to approve it."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from twinpace.bundle.packing import pack_arrays, unpack_arrays
from twinpace.replay.free_run import FreeRunner
from twinpace.signals.arrays import Floats
from twinpace.signals.recording import Recording
from twinpace.signals.scores import fit_percent
from twinpace_train.model_folder import Ensemble

FORMAT = 1
_MOST_DRAWN = 2000  # samples


@dataclass(frozen=True)
class Comparison:
    """Of free runs, in each signal's own unit. Where the first axis has length 2, the current model comes first."""

    current: int  # the version of the model in service
    out_of_fold: bool  # each network was scored on the part that it did not see; otherwise none saw any
    samples: int
    since: float
    until: float
    fit: Floats  # (2, outputs)
    rmse: Floats  # (2, outputs)
    means: Floats  # (3, outputs): of the measurement, and of the two models
    inputs: Floats  # (2, inputs): the means in the current model's first training data, and in these samples
    time: Floats  # (points,): the last of the samples
    curves: Floats  # (3, points, outputs): the measurement, and the two models

    def packed(self, candidate: int) -> bytes:
        return pack_arrays({"format": FORMAT, "candidate": candidate, **vars(self)})

    @classmethod
    def unpacked(cls, content: bytes, candidate: int) -> "Comparison":
        """Raises ValueError or KeyError unless ``content`` came from ``packed``, for this candidate."""
        arrays = unpack_arrays(content)
        if arrays["format"] > FORMAT or arrays["candidate"] != candidate:
            raise ValueError("it is of a newer format, or of another candidate")
        parts: list[Any] = [array if (array := arrays[own.name]).ndim else array.item() for own in fields(cls)]
        return cls(*parts)


def compare(
    current: Ensemble, candidate: Ensemble, recordings: Sequence[Recording], last: int, scores: Floats | None = None
) -> Comparison:
    """On the ``last`` rows of ``recordings``; those before only settle the states.

    A candidate that has learnt from these rows brings its own ``scores``: out of fold, both FITs and both RMS errors.
    """
    time = np.concatenate([own.time for own in recordings if own.time is not None])[-last:]
    u, measured = (np.vstack([getattr(own, part) for own in recordings])[-last:] for part in "uy")
    runners = [FreeRunner(ensemble.bundle) for ensemble in (current, candidate)]
    curves = np.array([measured, *(np.vstack([one.run(own)[1].y for own in recordings])[-last:] for one in runners)])
    scored = np.where(np.isfinite(curves).all(axis=0), curves, np.nan)
    fit = np.array([fit_percent(scored[0], run) for run in scored[1:]])
    rmse = np.sqrt(_means((scored[1:] - scored[0]) ** 2))
    trained_on = np.vstack([recording.u for own in current.data for recording in own])
    return Comparison(
        current=current.bundle.version,
        out_of_fold=scores is not None,
        samples=int(np.isfinite(scored[0]).any(axis=1).sum()),
        since=float(time[0]),
        until=float(time[-1]),
        fit=fit if scores is None else scores[:2],
        rmse=rmse if scores is None else scores[2:],
        means=_means(scored),
        inputs=np.array([_means(trained_on), _means(u)]),
        time=time[-_MOST_DRAWN:],
        curves=curves[:, -_MOST_DRAWN:],
    )


def _means(values: Floats) -> Floats:
    """Over the rows, which are the last axis but one."""
    return np.asarray(np.ma.masked_invalid(values).mean(axis=-2).filled(np.nan))
