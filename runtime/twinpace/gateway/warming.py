"""Compile before the first sample, so that no sample, verdict, forecast or new model waits for it."""

import logging
import os
import sys
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from twinpace.bundle import Bundle, read_bundle
from twinpace.history.preparation import Preparation
from twinpace.history.readings.file import Series
from twinpace.history.samples.signal_stats import SignalStats
from twinpace.history.text.cells import Cells
from twinpace.history.text.scanning import POINT
from twinpace.slow.weighting import weigh
from twinpace.system.compiled import has_compiled
from twinpace.twin import Twin

log = logging.getLogger(__name__)

_RESTARTED = "TWINPACE_COMPILED"


def specimens() -> list[Bundle]:
    """A tiny model of each method, from ``make export``. Kernels do not depend on a model's size."""
    return [read_bundle(folder) for folder in sorted(Path(__file__).with_name("specimens").iterdir())]


def exercise(bundle: Bundle) -> None:
    """Call each kernel that this model can reach in service."""
    twin = Twin(bundle)
    u, y = np.zeros(len(twin.inputs)), np.zeros(len(twin.outputs))
    twin._fast.expect(y, u, np.empty((3, len(y))))  # past screening, which may not believe these values
    twin._fast.absorb(y, np.zeros(len(y), bool))
    weigh(twin._slow.proximity, u, twin._slow.distances, twin._slow.weights)  # as linearize does
    twin.restore(twin.snapshot())
    twin.forecast(u[None], time=0)
    twin._fast.compile()
    twin._monitor.compile()
    preparation = Preparation(bundle.plant)
    for signal in preparation.sources:
        preparation.prepare_one(signal, 0.0, 0.0)
    cell = Cells.listing(["0"])  # as a live value or time in an unusual form is read
    cell.numbers(0, POINT)
    cell.matrix(0, 1)


def exercise_reader() -> None:
    """Call the further kernels with which ``replay`` reads a file."""
    Cells.of(b"0\n", 1, ",", [0]).texts(0)
    SignalStats().add(Series(np.zeros(1, np.int64), np.zeros(1)))


def warm_up(bundles: Iterable[Bundle]) -> None:
    """The compiler keeps some 100 MB. So a process that has had to use it starts again, from the cache."""
    for bundle in bundles:
        exercise(bundle)
    if has_compiled() and os.name == "posix" and not os.getenv(_RESTARTED):
        log.info("compiled the kernels for this machine")
        os.execve(sys.executable, sys.orig_argv, os.environ | {_RESTARTED: "1"})
