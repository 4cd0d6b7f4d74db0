"""What is remembered of the plant's time and of its devices' clocks, across restarts too."""

from dataclasses import dataclass
from typing import NamedTuple

from pydantic import BaseModel

from twinpace.gateway.readings import Values

ARRIVAL = ""  # the device of readings that this machine has stamped


class Doubt(NamedTuple):
    """Readings whose stamp is ahead of the plant's time."""

    stamp: float
    values: Values
    device: str = ARRIVAL
    unopposed: bool = True  # the plant's time has not gone on since they came


class Lag(NamedTuple):
    """The most that a device has been late in a run of late messages, and the plant's time at the last of them."""

    seconds: float
    last: float


@dataclass(slots=True)
class Device:
    """``stamp`` is its newest as it gave it, and ``heard`` when that came. ``offset`` is taken from its stamps."""

    stamp: float
    heard: float
    offset: float = 0.0
    strays: int = 0  # its last messages that were out of step, all by about ``lead``
    lead: float = 0.0
    since: float = 0.0  # the newest believed stamp when the first of those came


class ClockState(BaseModel, ser_json_inf_nan="constants"):
    newest: float | None = None  # the latest stamp that was believed
    heard: float = 0.0  # when it came, by this machine's calendar clock
    leader: str | None = ARRIVAL  # the device that gave it; None while the time is only a guess
    skew: float | None = None  # the plant's time less this machine's, at the last live message
    racing: bool = False  # the stamps last advanced much faster than the clock
    doubted: list[Doubt] = []
    devices: dict[str, Device] = {}
    lags: dict[str, Lag] = {}  # the devices that samples wait for
