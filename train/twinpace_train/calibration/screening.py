"""Training data as screening leaves it, before there is a model whose habits could judge it."""

from collections.abc import Iterator, Sequence

import numpy as np

from twinpace.errors import TwinpaceError
from twinpace.screening.screen import Screen, Screened
from twinpace.screening.status import FROZEN, NAMES, OK
from twinpace.settings.plant import Plant
from twinpace.signals.arrays import Integers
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
    believed = tuple(map(without_freezes, _screened(plant, recordings)))
    counts = sum(np.isfinite(np.hstack([recording.u, recording.y])).sum(axis=0) for recording in believed)
    for name, count in zip(plant.signals, np.asarray(counts), strict=True):
        if count < min(LEAST_MEASUREMENTS, total // 2 + 1):
            remedy = "Check its range under 'plausible:'" if name in plant.plausible else "Give more data"
            raise TwinpaceError(f"'{name}' has only {count} usable values in the data. {remedy}, or leave it out.")
    return believed


def losses(plant: Plant, recordings: Sequence[Recording]) -> Integers:
    """How many values ``cleaned`` leaves out, by signal and by the status that says why: (signals, statuses)."""
    recordings = [recording for recording in recordings if len(recording)]
    counts = np.zeros((len(plant.signals), len(NAMES)), np.int64)
    for read, screened in zip(recordings, _screened(plant, recordings), strict=True):
        kept = without_freezes(screened)
        lost = np.isfinite(np.hstack([read.u, read.y])) & ~np.isfinite(np.hstack([kept.u, kept.y]))
        why = np.where(screened.status == OK, FROZEN, screened.status)  # the repeats before a freeze was noticed
        np.add.at(counts, (np.nonzero(lost)[1], why[lost]), 1)
    return counts


def _screened(plant: Plant, recordings: Sequence[Recording]) -> Iterator[Screened]:
    return map(Screen(plant, habits_of(recordings, unscreened=plant)).over, recordings)


def without_freezes(screened: Screened) -> Recording:
    """Also without the repeats before a freeze was noticed. As a habit they would hide the next one for longer."""
    recording = screened.recording
    values, frozen = np.hstack([recording.u, recording.y]), screened.status == FROZEN
    for k, i in np.argwhere(frozen[1:] & ~frozen[:-1]):
        present = np.flatnonzero(np.isfinite(values[: k + 1, i]))
        same = np.logical_and.accumulate(values[present[::-1], i] == values[present[-1], i])
        values[present[len(present) - same.sum() + 1 :], i] = np.nan
    u, y = map(np.ascontiguousarray, np.hsplit(values, [recording.u.shape[1]]))
    return Recording(u, y, recording.time)
