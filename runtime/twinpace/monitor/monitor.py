"""Hands each screened sample to the alarm level, gathers a batch of them, and judges it."""

from typing import NamedTuple

import numpy as np

from twinpace.bundle.packing import Arrays, fill, named
from twinpace.monitor import explanations
from twinpace.monitor.alarms.baseline import Baseline
from twinpace.monitor.alarms.detector import Detector
from twinpace.monitor.chart import Chart, t_squared
from twinpace.monitor.episodes import Episodes
from twinpace.monitor.rules import Assessment, Rule, narrowed
from twinpace.monitor.sensors import Faults, find_faults, find_straddling_faults, has_enough, held_signals
from twinpace.monitor.verdict import Kind, Verdict
from twinpace.monitor.windows import BATCHES, find_lasting
from twinpace.screening.screen import Screen
from twinpace.screening.status import IMPLAUSIBLE, MISSING, OK
from twinpace.screening.units import likely_conversion
from twinpace.settings.plant import Plant
from twinpace.signals.arrays import Flags, Floats, Integers
from twinpace.signals.scores import mean_fit
from twinpace.slow.ensemble import SlowModel

_LEAST_SHARE = 0.5  # of a batch that must have errors to judge, relative to training
_PROVING, _MOST_PROVEN = 0.15, 5.0  # a week in control proves the model on new inputs; one wild day proves little
_LEAST_HOLD = 0.125  # of a batch, for which an input must stand still unusually long to be blamed


class Batch(NamedTuple):
    """The leading axis is the batch's samples."""

    values: Floats  # (·, inputs + outputs), believed or not
    status: Integers
    still: Flags
    slow: Floats  # (·, outputs), NaN while the slow model is not to be judged

    @classmethod
    def blank(cls, samples: int, signals: int, outputs: int) -> "Batch":
        shape = samples, signals
        return cls(np.zeros(shape), np.full(shape, MISSING), np.zeros(shape, bool), np.full((samples, outputs), np.nan))


class Monitor:
    """Batches are rows 0 to n − 1, n to 2n − 1 and so on, whatever is missing from them."""

    def __init__(self, plant: Plant, calibration: Arrays, screen: Screen, slow: SlowModel, rule: Rule) -> None:
        self.plant, self.batch, self._inputs = plant, plant.batch_samples, len(plant.inputs)
        self.error_chart = Chart.blank(len(plant.outputs))
        self.input_charts = [Chart.blank(self._inputs) for _ in slow.members]
        fill(chart_arrays(self.error_chart, self.input_charts), calibration)
        self._habits, self._screened, self._slow, self._rule = screen.limits.habits, screen.memory, slow.y, rule
        baseline = Baseline.calibrated(calibration, self.error_chart, self._habits, self.batch)
        self.alarms = Detector(plant, baseline, screen, slow.held.values, slow.y)
        self._episodes = Episodes(patient=rule.patient)
        self._batch = Batch.blank(self.batch, len(plant.signals), len(plant.outputs))
        self._before = np.full(((BATCHES - 1) * self.batch, len(plant.signals)), np.nan)  # inputs, then errors
        self._status_before = self._batch.status.copy()
        self._proven = np.zeros(1)  # the mean input score of the latest batches in control
        self._truly_still = np.zeros(len(plant.signals), bool)

    def arrays(self) -> Arrays:
        own = {"truly_still": self._truly_still, "episodes": self._episodes.numbers, "before": self._before}
        own |= {"proven": self._proven, "status_before": self._status_before}
        return {f"monitor.{k}": v for k, v in (own | named("batch", self._batch)).items()} | self.alarms.arrays()

    def compile(self) -> None:
        """Compile the kernels that only the end of a batch reaches."""
        t_squared(self.error_chart, self._batch.slow[:0])

    def restart(self) -> None:
        """Forget the open episodes and the alarm. The batch so far stays, since it was predicted by this model."""
        self._episodes.reset()
        self._before[:], self._status_before[:] = np.nan, MISSING
        self.alarms.restart()

    def take_over(self, other: "Monitor", rows: int) -> None:
        """Go on with what ``other`` has open about the plant. Its row 0 is this one's row ``rows``."""
        self._episodes.take_over(other._episodes, rows)
        self.alarms.take_over(other.alarms, rows)

    def record(self, row: int, *, settled: bool) -> None:
        """Take the sample that screening has just completed. ``settled`` says that the slow model is to be judged."""
        at, batch, screened = row % self.batch, self._batch, self._screened
        batch.values[at], batch.status[at], batch.still[at] = screened.last_seen, screened.status, screened.still
        if settled:
            batch.slow[at] = self._slow
        self.alarms.record(row, settled=settled)

    def pass_over(self, rows: range) -> list[Verdict]:
        """Rows with nothing, once screening has seen the gap. Gives the first and the last verdict among them."""
        ends, verdicts = rows[self.batch - 1 - rows[0] % self.batch :: self.batch], []
        for row in rows[: self.alarms.memory]:
            self.alarms.record(row, settled=False)
            if row in ends[:1]:
                verdicts.append(self.judge(row))
        if len(ends) > 1:
            self._before[:] = np.nan
        return verdicts + [self.judge(end) for end in ends[1:][-1:]]

    def judge(self, row: int) -> Verdict:
        """The verdict on the batch that ends at ``row``. The next batch then starts empty."""
        batch, before = Batch._make(array.copy() for array in self._batch), self._before.copy()
        self._batch.status[:], self._batch.still[:], self._batch.slow[:] = MISSING, False, np.nan
        self._before[: -self.batch], self._before[-self.batch :] = before[self.batch :], np.nan
        verdict = self._verdict(batch, before, row)
        self._status_before[:] = MISSING if verdict.verdict == "sensor_fault" else batch.status
        self.alarms.learn(row, plant_changed=self._episodes.cause == "plant_changed")
        return verdict

    def _verdict(self, batch: Batch, before: Floats, row: int) -> Verdict:
        u, y = np.hsplit(np.where(batch.status == OK, batch.values, np.nan), [self._inputs])
        fit, presence = mean_fit(y, batch.slow), self._habits.presence
        if (faults := find_faults(batch.status, presence)).any and has_enough(batch.status, presence):
            return self._sensor_fault(faults, batch, row, fit)
        if straddling := find_straddling_faults(self._status_before, batch.status, presence):
            return self._sensor_fault(straddling, batch, row, fit)
        # What rounding alone explains is no evidence.
        rounding = self._screened.resolution[self._inputs :] / 2
        errors = y - batch.slow - np.clip(y - batch.slow - self.error_chart.centre, -rounding, rounding)
        if (judged := np.isfinite(errors).any(axis=1).sum()) < self._least_errors():
            message = f"Only {judged} of {self.batch} samples have both a settled prediction and a measurement."
            return Verdict("insufficient_data", row, message)

        held = self._held_inputs(batch)
        self._truly_still &= held
        suspects = held & ~self._truly_still
        latest = np.vstack([before, np.hstack([np.where(suspects[: self._inputs], np.nan, u), errors])])
        assessment, onset = self._assess(*np.hsplit(latest, [self._inputs]))
        novel = assessment.inputs.score > 1
        # The alarm level judges each output given the others, so it sees offsets that a rough model's chart cannot.
        unseen = self._rule.patient and (assessment.errors.score <= 1 or onset is None)
        explained = suspects.any() or self._episodes.cause == "new_condition" or not self._alarms_have_a_say(u)
        if lone := self.alarms.lasting_offset(row) if unseen and not explained else ():
            assert self.alarms.open is not None
            outcome = self._episodes.out_of_control(self.alarms.open.onset, "plant_changed", certain=True)
        elif assessment.errors.score <= 1:
            self._truly_still |= held & batch.still.all(axis=0)
            self._proven += _PROVING * (min(assessment.inputs.score, _MOST_PROVEN) - self._proven)
            outcome = self._episodes.calm()
        elif (stale := self._stale_outputs(batch)).any():
            return self._sensor_fault(held_signals(batch.still, stale), batch, row, fit)
        elif suspects.any() and not (novel and self._rule.patient):
            return self._sensor_fault(held_signals(batch.still, suspects), batch, row, fit)
        elif onset is None:
            outcome = {"verdict": "in_control"}
        else:
            broke_away = novel and self._rule.patient and self._alarms_have_a_say(u)
            broke_away = broke_away and self.alarms.one_output_broke_away(row)
            cause: Kind = "new_condition" if novel and not broke_away else "plant_changed"
            outcome = self._episodes.out_of_control(row + 1 - len(latest) + onset, cause, certain=broke_away)
        self._before[:] = latest[self.batch :]
        signals = lone or explanations.chart_evidence("error", self.plant.outputs, assessment.errors)
        signals += explanations.chart_evidence("input", self.plant.inputs, assessment.inputs)
        message = explanations.about_charts(outcome["verdict"], assessment, signals, recovered="recovered" in outcome)
        message = explanations.about_lasting_offset(lone[0]) if lone else message
        scores = {"error_score": assessment.errors.score, "input_score": assessment.inputs.score}
        return Verdict(row=row, message=message, fit=fit, signals=signals, **scores, **outcome)  # type: ignore[arg-type]

    def _assess(self, u: Floats, errors: Floats) -> tuple[Assessment, int | None]:
        """Of the window that opens an episode, or else of the last of these batches. Then the row among them
        at which errors that are out of control rose, or None if they have not lasted."""
        proven = max(float(self._proven[0]), 1.0)

        def window(end: int) -> Assessment:
            rows = slice(end - self.batch, end)
            return self._rule.assess(self.error_chart, self.input_charts, errors[rows], u[rows], proven)

        own = window(len(errors))
        if self._episodes.going_on or not self._rule.patient:
            return own, len(errors) - self.batch
        found = find_lasting(narrowed(self.error_chart, own.inputs.score / proven), errors, self._least_errors())
        if found and (lasting := window(found.end)).errors.score > 1:
            return lasting, found.onset
        return own, None

    def _alarms_have_a_say(self, u: Floats) -> bool:
        """The alarm level is blind to an input that never moved in training, so it has no say once that moves."""
        low, high = self._habits.low[: self._inputs], self._habits.high[: self._inputs]
        return not (np.abs(u - low)[:, low == high] > 0).any()

    def _held_inputs(self, batch: Batch) -> Flags:
        """Setpoints that stood unusually long at a familiar value. They are believed, but are the likeliest cause of
        errors that nothing else explains. At an unfamiliar value a setpoint explains the errors itself."""
        familiar = (self._habits.low <= batch.values) & (batch.values <= self._habits.high)
        held: Flags = (batch.still & familiar).mean(axis=0) >= _LEAST_HOLD
        held[self._inputs :] = False
        return held

    def _stale_outputs(self, batch: Batch) -> Flags:
        """Measurements that stood unusually still, if most did. The model would agree with a plant at rest."""
        lively = ~self._habits.stepped & (np.arange(len(self._habits.stepped)) >= self._inputs)
        stale: Flags = lively & (batch.still.mean(axis=0) >= _LEAST_HOLD)
        return stale if 2 * stale.sum() > lively.sum() else np.zeros_like(stale)

    def _least_errors(self) -> float:
        return max(_LEAST_SHARE * self.batch * float(self._habits.presence[self._inputs :].max()), 1.0)

    def _sensor_fault(self, faults: Faults, batch: Batch, row: int, fit: float | None) -> Verdict:
        self._before[:] = np.nan  # the fault may have begun in them
        names, habits = self.plant.signals, self._habits
        conversions = {
            names[i]: likely_conversion(
                batch.values[batch.status[:, i] == IMPLAUSIBLE, i], habits.low[i], habits.high[i]
            )
            for i in np.flatnonzero((faults.kind == IMPLAUSIBLE) & (batch.status == IMPLAUSIBLE).any(axis=0)).tolist()
        }
        return Verdict(
            row=row,
            message=explanations.about_sensors(names, faults.kind, conversions),
            fit=fit,
            signals=explanations.sensor_evidence(names, faults),
            **self._episodes.sensor_fault(row + 1 - self.batch),
        )


def chart_arrays(error_chart: Chart, input_charts: list[Chart]) -> Arrays:
    """The monitor's part of a bundle's calibration."""
    arrays = named("error_chart", error_chart)
    for number, chart in enumerate(input_charts):
        arrays |= named(f"input_chart.{number}", chart)
    return arrays
