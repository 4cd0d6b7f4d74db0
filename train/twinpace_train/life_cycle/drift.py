"""Each output's total drift since the last model that a person accepted, in the output's own unit.

Routine learning follows a creeping sensor as readily as a season. So what it has followed is added up:

    drift = Σ (new model − old model, on inputs that both knew) + the mean error that the present model still has
"""

from typing import NamedTuple

from pydantic import BaseModel

_REARM = 0.5  # of the limit, under which a drift has gone back


class Levels(NamedTuple):
    """What one review measured, by output."""

    unlearnt: dict[str, float]  # the mean error of the model in service
    moved: dict[str, float]  # how far the candidate lies from that model
    limits: dict[str, float]


class Drift(BaseModel):
    learnt: dict[str, float] = {}
    on_trial: dict[str, float] = {}  # of the candidate, until it is kept
    total: dict[str, float] = {}
    limits: dict[str, float] = {}
    past_limit: list[str] = []

    def review(self, levels: Levels) -> list[str]:
        """Gives the outputs that have just passed their limit."""
        self.on_trial, self.limits = levels.moved, levels.limits | self.limits
        self.total |= {name: self.learnt.get(name, 0.0) + error for name, error in levels.unlearnt.items()}
        shares = {name: abs(shift) / self.limits[name] for name, shift in self.total.items() if name in self.limits}
        passed = [name for name, share in shares.items() if share > 1 and name not in self.past_limit]
        self.past_limit = [name for name in self.past_limit if shares[name] > _REARM] + passed
        return passed

    def keep(self) -> None:
        self.learnt |= {name: self.learnt.get(name, 0.0) + shift for name, shift in self.on_trial.items()}
        self.on_trial = {}

    def describe(self, names: list[str]) -> str:
        shifts = [f"{name} by {self.total[name]:+.3g} (limit {self.limits[name]:.3g})" for name in names]
        return f"Drift since the last model that a person accepted: {', '.join(shifts)}. Check the sensors."
