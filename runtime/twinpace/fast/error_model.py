"""What the twin needs of a fast model: a prediction of the slow model's error, with an interval."""

from typing import Protocol, Self

from twinpace.bundle.packing import Arrays
from twinpace.settings.plant import Plant
from twinpace.signals.arrays import Flags, Floats


class ErrorModel(Protocol):
    """Call ``expect`` and then ``absorb`` for each sample that the slow model has a state for, else ``pass_over``.

    It gets believed values only and judges none. It neither changes nor keeps its arguments.
    """

    @classmethod
    def calibrated(cls, plant: Plant, calibration: Arrays) -> Self:
        """A new one from a bundle's arrays. Raises ValueError if they do not fit the plant."""

    def expect(self, slow: Floats, u: Floats, out: Floats) -> None:
        """Fill ``out`` (3, outputs) with the next sample's outputs and the ends of their 95 % intervals."""

    def absorb(self, y: Floats, teaches: Flags) -> None:
        """Take that sample's outputs, NaN where missing. An output that does not teach is followed, not learnt from."""

    def pass_over(self, samples: int) -> None: ...

    def roll_out(self, slow: Floats, u: Floats, pending: bool) -> Floats:
        """(3, batch, horizon, outputs): what ``expect`` would give if nothing were measured. It changes nothing.

        ``pending`` says that the last ``expect`` has had no ``absorb``.
        """

    def arrays(self) -> Arrays:
        """What a snapshot carries: the arrays themselves, so that they can be filled."""

    def resume(self, pending: bool) -> None:
        """Work out what a snapshot leaves out, once its arrays are filled."""

    def compile(self) -> None:
        """Compile the kernels that the first samples do not reach."""
