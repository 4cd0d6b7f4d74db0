"""Sparkplug B: edge nodes that announce their metrics in a birth, and then report only what changes.

A value therefore holds for as long as no report can have been missed. After a death, a gap in a node's sequence numbers
or a break in our own connection, the node's signals are lost until each is reported again, as all are in a birth.
"""

import time
from dataclasses import dataclass, field

from paho.mqtt.client import topic_matches_sub

from twinpace.gateway.readings import Delivery, Loss, Readings, Values
from twinpace.gateway.sources.interface import News, Source
from twinpace.gateway.sources.settings import SparkplugSettings
from twinpace.gateway.sources.sparkplug_payloads import Metric, Payload, decode, rebirth_request, value_of
from twinpace.gateway.sources.tags import Tags
from twinpace.link.connection import Message

_NAMESPACE = "spBv1.0"
_KINDS = ("NBIRTH", "NDATA", "NDEATH", "DBIRTH", "DDATA", "DDEATH")
_MAX_NODES, _MAX_METRICS = 256, 100_000  # the second in all
_FIRST_WAIT, _LONGEST_WAIT = 2.0, 300.0  # seconds between two requests for one node's rebirth
_HOUSEKEEPING = ("bdSeq", "Node Control/", "Device Control/")


@dataclass
class _Node:
    """Metrics are known by their device, which is "" for the node's own, and their name."""

    names: dict[tuple[str, int], str] = field(default_factory=dict)  # by alias
    types: dict[tuple[str, str], int | None] = field(default_factory=dict)
    fed: dict[int, str] = field(default_factory=dict)  # the signals that it feeds, each with its device
    session: object = None  # the bdSeq of its birth
    seq: int | None = None
    stamp: float = 0.0  # of its last message
    lacks: str | None = "no birth has been heard"  # why a birth is needed
    dead: set[str] = field(default_factory=set)  # devices
    ask_at: float = 0.0
    wait: float = _FIRST_WAIT


class SparkplugSource(Source):
    def __init__(self, tags: Tags, settings: SparkplugSettings, *, timed: bool) -> None:
        super().__init__(tags)
        self._settings, self._timed = settings, timed
        # At QoS 0, so that the broker keeps no old death for us.
        self.subscriptions = {f"{_NAMESPACE}/{name.replace('/', '/+/')}/#": 0 for name in settings.nodes}
        self._nodes = {name: _Node() for name in settings.nodes if "+" not in name}

    def listens_to(self, topic: str) -> bool:
        return any(topic_matches_sub(pattern, topic) for pattern in self.subscriptions)

    def broker_changed(self) -> News:
        # A birth that we have missed may have given the aliases other meanings.
        self._nodes = {name: _Node(fed=node.fed) for name, node in self._nodes.items()}
        return [self.total_loss]

    def read(self, event: Message, *, queued: bool) -> News:
        _, group, kind, edge, *below = event.topic.split("/")
        name, device = f"{group}/{edge}", "/".join(below)
        # Sparkplug retains nothing. What a broker replays all the same may be from any earlier session.
        if kind not in _KINDS or event.retained or (name not in self._nodes and len(self._nodes) >= _MAX_NODES):
            return []
        node = self._nodes.setdefault(name, _Node())
        payload = decode(event.payload)
        if kind == "NDEATH":
            return self._bury(name, node, payload)
        news: News = []
        if kind == "NBIRTH":
            news.append(Loss(frozenset(node.fed)))
            born = _Node(fed=node.fed, session=_session(payload), lacks=None, ask_at=node.ask_at, wait=node.wait)
            node = self._nodes[name] = born
        elif event.repeated and payload.seq == node.seq:
            return []
        elif node.seq is not None and payload.seq is not None and (payload.seq - node.seq) % 256 != 1:
            self.tags.counts["messages.sequence_gap"] += 1
            news.append(self._doubt(node, f"messages were lost between the numbers {node.seq} and {payload.seq}"))
        node.seq, node.stamp = payload.seq, (self._timed and payload.stamp) or time.time()
        node.dead.discard("")
        if kind in ("DBIRTH", "DDEATH"):
            news.append(Loss(frozenset(signal for signal, own in node.fed.items() if own == device)))
            node.names = {key: metric for key, metric in node.names.items() if key[0] != device}
            node.types = {key: datatype for key, datatype in node.types.items() if key[0] != device}
            node.dead.discard(device)
        if kind == "DDEATH":
            node.dead |= {device} & set(node.fed.values())
            return news
        if kind.endswith("BIRTH"):
            self._learn(node, device, payload)
        return news + self._deliveries(name, node, device, payload, birth=kind.endswith("BIRTH"))

    def missed(self, topic: str) -> News:
        _, group, kind, edge, *_ = topic.split("/")
        node = self._nodes.get(f"{group}/{edge}")
        if node is None or kind not in _KINDS:
            return []
        if kind.endswith("BIRTH"):
            node.names.clear()
        return [self._doubt(node, "a message could not be read")]

    def requests(self, monotonic: float) -> list[tuple[str, bytes]]:
        due = []
        for name, node in self._nodes.items() if self._settings.rebirth else ():
            if node.lacks and "" not in node.dead and monotonic >= node.ask_at:
                calm = monotonic > node.ask_at + _LONGEST_WAIT / 10
                node.wait = _FIRST_WAIT if calm else min(2 * node.wait, _LONGEST_WAIT)
                node.ask_at = monotonic + node.wait
                due.append((f"{_NAMESPACE}/{name.replace('/', '/NCMD/')}", rebirth_request(time.time())))
        return due

    def faults(self) -> dict[str, str]:
        remedy = (
            "A rebirth is being asked for. If none comes, check the node and that the access list allows NCMD."
            if self._settings.rebirth
            else "'rebirth: false' forbids asking for a birth. Have the node send one."
        )
        found = {}
        for name, node in list(self._nodes.items()):
            if not (node.fed or name in self._settings.nodes):
                continue
            for device in list(node.dead):
                what = f"device {name}/{device}" if device else f"edge node {name}"
                found[what] = f"the Sparkplug {what} has died, so its tags are missing. Check it and its network."
            if node.lacks and not node.dead:
                found[name] = f"the Sparkplug edge node {name}: {node.lacks}. {remedy}"
        return found

    def _doubt(self, node: _Node, why: str) -> Loss:
        node.lacks = why
        return Loss(frozenset(node.fed), node.stamp)

    def _bury(self, name: str, node: _Node, payload: Payload) -> News:
        # The will of an earlier connection may come after the birth of the next.
        if None not in (node.session, _session(payload)) and node.session != _session(payload):
            return []
        self._nodes[name] = _Node(fed=node.fed, dead={""})
        return [Loss(frozenset(node.fed))]

    def _learn(self, node: _Node, device: str, birth: Payload) -> None:
        room = _MAX_METRICS - sum(len(other.types) for other in self._nodes.values())
        for metric in birth.metrics[: max(room, 0)]:
            if metric.name is not None:
                node.types[device, metric.name + metric.member] = metric.datatype
                if metric.alias is not None:
                    node.names[device, metric.alias] = metric.name

    def _deliveries(self, name: str, node: _Node, device: str, payload: Payload, *, birth: bool) -> News:
        place = [*name.split("/"), *filter(None, [device])]
        groups: dict[tuple[bool, float | None], Values] = {}
        for metric in payload.metrics:
            own = metric.name or (None if metric.alias is None else node.names.get((device, metric.alias)))
            if own is None:
                node.lacks = node.lacks or f"the alias {metric.alias} was in no birth"
                continue
            if own.startswith(_HOUSEKEEPING) or (metric.historical and not self._timed):
                continue
            own += metric.member
            names = ["/".join([*place[start:], own]) for start in range(len(place) + 1)]
            if (signal := self.tags.find(names, names[2])) is None:
                continue
            node.fed[signal] = device
            value = value_of(metric.raw, metric.datatype or node.types.get((device, own)))
            good = self.tags.is_good(metric.quality, "Quality")
            key = metric.historical, self._stamp(signal, metric, payload, birth)
            groups.setdefault(key, {})[signal] = self.tags.value(signal, value, good=good)
        news: News = []
        for historical in (True, False):
            timed = [Readings(at, own) for (past, at), own in groups.items() if past == historical and at is not None]
            if (untimed := {} if historical else groups.get((False, None), {})) or timed:
                news.append(Delivery("/".join(place), timed, untimed, "queued" if historical else "live"))
        return news

    def _stamp(self, signal: int, metric: Metric, payload: Payload, birth: bool) -> float | None:
        """A birth says what holds at its own time, however long ago a value last changed."""
        if not self._timed:
            return None
        if metric.historical:
            return metric.stamp
        if birth:
            self._stamps.pop(signal, None)
        return self._if_newer(signal, (payload.stamp or metric.stamp) if birth else (metric.stamp or payload.stamp))


def _session(payload: Payload) -> object:
    return next((metric.raw for metric in payload.metrics if metric.name == "bdSeq"), None)
