"""The errors of the last samples, and what they were at this time of day.

Where an error was not measured, a history holds the predicted one. So the same code predicts the next sample, bridges a
missing output and forecasts.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from twinpace.fast.default.tuning import BIAS_RATE, LAGS, LARGE, PROFILE_RATE
from twinpace.system.compiled import lean_kernel

NEVER = 1e15  # the lead of an output that has not been measured yet

HISTORY = np.dtype(
    [
        ("errors", float, (LAGS,)),  # e(k−1) first
        ("last_error", float),  # the last that was measured,
        ("last_output", float),  # and that measurement
        ("bias", float),  # the errors' long mean
        ("lead", float),  # samples from that measurement to the next prediction
        ("half_width", float),  # of the last interval since then
    ]
)
PROFILE = np.dtype([("error_step", float), ("output_step", float), ("swing", float)])  # swing: e less its long mean

Records = NDArray[Any]  # (outputs,) of HISTORY or PROFILE
Record = Any


def blank_histories(*shape: int) -> Records:
    histories = np.zeros(shape, HISTORY)
    histories["lead"] = NEVER
    return histories


@lean_kernel
def push(history: Record, error: float) -> None:
    """Move on by one sample that had ``error``, measured or not."""
    for lag in range(LAGS - 1, 0, -1):
        history.errors[lag] = history.errors[lag - 1]
    history.errors[0] = error
    history.lead += 1


@lean_kernel
def measure(history: Record, error: float, output: float, continuous: bool) -> None:
    """Move on by a measured sample: bias ← bias + rate × lead × (e − bias). After a break the steps start from zero."""
    first = history.lead >= NEVER
    history.bias += (1.0 if first else min(BIAS_RATE * history.lead, 0.5)) * (error - history.bias)
    push(history, error)
    for lag in range(LAGS if first or not continuous else 0):
        history.errors[lag] = error
    history.last_error, history.last_output, history.lead, history.half_width = error, output, 1.0, 0.0


@lean_kernel
def follow_profile(profile: Record, history: Record, error: float, output: float) -> None:
    """Each field ← field + rate × (today's − field), before ``history`` moves on."""
    profile.error_step += PROFILE_RATE * _limited(error - history.errors[0] - profile.error_step)
    profile.output_step += PROFILE_RATE * _limited(output - history.last_output - profile.output_step)
    profile.swing += PROFILE_RATE * _limited(error - history.bias - profile.swing)


@lean_kernel
def _limited(step: float) -> float:
    return min(max(step, -LARGE), LARGE)
