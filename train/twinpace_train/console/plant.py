"""All that the server knows of one plant, but its samples."""

from typing import Any

from twinpace.link.messages import Report
from twinpace_train.console import timeline
from twinpace_train.life_cycle.policy import Policy
from twinpace_train.server.fleet import fleet_row
from twinpace_train.server.model_registry import ModelRegistry
from twinpace_train.server.settings import ServerSettings
from twinpace_train.server.situation import Situation
from twinpace_train.server.store import Action, FleetStore, Key

_MOST_ENTRIES = 200  # of each list


def plant_report(settings: ServerSettings, store: FleetStore, registry: ModelRegistry, key: Key) -> dict[str, Any]:
    """Its lists have the newest first."""
    (gateway,), policy, situation = store.gateways(key.gateway), store.policy(key), store.situation(key) or Situation()
    running, events, actions = registry.running(store, key), store.events(key), store.actions(key)
    plant, job = running.plant if running else None, policy.job
    lists = {
        "alarms": timeline.alarms(events, situation),
        "verdicts": timeline.runs(timeline.verdicts(events, store.verdicts(key))),
        "actions": [action._asdict() for action in actions],
        "notes": [{"time": time, "text": text} for time, kind, text in events if kind == "note"],
    }
    return {
        **fleet_row(settings, gateway, key.plant, policy, situation),
        "software": gateway.status and gateway.status.software,
        "timezone": (plant and plant.timezone) or "UTC",
        "sample_time": plant and plant.sample_time,
        "inputs": plant.inputs if plant else (),
        "outputs": plant.outputs if plant else (),
        "running_job": job and job.model_dump(include={"cause", "onset", "gathered", "due", "failures"}),
        "versions": _versions(store, registry, key, policy, situation, events, actions),
        "excluded": [period.model_dump() for period in reversed(policy.excluded)],
        **{name: entries[::-1][:_MOST_ENTRIES] for name, entries in lists.items()},
    }


def _versions(
    store: FleetStore,
    registry: ModelRegistry,
    key: Key,
    policy: Policy,
    situation: Situation,
    events: timeline.Events,
    actions: list[Action],
) -> list[dict[str, Any]]:
    status, folder = store.status(key), registry.folder(key)
    made = {int(text.split()[0]): (time, text.partition(" ")[2]) for time, kind, text in events if kind == "model"}
    reports = [Report.model_validate_json(content) for _, kind, content in events if kind == "report"]
    states: dict[int | None, str] = {own.version: "rejected" for own in actions if own.action == "reject"}
    states |= {own.version: own.outcome for own in reports if own.outcome in ("refused", "rolled_back")}
    entries = registry.of_plant(key, situation.origins)
    if not situation.origins:  # as in a store of format 1
        seeds = [entry for entry in registry.by_version(key).values() if entry[0].parent != folder]
        entries += [entry for entry in seeds if entry[1].version in (*policy.ran, status and status.version)]
    # A model that was put in at the gateway can have the number of one that the server has made.
    foreign = {manifest.version for path, manifest in entries if path.parent != folder}
    ran = {*policy.ran} - foreign | {own.version for own in reports if own.outcome == "kept"}
    states |= dict.fromkeys(ran, "ran_before") | {policy.candidate: "awaiting_approval"}
    if policy.offer:
        states[policy.offer.version] = "on_offer"
    said, found = {own.version: own.message for own in reports}, []
    for path, manifest in sorted(entries, key=lambda entry: -entry[1].version)[:_MOST_ENTRIES]:
        version = manifest.version
        time, origin, state, report = None, "from the workstation", "ran_before", None
        if path.parent == folder:
            time, origin = made.get(version, (None, "made by this server"))
            state, report = states.get(version, "not_used"), said.get(version)
        if status and status.digest == manifest.sha256:
            state = "on_probation" if status.probation else "in_service"
        entry = {"version": version, "digest": manifest.sha256, "state": state, "members": len(manifest.members)}
        found.append(entry | {"made": time, "origin": origin, "report": report})
    return found
