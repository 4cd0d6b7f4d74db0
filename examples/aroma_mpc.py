"""Predictive control of the simulated network through the change to winter.

The station chooses its supply temperature to lose the least heat while the farthest consumer stays above a limit that
is higher by day. Water takes one to two hours to get there, depending on the load, so the controller must plan ahead.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from twinpace import Twin
from twinpace.monitor.verdict import CAUSES
from twinpace.replay.warm_up import WARM_UP, warm_up
from twinpace.signals.recording import Recording
from twinpace_train.aroma import PLANT, SAMPLES_PER_DAY, HeatingNetwork, add_noise, make_inputs, simulate
from twinpace_train.aroma.layout import DENSITY, PUMP_RISE
from twinpace_train.ensemble import fit
from twinpace_train.life_cycle import retraining
from twinpace_train.text_table import Table

DAYS, COOLING_DAYS, WINTER_LOAD = 16, (2, 4), 100.0
DAY_LIMIT, NIGHT_LIMIT, DAY_HOURS = 78.0, 68.0, (6, 21)
SUPPLY_RANGE = (65.0, 92.0)

MOVE, MOVES = 6, 8  # the supply temperature changes every half hour and is planned for four hours
MARGIN = 0.5  # K that every controller aims above the limit
NUDGE, TRUST = 1.0, 6.0  # K: the step of the finite differences, and the most that one solution changes a move
SHORTFALL_COST, MOVE_COST = 30.0, 0.5  # against 1 for each K of mean pipe temperature in a sample

FARTHEST, STATION_FLOW = PLANT.outputs.index("Ts5"), PLANT.outputs.index("q0")
TEMPERATURES = [j for j, name in enumerate(PLANT.outputs) if name.startswith("T")]


def limit(rows):
    hour = rows % SAMPLES_PER_DAY / 12
    return np.where((hour >= DAY_HOURS[0]) & (hour < DAY_HOURS[1]), DAY_LIMIT, NIGHT_LIMIT)


def improve(plan, last_move, loads, limits, forecast):
    """One step of sequential linear programming. A single batched forecast gives the plan's outcome and its slopes."""
    horizon = MOVE * MOVES
    plans = plan + NUDGE * np.vstack([np.zeros(MOVES), np.eye(MOVES)])
    supply = plans.repeat(MOVE, axis=1)[:, :, None]
    y = forecast(np.concatenate([supply, np.broadcast_to(loads, (len(plans), *loads.shape))], axis=2))
    # Heat loss grows with the mean temperature of the supply and return pipes.
    loss = np.concatenate([supply, y[:, :, TEMPERATURES]], axis=2).mean(axis=2).sum(axis=1)
    slopes = (y[1:, :, FARTHEST] - y[0, :, FARTHEST]).T / NUDGE

    # The unknowns are the change of each move, the shortfall in each sample, and the size of each step between moves.
    differences, steps = np.eye(MOVES) - np.eye(MOVES, k=-1), np.diff(plan, prepend=last_move)
    gap, own = np.zeros((MOVES, horizon)), -np.eye(MOVES)
    solution = linprog(
        c=np.concatenate([(loss[1:] - loss[0]) / NUDGE, np.full(horizon, SHORTFALL_COST), np.full(MOVES, MOVE_COST)]),
        A_ub=np.block([[-slopes, -np.eye(horizon), gap.T], [differences, gap, own], [-differences, gap, own]]),
        b_ub=np.concatenate([y[0, :, FARTHEST] - limits - MARGIN, -steps, steps]),
        bounds=[np.clip(np.subtract(SUPPLY_RANGE, t), -TRUST, TRUST) for t in plan] + [(0, None)] * (horizon + MOVES),
    )
    return plan + solution.x[:MOVES]


class Constant:
    """The day's limit, the margin, and what the water cools on its way in summer."""

    setpoint = DAY_LIMIT + MARGIN + 0.8

    def decide(self, row, loads):
        return self.setpoint

    def observe(self, u, y):
        pass


class FirstMember:
    """MPC on the summer model as it was trained: no correction and no retraining."""

    def __init__(self, ensemble):
        self.twin = Twin(ensemble.bundle)
        self.plan = np.full(MOVES, Constant.setpoint)

    def forecast(self, inputs):
        return self.twin.forecast(inputs).slow

    def decide(self, row, loads):
        if row % MOVE == 0:
            ahead = np.arange(row, row + MOVE * MOVES)
            shifted = np.append(self.plan[1:], self.plan[-1])
            self.plan = improve(shifted, self.plan[0], loads[ahead], limit(ahead), self.forecast)
        return self.plan[0]

    def observe(self, u, y):
        self.twin.predict(u)
        self.twin.update(np.full_like(y, np.nan))


class Adapting(FirstMember):
    """The same MPC on the whole twin: corrected at every sample, and retrained a week after the onset of an alert."""

    def __init__(self, ensemble):
        super().__init__(ensemble)
        self.ensemble, self.u, self.y = ensemble, [], []
        self.cause, self.onset, self.events = None, None, []

    def forecast(self, inputs):
        return self.twin.forecast(inputs).y

    def observe(self, u, y):
        self.u.append(u)
        self.y.append(y)
        self.twin.predict(u)
        verdict = self.twin.update(y)
        if verdict and verdict.alert and verdict.verdict in CAUSES:
            self.cause, self.onset = verdict.verdict, len(self.u) - (self.twin.row - verdict.onset)
            self.events.append((len(self.u), verdict.verdict.replace("_", " ")))
        if verdict and verdict.recovered:
            self.cause = None
        if self.cause and len(self.u) - self.onset >= 7 * SAMPLES_PER_DAY:
            self.retrain()

    def retrain(self):
        fresh = Recording(np.array(self.u[self.onset :]), np.array(self.y[self.onset :]))
        candidate, judgement, _ = retraining.retrain(self.ensemble, self.cause, [fresh])
        self.events.append((len(self.u), "retrained" if judgement.accepted else "candidate rejected"))
        self.cause = None
        if judgement.accepted:
            self.ensemble, self.twin = candidate, warm_up(Twin(candidate.bundle), [fresh[-WARM_UP:]])


class Outcome(NamedTuple):
    supply: np.ndarray
    farthest: np.ndarray  # the true temperature, without sensor noise
    lost: np.ndarray  # kWh in each sample
    pumped: np.ndarray  # kWh of hydraulic work in each sample

    @property
    def shortfall(self):
        return np.maximum(limit(np.arange(len(self.farthest))) - self.farthest, 0.0)


def season(days):
    """Loads for ``days`` and a day beyond, which the controllers know in advance."""
    loads = make_inputs(days + 1, seed=20)[:, 1:]
    return loads + np.interp(np.arange(len(loads)) / SAMPLES_PER_DAY, COOLING_DAYS, (0.0, WINTER_LOAD))[:, None]


def close_loop(controller, loads):
    network, random = HeatingNetwork(), np.random.default_rng(0)
    network.settle([Constant.setpoint, *loads[0]])
    for u in np.column_stack([np.full(SAMPLES_PER_DAY, Constant.setpoint), make_inputs(1, seed=21)[:, 1:]]):
        controller.observe(u, add_noise(network.run([u])[0], random))

    log = []
    for row in range(len(loads) - SAMPLES_PER_DAY):
        u, before = np.append(controller.decide(row, loads), loads[row]), network.heat.lost
        y = network.run([u])[0]
        controller.observe(u, add_noise(y, random))
        log.append((u[0], y[FARTHEST], network.heat.lost - before, y[STATION_FLOW] * PUMP_RISE * 100 / DENSITY / 12))
    return Outcome(*np.transpose(log))


def summary(outcomes):
    rows = [
        [
            name,
            f"{outcome.lost.sum():,.0f}",
            f"{outcome.pumped.sum():,.0f}",
            f"{np.count_nonzero(outcome.shortfall) / 12:.1f}",
            f"{outcome.shortfall.sum() / 12:.1f}",
            f"{outcome.shortfall.max():.1f}",
        ]
        for name, outcome in outcomes.items()
    ]
    header = ["controller", "heat lost, kWh", "pumping, kWh", "hours too cold", "shortfall, K h", "worst, K"]
    return Table(f"{DAYS} days into winter", header, rows)


def plot(outcomes, loads, events, path):
    from matplotlib.figure import Figure

    rows = np.arange(len(loads) - SAMPLES_PER_DAY)
    days, last = rows / SAMPLES_PER_DAY, slice(-SAMPLES_PER_DAY, None)
    figure = Figure(figsize=(11, 7), layout="constrained")
    axes = figure.subplot_mosaic([["load", "supply"], ["saved", "farthest"], ["cold", "farthest"]])
    axes["load"].plot(days, loads[rows].sum(axis=1), color="0.4", linewidth=0.8)
    axes["farthest"].fill_between(rows[:SAMPLES_PER_DAY] / 12, 65, limit(rows[last]), color="0.9", label="too cold")
    reference = next(iter(outcomes.values()))
    for (name, outcome), colour in zip(outcomes.items(), ("0.3", "#e08a00", "#0b6fc2"), strict=True):
        axes["saved"].plot(days, np.cumsum(reference.lost - outcome.lost), color=colour)
        axes["cold"].plot(days, np.cumsum(outcome.shortfall) / 12, color=colour)
        axes["supply"].step(rows[:SAMPLES_PER_DAY] / 12, outcome.supply[last], color=colour)
        axes["farthest"].plot(rows[:SAMPLES_PER_DAY] / 12, outcome.farthest[last], color=colour, label=name)
    for row, text in events:
        day = row / SAMPLES_PER_DAY - 1  # the twin also saw the day before the loop closed
        axes["saved"].axvline(day, color="#0b6fc2", linestyle=":")
        axes["saved"].text(
            day, 0.97, f"{text} ", rotation=90, ha="right", va="top", transform=axes["saved"].get_xaxis_transform()
        )
    axes["load"].set(title="Total load, kW")
    axes["saved"].set(title="Heat saved against the constant setpoint, kWh")
    axes["cold"].set(title="Shortfall at the farthest consumer, K h", xlabel="day")
    axes["supply"].set(title="Last day: supply temperature at the station, °C")
    axes["farthest"].set(title="Last day: temperature at the farthest consumer, °C", xlabel="hour")
    axes["farthest"].legend(loc="lower center")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out/mpc"))
    picture = parser.parse_args().out / "mpc.png"
    print("Training on a summer week.", flush=True)
    summer, loads = fit(PLANT, [simulate(7, seed=0)]), season(DAYS)
    adapting, outcomes = Adapting(summer), {}
    for name, controller in (
        ("constant setpoint", Constant()),
        ("MPC, first member alone", FirstMember(summer)),
        ("MPC, adapting twin", adapting),
    ):
        print(f"Running {name}.", flush=True)
        outcomes[name] = close_loop(controller, loads)
    for row, text in adapting.events:
        print(f"  after {row / SAMPLES_PER_DAY - 1:.0f} days: {text}")
    plot(outcomes, loads, adapting.events, picture)
    print(f"\n{summary(outcomes)}\nThe plot is {picture}.")


if __name__ == "__main__":
    main()
