"""Compile before the first sample, so that no sample, verdict or forecast waits for it."""

import logging
import os
import sys
from collections.abc import Iterable

import numpy as np

from twinpace.bundle import Bundle
from twinpace.history.preparation import Preparation
from twinpace.system.compiled import has_compiled
from twinpace.twin import Twin

log = logging.getLogger(__name__)

_RESTARTED = "TWINPACE_COMPILED"


def exercise(bundle: Bundle) -> None:
    twin = Twin(bundle)
    u, y = np.zeros(len(twin.inputs)), np.zeros(len(twin.outputs))
    twin.predict(u, time=0)
    twin.restore(twin.snapshot())
    twin.update(y)
    twin.forecast(u[None])
    twin._fast.compile()
    twin._monitor.compile()
    preparation = Preparation(bundle.plant)
    for signal in preparation.sources:
        preparation.prepare_one(signal, 0.0, 0.0)


def warm_up(bundles: Iterable[Bundle]) -> None:
    """The compiler keeps some 150 MB. So a process that has had to use it starts again, from the cache."""
    for bundle in bundles:
        exercise(bundle)
    if has_compiled() and os.name == "posix" and not os.getenv(_RESTARTED):
        log.info("compiled the kernels for this machine")
        os.execve(sys.executable, sys.orig_argv, os.environ | {_RESTARTED: "1"})
