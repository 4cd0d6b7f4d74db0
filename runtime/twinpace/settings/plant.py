"""plant.yaml: the signals of a plant and the settings of its model."""

from collections import Counter
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, StringConstraints, model_validator

from twinpace.errors import did_you_mean
from twinpace.settings.duration import Duration
from twinpace.settings.history import HistorySettings, known_zone
from twinpace.settings.yaml_file import Settings

MAX_INPUTS = 128
MAX_OUTPUTS = 256
DAY = 86400.0


def _printable(name: str) -> str:
    if any(character < " " for character in name):
        raise ValueError("a name cannot contain tabs, line breaks or other control characters")
    return name


Name = Annotated[
    str, StringConstraints(strip_whitespace=True, min_length=1, max_length=256), AfterValidator(_printable)
]


class FastSettings(Settings):
    window: int | None = Field(None, ge=8, le=1024)


class MonitorSettings(Settings):
    false_alarm_every: Duration = Field(365 * DAY, gt=0)
    batch: Duration | None = None


class TrainingSettings(Settings):
    units: int = Field(24, ge=2, le=128)
    steps: int = Field(2000, ge=10, le=1_000_000)
    seed: int = Field(0, ge=0, lt=2**31)
    # Training chooses those that are left out.
    start: Literal["random", "linear"] | None = None
    window: int | None = Field(None, ge=16, le=4096)
    warm_up: int | None = Field(None, ge=0, le=1024)
    input_noise: float | None = Field(None, ge=0, le=3)
    final_steps: int | None = Field(None, ge=10, le=10_000_000)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.window and self.warm_up and 2 * self.warm_up > self.window:
            raise ValueError(f"warm_up takes over half of the window. Make it at most {self.window // 2} samples.")
        return self


class LifeCycleSettings(Settings):
    review_every: Duration | None = Field(None, gt=0)
    drift_limits: dict[Name, Annotated[float, Field(gt=0)]] = Field(default_factory=dict)


class Plant(Settings):
    name: Name
    sample_time: Duration = Field(ge=0.001, le=7 * DAY)
    inputs: tuple[Name, ...] = Field(min_length=1, max_length=MAX_INPUTS)
    outputs: tuple[Name, ...] = Field(min_length=1, max_length=MAX_OUTPUTS)
    time: Name | tuple[Name, Name] | None = None
    timezone: Annotated[str, AfterValidator(known_zone)] | None = None
    calendar: tuple[Literal["time_of_day", "day_of_week"], ...] = ()
    method: Literal["default", "paper"] = "default"
    hold_inputs: Duration | None = None
    plausible: dict[Name, tuple[float | None, float | None]] = Field(default_factory=dict)
    history: HistorySettings = HistorySettings()
    training: TrainingSettings = TrainingSettings()
    fast: FastSettings = FastSettings()
    monitor: MonitorSettings = MonitorSettings()
    life_cycle: LifeCycleSettings = LifeCycleSettings()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        name, count = Counter(self.signals).most_common(1)[0]
        if count > 1:
            raise ValueError(f"'{name}' is listed twice among inputs and outputs. List each signal once.")
        for name, (lowest, highest) in self.plausible.items():
            if name not in self.signals:
                raise ValueError(f"plausible: '{name}' is not an input or output.{did_you_mean(name, self.signals)}")
            if lowest is not None and highest is not None and not lowest < highest:
                raise ValueError(f"plausible: the range of '{name}' is empty. Write it as [lowest, highest].")
        for name in self.life_cycle.drift_limits:
            if name not in self.outputs:
                raise ValueError(
                    f"life_cycle.drift_limits: '{name}' is not an output.{did_you_mean(name, self.outputs)}"
                )
        if self.calendar and self.time is None:
            raise ValueError("calendar inputs need timestamps. Name the time column with 'time:'.")
        if not 24 <= self.batch_samples <= 100_000:
            raise ValueError(f"monitor.batch is {self.batch_samples} samples. Choose 24 to 100,000 samples.")
        return self

    @property
    def signals(self) -> tuple[str, ...]:
        return self.inputs + self.outputs

    @property
    def batch_samples(self) -> int:
        """Samples per verdict: by default a day, but at least 96 and at most 8,640 samples."""
        if self.monitor.batch is not None:
            return round(self.monitor.batch / self.sample_time)
        return min(max(round(DAY / self.sample_time), 96), 8640)

    @property
    def hold_samples(self) -> int:
        """For how many samples in a row a missing input keeps its last value."""
        return 6 if self.hold_inputs is None else int(self.hold_inputs / self.sample_time + 1e-9)
