"""``twinpace run``, ``check``, ``status`` and ``install``."""

import json
import os
import signal
from pathlib import Path
from typing import Annotated

import typer

from twinpace.errors import TwinpaceError
from twinpace.system.console import out

Config = Annotated[Path, typer.Argument(metavar="GATEWAY.YAML", help="The gateway's settings.")]


def run(config: Config) -> None:
    """Serve predictions and verdicts over MQTT until stopped."""
    from twinpace.gateway.service import Service
    from twinpace.gateway.settings import GatewaySettings, read_feeds
    from twinpace.gateway.warming import warm_up
    from twinpace.system import daemon

    signal.signal(signal.SIGTERM, lambda *_: os._exit(0))  # there is nothing to save yet
    daemon.return_freed_arrays()
    settings = GatewaySettings.read(config)
    feeds = read_feeds(config, settings)
    daemon.start_logging()
    warm_up(feed.bundle for feed in feeds)
    stop = daemon.stop_signal()
    with daemon.sole_user_of(settings.state_folder):
        Service(settings, feeds).run(stop)


def check(
    config: Config,
    listen: Annotated[float, typer.Option(min=0, max=86400, help="Seconds to wait for tags; 0 skips them.")] = 10.0,
) -> None:
    """Test the settings, the models, the brokers and the sources, and show which tags are on offer."""
    import logging

    from twinpace.gateway.checking import check_gateway
    from twinpace.gateway.settings import GatewaySettings, read_feeds

    for part in ("twinpace.gateway", "twinpace.link"):  # the lines below say it better
        logging.getLogger(part).addHandler(logging.NullHandler())
    settings, failed = GatewaySettings.read(config), False
    for passed, text in check_gateway(settings, read_feeds(config, settings), listen):
        out.print(f"{'note' if passed is None else 'ok' if passed else 'FAIL':4}  {text}")
        failed |= passed is False
    raise typer.Exit(int(failed))


def status(
    config: Config, as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False
) -> None:
    """Show how the gateway is doing. The exit status is 0 only if it runs and is healthy."""
    from twinpace.gateway.settings import GatewaySettings, read_feeds
    from twinpace.gateway.status import current_status

    settings = GatewaySettings.read(config)
    report = current_status(settings, read_feeds(config, settings))
    lines = [f"{report['name']}: {'healthy' if report['healthy'] else '; '.join(report['problems'])}"]
    lines += [f"warning: {text}" for text in report["warnings"]]
    for role, link in report["brokers"].items():
        lines.append(
            f"{role} broker {link['address']}: {'connected' if link['connected'] else link['error'] or 'connecting'}"
        )
    for name, plant in report["plants"].items():
        age, fit = plant["last_sample_age"], plant["fit"]
        lines += [
            f"{name}: model version {plant['model']}{', on probation' * plant['probation']}",
            f"  last sample: {'none' if age is None else f'{age:.0f} s ago'}",
            *[f"  ALARM: {plant.get('alarm_message')}"] * bool(plant.get("alarm")),
            f"  last verdict: {plant['verdict'] or 'none'}{'' if fit is None else f', free-run FIT {fit:.1f}'}",
            f"  waiting for the server: {plant['outbox']} records{'; uploading samples' * plant['uploading']}",
            *(f"  {text}" for text in (plant["notice"], plant.get("last_fault")) if text),
            *(f"  {key}: {count:,}" for key, count in plant["counts"].items()),
        ]
    out.print(json.dumps(report, indent=2) if as_json else "\n".join(lines))
    raise typer.Exit(int(not report["healthy"]))


def install(
    config: Config,
    model: Annotated[
        Path, typer.Argument(help="A signed file from 'twinpace-train publish --file', or a model folder.")
    ],
    probation: Annotated[bool, typer.Option(help="Go back to the present model if the new one predicts worse.")] = True,
) -> None:
    """Install a model from a USB stick or a folder. A running gateway takes it without missing a sample."""
    from twinpace.bundle import read_bundle
    from twinpace.gateway.settings import GatewaySettings, read_feeds
    from twinpace.gateway.storage.model_store import ModelStore
    from twinpace.gateway.updates.installation import check_fit, trust_of
    from twinpace.link.signing import read_package
    from twinpace.twin import Twin

    settings = GatewaySettings.read(config)
    configured = {feed.bundle.plant.name: feed.bundle for feed in read_feeds(config, settings)}
    package = read_package(model) if model.is_file() else None
    name = package.offer.plant if package else read_bundle(model).plant.name
    if name not in configured:
        raise TwinpaceError(
            f"{model} is for the plant '{name}', and {config} serves {', '.join(configured)}. Check the file."
        )
    model_store = ModelStore(settings.state_folder, name)
    if package:
        installed = model_store.installed()
        bundle = trust_of(settings, name).open(
            package, newest=max(configured[name].version, installed.newest if installed else 0)
        )
    else:
        bundle = read_bundle(model)
    check_fit(bundle, configured[name])
    Twin(bundle)
    model_store.hand_in(bundle, probation=probation and (package is None or package.offer.probation))
    out.print(f"Version {bundle.version} of {name} is verified. The gateway takes it now, or at its next start.")
