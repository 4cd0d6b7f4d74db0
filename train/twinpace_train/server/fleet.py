"""Every gateway at a glance: as JSON, as a table and as a page."""

from contextlib import closing, suppress
from datetime import UTC, datetime
from typing import Any

from twinpace_train.server.retraining_job import RetrainingJob
from twinpace_train.server.scheduler import progress_file
from twinpace_train.server.settings import ServerSettings
from twinpace_train.server.store import FleetStore, Standing
from twinpace_train.templates import render
from twinpace_train.text_table import Table

Row = dict[str, Any]


def fleet_rows(settings: ServerSettings) -> list[Row]:
    with closing(FleetStore(settings.store, create=False)) as store:
        rows = []
        for standing in store.standings():
            cases = {key.plant: store.case(key) for key in store.keys(standing.gateway)}
            rows += [_row(settings, standing, plant, case) for plant, case in (cases or {"": RetrainingJob()}).items()]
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
            row["job"].replace("_", " ") + ("" if row["progress"] is None else f" {100 * row['progress']:.0f} %"),
        ]
        for row in rows
    ]
    header = ["gateway", "plant", "online", "heard, UTC", "model", "last verdict", "free-run FIT", "job"]
    waiting = sum(row["awaiting_approval"] is not None for row in rows)
    title = f"Plants: {len(rows):,}. Online: {sum(row['online'] for row in rows):,}. Awaiting approval: {waiting:,}."
    return Table(title, header, cells)


def fleet_page(rows: list[Row]) -> str:
    return render("fleet.html", table=fleet_table(rows), rows=rows, now=f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC")


def _row(settings: ServerSettings, standing: Standing, plant: str, case: RetrainingJob) -> Row:
    status, progress = standing.of(plant), None
    if case.job and case.stage == "gathering" and case.job.due:
        progress = min(case.job.gathered / case.job.due, 1.0)
    elif case.job and case.stage == "training":
        with suppress(OSError, ValueError):
            progress = float(progress_file(settings, case.job.id).read_text())
    latest = status or case.finding
    return {
        "gateway": standing.gateway,
        "plant": plant or None,
        "online": standing.online,
        "heard": standing.heard,
        "version": latest and latest.version,
        "probation": bool(status and status.probation),
        "verdict": latest and latest.verdict,
        "fit": latest and latest.fit,
        "dropped": status.dropped if status else 0,
        "job": case.stage,
        "cause": case.job and case.job.cause,
        "progress": progress,
        "awaiting_approval": case.candidate,
        # A gateway's words reach a terminal from here.
        "note": "".join(character if character.isprintable() else " " for character in case.note),
    }
