"""Whether a member's training inputs moved enough, and apart from one another, to show each one's gain."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from twinpace.bundle import Bundle
from twinpace.bundle.packing import grouped
from twinpace.monitor.chart import Chart
from twinpace.screening.habits import Habits
from twinpace.signals.arrays import Flags, Floats
from twinpace.signals.recording import Recording
from twinpace.slow.loading import load_members

_STILL = 0.002  # a standard deviation of this share of the level
# White noise has a mean step of 1.13 standard deviations. Within this share of the level it is taken for a sensor's.
_NOISE_STEP, _NOISE = 0.9, 0.02
_FEW_MOVES = 2.5  # all its steps together, in its range
_FAR_MORE = 5.0  # times its standard deviation in training
_INFLATED = 10.0  # the variance inflation factor 1 / (1 − R²), at the usual limit


class Excitation(NamedTuple):
    """The arrays are (inputs,), in each input's unit."""

    centre: Floats
    spread: Floats
    doubtful: Flags  # its gains are a guess
    warnings: list[str]


def excitation(bundle: Bundle, member: int, later: Sequence[Recording] = ()) -> Excitation:
    """Of the ``member`` with this index. An input also hardly moved if it moves far more in the ``later`` data."""
    arrays, names = bundle.calibration(), bundle.plant.inputs
    chart, habits = grouped(f"input_chart.{member}", Chart, arrays), grouped("habits", Habits, arrays)
    spans, samples = (habits.high - habits.low)[: len(names)], bundle.manifest.members[member].samples
    since = np.ma.masked_invalid(np.vstack([chart.centre, *(own.u for own in later)])[bool(later) :]).std(axis=0)

    own = load_members(bundle)[member]  # an input that stood still in its own data has no weights
    slopes = own.jacobians(np.zeros(len(own.scaling.u_centre)), np.zeros(own.states))
    doubtful, warnings = np.zeros(len(names), bool), []
    for i, (name, level, spread) in enumerate(zip(names, np.abs(chart.centre), chart.scale, strict=True)):
        if spans[i] == 0 or not (slopes.b[:, i].any() or slopes.d[:, i].any()):
            warnings.append(f"'{name}' never moved in training, so the model takes its gain to be zero.")
            doubtful[i] = True
            continue
        noisy = habits.usual_step[i] > _NOISE_STEP * habits.spread[i]
        if spread < (_NOISE if noisy else _STILL) * level:
            how = f"its standard deviation was {spread:.2g} around {chart.centre[i]:.4g}"
        elif habits.usual_step[i] * samples < _FEW_MOVES * spans[i]:
            how = "it crossed its range only once or twice"
        elif since.filled(0.0)[i] > _FAR_MORE * spread:
            how = f"its standard deviation was {spread:.2g}, and is {since[i]:.2g} in this data"
        else:
            continue
        warnings.append(f"'{name}' hardly moved in training: {how}. Its gains are a guess until it is stepped.")
        doubtful[i] = True

    for group in _moving_together(chart.precision, ~doubtful):
        *others, last = (f"'{names[i]}'" for i in group)
        warnings.append(
            f"{', '.join(others)} and {last} moved almost only together in training. Their joint effect is known, "
            "but each one's own gain is a guess until it is stepped alone."
        )
        doubtful[group] = True
    return Excitation(chart.centre, np.where(spans > 0, chart.scale, 1.0), doubtful, warnings)


def _moving_together(precision: Floats, moved: Flags) -> list[list[int]]:
    """Groups of inputs that predict one another, from the inverse of their correlation matrix.

    Each input that the others explain is joined to those that it leans on at least half as much as on any.
    """
    inputs = np.flatnonzero(moved)
    own = precision[np.ix_(inputs, inputs)]
    leaning = np.abs(own - np.diag(np.diag(own)))
    strong = leaning > 0.5 * leaning.max(axis=1, keepdims=True, initial=0.0)
    count, labels = connected_components(strong & (np.diag(own) > _INFLATED)[:, None], directed=False)
    return [group for label in range(count) if len(group := inputs[labels == label].tolist()) > 1]
