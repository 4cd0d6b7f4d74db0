"""Run the ensemble over its members' data, and gather what the charts and the fast model need."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from twinpace.bundle.packing import Arrays, named
from twinpace.monitor.chart import Chart
from twinpace.monitor.monitor import chart_arrays
from twinpace.settings.plant import Plant
from twinpace.signals.arrays import Floats
from twinpace.signals.recording import Recording
from twinpace.slow.equations import Weights, merged
from twinpace.slow.gate import stretches
from twinpace.slow.mixing import Proximity, Scaling
from twinpace.slow.model import SILENT, SlowModel
from twinpace.slow.network import Network
from twinpace_train.calibration.charts import error_chart, habits_of, input_chart, published_chart
from twinpace_train.calibration.error_model import OutOfFoldRun, starting_values
from twinpace_train.members.export import graph
from twinpace_train.members.training_set import FOLDS, centre_and_scale, folds_of, input_range

# The offset and the power of the members' weights. docs/benchmarks.md compares the candidates.
PUBLISHED_RULE, DEFAULT_RULE = (1e-9, 1.0), (5.0, 3.0)
_LEAST_SCALE = 1e-3  # of an output's error or an input's spread, relative to that signal's spread over all data


class Trained(NamedTuple):
    committee: Weights
    scaling: Scaling
    data: Sequence[Recording]


def calibrate(plant: Plant, members: Sequence[Trained]) -> Arrays:
    everything = [recording for member in members for recording in member.data]
    inputs = [np.vstack([recording.u for recording in member.data]) for member in members]
    u_scale = _LEAST_SCALE * centre_and_scale(np.vstack(inputs))[1]
    y_scale = _LEAST_SCALE * centre_and_scale(np.vstack([recording.y for recording in everything]))[1]
    paper, batch = plant.method == "paper", plant.batch_samples

    input_charts = [published_chart([u], u_scale) if paper else input_chart(u, u_scale, batch) for u in inputs]
    arrays = named("proximity", _proximity(input_charts, PUBLISHED_RULE if paper else DEFAULT_RULE))
    arrays["inputs.range"] = input_range(everything)

    lessons = out_of_fold(plant, members, arrays)
    errors = [lesson.y - lesson.slow for lesson in lessons]
    risk = min(batch * plant.sample_time / plant.monitor.false_alarm_every, 0.5)
    chart = published_chart(errors, y_scale) if paper else error_chart(np.vstack(errors), y_scale, batch, risk)
    habits = habits_of(everything)
    arrays |= chart_arrays(chart, input_charts, habits)
    return arrays | starting_values(plant, lessons, habits.longest_rest[len(plant.inputs) :].copy())


def out_of_fold(plant: Plant, members: Sequence[Trained], arrays: Arrays) -> list[OutOfFoldRun]:
    """On its own data each member answers only with the network that was not trained on that sample."""
    whole = [Network(graph(merged(member.committee))) for member in members]
    units, lessons = [member.scaling for member in members], []
    for number, member in enumerate(members):
        folds, parts = folds_of(member.data), []
        slow = [np.full_like(recording.y, np.nan) for recording in member.data]
        for fold, shares in enumerate(np.eye(FOLDS, dtype=np.float32)):
            alone = Network(graph(merged(member.committee, shares)))
            model = SlowModel(plant, [*whole[:number], alone, *whole[number + 1 :]], units, arrays)
            runs = [model.free_run(recording) for recording in member.data]
            for answers, run, own in zip(slow, runs, folds, strict=True):
                answers[own == fold] = run.y[own == fold]
        for recording, answers, run in zip(member.data, slow, runs, strict=True):
            for stretch in stretches(run.status)[:1]:
                answers[stretch][:SILENT] = np.nan
            parts.append((np.where(np.isfinite(answers[:, :1]), run.u, np.nan), recording.y, answers))
        lessons.append(OutOfFoldRun._make(map(np.vstack, zip(*parts, strict=True))))
    return lessons


def _proximity(charts: Sequence[Chart], rule: tuple[float, float]) -> Proximity:
    whitening: list[Floats] = [np.linalg.cholesky(chart.precision).T / chart.scale for chart in charts]
    return Proximity(np.stack([chart.centre for chart in charts]), np.stack(whitening), np.array(rule))
