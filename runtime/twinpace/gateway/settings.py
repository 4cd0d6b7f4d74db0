"""gateway.yaml: the brokers, and the plants that one process serves."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from twinpace.bundle import Bundle, read_bundle
from twinpace.errors import TwinpaceError, did_you_mean
from twinpace.gateway.readings import raw_signals
from twinpace.gateway.sources.settings import OpcUaSettings, SparkplugSettings
from twinpace.history.grid import MICRO, SignalRule
from twinpace.history.samples.holding import may_be_inferred
from twinpace.link.broker_settings import BrokerSettings
from twinpace.link.topics import DEFAULT_PREFIX, Prefix, encode_level
from twinpace.settings.duration import Duration
from twinpace.settings.plant import Name, Plant
from twinpace.settings.yaml_file import Settings, listed, read_settings

MAX_PLANTS = 64
_FOR_EVER = 100 * 365 * 86400.0


def _topic_filter(text: str) -> str:
    *levels, last = text.split("/")
    wild = [level for level in (*levels, last) if "+" in level or "#" in level]
    if not 0 < len(text) <= 1024 or not text.isprintable() or "#" in levels or set(wild) - {"+", "#"}:
        raise ValueError(f"{text!r} is not an MQTT topic filter. + stands for one whole level, and # for the rest.")
    if text.startswith(("$share/", "$queue/")):
        raise ValueError(
            f"{text!r} is a shared subscription, which gets only some of the messages and no retained one. "
            "A model needs them all, so give the filter alone."
        )
    return text


def _listening_address(given: object) -> object:
    if str(given).lower() in ("off", "false", "no", "none"):
        return None
    match = re.fullmatch(r"(?:\[?([\w.:-]+?)]?:)?(\d{1,5})", str(given))
    if match is None or int(match[2]) > 65535:
        raise ValueError("expected a port, address:port or off")
    return match[1] or "127.0.0.1", int(match[2])


ListeningAddress = Annotated[tuple[str, int] | None, BeforeValidator(_listening_address)]


class ForecastSettings(Settings):
    max_horizon: int = Field(288, ge=0, le=10_000)
    max_batch: int = Field(64, ge=1, le=10_000)


class FeedSettings(Settings):
    """One plant: its model, and where its signals come from."""

    model: Path
    topics: Annotated[tuple[Annotated[str, AfterValidator(_topic_filter)], ...], BeforeValidator(listed)] = ()
    sparkplug: SparkplugSettings | None = None
    opcua: OpcUaSettings | None = None
    tags: dict[str, Annotated[str, Field(min_length=1)]] = Field(default_factory=dict)
    clock: Literal["message", "arrival"] = "message"
    time_key: str | None = None
    time_unit: Literal["s", "ms", "us", "ns"] | None = None
    wait: Duration | None = Field(None, le=86400)
    max_age: Duration | None = None
    probation: Duration | None = Field(None, gt=0)
    forecast: ForecastSettings = ForecastSettings()

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if len(given := [key for key in ("topics", "sparkplug", "opcua") if getattr(self, key)]) > 1:
            raise ValueError(f"a plant has one source, and {' and '.join(given)} are given. Keep one.")
        return self

    def anchored(self, folder: Path) -> Self:
        return self.model_copy(
            update={"model": folder / self.model, "opcua": self.opcua and self.opcua.anchored(folder)}
        )

    def rules_for(self, plant: Plant) -> list[SignalRule]:
        """Sparkplug and OPC UA report only changes, and say when a value is lost. So by default theirs do not age.

        A signal's own age in the model wins. Only those two sources overrule a shorter one that may be a guess from the
        training data, since a tag that they leave unchanged is still good.
        """
        vouched = bool(self.sparkplug or self.opcua)
        max_age = _FOR_EVER if self.max_age is None and vouched else self.max_age
        rules = []
        for signal in raw_signals(plant):
            rule, own = SignalRule.of(plant, signal), plant.history.of(signal).max_age
            guessed = vouched and may_be_inferred(plant, signal)
            overruled = max_age is not None and (own is None or (guessed and own < max_age))
            rules.append(replace(rule, max_age=round((max_age or 0) * MICRO)) if overruled else rule)
        return rules

    def wait_for(self, plant: Plant) -> float:
        """How long a sample waits for tags that have not come, in seconds."""
        return min(max(plant.sample_time / 2, 2.0), 30.0) if self.wait is None else self.wait

    def tags_of(self, plant: Plant) -> list[str]:
        return [self.tags.get(signal, signal) for signal in raw_signals(plant)]


class GatewaySettings(Settings):
    name: Name
    broker: BrokerSettings = BrokerSettings()
    upstream: BrokerSettings | None = None
    prefix: Prefix = DEFAULT_PREFIX
    publish_under: Prefix = "twin"
    trusted_keys: Annotated[tuple[Path, ...], BeforeValidator(listed)] = ()
    upload: Literal["always", "episodes"] | None = None
    resend: Duration = Field(60, ge=0.1, le=86400)
    state: Path | None = None
    max_disk_mb: int = Field(512, ge=1, le=1_000_000)
    metrics: ListeningAddress = ("127.0.0.1", 9464)
    plants: tuple[FeedSettings, ...] = Field(min_length=1, max_length=MAX_PLANTS)

    @classmethod
    def read(cls, path: Path) -> Self:
        """The settings in ``path``, with relative paths taken from its folder."""
        given, folder = read_settings(path, cls), path.absolute().parent
        anchored = {
            "broker": given.broker.anchored(folder),
            "upstream": given.upstream and given.upstream.anchored(folder),
            "trusted_keys": tuple(folder / key for key in given.trusted_keys),
            "state": folder / (given.state or f"{path.stem}.state"),
            "plants": tuple(feed.anchored(folder) for feed in given.plants),
        }
        return given.model_copy(update=anchored)

    @property
    def uploads_always(self) -> bool:
        """A gateway that trusts no key can take no model, so by default the server needs no routine samples of it."""
        return bool(self.trusted_keys) if self.upload is None else self.upload == "always"

    @property
    def state_folder(self) -> Path:
        return self.state or Path("gateway.state")

    @property
    def bytes_per_plant(self) -> int:
        """Each plant's share of ``max_disk_mb``."""
        return (self.max_disk_mb << 20) // len(self.plants)

    def topic(self, *levels: str) -> str:
        """One of the gateway's own topics on the plant's broker."""
        return "/".join([self.publish_under, *map(encode_level, (self.name, *levels))])


class Feed(NamedTuple):
    """A plant's settings, with its topics filled in, and the model that they name."""

    settings: FeedSettings
    bundle: Bundle


def read_feeds(path: Path, gateway: GatewaySettings) -> list[Feed]:
    """Read each plant's model and check the settings in ``path`` against it."""
    feeds: dict[str, Feed] = {}
    for settings in gateway.plants:
        bundle = read_bundle(settings.model)
        plant = bundle.plant
        if plant.name in feeds:
            raise TwinpaceError(f"{path}: two plants are named '{plant.name}'. Train each under a name of its own.")
        raw = raw_signals(plant)
        for signal in settings.tags:
            if plant.history.of(signal).formula:
                used = ", ".join(map(repr, plant.history.sources([signal])))
                raise TwinpaceError(f"{path}: tags: '{signal}' is worked out by a formula. Give tags to {used}.")
            if signal not in raw:
                hint = did_you_mean(signal, raw) or " Write 'signal: tag', with the model's name first."
                raise TwinpaceError(f"{path}: tags: '{signal}' is not a signal of the plant '{plant.name}'.{hint}")
        tag, count = Counter(settings.tags_of(plant)).most_common(1)[0]
        if count > 1:
            raise TwinpaceError(f"{path}: tags: '{tag}' feeds {count} signals of '{plant.name}'. Give each its own.")
        if not (settings.topics or settings.sparkplug or settings.opcua):
            usual = f"plant/{encode_level(gateway.name)}/{encode_level(plant.name)}/#"
            settings = settings.model_copy(update={"topics": (usual,)})
        feeds[plant.name] = Feed(settings, bundle)
    return list(feeds.values())
