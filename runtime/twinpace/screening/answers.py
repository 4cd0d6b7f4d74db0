"""Whether a prediction can be called good: by the same ranges as a measurement."""

import math

from twinpace.signals.arrays import Floats
from twinpace.system.compiled import lean_kernel

SOUND, FAR_OUT, NOT_FINITE = range(3)


@lean_kernel
def soundness(rows: Floats, judged: int, near: Floats) -> int:
    """Of ``rows`` (·, signals). The first ``judged`` of them should lie within ``near`` (2, signals)."""
    worst = SOUND
    for k in range(len(rows)):
        for i in range(rows.shape[1]):
            if not math.isfinite(rows[k, i]):
                return NOT_FINITE
            if k < judged and not near[0, i] <= rows[k, i] <= near[1, i]:
                worst = FAR_OUT
    return worst
