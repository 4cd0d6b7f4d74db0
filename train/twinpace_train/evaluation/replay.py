"""Run a model over recordings as a gateway would, and score it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import count
from math import gcd
from typing import Protocol

import numpy as np

from twinpace import Twin
from twinpace.bundle import Bundle
from twinpace.errors import TwinpaceError
from twinpace.replay.trace import Trace, run, times_of
from twinpace.screening.screen import Screen, scored
from twinpace.settings.plant import DAY, Plant
from twinpace.signals.arrays import Floats
from twinpace.signals.recording import Recording
from twinpace.signals.scores import held
from twinpace_train.calibration.out_of_fold import OutOfFoldRun
from twinpace_train.evaluation.arx import LAGS, Arx
from twinpace_train.evaluation.horizons import HorizonScores, HorizonTally
from twinpace_train.evaluation.joining import join_recordings, join_traces
from twinpace_train.evaluation.one_step import OneStepScores, score_one_step

MAX_ORIGINS = 2000
_PIECE = 384  # samples between reports of progress


@dataclass(frozen=True)
class Evaluation:
    plant: Plant
    version: int
    recordings: Sequence[Recording]
    traces: Sequence[Trace]  # one for each recording
    one_step: OneStepScores
    horizons: HorizonScores | None


class Operation(Protocol):
    """A model in service on one recording after another."""

    @property
    def twin(self) -> Twin: ...

    def begin(self, recording: Recording) -> None:
        """Start cold."""

    def advance(self, samples: int) -> Trace: ...


class _Unchanging:
    def __init__(self, bundle: Bundle) -> None:
        self._bundle = bundle

    def begin(self, recording: Recording) -> None:
        self.twin, self._recording = Twin(self._bundle), recording

    def advance(self, samples: int) -> Trace:
        return run(self.twin, self._recording[self.twin.row : self.twin.row + samples])


def evaluate(
    bundle: Bundle,
    recordings: Sequence[Recording],
    *,
    horizon: int = 0,
    training: Sequence[Recording] = (),
    rehearsal: Sequence[OutOfFoldRun] = (),
    operation: Operation | None = None,
    progress: Callable[[float], None] | None = None,
) -> Evaluation:
    """Score ``bundle`` on ``recordings``, each from a cold start; or an ``operation`` that begins with it.

    With a ``horizon``, forecasts are made from up to MAX_ORIGINS evenly spaced samples, with the inputs that really
    followed. The ARX rival learns from ``training`` and then, once a batch, from the samples that have passed. The
    least-squares rival starts, as the fast model did, from the ``rehearsal``.
    """
    plant, total = bundle.plant, sum(map(len, recordings))
    if not any(np.isfinite(recording.y).any() for recording in recordings):
        raise TwinpaceError("the data holds no measured output, so there is nothing to score. Check the columns.")
    screen = Screen.calibrated(plant, bundle.calibration())
    screened = [screen.over(recording) for recording in recordings]
    contest = _Contest(plant, horizon, training, [own.recording for own in screened]) if horizon else None
    stride = _stride(plant, total) if horizon else _PIECE
    traces, done, operation = [], 0, operation or _Unchanging(bundle)
    for recording, own in zip(recordings, screened, strict=True):
        operation.begin(recording)
        pieces, truth = [], scored(recording, own.status)
        for start in range(0, len(recording), stride):
            pieces.append(operation.advance(stride))
            if contest:
                contest.forecast(operation.twin, own.recording, truth, start, pieces[-1])
            done += len(pieces[-1].y)
            if progress:
                progress(done / total)
        traces.append(join_traces(pieces))

    one_step = score_one_step(recordings, traces, rehearsal)
    if not one_step.scored.any():
        raise TwinpaceError(
            f"none of the {total:,} samples has both a prediction and a measurement. "
            "Give a longer stretch in which every input is present."
        )
    horizons = contest.tally.scores() if contest else None
    if horizons and not horizons.origins:
        raise TwinpaceError(
            f"no sample is followed by {horizon} samples with every input. Choose a shorter horizon or give more data."
        )
    return Evaluation(plant, bundle.version, recordings, traces, one_step, horizons)


def _stride(plant: Plant, samples: int) -> int:
    """Samples between origins. It shares no factor with a day, so that origins fall at every time of day."""
    day = max(round(DAY / plant.sample_time), 1)
    return next(stride for stride in count(-(-samples // MAX_ORIGINS)) if gcd(stride, day) == 1)


class _Contest:
    """The model's forecasts against its rivals'."""

    def __init__(self, plant: Plant, horizon: int, training: Sequence[Recording], scored: Sequence[Recording]) -> None:
        self.tally = HorizonTally(horizon, len(plant.outputs))
        self._horizon, self._batch = horizon, plant.batch_samples
        self._arx = Arx(join_recordings([*training, *scored]))
        for recording in training:
            self._arx.learn(recording)
        self._learnt = 0
        self._last_error: Floats = np.full(len(plant.outputs), np.nan)

    def forecast(self, twin: Twin, recording: Recording, truth: Floats, start: int, piece: Trace) -> None:
        """Forecast from the end of ``piece``, which ``twin`` has just made from the rows at ``start``."""
        now = start + len(piece.y)
        if start == 0:
            self._learnt, self._last_error = 0, np.full_like(self._last_error, np.nan)
        self._last_error = held(np.vstack([self._last_error, recording.y[start:now] - piece.slow]))[-1]
        if now - self._learnt >= self._batch:
            self._arx.learn(recording[max(self._learnt - LAGS, 0) : now])
            self._learnt = now

        ahead = recording[now : now + self._horizon]
        if len(ahead) < self._horizon or not np.isfinite(ahead.u).all() or not np.isfinite(piece.slow[-1]).all():
            return
        forecast = twin.forecast(ahead.u, time=times_of(twin, ahead)[0])
        forecasts = {
            "model": forecast.y,
            "slow": forecast.slow,
            "slow_last_error": forecast.slow + self._last_error,
            "arx": self._arx.forecast(recording[max(now - self._batch, 0) : now], ahead.u),
        }
        self.tally.add(now, truth[now : now + self._horizon], forecasts, forecast.lower, forecast.upper)
