"""What a plant's runner keeps besides samples, snapshots and letters. It is stored as JSON."""

from collections import Counter
from typing import Any

from pydantic import BaseModel

from twinpace.gateway.assembly.assembler import AssemblyState
from twinpace.link.messages import AlarmChange


class Installed(BaseModel):
    """Which model runs. A digest other than ``configured`` names a bundle in the state folder."""

    format: int = 1
    configured: str  # the digest of the model that gateway.yaml named when this was written
    active: str
    previous: str | None = None  # it runs beside the active one during a probation
    newest: int  # the highest version ever installed, below which a signed model is a replay


class Comparison(BaseModel):
    """Sums by output over a probation so far: count, mean and variation of y, then four sums of squared errors."""

    samples: int = 0
    sums: list[list[float]] = []


class Upload(BaseModel):
    """The samples from ``next`` on are owed to the server."""

    next: int
    number: int  # no entry of the ring up to this one is
    routine: bool = False  # it goes on when an episode ends
    judged: int = 0  # entries up to this number have had their verdict, so the server waits for them


class PlantState(BaseModel, ser_json_inf_nan="constants"):
    layout: str
    preparation: dict[str, dict[str, Any]] = {}  # with the layout, it gives the stored numbers their meaning
    installed: Installed
    assembly: AssemblyState = AssemblyState()
    source: dict[str, str] = {}  # the source's memory
    number: int = 0  # of the ring's last entry
    epoch: int = 0  # entries up to this number are from before the clock was set back
    comparison: Comparison = Comparison()
    rolled_back: str | None = None  # the digest of the last model that failed its probation
    taken: list[str] = []  # entries of the inbox that have been dealt with, and are not yet removed
    upload: Upload | None = None
    counts: Counter[str] = Counter()
    verdict: str | None = None
    fit: float | None = None
    alarm: AlarmChange | None = None  # the raising that has been told, until its clearing has
    last_sample: float | None = None  # the plant's time of the last prediction
    last_heard: float | None = None  # this machine's
    answered: bool = True  # whether the last prediction had numbers
    missing: dict[str, int] = {}  # the signals that the last samples lacked, and in how many in a row
    unbelieved: dict[str, str] = {}  # as the last prediction gave it
    notice: str | None = None  # the last thing that an operator should know
