"""The sensors that screening has set aside for much of a batch."""

from typing import NamedTuple

import numpy as np

from twinpace.screening.status import FROZEN, MISSING, NAMES, OK, SPIKE
from twinpace.signals.arrays import Flags, Floats, Integers

_LEAST_SHARE = 0.25  # of a signal's values in a batch, that must be wrong
_LEAST_ARRIVED = 0.5  # of the samples, relative to training


class Faults(NamedTuple):
    """Each array is (inputs + outputs,)."""

    kind: Integers  # the status that describes the fault, or OK
    share: Floats  # of the batch that has it

    @property
    def any(self) -> bool:
        return bool((self.kind != OK).any())


def find_faults(status: Integers, presence: Floats) -> Faults:
    """``status`` is (samples, signals), and ``presence`` the share of samples that had a value in training."""
    counts = (status == np.arange(len(NAMES))[:, None, None]).sum(axis=1)
    arrived, samples = len(status) - counts[MISSING], (status != MISSING).any(axis=1).sum()
    absent, wrong = arrived < 0.5 * presence * samples, counts[SPIKE:].sum(axis=0)
    kind = np.where(wrong >= np.maximum(_LEAST_SHARE * arrived, 1), SPIKE + counts[SPIKE:].argmax(axis=0), OK)
    return Faults(np.where(absent, MISSING, kind), np.where(absent, counts[MISSING], wrong) / len(status))


def find_straddling_faults(before: Integers, status: Integers, presence: Floats) -> Faults | None:
    """In a window of a batch's length that begins in the batch ``before``, so that their boundary hides no fault."""
    batch, both = len(status), np.vstack([before, status])
    starts = set[int]()
    for marked in (both > MISSING, (both == MISSING) & (both != MISSING).any(axis=1, keepdims=True)):
        sums = marked.cumsum(axis=0)
        counts = sums[batch:] - sums[:batch]  # of the windows that end in this batch
        starts |= {*(counts.argmax(axis=0) + 1)[counts.max(axis=0) > sums[batch - 1]].tolist()}
    for window in (both[start : start + batch] for start in sorted(starts)):
        if has_enough(window, presence) and (faults := find_faults(window, presence)).any:
            return faults
    return None


def has_enough(status: Integers, presence: Floats) -> bool:
    """Whether enough samples have any value to blame a sensor, and not the data's way to the gateway."""
    return bool((status != MISSING).any(axis=1).mean() >= _LEAST_ARRIVED * presence.max())


def held_signals(still: Flags, suspects: Flags) -> Faults:
    """The ``suspects`` as frozen sensors, given which samples (samples, signals) stood still for unusually long."""
    return Faults(np.where(suspects, FROZEN, OK), still.mean(axis=0))
