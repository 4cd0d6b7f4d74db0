"""A twin's answers over a whole recording."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from twinpace.monitor.chart import UCL, t_squared
from twinpace.monitor.verdict import Verdict
from twinpace.signals.arrays import Floats
from twinpace.signals.recording import Recording
from twinpace.twin import Twin


@dataclass(frozen=True)
class Trace:
    """The fields of ``Prediction`` by sample. The T² are divided by their UCL; the inputs' is the nearest member's."""

    y: Floats
    slow: Floats
    lower: Floats
    upper: Floats
    weights: Floats
    quality: NDArray[np.str_]
    verdicts: list[Verdict]
    error_t2: Floats
    input_t2: Floats


def run(twin: Twin, recording: Recording) -> Trace:
    """Predict and update for each sample, going on from the twin's present state."""
    monitor, samples = twin._monitor, len(recording)
    y, slow, lower, upper = np.empty((4, samples, len(twin.outputs)))
    weights, quality, verdicts = np.empty((samples, len(monitor.input_charts))), np.empty(samples, "U10"), []
    times = recording.time.tolist() if recording.time is not None and monitor.plant.calendar else [None] * samples
    for k, (u, measured, time) in enumerate(zip(recording.u, recording.y, times, strict=True)):
        p = twin.predict(u, time=time)
        y[k], slow[k], lower[k], upper[k], weights[k], quality[k] = p.y, p.slow, p.lower, p.upper, p.weights, p.quality
        if verdict := twin.update(measured):
            verdicts.append(verdict)
    error_t2 = t_squared(monitor.error_chart, recording.y - slow) / monitor.error_chart.limits[UCL]
    input_t2 = np.min([t_squared(chart, recording.u) / chart.limits[UCL] for chart in monitor.input_charts], axis=0)
    return Trace(y, slow, lower, upper, weights, quality, verdicts, error_t2, input_t2)
