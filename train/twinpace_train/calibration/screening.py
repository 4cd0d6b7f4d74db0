"""Training data as screening leaves it, before there is a model whose habits could judge it."""

from collections.abc import Sequence

import numpy as np

from twinpace.errors import TwinpaceError
from twinpace.screening.screen import Screen
from twinpace.settings.plant import Plant
from twinpace.signals.recording import Recording
from twinpace_train.calibration.habits import habits_of
from twinpace_train.members.training_set import LEAST_MEASUREMENTS, MAX_SAMPLES


def cleaned(plant: Plant, recordings: Sequence[Recording]) -> tuple[Recording, ...]:
    """The recordings with NaN for each value that is not believed. Raises if they cannot train a member."""
    recordings = [recording for recording in recordings if len(recording)]
    if not recordings:
        raise TwinpaceError("the data holds no samples. Check the files.")
    if (total := sum(map(len, recordings))) > MAX_SAMPLES:
        raise TwinpaceError(
            f"{total:,} samples are more than the {MAX_SAMPLES:,} that one member trains on. "
            "Choose a longer sample_time, or train one member for each season with 'add'."
        )
    screen = Screen(plant, habits_of(recordings, unscreened=plant))
    believed = tuple(screen.over(recording).recording for recording in recordings)
    counts = sum(np.isfinite(np.hstack([recording.u, recording.y])).sum(axis=0) for recording in believed)
    for name, count in zip(plant.signals, np.asarray(counts), strict=True):
        if count < min(LEAST_MEASUREMENTS, total // 2 + 1):
            remedy = "Check its range under 'plausible:'" if name in plant.plausible else "Give more data"
            raise TwinpaceError(f"'{name}' has only {count} usable values in the data. {remedy}, or leave it out.")
    return believed
