"""The network's pipes, consumers and materials. Units are SI, except pressure in bar and temperature in °C."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from twinpace.errors import TwinpaceError
from twinpace.signals.arrays import Floats

SAMPLE_TIME = 300.0
DENSITY = 985.0
SPECIFIC_HEAT = 4185.0
SURROUNDINGS = 25.0
PUMP_RISE = 5.0

VALVE_CAPACITY = 36.0 / 3600.0 * DENSITY  # kg/s through an open valve at 1 bar
VALVE_GAIN = 0.05  # opening per K of return temperature under its target
LEAST_OPENING = 0.001
RETURN_TARGET = 65.0

NODES = 9
# Supply water runs from the first node to the second when a pipe's flow is positive. Return pipes mirror these.
PIPES = np.array([(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (1, 6), (6, 7), (4, 7), (7, 8)])
LENGTH = np.array([500.0, 282.8, 500.0, 282.8, 400.0, 282.8, 500.0, 282.8, 600.0])
DIAMETER = np.array([0.107, 0.107, 0.083, 0.083, 0.070, 0.107, 0.083, 0.083, 0.070])
CONSUMER_NODES = np.array([2, 3, 5, 6, 8])

# Pipe flows are ROUTES.T @ (five consumer flows, the flow round the loop), so every node conserves mass.
ROUTES = np.array(
    [
        [1, 1, 0, 0, 0, 0, 0, 0, 0],
        [1, 1, 1, 0, 0, 0, 0, 0, 0],
        [1, 1, 1, 1, 1, 0, 0, 0, 0],
        [1, 0, 0, 0, 0, 1, 0, 0, 0],
        [1, 0, 0, 0, 0, 1, 1, 0, 1],
        [0, 1, 1, 1, 0, -1, -1, 1, 0],
    ],
    dtype=np.float64,
)

_FANNING_FRICTION = 0.004
_WALL = 0.003
_STEEL_CAPACITY = 3.12e6
_INSULATION = 0.2
_INSULATION_CONDUCTIVITY = 0.02
_CHANGE_LIMITS = {"pipes": (-0.2, 0.3), "heat_loss": (0.0, 50.0), "return_offset": (-15.0, 15.0)}


@dataclass(frozen=True)
class Change:
    """How the plant differs from the one that was built.

    ``pipes`` makes every pipe longer and narrower by that fraction, ``heat_loss`` multiplies the loss through the
    insulation, and ``return_offset`` raises the return temperature that consumer 2 aims for, in K.
    """

    pipes: float = 0.0
    heat_loss: float = 1.0
    return_offset: float = 0.0

    def __post_init__(self) -> None:
        for name, (least, most) in _CHANGE_LIMITS.items():
            if not least <= (value := getattr(self, name)) <= most:
                raise TwinpaceError(f"a {name} change of {value} cannot be simulated. Choose {least:g} to {most:g}.")


UNCHANGED = Change()


class Coefficients(NamedTuple):
    resistance: Floats  # (pipes,) bar per (kg/s)², along one pipe
    capacity: Floats  # (pipes,) J/K of half a pipe, water and wall
    leakage: Floats  # (pipes,) W/K from half a pipe to its surroundings
    target: Floats  # (consumers,) return temperature that each valve aims for


def coefficients(change: Change) -> Coefficients:
    length, diameter = LENGTH * (1 + change.pipes), DIAMETER * (1 - change.pipes)
    bore, outer = np.pi * diameter**2 / 4, diameter + 2 * _WALL
    per_metre = DENSITY * SPECIFIC_HEAT * bore + _STEEL_CAPACITY * (np.pi * outer**2 / 4 - bore)
    conductance = 2 * np.pi * _INSULATION_CONDUCTIVITY / np.log(1 + 2 * _INSULATION / outer)
    return Coefficients(
        resistance=2 * _FANNING_FRICTION * length / (diameter * DENSITY * bore**2) / 1e5,
        capacity=per_metre * length / 2,
        leakage=change.heat_loss * conductance * length / 2,
        target=RETURN_TARGET + change.return_offset * np.array([0.0, 1.0, 0.0, 0.0, 0.0]),
    )
