"""What to look for in a file."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

from twinpace.settings.history import HistorySettings
from twinpace.settings.plant import Plant


@dataclass(frozen=True)
class Request:
    """``signals`` None means every one that the file has."""

    signals: Sequence[str] | None
    time: str | tuple[str, str] | None = None
    timezone: str | None = None
    settings: HistorySettings = field(default_factory=HistorySettings)
    sample_time: float | None = None

    @classmethod
    def of(cls, plant: Plant) -> Self:
        return cls(plant.history.sources(plant.signals), plant.time, plant.timezone, plant.history, plant.sample_time)

    @property
    def time_names(self) -> list[str]:
        return [self.time] if isinstance(self.time, str) else list(self.time or ())

    @property
    def names(self) -> list[str]:
        return [*(self.signals or ()), *self.time_names]
