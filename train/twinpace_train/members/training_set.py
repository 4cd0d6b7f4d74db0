"""Recordings laid out for training: standardised, cut at their gaps, and divided into folds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from twinpace.errors import TwinpaceError
from twinpace.settings.duration import format_duration
from twinpace.settings.plant import Plant
from twinpace.signals.arrays import TOO_LARGE, Floats, Integers, Singles
from twinpace.signals.recording import Recording
from twinpace.slow.calendar import calendar_inputs
from twinpace.slow.gate import CLEAN, Gate, screen, stretches
from twinpace.slow.mixing import INPUT_CLIP, Scaling
from twinpace.slow.model import SETTLING, SILENT

FOLDS = 4
MAX_SAMPLES = 2_000_000
_BLOCKS = 2 * FOLDS
LEAST_SAMPLES = 200
_LEAST_MEASUREMENTS = 50
_OUTLIER = 5.0  # times the range of the middle 99 % of a signal, beyond that range


@dataclass(frozen=True)
class TrainingSet:
    """Stretches end to end. Each starts with SETTLING copies of its first inputs, as it does at run time."""

    u: Singles  # (rows, inputs + calendar)
    y: Singles  # (rows, outputs), NaN where there is nothing to learn
    fold: Integers  # (rows,) the network that never trains on the row
    stretches: Sequence[slice]
    scaling: Scaling
    samples: int


def without_outliers(values: Floats) -> Floats:
    """NaN in place of infinities, and of rare values so far out that they would set a signal's scale."""
    values = np.where(np.abs(values) < TOO_LARGE, values, np.nan)
    for column in values.T:
        if np.isfinite(column).any():
            low, high = np.nanquantile(column, [0.005, 0.995])
            if high > low:
                column[np.abs(column - np.clip(column, low, high)) > _OUTLIER * (high - low)] = np.nan
    return values


def centre_and_scale(values: Floats) -> tuple[Floats, Floats]:
    """Each column's mean and standard deviation. A constant gets a hundredth of its size as scale, or else 1."""
    centre, scale = np.nanmean(values, axis=0), np.nanstd(values, axis=0)
    constant = np.nanmax(values, axis=0) == np.nanmin(values, axis=0)
    centre = np.where(constant, np.nanmax(values, axis=0), centre)
    return centre, np.where(constant, np.where(centre == 0, 1.0, np.abs(centre) / 100), np.maximum(scale, 1e-30))


def folds_of(recordings: Sequence[Recording]) -> list[Integers]:
    """For each row its fold: the data is cut into blocks of equally many usable samples, which are dealt out."""
    usable = np.concatenate([np.isfinite(r.u).all(axis=1) & np.isfinite(r.y).any(axis=1) for r in recordings])
    blocks = np.maximum(np.cumsum(usable) - 1, 0) * _BLOCKS // max(usable.sum(), 1)
    return np.split(blocks % FOLDS, np.cumsum([len(recording) for recording in recordings])[:-1])


def cleaned(plant: Plant, recordings: Sequence[Recording]) -> tuple[Recording, ...]:
    """The recordings as training and calibration take them. Raises if they cannot train a member."""
    recordings = [recording for recording in recordings if len(recording)]
    if not recordings:
        raise TwinpaceError("the data holds no samples. Check the files.")
    if (total := sum(map(len, recordings))) > MAX_SAMPLES:
        raise TwinpaceError(
            f"{total:,} samples are more than the {MAX_SAMPLES:,} that one member trains on. "
            "Choose a longer sample_time, or train one member for each season with 'add'."
        )
    signals = without_outliers(np.vstack([np.hstack([recording.u, recording.y]) for recording in recordings]))
    for name, count in zip(plant.signals, np.isfinite(signals).sum(axis=0), strict=True):
        if count < min(_LEAST_MEASUREMENTS, total // 2 + 1):
            raise TwinpaceError(f"'{name}' has only {count} values in the data. Give more data, or leave it out.")
    inputs, parts = len(plant.inputs), np.split(signals, np.cumsum([len(r) for r in recordings])[:-1])
    return tuple(Recording(p[:, :inputs], p[:, inputs:], r.time) for p, r in zip(parts, recordings, strict=True))


def input_range(recordings: Sequence[Recording]) -> Floats:
    u = np.vstack([recording.u for recording in recordings])
    return np.stack([np.nanmin(u, axis=0), np.nanmax(u, axis=0)])


def lay_out(plant: Plant, recordings: Sequence[Recording]) -> TrainingSet:
    """A missing input is held as at run time, and the sample teaches nothing. A longer gap ends the stretch."""
    pieces, (low, high) = [], input_range(recordings)
    for recording, fold in zip(recordings, folds_of(recordings), strict=True):
        held, status = screen(Gate.around(low, high), recording.u, plant.hold_samples)
        u = np.hstack([held, calendar_inputs(plant, recording.time, len(held))])
        y = np.where((status == CLEAN)[:, None], recording.y, np.nan)
        for stretch in stretches(status):
            y[stretch][:SILENT] = np.nan
            if np.isfinite(y[stretch]).any():
                pieces.append((u[stretch], y[stretch], fold[stretch]))
    measured = np.vstack([np.empty((0, len(plant.outputs))), *(y for _, y, _ in pieces)])
    samples = int(np.isfinite(measured).any(axis=1).sum())
    _require_enough(plant, samples, np.isfinite(measured).sum(axis=0))

    scaling = Scaling(*centre_and_scale(np.vstack([u for u, _, _ in pieces])), *centre_and_scale(measured))
    u = np.vstack([np.pad(u, ((SETTLING, 0), (0, 0)), mode="edge") for u, _, _ in pieces])
    y = np.vstack([np.pad(y, ((SETTLING, 0), (0, 0)), constant_values=np.nan) for _, y, _ in pieces])
    ends = np.cumsum([SETTLING + len(fold) for _, _, fold in pieces]).tolist()
    return TrainingSet(
        np.clip((u - scaling.u_centre) / scaling.u_scale, -INPUT_CLIP, INPUT_CLIP).astype(np.float32),
        ((y - scaling.y_centre) / scaling.y_scale).astype(np.float32),
        np.concatenate([np.pad(fold, (SETTLING, 0), mode="edge") for _, _, fold in pieces]),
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
        if count < _LEAST_MEASUREMENTS:
            raise TwinpaceError(
                f"'{name}' is measured at only {count} samples that have every input. Give more data, or leave it out."
            )
