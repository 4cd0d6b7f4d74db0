"""The sections of gateway.yaml for Sparkplug B and OPC UA."""

import re
from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from twinpace.link.broker_settings import Credentials
from twinpace.settings.duration import Duration
from twinpace.settings.yaml_file import Settings, listed


def _edge_node(text: str) -> str:
    if not (re.fullmatch(r"(\+|[^/+#]{1,256})/(\+|[^/+#]{1,256})", text) and text.isprintable()):
        raise ValueError(f"{text!r} is not an edge node. Write group/node, as in Plant/Edge1; + stands for any.")
    return text


def _endpoint(text: str) -> str:
    match = re.fullmatch(r"opc\.tcp://(?:[\w.-]+|\[[\w:.%]+])(?::(\d{1,5}))?(/\S*)?", text)
    if match is None or int(match[1] or 0) > 65535:
        # The text is not repeated: it may hold a password.
        raise ValueError("expected opc.tcp://host:port. Give a user as username, with password_file.")
    return text if match[1] else f"{text.removesuffix(match[2] or '')}:4840{match[2] or ''}"


class SparkplugSettings(Settings):
    nodes: Annotated[tuple[Annotated[str, AfterValidator(_edge_node)], ...], BeforeValidator(listed)] = Field(
        min_length=1, max_length=64
    )
    rebirth: bool = True


class OpcUaSettings(Credentials):
    url: Annotated[str, AfterValidator(_endpoint)]
    root: str = ""
    server_cert_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    interval: Duration | None = Field(None, ge=0.01, le=3600)
    timeout: Duration = Field(10, ge=1, le=600)

    @model_validator(mode="after")
    def _all_certificates(self) -> Self:
        if 0 < sum(path is not None for path in (self.server_cert_file, self.cert_file, self.key_file)) < 3:
            raise ValueError("Basic256Sha256 needs server_cert_file, cert_file and key_file. Give all three, or none.")
        return self
