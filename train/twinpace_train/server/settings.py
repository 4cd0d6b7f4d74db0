"""server.yaml."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import BeforeValidator, Field

from twinpace.bundle.manifest import MAX_MEMBERS
from twinpace.link.broker_settings import BrokerSettings
from twinpace.link.topics import DEFAULT_PREFIX, Prefix
from twinpace.settings.duration import Duration
from twinpace.settings.yaml_file import Settings, listed, read_settings
from twinpace_train.life_cycle.policy import Approval
from twinpace_train.life_cycle.schedule import MAX_MEMBERS as USUAL_MEMBERS


class ServerSettings(Settings):
    broker: BrokerSettings = BrokerSettings()
    prefix: Prefix = DEFAULT_PREFIX
    key: Path
    models: Annotated[tuple[Path, ...], BeforeValidator(listed)] = ()
    store: Path = Path("store")
    gather: Duration | None = Field(None, gt=0)
    approval: Approval = "plant_changed"
    max_members: int = Field(USUAL_MEMBERS, ge=2, lt=MAX_MEMBERS)
    workers: int = Field(1, ge=1, le=1024)
    scheduler: str | None = Field(None, pattern=r"^((tcp|tls)://)?[\w.\[\]:-]+:\d+$")
    resend: Duration = Field(60, ge=0.1, le=86400)

    @classmethod
    def read(cls, path: Path) -> Self:
        """The settings in ``path``, with relative paths taken from its folder."""
        given, folder = read_settings(path, cls), path.absolute().parent
        anchored = {"broker": given.broker.anchored(folder), "key": folder / given.key, "store": folder / given.store}
        return given.model_copy(update=anchored | {"models": tuple(folder / model for model in given.models)})
