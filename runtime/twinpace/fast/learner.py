"""The default error model: a linear mean by recursive least squares, a GP on what it leaves, and a blend."""

import numpy as np

from twinpace.bundle.packing import Arrays, fill, named
from twinpace.fast import gp
from twinpace.fast.learning import absorb
from twinpace.fast.likelihood import Search, parameters, refit
from twinpace.fast.predicting import expect, guess_errors, roll_out
from twinpace.fast.regressors import LEAD, MOST_INPUTS, MOST_NEIGHBOURS, NEVER, Layout, Past, counts
from twinpace.fast.state import FRESH, GP_LENGTH, GP_NOISE, ROW, Guess, untrained
from twinpace.settings.plant import DAY, Plant
from twinpace.signals.arrays import Floats
from twinpace.system.compiled import bound

REFIT_EVERY = 864  # samples between one output's refits; the outputs take turns
_REFIT_POINTS, _REFIT_EVALUATIONS, _LEAST_POINTS = 96, 3, 32
_PRIOR_STIFFNESS = 2.0
_LONGEST_PROFILE = 1440


def blank_layout(plant: Plant) -> Layout:
    inputs, outputs = len(plant.inputs), len(plant.outputs)
    neighbours, chosen = min(outputs - 1, MOST_NEIGHBOURS), min(inputs, MOST_INPUTS)
    return Layout(
        u_centre=np.zeros(inputs),
        u_scale=np.ones(inputs),
        y_centre=np.zeros(outputs),
        y_scale=np.ones(outputs),
        neighbours=np.zeros((outputs, neighbours), np.int64),
        inputs=np.zeros((outputs, chosen), np.int64),
        size=np.ones((outputs, counts(neighbours, chosen)[0])),
        longest_rest=np.zeros(outputs, np.int64),
    )


class Learner:
    """Call ``expect`` and then ``absorb`` for each sample that the slow model has a state for, else ``pass_over``."""

    def __init__(self, plant: Plant, layout: Layout) -> None:
        day = round(DAY / plant.sample_time)
        self.layout = layout
        self.model, self.memory, self.gp = untrained(layout, plant.window, day if 1 < day <= _LONGEST_PROFILE else 1)
        self.guess = Guess.blank(layout, self.gp)
        (self._slow, self._y), self._u = np.zeros((2, len(plant.outputs))), np.zeros(len(plant.inputs))
        self._out, arrays = np.zeros((3, len(plant.outputs))), (layout, self.model, self.memory, self.gp, self.guess)
        self._expect = bound(expect, *arrays, self._slow, self._u, self._out)
        self._absorb = bound(absorb, *arrays, self._y, np.zeros((2, len(plant.outputs))))
        self._trial = (
            Past(*map(np.empty_like, self.memory.past)),
            self.memory.track.copy(),
            Guess.blank(layout, self.gp),
        )
        regressors = self.gp.precision.shape[1]
        self._search = Search.within(
            lowest=parameters(regressors, 30.0, 0.05),
            highest=parameters(regressors, 0.7, 20.0),
            centre=parameters(regressors, GP_LENGTH, GP_NOISE),
            stiffness=_PRIOR_STIFFNESS,
            points=min(plant.window, _REFIT_POINTS),
        )
        self._turns: dict[int, list[int]] = {}
        for j in range(outputs := len(plant.outputs)):
            self._turns.setdefault(j * REFIT_EVERY // outputs, []).append(j)

    @classmethod
    def calibrated(cls, plant: Plant, calibration: Arrays) -> "Learner":
        layout = blank_layout(plant)
        fill(named("layout", layout), calibration)
        for indices, signals in ((layout.neighbours, plant.outputs), (layout.inputs, plant.inputs)):
            if not ((indices >= 0) & (indices < len(signals))).all():
                raise ValueError("the error model names a signal that the plant does not have")
        learner = cls(plant, layout)
        fill(learner.starting_values(), calibration)
        return learner

    def starting_values(self) -> Arrays:
        """What a bundle carries."""
        return named("layout", self.layout) | named("model", self.model) | named("gp", self.gp, "precision", "noise")

    def arrays(self) -> Arrays:
        """What a snapshot carries."""
        return named("model", self.model) | named("memory", self.memory) | named("gp", self.gp, *gp.STORED)

    def resume(self, pending: bool) -> None:
        """Work out what a snapshot leaves out."""
        gp.restore_factors(self.gp)
        if pending:
            memory = self.memory
            row = int(memory.clock[ROW])
            guess_errors(self.layout, self.model, memory, self.gp, memory.past, memory.track, row, self.guess)

    def expect(self, slow: Floats, u: Floats, out: Floats) -> None:
        self._slow[:], self._u[:] = slow, u
        self._expect()
        out[:] = self._out

    def absorb(self, y: Floats) -> bool:
        self._y[:] = y
        suspect: bool = self._absorb()
        for j in self._turns.get(int(self.memory.clock[ROW]) % REFIT_EVERY, ()):
            if self.gp.filled[j] >= min(_LEAST_POINTS, len(self._search.solved)):
                refit(self.gp, j, self._search, _REFIT_EVALUATIONS)
        return suspect

    def pass_over(self, samples: int) -> None:
        self.memory.track[LEAD] += samples
        self.memory.trials[:, LEAD] = NEVER
        self.memory.clock[ROW] += samples
        self.memory.clock[FRESH] = 1

    def roll_out(self, slow: Floats, u: Floats, pending: bool) -> Floats:
        """(3, batch, horizon, outputs): the outputs and the ends of their intervals."""
        out = np.empty((3, *slow.shape))
        roll_out(self.layout, self.model, self.memory, self.gp, self.guess, pending, slow, u, *self._trial, out)
        return out

    def compile(self) -> None:
        """Compile the kernels that the first samples do not reach."""
        refit(gp.Windows.empty(1, self.gp.precision.shape[1], 2, GP_LENGTH, GP_NOISE), 0, self._search, 0)
