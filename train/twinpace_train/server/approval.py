"""What a person needs to know to approve a model: as JSON, and as a table."""

import math
from typing import Any

from twinpace.errors import TwinpaceError
from twinpace_train.server.model_registry import ModelRegistry
from twinpace_train.server.store import FleetStore, Key
from twinpace_train.server.text import utc
from twinpace_train.text_table import Table

_BASES = {
    "held_out": "Neither model was trained on these samples.",
    "out_of_fold": "Each network was scored on the part of these samples that it was not trained on.",
}


class NothingWaitsError(TwinpaceError):
    pass


def known(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def candidate_report(store: FleetStore, registry: ModelRegistry, key: Key) -> dict[str, Any]:
    """``comparison`` is None for a candidate that twinpace 0.1 has trained."""
    policy = store.policy(key)
    if policy.candidate is None or (entry := registry.by_version(key).get(policy.candidate)) is None:
        raise NothingWaitsError(f"{key.gateway}/{key.plant}: nothing awaits approval; it is {policy.stage}.")
    plant, running, compared = entry[1].plant, registry.running(store, key), registry.comparison(key, policy.candidate)
    report = {
        "gateway": key.gateway,
        "plant": key.plant,
        "timezone": plant.timezone or "UTC",
        "sample_time": plant.sample_time,
        "candidate": policy.candidate,
        "members": len(entry[1].members),
        "current": running and running.version,
        "current_members": running and len(running.members),
        "cause": policy.job and policy.job.cause,
        "onset": policy.job and policy.job.onset,
        "reason": policy.merit or policy.note,
        "verdict": policy.finding and policy.finding.model_dump(exclude={"v", "digest"}),
        "comparison": None,
    }
    if compared is None:
        return report
    outputs = [
        {
            "name": name,
            "fit": [known(value) for value in compared.fit[:, j]],
            "rmse": [known(value) for value in compared.rmse[:, j]],
            "measured_mean": known(compared.means[0, j]),
            "mean": [known(value) for value in compared.means[1:, j]],
            "shift": known(compared.means[2, j] - compared.means[1, j]),
        }
        for j, name in enumerate(plant.outputs)
    ]
    inputs = [{"name": name, "mean": list(map(known, compared.inputs[:, i]))} for i, name in enumerate(plant.inputs)]
    basis = "out_of_fold" if compared.out_of_fold else "held_out"
    period = {"basis": basis, "samples": compared.samples, "since": compared.since, "until": compared.until}
    return report | {"comparison": period | {"outputs": outputs, "inputs": inputs}}


def describe_basis(comparison: dict[str, Any]) -> str:
    return _BASES[comparison["basis"]]


def candidate_table(report: dict[str, Any]) -> Table:
    title = f"Version {report['candidate']} beside version {report['current']}: {report['reason']}"
    header = ["output", "FIT now", "FIT new", "RMS error now", "RMS error new", "new minus now"]
    if (compared := report["comparison"]) is None:
        return Table(title, header, [], "No comparison by output was stored with this model.")

    def cells(form: str, *values: float | None) -> list[str]:
        return ["-" if value is None else format(value, form) for value in values]

    rows = [
        [own["name"], *cells(".1f", *own["fit"]), *cells(".3g", *own["rmse"]), *cells("+.3g", own["shift"])]
        for own in compared["outputs"]
    ]
    period = f"{compared['samples']:,} samples from {utc(compared['since'])} to {utc(compared['until'])}"
    return Table(title, header, rows, f"Free runs over {period}, in each output's unit. {describe_basis(compared)}")
