"""The front object. Each sample goes through screening, the slow model, the fast model and the monitor."""

import logging
from os import PathLike

import numpy as np

from twinpace.bundle import Bundle, read_bundle
from twinpace.bundle.contents import damaged
from twinpace.bundle.packing import Arrays, all_finite, fill
from twinpace.errors import TwinpaceError
from twinpace.method import method_of
from twinpace.monitor.alarms.alarm import Alarm
from twinpace.monitor.monitor import Monitor
from twinpace.monitor.unreported import Unreported
from twinpace.monitor.verdict import Verdict
from twinpace.prediction import Prediction, Quality
from twinpace.screening.answers import NOT_FINITE, SOUND, soundness
from twinpace.screening.screen import Screen
from twinpace.screening.status import Status
from twinpace.signals import arguments
from twinpace.signals.arguments import Signals, Time
from twinpace.signals.arrays import Floats
from twinpace.slow.calendar import calendar_from
from twinpace.slow.ensemble import WARMING, SlowModel
from twinpace.slow.holding import BROKEN, LOST, PRESENT
from twinpace.slow.linear import Linearization, linearize
from twinpace.slow.loading import load_members
from twinpace.snapshots import encoding, migration
from twinpace.system.compiled import bound

log = logging.getLogger(__name__)


class Twin:
    """A plant's model as it runs. For each sample call ``predict`` with its inputs, then ``update`` with its outputs.

    The prediction for sample k uses inputs up to k and measured outputs up to k − 1. A twin is not thread-safe.
    """

    def __init__(self, bundle: Bundle) -> None:
        self._bundle, plant = bundle, bundle.plant
        self._inputs, self._outputs, self._plant, self._method = plant.inputs, plant.outputs, plant, method_of(plant)
        try:
            calibration = bundle.calibration()
            self._screen = Screen.calibrated(plant, calibration)
            self._slow = SlowModel(plant, load_members(bundle), calibration)
            self._fast = self._method.error_model.calibrated(plant, calibration)
            self._monitor = Monitor(plant, calibration, self._screen, self._slow, self._method.verdicts)
        except (ValueError, KeyError, IndexError) as error:
            raise damaged(bundle.origin, str(error)) from None
        self._answer = np.zeros((3, len(plant.outputs)))  # y and the ends of its interval
        self._soundness = bound(soundness, self._answer, 1, self._screen.near_y)
        self._row = 0
        self._pending = False  # predicted, and not yet updated
        self._was_reset = False  # and no prediction has said so yet
        self._time: float | None = None  # of the next sample to predict
        self._unreported = Unreported()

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
        """A copy of the members' states, end to end, as the next sample will find them."""
        return self._slow.state.astype(float).ravel()

    @property
    def alarm(self) -> Alarm | None:
        """The alarm that is up, as it was raised."""
        return self._monitor.alarms.open

    def take_alarms(self) -> list[Alarm]:
        """Each raising and clearing since the last call, oldest first. At most the latest 64 are kept."""
        return self._monitor.alarms.take()

    def predict(self, u: Signals, *, time: Time = None) -> Prediction:
        """The outputs for the next sample's inputs: an array in the order of ``inputs``, or a mapping by name.

        NaN is a missing input. ``time`` matters only with calendar inputs, and may be left out once it has been given.
        If the sample before was not updated, its outputs count as missing.
        """
        return self._predict(arguments.sample(u, self._inputs, "inputs"), self._time_of_next(time))

    def _predict(self, u: Floats, time: float | None) -> Prediction:
        if self._pending:
            self._complete(np.full(len(self._outputs), np.nan))
        screen = self._screen
        screen.take_inputs(u)
        self._pending, self._time = True, None if time is None else time + self._plant.sample_time
        status, sound = self._step(time)
        if sound == NOT_FINITE:
            self._reset()
            status, sound = self._step(time)

        slow, unbelieved, reset = self._slow, screen.unbelieved(), self._was_reset
        self._was_reset = False
        if status == LOST or sound == NOT_FINITE:
            return self._no_answer((), "warming_up" if slow.age and sound == SOUND else "degraded", unbelieved, reset)
        quality = _quality(slow.age, doubtful=status != PRESENT or sound != SOUND or screen.doubtful() or reset)
        own = self._answer.copy()
        return Prediction(own[0], slow.y.copy(), own[1], own[2], slow.weights.copy(), quality, unbelieved, reset)

    def update(self, y: Signals) -> Verdict | None:
        """Learn from the measured outputs of the sample just predicted, NaN where missing. A verdict ends a batch."""
        y = arguments.sample(y, self._outputs, "outputs", self._inputs)
        if not self._pending:
            raise TwinpaceError("update() has no prediction to learn from. Call predict() for each sample first.")
        self._complete(y)
        verdicts = self._unreported.take(1)
        return verdicts[0] if verdicts else None

    def skip(self, samples: int) -> list[Verdict]:
        """Let samples go by with nothing measured. However long the gap, it gives at most two verdicts."""
        samples = arguments.count(samples)
        no_u, no_y = np.full(len(self._inputs), np.nan), np.full(len(self._outputs), np.nan)
        if self._pending:
            self._complete(no_y)
        # One empty sample shows screening the gap. Once the slow model has lost its state, more change nothing.
        for _ in range(min(samples, self._plant.hold_samples + 1)):
            self._was_reset = self._predict(no_u, self._time).reset
            self._complete(no_y)
            samples -= 1
        if samples:
            for verdict in self._monitor.pass_over(range(self._row, self._row + samples)):
                self._unreported.add(verdict)
            self._slow.pass_over(samples)
            self._fast.pass_over(samples)
            self._row += samples
            self._time = None if self._time is None else self._time + samples * self._plant.sample_time
        return self._unreported.take(2)

    def forecast(self, u: Signals, *, time: Time = None) -> Prediction:
        """What ``predict`` would give for the next samples if no output were measured. It changes nothing.

        ``u`` is (horizon, inputs), or (batch, horizon, inputs) for several candidates, or a mapping of sequences. These
        inputs are a plan and no measurement, so they are taken as they are.
        """
        u = arguments.sequences(u, self._inputs)
        slow, screen, time = self._slow, self._screen, self._time_of_next(time)
        unbelieved = screen.unbelieved(inputs=False)
        if not slow.answers_next:
            return self._no_answer(u.shape[:-1], "warming_up", unbelieved, False)
        run = slow.ahead(u.reshape(-1, *u.shape[-2:]), time)
        answer = self._fast.roll_out(run.y, run.u, self._pending and slow.age > 0)
        rows, plan = answer.reshape(-1, len(self._outputs)), run.u.reshape(-1, len(self._inputs))
        sound = max(soundness(rows, len(plan), screen.near_y), soundness(plan, len(plan), screen.near_u))
        quality = _quality(slow.age + 1, doubtful=sound != SOUND or screen.doubtful(inputs=False))
        own = slice(None) if u.ndim == 3 else 0
        y, lower, upper = answer[:, own]
        return Prediction(y, run.y[own], lower, upper, run.weights[own], quality, unbelieved)

    def linearize(self, u: Signals | None = None, *, time: Time = None) -> Linearization:
        """The slow model about ``state`` and the next sample's inputs ``u``, by default the last ones."""
        if not self._slow.age:
            raise TwinpaceError("the twin has no state to linearise about. Call predict() with every input first.")
        point = self._slow.held.values if u is None else arguments.sample(u, self._inputs, "inputs")
        point, time = arguments.sequences(point[None], self._inputs)[0], self._time_of_next(time)
        return linearize(self._slow, point, calendar_from(self._plant, time, 1)[0])

    def snapshot(self) -> bytes:
        """Everything that the twin has learnt and seen, for ``restore``."""
        own = {"row": self._row, "pending": self._pending, "was_reset": self._was_reset}
        said = {"unreported": self._unreported.stored(), "alarms": self._monitor.alarms.stored()}
        numbers = own | said | {"time": np.nan if self._time is None else self._time}
        return encoding.encode(self._bundle.digest, self._arrays() | {f"twin.{k}": v for k, v in numbers.items()})

    def restore(self, saved: bytes) -> None:
        """Go on from a snapshot of a twin of the same bundle. If it is refused, this twin stays as it was."""
        version, stored = encoding.decode(self._bundle.digest, saved)
        before = self.snapshot()
        try:
            if version < encoding.FORMAT:
                new = encoding.decode(self._bundle.digest, Twin(self._bundle).snapshot())[1]
                stored = new | migration.upgraded(stored, self._plant, self._screen.limits.habits)
            self._take(stored)
        except (ValueError, KeyError, TypeError, IndexError) as error:
            self._take(encoding.decode(self._bundle.digest, before)[1])
            raise TwinpaceError(f"the saved state does not fit the model: {error}. Start without it.") from None

    def restart_monitor(self, *, after: "Twin | None" = None) -> None:
        """Forget open episodes and the alarm, as after warming a new model up on past samples.

        ``after`` is the twin that this one replaces, at the same sample. Its alarm and its sensor fault then go on
        here, so that each is announced once and closed once.
        """
        if after is not None and (not isinstance(after, Twin) or after is self or after.outputs != self.outputs):
            raise TwinpaceError("after= takes the twin that this one replaces: another one, with the same outputs.")
        self._monitor.restart()
        self._unreported = Unreported()
        if after is not None:
            self._monitor.take_over(after._monitor, self._row - after._row)

    def _step(self, time: float | None) -> tuple[int, int]:
        """Fill ``_answer`` for the screened inputs. Gives the slow model's status and the answer's soundness."""
        slow = self._slow
        if (status := slow.step(self._screen.u, time)) == BROKEN:
            return LOST, NOT_FINITE
        if not slow.age:
            return LOST, SOUND
        self._fast.expect(slow.y, slow.held.values, self._answer)
        return status, self._soundness()

    def _complete(self, y: Floats) -> None:
        screen, slow, row = self._screen, self._slow, self._row
        screen.take_outputs(y)
        if slow.age:
            self._fast.absorb(screen.y, screen.memory.teaches[len(self._inputs) :])
        else:
            self._fast.pass_over(1)
        self._monitor.record(row, settled=slow.age > slow.judged_from)
        self._row, self._pending = row + 1, False
        if not self._row % self._monitor.batch:
            self._unreported.add(self._monitor.judge(row))
            if not all_finite(self._fast.arrays()):  # some of it shows only in forecasts
                self._reset()

    def _reset(self) -> None:
        """Start both models anew. Screening and the monitor go on, since they keep nothing that can diverge."""
        log.warning("%s: the state was no longer finite at row %d, and has been reset", self.name, self._row)
        self._fast = self._method.error_model.calibrated(self._plant, self._bundle.calibration())
        self._slow.forget_state()
        self._was_reset = True

    def _take(self, stored: Arrays) -> None:
        fill(self._arrays(), stored)
        self._row, self._pending = int(stored["twin.row"]), bool(stored["twin.pending"])
        self._was_reset, self._unreported = bool(stored["twin.was_reset"]), Unreported(stored["twin.unreported"])
        self._time = None if np.isnan(stored["twin.time"]) else float(stored["twin.time"])
        self._monitor.alarms.resume(stored["twin.alarms"])
        if all_finite(self._fast.arrays() | self._slow.arrays()):
            self._fast.resume(self._pending and self._slow.age > 0)
        else:
            self._reset()

    def _arrays(self) -> Arrays:
        return self._screen.arrays() | self._slow.arrays() | self._fast.arrays() | self._monitor.arrays()

    def _time_of_next(self, time: Time) -> float | None:
        seconds = self._time if time is None else arguments.seconds(time)
        if seconds is None and self._plant.calendar:
            raise TwinpaceError(f"the model of {self.name} has calendar inputs. Give the sample's time as time=.")
        return seconds

    def _no_answer(
        self, shape: tuple[int, ...], quality: Quality, unbelieved: dict[str, Status], reset: bool
    ) -> Prediction:
        y, slow, lower, upper = np.full((4, *shape, len(self._outputs)), np.nan)
        weights = np.full((*shape, len(self._slow.members)), np.nan)
        return Prediction(y, slow, lower, upper, weights, quality, unbelieved, reset)


def _quality(age: int, *, doubtful: bool) -> Quality:
    return "degraded" if doubtful else "warming_up" if age <= WARMING else "good"
