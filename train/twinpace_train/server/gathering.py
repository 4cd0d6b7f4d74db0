"""Uploaded records as recordings to train on."""

from collections.abc import Iterable

import numpy as np

from twinpace.settings.plant import Plant
from twinpace.signals.arrays import Floats
from twinpace.signals.recording import Recording

_LONGEST_GAP = 1000  # samples, beyond which a new recording begins


def assembled(
    plant: Plant, records: Iterable[tuple[float, Floats]], onset: float, most: int
) -> tuple[list[Recording], int]:
    """The newest ``most`` complete samples since ``onset``, with what lies between them; and how many there are in all.

    Where records overlap, the one that came last counts.
    """
    fitting = [
        (round(start / plant.sample_time), rows) for start, rows in records if rows.shape[1] == len(plant.signals)
    ]
    if not fitting:
        return [], 0
    numbers = np.concatenate([first + np.arange(len(rows)) for first, rows in fitting])[::-1]
    numbers, latest = np.unique(numbers, return_index=True)
    values = np.vstack([rows for _, rows in fitting])[::-1][latest]
    complete = np.flatnonzero(np.isfinite(values).all(axis=1) & (numbers >= round(onset / plant.sample_time)))
    if not len(complete):
        return [], 0
    numbers, values = numbers[complete[-most:][0] :], values[complete[-most:][0] :]

    recordings, cuts = [], np.flatnonzero(np.diff(numbers) > _LONGEST_GAP) + 1
    for own, rows in zip(np.split(numbers, cuts), np.split(values, cuts), strict=True):
        grid = np.full((own[-1] - own[0] + 1, rows.shape[1]), np.nan)
        grid[own - own[0]] = rows
        u, y = np.hsplit(grid, [len(plant.inputs)])
        recordings.append(Recording(u.copy(), y.copy(), np.arange(own[0], own[-1] + 1) * plant.sample_time))
    return recordings, len(complete)
