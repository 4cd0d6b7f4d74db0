"""Every gateway at a glance: as JSON, as a table and as a page."""

from contextlib import closing, suppress
from datetime import UTC, datetime
from typing import Any

from twinpace_train.life_cycle.policy import Policy
from twinpace_train.server.scheduler import progress_file
from twinpace_train.server.settings import ServerSettings
from twinpace_train.server.store import FleetStore, GatewayStatus
from twinpace_train.templates import render
from twinpace_train.text_table import Table

Row = dict[str, Any]


def fleet_rows(settings: ServerSettings) -> list[Row]:
    with closing(FleetStore(settings.store, create=False)) as store:
        rows = []
        for reported in store.gateways():
            policies = {key.plant: store.policy(key) for key in store.keys(reported.gateway)}
            rows += [_row(settings, reported, plant, policy) for plant, policy in (policies or {"": Policy()}).items()]
    return rows


def fleet_table(rows: list[Row]) -> Table:
    cells = [
        [
            row["gateway"],
            row["plant"] or "-",
            "yes" if row["online"] else "no",
            f"{datetime.fromtimestamp(row['heard'], UTC):%Y-%m-%d %H:%M}",
            "-" if row["version"] is None else f"{row['version']}{' (probation)' * row['probation']}",
            row["verdict"] or "-",
            "-" if row["fit"] is None else f"{row['fit']:.1f}",
            _largest_drift(row),
            row["job"].replace("_", " ") + ("" if row["progress"] is None else f" {100 * row['progress']:.0f} %"),
        ]
        for row in rows
    ]
    header = ["gateway", "plant", "online", "heard, UTC", "model", "last verdict", "free-run FIT", "drift", "job"]
    waiting = sum(row["awaiting_approval"] is not None for row in rows)
    title = f"Plants: {len(rows):,}. Online: {sum(row['online'] for row in rows):,}. Awaiting approval: {waiting:,}."
    return Table(title, header, cells)


def fleet_page(rows: list[Row]) -> str:
    return render("fleet.html", table=fleet_table(rows), rows=rows, now=f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC")


def _row(settings: ServerSettings, reported: GatewayStatus, plant: str, policy: Policy) -> Row:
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
        "online": reported.online,
        "heard": reported.heard,
        "version": latest and latest.version,
        "probation": bool(status and status.probation),
        "verdict": latest and latest.verdict,
        "fit": latest and latest.fit,
        "dropped": status.dropped if status else 0,
        "job": policy.stage,
        "cause": policy.job and policy.job.cause,
        "progress": progress,
        "awaiting_approval": policy.candidate,
        "note": _printable(policy.note),
        "drift": policy.drift.total,
        "drift_limits": policy.drift.limits,
        "drift_alert": policy.drift.describe(policy.drift.past_limit) if policy.drift.past_limit else None,
    }


def _largest_drift(row: Row) -> str:
    """That of the output which is nearest to its limit."""
    shares = {
        name: abs(shift) / row["drift_limits"][name]
        for name, shift in row["drift"].items()
        if name in row["drift_limits"]
    }
    name = max(shares, key=shares.__getitem__, default=None)
    return "-" if name is None else f"{name} {row['drift'][name]:+.2g} of {row['drift_limits'][name]:.2g}"


def _printable(text: str) -> str:
    """A gateway's words reach a terminal from here."""
    return "".join(character if character.isprintable() else " " for character in text)
