"""The workstation's half of what ``method:`` chooses. ``twinpace.method`` has the runtime's half."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from twinpace.bundle.packing import Arrays
from twinpace.monitor.chart import Chart
from twinpace.screening.habits import Habits
from twinpace.settings.plant import Plant
from twinpace.signals.arrays import Floats
from twinpace_train.calibration import charts, error_model
from twinpace_train.calibration.out_of_fold import OutOfFoldRun


class Method(NamedTuple):
    starts_from_older: bool  # a further member does, in place of random weights
    refreshes: bool  # members go on learning between alerts, from a memory of the past
    weighting: tuple[float, float]  # the offset and the power; docs/benchmarks.md compares the candidates
    proximity: Callable[[Floats, Floats], Chart]  # from a member's inputs and the least scale of each
    input_chart: Callable[[Plant, Floats, Floats], Chart]
    error_chart: Callable[[Plant, Sequence[Floats], Floats], Chart]
    error_model: Callable[[Plant, Sequence[OutOfFoldRun], Habits], Arrays]


METHODS = {
    "default": Method(
        starts_from_older=True,
        refreshes=True,
        weighting=(5.0, 3.0),
        proximity=charts.input_statistics,
        input_chart=charts.input_chart,
        error_chart=charts.error_chart,
        error_model=error_model.default_start,
    ),
    "paper": Method(
        starts_from_older=False,
        refreshes=False,
        weighting=(1e-9, 1.0),
        proximity=charts.published_statistics,
        input_chart=lambda plant, u, least_scale: charts.published_chart(plant, [u], least_scale),
        error_chart=charts.published_chart,
        error_model=error_model.published_start,
    ),
}


def method_of(plant: Plant) -> Method:
    return METHODS[plant.method]
