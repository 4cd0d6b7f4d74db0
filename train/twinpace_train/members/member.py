"""A trained member, as the rest of the workstation sees it. Only this package knows that it is made of GRUs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from twinpace.bundle.packing import grouped, named, pack_arrays, unpack_arrays
from twinpace.settings.plant import TrainingSettings
from twinpace.signals.scores import mean_fit
from twinpace.slow.gru.equations import Weights, merged
from twinpace.slow.gru.member import GruMember
from twinpace.slow.member import Member, Scaling
from twinpace_train.members import export
from twinpace_train.members.committee import random_weights, rescaled
from twinpace_train.members.training import Progress, adapt, held_out_answers, held_out_error, train
from twinpace_train.members.training_set import FOLDS, TrainingSet


@dataclass(frozen=True)
class TrainedMember:
    committee: Weights
    scaling: Scaling

    @classmethod
    def load(cls, arrays: bytes) -> "TrainedMember":
        stored = unpack_arrays(arrays)
        return cls(grouped("weights", Weights, stored), grouped("scaling", Scaling, stored))

    @classmethod
    def trained(
        cls,
        training_set: TrainingSet,
        settings: TrainingSettings,
        seed: int,
        teachers: Sequence["TrainedMember"],
        progress: Progress | None,
    ) -> "TrainedMember":
        """From the teacher that does best on this data, so that it keeps what that one knows; or else from nothing.

        Each is tried as it is, and in the new data's units, for a plant that behaves alike around another level.
        """
        if not teachers:
            shape = training_set.u.shape[1], settings.units, training_set.y.shape[1]
            start = random_weights(*shape, np.random.default_rng(seed))
            return cls(train(training_set, start, settings.steps, seed, progress), training_set.scaling)
        starts = [rescaled(teacher.committee, teacher.scaling, training_set.scaling) for teacher in teachers]
        starts += [teacher.committee for teacher in teachers]
        start = min(starts, key=lambda weights: held_out_error(training_set, weights))
        return cls(adapt(training_set, start, settings.steps, seed, progress), training_set.scaling)

    def runnable(self, fold: int | None = None) -> Member:
        """The whole member, or only the part of it that never trained on ``fold``."""
        shares = None if fold is None else np.eye(FOLDS, dtype=np.float32)[fold]
        return GruMember(export.graph(merged(self.committee, shares)), self.committee, self.scaling)

    def held_out_fit(self, training_set: TrainingSet) -> float | None:
        return mean_fit(training_set.y.astype(float), held_out_answers(training_set, self.committee))

    def files(self, training_set: TrainingSet) -> tuple[bytes, bytes]:
        """Its graph, verified on the training inputs, and its arrays."""
        graph = export.graph(merged(self.committee))
        reference = export.verified(graph, self.committee, training_set.u)
        arrays = named("scaling", self.scaling) | named("weights", self.committee) | named("reference", reference)
        return graph, pack_arrays(arrays)
