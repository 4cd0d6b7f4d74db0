"""The curves of a report, packed small enough for a browser."""

import base64
import zlib
from typing import Any

import numpy as np

from twinpace.replay.trace import Trace
from twinpace.signals.arrays import Floats, Integers
from twinpace.signals.recording import Recording

MAX_VALUES = 3_500_000  # about 6 MB in the page
_LARGEST = 1e30  # fits a float32


def pack_series(recording: Recording, trace: Trace) -> dict[str, Any]:
    """Per output its measurement, prediction, free run and interval; then the weights; then the two T² charts.

    Beyond MAX_VALUES each point stands for ``group`` samples and shows the worst of them, so that no spike is lost.
    """
    samples, outputs = recording.y.shape
    group = -(-samples * (5 * outputs + trace.weights.shape[1] + 2) // MAX_VALUES)
    curves = []
    for j in range(outputs):
        measured = recording.y[:, j]
        miss = np.abs(measured - trace.y[:, j])
        rows = _largest(np.where(np.isfinite(miss), miss, -1.0 * ~np.isfinite(measured) - 1.0), group)
        step = _resolution(miss, measured)
        curves += [_rounded(y[rows, j], step) for y in (recording.y, trace.y, trace.slow, trace.lower, trace.upper)]
    weighted = _largest(np.nansum(trace.weights, axis=1), group)
    curves += [_rounded(weight[weighted], 2.0**-10) for weight in trace.weights.T]
    for ratio in (trace.error_t2, trace.input_t2):
        worst = ratio[_largest(np.nan_to_num(ratio, nan=-1.0), group)]
        curves.append(_rounded(np.log10(np.maximum(worst, 1e-3)), 2.0**-9))

    # Bytes of the same significance side by side compress far better than whole numbers do.
    planes = np.clip(curves, -_LARGEST, _LARGEST).astype("<f4").view(np.uint8).reshape(-1, 4).T
    packed = base64.b64encode(zlib.compress(planes.tobytes())).decode()
    return {"group": group, "points": len(curves[0]), "members": trace.weights.shape[1], "packed": packed}


def _largest(values: Floats, group: int) -> Integers:
    """The row of the largest value in each group of rows."""
    padded = np.pad(values, (0, -len(values) % group), constant_values=-np.inf)
    return np.asarray(padded.reshape(-1, group).argmax(axis=1) + np.arange(0, len(values), group), dtype=np.int64)


def _resolution(*signals: Floats) -> float:
    """A power of two well under the typical error, or else under the typical value."""
    for signal, share in zip(signals, (1 / 32, 1e-5), strict=True):
        sizes = np.abs(signal[np.isfinite(signal) & (signal != 0)])
        if len(sizes):
            return float(2.0 ** np.floor(np.log2(np.median(sizes) * share)))
    return 1.0


def _rounded(values: Floats, step: float) -> Floats:
    return np.round(values / step) * step
