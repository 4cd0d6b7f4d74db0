"""A backtest in words, as tables and as JSON."""

from typing import Any

from twinpace_train.evaluation.backtest import Backtest
from twinpace_train.evaluation.tables import as_json, number
from twinpace_train.report.timeline import Mark, batches
from twinpace_train.text_table import Table, figure

REFRESHED, LEFT_ALONE, ROLLED_BACK = ROUTINE = "Members refreshed", "Left as it is", "Rolled back"
_ACTIONS = {"routine": REFRESHED, "new_condition": "Member added", "plant_changed": "Ensemble replaced"}


def summary(result: Backtest) -> str:
    """A few lines for a reader who will not go through the tables."""
    adapting, verdicts = result.adapting, [verdict for _, verdict in batches(result.adapting)]
    lines = [
        f"{adapting.plant.name}, from version {adapting.version}: replayed {sum(map(len, adapting.recordings)):,} "
        "samples through the life cycle."
    ]
    for label, free_run in (("In a free run from the inputs alone", True), ("One step ahead", False)):
        without, retrained = map(figure, result.fits(free_run=free_run))
        lines.append(f"{label}, FIT is {retrained} with retraining and {without} without.")
    accepted = [step for step in result.retrainings if step.accepted]
    drifted = ", ".join(dict.fromkeys(alert.signal for alert in result.drift_alerts))
    lines += [
        f"Training jobs: {len(result.retrainings):,}. New models: {len(accepted):,}, of which "
        f"{sum(step.needed_approval for step in accepted):,} would have needed a person's approval.",
        f"Batches in control: {sum(own.verdict == 'in_control' for own in verdicts):,} of {len(verdicts):,}. "
        f"Alerts: {sum(own.alert for own in verdicts):,}. "
        + (f"Drift passed its limit in {drifted}." if drifted else "No drift passed its limit."),
    ]
    return "\n".join(lines) + "\n"


def marks(result: Backtest) -> list[Mark]:
    """What was done, when and why."""
    found = []
    for step in result.retrainings:
        refused = LEFT_ALONE if step.cause == "routine" else "Candidate rejected"
        text = f"{_sentence(step.reason)} Members now: {step.members}." + " It needs approval." * step.needed_approval
        found.append(Mark(step.row, _ACTIONS[step.cause] if step.accepted else refused, text))
        if step.rolled_back is not None:
            found.append(Mark(step.rolled_back - 1, ROLLED_BACK, _sentence(f"on probation {step.probation}")))
    for row, signal, shift, limit in result.drift_alerts:
        text = f"{signal} has drifted by {shift:+.3g} since a person last accepted a model. Its limit is {limit:.3g}."
        found.append(Mark(row, "Drift", text))
    return sorted(found, key=lambda mark: mark.row)


def gain_table(result: Backtest) -> Table:
    rows = []
    for label, free_run in (("free run", True), ("one step ahead", False)):
        unchanged, adapting = result.fits(free_run=free_run)
        rows.append([label, figure(unchanged), figure(adapting), figure(adapting - unchanged, "+z.1f")])
    steps = result.retrainings
    return Table(
        "What retraining gains, FIT in %",
        ["", "never retrained", "retrained", "gain"],
        rows,
        f"Routine refreshes: {result.accepted('routine')}. Members added: {result.accepted('new_condition')}. "
        f"Ensembles replaced, each with a person's approval: {result.accepted('plant_changed')}. "
        f"Rolled back on probation: {sum(step.rolled_back is not None for step in steps)}. "
        f"Candidates that did not pay: {sum(not step.accepted for step in steps)}.",
    )


def drift_tables(result: Backtest) -> list[Table]:
    drift = result.drift
    rows = [
        [name, f"{shift:+.3g}", figure(drift.limits.get(name, float("nan")), ".3g")]
        for name, shift in drift.total.items()
    ]
    title = "Drift since the last model that a person accepted, in each output's unit"
    return [Table(title, ["output", "drift at the end", "limit"], rows)] if rows else []


def backtest_json(result: Backtest) -> dict[str, Any]:
    """What ``evaluate`` gives, for the adapting model, with what was done and gained."""
    gains = {
        name: dict(zip(("never_retrained", "retrained"), map(number, result.fits(free_run=free_run)), strict=True))
        for name, free_run in (("free_run_fit", True), ("one_step_fit", False))
    }
    keys = ("row", "onset", "cause", "accepted", "reason", "members", "rolled_back")
    return {
        **as_json(result.adapting),
        **gains,
        "refreshes": result.accepted("routine"),
        "members_added": result.accepted("new_condition"),
        "ensembles_replaced": result.accepted("plant_changed"),
        "alerts": [verdict.to_dict() for _, verdict in batches(result.adapting) if verdict.alert],
        "retrainings": [{key: getattr(step, key) for key in keys} for step in result.retrainings],
        "drift": [alert._asdict() for alert in result.drift_alerts],
        "total_drift": result.drift.total,
    }


def _sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:].rstrip('.')}."
