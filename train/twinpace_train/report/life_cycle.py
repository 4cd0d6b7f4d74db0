"""A backtest in words, as tables and as JSON."""

from collections.abc import Sequence
from typing import Any

from twinpace_train.evaluation.life_cycle import Backtest, Retraining
from twinpace_train.evaluation.tables import as_json, number
from twinpace_train.report.timeline import Mark, batches
from twinpace_train.text_table import Table, figure

_ACTIONS = {"new_condition": "Member added", "plant_changed": "Ensemble replaced"}


def marks(retrainings: Sequence[Retraining]) -> list[Mark]:
    found = []
    for step in retrainings:
        reason = step.judgement.reason.rstrip(".")
        text = f"{reason[0].upper()}{reason[1:]}. Members now: {step.members}."
        found.append(Mark(step.row, _ACTIONS[step.cause] if step.judgement.accepted else "Candidate rejected", text))
    return found


def gain_table(result: Backtest) -> Table:
    rows = []
    for label, free_run in (("free run", True), ("one step ahead", False)):
        unchanged, adapting = result.fits(free_run=free_run)
        rows.append([label, figure(unchanged), figure(adapting), figure(adapting - unchanged, "+.1f")])
    added, replaced = result.accepted("new_condition"), result.accepted("plant_changed")
    return Table(
        "What retraining gains, FIT in %",
        ["", "never retrained", "retrained", "gain"],
        rows,
        f"Members added: {added}. Ensembles replaced: {replaced}. "
        f"Candidates rejected: {len(result.retrainings) - added - replaced}.",
    )


def backtest_json(result: Backtest) -> dict[str, Any]:
    """What ``evaluate`` gives, for the adapting model, with what was done and gained."""
    gains = {
        name: dict(zip(("never_retrained", "retrained"), map(number, result.fits(free_run=free_run)), strict=True))
        for name, free_run in (("free_run_fit", True), ("one_step_fit", False))
    }
    return {
        **as_json(result.adapting),
        **gains,
        "members_added": result.accepted("new_condition"),
        "ensembles_replaced": result.accepted("plant_changed"),
        "alerts": [verdict.to_dict() for _, verdict in batches(result.adapting) if verdict.alert],
        "retrainings": [
            {
                "row": step.row,
                "onset": step.onset,
                "cause": step.cause,
                "accepted": step.judgement.accepted,
                "reason": step.judgement.reason,
                "members": step.members,
            }
            for step in result.retrainings
        ],
    }
