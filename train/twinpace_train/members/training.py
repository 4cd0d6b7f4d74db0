"""Fit a committee to a training set by free-run error on short windows.

A window starts from the state that a recent run over the whole stretch had there, so a short washout is enough. Each
network is scored on the fold that it never sees, and keeps the weights of its best score.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
import torch

from twinpace.errors import TwinpaceError
from twinpace.signals.arrays import Floats, Integers, Singles
from twinpace.slow.gru.equations import Weights
from twinpace_train.members.committee import Committee
from twinpace_train.members.training_set import FOLDS, TrainingSet

WINDOW, WASHOUT, BATCH = 64, 8, 16
_RATE, _GENTLE_RATE, _DECAY = 1e-2, 1e-3, 0.05
_CLEARLY = 0.75  # ratio of squared errors
# Each window's inputs are shifted by this share of the held-out error, so a noisy plant gets a smoother model.
_SHAKE = 0.3
_CHECK_EVERY = 25
_PATIENCE = 0.5  # of all steps, without any network improving
_PIECE = 8192

Progress = Callable[[float], None]


def train(
    training_set: TrainingSet, start: Weights, steps: int, seed: int, progress: Progress | None = None
) -> Weights:
    with one_quick_thread():
        return Training(training_set, start, seed).run(steps, _RATE, progress)


def adapt(
    training_set: TrainingSet, start: Weights, steps: int, seed: int, progress: Progress | None = None
) -> Weights:
    """Train on from weights that know the plant: gently, unless a full training does clearly better.

    A full one fits a week of a noisy plant slightly better, but forgets what the other seasons had taught.
    """
    report = progress or (lambda share: None)
    with one_quick_thread():
        gentle = Training(training_set, start, seed).run(steps // 2, _GENTLE_RATE, lambda share: report(share / 3))
    full = train(training_set, start, steps, seed, lambda share: report((1 + 2 * share) / 3))
    return full if held_out_error(training_set, full) < _CLEARLY * held_out_error(training_set, gentle) else gentle


def held_out_error(training_set: TrainingSet, committee: Weights) -> float:
    return float(np.nanmean((held_out_answers(training_set, committee) - training_set.y) ** 2))


def held_out_answers(training_set: TrainingSet, committee: Weights) -> Floats:
    """Each row's output in a free run, from the network that does not train on that row."""
    with one_quick_thread():
        return Training(training_set, committee, 0).held_out().astype(float)


@contextmanager
def one_quick_thread() -> Iterator[None]:
    """The matrices are too small to share out, and one thread makes the result the same on any number of cores."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(False)
        torch.set_num_threads(threads)


class Training:
    def __init__(self, training_set: TrainingSet, start: Weights, seed: int, emphasis: Floats | None = None) -> None:
        """``emphasis`` says how often to learn from each row, in place of equally."""
        self._training_set, self._random = training_set, np.random.default_rng([seed, 1])
        self._committee = Committee(
            start, np.ptp(training_set.u, axis=0) > 0, np.nanmax(np.abs(training_set.y), axis=0) > 0
        )
        self._u, self._y = torch.from_numpy(training_set.u), torch.from_numpy(np.nan_to_num(training_set.y))
        self._known = torch.from_numpy(np.isfinite(training_set.y))
        self._before = torch.zeros(FOLDS, len(training_set.u), start.a.shape[-1])  # the state as each row begins
        lengths = [stretch.stop - stretch.start for stretch in training_set.stretches]
        self._end = np.repeat([stretch.stop for stretch in training_set.stretches], lengths)
        # A window is placed so that it holds a row to learn from just after its washout.
        teaching = (np.isfinite(training_set.y) & (training_set.fold != np.arange(FOLDS)[:, None, None])).any(axis=2)
        self._starts = [np.flatnonzero(own) - WASHOUT for own in teaching]
        self._chances = None if emphasis is None else [np.cumsum(emphasis[own]) for own in teaching]
        self._first = np.repeat([stretch.start for stretch in training_set.stretches], lengths)

    def weights(self) -> Weights:
        return self._committee.weights()

    def descend(self, steps: int, rate: float, squared_error: float) -> None:
        """One short cycle with no look at the held-out error, which is about ``squared_error``."""
        step = self._stepper(steps, rate)
        for _ in range(steps):
            step(squared_error)

    def run(self, steps: int, rate: float, progress: Progress | None) -> Weights:
        descend = self._stepper(steps, rate)
        check_every = max(_CHECK_EVERY, min(len(self._u) // 400, steps // 8))
        best, least, improved = self._committee.weights(), np.full(FOLDS, np.inf), 0
        for step in range(steps + 1):
            if step % check_every == 0 or step == steps:
                losses = self._held_out_losses()
                if (better := losses < least).any():
                    for kept, present in zip(best, self._committee.weights(), strict=True):
                        kept[better] = present[better]
                    least, improved = np.where(better, losses, least), step
                if progress:
                    progress(step / steps)
                if step == steps or step - improved > _PATIENCE * steps:
                    break
            descend(least.mean())
        return best

    def _stepper(self, steps: int, rate: float) -> Callable[[float], None]:
        parameters = list(self._committee.parameters())
        optimiser = torch.optim.AdamW(parameters, rate, betas=(0.9, 0.99), weight_decay=_DECAY, fused=True)
        schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, rate, steps, pct_start=0.15, cycle_momentum=False)

        def step(squared_error: float) -> None:
            optimiser.zero_grad()
            self._loss(_SHAKE * np.sqrt(min(squared_error, 1.0))).backward()  # type: ignore[no-untyped-call]
            torch.nn.utils.clip_grad_norm_(parameters, 1.0, foreach=True)
            optimiser.step()
            schedule.step()

        return step

    def _drawn(self, fold: int) -> Integers:
        """Where a batch of windows start. A drawn row may lie anywhere in its window, or the newest would lose."""
        if self._chances is None:
            return self._random.choice(self._starts[fold], BATCH)
        chances = self._chances[fold]
        starts = self._starts[fold][np.searchsorted(chances, chances[-1] * self._random.random(BATCH))]
        earlier = starts - self._random.integers(WINDOW - WASHOUT, size=BATCH)
        return np.asarray(np.maximum(earlier, self._first[starts]))

    def _loss(self, shake: float) -> torch.Tensor:
        starts = np.stack([self._drawn(fold) for fold in range(FOLDS)])
        rows = starts[:, None] + np.arange(WINDOW)[:, None]  # (folds, time, batch)
        last = self._end[starts][:, None] - 1
        counts = rows <= last
        rows = np.minimum(rows, last)
        counts[:, :WASHOUT] = False
        counts = counts[..., None] & (self._training_set.fold[rows] != np.arange(FOLDS)[:, None, None, None])

        index = torch.from_numpy(rows)
        shift = shake * self._random.standard_normal((FOLDS, 1, BATCH, self._u.shape[1]))
        u = self._u[index] + torch.from_numpy(shift.astype(np.float32))
        y, _ = self._committee(u.flatten(1, 2), self._before[torch.arange(FOLDS)[:, None], torch.from_numpy(starts)])
        index = index.flatten(1)
        mask = self._known[index] & torch.from_numpy(counts).flatten(1, 2)
        loss: torch.Tensor = ((y - self._y[index]) * mask).square().sum() / mask.sum()
        return loss

    def _held_out_losses(self) -> Floats:
        squares = (self.held_out() - self._training_set.y) ** 2
        folds = self._training_set.fold[known := np.isfinite(squares)]
        return np.bincount(folds, squares[known], FOLDS) / np.maximum(np.bincount(folds, minlength=FOLDS), 1)

    @torch.no_grad()
    def held_out(self) -> Singles:
        """Run every network over every stretch, which also renews the windows' starting states."""
        answers = np.empty_like(self._training_set.y)
        for stretch in self._training_set.stretches:
            state = torch.zeros_like(self._before[:, :1])
            for start in range(stretch.start, stretch.stop, _PIECE):
                rows = slice(start, min(start + _PIECE, stretch.stop))
                y, states = self._committee(self._u[rows].expand(FOLDS, -1, -1), state)
                self._before[:, rows], state = torch.cat([state, states[:, :-1]], 1), states[:, -1:]
                answers[rows] = np.take_along_axis(y.numpy(), self._training_set.fold[None, rows], axis=0)[0]
        if not np.isfinite(answers).all():
            raise TwinpaceError("training gave no finite answer. Check the data for absurd values with 'init'.")
        return answers
