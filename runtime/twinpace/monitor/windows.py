"""Whether errors last, judged on windows of a batch's length that end at every sample.

So it does not matter where a batch happens to begin. A window shows *lasting* trouble if it ends a run of windows that
are out of control, and stays so whichever third of it is left out. Trouble that is briefer must come again, so that the
run is longer than any one such disturbance could make it.
"""

from typing import NamedTuple

import numpy as np

from twinpace.monitor.chart import LEVEL_LIMIT, SHIFT_LIMIT, Chart, examine
from twinpace.signals.arrays import Floats

BATCHES = 3  # that are searched: the windows of a run reach two back from the one that is judged
_RUN = 0.25  # of a batch, for which every window must have been out of control; a chance high among so many is brief
_PART = 3  # a third of the window is left out,
_PLACES = 9  # at so many places that one of them covers any quarter
_RAISED = 0.8  # the score from which errors are not taken for the calm before an onset


class Lasting(NamedTuple):
    """Rows of the errors that were searched."""

    end: int  # one past the latest window with lasting trouble
    onset: int  # where the errors rose


def find_lasting(chart: Chart, errors: Floats, least: float) -> Lasting | None:
    """``errors`` are BATCHES batches, and windows end in the last. One needs ``least`` samples with an error."""
    batch = len(errors) // BATCHES
    part, run = batch // _PART, max(round(_RUN * batch), 1)
    t2, turned, _ = examine(chart, errors)
    terms = np.column_stack([np.isfinite(t2), 0.5 * np.log1p(t2), turned / chart.wander])
    terms[np.isnan(t2)] = 0.0
    sums = np.vstack([np.zeros(terms.shape[1]), terms.cumsum(axis=0)])
    in_control = np.cumsum(_scores(chart, sums[batch:] - sums[:-batch], least) <= 1)  # by a window's first row
    starts = np.arange(len(errors) - 2 * batch, len(errors) - batch) + 1
    if not len(starts := starts[in_control[starts] == in_control[starts - run]]):
        return None
    throughout, longest = np.ones(len(starts), bool), batch + part
    for first in np.linspace(0, batch - part, _PLACES).astype(int):
        rest = sums[starts + batch] - sums[starts + first + part] + sums[starts + first] - sums[starts]
        throughout &= _scores(chart, rest, least / _PART) > 1
    again = (starts >= longest) & (in_control[starts] == in_control[starts - longest])
    if not len(starts := starts[throughout | again]):
        return None
    return Lasting(int(starts[-1]) + batch, _onset(chart, sums[: starts[0] + batch + 1], batch))


def _onset(chart: Chart, sums: Floats, batch: int) -> int:
    """The row that parts the errors into the two most unlike means.

    If they were raised all along, the trouble may be older than they are, so it is the start of their first batch.
    """
    counts, count = sums[:, 0], sums[-1, 0]
    contrast = ((sums[:, 1:] - np.outer(counts / count, sums[-1, 1:])) ** 2).sum(axis=1)
    change = int((contrast / np.maximum(counts * (count - counts), 1)).argmax())
    calm_before = counts[change] and _scores(chart, sums[change][None], 1)[0] <= _RAISED
    return change if calm_before else (int((counts > 0).argmax()) - 1) // batch * batch


def _scores(chart: Chart, sums: Floats, least: float) -> Floats:
    """As ``Summary.score``, for stretches with these sums of terms. It is 0 for fewer than ``least`` samples."""
    means = sums[:, 1:] / np.maximum(sums[:, :1], 1)
    level, shift = np.exp(means[:, 0]), np.sqrt((means[:, 1:] ** 2).sum(axis=1))
    scores = np.maximum(level / chart.limits[LEVEL_LIMIT], shift / chart.limits[SHIFT_LIMIT])
    return np.where(sums[:, 0] >= least, scores, 0.0)
