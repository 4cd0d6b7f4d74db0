"""Heat carried through the supply and return pipes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from twinpace.errors import TwinpaceError
from twinpace.signals.arrays import Floats
from twinpace.system.compiled import lean_kernel
from twinpace_train.aroma.hydraulics import balance_pressure
from twinpace_train.aroma.layout import (
    CONSUMER_NODES,
    NODES,
    PIPES,
    SAMPLE_TIME,
    SPECIFIC_HEAT,
    SURROUNDINGS,
    UNCHANGED,
    Change,
    coefficients,
)

SUPPLY_RANGE = (40.0, 130.0)  # °C
LOAD_RANGE = (0.0, 2000.0)  # kW

# Euler steps per sample. Water needs over 90 s to cross the shortest half pipe, so steps of 15 s are stable.
SUBSTEPS = 20
_JOULES_PER_KWH = 3.6e6


class Heat(NamedTuple):
    """Energy in kWh: put in at the station, drawn by consumers and lost so far, and held above the surroundings now."""

    supplied: float
    delivered: float
    lost: float
    stored: float


class HeatingNetwork:
    """The plant as it runs: calls continue one another, and ``change`` may be replaced between them."""

    def __init__(self, change: Change = UNCHANGED) -> None:
        self.change = change
        self._volumes = np.empty((2, len(PIPES), 2))  # supply or return, pipe, the half at its first or second node
        self._volumes[0], self._volumes[1] = 80.0, 64.0
        self._unknowns = np.array([2.0, 2.0, 2.0, 2.0, 2.0, 0.0])
        self._nodes = np.full((2, NODES), 80.0)
        self._flows = np.zeros(len(PIPES))
        self._joules = np.zeros(3)

    @property
    def pipe_flows(self) -> Floats:
        """kg/s through each supply pipe, positive from its first node to its second."""
        return self._flows.copy()

    @property
    def heat(self) -> Heat:
        stored = np.sum(coefficients(self.change).capacity[:, None] * (self._volumes - SURROUNDINGS))
        return Heat(*(float(joules) / _JOULES_PER_KWH for joules in (*self._joules, stored)))

    def run(self, inputs: ArrayLike) -> Floats:
        """Hold each row of ``inputs`` (samples, 6) for five minutes; return the outputs (samples, 17) at their end.

        Inputs are the supply temperature and five loads in kW. Outputs are the station's return temperature and flow,
        then the five consumers' supply temperatures, return temperatures and flows, in °C and kg/s.
        """
        u = _checked(inputs)
        y = np.empty((len(u), 17))
        state = self._volumes, self._nodes, self._unknowns, self._flows, self._joules
        _advance(u, y, *state, *coefficients(self.change), np.zeros((5, NODES)), np.empty((7, 7)))
        return y

    def settle(self, inputs: ArrayLike) -> None:
        """Run at one row of inputs for a day, which forgets the start."""
        self.run(np.tile(inputs, (288, 1)))


def _checked(inputs: ArrayLike) -> Floats:
    u = np.array(inputs, dtype=np.float64, order="C")
    if u.ndim != 2 or u.shape[1] != 6:
        raise TwinpaceError(f"inputs have shape {u.shape}. Give (samples, 6): supply temperature and five loads.")
    least, most = np.transpose([SUPPLY_RANGE] + 5 * [LOAD_RANGE])
    for row, column in np.argwhere(~((u >= least) & (u <= most)))[:1]:
        name, unit = (f"load {column}", "kW") if column else ("the supply temperature", "°C")
        raise TwinpaceError(
            f"sample {row}: {name} is {u[row, column]:g}. "
            f"The simulator needs a value from {least[column]:g} to {most[column]:g} {unit}."
        )
    return u


@lean_kernel
def _mix(volumes: Floats, flows: Floats, sign: float, inflow: Floats, carried: Floats, nodes: Floats) -> None:
    """Node temperatures, from the pipes that flow in and from what ``inflow`` and ``carried`` (q T) already hold."""
    for p in range(len(PIPES)):
        end = 1 if sign * flows[p] > 0.0 else 0
        inflow[PIPES[p, end]] += abs(flows[p])
        carried[PIPES[p, end]] += abs(flows[p]) * volumes[p, end]
    for node in range(NODES):
        if inflow[node] > 0.0:
            nodes[node] = carried[node] / inflow[node]
        inflow[node] = carried[node] = 0.0


@lean_kernel
def _transport(
    volumes: Floats, flows: Floats, sign: float, nodes: Floats, capacity: Floats, leakage: Floats, step: float
) -> float:
    """C dT/dt = c |q| (upstream − T) − leakage (T − surroundings) in each half pipe. Returns the joules lost."""
    lost = 0.0
    for p in range(len(PIPES)):
        first = 0 if sign * flows[p] > 0.0 else 1
        upstream = nodes[PIPES[p, first]]
        for half in (first, 1 - first):
            temperature = volumes[p, half]
            loss = leakage[p] * (temperature - SURROUNDINGS)
            volumes[p, half] += step * (SPECIFIC_HEAT * abs(flows[p]) * (upstream - temperature) - loss) / capacity[p]
            lost += step * loss
            upstream = temperature
    return lost


@lean_kernel
def _advance(
    u: Floats,
    y: Floats,
    volumes: Floats,
    nodes: Floats,
    unknowns: Floats,
    flows: Floats,
    joules: Floats,
    resistance: Floats,
    capacity: Floats,
    leakage: Floats,
    target: Floats,
    scratch: Floats,
    work: Floats,
) -> None:
    step = SAMPLE_TIME / SUBSTEPS
    supply_pipes, return_pipes, supply, back = volumes[0], volumes[1], nodes[0], nodes[1]
    inflow, carried, loads, deficit, draws = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    for k in range(len(u)):
        supply[0] = u[k, 0]
        for i in range(5):
            loads[i] = 1e3 * u[k, 1 + i]
        # The last pass only reads the outputs.
        for substep in range(SUBSTEPS + 1):
            _mix(supply_pipes, flows, 1.0, inflow, carried, supply)
            for i in range(5):
                deficit[i] = target[i] - supply[CONSUMER_NODES[i]]
            balance_pressure(unknowns, deficit, loads, resistance, draws, flows, work)
            _mix(supply_pipes, flows, 1.0, inflow, carried, supply)

            delivered = 0.0
            for i in range(5):
                node = CONSUMER_NODES[i]
                # A starved consumer goes short: it cannot cool the water below its surroundings.
                leaving = max(supply[node] - loads[i] / (SPECIFIC_HEAT * draws[i]), SURROUNDINGS)
                inflow[node], carried[node] = draws[i], draws[i] * leaving
                delivered += SPECIFIC_HEAT * draws[i] * (supply[node] - leaving)
                y[k, 2 + i], y[k, 7 + i], y[k, 12 + i] = supply[node], leaving, draws[i]
            _mix(return_pipes, flows, -1.0, inflow, carried, back)
            y[k, 0], y[k, 1] = back[0], flows[0]

            if substep < SUBSTEPS:
                joules[0] += step * SPECIFIC_HEAT * flows[0] * (supply[0] - back[0])
                joules[1] += step * delivered
                joules[2] += _transport(supply_pipes, flows, 1.0, supply, capacity, leakage, step)
                joules[2] += _transport(return_pipes, flows, -1.0, back, capacity, leakage, step)
