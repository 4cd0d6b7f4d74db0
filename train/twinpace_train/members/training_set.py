"""Recordings laid out for training: standardised, cut at their gaps, and divided into folds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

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

    def error(self, answers: Floats) -> float:
        """The mean of the outputs' RMS errors, so that FIT is about 100 (1 − error)."""
        squares, measured = np.nansum((answers - self.y) ** 2, axis=0), np.isfinite(self.y).sum(axis=0)
        return float(np.sqrt(squares / np.maximum(measured, 1)).mean()) if np.isfinite(answers).all() else np.inf

    def autocorrelation(self) -> Singles:
        """(SETTLING, inputs), from the longest lag to 1: the share of an input to be expected that long before."""
        u = np.vstack([self.u[rows][SETTLING:] for rows in self.stretches]).astype(float)
        products = np.array([np.einsum("ki,ki->i", u[lag:], u[: len(u) - lag]) for lag in range(SETTLING, -1, -1)])
        return np.asarray(products[:-1] / np.maximum(products[-1], 1e-30), np.float32)

    def led_in(self, lead_in: Singles | None) -> "TrainingSet":
        """Each stretch begun as a member with this ``lead_in`` begins at run time."""
        if lead_in is None:
            return self
        u = self.u.copy()
        for rows in self.stretches:
            u[rows][:SETTLING] *= lead_in
        return replace(self, u=u)

    def thinned(self, most: int) -> "TrainingSet":
        """At most so many rows, in one piece from each block. A piece's first tenth only warms the state up."""
        if len(self.u) <= most:
            return self
        length = most // _BLOCKS
        firsts = (2 * np.arange(_BLOCKS) + 1) * len(self.u) // (2 * _BLOCKS) - length // 2
        rows = (firsts[:, None] + np.arange(length)).ravel()
        place = np.arange(len(rows)) % length
        starts = np.flatnonzero((place == 0) | np.isin(rows, [own.start for own in self.stretches])).tolist()
        stretches = [slice(start, stop) for start, stop in zip(starts, [*starts[1:], len(rows)], strict=True)]
        y = np.where((place < length // 10)[:, None], np.float32(np.nan), self.y[rows])
        return replace(self, u=self.u[rows], y=y, fold=self.fold[rows], row=self.row[rows], stretches=stretches)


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
