"""A twin's answers over a whole recording."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from twinpace.monitor.alarms.alarm import Alarm
from twinpace.monitor.chart import UCL, t_squared
from twinpace.monitor.verdict import Verdict
from twinpace.screening.screen import believed
from twinpace.screening.status import Status
from twinpace.signals.arrays import Flags, Floats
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
    unbelieved: list[Mapping[str, Status]]
    verdicts: list[Verdict]
    error_t2: Floats
    input_t2: Floats
    status: NDArray[np.int8]  # (samples, inputs + outputs): what screening said of each value
    alarms: list[Alarm]  # each raising and clearing
    alarmed: Flags  # (samples,): an alarm was up after it


def times_of(twin: Twin, recording: Recording) -> list[float | None]:
    """The ``time`` to give with each sample."""
    if recording.time is None or not twin._plant.calendar:
        return [None] * len(recording)
    return list(recording.time.tolist())


def run(twin: Twin, recording: Recording) -> Trace:
    """Predict and update for each sample, going on from the twin's present state."""
    monitor, samples, latest = twin._monitor, len(recording), twin._screen.memory.status
    y, slow, lower, upper = np.empty((4, samples, len(twin.outputs)))
    weights, quality = np.empty((samples, len(monitor.input_charts))), np.empty(samples, "U10")
    status, unbelieved, verdicts = np.empty((samples, len(latest)), np.int8), [], []
    alarms, alarmed = list[Alarm](), np.empty(samples, bool)
    for k, (u, measured, time) in enumerate(zip(recording.u, recording.y, times_of(twin, recording), strict=True)):
        p = twin.predict(u, time=time)
        y[k], slow[k], lower[k], upper[k], weights[k], quality[k] = p.y, p.slow, p.lower, p.upper, p.weights, p.quality
        unbelieved.append(p.unbelieved)
        if verdict := twin.update(measured):
            verdicts.append(verdict)
        status[k], alarmed[k] = latest, twin.alarm is not None
        alarms += twin.take_alarms()
    used = believed(recording, status)
    error_t2 = t_squared(monitor.error_chart, used.y - slow) / monitor.error_chart.limits[UCL]
    input_t2 = np.min([t_squared(chart, used.u) / chart.limits[UCL] for chart in monitor.input_charts], axis=0)
    return Trace(
        y, slow, lower, upper, weights, quality, unbelieved, verdicts, error_t2, input_t2, status, alarms, alarmed
    )
