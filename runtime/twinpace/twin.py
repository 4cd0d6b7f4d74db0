"""The front object: the slow model, the fast model and the monitor, one sample at a time."""

from functools import cached_property
from os import PathLike

import numpy as np

from twinpace.bundle import Bundle, read_bundle
from twinpace.bundle.contents import CALIBRATION, damaged
from twinpace.bundle.packing import Arrays, fill
from twinpace.errors import TwinpaceError
from twinpace.fast.learner import Learner
from twinpace.fast.paper import PaperLearner
from twinpace.monitor.monitor import Monitor
from twinpace.monitor.verdict import Verdict
from twinpace.prediction import Prediction, Quality
from twinpace.signals import arguments
from twinpace.signals.arguments import Signals, Time
from twinpace.signals.arrays import Floats
from twinpace.slow.calendar import calendar_from
from twinpace.slow.equations import Weights, merged
from twinpace.slow.gate import CLEAN, LOST
from twinpace.slow.linear import Linearization, linearize
from twinpace.slow.loading import committees, load_slow_model
from twinpace.slow.model import WARMING
from twinpace.snapshots import encoding as snapshot


class Twin:
    """A plant's model as it runs. For each sample call ``predict`` with its inputs, then ``update`` with its outputs.

    The prediction for sample k uses inputs up to k and measured outputs up to k − 1. A twin is not thread-safe.
    """

    def __init__(self, bundle: Bundle) -> None:
        self._bundle, plant = bundle, bundle.plant
        self._inputs, self._outputs, self._plant = plant.inputs, plant.outputs, plant
        try:
            calibration = bundle.arrays(CALIBRATION)
            self._slow = load_slow_model(bundle)
            self._fast = (PaperLearner if plant.method == "paper" else Learner).calibrated(plant, calibration)
            self._monitor = Monitor(plant, len(bundle.manifest.members), calibration)
        except (ValueError, KeyError, IndexError) as error:
            raise damaged(bundle.origin, str(error)) from None
        self._row = 0
        self._pending = False  # predicted, and not yet updated
        self._suspect = False  # the last measurement looked like a sensor's fault
        self._time: float | None = None  # of the next sample to predict
        self._overdue: Verdict | None = None

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Twin":
        """The newest bundle of a model folder, or one bundle, verified against its hashes and reference vectors."""
        return cls(read_bundle(path))

    @property
    def name(self) -> str:
        return self._plant.name

    @property
    def version(self) -> int:
        return self._bundle.version

    @property
    def inputs(self) -> tuple[str, ...]:
        return self._inputs

    @property
    def outputs(self) -> tuple[str, ...]:
        return self._outputs

    @property
    def sample_time(self) -> float:
        """In seconds."""
        return self._plant.sample_time

    @property
    def row(self) -> int:
        """How many samples are complete."""
        return self._row

    @property
    def state(self) -> Floats:
        """A copy of the members' GRU states, end to end, as the next sample will find them."""
        return self._slow.state.astype(float).ravel()

    def predict(self, u: Signals, *, time: Time = None) -> Prediction:
        """The outputs for the next sample's inputs: an array in the order of ``inputs``, or a mapping by name.

        NaN is a missing input. ``time`` matters only with calendar inputs, and may be left out once it has been given.
        If the sample before was not updated, its outputs count as missing.
        """
        u = arguments.sample(u, self._inputs, "inputs")
        time = self._time_of_next(time)
        if self._pending:
            self._overdue = self.update(np.full(len(self._outputs), np.nan))
        slow, monitor = self._slow, self._monitor
        status = slow.step(u, time)
        self._pending, self._time = True, None if time is None else time + self._plant.sample_time

        answer, age, at = np.empty((3, len(self._outputs))), slow.age, self._row % monitor.batch
        monitor.u[at] = u
        if age:
            self._fast.expect(slow.y, slow.gate.held, answer)
        if status == LOST:
            return _no_answer((), len(self._outputs), len(slow.weights), "warming_up" if age else "degraded")
        if age > WARMING:
            monitor.slow[at] = slow.y
        return Prediction(
            answer[0], slow.y.copy(), answer[1], answer[2], slow.weights.copy(), self._quality(status, age)
        )

    def update(self, y: Signals) -> Verdict | None:
        """Learn from the measured outputs of the sample just predicted, NaN where missing. A verdict ends a batch."""
        y = arguments.sample(y, self._outputs, "outputs", self._inputs)
        if not self._pending:
            raise TwinpaceError("update() has no prediction to learn from. Call predict() for each sample first.")
        if self._slow.age:
            self._suspect = self._fast.absorb(y)
        else:
            self._fast.pass_over(1)
        row, monitor = self._row, self._monitor
        monitor.y[row % monitor.batch] = y
        self._row, self._pending = row + 1, False
        verdict, self._overdue = self._overdue, None
        return verdict if self._row % monitor.batch else monitor.judge(row)

    def skip(self, samples: int) -> list[Verdict]:
        """Let samples go by with nothing measured. However long the gap, it gives at most two verdicts."""
        if samples < 0:
            raise TwinpaceError(f"cannot skip {samples} samples. Give 0 or more.")
        no_u, no_y = np.full(len(self._inputs), np.nan), np.full(len(self._outputs), np.nan)
        verdicts = [self.update(no_y)] if self._pending else []
        while samples and self._slow.age:
            self.predict(no_u)
            verdicts.append(self.update(no_y))
            samples -= 1
        if samples:
            batch, first = self._monitor.batch, self._row
            self._slow.pass_over(samples)
            self._fast.pass_over(samples)
            self._row += samples
            self._time = None if self._time is None else self._time + samples * self._plant.sample_time
            ends = range(first + batch - 1 - first % batch, self._row, batch)
            verdicts += [self._monitor.judge(end) for end in sorted({*ends[:1], *ends[-1:]})]
        return [verdict for verdict in verdicts if verdict]

    def forecast(self, u: Signals, *, time: Time = None) -> Prediction:
        """What ``predict`` would give for the next samples if no output were measured. It changes nothing.

        ``u`` is (horizon, inputs), or (batch, horizon, inputs) for several candidates, or a mapping of sequences.
        """
        u = arguments.sequences(u, self._inputs)
        slow, time = self._slow, self._time_of_next(time)
        if not slow.answers_next:
            return _no_answer(u.shape[:-1], len(self._outputs), len(slow.weights), "warming_up")
        run = slow.ahead(u.reshape(-1, *u.shape[-2:]), time)
        y, lower, upper = self._fast.roll_out(run.y, run.u, self._pending and slow.age > 0)
        own, quality = slice(None) if u.ndim == 3 else 0, self._quality(int(run.status.max()), slow.age + 1)
        return Prediction(y[own], run.y[own], lower[own], upper[own], run.weights[own], quality)

    def linearize(self, u: Signals | None = None, *, time: Time = None) -> Linearization:
        """The slow model about ``state`` and the next sample's inputs ``u``, by default the last ones."""
        if not self._slow.age:
            raise TwinpaceError("the twin has no state to linearise about. Call predict() with every input first.")
        point = self._slow.gate.held if u is None else arguments.sample(u, self._inputs, "inputs")
        point, time = arguments.sequences(point[None], self._inputs)[0], self._time_of_next(time)
        return linearize(self._slow, self._members, point, calendar_from(self._plant, time, 1)[0])

    def snapshot(self) -> bytes:
        """Everything that the twin has learnt and seen, for ``restore``."""
        return snapshot.encode(self._bundle.digest, self._arrays())

    def restore(self, saved: bytes) -> None:
        """Go on from a snapshot of a twin of the same bundle. If it is refused, this twin stays as it was."""
        stored, own = snapshot.decode(self._bundle.digest, saved), self._arrays()
        try:
            fill(own, stored)
            row, pending, suspect, time = own["twin"].tolist()
            self._row, self._pending, self._suspect = int(row), bool(pending), bool(suspect)
            self._time, self._overdue = None if np.isnan(time) else time, None
            self._fast.resume(self._pending and self._slow.age > 0)
        except ValueError as error:
            raise TwinpaceError(f"the saved state does not fit the model: {error}. Start without it.") from None

    def restart_monitor(self) -> None:
        """Forget open episodes, as after warming a new model up on past samples."""
        self._monitor.restart()

    @cached_property
    def _members(self) -> list[Weights]:
        return [merged(committee) for committee in committees(self._bundle)]

    def _arrays(self) -> Arrays:
        own = np.array([self._row, self._pending, self._suspect, self._time], float)
        return {"twin": own} | self._slow.arrays() | self._fast.arrays() | self._monitor.arrays()

    def _time_of_next(self, time: Time) -> float | None:
        seconds = self._time if time is None else arguments.seconds(time)
        if seconds is None and self._plant.calendar:
            raise TwinpaceError(f"the model of {self.name} has calendar inputs. Give the sample's time as time=.")
        return seconds

    def _quality(self, status: int, age: int) -> Quality:
        return "degraded" if status != CLEAN or self._suspect else "warming_up" if age <= WARMING else "good"


def _no_answer(shape: tuple[int, ...], outputs: int, members: int, quality: Quality) -> Prediction:
    y, slow, lower, upper = np.full((4, *shape, outputs), np.nan)
    return Prediction(y, slow, lower, upper, np.full((*shape, members), np.nan), quality)
