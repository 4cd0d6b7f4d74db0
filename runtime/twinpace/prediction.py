"""What a twin answers."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from twinpace.screening.status import Status
from twinpace.signals.arrays import Floats

Quality = Literal["good", "warming_up", "degraded"]


@dataclass(frozen=True, eq=False)
class Prediction:
    """Arrays in the order of the plant's outputs, NaN where there is no answer.

    From ``Twin.predict`` they are (outputs,). From ``Twin.forecast`` they have the leading axes of its inputs.
    """

    y: Floats
    """The slow model's output with the fast model's correction."""
    slow: Floats
    """The slow model's output: a free run, from inputs alone."""
    lower: Floats
    upper: Floats
    """The 95 % interval of the measurement."""
    weights: Floats
    """Of each member, in place of the outputs' axis."""
    quality: Quality
    unbelieved: Mapping[str, Status] = field(default_factory=dict)
    """Why each of these signals was not used: among this sample's inputs, and the outputs of the sample before."""
    reset: bool = False
    """The twin's state was no longer finite, and it has started anew."""

    @property
    def correction(self) -> Floats:
        return self.y - self.slow
