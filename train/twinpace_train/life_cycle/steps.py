"""Whether a ``plant_changed`` episode is a step of the plant, which a person must approve, or only a season."""

import numpy as np

from twinpace.monitor.chart import Chart, summarise
from twinpace.signals.arrays import Floats

# In RMS errors of the weeks before. On real plants, seasons that open an episode bring offsets up to 0.6 of them, and
# errors up to 1.8 times as large.
_LEAST_OFFSET, _LEAST_GROWTH = 0.75, 2.0
_USUAL = 28  # batches that show the usual errors
_ABRUPT = 0.6  # the share of the whole rise that, within one batch, makes it a step
_BEFORE = 3  # batches before the onset that show where the errors started from


def why_no_step(chart: Chart, errors: Floats, onset: int, batch: int) -> str | None:
    """``errors`` (samples, outputs) run up to now. None for a step, and in doubt too."""
    if is_slight(errors[max(onset - _USUAL * batch, 0) : onset], errors[onset:]):
        return "the change is slight beside the usual errors"
    return "the errors crept up, with no step" if has_crept(chart, errors, onset, batch) else None


def is_slight(before: Floats, since: Floats) -> bool:
    """Whether no output has gained a clear offset or doubled its error: over the episode, or over its later half."""
    known = np.isfinite(before).any(axis=0) & np.isfinite(since[len(since) // 2 :]).any(axis=0)
    usual = np.sqrt(np.nanmean(before[:, known] ** 2, axis=0))
    return bool(known.any()) and all(
        (np.abs(np.nanmedian(part, axis=0)) <= _LEAST_OFFSET * usual).all()
        and (np.sqrt(np.nanmean(part**2, axis=0)) <= _LEAST_GROWTH * usual).all()
        for part in (since[:, known], since[len(since) // 2 :, known])
    )


def has_crept(chart: Chart, errors: Floats, onset: int, batch: int) -> bool:
    """Whether an offset is all that is wrong, and along that offset no batch lies far above the one before it."""
    errors, first = errors[max(onset - _BEFORE * batch, 0) :], min(onset, _BEFORE * batch)
    start, end = summarise(chart, errors[: min(first, batch)]), summarise(chart, errors[-batch:])
    if first < batch or start is None or end is None:
        return False
    rise = np.nan_to_num(end.offsets - start.offsets)
    if (rest := summarise(chart, errors[-batch:] - rise)) is None or rest.score > 1:
        return False
    direction = chart.precision @ (rise / chart.scale) / chart.scale
    along = errors @ direction
    windows = [along[k : k + batch] for k in range(0, len(along) - batch + 1, batch // 4)]
    medians = np.array([np.nanmedian(own) if np.isfinite(own).any() else np.nan for own in windows])
    jumps = medians[4:] - medians[:-4]
    return bool(len(jumps) and jumps.max() < _ABRUPT * (rise @ direction))
