"""The section of gateway.yaml and server.yaml that says how to reach an MQTT broker."""

import os
import re
import ssl
from pathlib import Path
from typing import Any, Literal, NoReturn, Self

from pydantic import Field, field_validator, model_validator

from twinpace.errors import TwinpaceError
from twinpace.settings.duration import Duration
from twinpace.settings.yaml_file import Settings

_ADDRESS = re.compile(r"(?:(?P<scheme>mqtts?|tcp|ssl)://)?(?:\[(?P<v6>[^]]+)]|(?P<host>[^:/]+))(?::(?P<port>\d+))?/?")


class Credentials(Settings):
    """A user name, and where its password is kept."""

    username: str | None = Field(None, min_length=1, max_length=1024)
    password_file: Path | None = None
    password_env: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _refuse_password(cls, given: Any) -> Any:
        if isinstance(given, dict) and "password" in given:
            raise ValueError("a password cannot stand in this file. Use password_file or password_env.")
        return given

    @model_validator(mode="after")
    def _one_password(self) -> Self:
        if self.password_file and self.password_env:
            raise ValueError("password_file and password_env are both given. Keep one.")
        if (self.password_file or self.password_env) and not self.username:
            raise ValueError("a password needs a username. Add 'username:'.")
        return self

    def anchored(self, folder: Path) -> Self:
        """The same settings with relative paths taken from ``folder``, which holds the settings file."""
        return self.model_copy(update={key: folder / path for key, path in self if isinstance(path, Path)})

    def read_password(self) -> str | None:
        if self.password_env is not None:
            if not os.environ.get(self.password_env):
                raise TwinpaceError(
                    f"user '{self.username}': the environment variable that password_env names is not set. "
                    "Set it, and give its name there, not the password."
                )
            return os.environ[self.password_env]
        if self.password_file is None:
            return None
        try:
            return self.password_file.read_text(encoding="utf-8-sig").strip("\r\n")
        except OSError as error:
            cause = f"cannot be read ({error.strerror}). Check password_file and its permissions."
        except UnicodeDecodeError:
            cause = "not UTF-8 text. Save the password alone, on one line, as UTF-8."
        raise TwinpaceError(f"{self.password_file}: {cause}")


class BrokerSettings(Credentials):
    """A broker's address and credentials. The text ``host:port`` or ``mqtts://host`` stands for a whole section."""

    host: str = "localhost"
    port: int | None = Field(None, ge=1, le=65535)
    protocol: Literal["3.1.1", "5"] = "3.1.1"
    client_id: str | None = Field(None, min_length=1, max_length=256)
    keepalive: Duration = Field(60, ge=5, le=65535)
    max_packet_size: int | None = Field(None, ge=1024, le=268_435_455)
    tls: bool | None = None
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None

    @model_validator(mode="before")
    @classmethod
    def _expand_address(cls, given: Any) -> Any:
        if not isinstance(given, str):
            return given
        match = _ADDRESS.fullmatch(given.strip())
        if match is None:
            # The text is not repeated: it may hold a password.
            raise ValueError("expected host, host:port or mqtts://host:port, or a section with 'host:' and 'username:'")
        secure = match["scheme"] and match["scheme"] in ("mqtts", "ssl")
        return {"host": match["v6"] or match["host"], "port": match["port"], "tls": secure}

    @field_validator("host")
    @classmethod
    def _bare_host(cls, host: str) -> str:
        if not re.fullmatch(r"[\w.\-:%]{1,253}", host) or host.count(":") == 1:
            raise ValueError("expected only a host name or an IP address. Give the rest as port, tls and username.")
        return host

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs its certificate. Add 'cert_file:'.")
        if self.tls is False and (self.ca_file or self.cert_file):
            raise ValueError("certificates are given but tls is false. Remove one or the other.")
        return self

    @property
    def encrypted(self) -> bool:
        return bool(self.tls or self.ca_file or self.cert_file or (self.tls is None and self.port == 8883))

    @property
    def endpoint(self) -> tuple[str, int]:
        return self.host, self.port or (8883 if self.encrypted else 1883)

    @property
    def address(self) -> str:
        host, port = self.endpoint
        return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"

    def tls_context(self) -> ssl.SSLContext | None:
        """Verifies the broker's chain and name against ``ca_file``, or else the system's authorities."""
        if not self.encrypted:
            return None
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
        except OSError as error:
            raise TwinpaceError(f"{self.ca_file}: {error.strerror}. Give a PEM certificate as ca_file.") from None
        if self.cert_file is not None:
            try:
                context.load_cert_chain(self.cert_file, self.key_file, password=self._refuse_passphrase)
            except OSError as error:
                raise TwinpaceError(
                    f"{self.cert_file}: {error.strerror}. Give a PEM certificate as cert_file and its key as key_file."
                ) from None
        return context

    def _refuse_passphrase(self) -> NoReturn:
        # OpenSSL would otherwise ask on a terminal that nobody watches.
        raise TwinpaceError(f"{self.key_file or self.cert_file}: the key has a passphrase. Store it without one.")
