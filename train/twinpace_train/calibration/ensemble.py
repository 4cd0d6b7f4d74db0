"""Step 3 of the paper: the members' weighting, screening's habits, the charts and the fast model's start."""

from collections.abc import Callable, Sequence

import numpy as np

from twinpace.bundle.packing import Arrays, named
from twinpace.monitor.monitor import chart_arrays
from twinpace.screening.habits import Habits
from twinpace.settings.plant import Plant
from twinpace.signals.arrays import Floats
from twinpace.signals.recording import Recording
from twinpace.slow.weighting import Proximity
from twinpace_train.calibration.alarms import alarm_baseline
from twinpace_train.calibration.habits import habits_of
from twinpace_train.calibration.out_of_fold import OutOfFoldRun
from twinpace_train.members.training_set import centre_and_scale
from twinpace_train.method import method_of

_LEAST_SCALE = 1e-3  # of an output's error or an input's spread, relative to that signal's spread over all data
_ANY_MOVE = 1e-12  # the scale of a signal that was always 0, so that its unit does not matter


def calibrate(
    plant: Plant,
    everything: Sequence[Recording],
    inputs: Sequence[Floats],
    answers: Callable[[Arrays], Sequence[OutOfFoldRun]],
) -> Arrays:
    """From screened recordings and each member's own ``inputs``.

    Given the arrays of the members' weighting, ``answers`` gives the ensemble's free run on data that it had not seen.
    """
    method, habits, count = method_of(plant), habits_of(everything), len(plant.inputs)
    u_scale, y_scale = np.split(_least_scales(everything, habits), [count])

    statistics = [method.proximity(u, u_scale) for u in inputs]
    moved = habits.high[:count] > habits.low[:count]  # any other input tells no member from another
    whitening = np.stack([np.linalg.cholesky(own.precision).T / own.scale * moved for own in statistics])
    arrays = named(
        "proximity", Proximity(np.stack([own.centre for own in statistics]), whitening, np.array(method.weighting))
    )

    runs = answers(arrays)
    error_chart = method.error_chart(plant, [run.y - run.slow for run in runs], y_scale)
    arrays |= chart_arrays(error_chart, [method.input_chart(plant, u, u_scale) for u in inputs])
    arrays |= named("habits", habits) | method.error_model(plant, runs, habits)
    arrays |= alarm_baseline(plant, runs, habits, arrays)
    return arrays | {"inputs.range": np.stack([habits.low[:count], habits.high[:count]])}  # for gateways of 0.1


def _least_scales(recordings: Sequence[Recording], habits: Habits) -> Floats:
    """A change of one step of a signal's resolution is no evidence, however still the signal was."""
    spread = centre_and_scale(np.vstack([np.hstack([recording.u, recording.y]) for recording in recordings]))[1]
    rounding = np.where(habits.high - habits.low > 1.5 * habits.resolution, habits.resolution / 2, 0.0)
    return np.where((habits.low == 0) & (habits.high == 0), _ANY_MOVE, np.maximum(_LEAST_SCALE * spread, rounding))
