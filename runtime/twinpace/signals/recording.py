"""A stretch of plant data on a regular grid."""

from dataclasses import dataclass

from twinpace.signals.arrays import Floats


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

    def __getitem__(self, rows: slice) -> "Recording":
        return Recording(self.u[rows], self.y[rows], None if self.time is None else self.time[rows])
