"""What ``twinpace status`` knows: the running service's own report, or else the state that it saved."""

import json
from collections.abc import Sequence
from contextlib import closing, suppress
from http.client import HTTPConnection, HTTPException

from pydantic import ValidationError

from twinpace.errors import TwinpaceError
from twinpace.gateway.health import Report, plant_report
from twinpace.gateway.settings import Feed, GatewaySettings
from twinpace.gateway.storage.model_store import ModelStore
from twinpace.gateway.storage.state import PlantState
from twinpace.gateway.storage.store import peek
from twinpace.system.daemon import InUseError, sole_user_of


def current_status(settings: GatewaySettings, feeds: Sequence[Feed]) -> Report:
    if report := asked_status(settings):
        return report
    plants, running, problem = {}, False, "the gateway is not running"
    try:
        if settings.state_folder.exists():
            with sole_user_of(settings.state_folder, patience=0):
                plants = {feed.bundle.plant.name: own for feed in feeds if (own := _saved(settings, feed))}
    except InUseError:
        running, problem = True, "the gateway runs, but its health endpoint is off or does not answer. Set 'metrics:'."
    report = {"v": 1, "name": settings.name, "running": running, "healthy": False, "problems": [problem]}
    return report | {"warnings": [], "brokers": {}, "plants": plants}


def is_running(settings: GatewaySettings) -> bool:
    try:
        if (settings.state_folder / "lock").exists():
            with sole_user_of(settings.state_folder, patience=0):
                return False
    except InUseError:
        return True
    except OSError:
        pass  # the folder is another user's
    return asked_status(settings) is not None


def asked_status(settings: GatewaySettings) -> Report | None:
    """The running gateway's own report, if it has a health endpoint."""
    if settings.metrics is None:
        return None
    host, port = settings.metrics
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    with (
        suppress(OSError, HTTPException, ValueError, AttributeError),
        closing(HTTPConnection(host, port, timeout=5)) as link,
    ):
        link.request("GET", "/health")
        report: Report = json.load(link.getresponse())
        if report.get("name") == settings.name:
            return {"warnings": []} | report
    return None


def _saved(settings: GatewaySettings, feed: Feed) -> Report | None:
    model_store = ModelStore(settings.state_folder, feed.bundle.plant.name)
    for (content,) in peek(model_store.database, "SELECT content FROM state"):
        with suppress(ValidationError, TwinpaceError):
            state = PlantState.model_validate_json(content)
            installed = state.installed
            bundle = feed.bundle if installed.active == installed.configured else model_store.get(installed.active)
            return plant_report(state, bundle.version, len(peek(model_store.database, "SELECT content FROM outbox")))
    return None
