"""The commands that operate the fleet. The console does the same through the same ``Desk``."""

import getpass
import json
import os
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from twinpace.commands.reading import Model, check_output, period_of
from twinpace.errors import TwinpaceError
from twinpace.system.atomic import write_file
from twinpace.system.console import err, out
from twinpace_train.commands.server import Config

if TYPE_CHECKING:
    from twinpace_train.server.operating import Desk

Gateway = Annotated[str, typer.Argument(help="The gateway's name.")]
PlantName = Annotated[str | None, typer.Argument(help="The plant, if the gateway has several.")]
Comment = Annotated[str, typer.Option(help="Why. It is recorded with your user name and the time.")]


def _desk(config: Path, gateway: str, plant: str | None, comment: str = "") -> "AbstractContextManager[Desk]":
    from twinpace_train.server.operating import Person, desk
    from twinpace_train.server.settings import ServerSettings

    try:
        user = os.environ.get("SUDO_USER") or getpass.getuser()
    except (KeyError, OSError):  # as in a container whose user has no name
        user = f"user {os.getuid()}"
    return desk(ServerSettings.read(config), gateway, plant, Person(user, "command"), comment)


def approve(
    config: Config,
    gateway: Gateway,
    plant: PlantName = None,
    reject: Annotated[bool, typer.Option("--reject", help="Turn it down, and gather more data.")] = False,
    show: Annotated[bool, typer.Option("--show", help="Only compare it with the model in service.")] = False,
    version: Annotated[int | None, typer.Option(help="Fail unless this is the version that waits.")] = None,
    comment: Comment = "",
) -> None:
    """Release the model that awaits approval, or else accept a drift that is past its limit."""
    from twinpace_train.server.approval import candidate_table

    with _desk(config, gateway, plant, comment) as operator:
        if show:
            outcome = str(candidate_table(operator.candidate_report()))
        elif reject:
            outcome = operator.reject(version).outcome
        elif version is None and operator.policy.candidate is None and operator.policy.drift.past_limit:
            outcome = operator.accept_drift().outcome
        else:
            outcome = operator.approve(version).outcome
    out.print(outcome)


def publish(
    config: Config,
    model: Model,
    gateway: Annotated[
        str | None, typer.Argument(help="The gateway to send it to, under a new version number.")
    ] = None,
    file: Annotated[Path | None, typer.Option(help="Write a signed file for 'twinpace install'.")] = None,
    probation: Annotated[bool, typer.Option(help="Let the gateway go back if the model predicts worse.")] = True,
    comment: Comment = "",
) -> None:
    """Sign a model by hand, and send it to a gateway or write it to a file."""
    from twinpace.bundle import read_bundle
    from twinpace.link.signing import read_private_key, sign
    from twinpace_train.model_folder import load_ensemble
    from twinpace_train.server.settings import ServerSettings

    settings = ServerSettings.read(config)
    check_output("--file", file, [config, settings.key])
    if gateway is None and file is None:
        raise TwinpaceError("publish needs somewhere to go. Name a gateway, or give --file.")
    bundle = read_bundle(model)
    if gateway is not None:
        ensemble = load_ensemble(model)
        with _desk(config, gateway, bundle.plant.name, comment) as operator:
            action = operator.publish(ensemble, probation=probation)
        bundle = bundle.with_version(action.version or bundle.version)
        out.print(action.outcome)
    if file is not None:
        write_file(file, sign(bundle, read_private_key(settings.key), gateway=gateway, probation=probation).to_bytes())
        out.print(f"Wrote version {bundle.version} to {file}, for {gateway or 'any gateway with this plant'}.")


def rollback(
    config: Config,
    gateway: Gateway,
    plant: PlantName = None,
    to: Annotated[int | None, typer.Option(help="The version; by default the one that ran before.")] = None,
    comment: Comment = "",
) -> None:
    """Send a gateway an earlier model again, without probation."""
    with _desk(config, gateway, plant, comment) as operator:
        action = operator.roll_back(to)
    out.print(action.outcome)


def acknowledge(
    config: Config,
    gateway: Gateway,
    plant: PlantName = None,
    reason: Annotated[str | None, typer.Option(help="Only this one, as 'fleet' names it, such as alarm.")] = None,
    comment: Comment = "",
) -> None:
    """Say that a person has seen a plant's alarm, or whatever else needs attention there."""
    with _desk(config, gateway, plant, comment) as operator:
        action = operator.acknowledge(reason)
    out.print(action.outcome)


def exclude(
    config: Config,
    gateway: Gateway,
    start: Annotated[str, typer.Option("--from", help="From this time on, in the plant's zone.")],
    until: Annotated[str, typer.Option(help="Before this time, such as '2024-02-01 06:00'.")],
    plant: PlantName = None,
    undo: Annotated[bool, typer.Option("--undo", help="Take that mark away again.")] = False,
    comment: Comment = "",
) -> None:
    """Mark a period of a plant as not to be learnt from."""
    period = period_of(start, until)
    assert period is not None
    with _desk(config, gateway, plant, comment) as operator:
        action = operator.include(period) if undo else operator.exclude(period)
    out.print(action.outcome)


def fleet(
    config: Config,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object in place of the table.")] = False,
    html: Annotated[Path | None, typer.Option(metavar="FILE.html", help="Also write a self-contained page.")] = None,
) -> None:
    """Show every gateway: its model, last verdict, recent FIT, job, and what needs attention."""
    from twinpace_train.server.fleet import fleet_page, fleet_rows, fleet_table, remarks
    from twinpace_train.server.settings import ServerSettings
    from twinpace_train.server.text import printable

    settings = ServerSettings.read(config)
    check_output("--html", html, [config, settings.key])
    rows = fleet_rows(settings)
    if as_json:
        print(json.dumps({"format": 1, "plants": rows}, indent=2))
    else:
        notes = [
            printable(f"{row['gateway']}/{row['plant'] or '-'}: {text}")
            for row in rows
            for text in remarks(row) + [row["note"]] * (row["job"] != "idle")
        ]
        out.print("\n".join([str(fleet_table(rows)), *notes]))
    if html:
        write_file(html, fleet_page(rows).encode())
        err.print(f"Wrote {html}.")
