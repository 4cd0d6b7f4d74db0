"""What drives the network and what its sensors report."""

from collections.abc import Callable

import numpy as np

from twinpace.settings.plant import Plant
from twinpace.signals.arrays import Floats
from twinpace.signals.recording import Recording
from twinpace_train.aroma.layout import SAMPLE_TIME, UNCHANGED, Change
from twinpace_train.aroma.network import HeatingNetwork

PLANT = Plant(
    name="aroma",
    sample_time=SAMPLE_TIME,
    time="time",
    inputs=("T_supply", *(f"P{i}" for i in range(1, 6))),
    outputs=("Tr0", "q0", *(f"{kind}{i}" for kind in ("Ts", "Tr", "q") for i in range(1, 6))),
)
SAMPLES_PER_DAY = 288
START = 1_767_571_200.0  # 2026-01-05 00:00 UTC

_SUPPLY_LEVELS = np.linspace(65.0, 92.0, 19)
_SUPPLY_CLOCK = 7  # samples between chances of a new level

# Each load is a base plus its share of a demand that is low at night and peaks when the heating comes on.
_BASE_LOAD = 100.0
_PEAK_LOAD = np.array([58.0, 180.0, 42.0, 200.0, 47.0])
_HOURLY_DEMAND = np.array([6, 5, 5, 6, 15, 100, 65, 55, 40, 47, 72, 55, 53, 47, 56, 58, 52, 52, 52, 50, 50, 10, 7, 6])

_THERMOMETER_NOISE = 0.05  # K
_FLOW_METER_NOISE = 0.005  # of the reading
_IS_FLOW = np.array([name.startswith("q") for name in PLANT.outputs])


def make_inputs(days: float, *, seed: int, extra_load: float = 0.0, locked: bool = False) -> Floats:
    """Supply temperature and five loads from midnight on, (samples, 6).

    The supply temperature is a multilevel pseudorandom sequence. Loads lie between about 100 and 300 kW, plus
    ``extra_load``. They follow the weather together and each consumer's habits apart; ``locked`` leaves the habits
    out, so that the inputs' covariance has rank 2. A longer run with the same seed starts with the shorter one.
    """
    samples = round(days * SAMPLES_PER_DAY)
    hours, whole_days = -(-samples // 12), -(-samples // SAMPLES_PER_DAY)
    switches, levels, weather, hourly, habits, moods = np.random.default_rng([seed, 0]).spawn(6)

    ticks = -(-samples // _SUPPLY_CLOCK)
    held = np.cumsum(switches.random(ticks) < 0.5)
    supply = levels.choice(_SUPPLY_LEVELS, ticks + 1)[held].repeat(_SUPPLY_CLOCK)

    day = np.arange(hours) // 24
    demand = np.resize(_HOURLY_DEMAND / 100, hours)[:, None]
    demand = demand * np.exp(0.06 * _wander(weather, whole_days, 1, 0.5)[day] + 0.03 * _wander(hourly, hours, 1, 0.5))
    loads = _BASE_LOAD + _PEAK_LOAD * demand
    if not locked:
        loads *= np.exp(0.015 * _wander(habits, whole_days, 5, 0.3)[day] + 0.025 * _wander(moods, hours, 5, 0.5))
    return np.column_stack([supply[:samples], np.maximum(loads + extra_load, 0.0).repeat(12, axis=0)[:samples]])


def _wander(random: np.random.Generator, steps: int, series: int, memory: float) -> Floats:
    """Stationary first-order autoregressions of unit variance, (steps, series)."""
    values = random.standard_normal((steps, series))
    for k in range(1, steps):
        values[k] = memory * values[k - 1] + np.sqrt(1 - memory**2) * values[k]
    return values


def add_noise(outputs: Floats, random: np.random.Generator, noise: float = 1.0) -> Floats:
    """What the sensors read. At ``noise`` = 1 its standard deviation is 0.05 K, and 0.5 % of a flow."""
    spread = np.where(_IS_FLOW, _FLOW_METER_NOISE * outputs, _THERMOMETER_NOISE)
    return outputs + noise * spread * random.standard_normal(outputs.shape)


def simulate(
    days: float,
    *,
    seed: int,
    extra_load: float = 0.0,
    change: Change = UNCHANGED,
    noise: float = 1.0,
    locked: bool = False,
    inputs: Floats | None = None,
    start: float = START,
    progress: Callable[[float], None] | None = None,
) -> Recording:
    """A recording from a settled network, beginning at ``start`` in Unix seconds.

    Given ``inputs`` are used whole and as they are, in place of ``make_inputs(days, ...)``.
    """
    u = (
        make_inputs(days, seed=seed, extra_load=extra_load, locked=locked)
        if inputs is None
        else np.array(inputs, float)
    )
    network = HeatingNetwork(change)
    if len(u):
        network.settle(u[0])
    days_run = []
    for first in range(0, max(len(u), 1), SAMPLES_PER_DAY):  # no thread and no Ctrl-C gets a turn within a run
        days_run.append(network.run(u[first : first + SAMPLES_PER_DAY]))
        if progress:
            progress(min((first + SAMPLES_PER_DAY) / max(len(u), 1), 1.0))
    y = add_noise(np.vstack(days_run), np.random.default_rng([seed, 1]), noise)
    return Recording(u, y, start + SAMPLE_TIME * np.arange(len(u)))
