"""An evaluation in a few lines, for a reader who will not go through the tables."""

import numpy as np

from twinpace_train.evaluation.one_step import BASELINES, over_outputs
from twinpace_train.evaluation.replay import Evaluation
from twinpace_train.evaluation.tables import LABELS
from twinpace_train.text_table import figure


def summary(evaluation: Evaluation) -> str:
    plant, one_step = evaluation.plant, evaluation.one_step
    fit = {name: over_outputs(score.fit) for name, score in one_step.scores.items()}
    rival, free_run = max(BASELINES, key=lambda name: fit[name]), one_step.scores["slow"].fit
    weakest = ""
    if np.isfinite(free_run).sum() > 1:
        weakest = f" Its weakest output is {plant.outputs[np.nanargmin(free_run)]}, with {np.nanmin(free_run):.1f}."
    lines = [
        f"{plant.name}, version {evaluation.version}: answered {one_step.answered_rows:,} of "
        f"{one_step.complete_rows:,} complete rows ({one_step.answered:.1f} %).",
        f"One step ahead, FIT is {figure(fit['model'])}. The best simple rival, {LABELS[rival]}, gets "
        f"{figure(fit[rival])}.",
        f"In a free run from the inputs alone, FIT is {figure(fit['slow'])}.{weakest}",
        f"The 95 % interval holds {figure(over_outputs(one_step.scores['model'].coverage))} % of the measurements.",
    ]
    verdicts = [verdict for trace in evaluation.traces for verdict in trace.verdicts]
    calm, alerts = sum(own.verdict == "in_control" for own in verdicts), sum(own.alert for own in verdicts)
    alarmed = 100 * np.concatenate([trace.alarmed for trace in evaluation.traces]).mean()
    lines.append(
        f"Batches in control: {calm:,} of {len(verdicts):,}. Alerts: {alerts:,}. "
        f"An alarm was up for {alarmed:.1f} % of the time."
    )
    return "\n".join(lines) + "\n"
