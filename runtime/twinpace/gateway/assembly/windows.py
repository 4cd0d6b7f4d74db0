"""The means and the counters' rates of samples that are not yet taken."""

import math
from collections.abc import Sequence
from dataclasses import replace

from pydantic import BaseModel

from twinpace.gateway.readings import Readings, raw_signals
from twinpace.history.grid import MICRO, SignalRule, TagSampler
from twinpace.history.preparation import Preparation, State
from twinpace.settings.plant import Plant


class WindowState(BaseModel, ser_json_inf_nan="constants"):
    sums: State = {}
    results: dict[int, list[tuple[float, float]]] = {}  # by signal, each stamped at its sample's time


class Windows:
    """``rules`` are those of the raw readings. They may hold a value for longer than the model's own do."""

    def __init__(self, plant: Plant, rules: Sequence[SignalRule], state: WindowState) -> None:
        self._plant, self._names, self._rules = plant, raw_signals(plant), rules
        self._preparation, self._samplers = Preparation(plant, state.sums), dict[int, TagSampler]()
        for signal, name in enumerate(self._names):
            if self._preparation.has_window(name):
                rule = self._preparation.rule(name)
                self._samplers[signal] = TagSampler(replace(rule, max_age=min(rule.max_age, rules[signal].max_age)))
                for stamp, result in state.results.get(signal, ()):
                    self._samplers[signal].add(stamp, result)
        self.signals = frozenset(self._samplers)

    def state(self) -> WindowState:
        results = {signal: list(sampler.readings()) for signal, sampler in self._samplers.items()}
        return WindowState.model_construct(sums=self._preparation.state(), results=results)

    def emptied(self) -> "Windows":
        """For when the time goes back, since a reading that is no later than the last is passed over."""
        return Windows(self._plant, self._rules, WindowState())

    def add(self, readings: Readings) -> None:
        for signal in self.signals.intersection(readings.values):
            if result := self._preparation.prepare_one(self._names[signal], readings.stamp, readings.values[signal]):
                self._samplers[signal].add(*result)

    def interrupt(self, signal: int, time: float) -> None:
        """The sample at ``time`` is missing, and nothing before it is held any longer."""
        if signal in self.signals:
            self._samplers[signal].add(time, math.nan)

    def take(self, signal: int, sample: int, raw: float, *, unchanged: bool) -> float:
        """``raw`` is the sample of the raw readings, and ``unchanged`` says that it is held from an earlier sample.

        A tag that is sent on change is silent while it stands still. Holding its last rate would keep a stopped pump
        running, so past the model's own ``max_age`` the rate is 0 and the mean is the value itself.
        """
        sampler, name = self._samplers[signal], self._names[signal]
        rule, time = sampler.rule, sampler.rule.grid.time(sample)
        if self._rules[signal].max_age > rule.max_age and not math.isnan(raw):
            oldest = time - (rule.max_age + rule.grid.jitter) / MICRO
            is_counter = self._plant.history.of(name).rate_per is not None
            if (unchanged or not is_counter) and not any(oldest <= stamp <= time for stamp, _ in sampler.readings()):
                self._preparation.prepare_one(name, time, raw)  # a counter's next rise has taken the time since
                sampler.add(time, 0.0 if is_counter else raw)
        return sampler.take(sample)
