"""From a batch's charts to an assessment: the default rule, and the published one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from twinpace.monitor.chart import UCL, Chart, Summary, summarise, t_squared
from twinpace.signals.arrays import Floats

PERCENTILE = 99.73


@dataclass(frozen=True)
class Assessment:
    errors: Summary
    inputs: Summary  # on the chart of the nearest member


class Rule(NamedTuple):
    assess: Callable[[Chart, Sequence[Chart], Floats, Floats], Assessment]
    patient: bool  # an episode opens, closes and changes its cause only on evidence that lasts


def by_batch(error_chart: Chart, input_charts: Sequence[Chart], errors: Floats, u: Floats) -> Assessment:
    """Tests a batch's level and shift, whose limits allow for autocorrelation."""
    inputs = min((_summary(chart, u) for chart in input_charts), key=lambda summary: summary.score)
    return Assessment(_summary(error_chart, errors), inputs)


def as_published(error_chart: Chart, input_charts: Sequence[Chart], errors: Floats, u: Floats) -> Assessment:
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
