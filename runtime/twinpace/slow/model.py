"""The ensemble as it runs, sample by sample or over many samples at once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from twinpace.bundle.packing import Arrays, fill, named
from twinpace.settings.plant import Plant
from twinpace.signals.arrays import Floats, Integers, Singles
from twinpace.signals.recording import Recording
from twinpace.slow.calendar import calendar_from, calendar_inputs, calendar_size
from twinpace.slow.gate import LOST, Gate, admit, screen, stretches
from twinpace.slow.mixing import Proximity, Scaling, combine, combine_all, feed, feed_all, weigh
from twinpace.slow.network import Network
from twinpace.system.compiled import bound, lean_kernel

SETTLING = 48  # times that the first inputs are repeated, to start from their steady state
SILENT = 12  # samples without an answer after the inputs were lost
WARMING = 36  # samples until the state no longer depends much on how it started
_PIECE = 4096


class Run(NamedTuple):
    """The leading axes are those of the inputs."""

    y: Floats
    weights: Floats
    distances: Floats  # each member's T²
    u: Floats  # the inputs that the members saw
    status: Integers  # the gate's


class SlowModel:
    """After a ``step`` that answers, ``y``, ``weights``, ``distances`` and ``gate.held`` describe that sample."""

    def __init__(
        self, plant: Plant, networks: Sequence[Network], units: Sequence[Scaling], calibration: Arrays
    ) -> None:
        members, inputs, outputs = len(networks), len(plant.inputs), len(plant.outputs)
        fed = inputs + calendar_size(plant)
        self.plant, self.networks, self._hold = plant, networks, plant.hold_samples
        self.scaling = Scaling(*(np.empty((members, size)) for size in (fed, fed, outputs, outputs)))
        fill(self.scaling._asdict(), Scaling._make(map(np.stack, zip(*units, strict=True)))._asdict())
        self.proximity = Proximity(np.empty((members, inputs)), np.empty((members, inputs, inputs)), np.empty(2))
        self._range = np.empty((2, inputs))
        fill(named("proximity", self.proximity) | {"inputs.range": self._range}, calibration)
        if len({network.states for network in networks}) > 1:
            raise ValueError("the members differ in size")

        self.gate = Gate.around(*self._range)
        self.state: Singles = np.zeros((members, networks[0].states), np.float32)
        self.y, self.weights, self.distances = np.zeros(outputs), np.zeros(members), np.zeros(members)
        self._clock = np.zeros(2, np.int64)  # samples since the state was set; how many of them get no answer
        self._fed, self._answers = np.zeros((members, fed), np.float32), np.zeros((members, outputs), np.float32)
        self._next_state = self.state.copy()
        self._u, self._dates = np.zeros(inputs), np.zeros(fed - inputs)
        sample = self._u, self._dates, self._hold, self._fed, self.distances, self.weights
        self._prepare = bound(_prepare, self.gate, self.scaling, self.proximity, *sample)
        self._finish = bound(
            _finish, self.scaling, self._answers, self.weights, self.y, self._next_state, self.state, self._clock
        )
        vectors = zip(networks, self._fed, self.state, self._answers, self._next_state, strict=True)
        self._steppers = [network.stepper(*own) for network, *own in vectors]

    @property
    def age(self) -> int:
        """Samples since the state was set; 0 while there is none."""
        return int(self._clock[0])

    @property
    def answers_next(self) -> bool:
        return bool(self._clock[0] >= self._clock[1])

    def arrays(self) -> Arrays:
        changing = named("gate", self.gate, "trusted", "held", "absent", "doubted")
        return changing | {
            f"slow.{name}": getattr(self, name) for name in ("state", "y", "weights", "distances")
        } | {"slow.clock": self._clock}  # fmt: skip

    def step(self, u: Floats, time: float | None) -> int:
        """Take one sample and give the gate's status, which is LOST for as long as there is no answer."""
        self._u[:] = u
        if self.plant.calendar:
            self._dates[:] = calendar_from(self.plant, time, 1)[0]
        status: int = self._prepare()
        if status == LOST:
            self._lose_state()
            return LOST
        if not self._clock[0]:
            self.state[:] = self._settled(self._fed[None])[:, 0]
        for stepper in self._steppers:
            stepper()
        return status if self._finish() else LOST

    def pass_over(self, samples: int) -> None:
        """Let samples without any input go by, when the inputs are lost already."""
        self.gate.absent[:] += samples
        self._lose_state()

    def ahead(self, u: Floats, time: float | None) -> Run:
        """What ``step`` would give for finite ``u`` (batch, horizon, inputs), with one call to each member."""
        batch, horizon, _ = u.shape
        held, status = map(np.stack, zip(*(screen(self.gate.copy(), one, self._hold) for one in u), strict=True))
        state = self.state[:, None].repeat(batch, axis=1) if self.age else None
        y, weights, distances, _ = self._roll(held, calendar_from(self.plant, time, horizon), state)
        return Run(y, weights, distances, held, status)

    def free_run(self, recording: Recording) -> Run:
        """What a new model's ``step`` would give for each sample, NaN where there is no answer. Changes nothing."""
        held, status = screen(Gate.around(*self._range), recording.u, self._hold)
        calendar = calendar_inputs(self.plant, recording.time, len(held))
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
        for values in (y, weights, distances):
            values[status == LOST] = np.nan
        return Run(y, weights, distances, held, status)

    def _lose_state(self) -> None:
        if self._clock[0]:
            self._clock[:] = 0, SILENT

    def _settled(self, fed: Singles) -> Singles:
        """The states (members, batch, states) after ``fed`` (batch, members, inputs) has stood for a while."""
        start = np.zeros((1, len(fed), self.state.shape[1]), np.float32)
        steady = [np.repeat(fed[None, :, m], SETTLING, axis=0) for m in range(len(self.networks))]
        return np.vstack([network.run(u, start)[1] for network, u in zip(self.networks, steady, strict=True)])

    def _roll(self, u: Floats, calendar: Floats, state: Singles | None) -> tuple[Floats, Floats, Floats, Singles]:
        """Outputs, weights, distances and the last state for ``u`` (batch, time, inputs)."""
        batch, samples, members = *u.shape[:2], len(self.networks)
        fed = np.empty((batch, samples, *self._fed.shape), np.float32)
        answers = np.empty((batch, samples, *self._answers.shape), np.float32)
        y, (weights, distances) = np.empty((batch, samples, len(self.y))), np.empty((2, batch, samples, members))
        for b in range(batch):
            feed_all(self.scaling, self.proximity, u[b], calendar, fed[b], distances[b], weights[b])
        state = self._settled(fed[:, 0]) if state is None else state
        for m, network in enumerate(self.networks):
            own, state[m : m + 1] = network.run(np.ascontiguousarray(fed[:, :, m].swapaxes(0, 1)), state[m : m + 1])
            answers[:, :, m] = own.swapaxes(0, 1)
        for b in range(batch):
            combine_all(self.scaling, answers[b], weights[b], y[b])
        return y, weights, distances, state


@lean_kernel
def _prepare(
    gate: Gate,
    scaling: Scaling,
    proximity: Proximity,
    u: Floats,
    calendar: Floats,
    hold: int,
    fed: Singles,
    distances: Floats,
    weights: Floats,
) -> int:
    status = admit(gate, u, hold)
    feed(scaling, gate.held, calendar, fed)
    weigh(proximity, gate.held, distances, weights)
    return status


@lean_kernel
def _finish(
    scaling: Scaling, answers: Singles, weights: Floats, y: Floats, next_state: Singles, state: Singles, clock: Integers
) -> bool:
    combine(scaling, answers, weights, y)
    for m in range(len(state)):
        for i in range(state.shape[1]):
            state[m, i] = next_state[m, i]
    clock[0] += 1
    return bool(clock[0] > clock[1])
