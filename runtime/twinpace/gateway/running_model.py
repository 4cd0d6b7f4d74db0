"""A model in service: its twin, fed with samples by their place on the grid."""

from collections.abc import Iterable

import numpy as np

from twinpace.bundle import Bundle
from twinpace.gateway.storage.store import Entry
from twinpace.history.grid import Grid
from twinpace.monitor.verdict import Verdict
from twinpace.prediction import Prediction
from twinpace.replay.warm_up import catch_up, warm_up
from twinpace.signals.arrays import Floats
from twinpace.signals.recording import Recording
from twinpace.twin import Twin


class RunningModel:
    def __init__(self, bundle: Bundle) -> None:
        self.bundle, self.twin, self._grid = bundle, Twin(bundle), Grid.of(bundle.plant)
        self.prediction: Prediction | None = None  # the latest

    def predict(self, sample: int, u: Floats) -> Prediction:
        self.prediction = self.twin.predict(u, time=self._grid.time(sample))
        return self.prediction

    def update(self, y: Floats) -> list[Verdict]:
        verdict = self.twin.update(y)
        return [verdict] if verdict else []

    @property
    def believed(self) -> Floats:
        """The latest outputs as screening left them."""
        return self.twin._screen.y

    def warm_up(self, entries: Iterable[Entry]) -> None:
        warm_up(self.twin, map(self._as_past, entries))

    def catch_up(self, entries: Iterable[Entry]) -> None:
        catch_up(self.twin, map(self._as_past, entries))

    def _as_past(self, entry: Entry) -> Recording | int:
        if not len(entry.values):
            return entry.length
        u, y = np.hsplit(entry.values[None], [len(self.twin.inputs)])
        return Recording(u, y, np.array([self._grid.time(entry.sample)]))
