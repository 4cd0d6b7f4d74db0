"""The server's figures for Prometheus. Every series but those of single plants is there from the start, at 0."""

from collections import Counter
from collections.abc import Iterator
from typing import get_args

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from twinpace_train.console.overview import counts
from twinpace_train.life_cycle.policy import Stage
from twinpace_train.server.store import FleetStore
from twinpace_train.server.vitals import Vitals

_PREFIX = "twinpace_server_"


class _Metrics(Collector):
    def __init__(self, store: FleetStore, vitals: Vitals) -> None:
        self._store, self._vitals = store, vitals

    def collect(self) -> Iterator[Metric]:
        summaries, vitals = self._store.summaries(), self._vitals
        fleet, stages = counts(summaries), Counter(own.stage for own in summaries)
        for name, text, value in (
            ("healthy", "1 unless /health names a problem.", not vitals.problems()),
            ("connected", "1 while connected to the broker.", vitals.connected),
            ("queued_messages", "Messages from gateways that wait to be stored.", vitals.queued),
            ("training_jobs", "Jobs that are running.", vitals.training),
            ("plants", "Plants that have reported.", fleet["plants"]),
            ("plants_online", "Plants whose gateway is online.", fleet["online"]),
            ("plants_needing_attention", "Plants with a concern that is not acknowledged.", fleet["needing_attention"]),
            ("notices_waiting", "Notices that some receiver has not yet had.", len(self._store.notices)),
            ("receivers_failing", "Receivers whose last notification failed.", vitals.receivers_failing),
        ):
            yield GaugeMetricFamily(_PREFIX + name, text, value)
        for name, text, value in (
            ("records_acknowledged", "Records that were acknowledged to gateways.", vitals.acknowledged),
            ("messages_malformed", "Messages that could not be read.", vitals.malformed),
            ("notifications_sent", "Messages that a receiver has taken.", vitals.notified),
        ):
            yield CounterMetricFamily(_PREFIX + name, text, value)
        single = {(own.gateway, own.plant, reason): 1 for own in summaries for reason in own.pressing.split()}
        for name, text, labels, values in (
            ("jobs", "Plants by the stage of their job.", ["stage"], {(s,): stages[s] for s in get_args(Stage)}),
            ("concerns", "Unacknowledged concerns.", ["reason"], {(r,): n for r, n in fleet["reasons"].items()}),
            ("plant_concern", "1 for each unacknowledged concern.", ["gateway", "plant", "reason"], single),
        ):
            family = GaugeMetricFamily(_PREFIX + name, text, labels=labels)
            for names, count in values.items():
                family.add_metric(names, count)
            yield family


def exposition(store: FleetStore, vitals: Vitals) -> bytes:
    registry = CollectorRegistry()
    registry.register(_Metrics(store, vitals))
    return generate_latest(registry)
