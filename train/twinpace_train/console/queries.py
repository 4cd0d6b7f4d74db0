"""What a request may ask, checked alike for the pages and the API."""

from collections.abc import Mapping
from typing import Literal, TypeVar

from pydantic import Field, ValidationError
from starlette.exceptions import HTTPException

from twinpace.link.messages import Sha256, Time, Version
from twinpace.monitor.verdict import Kind
from twinpace.settings.history import Period
from twinpace.settings.yaml_file import Settings
from twinpace_train.life_cycle.policy import Stage
from twinpace_train.server.operating import Desk
from twinpace_train.server.situation import Reason
from twinpace_train.server.store import Action

Query = TypeVar("Query", bound=Settings)


class FleetQuery(Settings):
    search: str = Field("", max_length=512)
    attention: Reason | Literal["any", "acknowledged", "none"] | None = None
    job: Stage | None = None
    verdict: Kind | None = None
    page: int = Field(1, ge=1, le=10**6)
    size: int = Field(100, ge=1, le=1000)


class PlantQuery(Settings):
    gateway: str = Field(max_length=256)
    plant: str | None = Field(None, max_length=256)


class SignalsQuery(PlantQuery):
    signal: str | None = None
    since: Time | None = None
    until: Time | None = None


class ApprovalQuery(PlantQuery):
    output: str | None = None


class ActionRequest(PlantQuery):
    action: Literal["approve", "reject", "rollback", "acknowledge", "accept_drift", "exclude", "include"]
    comment: str = ""
    version: Version | None = None
    digest: Sha256 | None = None
    reason: Reason | None = None
    noticed: float | None = None
    start: str | None = Field(None, alias="from")
    until: str | None = None

    def carry_out(self, desk: Desk) -> Action:
        match self.action:
            case "approve" | "reject" if self.version is None:
                raise HTTPException(400, "version: give the one that you have looked at.")
            case "approve":
                return desk.approve(self.version)
            case "reject":
                return desk.reject(self.version)
            case "rollback":
                return desk.roll_back(self.version, self.digest)
            case "acknowledge":
                return desk.acknowledge(self.reason, self.noticed)
            case "accept_drift":
                return desk.accept_drift(self.noticed)
            case _ if not (self.start and self.until):
                raise HTTPException(400, "request: a period needs both 'from' and 'until'.")
            case _:
                period = parsed(Period, {"from": self.start, "until": self.until})
                return desk.exclude(period) if self.action == "exclude" else desk.include(period)


def parsed(kind: type[Query], given: Mapping[str, object] | bytes) -> Query:
    """From JSON, or from fields. A field that is empty is not given."""
    try:
        if isinstance(given, bytes):
            return kind.model_validate_json(given)
        return kind.model_validate({key: value for key, value in given.items() if value != ""})
    except ValidationError as error:
        fault = error.errors()[0]
        place = fault["ctx"]["key"][:40] if fault["type"] == "unknown_key" else next(iter(fault["loc"]), "request")
        raise HTTPException(400, f"{place}: {fault['msg'].removeprefix('Value error, ').rstrip('.')}.") from None
