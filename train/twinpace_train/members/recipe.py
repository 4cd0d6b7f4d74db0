"""How a member is trained. It is stored with the member, whose later training follows it."""

from typing import NamedTuple

import numpy as np

from twinpace.bundle.packing import Arrays
from twinpace.settings.plant import TrainingSettings


class Recipe(NamedTuple):
    """The defaults are the standard recipe, which every member of twinpace 0.1 had."""

    steps: int = 2000
    linear_states: int = 0  # the first units of each GRU start as a linear model of this order
    window: int = 64  # samples
    warm_up: int = 8  # samples at a window's start whose errors do not count
    # Each window's inputs are shifted by this share of the held-out error, so a noisy plant gets a smoother model.
    input_noise: float = 0.3

    @classmethod
    def stored_in(cls, arrays: Arrays) -> "Recipe":
        return cls(**{name: arrays[key].item() for name in cls._fields if (key := f"recipe.{name}") in arrays})

    def arrays(self) -> Arrays:
        return {f"recipe.{name}": np.array(value) for name, value in self._asdict().items()}

    def under(self, settings: TrainingSettings) -> "Recipe":
        """With the choices that plant.yaml fixes."""
        window = settings.window or max(self.window, 4 * (settings.warm_up or 0))
        return self._replace(
            window=window,
            warm_up=window // 8 if settings.warm_up is None else settings.warm_up,
            input_noise=self.input_noise if settings.input_noise is None else settings.input_noise,
        )

    def as_settings(self) -> str:
        """The keys under ``training:`` that fix it, as YAML."""
        return (
            f"{{start: {'linear' if self.linear_states else 'random'}, window: {self.window}, "
            f"warm_up: {self.warm_up}, input_noise: {self.input_noise:g}, final_steps: {self.steps}}}"
        )
