"""One step ahead: the model beside its baselines."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from twinpace.replay.trace import Trace
from twinpace.screening import screen
from twinpace.signals.arrays import Flags, Floats, Integers
from twinpace.signals.recording import Recording
from twinpace.signals.scores import fit_percent
from twinpace_train.calibration.out_of_fold import OutOfFoldRun
from twinpace_train.evaluation.baselines import last_known, recursive_least_squares, slow_plus_last_error

BASELINES = ("last_measurement", "slow_last_error", "least_squares")


@dataclass(frozen=True)
class Score:
    """Each field is (outputs,), NaN where undefined. FIT and coverage are percentages."""

    fit: Floats
    rmse: Floats
    coverage: Floats  # of the 95 % interval
    width: Floats  # that interval's mean
    fixed_width: Floats  # of the constant interval that has the same coverage


@dataclass(frozen=True)
class OneStepScores:
    scores: dict[str, Score]  # "model", "slow" (a free run) and the BASELINES
    scored: Integers  # (outputs,) samples with a measurement and an answer from all of them
    complete_rows: int  # rows that have every input and output
    answered_rows: int  # those of them for which the model gave every output

    @property
    def answered(self) -> float:
        return 100 * self.answered_rows / self.complete_rows if self.complete_rows else np.nan


def over_outputs(values: Floats) -> float:
    """The mean of the outputs for which a figure is defined."""
    known = values[np.isfinite(values)]
    return float(known.mean()) if len(known) else np.nan


def score_one_step(
    recordings: Sequence[Recording], traces: Sequence[Trace], rehearsal: Sequence[OutOfFoldRun] = ()
) -> OneStepScores:
    """Score each recording's trace. The rivals see what the model believed, and get its ``rehearsal`` too.

    A rival's interval is ±1.96 times the RMS of its errors so far.
    """
    measured = np.vstack(
        [screen.scored(recording, trace.status) for recording, trace in zip(recordings, traces, strict=True)]
    )
    pairs = [
        (screen.believed(recording, trace.status), trace) for recording, trace in zip(recordings, traces, strict=True)
    ]
    predictions = {
        "model": np.vstack([trace.y for trace in traces]),
        "slow": np.vstack([trace.slow for trace in traces]),
        "last_measurement": np.vstack([last_known(recording.y) for recording, _ in pairs]),
        "slow_last_error": np.vstack([slow_plus_last_error(recording, trace.slow) for recording, trace in pairs]),
        "least_squares": np.vstack([recursive_least_squares(own, trace.slow, rehearsal) for own, trace in pairs]),
    }
    scored = np.logical_and.reduce([np.isfinite(values) for values in (measured, *predictions.values())])
    complete = np.isfinite(np.hstack([np.vstack([recording.u for recording in recordings]), measured])).all(axis=1)
    answered = complete & np.isfinite(predictions["model"]).all(axis=1)

    measured = np.where(scored, measured, np.nan)
    scores = {}
    for name, predicted in predictions.items():
        if name == "model":
            lower, upper = np.vstack([trace.lower for trace in traces]), np.vstack([trace.upper for trace in traces])
        else:
            reach = 1.96 * _rms_so_far(measured - predicted)
            lower, upper = predicted - reach, predicted + reach
        scores[name] = _score(measured, predicted, lower, upper, scored)
    return OneStepScores(scores, scored.sum(axis=0), int(complete.sum()), int(answered.sum()))


def _rms_so_far(errors: Floats) -> Floats:
    with np.errstate(invalid="ignore"):
        return last_known(np.sqrt(np.nancumsum(errors**2, axis=0) / np.isfinite(errors).cumsum(axis=0)))


def _score(measured: Floats, predicted: Floats, lower: Floats, upper: Floats, scored: Flags) -> Score:
    bounded = scored & np.isfinite(lower) & np.isfinite(upper)
    coverage = _mean(((lower <= measured) & (measured <= upper)).astype(float), bounded)
    size = np.abs(measured - predicted)
    fixed = [
        2 * np.quantile(size[bounded[:, j], j], share) if np.isfinite(share) else np.nan
        for j, share in enumerate(coverage)
    ]
    return Score(
        fit=fit_percent(measured, predicted),
        rmse=np.sqrt(_mean(size**2, scored)),
        coverage=100 * coverage,
        width=_mean(upper - lower, bounded),
        fixed_width=np.array(fixed),
    )


def _mean(values: Floats, where: Flags) -> Floats:
    with np.errstate(invalid="ignore"):
        return np.asarray(np.sum(values, axis=0, where=where) / where.sum(axis=0))
