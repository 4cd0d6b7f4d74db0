"""server.yaml."""

import ipaddress
import re
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, SecretStr, field_validator, model_validator

from twinpace.bundle.manifest import MAX_MEMBERS
from twinpace.gateway.settings import ListeningAddress
from twinpace.link.broker_settings import BrokerSettings
from twinpace.link.topics import DEFAULT_PREFIX, Prefix
from twinpace.settings.duration import Duration
from twinpace.settings.yaml_file import Settings, listed, read_settings
from twinpace_train.life_cycle.policy import Approval
from twinpace_train.life_cycle.schedule import MAX_MEMBERS as USUAL_MEMBERS
from twinpace_train.server.situation import REASONS, Reason

MAX_RECEIVERS = 16


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


class ConsoleSettings(Settings):
    """A port, ``address:port`` or ``off`` stands for a whole section."""

    listen: ListeningAddress = ("127.0.0.1", 8470)
    url: str | None = None
    cert_file: Path | None = None
    key_file: Path | None = None

    @model_validator(mode="before")
    @classmethod
    def _expand_address(cls, given: Any) -> Any:
        return {"listen": given} if isinstance(given, str) else given

    @field_validator("url")
    @classmethod
    def _origin_only(cls, url: str) -> str:
        if not re.fullmatch(r"https?://([a-z0-9._-]+|\[[0-9a-f:]+])(:\d{1,5})?/?", url := url.lower()):
            raise ValueError("expected the address that people open, without a path, as in https://twin.example.org")
        return url.rstrip("/").removesuffix(":443" if url.startswith("https") else ":80")

    @model_validator(mode="after")
    def _whole_certificate(self) -> Self:
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs its certificate. Add 'cert_file:'.")
        return self


class NotificationSettings(Settings):
    """One URL, or a list of them, stands for a whole section."""

    urls: Annotated[tuple[SecretStr, ...], BeforeValidator(listed)] = Field((), max_length=MAX_RECEIVERS)
    urls_env: str | None = None
    about: Annotated[tuple[Reason, ...], BeforeValidator(listed)] = tuple(REASONS)
    patience: Duration = Field(300, le=86400)
    collect: Duration = Field(10, le=3600)
    digest_every: Duration = Field(300, ge=1, le=86400)

    @model_validator(mode="before")
    @classmethod
    def _expand_urls(cls, given: Any) -> Any:
        if isinstance(given, dict) and any("://" in str(key) for key in given):
            raise ValueError("a URL stands where a key should. Write it in quotes after 'urls:'.")  # and is a secret
        if isinstance(given, dict) and any(
            "://" in str(given.get(key)) for key in ("patience", "collect", "digest_every")
        ):
            raise ValueError("a URL stands where a duration should. Write it after 'urls:'.")
        return {"urls": given} if isinstance(given, str | list) else given

    def wants(self, reason: Reason) -> bool:
        return bool(self.urls or self.urls_env) and reason in self.about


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
    silent_after: Duration = Field(3600, gt=0)
    console: ConsoleSettings = ConsoleSettings()
    notifications: NotificationSettings = NotificationSettings()

    @classmethod
    def read(cls, path: Path) -> Self:
        """The settings in ``path``, with relative paths taken from its folder."""
        given, folder = read_settings(path, cls), path.absolute().parent
        files = {key: folder / file for key, file in given.console if isinstance(file, Path)}
        anchored = {
            "broker": given.broker.anchored(folder),
            "key": folder / given.key,
            "store": folder / given.store,
            "models": tuple(folder / model for model in given.models),
            "console": given.console.model_copy(update=files),
        }
        return given.model_copy(update=anchored)
