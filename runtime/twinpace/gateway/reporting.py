"""One account of how the gateway is doing, for /health, for its status topic and for the log."""

import logging
import time
from collections.abc import Mapping

from twinpace import __version__
from twinpace.errors import TwinpaceError
from twinpace.gateway.diagnosis import Diagnosis, FaultLog, diagnose
from twinpace.gateway.health import HealthServer, Report, plant_report
from twinpace.gateway.links import Links
from twinpace.gateway.published import encoded
from twinpace.gateway.runner import Runner
from twinpace.gateway.settings import GatewaySettings

log = logging.getLogger(__name__)

_STALLED = 60.0
_MOST_LISTED, _LONGEST_TEXT = 8, 600  # in the status topic


class Reporter:
    def __init__(self, settings: GatewaySettings, runners: Mapping[str, Runner], links: Links) -> None:
        self._settings, self._runners, self._links = settings, runners, links
        self._faults, self._alive = FaultLog(), time.monotonic()
        self._told: object = None

    def serve(self) -> HealthServer | None:
        if (address := self._settings.metrics) is None:
            return None
        try:
            return HealthServer(address, self.report)
        except OSError as error:
            text = cannot_listen(address, error)
            if "metrics" in self._settings.model_fields_set:
                raise TwinpaceError(text) from None
            log.warning("%s", text)
            return None

    def report(self) -> Report:
        """Safe to call from another thread."""
        broker, found, plants = self._links.plant, self._diagnosis(), {}
        problems = ["the service has stalled"] * (time.monotonic() - self._alive > _STALLED)
        if not broker.connected:
            problems.append(f"broker {broker.settings.address}: {broker.error or 'not connected yet'}")
        problems += found.problems.values()
        for name, runner in self._runners.items():
            journal = runner.journal
            own = plants[name] = plant_report(journal.state, journal.active.bundle.version, len(journal.outbox))
            own |= {"unpublished": len(journal.unpublished), "last_fault": runner.source.tags.fault}
        links = {"plant": broker, "upstream": self._links.upstream}
        return {
            "v": 1,
            "name": self._settings.name,
            "software": __version__,
            "running": True,
            "healthy": not problems,
            "problems": problems,
            "warnings": list(found.warnings.values()),
            "brokers": {
                k: {"address": c.settings.address, "connected": c.connected, "error": c.error} for k, c in links.items()
            },
            "plants": plants,
        }

    def tell(self, monotonic: float, mark: str, *, again: bool) -> None:
        """Log and publish what has changed. ``mark`` names the present connection to the plant's broker."""
        self._alive, found, plants = monotonic, self._diagnosis(), {}
        self._faults.update(found.problems | found.warnings, monotonic)
        for name, runner in self._runners.items():
            state, version = runner.journal.state, runner.journal.active.bundle.version
            saving = not runner.journal.failing
            plants[name] = {"model": version, "verdict": state.verdict, "notice": state.notice, "saving": saving}
            plants[name]["alarm"] = state.alarm is not None
        status = {
            "online": True,
            "software": __version__,
            "connection": mark,
            "upstream": self._links.upstream.connected,
            "healthy": not found.problems,
            "plants": plants,
        }
        lists = {
            key: [text[:_LONGEST_TEXT] for text in list(own.values())[:_MOST_LISTED]]
            for key, own in found._asdict().items()
        }
        # A number that counts up is no news.
        steady = status, [c for texts in lists.values() for text in texts for c in text if not c.isdigit()]
        if again or steady != self._told:
            broker, topic = self._links.plant, self._settings.topic("status")
            payload = encoded(status | lists)
            if broker.publish(topic, payload if len(payload) <= broker.room(topic) else encoded(status), retain=True):
                self._told = steady

    def _diagnosis(self) -> Diagnosis:
        found, refused = Diagnosis({}, {}), self._links.plant.refused
        for name, runner in self._runners.items():
            own = diagnose(runner)
            for topic in runner.source.subscriptions.keys() & refused.keys():
                (own.problems or own.warnings)[topic] = f"the broker {refused[topic]}"
            for into, faults in zip(found, own, strict=True):
                into |= {f"{name}: {key}": f"{name}: {text}" for key, text in faults.items()}
        return found


def cannot_listen(address: tuple[str, int], error: OSError) -> str:
    return f"metrics: cannot listen on {address[0]}:{address[1]} ({error.strerror}). Choose another port, or off."
