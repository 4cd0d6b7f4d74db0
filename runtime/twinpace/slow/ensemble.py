"""The ensemble as it runs, sample by sample or over many samples at once. It takes believed inputs only."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from twinpace.bundle.packing import Arrays, fill, named
from twinpace.settings.plant import Plant
from twinpace.signals.arrays import Floats, Integers, Singles
from twinpace.slow.calendar import calendar_from, calendar_inputs, calendar_size
from twinpace.slow.holding import BROKEN, LOST, Held, hold, hold_all, stretches
from twinpace.slow.member import Member, Scaling
from twinpace.slow.weighting import Proximity, combine, combine_all, feed, feed_all, weigh
from twinpace.system.compiled import bound, lean_kernel
from twinpace.system.structs import packed

SETTLING = 48  # copies of the first inputs, after which the members start from their steady state
SILENT = 12  # samples without an answer after the inputs were lost
WARMING = 36  # samples until the state no longer depends much on how it started
_SLOW_WARMING = 256  # until a member with a lead-in, whose plant has a long memory, is as precise as it was in training
_PIECE = 4096


class Run(NamedTuple):
    """The leading axes are those of the inputs."""

    y: Floats
    weights: Floats
    distances: Floats  # each member's T²
    u: Floats  # the inputs that the members saw


class Age(NamedTuple):
    """Counts of samples, each in an array of one."""

    samples: Integers  # since the state was set; 0 while there is none
    silent: Integers  # how many of them get no answer


class SlowModel:
    """After a ``step`` that answers, ``y``, ``weights``, ``distances`` and ``held.values`` describe that sample."""

    def __init__(self, plant: Plant, members: Sequence[Member], calibration: Arrays) -> None:
        count, inputs, outputs = len(members), len(plant.inputs), len(plant.outputs)
        fed = inputs + calendar_size(plant)
        self.plant, self.members = plant, members
        self.scaling = Scaling(*(np.empty((count, size)) for size in (fed, fed, outputs, outputs)))
        stacked = Scaling._make(map(np.stack, zip(*(member.scaling for member in members), strict=True)))
        fill(self.scaling._asdict(), stacked._asdict())
        self.proximity = Proximity(np.empty((count, inputs)), np.empty((count, inputs, inputs)), np.empty(2))
        fill(named("proximity", self.proximity), calibration)
        if len({member.states for member in members}) > 1:
            raise ValueError("the members differ in size")
        self.judged_from = _SLOW_WARMING if any(own.lead_in is not None for own in members) else WARMING  # an age
        self._lead_ins = np.ones((count, SETTLING, 1, fed), np.float32)
        for own, member in zip(self._lead_ins, members, strict=True):
            if member.lead_in is not None:
                fill({"lead_in": own[:, 0]}, {"lead_in": member.lead_in})

        self.held, self._age = Held.nothing(inputs), Age._make(np.zeros((2, 1), np.int64))
        self.state: Singles = np.zeros((count, members[0].states), np.float32)
        self.y, self.weights, self.distances = np.zeros(outputs), np.zeros(count), np.zeros(count)
        self._fed, self._answers = np.zeros((count, fed), np.float32), np.zeros((count, outputs), np.float32)
        self._next_state = self.state.copy()
        self._u, self._dates = np.zeros(inputs), np.zeros(fed - inputs)
        sample = self._u, self._dates, plant.hold_samples, self._fed, self.distances, self.weights
        self._scaling, self._proximity = packed(self.scaling), packed(self.proximity)
        self._prepare = bound(_prepare, self.held, self._scaling, self._proximity, *sample)
        self._finish = bound(_finish, self._scaling, self._answers, self.weights, self.y, self._next_state, self.state)
        vectors = zip(members, self._fed, self.state, self._answers, self._next_state, strict=True)
        self._steppers = [member.stepper(*own) for member, *own in vectors]

    @property
    def age(self) -> int:
        """Samples since the state was set; 0 while there is none."""
        return int(self._age.samples[0])

    @property
    def answers_next(self) -> bool:
        return bool(self._age.samples[0] >= self._age.silent[0])

    def arrays(self) -> Arrays:
        """What a snapshot carries."""
        own = {f"slow.{name}": getattr(self, name) for name in ("state", "y", "weights", "distances")}
        return own | named("slow.held", self.held) | named("slow.age", self._age)

    def step(self, u: Floats, time: float | None) -> int:
        """Take one sample, NaN where missing. Gives PRESENT, HELD, BROKEN, or LOST while there is no answer."""
        self._u[:] = u
        if self.plant.calendar and time is not None:
            self._dates[:] = calendar_from(self.plant, time, 1)[0]
        status: int = self._prepare()
        if status == LOST:
            self._lose_state()
            return LOST
        age = self._age.samples
        if not age[0]:
            self.state[:] = self._settled(self._fed[None])[:, 0]
        for stepper in self._steppers:
            stepper()
        if not self._finish():
            return BROKEN
        age[0] += 1
        return status if age[0] > self._age.silent[0] else LOST

    def forget_state(self) -> None:
        """Start again from the steady state at the next inputs, as after a cold start."""
        self.held.absent[~np.isfinite(self.held.values)] += self.plant.hold_samples
        for array in self.arrays().values():
            array[~np.isfinite(array)] = 0
        self._age.samples[0] = self._age.silent[0] = 0

    def pass_over(self, samples: int) -> None:
        """Let samples without any input go by, when the inputs are lost already."""
        self.held.absent[:] += samples
        self._lose_state()

    def ahead(self, u: Floats, time: float | None) -> Run:
        """What ``step`` would give for finite ``u`` (batch, horizon, inputs), with one call to each member."""
        state = self.state[:, None].repeat(len(u), axis=1) if self.age else None
        u = np.ascontiguousarray(u)
        y, weights, distances, _ = self._roll(u, calendar_from(self.plant, time, u.shape[1]), state)
        return Run(y, weights, distances, u)

    def free_run(self, u: Floats, time: Floats | None) -> Run:
        """What a new model's ``step`` would give for each row of ``u``, NaN where it has no answer. Changes nothing."""
        held, status = hold_all(u, self.plant.hold_samples)
        calendar = calendar_inputs(self.plant, time, len(held))
        y, weights, distances = (np.full((len(held), len(v)), np.nan) for v in (self.y, self.weights, self.distances))
        for number, stretch in enumerate(stretches(status)):
            state = None
            for start in range(stretch.start, stretch.stop, _PIECE):
                rows = slice(start, min(start + _PIECE, stretch.stop))
                y[None, rows], weights[None, rows], distances[None, rows], state = self._roll(
                    held[None, rows], calendar[rows], state
                )
            if number:
                status[stretch][:SILENT] = LOST
        for values in (y, weights, distances, held):
            values[status == LOST] = np.nan
        return Run(y, weights, distances, held)

    def _lose_state(self) -> None:
        if self.age:
            self._age.samples[0], self._age.silent[0] = 0, SILENT

    def _settled(self, fed: Singles) -> Singles:
        """The states (members, batch, states) after ``fed`` (batch, members, inputs) has stood for a while.

        A slow plant with lively inputs is never at rest, so its members are led in with the likeliest past inputs.
        """
        start = np.zeros((1, len(fed), self.state.shape[1]), np.float32)
        return np.vstack([own.run(self._lead_ins[m] * fed[:, m], start)[1] for m, own in enumerate(self.members)])

    def _roll(self, u: Floats, calendar: Floats, state: Singles | None) -> tuple[Floats, Floats, Floats, Singles]:
        """Outputs, weights, distances and the last state for ``u`` (batch, time, inputs)."""
        batch, samples, members = *u.shape[:2], len(self.members)
        fed = np.empty((batch, samples, *self._fed.shape), np.float32)
        answers = np.empty((batch, samples, *self._answers.shape), np.float32)
        y, (weights, distances) = np.empty((batch, samples, len(self.y))), np.empty((2, batch, samples, members))
        for b in range(batch):
            feed_all(self._scaling, self._proximity, u[b], calendar, fed[b], distances[b], weights[b])
        state = self._settled(fed[:, 0]) if state is None else state
        for m, member in enumerate(self.members):
            own, state[m : m + 1] = member.run(np.ascontiguousarray(fed[:, :, m].swapaxes(0, 1)), state[m : m + 1])
            answers[:, :, m] = own.swapaxes(0, 1)
        for b in range(batch):
            combine_all(self._scaling, answers[b], weights[b], y[b])
        return y, weights, distances, state


@lean_kernel
def _prepare(
    held: Held,
    scaling: Scaling,
    proximity: Proximity,
    u: Floats,
    calendar: Floats,
    longest: int,
    fed: Singles,
    distances: Floats,
    weights: Floats,
) -> int:
    status = hold(held, u, longest)
    feed(scaling, held.values, calendar, fed)
    weigh(proximity, held.values, distances, weights)
    return status


@lean_kernel
def _finish(
    scaling: Scaling, answers: Singles, weights: Floats, y: Floats, next_state: Singles, state: Singles
) -> bool:
    """False unless the answer and the state that it came from are finite."""
    combine(scaling, answers, weights, y)
    total = 0.0
    for m in range(len(state)):
        for i in range(state.shape[1]):
            total += state[m, i]
            state[m, i] = next_state[m, i]
    for value in y:
        total += value
    return math.isfinite(total)
