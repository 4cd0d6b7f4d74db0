"""What screening can say of one value."""

from typing import Literal, get_args

Status = Literal["ok", "missing", "spike", "stand-in", "frozen", "implausible"]
NAMES: tuple[Status, ...] = get_args(Status)
OK, MISSING, SPIKE, STAND_IN, FROZEN, IMPLAUSIBLE = range(len(NAMES))

# Of all inputs, or all outputs, of one sample: all are ok; some are missing; something calls for doubt.
CLEAN, INCOMPLETE, DOUBTFUL = range(3)
