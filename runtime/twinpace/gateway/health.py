"""How the gateway is doing: as a dictionary, as Prometheus metrics, and over HTTP."""

import json
import socket
import threading
import time
from collections.abc import Callable, Iterator
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from socketserver import TCPServer
from typing import Any

from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from twinpace.gateway.storage.state import PlantState

Report = dict[str, Any]
_GAUGES = {
    "last_sample_age": ("last_sample_age_seconds", "Seconds since the last prediction."),
    "model": ("model_version", "The version of the model in service."),
    "probation": ("model_on_probation", "1 while the model before it still runs beside it."),
    "alarm": ("alarm_up", "1 while an alarm is up."),
    "fit": ("free_run_fit_percent", "FIT of the slow model in the last batch."),
    "outbox": ("outbox_records", "Records that the server has not yet acknowledged."),
    "unpublished": ("unpublished_messages", "Predictions and verdicts that the plant's broker has not yet taken."),
}
# Every counter is there from the start, at 0, so that Prometheus sees its first increase.
_OUTCOMES = {
    "messages": "accepted stale unknown malformed oversized overflow failed sequence_gap malformed_upstream",
    "readings": "used duplicate late ahead unreadable",
    "samples": "good warming_up degraded unanswered skipped unpublished dropped unsaved",
    "verdicts": "in_control new_condition plant_changed sensor_fault insufficient_data unpublished",
    "alarms": "raised cleared acknowledged rejected dropped unpublished",
    "alerts": "raised acknowledged rejected dropped",
    "records": "acknowledged rejected dropped",
    "models": "installed kept rolled_back refused",
    "forecasts": "answered refused",
    "clock": "set_back corrected",
    "state": "damaged",
}
_ZEROS = {f"{subject}.{outcome}": 0 for subject, outcomes in _OUTCOMES.items() for outcome in outcomes.split()}


def plant_report(state: PlantState, version: int | None, outbox: int) -> Report:
    return {
        "model": version,
        "probation": state.installed.previous is not None,
        "verdict": state.verdict,
        "fit": state.fit,
        "alarm": state.alarm is not None,
        "alarm_message": state.alarm and state.alarm.message,
        "last_sample": state.last_sample,
        "last_sample_age": None if state.last_heard is None else max(time.time() - state.last_heard, 0.0),
        "outbox": outbox,
        "uploading": state.upload is not None,
        "notice": state.notice,
        "counts": {key: count for key, count in sorted(dict(state.counts).items()) if count},
    }


class _Metrics(Collector):
    def __init__(self, report: Callable[[], Report]) -> None:
        self._report = report

    def collect(self) -> Iterator[Metric]:
        report = self._report()
        yield GaugeMetricFamily("twinpace_healthy", "1 unless /health names a problem.", report["healthy"])
        yield GaugeMetricFamily("twinpace_warnings", "The number of warnings in /health.", len(report["warnings"]))
        links = GaugeMetricFamily("twinpace_connected", "1 while connected to the broker.", labels=["broker"])
        for name, link in report["brokers"].items():
            links.add_metric([name], link["connected"])
        families: dict[str, Any] = {"": links}
        for plant, own in report["plants"].items():
            for key, (name, text) in _GAUGES.items():
                if own.get(key) is not None:
                    gauge = families.setdefault(key, GaugeMetricFamily(f"twinpace_{name}", text, labels=["plant"]))
                    gauge.add_metric([plant], own[key])
            for key, count in (_ZEROS | own["counts"]).items():
                subject, _, outcome = key.partition(".")
                family = CounterMetricFamily(
                    f"twinpace_{subject}", f"{subject} by outcome.", labels=["plant", "outcome"]
                )
                families.setdefault(f"{subject}.", family).add_metric([plant, outcome], count)
        yield from families.values()


class HealthServer(ThreadingHTTPServer):
    """/metrics for Prometheus; /health with the report, and status 503 while there is a problem."""

    def __init__(self, address: tuple[str, int], report: Callable[[], Report]) -> None:
        self.address_family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
        self.report, self.registry = report, CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self.registry.register(_Metrics(report))
        super().__init__(address, _Handler)
        threading.Thread(target=self.serve_forever, args=[3600], name="health", daemon=True).start()

    def server_bind(self) -> None:
        TCPServer.server_bind(self)  # HTTPServer's own would ask a name server for the host's name


class _Handler(BaseHTTPRequestHandler):
    server: HealthServer
    timeout = 5

    def do_GET(self) -> None:
        path = self.path.partition("?")[0]
        if path == "/metrics":
            self._send(200, CONTENT_TYPE_LATEST, generate_latest(self.server.registry))
        elif path == "/health":
            report = self.server.report()
            self._send(200 if report["healthy"] else 503, "application/json", json.dumps(report).encode())
        else:
            self._send(404, "text/plain", b"There are /metrics and /health.\n")

    def log_message(self, format: str, *arguments: Any) -> None:
        pass

    def _send(self, status: int, kind: str, body: bytes) -> None:
        self.send_response(status)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)
