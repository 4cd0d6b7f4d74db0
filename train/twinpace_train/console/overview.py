"""One page of the fleet, with what needs attention first. Only the plants on that page are read whole."""

from collections import Counter
from typing import Any

from twinpace_train.console.queries import FleetQuery
from twinpace_train.server.fleet import Row, fleet_row
from twinpace_train.server.settings import ServerSettings
from twinpace_train.server.situation import REASONS, Situation
from twinpace_train.server.store import FleetStore, Key, Summary

_RANKS: dict[str, int] = {reason: rank for rank, reason in enumerate(REASONS)}


def counts(summaries: list[Summary]) -> dict[str, Any]:
    reasons = Counter(reason for own in summaries for reason in own.pressing.split())
    return {
        "plants": len(summaries),
        "online": sum(own.online and "offline" not in own.pressing + own.acknowledged for own in summaries),
        "needing_attention": sum(bool(own.pressing) for own in summaries),
        "acknowledged": sum(bool(own.acknowledged) for own in summaries),
        "reasons": {reason: reasons[reason] for reason in REASONS},
    }


def overview(settings: ServerSettings, store: FleetStore, query: FleetQuery) -> dict[str, Any]:
    summaries, words = store.summaries(), query.search.casefold().split()
    found = sorted((own for own in summaries if _matches(own, query, words)), key=_urgency)
    pages = max(-(-len(found) // query.size), 1)
    shown = found[(query.page - 1) * query.size : query.page * query.size]
    gateways, rows = {name: store.gateways(name)[0] for name in {own.gateway for own in shown}}, list[Row]()
    for own in shown:
        key = Key(own.plant_id, own.gateway, own.plant)
        situation = store.situation(key) or Situation()
        rows.append(fleet_row(settings, gateways[own.gateway], own.plant, store.policy(key), situation))
    return {"counts": counts(summaries), "matching": len(found), "page": query.page, "pages": pages, "plants": rows}


def _matches(own: Summary, query: FleetQuery, words: list[str]) -> bool:
    if query.job not in (None, own.stage) or query.verdict not in (None, own.verdict):
        return False
    if words and not all(word in f"{own.gateway}/{own.plant}".casefold() for word in words):
        return False
    match query.attention:
        case None:
            return True
        case "any" | "none":
            return bool(own.pressing) == (query.attention == "any")
        case "acknowledged":
            return bool(own.acknowledged)
        case reason:
            return reason in own.pressing.split()


def _urgency(own: Summary) -> int:
    return _RANKS[own.pressing.partition(" ")[0]] if own.pressing else len(_RANKS) + (not own.acknowledged)
