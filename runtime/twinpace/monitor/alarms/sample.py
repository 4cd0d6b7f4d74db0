"""The alarm level's work at each sample: chart it, and decide whether an alarm goes up or down."""

import math
from typing import NamedTuple

import numpy as np

from twinpace.monitor.alarms import tuning
from twinpace.monitor.alarms.baseline import Baseline
from twinpace.monitor.alarms.charts import Charts, blocks_in_batch, smooth
from twinpace.monitor.alarms.features import ROUGHNESS, SIZE, Room, measure
from twinpace.monitor.alarms.reference import Reference
from twinpace.screening.habits import Habits
from twinpace.screening.status import MISSING, OK
from twinpace.settings.plant import DAY, Plant
from twinpace.signals.arrays import Flags, Floats, Integers
from twinpace.slow.ensemble import WARMING
from twinpace.system.compiled import lean_kernel

NOTHING, RAISE, CLEAR, LAPSE, COARSER = range(5)


class Setup(NamedTuple):
    centre: Floats
    scale: Floats
    reliable: Flags  # (signals,): screening believed nearly all its values in training
    batch: int
    longest_wait: int

    @classmethod
    def of(cls, plant: Plant, baseline: Baseline, habits: Habits) -> "Setup":
        wait = round(tuning.LONGEST_WAIT * min(DAY / plant.sample_time, plant.batch_samples))
        return cls(baseline.centre, baseline.scale, habits.presence >= tuning.RELIABLE, plant.batch_samples, wait)


class Sample(NamedTuple):
    """Views of what screening and the slow model have just worked out."""

    status: Integers  # (inputs + outputs,)
    y: Floats  # NaN unless it is believed
    u: Floats  # as the slow model had them
    slow: Floats
    resolution: Floats  # (outputs,): the step in which each is logged, if that is coarser than in training
    rounding: Floats  # and the step that the reference allows for


class Recent(NamedTuple):
    """Rings of the latest samples, with row k at k modulo their length; then the blocks of this batch."""

    rows: Floats  # NaN without a settled free run
    features: Floats
    weights: Floats  # with which the reference may learn the sample
    alarming: Flags  # an alarm was up, and its charts were not calm
    peaks: Floats  # (blocks, rates, features)

    @classmethod
    def blank(cls, plant: Plant) -> "Recent":
        length, outputs = max(plant.batch_samples, tuning.LOOK_BACK) + 1, len(plant.outputs)
        rows, features = (np.full((length, width), np.nan) for width in (len(plant.signals) + outputs, outputs + 2))
        peaks = np.full((blocks_in_batch(plant), tuning.RATES, outputs + 2), np.nan)
        return cls(rows, features, np.zeros(length), np.zeros(length, bool), peaks)


class Runs(NamedTuple):
    """Counts of samples. Those in a row stop at a batch. The last five are arrays of one."""

    wrong: Integers  # (signals,): values in a row that screening did not believe
    missing: Integers  # (signals,): in a row
    uncharted: Integers  # (features,): in a row
    hold_off: Integers  # until the free run has got over an input that was stale
    blind: Integers  # in a row, with neither a chart nor a wrong value
    alarming: Integers  # that were not calm since the alarm was raised; 0 while there is no alarm
    calm: Integers  # in a row, and on after an alarm has cleared; 0 once that is long ago
    least_wait: Integers  # before the present alarm can clear

    @classmethod
    def blank(cls, plant: Plant) -> "Runs":
        signals, features = len(plant.signals), len(plant.outputs) + 2
        return cls._make(np.zeros(size, np.int64) for size in (signals, signals, features, 1, 1, 1, 1, 1))


@lean_kernel
def watch(
    setup: Setup,
    reference: Reference,
    charts: Charts,
    recent: Recent,
    runs: Runs,
    sample: Sample,
    now: Integers,
    room: Room,
) -> int:
    """Take the sample ``now[0]``, for which ``now[1]`` says whether the free run is settled. Gives what to announce.

    COARSER says that the sample was not taken, since the reference must first allow for a coarser rounding.
    """
    for j in range(len(sample.y)):
        if now[1] and sample.resolution[j] > sample.rounding[j]:
            return COARSER
    at, before = now[0] % len(recent.rows), (now[0] - 1) % len(recent.rows)
    row, features, outputs = recent.rows[at], recent.features[at], len(sample.y)
    row[:], features[:], recent.weights[at] = math.nan, math.nan, 0.0
    if now[1]:
        for j in range(outputs):
            row[j], row[len(row) - outputs + j] = sample.y[j] - sample.slow[j], sample.slow[j]
        for i in range(len(sample.u)):
            row[outputs + i] = sample.u[i]
        for i in range(len(row)):
            row[i] = (row[i] - setup.centre[i]) / setup.scale[i]
        weight = measure(reference, row, recent.rows[before], features, room)
        if _is_stale(setup, runs, sample, row[outputs:], recent.rows[before, outputs:]):
            features[:] = math.nan
        else:
            recent.weights[at] = weight
        for j in range(len(sample.u), len(sample.status)):
            # The dynamic residual leans on the sample before, and a value that was filled in would make it rough.
            if setup.reliable[j] and (runs.missing[j] or runs.wrong[j]):
                features[ROUGHNESS] = math.nan

    for i in range(len(features)):
        runs.uncharted[i] = min(runs.uncharted[i] + 1, setup.batch) if math.isnan(features[i]) else 0
        if runs.uncharted[i] >= setup.batch:
            charts.level[:, i] = 0.0
    score = smooth(charts, features, recent.peaks[now[0] % setup.batch * len(recent.peaks) // setup.batch])
    change = _decide(setup, runs, score, _count_wrong(setup, runs, sample.status))
    recent.alarming[at] = runs.alarming[0] > 0 and score > tuning.CALM
    return change


@lean_kernel
def _is_stale(setup: Setup, runs: Runs, sample: Sample, u: Floats, u_before: Floats) -> bool:
    """While an input is held, and for a while if it then turns out to have moved, the errors are not the plant's."""
    held = False
    runs.hold_off[0] = max(runs.hold_off[0] - 1, 0)
    for i in range(len(sample.u)):
        if sample.status[i] != OK:
            held = True
        elif setup.reliable[i] and abs(u[i] - u_before[i]) > tuning.STALE:
            runs.hold_off[0] = max(runs.hold_off[0], min(tuning.HOLD_OFF * (runs.missing[i] + runs.wrong[i]), WARMING))
    return held or bool(runs.hold_off[0])


@lean_kernel
def _count_wrong(setup: Setup, runs: Runs, status: Integers) -> bool:
    """Whether a reliable signal has been wrong for SENSOR_RUN values."""
    found = False
    runs.blind[0] = min(runs.blind[0] + 1, runs.uncharted[SIZE])
    for i in range(len(status)):
        runs.missing[i] = min(runs.missing[i] + 1, setup.batch) if status[i] == MISSING else 0
        runs.wrong[i] = (
            0 if status[i] == OK or runs.missing[i] >= setup.batch else runs.wrong[i] + (status[i] > MISSING)
        )
        runs.blind[0] *= status[i] <= MISSING
        found |= setup.reliable[i] and runs.wrong[i] >= tuning.SENSOR_RUN
    return found


@lean_kernel
def _decide(setup: Setup, runs: Runs, score: float, wrong: bool) -> int:
    if not runs.alarming[0]:
        horizon = tuning.RECURRENCE * setup.longest_wait
        if not (wrong or score > 1):
            runs.calm[0] = runs.calm[0] + 1 if 0 < runs.calm[0] < horizon else 0
            return NOTHING
        runs.least_wait[0] = max(horizon if runs.calm[0] else 0, tuning.SHORTEST_WAIT)
        runs.alarming[0], runs.calm[0] = 1, 0
        return RAISE
    if wrong or score > tuning.CALM:
        runs.alarming[0], runs.calm[0] = runs.alarming[0] + 1, 0
        return NOTHING
    runs.calm[0] += 1
    blind = runs.blind[0] >= setup.batch
    wait = max(min(tuning.WAIT_PER_SAMPLE * runs.alarming[0], setup.longest_wait), runs.least_wait[0])
    if blind or runs.calm[0] >= wait:
        runs.alarming[0] = 0
        return LAPSE if blind else CLEAR
    return NOTHING
