"""A plant's alarms and verdicts, put together from the records in the store. Times are the plant's."""

from itertools import groupby
from typing import Any

from twinpace.link.messages import AlarmChange, Alert, Finding
from twinpace_train.server.situation import Situation

Events = list[tuple[float, str, str]]
Entry = dict[str, Any]


def alarms(events: Events, situation: Situation) -> list[Entry]:
    """Oldest first. ``until`` is None while it is up. If its clearing was lost, that is the time of its raising."""
    found: dict[float, Entry] = {}
    for change in (AlarmChange.model_validate_json(content) for _, kind, content in events if kind == "alarm"):
        entry = {"since": change.onset, "raised": change.time, "until": change.time, "ending": None}
        own = found.setdefault(change.onset, entry | change.model_dump(include={"message", "signals", "version"}))
        if change.state == "cleared":
            own |= {"until": change.time, "ending": change.message}
    up = situation.troubles.get("alarm")
    if up and up.since is not None and up.since in found:
        found[up.since] |= {"until": None, "ending": None}
    return list(found.values())


def verdicts(events: Events, stored: list[Finding]) -> list[Finding]:
    """By time. A batch's verdict can be lost on the way, but not an alert."""
    alerts = [Alert.model_validate_json(content).finding for _, kind, content in events if kind == "alert"]
    return [finding for _, finding in sorted({finding.time: finding for finding in (*alerts, *stored)}.items())]


def runs(findings: list[Finding]) -> list[Entry]:
    """Like verdicts in a row make one entry, with the words and the evidence of the first."""
    found = []
    for _, alike in groupby(findings, lambda finding: (finding.verdict, finding.version)):
        first, *rest = alike
        span = {"since": first.time, "until": (rest or [first])[-1].time, "batches": 1 + len(rest)}
        found.append(span | first.model_dump(exclude={"v", "time", "digest"}))
    return found
