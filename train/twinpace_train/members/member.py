"""A trained member, as the rest of the workstation sees it. Only this package knows that it is made of GRUs."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from twinpace.bundle.packing import grouped, named, pack_arrays, unpack_arrays
from twinpace.settings.plant import TrainingSettings
from twinpace.signals.arrays import Singles
from twinpace.signals.scores import mean_fit
from twinpace.slow.gru.equations import Weights, merged
from twinpace.slow.gru.member import LEAD_IN, GruMember
from twinpace.slow.member import Member, Scaling
from twinpace_train.members import export
from twinpace_train.members.committee import rescaled
from twinpace_train.members.recipe import Recipe
from twinpace_train.members.search import judged, search
from twinpace_train.members.training import Progress, held_out_answers
from twinpace_train.members.training_set import FOLDS, TrainingSet


@dataclass(frozen=True)
class TrainedMember:
    committee: Weights
    scaling: Scaling
    recipe: Recipe = field(default_factory=Recipe)
    lead_in: Singles | None = None  # as in ``Member``

    @classmethod
    def load(cls, arrays: bytes) -> "TrainedMember":
        stored = unpack_arrays(arrays)
        committee, scaling = grouped("weights", Weights, stored), grouped("scaling", Scaling, stored)
        return cls(committee, scaling, Recipe.stored_in(stored), stored.get(LEAD_IN))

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
        starts = [(rescaled(own.committee, own.scaling, training_set.scaling), own) for own in teachers]
        starts += [(own.committee, own) for own in teachers]
        trials = [judged(training_set, weights, own.recipe, own.lead_in) for weights, own in starts]
        older = min(trials, key=lambda trial: trial.error, default=None)
        best = search(training_set, settings, seed, older, progress or (lambda share: None))
        return cls(best.committee, training_set.scaling, best.recipe, best.lead_in)

    def runnable(self, fold: int | None = None) -> Member:
        """The whole member, or only the part of it that never trained on ``fold``."""
        shares = None if fold is None else np.eye(FOLDS, dtype=np.float32)[fold]
        return GruMember(export.graph(merged(self.committee, shares)), self.committee, self.scaling, self.lead_in)

    def held_out_fit(self, training_set: TrainingSet) -> float | None:
        answers = held_out_answers(training_set.led_in(self.lead_in), self.committee)
        return mean_fit(training_set.y.astype(float), answers)

    def files(self, training_set: TrainingSet) -> tuple[bytes, bytes]:
        """Its graph, verified on the training inputs, and its arrays."""
        graph = export.graph(merged(self.committee))
        reference = export.verified(graph, self.committee, training_set.u)
        arrays = named("scaling", self.scaling) | named("weights", self.committee) | named("reference", reference)
        arrays |= self.recipe.arrays() | ({} if self.lead_in is None else {LEAD_IN: self.lead_in})
        return graph, pack_arrays(arrays)
