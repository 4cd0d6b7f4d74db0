"""The sensors that screening has set aside for much of a batch."""

from typing import NamedTuple

import numpy as np

from twinpace.screening.status import FROZEN, MISSING, NAMES, OK, SPIKE
from twinpace.signals.arrays import Flags, Floats, Integers

_LEAST_SHARE = 0.25  # of a signal's values in a batch, that must be wrong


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


def held_signals(still: Flags, suspects: Flags) -> Faults:
    """The ``suspects`` as frozen sensors, given which samples (samples, signals) stood still for unusually long."""
    return Faults(np.where(suspects, FROZEN, OK), still.mean(axis=0))
