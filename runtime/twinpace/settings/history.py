"""The ``history`` section of plant.yaml: how files are read, and how readings are prepared and put on the grid."""

import re
from collections.abc import Sequence
from datetime import datetime
from graphlib import CycleError, TopologicalSorter
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, Field, model_serializer, model_validator

from twinpace.settings.duration import Duration
from twinpace.settings.formula import parse_formula
from twinpace.settings.yaml_file import Settings


def _known_encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise ValueError(f"'{name}' is not a text encoding; use a name such as cp1252, cp1250 or shift_jis") from None
    return name


def known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f"'{name}' is not a time zone; use an IANA name such as Europe/Rome") from None
    return name


def iso_time(text: str) -> str:
    try:
        moment = datetime.fromisoformat(text.strip())
    except ValueError:
        moment = datetime.min
    if not 1900 <= moment.year < 2280:
        raise ValueError(f"'{text}' is not a time; write it as 2024-01-15, 2024-01-15 06:00 or 2024-01-15T06:00Z")
    return moment.isoformat()


def _parsed(formula: str) -> str:
    parse_formula(formula)
    return formula


def _word(state: str) -> str:
    if re.fullmatch(r"[\s\d.,+-]*", state):
        raise ValueError(f"'{state}' is not a word. Change numbers with scale, offset or formula")
    return state


Time = Annotated[str, AfterValidator(iso_time)]


class Period(Settings):
    """From a time on, and before another. Times without an offset are in the plant's zone."""

    start: Time | None = Field(None, alias="from")
    until: Time | None = None

    @model_validator(mode="after")
    def _not_empty(self) -> Self:
        start, until = self.seconds(None)
        if start >= until or not (self.start or self.until):
            raise ValueError("give 'from', 'until' or both, with 'until' the later")
        return self

    @model_serializer
    def _as_written(self) -> dict[str, str]:
        return {key: time for key, time in (("from", self.start), ("until", self.until)) if time}

    def seconds(self, timezone: str | None) -> tuple[float, float]:
        """Both ends in Unix seconds; infinite where open."""

        def unix(text: str) -> float:
            moment = datetime.fromisoformat(text)
            return moment.replace(tzinfo=moment.tzinfo or ZoneInfo(timezone or "UTC")).timestamp()

        return unix(self.start) if self.start else -float("inf"), unix(self.until) if self.until else float("inf")


class SignalSettings(Settings):
    """How one signal's readings become samples. The steps are taken in the order of these keys."""

    states: dict[Annotated[str, AfterValidator(_word)], float] = Field(default_factory=dict, max_length=256)
    missing: tuple[float, ...] = Field((), max_length=64)
    rate_per: Duration | None = Field(None, gt=0)
    rollover: float | None = Field(None, gt=0)
    average: bool = False
    max_age: Duration | None = None
    formula: Annotated[str, AfterValidator(_parsed)] | None = None
    scale: float = 1.0
    offset: float = 0.0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.rollover and not self.rate_per:
            raise ValueError("rollover is for a counter. Add rate_per, such as 1h")
        if self.formula and (self.states or self.missing or self.rate_per or self.average or self.max_age is not None):
            raise ValueError("a formula has no readings of its own. Give the other keys to the signals that it uses")
        if len({(word.casefold(), n) for word, n in self.states.items()}) > len(set(map(str.casefold, self.states))):
            raise ValueError("states match in any case, and one word has two numbers. Keep one of them")
        if not self.scale:
            raise ValueError("a scale of 0 would leave nothing of the signal. Correct it")
        return self


_PLAIN = SignalSettings()


class HistorySettings(Settings):
    # For files and the gateway alike.
    jitter: Duration | None = None
    max_age: Duration | None = None
    missing: tuple[float, ...] = Field((), max_length=64)
    signals: dict[str, SignalSettings] = Field(default_factory=dict, max_length=5000)

    exclude: tuple[Period, ...] = Field((), max_length=1000)
    timezones: dict[str, Annotated[str, AfterValidator(known_zone)]] = Field(default_factory=dict, max_length=1000)

    # These decide only what a file leaves open, so a model trained on one kind of export still reads another.
    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = None
    decimal: Literal["point", "comma"] | None = None
    date_order: Literal["day_first", "month_first", "year_first"] | None = None
    start: Time | None = None
    columns: tuple[str, ...] = ()
    tag_column: str | tuple[str, ...] | None = None
    value_column: str | None = None
    quality_column: str | None = None
    good_quality: tuple[str, ...] = ()
    repeated_times: Literal["first", "last"] | None = None

    @model_validator(mode="after")
    def _no_circle(self) -> Self:
        try:
            self.derived(list(self.signals))
        except CycleError as error:
            raise ValueError(
                f"the formulas of {' and '.join(dict.fromkeys(error.args[1]))} need their own results. Give the "
                "result a new name, or use scale and offset"
            ) from None
        return self

    def of(self, signal: str) -> SignalSettings:
        return self.signals.get(signal, _PLAIN)

    def sources(self, signals: Sequence[str]) -> list[str]:
        """The signals with readings of their own that ``signals`` are, or are worked out from."""
        return [name for name in self._needs(signals) if not self.of(name).formula]

    def derived(self, signals: Sequence[str]) -> list[str]:
        """The signals with a formula that ``signals`` are or need, each after those that it uses."""
        return [name for name in TopologicalSorter(self._needs(signals)).static_order() if self.of(name).formula]

    def _needs(self, signals: Sequence[str]) -> dict[str, list[str]]:
        needs, queue = dict[str, list[str]](), list(signals)
        for name in queue:
            if name not in needs:
                needs[name] = parse_formula(formula).names if (formula := self.of(name).formula) else []
                queue += needs[name]
        return needs
