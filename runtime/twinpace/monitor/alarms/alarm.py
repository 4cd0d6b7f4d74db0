"""What the alarm level says."""

from dataclasses import asdict, dataclass
from typing import Any, Literal

from twinpace.monitor.verdict import Evidence


@dataclass(frozen=True)
class Alarm:
    """An alarm is raised once and cleared once. Both carry the onset and the signals that raised it."""

    state: Literal["raised", "cleared"]
    row: int
    """The sample at which it was raised or cleared, counted from 0."""
    onset: int
    """The row at which the trouble seems to have begun."""
    message: str
    signals: tuple[Evidence, ...]
    """The strongest first."""

    def to_dict(self) -> dict[str, Any]:
        """The JSON object of an alarms file."""
        return {"type": "alarm", **asdict(self), "signals": [asdict(signal) for signal in self.signals]}
