"""The source that a plant's settings ask for."""

from collections import Counter

from twinpace.gateway.settings import FeedSettings
from twinpace.gateway.sources.interface import Source
from twinpace.gateway.sources.mqtt import MqttSource
from twinpace.gateway.sources.tags import Tags
from twinpace.settings.plant import Plant


def source_for(plant: Plant, settings: FeedSettings, counts: Counter[str]) -> Source:
    """A source's libraries are imported only if it is used, which spares their memory."""
    tags = Tags(plant, settings, counts)
    if settings.sparkplug:
        from twinpace.gateway.sources.sparkplug import SparkplugSource

        return SparkplugSource(tags, settings.sparkplug, timed=settings.clock == "message")
    if settings.opcua:
        from twinpace.gateway.sources.opcua import OpcUaSource

        return OpcUaSource(tags, settings.opcua, timed=settings.clock == "message")
    return MqttSource(tags, settings)
