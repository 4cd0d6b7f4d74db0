"""Gathers a batch of samples and judges it."""

import numpy as np

from twinpace.bundle.packing import Arrays, fill, named
from twinpace.monitor import explanations, rules
from twinpace.monitor.chart import Chart, t_squared
from twinpace.monitor.episodes import Episodes
from twinpace.monitor.sensors import Faults, Habits, find_faults, repeats
from twinpace.monitor.verdict import Verdict
from twinpace.settings.plant import Plant
from twinpace.signals.arrays import TOO_LARGE
from twinpace.signals.scores import mean_fit

_LONGEST_HOLD = 0.75  # of a batch
_LEAST_SHARE = 0.5  # of a batch that must have errors to judge, relative to training


class Monitor:
    """Batches are rows 0 to n − 1, n to 2n − 1 and so on, whatever is missing from them."""

    def __init__(self, plant: Plant, members: int, calibration: Arrays) -> None:
        inputs, signals = len(plant.inputs), len(plant.signals)
        self.plant, self.batch, self._inputs = plant, plant.batch_samples, inputs
        self.error_chart = Chart.blank(len(plant.outputs))
        self.input_charts = [Chart.blank(inputs) for _ in range(members)]
        self._habits = Habits(np.ones(signals), np.zeros(signals, np.int64), np.zeros(signals, bool))
        fill(chart_arrays(self.error_chart, self.input_charts, self._habits), calibration)
        self._rule = rules.as_published if plant.method == "paper" else rules.by_batch
        self._episodes = Episodes(patient=plant.method != "paper")

        # Inputs, outputs and the slow model's outputs side by side. The last are NaN while it is not to be judged.
        self._rows = np.full((self.batch, signals + len(plant.outputs)), np.nan)
        self.u, self.y, self.slow = np.split(self._rows, [inputs, signals], axis=1)
        self._last, self._run = np.full(signals, np.nan), np.zeros(signals, np.int64)
        self._truly_still = np.zeros(signals, bool)

    def arrays(self) -> Arrays:
        own = {"rows": self._rows, "last": self._last, "run": self._run, "truly_still": self._truly_still}
        return {f"monitor.{name}": array for name, array in (own | {"episodes": self._episodes.numbers}).items()}

    def compile(self) -> None:
        """Compile the kernels that only the end of a batch reaches."""
        t_squared(self.error_chart, self.y[:0])

    def restart(self) -> None:
        """Forget the open episodes. The batch so far stays, since it was predicted by this model."""
        self._episodes.reset()

    def judge(self, row: int) -> Verdict:
        """The verdict on the batch that ends at ``row``. It empties ``u``, ``y`` and ``slow`` for the next."""
        rows = np.where(np.abs(self._rows) < TOO_LARGE, self._rows, np.nan)
        self._rows[:] = np.nan
        inputs, first = self._inputs, row + 1 - self.batch
        values, slow = np.split(rows, [len(self._last)], axis=1)
        faults, stuck = find_faults(self._habits, values, repeats(values, self._last, self._run))
        y = np.where(stuck, np.nan, values)[:, inputs:]
        errors, fit = y - slow, mean_fit(y, slow)

        # An input may truly stand still: for long if it moves in steps, else for part of a batch. Then it is blamed
        # only if nothing else explains the errors.
        plausible = self._habits.stepped | (faults.share < _LONGEST_HOLD)
        resting = faults.frozen & plausible & (np.arange(len(plausible)) < inputs)
        self._truly_still &= resting
        certain = faults._replace(frozen=faults.frozen & ~resting)
        enough = np.isfinite(values).any(axis=1).mean() >= _LEAST_SHARE * self._habits.presence.max()
        if enough and (certain.dead | certain.frozen).any():
            return self._sensor_fault(certain, row, fit)
        if (judged := np.isfinite(errors).any(axis=1).sum()) < self._least_errors():
            message = f"Only {judged} of {self.batch} samples have both a settled prediction and a measurement."
            return Verdict("insufficient_data", row, message)

        blamed = resting & ~self._truly_still
        assessment = self._rule(
            self.error_chart, self.input_charts, errors, np.where(blamed, np.nan, values)[:, :inputs]
        )
        novel = assessment.inputs.score > 1
        if assessment.errors.score <= 1:
            self._truly_still |= resting & stuck.all(axis=0)
            outcome = self._episodes.calm()
        elif blamed.any() and not (novel and self._rule is rules.by_batch):
            return self._sensor_fault(faults._replace(frozen=blamed), row, fit)
        else:
            outcome = self._episodes.out_of_control(
                first + assessment.start, sustained=assessment.sustained, novel=novel
            )
        signals = explanations.chart_evidence("error", self.plant.outputs, assessment.errors)
        signals += explanations.chart_evidence("input", self.plant.inputs, assessment.inputs)
        message = explanations.about_charts(outcome["verdict"], assessment, signals, recovered="recovered" in outcome)
        scores = {"error_score": assessment.errors.score, "input_score": assessment.inputs.score}
        return Verdict(row=row, message=message, fit=fit, signals=signals, **scores, **outcome)  # type: ignore[arg-type]

    def _least_errors(self) -> float:
        return max(_LEAST_SHARE * self.batch * float(self._habits.presence[self._inputs :].max()), 1.0)

    def _sensor_fault(self, faults: Faults, row: int, fit: float | None) -> Verdict:
        names = self.plant.signals
        return Verdict(
            row=row,
            message=explanations.about_sensors(names, faults),
            fit=fit,
            signals=explanations.sensor_evidence(names, faults),
            **self._episodes.sensor_fault(row + 1 - self.batch),
        )


def chart_arrays(error_chart: Chart, input_charts: list[Chart], habits: Habits) -> Arrays:
    """The monitor's part of a bundle's calibration."""
    arrays = named("error_chart", error_chart) | named("habits", habits)
    for number, chart in enumerate(input_charts):
        arrays |= named(f"input_chart.{number}", chart)
    return arrays
