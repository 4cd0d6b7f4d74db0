"""Whether errors last, judged on windows of a batch's length that end at every sample.

So it does not matter where a batch happens to begin. A window shows *lasting* trouble if it is out of control, and its
first and last parts are both raised. A disturbance must then be longer than the part between them, or come again.
"""

from typing import NamedTuple

import numpy as np

from twinpace.monitor.chart import LEVEL_LIMIT, SHIFT_LIMIT, Chart, examine
from twinpace.signals.arrays import Floats

_PART = 3  # of a window, at either end
_RAISED = 0.8  # the score that both parts must pass
_LEAST_FILLED = 0.25  # of a part, relative to the least that a batch must have


class Lasting(NamedTuple):
    """Rows of the errors that were searched."""

    end: int  # one past the latest window with lasting trouble
    onset: int  # where the errors rose


def find_lasting(chart: Chart, errors: Floats, least: float) -> Lasting | None:
    """``errors`` are two batches, and windows end in the second. One needs ``least`` samples with an error."""
    batch, part = len(errors) // 2, len(errors) // 2 // _PART
    t2, turned, _ = examine(chart, errors)
    terms = np.column_stack([np.isfinite(t2), 0.5 * np.log1p(t2), turned / chart.wander])
    terms[np.isnan(t2)] = 0.0
    sums = np.vstack([np.zeros(terms.shape[1]), terms.cumsum(axis=0)])
    if not (out := _scores(chart, sums[batch + 1 :] - sums[1 : batch + 1], least) > 1).any():
        return None
    raised = _scores(chart, sums[part:] - sums[:-part], _LEAST_FILLED * least / _PART) > _RAISED  # by first row
    if not len(starts := 1 + np.flatnonzero(out & raised[1 : batch + 1] & raised[batch + 1 - part :])):
        return None
    # The onset is the point of change: it parts the errors up to the first such window into the two most unlike means.
    sums = sums[: starts[0] + batch + 1]
    counts, (count, *totals) = sums[:, :1], sums[-1]
    contrast = ((sums[:, 1:] - counts * np.array(totals) / count) ** 2).sum(axis=1, keepdims=True)
    change = int((contrast / np.maximum(counts * (count - counts), 1))[: starts[0] + part].argmax())
    calm_before = _scores(chart, sums[change][None], 1)[0] <= _RAISED
    return Lasting(int(starts[-1]) + batch, change if calm_before and sums[change, 0] else int(terms[:, 0].argmax()))


def _scores(chart: Chart, sums: Floats, least: float) -> Floats:
    """As ``Summary.score``, for stretches with these sums of terms. It is 0 for fewer than ``least`` samples."""
    means = sums[:, 1:] / np.maximum(sums[:, :1], 1)
    level, shift = np.exp(means[:, 0]), np.sqrt((means[:, 1:] ** 2).sum(axis=1))
    scores = np.maximum(level / chart.limits[LEVEL_LIMIT], shift / chart.limits[SHIFT_LIMIT])
    return np.where(sums[:, 0] >= least, scores, 0.0)
