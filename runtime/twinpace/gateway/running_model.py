"""A model in service: its twin, fed with samples by their place on the grid."""

from collections.abc import Iterable

from twinpace.bundle import Bundle
from twinpace.gateway.storage.store import Entry
from twinpace.history.grid import Grid
from twinpace.monitor.verdict import Verdict
from twinpace.prediction import Prediction
from twinpace.signals.arrays import Floats
from twinpace.twin import Twin


class RunningModel:
    def __init__(self, bundle: Bundle) -> None:
        self.bundle, self.twin, self._grid = bundle, Twin(bundle), Grid.of(bundle.plant)
        self.prediction: Prediction | None = None  # for the sample whose outputs are awaited

    def predict(self, sample: int, u: Floats) -> Prediction:
        self.prediction = self.twin.predict(u, time=self._grid.time(sample))
        return self.prediction

    def update(self, y: Floats) -> list[Verdict]:
        verdict, self.prediction = self.twin.update(y), None
        return [verdict] if verdict else []

    def catch_up(self, entries: Iterable[Entry]) -> None:
        """Go through past samples. What was to be said about them has been said."""
        inputs = len(self.twin.inputs)
        for entry in entries:
            if len(entry.values):
                self.predict(entry.sample, entry.values[:inputs])
                self.update(entry.values[inputs:])
            else:
                self.twin.skip(entry.length)
