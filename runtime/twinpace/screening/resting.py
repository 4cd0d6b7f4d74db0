"""For how long a signal may repeat one value, given the resolution at which it is logged now."""

import math

from twinpace.screening.limits import Limits
from twinpace.screening.memory import Memory
from twinpace.system.compiled import lean_kernel

_RESOLUTION_RUN = 32  # changes over which a resolution must hold


@lean_kernel
def longest_rest(limits: Limits, memory: Memory, i: int) -> float:
    """A random walk needs (resolution / step)² samples to change a rounded value, and may never within its range."""
    habits, coarseness = limits.habits, 3 * memory.resolution[i]
    if coarseness >= limits.span[i]:
        return math.inf
    return float(habits.longest_rest[i] * (1 + (coarseness / habits.usual_step[i]) ** 2))


@lean_kernel
def follow_resolution(limits: Limits, memory: Memory, i: int, x: float) -> None:
    """The resolution is the greatest common divisor of the last 32 to 64 different values."""
    if memory.run_divisor[i] > 1:
        quanta = int(min(abs(x) / limits.quantum[i], 1e15) + 0.5)
        memory.run_divisor[i] = math.gcd(memory.run_divisor[i], quanta)
        memory.divisor[i] = math.gcd(memory.divisor[i], memory.run_divisor[i])
    memory.run_changes[i] += 1
    if memory.run_changes[i] >= _RESOLUTION_RUN:
        memory.divisor[i], memory.run_divisor[i], memory.run_changes[i] = memory.run_divisor[i], limits.coarsest[i], 0
    resolution = memory.divisor[i] * limits.quantum[i]
    coarser = memory.divisor[i] > 1 and resolution > 1.5 * limits.habits.resolution[i]
    memory.resolution[i] = resolution if coarser else 0.0
