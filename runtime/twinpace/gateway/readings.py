"""What every source hands to assembly."""

import math
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

# By a signal's place in ``plant.signals``. NaN is a bad reading.
Values = dict[int, float]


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
