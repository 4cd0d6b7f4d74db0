"""Recordings laid out for training: standardised, cut at their gaps, and divided into folds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from twinpace.errors import TwinpaceError
from twinpace.settings.duration import format_duration
from twinpace.settings.plant import Plant
from twinpace.signals.arrays import Flags, Floats, Integers, Singles
from twinpace.signals.recording import Recording
from twinpace.slow.calendar import calendar_inputs
from twinpace.slow.ensemble import SETTLING, SILENT
from twinpace.slow.holding import PRESENT, hold_all, stretches
from twinpace.slow.member import INPUT_CLIP, Scaling

FOLDS = 4
MAX_SAMPLES = 2_000_000
_BLOCKS = 2 * FOLDS
LEAST_SAMPLES = 200
LEAST_MEASUREMENTS = 50
_LARGEST_FOLD = 0.35  # of an output's measurements


@dataclass(frozen=True)
class TrainingSet:
    """Stretches end to end. Each starts with SETTLING copies of its first inputs, as it does at run time."""

    u: Singles  # (rows, inputs + calendar)
    y: Singles  # (rows, outputs), NaN where there is nothing to learn
    fold: Integers  # (rows, outputs): the network that never trains on that measurement
    row: Integers  # (rows,): its place in the recordings, laid end to end
    stretches: Sequence[slice]
    scaling: Scaling
    samples: int


def centre_and_scale(values: Floats) -> tuple[Floats, Floats]:
    """Each column's mean and standard deviation. A constant gets a hundredth of its size as scale, or else 1."""
    centre, scale = np.nanmean(values, axis=0), np.nanstd(values, axis=0)
    constant = np.nanmax(values, axis=0) == np.nanmin(values, axis=0)
    centre = np.where(constant, np.nanmax(values, axis=0), centre)
    return centre, np.where(constant, np.where(centre == 0, 1.0, np.abs(centre) / 100), np.maximum(scale, 1e-30))


def folds_of(recordings: Sequence[Recording]) -> list[Integers]:
    """For each row and output its fold: the data is cut into blocks of equally many usable samples, and dealt out.

    An output whose measurements would lie mostly in one fold gets blocks of its own.
    """
    inputs = np.concatenate([np.isfinite(recording.u).all(axis=1) for recording in recordings])
    usable = np.vstack([np.isfinite(recording.y) for recording in recordings]) & inputs[:, None]
    folds = np.repeat(_dealt(usable.any(axis=1))[:, None], usable.shape[1], axis=1)
    for own, measured in zip(folds.T, usable.T, strict=True):
        if np.bincount(own[measured], minlength=FOLDS).max() > _LARGEST_FOLD * measured.sum():
            own[:] = _dealt(measured)
    return np.split(folds, np.cumsum([len(recording) for recording in recordings])[:-1])


def _dealt(usable: Flags) -> Integers:
    return np.asarray(np.maximum(np.cumsum(usable) - 1, 0) * _BLOCKS // max(usable.sum(), 1) % FOLDS)


def lay_out(plant: Plant, recordings: Sequence[Recording], folds: Sequence[Integers] | None = None) -> TrainingSet:
    """From screened recordings. A missing input is held as at run time, and the sample teaches nothing.

    A longer gap ends the stretch. ``folds`` has the fold of each recording's rows, in place of ``folds_of``.
    """
    pieces, first = [], 0
    for recording, fold in zip(recordings, folds or folds_of(recordings), strict=True):
        fold, rows = np.broadcast_to(fold.reshape(len(fold), -1), recording.y.shape), first + np.arange(len(fold))
        first += len(recording)
        held, status = hold_all(recording.u, plant.hold_samples)
        u = np.hstack([held, calendar_inputs(plant, recording.time, len(held))])
        y = np.where((status == PRESENT)[:, None], recording.y, np.nan)
        for stretch in stretches(status):
            y[stretch][:SILENT] = np.nan
            if np.isfinite(y[stretch]).any():
                pieces.append((u[stretch], y[stretch], fold[stretch], rows[stretch]))
    measured = np.vstack([np.empty((0, len(plant.outputs))), *(y for _, y, _, _ in pieces)])
    samples = int(np.isfinite(measured).any(axis=1).sum())
    _require_enough(plant, samples, np.isfinite(measured).sum(axis=0))

    scaling = Scaling(*centre_and_scale(np.vstack([u for u, *_ in pieces])), *centre_and_scale(measured))
    u = np.vstack([np.pad(u, ((SETTLING, 0), (0, 0)), mode="edge") for u, *_ in pieces])
    y = np.vstack([np.pad(y, ((SETTLING, 0), (0, 0)), constant_values=np.nan) for _, y, _, _ in pieces])
    ends = np.cumsum([SETTLING + len(fold) for _, _, fold, _ in pieces]).tolist()
    return TrainingSet(
        np.clip((u - scaling.u_centre) / scaling.u_scale, -INPUT_CLIP, INPUT_CLIP).astype(np.float32),
        ((y - scaling.y_centre) / scaling.y_scale).astype(np.float32),
        np.vstack([np.pad(fold, ((SETTLING, 0), (0, 0)), mode="edge") for _, _, fold, _ in pieces]),
        np.concatenate([np.pad(rows, (SETTLING, 0), mode="edge") for *_, rows in pieces]),
        [slice(start, stop) for start, stop in zip([0, *ends], ends, strict=False)],
        scaling,
        samples,
    )


def _require_enough(plant: Plant, samples: int, measurements: Integers) -> None:
    # The first samples of a stretch teach nothing, and a file of just the stated length must pass.
    if samples + SILENT < (least := LEAST_SAMPLES):
        raise TwinpaceError(
            f"too little data: {samples:,} usable samples, and training needs {least:,}, which is "
            f"{format_duration(least * plant.sample_time)}. A usable sample has every input and an output, and comes "
            f"{SILENT} samples or more after a gap. Give more history, or check sample_time and history.max_age."
        )
    for name, count in zip(plant.outputs, measurements, strict=True):
        if count < LEAST_MEASUREMENTS:
            raise TwinpaceError(
                f"'{name}' is measured at only {count} samples that have every input. Give more data, or leave it out."
            )
