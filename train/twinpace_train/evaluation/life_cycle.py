"""The whole life cycle offline: replay, retrain on each alert as the server would, and go on."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from twinpace import Twin, Verdict
from twinpace.errors import TwinpaceError
from twinpace.monitor.verdict import CAUSES, Cause
from twinpace.replay.trace import Trace, run
from twinpace.replay.warm_up import warm_up
from twinpace.signals.recording import Recording
from twinpace.signals.scores import fit_percent
from twinpace_train import retraining
from twinpace_train.evaluation.joining import join_traces, shifted
from twinpace_train.evaluation.one_step import over_outputs, score_one_step
from twinpace_train.evaluation.replay import Evaluation, evaluate
from twinpace_train.model_folder import Ensemble

_WARM_UP_BATCHES = 2


@dataclass(frozen=True)
class Retraining:
    """Rows count on through all recordings. An accepted candidate answers from ``row`` on."""

    row: int
    onset: int
    cause: Cause
    judgement: retraining.Judgement
    members: int  # of the model in use afterwards


@dataclass(frozen=True)
class Backtest:
    adapting: Evaluation
    unchanged: Evaluation  # the first model, never retrained
    retrainings: Sequence[Retraining]
    final: Ensemble

    def accepted(self, cause: Cause) -> int:
        return sum(step.judgement.accepted and step.cause == cause for step in self.retrainings)

    def fits(self, *, free_run: bool) -> tuple[float, float]:
        """Mean FIT without and with retraining, on the samples that both answered."""
        unchanged, adapting = (
            np.vstack([trace.slow if free_run else trace.y for trace in evaluation.traces])
            for evaluation in (self.unchanged, self.adapting)
        )
        measured = np.vstack([recording.y for recording in self.adapting.recordings])
        measured = np.where(np.isfinite(unchanged + adapting), measured, np.nan)
        return over_outputs(fit_percent(measured, unchanged)), over_outputs(fit_percent(measured, adapting))


def backtest(
    ensemble: Ensemble, recordings: Sequence[Recording], progress: Callable[[float], None] | None = None
) -> Backtest:
    """Every prediction comes from a model trained on earlier samples only. Each recording starts cold."""
    unchanged = evaluate(ensemble.bundle, recordings)
    plant, total = unchanged.plant, sum(map(len, recordings))
    traces, retrainings, offset = [], [], 0
    for recording in recordings:
        operation = _Operation(ensemble, recording)
        pieces = []
        for start in range(0, len(recording), plant.batch_samples):
            pieces.append(operation.run_batch(start))
            now = start + len(pieces[-1].y)
            if now < len(recording) and (step := operation.retrain_if_due(now)):
                retrainings.append(replace(step, row=offset + step.row, onset=offset + step.onset))
            if progress:
                progress((offset + now) / total)
        traces.append(join_traces(pieces))
        ensemble, offset = operation.ensemble, offset + len(recording)
    adapting = replace(unchanged, traces=traces, one_step=score_one_step(recordings, traces))
    return Backtest(adapting, unchanged, retrainings, ensemble)


@dataclass
class _Episode:
    cause: Cause
    onset: int
    due: int  # complete samples since the onset at which to train
    failures: int = 0


class _Operation:
    """A gateway and its server, over one recording."""

    def __init__(self, ensemble: Ensemble, recording: Recording) -> None:
        self.ensemble, self._recording = ensemble, recording
        self._twin, self._twin_start = Twin(ensemble.bundle), 0
        self._batch = ensemble.bundle.plant.batch_samples
        self._needed = retraining.samples_needed(ensemble.bundle.plant)
        self._episode: _Episode | None = None

    def run_batch(self, start: int) -> Trace:
        trace = run(self._twin, self._recording[start : start + self._batch])
        verdicts = [shifted(verdict, self._twin_start) for verdict in trace.verdicts]
        for verdict in verdicts:
            self._hear(verdict)
        return replace(trace, verdicts=verdicts)

    def _hear(self, verdict: Verdict) -> None:
        if verdict.recovered or (verdict.alert and verdict.verdict == "sensor_fault"):
            self._episode = None
        for cause in CAUSES:
            if verdict.alert and verdict.verdict == cause and verdict.onset is not None:
                self._episode = _Episode(cause, verdict.onset, self._needed)

    def retrain_if_due(self, now: int) -> Retraining | None:
        episode = self._episode
        if episode is None:
            return None
        gathered = self._recording[episode.onset : now]
        complete = np.flatnonzero(np.isfinite(np.hstack([gathered.u, gathered.y])).all(axis=1))
        if len(complete) < episode.due:
            return None
        newest = gathered[int(complete[-4 * self._needed :][0]) :]
        try:
            candidate, judgement, cause = retraining.retrain(self.ensemble, episode.cause, [newest])
        except TwinpaceError as error:
            candidate, cause = self.ensemble, episode.cause
            judgement = retraining.Judgement(False, f"training failed: {error}", retraining.Score(np.nan, np.nan), ())
        if judgement.accepted:
            self._switch_to(candidate, now)
        else:
            episode.failures += 1
            episode.due = len(complete) + retraining.samples_before_retry(self._needed, episode.failures)
        return Retraining(now, episode.onset, cause, judgement, len(self.ensemble.data))

    def _switch_to(self, candidate: Ensemble, now: int) -> None:
        self.ensemble, self._episode = candidate, None
        self._twin_start = max(now - _WARM_UP_BATCHES * self._batch, 0)
        self._twin = warm_up(Twin(candidate.bundle), [self._recording[self._twin_start : now]])
