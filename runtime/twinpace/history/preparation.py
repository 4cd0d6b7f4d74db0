"""What ``history.signals`` asks to be done to readings, by one piece of code for files and for live readings.

A *source* is a signal with readings of its own. Preparation comes before and after the sample rule of ``grid``:

    readings of a source → ``prepare`` → the rule → samples of the sources → ``derive`` → samples of the plant

A mean or a rate belongs to a sample's *window*. The window of the sample at t takes the readings that follow the window
before, up to and including the first at or after t, and none later than t + jitter. After each reading, ``prepare``
gives the window's result so far, stamped t. The rule takes the last reading of a stamp, and so the finished result.

    mean = Σ value / readings          rate = rate_per · Σ rise of the counter / Σ time that each rise took
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from twinpace.errors import TwinpaceError, did_you_mean
from twinpace.history.grid import MICRO, Grid, SignalRule
from twinpace.history.names import folded
from twinpace.history.single import read_value
from twinpace.settings.formula import parse_formula
from twinpace.settings.plant import Plant
from twinpace.signals.arrays import TOO_LARGE, Floats, Integers
from twinpace.system.compiled import exact_kernel

# A rise this many times as fast as any lately is not believed to be a rollover, nor a restart from a lower count.
_TOO_FAST = 4.0
_PACE_KEPT = 0.99  # of the highest rate lately, from one reading to the next
_STATE = np.dtype(
    [
        (name, np.float64)
        for name in (
            "stamp",  # of the last reading, in microseconds
            "window",  # the sample that it went to
            "alone",  # 1 if it was the first there
            "total",  # of the values or of the rises in that window
            "weight",  # their number, or the microseconds that they took
            "count",  # the counter's last good reading
            "count_stamp",
            "pace",  # its highest rise in a microsecond, lately
            "before",  # its reading before it fell, until it rises again
            "before_stamp",
        )
    ]
)

State = dict[str, dict[str, float | None]]


class Preparation:
    """For one unbroken run of readings. ``state`` is what ``state()`` gave before a restart.

    ``grid`` is given only for data without times, whose stamps are row numbers.
    """

    def __init__(self, plant: Plant, state: State | None = None, grid: Grid | None = None) -> None:
        self._settings, self._sample_time = plant.history, plant.sample_time
        self.sources = plant.history.sources(plant.signals)
        self.input_sources = plant.history.sources(plant.inputs)
        self.output_sources = [name for name in self.sources if name not in self.input_sources]
        _check(plant)
        rules = {name: SignalRule.of(plant, name) for name in self.sources}
        self._rules = rules if grid is None else {n: replace(r, grid=grid, max_age=0) for n, r in rules.items()}
        self._words = {name: {folded(w): n for w, n in self._settings.of(name).states.items()} for name in self.sources}
        self._states: dict[str, NDArray[Any]] = {}
        for name in self.sources:
            if self._settings.of(name).average or self._settings.of(name).rate_per:
                saved = (state or {}).get(name, {})
                self._states[name] = np.array([tuple(_or_nan(saved.get(key)) for key in _STATE.names or ())], _STATE)

    def state(self) -> State:
        """Ten numbers or nulls for each counter and each averaged signal, fit for JSON."""
        return {
            name: {key: None if math.isnan(n) else n for key, n in zip(_STATE.names or (), own[0].item(), strict=True)}
            for name, own in self._states.items()
        }

    def has_window(self, source: str) -> bool:
        return source in self._states

    def rule(self, source: str) -> SignalRule:
        """The rule for its prepared readings. A stand-in is a value of the sensor's, and not of a mean or a rate."""
        return replace(self._rules[source], stand_ins=()) if self.has_window(source) else self._rules[source]

    def value(self, source: str, cell: object) -> float | None:
        """``read_value`` with the source's own states."""
        if self._words[source] and isinstance(cell, str | bool) and (word := folded(str(cell))) in self._words[source]:
            return self._words[source][word]
        return read_value(cell, self._settings.decimal)

    def prepare(self, source: str, stamps: Integers, values: Floats) -> tuple[Integers, Floats]:
        """The next readings of a source, stamped in microseconds, as readings for ``rule(source)``.

        A mean or a rate passes over a reading that is no later than the one before.
        """
        if not self.has_window(source):
            return stamps, values
        own, rule = self._settings.of(source), self._rules[source]
        step, per = rule.grid.step, (own.rate_per or 0) / self._sample_time * rule.grid.step
        windows, results = np.empty(len(stamps), np.int64), np.empty(len(stamps))
        stamps, values = np.array(stamps, np.int64), np.array(rule.clean(values), np.float64)
        longest, rollover, state = rule.max_age + 1.5 * step, own.rollover or 0.0, self._states[source]
        count = _accumulate(stamps, values, state, step, rule.grid.jitter, longest, per, rollover, windows, results)
        return windows[:count] * step, results[:count]

    def prepare_one(self, source: str, stamp: float, value: float) -> tuple[float, float] | None:
        """``prepare`` for one reading, stamped in Unix seconds; None if it is passed over."""
        if not self.has_window(source):
            return stamp, value
        stamps, values = self.prepare(source, np.array([round(stamp * MICRO)]), np.array([value]))
        return (int(stamps[0]) / MICRO, float(values[0])) if len(stamps) else None

    def derive(self, signals: Sequence[str], samples: Mapping[str, Any]) -> list[Floats]:
        """``signals`` from the samples of their sources, which are all numbers or all arrays of one length."""
        known = {name: self._scaled(name, np.asarray(own, np.float64)) for name, own in samples.items()}
        for name in self._settings.derived(signals) if any(name not in known for name in signals) else ():
            known[name] = self._scaled(name, parse_formula(self._settings.of(name).formula or "").evaluate(known))
        return [known[name] for name in signals]

    def _scaled(self, name: str, values: Floats) -> Floats:
        own = self._settings.of(name)
        if own.scale == 1 and not own.offset and not own.formula and not self.has_window(name):
            return values
        with np.errstate(over="ignore"):
            values = values * own.scale + own.offset
        return np.where(np.abs(values) < TOO_LARGE, values, np.nan)


def _check(plant: Plant) -> None:
    settings = plant.history
    used = {*settings.sources(plant.signals), *settings.derived(plant.signals)}
    for name in settings.signals:
        if name not in used:
            hint = did_you_mean(name, used) or " Remove it."
            raise TwinpaceError(f"history.signals: '{name}' is neither an input nor an output, nor in a formula.{hint}")
    if leaks := {*plant.outputs} & {*settings.sources(plant.inputs), *settings.derived(plant.inputs)}:
        raise TwinpaceError(
            f"history.signals: an input's formula uses the output '{min(leaks)}', which is not known when the "
            "prediction is made. Make it an input, or leave it out of the formula."
        )


def _or_nan(number: float | None) -> float:
    return math.nan if number is None else number


@exact_kernel
def _accumulate(
    stamps: Integers,
    values: Floats,
    states: NDArray[Any],
    step: int,
    jitter: int,
    longest: float,
    per: float,
    rollover: float,
    windows: Integers,
    results: Floats,
) -> int:
    """Means if ``per`` is 0, else rates. A rise that took more than ``longest`` says too little about one sample."""
    state, count = states[0], 0
    for k in range(len(stamps)):
        stamp, value = stamps[k], values[k]
        if stamp <= state["stamp"]:
            continue
        window = -((jitter - stamp) // step)
        if not math.isnan(state["window"]):
            window = max(window, int(state["window"]) + (state["stamp"] >= state["window"] * step))
        # When a fast log begins just after a sample's time, its first reading is part of the next mean too.
        begun = not per and state["alone"] == 1 and state["stamp"] > state["window"] * step
        state["alone"] = window != state["window"]
        if state["alone"] and not (begun and 2 * (stamp - state["stamp"]) <= step):
            state["total"] = state["weight"] = 0.0
        state["stamp"], state["window"] = stamp, window
        if not math.isnan(value):
            amount, weight = _rise(states, stamp, value, rollover) if per else (value, 1.0)
            if 0 < weight <= longest:
                state["total"] += amount
                state["weight"] += weight
        windows[count] = window
        results[count] = state["total"] * (per if per else 1.0) / state["weight"] if state["weight"] else math.nan
        count += 1
    return count


@exact_kernel
def _rise(states: NDArray[Any], stamp: int, count: float, rollover: float) -> tuple[float, float]:
    """How far the counter rose and how long that took; 0 and 0 where it is unknown, as across a reset."""
    state = states[0]
    last, last_stamp = state["count"], state["count_stamp"]
    state["count"], state["count_stamp"] = count, stamp
    if math.isnan(last):
        return 0.0, 0.0
    rise, took = count - last, stamp - last_stamp
    believable = _TOO_FAST * state["pace"] * took if state["pace"] > 0 else 0.1 * rollover
    if rise < 0:
        rise += rollover
        if not (rollover and 0 <= rise <= min(believable, rollover / 2)):
            if not state["before"] >= last:
                state["before"], state["before_stamp"] = last, last_stamp
            return 0.0, 0.0
    elif rise > 0:
        if count >= state["before"] and rise > believable:  # it had only dropped out, and is back
            rise, took = count - state["before"], stamp - state["before_stamp"]
        state["before"] = state["before_stamp"] = math.nan
    state["pace"] = max(rise / took, _PACE_KEPT * state["pace"]) if state["pace"] > 0 else rise / took
    return rise, took
