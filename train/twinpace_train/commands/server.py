"""``twinpace-train serve``, and the commands that operate the server."""

import json
from pathlib import Path
from typing import Annotated

import typer

from twinpace.commands.reading import Model, check_output
from twinpace.errors import TwinpaceError
from twinpace.system.atomic import write_file
from twinpace.system.console import err, out

Config = Annotated[Path, typer.Argument(metavar="SERVER.YAML", help="The server's settings.")]
Gateway = Annotated[str, typer.Argument(help="The gateway's name.")]
PlantName = Annotated[str | None, typer.Argument(help="The plant, if the gateway has several.")]


def serve(config: Config) -> None:
    """Take alerts and data from gateways, retrain, and send signed models back, until stopped."""
    from twinpace.system import daemon

    stop = daemon.stop_signal()

    from twinpace.bundle.folder import locate
    from twinpace_train.server.service import Server
    from twinpace_train.server.settings import ServerSettings

    settings = ServerSettings.read(config)
    for model in settings.models:
        locate(model)
    daemon.start_logging()
    with daemon.sole_user_of(settings.store):
        Server(settings).run(stop)


def keygen(
    path: Annotated[Path, typer.Argument(help="The private key's file. The public key gets .pub added.")],
) -> None:
    """Make the Ed25519 key that signs models."""
    from twinpace.link.signing import new_key_pair

    public_path = path.with_name(path.name + ".pub")
    for own in (path, public_path):
        if own.exists():
            raise TwinpaceError(f"{own} exists, and gateways may trust it. Choose another name.")
    private, public = new_key_pair()
    write_file(path, private, mode=0o600)
    write_file(public_path, public)
    out.print(f"Wrote {path}, which stays on the server, and {public_path}, for each gateway's trusted_keys.")


def approve(
    config: Config,
    gateway: Gateway,
    plant: PlantName = None,
    reject: Annotated[bool, typer.Option("--reject", help="Turn it down, and gather more data.")] = False,
) -> None:
    """Release the model that awaits approval, or else accept a drift that is past its limit."""
    from twinpace_train.server.operating import desk
    from twinpace_train.server.settings import ServerSettings

    with desk(ServerSettings.read(config), gateway, plant) as operator:
        if reject:
            outcome = f"Version {operator.reject()} is rejected."
        elif drifted := operator.accept_drift():
            outcome = f"The drift of {', '.join(drifted)} is accepted. It now counts from the model in service."
        else:
            outcome = f"Version {operator.approve().version} is on its way to {gateway}."
    out.print(outcome)


def publish(
    config: Config,
    model: Model,
    gateway: Annotated[
        str | None, typer.Argument(help="The gateway to send it to, under a new version number.")
    ] = None,
    file: Annotated[Path | None, typer.Option(help="Write a signed file for 'twinpace install'.")] = None,
    probation: Annotated[bool, typer.Option(help="Let the gateway go back if the model predicts worse.")] = True,
) -> None:
    """Sign a model by hand, and send it to a gateway or write it to a file."""
    from twinpace.bundle import read_bundle
    from twinpace.link.signing import read_private_key, sign
    from twinpace_train.model_folder import load_ensemble
    from twinpace_train.server.operating import desk
    from twinpace_train.server.settings import ServerSettings

    settings = ServerSettings.read(config)
    check_output("--file", file, [config, settings.key])
    if gateway is None and file is None:
        raise TwinpaceError("publish needs somewhere to go. Name a gateway, or give --file.")
    bundle = read_bundle(model)
    if gateway is not None:
        ensemble = load_ensemble(model)
        with desk(settings, gateway, bundle.plant.name) as operator:
            bundle = operator.publish(ensemble, probation=probation)
        out.print(f"Version {bundle.version} is on its way to {gateway}.")
    if file is not None:
        write_file(file, sign(bundle, read_private_key(settings.key), gateway=gateway, probation=probation).to_bytes())
        out.print(f"Wrote version {bundle.version} to {file}, for {gateway or 'any gateway with this plant'}.")


def rollback(
    config: Config,
    gateway: Gateway,
    plant: PlantName = None,
    to: Annotated[int | None, typer.Option(help="The version; by default the one that ran before.")] = None,
) -> None:
    """Send a gateway an earlier model again, without probation."""
    from twinpace_train.server.operating import desk
    from twinpace_train.server.settings import ServerSettings

    with desk(ServerSettings.read(config), gateway, plant) as operator:
        version, bundle = operator.roll_back(to)
    out.print(f"Version {version} is on its way to {gateway}, as version {bundle.version}.")


def fleet(
    config: Config,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object in place of the table.")] = False,
    html: Annotated[Path | None, typer.Option(metavar="FILE.html", help="Also write a self-contained page.")] = None,
) -> None:
    """Show every gateway: its model, last verdict, recent FIT, job and pending approval."""
    from twinpace_train.server.fleet import fleet_page, fleet_rows, fleet_table
    from twinpace_train.server.settings import ServerSettings

    settings = ServerSettings.read(config)
    check_output("--html", html, [config, settings.key])
    rows = fleet_rows(settings)
    if as_json:
        print(json.dumps({"format": 1, "plants": rows}, indent=2))
    else:
        notes = [f"{row['gateway']}/{row['plant']}: {row['note']}" for row in rows if row["job"] != "idle"]
        notes += [f"{row['gateway']}/{row['plant']}: {row['drift_alert']}" for row in rows if row["drift_alert"]]
        out.print("\n".join([str(fleet_table(rows)), *notes]))
    if html:
        write_file(html, fleet_page(rows).encode())
        err.print(f"Wrote {html}.")
