"""A snapshot of an earlier format as the arrays of this one."""

import numpy as np

from twinpace.bundle.packing import Arrays, named
from twinpace.fast.default.history import HISTORY, PROFILE
from twinpace.fast.default.state import Model
from twinpace.fast.default.stored import from_stored
from twinpace.monitor.unreported import Unreported
from twinpace.screening.habits import Habits
from twinpace.screening.screen import Screen
from twinpace.screening.status import IMPLAUSIBLE, MISSING, STAND_IN
from twinpace.settings.plant import Plant


def upgraded(stored: Arrays, plant: Plant, habits: Habits) -> Arrays:
    """From format 1. What that lacked altogether, such as the alarm level, is left to start as in a new twin.

    Raises ValueError, KeyError or IndexError if ``stored`` is not what that format holds.
    """
    cause, onset, calm, other, sensor_onset = stored["monitor.episodes"][:5]
    row, pending, _, time = stored["twin"]
    arrays = stored | {
        "twin.row": np.array(int(row)),
        "twin.pending": np.array(bool(pending)),
        "twin.time": np.array(time),
        "twin.was_reset": np.array(False),
        "twin.unreported": Unreported().stored(),
        "monitor.episodes": np.array([cause, onset, calm, other, sensor_onset >= 0, sensor_onset]),
        "slow.held.values": stored["gate.held"],
        "slow.held.absent": stored["gate.absent"],
        "slow.age.samples": stored["slow.clock"][:1],
        "slow.age.silent": stored["slow.clock"][1:],
    }
    arrays |= _screened_batch(stored, plant, habits, int(row) % plant.batch_samples, bool(pending))
    arrays |= _default_error_model(stored) if "memory.track" in stored else {}
    statuses = np.vstack([arrays["monitor.batch.status"], arrays["screen.status"]])[:, len(plant.inputs) :]
    if np.isin(statuses, (STAND_IN, IMPLAUSIBLE)).any():
        # That release may have learnt from these values. A state that is not finite starts anew, and says so.
        arrays["gp.noise"] = np.full_like(stored["gp.noise"], np.nan)
    return arrays


def _screened_batch(stored: Arrays, plant: Plant, habits: Habits, complete: int, pending: bool) -> Arrays:
    """Format 1 kept the batch so far as it came. Screening goes over it, and so learns where the signals stand."""
    inputs, signals, screen = len(plant.inputs), len(plant.signals), Screen(plant, habits)
    values, slow = np.hsplit(stored["monitor.rows"], [signals])
    status, still = np.full(values.shape, MISSING), np.zeros(values.shape, bool)
    screen.take_inputs(stored["monitor.last"][:inputs])
    screen.take_outputs(stored["monitor.last"][inputs:])
    for k in range(complete):
        screen.take_inputs(values[k, :inputs])
        screen.take_outputs(values[k, inputs:])
        status[k], still[k] = screen.memory.status, screen.memory.still
    if pending:
        screen.take_inputs(values[complete, :inputs])
    batch = {"values": values, "status": status, "still": still, "slow": slow}
    return screen.arrays() | {f"monitor.batch.{name}": array for name, array in batch.items()}


def _default_error_model(stored: Arrays) -> Arrays:
    """Format 1 had the fields of a history, or of a profile, along the axis before the outputs'."""

    def as_records(name: str, kind: np.dtype[np.void]) -> np.ndarray:
        return np.ascontiguousarray(stored[name].swapaxes(-1, -2)).view(kind)[..., 0]

    model = Model.untrained(np.ones_like(stored["model.theta"]))
    from_stored(model, stored)
    return named("model", model) | {
        "memory.histories": as_records("memory.track", HISTORY),
        "memory.trials": as_records("memory.trials", HISTORY),
        "memory.profiles": as_records("memory.profiles", PROFILE),
        "memory.unit": np.zeros(len(model.theta)),
        "memory.row": stored["memory.clock"][:1],
        "memory.fresh": stored["memory.clock"][1:] != 0,
    }
