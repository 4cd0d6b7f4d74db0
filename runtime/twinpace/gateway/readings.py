"""What every source hands to assembly."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

from twinpace.settings.plant import Plant

# By a signal's place in ``raw_signals(plant)``. NaN is a bad reading.
Values = dict[int, float]
_PREPARING = {"states", "rate_per", "rollover", "average", "formula", "scale", "offset"}


def raw_inputs(plant: Plant) -> list[str]:
    """The signals whose readings a prediction needs."""
    return plant.history.sources(plant.inputs)


def raw_signals(plant: Plant) -> list[str]:
    """The signals that have readings, ``raw_inputs`` first. Without formulas these are ``plant.signals``."""
    return list(dict.fromkeys([*raw_inputs(plant), *plant.history.sources(plant.outputs)]))


def preparation_of(plant: Plant) -> dict[str, dict[str, Any]]:
    """By signal, the settings that make its samples something else than its readings."""
    signals = plant.history.signals.items()
    found = {name: own.model_dump(mode="json", include=_PREPARING, exclude_defaults=True) for name, own in signals}
    return {name: own for name, own in found.items() if own}


class Arrival(NamedTuple):
    """When something came, by this machine's calendar clock and by its monotonic one."""

    wall: float
    monotonic: float


class Readings(NamedTuple):
    """Values that are all stamped ``stamp``, in Unix seconds."""

    stamp: float
    values: Values


class Delivery(NamedTuple):
    """The readings of one message. ``device`` names the clock that stamped them: a topic, an edge node or a node.

    A ``live`` delivery was sent just now. A ``queued`` one has waited for an unknown time, in order with others. A
    ``standing`` one repeats each tag's last value, which says nothing about what time it is.
    """

    device: str
    timed: Sequence[Readings] = ()
    untimed: Values = {}  # noqa: RUF012
    kind: Literal["live", "queued", "standing"] = "live"
    reliable: bool = False  # it would have been kept for us, had we been away
    repeats: Mapping[float, float] = {}  # a stamp in the hour that autumn repeats, and the later time that it may mean


class Loss(NamedTuple):
    """Changes of these signals may go unheard, so their last values are no longer to be held."""

    signals: frozenset[int]
    since: float = math.inf  # the plant's time from which that is so, if it is not the present
