"""A stretch of plant data on a regular grid."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from twinpace.signals.arrays import Flags, Floats


@dataclass(frozen=True)
class Recording:
    """Consecutive samples, NaN where a value is missing.

    ``u`` is (samples, inputs) and ``y`` (samples, outputs), in the plant's order. ``time`` is (samples,) in Unix
    seconds, or None for data without timestamps.
    """

    u: Floats
    y: Floats
    time: Floats | None = None

    def __len__(self) -> int:
        return len(self.u)

    @property
    def complete(self) -> Flags:
        """Which samples have every signal."""
        return np.asarray(np.isfinite(self.u).all(axis=1) & np.isfinite(self.y).all(axis=1))

    def __getitem__(self, rows: slice) -> "Recording":
        return Recording(self.u[rows], self.y[rows], None if self.time is None else self.time[rows])


def complete_samples(recordings: Sequence[Recording]) -> int:
    return sum(int(recording.complete.sum()) for recording in recordings)
