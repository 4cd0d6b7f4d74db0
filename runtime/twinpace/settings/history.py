"""The ``history`` section of plant.yaml: how files are read and put on the sample grid."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from twinpace.settings.duration import Duration
from twinpace.settings.yaml_file import Settings


def _known_encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise ValueError(f"'{name}' is not a text encoding; use a name such as cp1252, cp1250 or shift_jis") from None
    return name


class SignalSettings(Settings):
    """One signal's own age limit, and stand-ins in addition to the common ones."""

    max_age: Duration | None = None
    missing: tuple[float, ...] = Field((), max_length=64)


class HistorySettings(Settings):
    # The sample rule, for files and the gateway alike.
    jitter: Duration | None = None
    max_age: Duration | None = None
    missing: tuple[float, ...] = Field((), max_length=64)
    signals: dict[str, SignalSettings] = Field(default_factory=dict)

    # These decide only what a file leaves open, so a model trained on one kind of export still reads another.
    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = None
    decimal: Literal["point", "comma"] | None = None
    date_order: Literal["day_first", "month_first", "year_first"] | None = None
    columns: tuple[str, ...] = ()
    tag_column: str | None = None
    value_column: str | None = None
    quality_column: str | None = None
    good_quality: tuple[str, ...] = ()
