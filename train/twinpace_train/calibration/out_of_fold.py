"""The ensemble's free run over its own training data, as good as it would be on data that it had never seen."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from twinpace.bundle.packing import Arrays
from twinpace.settings.plant import Plant
from twinpace.signals.arrays import Floats
from twinpace.signals.recording import Recording
from twinpace.slow.ensemble import SILENT, SlowModel
from twinpace_train.members.training_set import FOLDS, folds_of

if TYPE_CHECKING:
    from twinpace_train.members.member import TrainedMember


class OutOfFoldRun(NamedTuple):
    """Data with the ensemble's out-of-fold answers. These and the inputs are NaN in gaps and between recordings."""

    u: Floats
    y: Floats
    slow: Floats

    def end(self, samples: int) -> "OutOfFoldRun":
        """Its last ``samples`` that have an answer, with the gaps among them."""
        first = np.flatnonzero(np.isfinite(self.slow[:, 0]))[-samples:][0]
        return OutOfFoldRun._make(part[first:] for part in self)


def out_of_fold(
    plant: Plant, members: Sequence["TrainedMember"], data: Sequence[Sequence[Recording]], proximity: Arrays
) -> list[OutOfFoldRun]:
    """On its own data each member answers only with the part of it that was not trained on that measurement."""
    whole, found = [member.runnable() for member in members], []
    for number, (member, recordings) in enumerate(zip(members, data, strict=True)):
        folds, slow = folds_of(recordings), [np.full_like(recording.y, np.nan) for recording in recordings]
        for fold in range(FOLDS):
            model = SlowModel(plant, [*whole[:number], member.runnable(fold), *whole[number + 1 :]], proximity)
            runs = [model.free_run(recording.u, recording.time) for recording in recordings]
            for answers, run, own in zip(slow, runs, folds, strict=True):
                answers[own == fold] = run.y[own == fold]
        parts = []
        for recording, answers, run in zip(recordings, slow, runs, strict=True):
            answers[np.isfinite(answers[:, 0]).argmax() :][:SILENT] = np.nan
            parts.append((np.where(np.isfinite(answers[:, :1]), run.u, np.nan), recording.y, answers))
        found.append(OutOfFoldRun._make(map(np.vstack, zip(*parts, strict=True))))
    return found
