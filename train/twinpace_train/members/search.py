"""Choosing a member's recipe by out-of-fold error.

The standard recipe suits noisy plants and extrapolates gently, so it comes first. Its rivals have no input noise and a
window as long as the plant's memory. One starts from random weights, and one from the best linear model. The better
of them, if it is ahead, is trained again for longer. It replaces the standard recipe only for a clear gain.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from twinpace.settings.plant import TrainingSettings
from twinpace.signals.arrays import Singles
from twinpace.slow.ensemble import SETTLING
from twinpace.slow.gru.equations import Weights
from twinpace_train.members.committee import as_matrices, random_weights
from twinpace_train.members.linear_model import best_linear
from twinpace_train.members.linear_start import memory, with_linear_units
from twinpace_train.members.recipe import Recipe
from twinpace_train.members.training import RATE, Progress, Training, free_run, held_out_answers, one_quick_thread
from twinpace_train.members.training_set import TrainingSet

# Ratios of RMS errors.
_CLEARLY = 0.92  # to the first recipe's
_BETTER = 0.96  # the linear rival's to the other's
_WORTH_FORGETTING = 0.75**0.5  # what the other seasons had taught an older member
_WORTH_STARTING_ANEW = 0.5  # the linear model's to an older member's, since the new data is often only a week
# Where more than this is unexplained, slow linear states fit drift and extrapolate it without bound, which interleaved
# folds do not show. There a linear path is tried only if the linear model alone is clearly better.
_PRECISE = 0.2
_GENTLE_RATE = 1e-3
_SEARCHING_STEPS = 1000  # fewer ask for a quick look, which trains one recipe only
_LINEAR_SHARE = 2 / 3  # of the units, at most
_WINDOWS = (64, 128, 256)
# The last training takes this many times √(samples / outputs) as long as the first: more data pays for longer, and
# more outputs make each step dearer.
_LONGER, _MOST_LONGER = 0.27, 24.0
_EXCURSIONS, _EXCURSION, _RECOVERY, _RECOVERED = (4.0, -4.0, 100.0, -100.0), 256, 16384, 0.05


class Trial(NamedTuple):
    committee: Weights
    recipe: Recipe
    lead_in: Singles | None
    error: float  # out of fold, as ``TrainingSet.error`` gives it


def judged(data: TrainingSet, committee: Weights, recipe: Recipe, lead_in: Singles | None) -> Trial:
    return Trial(committee, recipe, lead_in, data.error(held_out_answers(data.led_in(lead_in), committee)))


def search(data: TrainingSet, settings: TrainingSettings, seed: int, older: Trial | None, progress: Progress) -> Trial:
    """The best trial. With an ``older`` member, to train that one on takes the place of the standard recipe."""
    with one_quick_thread():
        own = _Search(data, settings, seed, older.committee.a.shape[-1] if older else settings.units, progress)
        best = own.from_older(older) if older else own.from_nothing()
    progress(1.0)
    return best


class _Rivals(NamedTuple):
    """What follows from the best linear model."""

    linear: Trial  # that model itself, as the start of the linear recipe
    calm: Recipe
    final_steps: int


class _Search:
    def __init__(
        self, data: TrainingSet, settings: TrainingSettings, seed: int, units: int, progress: Progress
    ) -> None:
        self._data, self._settings, self._seed, self._progress = data, settings, seed, progress
        self._random = random_weights(data.u.shape[1], units, data.y.shape[1], np.random.default_rng(seed))
        self._standard, self._searching = Recipe(settings.steps).under(settings), settings.steps >= _SEARCHING_STEPS
        self._longer = min(_LONGER * np.sqrt(data.samples / data.y.shape[1]), _MOST_LONGER)
        # Work is counted in steps times window.
        self._planned = settings.steps * self._standard.window * (4 + self._longer if self._searching else 1.5)
        self._planned += (settings.final_steps or 0) * self._standard.window
        self._done = 0.0

    @cached_property
    def _rivals(self) -> _Rivals:
        data, settings, lead_in = self._data, self._settings, self._data.autocorrelation()
        models = best_linear(data.led_in(lead_in), int(_LINEAR_SHARE * self._random.a.shape[-1]))
        fading = memory(models)
        window = next((own for own in _WINDOWS if own >= 2 * fading), _WINDOWS[-1])
        steps = settings.steps if window == _WINDOWS[0] else settings.steps // 2
        calm = Recipe(steps, 0, window, window // 8, 0.0).under(settings)
        start, recipe = with_linear_units(self._random, models, data), calm._replace(linear_states=len(models[0].a))
        final_steps = settings.final_steps or int(self._longer * settings.steps * _WINDOWS[0] / calm.window)
        return _Rivals(judged(data, start, recipe, lead_in if fading > SETTLING else None), calm, final_steps)

    def from_nothing(self) -> Trial:
        settings = self._settings
        if settings.start and None not in (settings.window, settings.input_noise, settings.final_steps):
            return self._trained(self._starts()[settings.start]._replace(steps=self._rivals.final_steps))
        if settings.start == "linear":
            recipe = self._rivals.linear.recipe
            recipe = recipe._replace(steps=settings.final_steps or recipe.steps)
            return self._better_rival(np.inf) or self._trained(recipe)
        first = self._trained(self._standard)
        if self._searching and (rival := self._better_rival(first.error)):
            return rival
        return self._trained(self._standard._replace(steps=settings.final_steps)) if settings.final_steps else first

    def from_older(self, older: Trial) -> Trial:
        """Gently, unless a full training does clearly better: that fits a week better, and forgets the rest."""
        recipe = older.recipe._replace(steps=self._settings.steps)
        gentle = self._run(older.committee, recipe._replace(steps=recipe.steps // 2), older.lead_in, _GENTLE_RATE)
        full = self._run(older.committee, recipe, older.lead_in, RATE)
        best = full if full.error < _WORTH_FORGETTING * gentle.error else gentle
        if self._searching and self._rivals.linear.error < _WORTH_STARTING_ANEW * best.error:
            return self._better_rival(best.error) or best
        return best

    def _starts(self) -> dict[str, Recipe]:
        return {"random": self._rivals.calm, "linear": self._rivals.linear.recipe}

    def _linear_suffices(self, first_error: float) -> bool:
        return self._rivals.linear.error < _CLEARLY * first_error

    def _better_rival(self, first_error: float) -> Trial | None:
        """None unless one is clearly better than the first recipe."""
        best, linear = None, first_error < _PRECISE or self._linear_suffices(first_error)
        for start, recipe in self._starts().items():
            if self._settings.start in (None, start) and (linear or start == "random"):
                trial, to_beat = self._trained(recipe), _BETTER * best.error if best else first_error
                if trial.error < to_beat and recovers(trial.committee, self._data.u):
                    best = trial
        fixed = self._settings.final_steps is not None
        if best and (fixed or self._rivals.final_steps > 1.2 * best.recipe.steps):
            longer = self._trained(best.recipe._replace(steps=self._rivals.final_steps))
            if (fixed or longer.error < best.error) and recovers(longer.committee, self._data.u):
                best = longer
        return best if best and best.error < _CLEARLY * first_error else None

    def _trained(self, recipe: Recipe) -> Trial:
        lead_in = None if recipe == Recipe(recipe.steps) else self._rivals.linear.lead_in
        start = self._rivals.linear.committee if recipe.linear_states else self._random
        return self._run(start, recipe, lead_in, RATE)

    def _run(self, start: Weights, recipe: Recipe, lead_in: Singles | None, rate: float) -> Trial:
        training = Training(self._data.led_in(lead_in), start, recipe, self._seed)
        return judged(self._data, training.run(rate, self._reporter(recipe.steps * recipe.window)), recipe, lead_in)

    def _reporter(self, work: float) -> Callable[[float], None]:
        before, self._done = self._done, self._done + work
        return lambda share: self._progress(min((before + share * work) / self._planned, 0.99))


def recovers(committee: Weights, u: Singles) -> bool:
    """Whether every network returns to its usual run on the inputs ``u`` after they have been far out of range."""
    usual, units = u[np.arange(_RECOVERY) % len(u)], committee.a.shape[-1]
    for matrix in as_matrices(committee):
        ends = []
        for level in (0.0, *_EXCURSIONS):
            inputs = np.vstack([np.full((_EXCURSION, u.shape[1]), level, np.float32), usual])
            ends.append(free_run(matrix, inputs, np.zeros((len(inputs) + 1, units), np.float32))[-_EXCURSION:])
        if not np.abs(np.array(ends) - ends[0]).max() < _RECOVERED:
            return False
    return True
