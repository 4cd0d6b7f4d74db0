"""Flows through the valves and round the loop. Pressure waves are far faster than a sample, so they are algebraic."""

import numpy as np

from twinpace.signals.arrays import Floats
from twinpace.system.compiled import lean_kernel
from twinpace_train.aroma.layout import LEAST_OPENING, PUMP_RISE, ROUTES, SPECIFIC_HEAT, VALVE_CAPACITY, VALVE_GAIN

_TOLERANCE = 1e-7  # bar
_ITERATIONS = 2000


@lean_kernel
def _valve(root: float, deficit: float, load: float) -> tuple[float, float]:
    """A consumer's flow q and dq/d(root), where root² is the pressure across its valve.

    The valve passes q = capacity · root · opening, and its controller sets opening = gain · (target − return), with
    return = supply − load / (c q). That is a quadratic in q; ``deficit`` is target − supply.
    """
    k = VALVE_CAPACITY * VALVE_GAIN
    linear, constant = k * root * deficit, k * root * load / SPECIFIC_HEAT
    radical = np.sqrt(linear * linear + 4.0 * constant)
    flow = 0.5 * (linear + radical)
    widest = VALVE_CAPACITY * root
    if flow >= widest:
        return widest, VALVE_CAPACITY
    if flow <= LEAST_OPENING * widest:
        return LEAST_OPENING * widest, LEAST_OPENING * VALVE_CAPACITY
    return flow, flow * flow / (root * radical)


@lean_kernel
def balance_pressure(
    unknowns: Floats, deficit: Floats, loads: Floats, resistance: Floats, draws: Floats, flows: Floats, work: Floats
) -> None:
    """Newton's method, from and into ``unknowns``: the root of each valve's pressure, then the loop's flow.

    Along each consumer's route, valve and pipes use up the pump's rise; round the loop the drops sum to zero. Fills
    ``draws`` (five consumer flows and the loop's) and ``flows`` (pipes,). ``work`` is (7, 7) of scratch space.
    """
    slope = work[6]
    for iteration in range(_ITERATIONS):
        for i in range(5):
            draws[i], slope[i] = _valve(unknowns[i], deficit[i], loads[i])
        draws[5], slope[5] = unknowns[5], 1.0
        for p in range(9):
            flow = 0.0
            for i in range(6):
                flow += ROUTES[i, p] * draws[i]
            flows[p] = flow

        worst = 0.0
        for i in range(6):
            residual = unknowns[i] ** 2 - PUMP_RISE if i < 5 else 0.0
            for p in range(9):
                residual += 2.0 * ROUTES[i, p] * resistance[p] * flows[p] * abs(flows[p])  # supply and return
            work[i, 6] = residual
            worst = max(worst, abs(residual))
        if worst < _TOLERANCE:
            return

        for i in range(6):
            for j in range(6):
                shared = 0.0
                for p in range(9):
                    shared += ROUTES[i, p] * ROUTES[j, p] * resistance[p] * abs(flows[p])
                work[i, j] = 4.0 * shared * slope[j]
            if i < 5:
                work[i, i] += 2.0 * unknowns[i]
        _eliminate(work)
        # Full steps can cycle across the kink where a valve saturates, so they shorten when a few are not enough.
        length = max(0.1, min(1.0, 8.0 / (iteration + 1)))
        for i in range(5):
            unknowns[i] = max(unknowns[i] - length * work[i, 6], 0.3 * unknowns[i])
        unknowns[5] -= length * work[5, 6]
    raise ArithmeticError("the network's pressures did not converge")


@lean_kernel
def _eliminate(system: Floats) -> None:
    """Solve system[:6, :6] x = system[:6, 6] in place. A positive definite matrix, scaled, needs no pivoting."""
    for i in range(6):
        for row in range(i + 1, 6):
            factor = system[row, i] / system[i, i]
            for column in range(i + 1, 7):
                system[row, column] -= factor * system[i, column]
    for i in range(5, -1, -1):
        for column in range(i + 1, 6):
            system[i, 6] -= system[i, column] * system[column, 6]
        system[i, 6] /= system[i, i]
