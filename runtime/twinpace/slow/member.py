"""What the ensemble needs of a member: a state-space model from inputs to outputs, in standardised units."""

from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeVar

from twinpace.signals.arrays import Floats, Singles

Value = TypeVar("Value")

# In standard deviations. Far beyond the training data, so it only keeps nonsense from overflowing a float32.
INPUT_CLIP = 100.0


class Scaling(NamedTuple):
    """One member's units, or with a leading axis those of all members. The inputs include the calendar's."""

    u_centre: Floats
    u_scale: Floats
    y_centre: Floats
    y_scale: Floats


class Jacobians(NamedTuple):
    """One step's output ``y``, and the derivatives of the next state and of ``y`` by the state and by the inputs."""

    y: Floats
    a: Floats
    b: Floats
    c: Floats
    d: Floats


class Algebra(Protocol[Value]):
    """Operations on vectors in another tool, in which a member writes its equations down."""

    def affine(self, x: Value, matrix: Singles, offset: Singles) -> Value:
        """x M + offset."""

    def add(self, a: Value, b: Value) -> Value: ...

    def subtract(self, a: Value, b: Value) -> Value: ...

    def multiply(self, a: Value, b: Value) -> Value: ...

    def sigmoid(self, x: Value) -> Value: ...

    def tanh(self, x: Value) -> Value: ...


class Member(Protocol):
    """It keeps no state itself. A state of zeros must lead to the steady state when the inputs stand still."""

    @property
    def scaling(self) -> Scaling: ...

    @property
    def lead_in(self) -> Singles | None:
        """(SETTLING, inputs): the inputs before a cold start, as shares of the first. None if they stood still."""

    @property
    def states(self) -> int:
        """The length of its state."""

    def run(self, u: Singles, state: Singles) -> tuple[Singles, Singles]:
        """u (time, batch, inputs) and state (1, batch, states) → y (time, batch, outputs) and the last state."""

    def stepper(self, u: Singles, state: Singles, y: Singles, next_state: Singles) -> Callable[[], None]:
        """A call that runs one sample between these contiguous vectors, which the caller keeps alive."""

    def jacobians(self, u: Floats, state: Floats) -> Jacobians: ...

    def equations(self, algebra: Algebra[Value], u: Value, state: Value) -> tuple[Value, Value]:
        """One step's output and next state, as expressions of ``algebra``."""
