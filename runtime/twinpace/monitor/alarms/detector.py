"""The alarm level as the monitor calls it."""

import json
from dataclasses import asdict, replace

import numpy as np
from numpy.typing import NDArray

from twinpace.bundle.packing import Arrays, fill, named
from twinpace.monitor import explanations
from twinpace.monitor.alarms import evidence, tuning
from twinpace.monitor.alarms.alarm import Alarm
from twinpace.monitor.alarms.baseline import Baseline
from twinpace.monitor.alarms.charts import Charts, limits_from
from twinpace.monitor.alarms.features import SIZE, Room
from twinpace.monitor.alarms.reference import Reference, distances, moments_of
from twinpace.monitor.alarms.sample import CLEAR, COARSER, RAISE, Recent, Runs, Sample, Setup, watch
from twinpace.monitor.verdict import Evidence
from twinpace.screening.screen import Screen
from twinpace.screening.status import MISSING
from twinpace.settings.plant import Plant
from twinpace.signals.arrays import Flags, Floats, Integers
from twinpace.system.compiled import bound

_ROOM = 64  # changes that wait to be taken; an even number, so that those kept still alternate


class Detector:
    """Call ``record`` for each sample, and ``learn`` at the end of each batch.

    ``u`` and ``slow`` are the arrays in which the slow model keeps its latest inputs and outputs.
    """

    def __init__(self, plant: Plant, baseline: Baseline, screen: Screen, u: Floats, slow: Floats) -> None:
        self._plant, self._baseline, self._screened = plant, baseline, screen.memory
        self._setup, outputs = Setup.of(plant, baseline, screen.limits.habits), len(plant.outputs)
        training = baseline.moments * min(tuning.MEMORY * plant.batch_samples / baseline.moments[-1, -1], 1.0)
        self._kept, self._moments = tuning.TRAINING_SHARE * training, (1 - tuning.TRAINING_SHARE) * training
        self._peaks, self._rounding = baseline.peaks.copy(), np.zeros(outputs)
        self._resolution, self._y_scale = screen.memory.resolution[-outputs:], baseline.scale[:outputs]
        self._accepted, self._was_over = np.zeros((2, 1), bool)
        self._reference, self._charts = (
            self._solved(),
            Charts.without_limits(plant, baseline.base, baseline.heaviness[0]),
        )
        self._set_limits()
        self._recent, self._runs, self._now = Recent.blank(plant), Runs.blank(plant), np.zeros(2, np.int64)
        sample = Sample(screen.memory.status, screen.y, u, slow, self._resolution, self._rounding)
        state = self._setup, self._reference, self._charts, self._recent, self._runs
        self._watch = bound(watch, *state, sample, self._now, Room.of(outputs))
        self.open: Alarm | None = None
        self._changes: list[Alarm] = []

    @property
    def memory(self) -> int:
        """Empty samples after which more of them change nothing."""
        return len(self._recent.rows)

    def record(self, row: int, *, settled: bool) -> None:
        self._now[0], self._now[1] = row, settled
        if (change := self._watch()) == COARSER:
            self._allow_for_rounding()
            change = self._watch()
        if change:
            self._announce(change, row)

    def take(self) -> list[Alarm]:
        taken, self._changes = self._changes, []
        return taken

    def learn(self, row: int, *, plant_changed: bool) -> None:
        """Learn from the batch that ends at ``row``: from its calm samples, and from all once an alarm is old."""
        recent, batch = self._recent, self._plant.batch_samples
        places = self._places(row, batch + 1)
        own, weights = places[1:], recent.weights[places[1:]]
        if self.open and self.open.signals[0].chart == "sensor" and not self._wrong.any():
            self._hand_over_to_charts(row)
        old = self.open is not None and row - self.open.row >= tuning.ACCEPT_AFTER * batch
        if old and not plant_changed and not self._wrong.any():
            self._accepted |= (recent.alarming[own] & (weights > 0)).any()
        else:
            weights[recent.alarming[own]] = 0.0
        if weights.any():
            self._moments *= 1 - np.count_nonzero(weights) / (tuning.MEMORY * batch)
            missing = np.isnan(recent.features[own, :SIZE])
            self._moments += moments_of(recent.rows[places], weights, missing, self._reference)
            self._allow_for_rounding()
        self._learn_limits(np.isfinite(recent.features[own, SIZE]).mean())
        recent.weights[:] = 0.0

    def one_output_broke_away(self, row: int) -> bool:
        """Whether one output among several has kept an alarm up in the batch that ends at ``row``, on inputs like those
        of the last days. No new operating condition does that, however strange those inputs are to the members."""
        return len(self._plant.outputs) >= tuning.SEVERAL and bool(self._lone_offset(row))

    def lasting_offset(self, row: int) -> tuple[Evidence, ...]:
        """The evidence, if one output has kept the alarm up for a batch's worth of samples, and still does."""
        if self.open is None or self._wrong.any() or self._runs.alarming[0] < self._plant.batch_samples:
            return ()
        return self._lone_offset(row) if self._runs.calm[0] < self._setup.longest_wait else ()

    def _lone_offset(self, row: int) -> tuple[Evidence, ...]:
        recent, outputs, places = self._recent, self._plant.outputs, self._places(row, self._plant.batch_samples)
        places = places[recent.alarming[places] & np.isfinite(recent.features[places, SIZE])]
        if len(places) < tuning.SHORTEST_WAIT:
            return ()
        signals = evidence.contributions(outputs, self._reference, self._y_scale, recent.rows[places], 0)
        inputs = slice(len(outputs), len(self._plant.signals))
        strangeness = np.median(distances(self._kept + self._moments, recent.rows[places], inputs))
        return signals if signals[0].share >= tuning.ALONE and strangeness <= tuning.FAMILIAR else ()

    def restart(self) -> None:
        """Forget the open alarm. If its cause is still there, the next sample raises it anew."""
        self.open, self._changes = None, []
        self._runs.alarming[0] = self._runs.calm[0] = self._accepted[0] = 0

    def take_over(self, other: "Detector", rows: int) -> None:
        """Go on with the alarm of ``other``, whose row 0 is this one's row ``rows``."""

        def moved(alarm: Alarm) -> Alarm:
            return replace(alarm, row=alarm.row + rows, onset=alarm.onset + rows)

        self.open, self._changes = other.open and moved(other.open), [moved(alarm) for alarm in other._changes]
        self._runs.alarming[:], self._runs.calm[:] = other._runs.alarming, other._runs.calm
        self._runs.least_wait[:] = other._runs.least_wait
        self._accepted[:] = other.open is not None

    def arrays(self) -> Arrays:
        """What a snapshot carries, besides ``stored``."""
        own = {name: getattr(self, f"_{name}") for name in ("moments", "peaks", "rounding", "accepted", "was_over")}
        groups = named("recent", self._recent) | named("runs", self._runs) | named("charts", self._charts, "level")
        return {f"alarms.{name}": array for name, array in (own | groups).items()}

    def stored(self) -> NDArray[np.uint8]:
        alarms = [alarm and asdict(alarm) for alarm in (self.open, *self._changes)]
        return np.frombuffer(json.dumps(alarms).encode(), np.uint8)

    def resume(self, stored: NDArray[np.uint8]) -> None:
        """Work out what a snapshot leaves out, once its arrays are filled."""
        self.open, *self._changes = (
            own and Alarm(**own | {"signals": tuple(Evidence(**signal) for signal in own["signals"])})
            for own in json.loads(stored.tobytes())
        )
        self._solve()
        self._set_limits()

    @property
    def _wrong(self) -> Flags:
        """The reliable signals that screening has not believed for a run of values."""
        return np.asarray(self._setup.reliable & (self._runs.wrong >= tuning.SENSOR_RUN))

    def _hand_over_to_charts(self, row: int) -> None:
        """The sensors of the alarm are believed again. If the charts keep it up, that is news of its own."""
        if self._recent.alarming[self._places(row, tuning.SHORTEST_WAIT)].all() and self._charts.scores().max() > 1:
            assert self.open is not None
            self._tell(replace(self.open, state="cleared", row=row, message=explanations.HANDED_OVER))
            self._announce(RAISE, row)

    def _solved(self) -> Reference:
        noise = np.maximum(self._baseline.noise, self._rounding) / self._y_scale
        return Reference.of(self._kept + self._moments, noise)

    def _solve(self) -> None:
        fill(named("reference", self._reference), named("reference", self._solved()))

    def _allow_for_rounding(self) -> None:
        self._rounding[:] = self._resolution
        self._solve()

    def _set_limits(self) -> None:
        self._charts.limit[:] = limits_from(self._peaks, self._charts, self._plant)

    def _learn_limits(self, charted: float) -> None:
        """A run of blocks over the limit counts once, and none counts under an alarm that is not accepted. Otherwise a
        fault would raise the limit above itself."""
        over = np.asarray((self._recent.peaks > self._charts.limit).any(axis=(1, 2)))
        new = self._recent.peaks[~(over & np.append(self._was_over, over[:-1]))]
        new = np.minimum(new, tuning.HIGHEST_PEAK * self._charts.limit)
        if len(new) and charted >= 0.5 and (self.open is None or self._accepted[0]):
            self._peaks[:] = np.concatenate([self._peaks[len(new) :], new])
            self._set_limits()
        self._was_over[0], self._recent.peaks[:] = over[-1], np.nan

    def _places(self, row: int, samples: int) -> Integers:
        """In the rings, of the samples up to ``row``."""
        return np.arange(row + 1 - samples, row + 1) % len(self._recent.rows)

    def _announce(self, change: int, row: int) -> None:
        if change == RAISE:
            self._tell(self._on_sensors(row) or self._on_charts(row))
            return
        assert self.open is not None
        silent = self._setup.reliable & (self._runs.missing >= tuning.SENSOR_RUN)
        silent |= self._runs.missing >= self._setup.batch
        gone = [own.name for own in self.open.signals if silent[self._plant.signals.index(own.name)]]
        message = explanations.about_clearing(gone, judged=change == CLEAR, accepted=bool(self._accepted[0]))
        self._tell(replace(self.open, state="cleared", row=row, message=message))

    def _tell(self, alarm: Alarm) -> None:
        self.open, self._accepted[0] = alarm if alarm.state == "raised" else None, False
        self._changes.append(alarm)
        if len(self._changes) > _ROOM:
            del self._changes[:2]

    def _on_sensors(self, row: int) -> Alarm | None:
        runs, names = self._runs.wrong, self._plant.signals
        if not len(wrong := np.flatnonzero(self._wrong)):
            return None
        signals = tuple(Evidence(names[i], "sensor", 1 / len(wrong)) for i in wrong.tolist())
        kinds = np.zeros_like(runs)
        kinds[wrong] = np.maximum(self._screened.last_status[wrong], MISSING)
        message = explanations.about_sensors(names, kinds, {})
        return Alarm("raised", row, row + 1 - int(runs[wrong].max()), message, signals)

    def _on_charts(self, row: int) -> Alarm:
        recent, outputs = self._recent, self._plant.outputs
        rate, feature = divmod(int(self._charts.scores().argmax()), len(outputs) + 2)
        feature -= (len(outputs) + 2) * (feature >= len(outputs))
        # A chart can be over its limit in a gap, if the limit has just fallen or the alarm was forgotten.
        searched = min(tuning.LOOK_BACK + int(self._runs.uncharted[feature]), self.memory - 1, row + 1)
        excess = recent.features[self._places(row, searched), feature] - self._charts.base[feature]
        samples = evidence.duration(excess, self._charts.level[rate, feature], self._charts.rates[rate])
        places = self._places(row, samples)[np.isfinite(excess[-samples:])]
        x = np.hstack([recent.rows[places], recent.rows[places - 1]])
        signals = evidence.contributions(outputs, self._reference, self._y_scale, x, feature)
        return Alarm("raised", row, row + 1 - samples, explanations.about_alarm(signals, shifted=feature >= 0), signals)
