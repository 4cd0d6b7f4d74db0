"""One plant's uploaded records, counted and put together as recordings."""

from collections.abc import Iterable, Sequence

import numpy as np

from twinpace.link.messages import layout_of
from twinpace.settings.plant import Plant
from twinpace.signals.arrays import Floats
from twinpace.signals.recording import Recording, complete_samples
from twinpace_train.life_cycle.policy import Exclusion
from twinpace_train.server.store import FleetStore, Key

_LONGEST_GAP = 1000  # samples, beyond which a new recording begins
_MOST_ROWS = 500_000  # for one job, from the newest back


class StoredSamples:
    """A ``Stock``. In an excluded period the outputs are missing."""

    def __init__(self, store: FleetStore, key: Key, plant: Plant, excluded: Sequence[Exclusion] = ()) -> None:
        self._store, self._key, self._plant, self._excluded = store, key, plant, excluded
        self.latest = store.samples_end(key) - plant.sample_time

    def complete(self, since: float, enough: int) -> int:
        bound = self._store.complete_at_most(self._key, since)
        return bound if bound < enough else complete_samples(self.recordings(since, np.inf))

    def has(self, time: float) -> bool:
        return self.latest > time - self._plant.sample_time / 2

    def recordings(self, since: float, until: float) -> list[Recording]:
        found = assembled(self._plant, self._store.samples(self._key, layout_of(self._plant), since), since, until)
        for recording in found:
            assert recording.time is not None
            for period in self._excluded:
                recording.y[(period.since <= recording.time) & (recording.time < period.until)] = np.nan
        return found


def assembled(plant: Plant, records: Iterable[tuple[float, Floats]], since: float, until: float) -> list[Recording]:
    """The samples between these times. Where records overlap, the one that came last counts."""
    step = plant.sample_time
    fitting = [(round(start / step), rows) for start, rows in records if rows.shape[1] == len(plant.signals)]
    if not fitting:
        return []
    numbers = np.concatenate([first + np.arange(len(rows)) for first, rows in fitting])[::-1]
    numbers, latest = np.unique(numbers, return_index=True)
    wanted = np.flatnonzero((numbers > since / step - 0.25) & (numbers < until / step + 0.25))[-_MOST_ROWS:]
    numbers, values = numbers[wanted], np.vstack([rows for _, rows in fitting])[::-1][latest[wanted]]

    recordings, cuts = [], np.flatnonzero(np.diff(numbers) > _LONGEST_GAP) + 1
    for own, rows in zip(np.split(numbers, cuts), np.split(values, cuts), strict=True) if len(wanted) else ():
        grid = np.full((own[-1] - own[0] + 1, rows.shape[1]), np.nan)
        grid[own - own[0]] = rows
        u, y = np.hsplit(grid, [len(plant.inputs)])
        recordings.append(Recording(u.copy(), y.copy(), np.arange(own[0], own[-1] + 1) * step))
    return recordings
