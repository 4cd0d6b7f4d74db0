"""Screening as it runs, sample by sample or over a whole recording."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from twinpace.bundle.packing import Arrays, fill, named
from twinpace.screening.habits import Habits
from twinpace.screening.limits import Limits
from twinpace.screening.memory import Memory
from twinpace.screening.rules import screen, screen_all
from twinpace.screening.status import CLEAN, DOUBTFUL, IMPLAUSIBLE, MISSING, NAMES, OK, STAND_IN, Status
from twinpace.settings.plant import Plant
from twinpace.signals.arrays import Floats, Integers
from twinpace.signals.recording import Recording
from twinpace.system.compiled import bound


class Screened(NamedTuple):
    recording: Recording  # with NaN in place of each value that is not ok
    status: Integers  # (samples, inputs + outputs)
    fed: Floats  # the inputs as the members get them: a frozen one keeps its value


def believed(recording: Recording, status: NDArray[np.integer]) -> Recording:
    """With NaN in place of each value that is not ok."""
    ok_u, ok_y = np.hsplit(status == OK, [recording.u.shape[1]])
    return Recording(np.where(ok_u, recording.u, np.nan), np.where(ok_y, recording.y, np.nan), recording.time)


def scored(recording: Recording, status: NDArray[np.integer]) -> Floats:
    """The outputs that count in a score. A spike or a frozen value may be true, so those do."""
    return np.where(np.isin(status[:, recording.u.shape[1] :], (MISSING, STAND_IN, IMPLAUSIBLE)), np.nan, recording.y)


class Screen:
    """For each sample call ``take_inputs``, then ``take_outputs``. ``u`` and ``y`` are then the believed values."""

    def __init__(self, plant: Plant, habits: Habits) -> None:
        self.limits = Limits.of(plant, habits)
        self.memory = memory = Memory.blank(self.limits)
        self._names, self._inputs = plant.signals, len(plant.inputs)
        self.u, self.y = np.split(memory.believed, [self._inputs])
        self._given_u, self._given_y = np.zeros_like(self.u), np.zeros_like(self.y)
        self._screen_u = bound(screen, self.limits, memory, self._given_u, 0, self._inputs)
        self._screen_y = bound(screen, self.limits, memory, self._given_y, self._inputs, self._inputs)
        self._on_inputs, self._on_outputs = np.full((2, 1), CLEAN)  # what the latest call of each found
        near = np.stack([habits.low - self.limits.far, habits.high + self.limits.far])
        self.near_u, self.near_y = map(np.ascontiguousarray, np.hsplit(near, [self._inputs]))

    @classmethod
    def calibrated(cls, plant: Plant, calibration: Arrays) -> "Screen":
        habits = Habits.blank(len(plant.signals))
        fill(named("habits", habits), calibration)
        return cls(plant, habits)

    def arrays(self) -> Arrays:
        """What a snapshot carries."""
        return named("screen", self.memory) | {
            "screen.on_inputs": self._on_inputs,
            "screen.on_outputs": self._on_outputs,
        }

    def take_inputs(self, u: Floats) -> None:
        self._given_u[:] = u
        self._on_inputs[0] = self._screen_u()

    def take_outputs(self, y: Floats) -> None:
        self._given_y[:] = y
        self._on_outputs[0] = self._screen_y()

    def doubtful(self, *, inputs: bool = True) -> bool:
        """Whether one of the latest values is wrong, has just jumped, or is believed only for want of proof."""
        return bool(self._on_outputs[0] == DOUBTFUL or (inputs and self._on_inputs[0] == DOUBTFUL))

    def unbelieved(self, *, inputs: bool = True) -> dict[str, Status]:
        """The signals whose latest value is not ok."""
        if self._on_outputs[0] == CLEAN and self._on_inputs[0] == CLEAN:
            return {}
        first = 0 if inputs else self._inputs
        statuses = zip(self._names[first:], self.memory.status[first:].tolist(), strict=True)
        return {name: NAMES[status] for name, status in statuses if status != OK}

    def over(self, recording: Recording) -> Screened:
        """What a new screen would make of each sample. This one stays as it is."""
        u, y = (np.array(values, float, order="C") for values in (recording.u, recording.y))
        values, status = np.empty((len(u), len(self._names))), np.empty((len(u), len(self._names)), np.int64)
        screen_all(self.limits, Memory.blank(self.limits), u, y, values, status)
        return Screened(believed(recording, status), status, values[:, : self._inputs].copy())
