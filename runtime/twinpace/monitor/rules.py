"""From a batch's charts to an assessment: the default rule, and the published one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from twinpace.monitor.chart import UCL, Chart, Summary, summarise, t_squared
from twinpace.signals.arrays import Floats

PERCENTILE = 99.73
_STRANGE, _NARROWEST = (1.2, 1.8), 0.7  # between these strangenesses the error chart's limits shrink to this share


@dataclass(frozen=True)
class Assessment:
    errors: Summary
    inputs: Summary  # on the chart of the nearest member


class Rule(NamedTuple):
    assess: Callable[[Chart, Sequence[Chart], Floats, Floats, float], Assessment]
    patient: bool  # an episode opens, closes and changes its cause only on evidence that lasts


def by_batch(error_chart: Chart, input_charts: Sequence[Chart], errors: Floats, u: Floats, proven: float) -> Assessment:
    """Tests a batch's level and shift, whose limits allow for autocorrelation.

    ``proven`` is the input score, at least 1, at which the model has lately been in control.
    """
    inputs = min((_summary(chart, u) for chart in input_charts), key=lambda summary: summary.score)
    return Assessment(_summary(narrowed(error_chart, inputs.score / proven), errors), inputs)


def narrowed(error_chart: Chart, strangeness: float) -> Chart:
    """The error chart for inputs that are this far beyond those on which the model has proven itself. Such inputs are
    rare themselves on a healthy plant, so the errors need show less for the same risk of a false alert."""
    factor = np.interp(strangeness, _STRANGE, (1.0, _NARROWEST))
    return error_chart._replace(limits=error_chart.limits * (1.0, factor, factor))


def as_published(
    error_chart: Chart, input_charts: Sequence[Chart], errors: Floats, u: Floats, proven: float
) -> Assessment:
    """Steps 4.1 and 4.2: in control while 99.73 % of a batch's T² are under the UCL."""

    def scored(chart: Chart, values: Floats) -> Summary:
        t2 = t_squared(chart, values)
        reached = np.nanpercentile(t2, PERCENTILE, method="inverted_cdf") if np.isfinite(t2).any() else 0.0
        return replace(_summary(chart, values), score=float(reached / chart.limits[UCL]))

    nearest = min((scored(chart, u) for chart in input_charts), key=lambda summary: summary.score)
    return Assessment(scored(error_chart, errors), nearest)


def _summary(chart: Chart, values: Floats) -> Summary:
    # Inputs that are all missing or set aside say nothing against their being familiar.
    nothing = np.zeros(len(chart.centre))
    return summarise(chart, values) or Summary(0.0, 0.0, 0.0, nothing, nothing)


BY_BATCH, AS_PUBLISHED = Rule(by_batch, patient=True), Rule(as_published, patient=False)
