"""Topics between a gateway and the server. The topic, which the broker's ACL guards, says who is speaking.

<prefix>/<gateway>/up/status            retained, and the last will
<prefix>/<gateway>/up/<plant>/<kind>    gateway to server
<prefix>/<gateway>/down/<plant>/<kind>  server to gateway
"""

from typing import Annotated, NamedTuple
from urllib.parse import quote, unquote

from pydantic import AfterValidator

DEFAULT_PREFIX = "twinpace"
MAX_NAME = 256
_RESERVED = "/+#%$"


def _plain_levels(prefix: str) -> str:
    if not all(level and encode_level(level) == level for level in prefix.split("/")):
        raise ValueError("a topic prefix has no empty level and none of + # % $. Write it as in site1/twinpace.")
    return prefix


Prefix = Annotated[str, AfterValidator(_plain_levels)]


class Address(NamedTuple):
    """What a topic says. ``plant`` is None for the gateway's status."""

    gateway: str
    plant: str | None
    kind: str


def encode_level(name: str) -> str:
    """``name`` as one topic level, with MQTT's special characters percent-encoded."""
    return "".join(quote(c, safe="") if c in _RESERVED or not c.isprintable() else c for c in name)


def _decode_level(level: str) -> str | None:
    # A name has one spelling only. Otherwise a client allowed to write under "%61" could speak as "a".
    name = unquote(level)
    return name if 0 < len(name) <= MAX_NAME and min(name) >= " " and encode_level(name) == level else None


class Topics:
    """Builds and parses the topics under one prefix."""

    def __init__(self, prefix: str = DEFAULT_PREFIX) -> None:
        self._prefix = prefix

    def status(self, gateway: str) -> str:
        return f"{self._prefix}/{encode_level(gateway)}/up/status"

    def up(self, gateway: str, plant: str, kind: str) -> str:
        return f"{self._prefix}/{encode_level(gateway)}/up/{encode_level(plant)}/{kind}"

    def down(self, gateway: str, plant: str, kind: str) -> str:
        return f"{self._prefix}/{encode_level(gateway)}/down/{encode_level(plant)}/{kind}"

    def gateway_filter(self, gateway: str) -> str:
        """What one gateway subscribes to."""
        return f"{self._prefix}/{encode_level(gateway)}/down/#"

    def server_filter(self) -> str:
        """What the server subscribes to."""
        return f"{self._prefix}/+/up/#"

    def parse(self, topic: str) -> Address | None:
        """The address in ``topic``, or None if it is not one of ours."""
        if not topic.startswith(self._prefix + "/"):
            return None
        match topic[len(self._prefix) + 1 :].split("/"):
            case [first, "up", "status"] if gateway := _decode_level(first):
                return Address(gateway, None, "status")
            case [first, "up" | "down", second, kind] if kind != "status":
                gateway, plant = _decode_level(first), _decode_level(second)
                return Address(gateway, plant, kind) if gateway and plant else None
        return None
