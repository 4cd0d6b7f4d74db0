"""What the monitor says about a batch."""

from dataclasses import asdict, dataclass
from typing import Any, Literal

Kind = Literal["in_control", "new_condition", "plant_changed", "sensor_fault", "insufficient_data"]
# The verdicts that ask for retraining.
Cause = Literal["new_condition", "plant_changed"]
CAUSES: tuple[Cause, ...] = ("new_condition", "plant_changed")


@dataclass(frozen=True)
class Evidence:
    """One signal's part in a verdict.

    On the ``error`` and ``input`` charts, ``share`` is its fraction of the statistic and ``shift`` its batch median
    less the chart's centre, in its own unit. For a ``sensor``, ``share`` is the fraction of the batch that it was out.
    """

    name: str
    chart: Literal["error", "input", "sensor"]
    share: float
    shift: float | None = None


@dataclass(frozen=True)
class Verdict:
    verdict: Kind
    row: int
    """The batch's last sample, counted from 0."""
    message: str
    alert: bool = False
    """This batch opens an episode."""
    recovered: bool = False
    """This batch closes every open episode."""
    onset: int | None = None
    """The row at which the episode began."""
    fit: float | None = None
    """Of the free run, in this batch."""
    error_score: float | None = None
    """The error chart's statistic over its limit: above 1 is out of control."""
    input_score: float | None = None
    """The same on the input chart of the nearest member."""
    signals: tuple[Evidence, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """The JSON object of an events file."""
        return {"type": "verdict", **asdict(self), "signals": [asdict(signal) for signal in self.signals]}
