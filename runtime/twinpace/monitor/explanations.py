"""A verdict's evidence, and verdicts and alarms in plain words."""

from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np

from twinpace.monitor.chart import Summary
from twinpace.monitor.rules import Assessment
from twinpace.monitor.sensors import Faults
from twinpace.monitor.verdict import Evidence, Kind
from twinpace.screening.status import FROZEN, IMPLAUSIBLE, MISSING, OK, SPIKE, STAND_IN
from twinpace.screening.units import Conversion
from twinpace.signals.arrays import Integers

_MOST_SIGNALS, _LEAST_SHARE, _SPOKEN = 5, 0.05, 3
HANDED_OVER = "The sensors are believed again, but the errors are over their limits. An alarm on those follows."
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


def about_sensors(names: Sequence[str], kinds: Integers, conversions: Mapping[str, Conversion | None]) -> str:
    """``kinds`` has the status that describes each signal's fault, or OK."""
    sentences = [
        f"{what}: {_listed([names[i] for i in np.flatnonzero(kinds == kind).tolist()])}."
        for kind, what in _FAULTS.items()
        if (kinds == kind).any()
    ]
    if units := [f"{name} looks {conversion.words}" for name, conversion in conversions.items() if conversion]:
        sentences.append(f"Check the unit: {'; '.join(units[:_SPOKEN])}.")
    sentences.append("Check the sensors and their tags.")
    if np.isin(kinds, (STAND_IN, IMPLAUSIBLE)).any():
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
        why = "and one output has broken away" if assessment.inputs.score > 1 else "though the inputs are familiar"
        return f"{high}, {why}. The plant has changed and needs a new ensemble."
    if assessment.errors.score > 1:
        return f"{high}, but only for a part of the batch. The next batch decides."
    unfamiliar = f" The inputs are unfamiliar (median shift: {inputs}), which does no harm so far."
    return f"The errors are {'back ' * recovered}within their limit." + unfamiliar * (assessment.inputs.score > 1)


def about_lasting_offset(signal: Evidence) -> str:
    return (
        f"{signal.name} has been off by {signal.shift:+.3g} for longer than a batch, on ordinary inputs. Check its "
        "sensor. If that is right, the plant has changed and needs a new ensemble."
    )


def about_alarm(signals: Sequence[Evidence], *, shifted: bool) -> str:
    listed = _listed([f"{signal.name} {signal.shift:+.3g}" for signal in signals])
    if shifted:
        return f"Measurements have moved away from what the model and the other outputs lead one to expect: {listed}."
    return f"The errors are larger or more restless than usual (median shift: {listed})."


def about_clearing(gone: Sequence[str], *, judged: bool, accepted: bool) -> str:
    """``gone`` are those of the alarm's signals that have no value now."""
    if not judged:
        return "There has been nothing to judge for a whole batch. The trouble may still be there."
    if gone:
        return f"There is no value of {_listed(gone)} to judge. The trouble may still be there."
    if accepted:
        return "The errors are within limits that were renewed during the alarm. The change may still be there."
    return "The signals are back within their limits."


def _listed(items: Sequence[str]) -> str:
    return ", ".join(items[:_SPOKEN]) + (f" and {len(items) - _SPOKEN} more" if len(items) > _SPOKEN else "")
