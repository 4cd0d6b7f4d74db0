"""The default error model as the twin calls it."""

from typing import Self

import numpy as np

from twinpace.bundle.packing import Arrays, fill, named
from twinpace.fast.default import tuning
from twinpace.fast.default.history import NEVER
from twinpace.fast.default.regressors import Counts, Layout, Past
from twinpace.fast.default.sample import AFTER_PENDING, AGAIN, NEXT, absorb, expect
from twinpace.fast.default.state import Cache, Memory, Model, counts_of
from twinpace.fast.default.stored import from_stored, to_stored
from twinpace.fast.gp.likelihood import Search, parameters, refit
from twinpace.fast.gp.windows import STORED, Windows, restore_factors
from twinpace.settings.plant import DAY, Plant
from twinpace.signals.arrays import Flags, Floats
from twinpace.system.compiled import bound
from twinpace.system.structs import packed

_STORED_LAYOUT = ("u_centre", "u_scale", "y_centre", "y_scale", "neighbours", "inputs", "size")


def blank_layout(plant: Plant, low: Floats, high: Floats) -> Layout:
    """For signals with these training ranges."""
    inputs, outputs = len(plant.inputs), len(plant.outputs)
    neighbours, chosen = min(outputs - 1, tuning.MOST_NEIGHBOURS), min(inputs, tuning.MOST_INPUTS)
    moved = (high > low).astype(float)
    return Layout(
        u_centre=np.zeros(inputs),
        u_scale=np.ones(inputs),
        y_centre=np.zeros(outputs),
        y_scale=np.ones(outputs),
        neighbours=np.zeros((outputs, neighbours), np.int64),
        inputs=np.zeros((outputs, chosen), np.int64),
        size=np.ones((outputs, Counts.of(neighbours, chosen).mean)),
        u_moved=moved[:inputs],
        y_moved=moved[inputs:],
    )


class DefaultErrorModel:
    """An ``ErrorModel``."""

    def __init__(self, plant: Plant, layout: Layout) -> None:
        outputs, regressors = len(plant.outputs), counts_of(layout).gp
        day, window = round(DAY / plant.sample_time), plant.fast.window or tuning.WINDOW
        self.layout, self.model, self.cache = layout, Model.untrained(layout.size), Cache.blank(layout, window)
        self.memory = Memory.empty(layout, day if 1 < day <= tuning.LONGEST_PROFILE else 1)
        self.gp = Windows.empty(outputs, regressors, window, *tuning.GP_START)

        (self._slow, self._y), self._u = np.zeros((2, outputs)), np.zeros(len(plant.inputs))
        self._out, self._teaches = np.zeros((3, outputs)), np.zeros(outputs, bool)
        self._gp = packed(self.gp)
        state = self._state = packed(layout), packed(self.model), packed(self.memory), self._gp, packed(self.cache)
        own = self.memory.past, self.memory.histories, self.cache
        sample = self._slow[None, None], self._u[None, None], *own, self._out[:, None, None]
        self._expect, self._expect_again = (bound(expect, *state, start, *sample) for start in (NEXT, AGAIN))
        self._absorb = bound(absorb, *state, self._y, self._teaches, np.zeros((3, outputs)))
        past = Past(*map(np.empty_like, self.memory.past))
        self._forecast_room = packed(past), self.memory.histories.copy(), packed(Cache.blank(layout, window))

        lowest, highest, start = (
            parameters(regressors, *own) for own in (tuning.GP_SMOOTHEST, tuning.GP_ROUGHEST, tuning.GP_START)
        )
        search = Search.within(lowest, highest, start, tuning.PRIOR_STIFFNESS, min(window, tuning.REFIT_POINTS))
        self._search, self._least_points = packed(search), min(tuning.LEAST_POINTS, len(search.solved))
        self._turns: dict[int, list[int]] = {}
        for j in range(outputs):
            self._turns.setdefault(j * tuning.REFIT_EVERY // outputs, []).append(j)

    @classmethod
    def calibrated(cls, plant: Plant, calibration: Arrays) -> Self:
        layout = blank_layout(plant, calibration["habits.low"], calibration["habits.high"])
        fill(named("layout", layout, *_STORED_LAYOUT), calibration)
        for indices, signals in ((layout.neighbours, plant.outputs), (layout.inputs, plant.inputs)):
            if not ((indices >= 0) & (indices < len(signals))).all():
                raise ValueError("the error model names a signal that the plant does not have")
        own = cls(plant, layout)
        from_stored(own.model, calibration)
        fill(named("gp", own.gp, "precision", "noise"), calibration)
        return own

    def starting_values(self) -> Arrays:
        """What a bundle carries."""
        layout = named("layout", self.layout, *_STORED_LAYOUT)
        return layout | to_stored(self.model) | named("gp", self.gp, "precision", "noise")

    def arrays(self) -> Arrays:
        return named("model", self.model) | named("memory", self.memory) | named("gp", self.gp, *STORED)

    def resume(self, pending: bool) -> None:
        restore_factors(self.gp)
        np.copyto(self.memory.unit, self.layout.y_scale, where=self.layout.y_moved > 0)
        if pending:
            self._expect_again()

    def expect(self, slow: Floats, u: Floats, out: Floats) -> None:
        self._slow[:], self._u[:] = slow, u
        self._expect()
        out[:], self.memory.fresh[0] = self._out, False

    def absorb(self, y: Floats, teaches: Flags) -> None:
        self._y[:], self._teaches[:] = y, teaches
        self._absorb()
        for j in self._turns.get(int(self.memory.row[0]) % tuning.REFIT_EVERY, ()):
            if self.gp.filled[j] >= self._least_points:
                refit(self._gp, j, self._search, tuning.REFIT_EVALUATIONS)

    def pass_over(self, samples: int) -> None:
        memory = self.memory
        memory.histories["lead"] += samples
        memory.trials["lead"] = NEVER
        memory.row[0], memory.fresh[0] = memory.row[0] + samples, True

    def roll_out(self, slow: Floats, u: Floats, pending: bool) -> Floats:
        out = np.empty((3, *slow.shape))
        expect(*self._state, AFTER_PENDING if pending else NEXT, slow, u, *self._forecast_room, out)
        return out

    def compile(self) -> None:
        refit(Windows.empty(1, self.gp.precision.shape[1], 2, *tuning.GP_START), 0, self._search, 0)
