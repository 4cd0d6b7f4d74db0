"""Every gateway at a glance: as JSON, as a table and as a page."""

import time
from contextlib import suppress
from typing import Any

from twinpace_train.life_cycle.policy import Policy
from twinpace_train.server.model_registry import ModelRegistry
from twinpace_train.server.scheduler import progress_file
from twinpace_train.server.settings import ServerSettings
from twinpace_train.server.situation import REASONS, Situation
from twinpace_train.server.store import FleetStore, GatewayStatus
from twinpace_train.server.text import printable, utc
from twinpace_train.server.watch import Watch
from twinpace_train.templates import render
from twinpace_train.text_table import Table

Row = dict[str, Any]


def fleet_rows(settings: ServerSettings) -> list[Row]:
    """As of now, even if the server is not running."""
    with FleetStore(settings.store, create=False) as store:
        rows, watch = [], Watch(settings, store, ModelRegistry(settings))
        watch.listening_since = 0.0
        for reported in store.gateways():
            for key in store.keys(reported.gateway):
                policy = watch.assess(key, situation := watch.situation(key), time.time()).policy
                rows.append(fleet_row(settings, reported, key.plant, policy, situation))
    return rows


def fleet_row(
    settings: ServerSettings, reported: GatewayStatus, plant: str, policy: Policy, situation: Situation
) -> Row:
    status, progress = reported.of(plant), None
    if policy.job and policy.stage == "gathering" and policy.job.due:
        progress = min(policy.job.gathered / policy.job.due, 1.0)
    elif policy.job and policy.stage == "training":
        with suppress(OSError, ValueError):
            progress = float(progress_file(settings, policy.job.id).read_text())
    latest = status or policy.finding
    return {
        "gateway": reported.gateway,
        "plant": plant or None,
        "online": reported.online and "offline" not in situation.concerns,
        "heard": reported.heard,
        "last_sample": situation.last_sample,
        "needs_attention": bool(situation.pressing),
        "attention": [
            {"reason": reason, "text": printable(concern.text)}
            | concern.model_dump(include={"since", "noticed", "signals", "acknowledged"})
            for reason, concern in situation.concerns.items()
        ],
        "version": latest and latest.version,
        "probation": bool(status and status.probation),
        "verdict": latest and latest.verdict,
        "fit": latest and latest.fit,
        "dropped": status.dropped if status else 0,
        "job": policy.stage,
        "cause": policy.job and policy.job.cause,
        "progress": progress,
        "awaiting_approval": policy.candidate,
        "note": printable(policy.note),
        "drift": policy.drift.total,
        "drift_limits": policy.drift.limits,
        "drift_alert": policy.drift.describe(policy.drift.past_limit) if policy.drift.past_limit else None,
    }


def fleet_table(rows: list[Row]) -> Table:
    cells = [
        [
            printable(row["gateway"]),
            printable(row["plant"] or "-"),
            "yes" if row["online"] else "no",
            utc(row["heard"]).removesuffix(" UTC"),
            "-" if row["version"] is None else f"{row['version']}{' (probation)' * row['probation']}",
            row["verdict"] or "-",
            "-" if row["fit"] is None else f"{row['fit']:.1f}",
            _largest_drift(row),
            row["job"].replace("_", " ") + ("" if row["progress"] is None else f" {100 * row['progress']:.0f} %"),
            "-" if row["last_sample"] is None else utc(row["last_sample"]).removesuffix(" UTC"),
            ", ".join(own["reason"] for own in row["attention"] if not own["acknowledged"]) or "-",
        ]
        for row in rows
    ]
    header = ["gateway", "plant", "online", "heard, UTC", "model", "last verdict", "free-run FIT", "drift", "job"]
    waiting = sum(row["awaiting_approval"] is not None for row in rows)
    title = f"Plants: {len(rows):,}. Online: {sum(row['online'] for row in rows):,}. Awaiting approval: {waiting:,}."
    title += f" Needing attention: {sum(row['needs_attention'] for row in rows):,}."
    return Table(title, [*header, "last sample, UTC", "attention"], cells)


def remarks(row: Row) -> list[str]:
    """Each reason for attention in words."""
    return [
        f"{REASONS[own['reason']].label}: {own['text']}"
        + (f" Acknowledged by {printable(own['acknowledged']['by'])}." if own["acknowledged"] else "")
        for own in row["attention"]
    ]


def fleet_page(rows: list[Row]) -> str:
    return render("fleet.html", table=fleet_table(rows), rows=rows, remarks=remarks, now=utc(time.time()))


def _largest_drift(row: Row) -> str:
    """That of the output which is nearest to its limit."""
    shares = {
        name: abs(shift) / row["drift_limits"][name]
        for name, shift in row["drift"].items()
        if name in row["drift_limits"]
    }
    name = max(shares, key=shares.__getitem__, default=None)
    return "-" if name is None else f"{name} {row['drift'][name]:+.2g} of {row['drift_limits'][name]:.2g}"
