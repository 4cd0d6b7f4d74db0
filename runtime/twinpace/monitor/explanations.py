"""A verdict's evidence, and the same in plain words."""

from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np

from twinpace.monitor.chart import Summary
from twinpace.monitor.rules import Assessment
from twinpace.monitor.sensors import Faults
from twinpace.monitor.verdict import Evidence, Kind
from twinpace.screening.status import FROZEN, IMPLAUSIBLE, MISSING, OK, SPIKE, STAND_IN
from twinpace.screening.units import Conversion

_MOST_SIGNALS, _LEAST_SHARE, _SPOKEN = 5, 0.05, 3
_FAULTS = {
    MISSING: "Mostly without a value",
    SPIKE: "Jumping about",
    STAND_IN: "Showing a stand-in for no value",
    FROZEN: "Unchanged for longer than usual",
    IMPLAUSIBLE: "Outside the plausible range",
}


def chart_evidence(chart: Literal["error", "input"], names: Sequence[str], summary: Summary) -> tuple[Evidence, ...]:
    strongest = np.argsort(-summary.shares, kind="stable")[:_MOST_SIGNALS]
    return tuple(
        Evidence(names[i], chart, float(summary.shares[i]), float(summary.offsets[i]))
        for i in strongest
        if summary.shares[i] >= min(_LEAST_SHARE, summary.shares.max()) and np.isfinite(summary.offsets[i])
    )


def sensor_evidence(names: Sequence[str], faults: Faults) -> tuple[Evidence, ...]:
    return tuple(
        Evidence(names[i], "sensor", float(faults.share[i])) for i in np.flatnonzero(faults.kind != OK).tolist()
    )


def about_sensors(names: Sequence[str], faults: Faults, conversions: Mapping[str, Conversion | None]) -> str:
    sentences = [
        f"{what}: {_listed([names[i] for i in np.flatnonzero(faults.kind == kind).tolist()])}."
        for kind, what in _FAULTS.items()
        if (faults.kind == kind).any()
    ]
    if units := [f"{name} looks {conversion.words}" for name, conversion in conversions.items() if conversion]:
        sentences.append(f"Check the unit: {'; '.join(units[:_SPOKEN])}.")
    sentences.append("Check the sensors and their tags.")
    if np.isin(faults.kind, (STAND_IN, IMPLAUSIBLE)).any():
        sentences.append("If the values are true, give their range under 'plausible:' in plant.yaml.")
    return " ".join(sentences)


def about_charts(kind: Kind, assessment: Assessment, signals: Sequence[Evidence], *, recovered: bool) -> str:
    errors, inputs = (
        _listed([f"{s.name} {s.shift:+.3g}" for s in signals if s.chart == chart]) for chart in ("error", "input")
    )
    high = f"The errors are at {assessment.errors.score:.1f} times their limit (median error: {errors})"
    if kind == "new_condition":
        return f"{high}, and no member was trained on such inputs (median shift: {inputs}). A new member is needed."
    if kind == "plant_changed":
        return f"{high}, though the inputs are familiar. The plant has changed and needs a new ensemble."
    if assessment.errors.score > 1:
        return f"{high}, but only for a part of the batch. The next batch decides."
    unfamiliar = f" The inputs are unfamiliar (median shift: {inputs}), which does no harm so far."
    return f"The errors are {'back ' * recovered}within their limit." + unfamiliar * (assessment.inputs.score > 1)


def _listed(items: Sequence[str]) -> str:
    return ", ".join(items[:_SPOKEN]) + (f" and {len(items) - _SPOKEN} more" if len(items) > _SPOKEN else "")
