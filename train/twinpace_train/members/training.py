"""Training a committee on its free-run error over windows.

A window starts from the state that a recent run over the whole stretch had there, so a short warm-up is enough. Each
network is scored on the fold that it never sees, and keeps the weights of its best score.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
import torch

from twinpace.errors import TwinpaceError
from twinpace.signals.arrays import Floats, Integers, Singles
from twinpace.slow.gru.equations import Weights
from twinpace.system.structs import packed
from twinpace_train.members.committee import as_matrices, as_weights, linear_radius, paces
from twinpace_train.members.products import LANES
from twinpace_train.members.recipe import Recipe
from twinpace_train.members.recurrence import BATCH, Tape, Windows, backward, forward, run_states
from twinpace_train.members.training_set import FOLDS, TrainingSet

RATE = 1e-2
_DECAY = 0.05
_CHECK_EVERY, _MOST_CHECKS = 25, 200
_PATIENCE = 0.5  # of all steps, without any network improving
_PIECE = 8192

Progress = Callable[[float], None]


def held_out_answers(training_set: TrainingSet, committee: Weights) -> Floats:
    """Each row's output in a free run, from the network that does not train on that row."""
    with one_quick_thread():
        return Training(training_set, committee, Recipe(), 0).held_out().astype(float)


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


def free_run(matrix: Singles, u: Singles, states: Singles) -> Singles:
    """One network's outputs for ``u`` (time, inputs). It fills ``states`` (time + 1, units) from their first row."""
    units = states.shape[1]
    gates = np.zeros((matrix.shape[1], -(-4 * units // LANES) * LANES), np.float32)
    gates[:, : 4 * units], out = matrix[: 4 * units].T, matrix[4 * units :].T
    y = np.empty((len(u), out.shape[1]), np.float32)
    for start in range(0, len(u), _PIECE):
        rows = slice(start, start + _PIECE)
        drive = np.dot(u[rows], gates[units + 1 :]) + gates[units]
        run_states(gates[:units], drive[:, None], states[start:])
        y[rows] = states[1:][rows] @ out[:units] + np.dot(u[rows], out[units + 1 :]) + out[units]
    return y


class Training:
    """The optimiser moves δ in M = anchor + pace δ. So weights decay to zero, and those of linear units to their start.

    Signals that never moved keep weights of zero.
    """

    def __init__(
        self, training_set: TrainingSet, start: Weights, recipe: Recipe, seed: int, emphasis: Floats | None = None
    ) -> None:
        """``emphasis`` says how often to learn from each row, in place of equally."""
        self._data, self._recipe, self._random = training_set, recipe, np.random.default_rng([seed, 1])
        self._units = units = start.a.shape[-1]
        moving = np.append(np.ones(units + 1), np.ptp(training_set.u, axis=0) > 0)
        answering = np.append(np.ones(4 * units), np.nanmax(np.abs(training_set.y), axis=0) > 0)
        used = np.outer(answering, moving).astype(np.float32)
        matrices, self._pace = as_matrices(start) * used, paces(*used.shape, units, recipe.linear_states) * used
        ordinary = (self._pace > 0) & (self._pace == paces(*used.shape, units, 0))
        ordinary[: 4 * units].reshape(4, units, -1)[:, : recipe.linear_states] = False
        self._anchor = np.where(ordinary, 0, matrices)
        self._delta = torch.from_numpy(np.where(ordinary, matrices / np.maximum(self._pace, 1), 0))
        self._tape = packed(Tape.blank(recipe.window, units, *used.shape))
        self._before = np.zeros((FOLDS, len(training_set.u) + 1, units), np.float32)  # the state as each row begins

        lengths = [stretch.stop - stretch.start for stretch in training_set.stretches]
        self._first, self._end = np.repeat([(own.start, own.stop) for own in training_set.stretches], lengths, axis=0).T
        teaching = (np.isfinite(training_set.y) & (training_set.fold != np.arange(FOLDS)[:, None, None])).any(axis=2)
        self._teaching = [np.flatnonzero(own) for own in teaching]
        if emphasis is None and recipe.window > Recipe().window:
            emphasis = np.ones(len(training_set.u))
        self._chances = None if emphasis is None else [np.cumsum(emphasis[own]) for own in teaching]

    def weights(self) -> Weights:
        return as_weights(self._matrices(), self._units)

    def stable(self) -> bool:
        return bool((linear_radius(self._matrices(), self._units, self._recipe.linear_states) < 1).all())

    def descend(self, steps: int, rate: float, squared_error: float) -> None:
        """One short cycle with no look at the held-out error, which is about ``squared_error``."""
        step = self._stepper(steps, rate)
        for _ in range(steps):
            step(squared_error)

    def run(self, rate: float, progress: Progress) -> Weights:
        """The recipe's steps, or fewer once no network improves. The start counts among the weights to keep."""
        steps, descend = self._recipe.steps, self._stepper(self._recipe.steps, rate)
        check_every = max(_CHECK_EVERY, min(len(self._data.u) // 400, steps // 8), steps // _MOST_CHECKS)
        # Without input noise most of the gain comes late, as the rate falls.
        patience = _PATIENCE * steps if self._recipe.input_noise else steps
        best, least, improved = self._matrices(), np.full(FOLDS, np.inf), 0
        for step in range(steps + 1):
            if step % check_every == 0 or step == steps:
                losses, matrices = self._held_out_losses(), self._matrices()
                stable = linear_radius(matrices, self._units, self._recipe.linear_states) < 1
                if (better := (losses < least) & (stable | (step == 0))).any():
                    best[better], least, improved = matrices[better], np.where(better, losses, least), step
                progress(step / steps)
                if step == steps or step - improved > patience:
                    break
            descend(least.mean())
        return as_weights(best, self._units)

    def held_out(self) -> Singles:
        """Run every network over every stretch, which also renews the windows' starting states."""
        data, answers = self._data, np.empty_like(self._data.y)
        for fold, (matrix, states) in enumerate(zip(self._matrices(), self._before, strict=True)):
            for rows in data.stretches:
                states[rows.start] = 0
                y = free_run(matrix, data.u[rows], states[rows.start : rows.stop + 1])
                np.copyto(answers[rows], y, where=data.fold[rows] == fold)
        if not np.isfinite(answers).all():
            raise TwinpaceError("training gave no finite answer. Check the data for absurd values with 'init'.")
        return answers

    def gradient(self, shake: float) -> Singles:
        """Of the mean squared error on a new batch of windows, by δ. Each window's inputs shift by about ``shake``."""
        data, matrices, count = self._data, self._matrices(), 0
        drawn = [self._drawn(fold) for fold in range(FOLDS)]
        shifts = (shake * self._random.standard_normal((FOLDS, BATCH, data.u.shape[1]))).astype(np.float32)
        gradient = np.empty_like(matrices)
        for fold, (matrix, first, shift) in enumerate(zip(matrices, drawn, shifts, strict=True)):
            state = self._before[fold, first].T.copy()
            # A stretch's first state is exact, and a warm-up there could be longer than the stretch.
            counted = first + self._recipe.warm_up * (first > self._first[first])
            windows = Windows(first, counted, self._end[first], state, shift.T.copy())
            count += forward(matrix, data.u, data.y, data.fold, fold, windows, self._tape)
            backward(matrix.T.copy(), self._tape, gradient[fold])
        return np.asarray(gradient * (self._pace * np.float32(2 / max(count, 1))))

    def _matrices(self) -> Singles:
        return np.asarray(self._anchor + self._pace * self._delta.numpy())

    def _stepper(self, steps: int, rate: float) -> Callable[[float], None]:
        optimiser = torch.optim.AdamW([self._delta], rate, betas=(0.9, 0.99), weight_decay=_DECAY, fused=True)
        schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, rate, steps, pct_start=0.15, cycle_momentum=False)

        def step(squared_error: float) -> None:
            gradient = self.gradient(self._recipe.input_noise * np.sqrt(min(squared_error, 1.0)))
            if np.isfinite(length := np.linalg.norm(gradient)):
                self._delta.grad = torch.from_numpy(gradient / max(length, np.float32(1)))
            optimiser.step()
            schedule.step()

        return step

    def _drawn(self, fold: int) -> Integers:
        """Where a batch of windows start. Each has a row to learn from, by default just after its warm-up.

        With emphasis or a long window that row may lie anywhere in it, or the rows at a stretch's ends would lose.
        """
        recipe, earlier = self._recipe, np.zeros(BATCH, int)
        if self._chances is None:
            rows = self._random.choice(self._teaching[fold], BATCH)
        else:
            chances = self._chances[fold]
            rows = self._teaching[fold][np.searchsorted(chances, chances[-1] * self._random.random(BATCH))]
            earlier = self._random.integers(recipe.window - recipe.warm_up, size=BATCH)
        return np.asarray(np.maximum(rows - recipe.warm_up - earlier, self._first[rows]))

    def _held_out_losses(self) -> Floats:
        squares = (self.held_out() - self._data.y) ** 2
        folds = self._data.fold[known := np.isfinite(squares)]
        return np.bincount(folds, squares[known], FOLDS) / np.maximum(np.bincount(folds, minlength=FOLDS), 1)
