"""The whole life cycle offline, beside the first model left alone."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from twinpace.screening.screen import scored
from twinpace.signals.arrays import Floats
from twinpace.signals.recording import Recording
from twinpace.signals.scores import fit_percent
from twinpace_train.ensemble import rehearsal
from twinpace_train.evaluation.one_step import over_outputs
from twinpace_train.evaluation.replay import Evaluation, evaluate
from twinpace_train.evaluation.site import DriftAlert, Retraining, Site
from twinpace_train.life_cycle.drift import Drift
from twinpace_train.life_cycle.policy import Purpose
from twinpace_train.model_folder import Ensemble

_FROZEN_SHARE = 0.03  # of the time, which the model that is left alone takes


@dataclass(frozen=True)
class Backtest:
    adapting: Evaluation
    unchanged: Evaluation  # the first model, never retrained
    retrainings: Sequence[Retraining]
    drift_alerts: Sequence[DriftAlert]
    drift: Drift  # at the end
    final: Ensemble

    def accepted(self, cause: Purpose) -> int:
        return sum(step.accepted and step.cause == cause for step in self.retrainings)

    def series(self, *, free_run: bool) -> tuple[Floats, Floats, Floats]:
        """The measurements that both answered, and the answers without and with retraining."""
        unchanged, adapting = (
            np.vstack([trace.slow if free_run else trace.y for trace in evaluation.traces])
            for evaluation in (self.unchanged, self.adapting)
        )
        pairs = zip(self.adapting.recordings, self.adapting.traces, strict=True)
        measured = np.vstack([scored(recording, trace.status) for recording, trace in pairs])
        return np.where(np.isfinite(unchanged + adapting), measured, np.nan), unchanged, adapting

    def fits(self, *, free_run: bool) -> tuple[float, float]:
        """Mean FIT without and with retraining."""
        measured, unchanged, adapting = self.series(free_run=free_run)
        return over_outputs(fit_percent(measured, unchanged)), over_outputs(fit_percent(measured, adapting))


def backtest(
    ensemble: Ensemble,
    recordings: Sequence[Recording],
    progress: Callable[[float], None] | None = None,
    *,
    horizon: int = 0,
) -> Backtest:
    """Every prediction comes from a model trained on earlier samples only. Each recording starts cold."""
    report, site = progress or (lambda share: None), Site(ensemble)
    unchanged = evaluate(ensemble.bundle, recordings, progress=lambda share: report(_FROZEN_SHARE * share))
    adapting = evaluate(
        ensemble.bundle,
        recordings,
        horizon=horizon,
        training=[recording for own in ensemble.data for recording in own],
        rehearsal=rehearsal(ensemble),
        operation=site,
        progress=lambda share: report(_FROZEN_SHARE + (1 - _FROZEN_SHARE) * share),
    )
    return Backtest(adapting, unchanged, site.retrainings, site.drift_alerts, site.policy.drift, site.ensemble)
