"""The default error model in plain NumPy, with dense solves and lists, but without the hyperparameters' refit."""

from copy import deepcopy
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from tests import naive

KNOTS, TRIALS = np.array([2, 3, 4, 6, 9, 14, 22, 34, 50]), (7, 17, 47, 53)


@dataclass
class History:
    errors: list
    error: float = 0.0
    output: float = 0.0
    bias: float = 0.0
    lead: float = np.inf
    width: float = 0.0

    def push(self, error):
        self.errors, self.lead = [error, *self.errors[:3]], self.lead + 1


def least_squares(theta, p, x, residual, weight, forgetting, sizes):
    gain = p @ x / (forgetting / weight + x @ p @ x)
    theta += gain * residual
    p[:] = (p - np.outer(gain, x @ p)) / forgetting
    for i, size in enumerate(sizes):
        if p[i, i] > 2 / size**2:
            p -= np.outer(p[i], p[i]) / (size**-2 + p[i, i])


def reweigh(gram, weights, predictions, truth, moves=True):
    gram[:] = 0.998 * gram + np.outer(truth - predictions, truth - predictions)
    for a, b in combinations(range(len(weights) * moves), 2):
        direction = np.eye(len(weights))[b] - np.eye(len(weights))[a]
        curvature = direction @ gram @ direction + 1e-4 * (gram[a, a] + gram[b, b]) + 1e-18
        weights += direction * np.clip(-direction @ gram @ weights / curvature, -weights[b], weights[a])


def width_of(interval):
    return interval["multiple"] * ((interval["short"] + interval["long"]) / 2 + 1e-6)


def recalibrate(interval, miss, missed, short, long):
    interval["multiple"] = np.clip(interval["multiple"] * (1 + 0.02 * 0.95 * 1.01 if missed else 0.999), 0.3, 20)
    interval["short"] += short * (miss - interval["short"])
    interval["long"] += long * (miss - interval["long"])


class PlainErrorModel:
    def __init__(self, real):
        self.layout, self.model, self.window = real.layout, deepcopy(real.model), real.gp.targets.shape[1]
        self.precision, self.noise = real.gp.precision.copy(), real.gp.noise.copy()
        self.outputs = range(len(self.noise))
        self.histories = [History([0.0] * 4) for _ in self.outputs]
        self.trials = [deepcopy(self.histories) for _ in TRIALS]
        self.profiles, self.points = np.zeros((288, 3, len(self.noise))), [[] for _ in self.outputs]
        self.quick_theta, self.quick_p = real.memory.quick_theta.copy(), real.memory.quick_p.copy()
        self.slow, self.u, self.row = [], [], 0

    def regressors(self, histories, j):
        e, s, u = np.array([own.errors for own in histories]).T, np.array(self.slow), np.array(self.u)
        de, ds, du, near = -np.diff(e, axis=0), -np.diff(s, axis=0), -np.diff(u, axis=0), self.layout.neighbours[j]
        own = [e[0, j], e[0, j] - histories[j].bias, e[0, j] * ds[0, j], *de[:, j]]
        own += [*np.ravel([e[0, near], de[0, near]], "F"), 1, *self.profile[:2, j], *ds[:, j]]
        return np.array([*own, *ds[:2, near].ravel("F"), *np.vstack([u[:1], du])[:, self.layout.inputs[j]].ravel("F")])

    def mean(self, histories, j):
        return self.stepped(histories[j], j, self.model.theta[j] @ self.regressors(histories, j))

    def stepped(self, history, j, step):
        ends, limit = sorted([history.error, history.output - self.slow[0][j]]), max(3, 40 * self.model.deviation[j])
        return np.clip(history.errors[0] + step, ends[0] - limit, ends[1] + limit)

    def far_predictions(self, histories, j):
        own = histories[j]
        return np.array(
            [self.mean(histories, j), own.error, own.bias + self.profile[2, j], 0, own.output - self.slow[0][j]]
        )

    def expect(self, slow, u):
        layout = self.layout
        s, v = (slow - layout.y_centre) / layout.y_scale, (u - layout.u_centre) / layout.u_scale
        self.slow, self.u = [s, *(self.slow or [s] * 4)[:4]], [v, *(self.u or [v] * 3)[:3]]
        self.profile = self.profiles[self.row % len(self.profiles)]
        self.guesses = [self.near(j) if self.histories[j].lead == 1 else self.far(j) for j in self.outputs]
        error, width = (np.array([guess[key] for guess in self.guesses]) for key in ("error", "width"))
        return slow + layout.y_scale * np.array([error, error - width, error + width])

    def near(self, j):
        x, mean, history = self.regressors(self.histories, j), self.mean(self.histories, j), self.histories[j]
        scaled, inputs, others = x / self.layout.size[j], 4 * self.layout.inputs.shape[1], 2 * len(self.noise) - 2
        levels_and_steps = np.ravel([x[-inputs::4], scaled[1 - inputs :: 4]], "F")
        point = np.array([self.slow[0][j] + mean, scaled[0], scaled[3], scaled[9 + others], *levels_and_steps])
        kept = np.array(self.points[j][-self.window :]).reshape(-1, len(point) + 1)
        residual, variance = naive.gp_posterior(kept[:, :-1], kept[:, -1], self.precision[j], self.noise[j], point)
        few = [1, x[0], *x[3:6], *x[9 + others : 13 + others], *x[7 : 6 + others : 2]]
        few = np.array([*few, *x[-inputs:].reshape(-1, 4)[:, 1:3].flat])
        quick = self.stepped(history, j, self.quick_theta[j] @ few)
        trusted = quick + (np.array([mean + residual, mean]) - quick) / (1 + (x @ self.model.p[j] @ x / 2) ** 2)
        error = (predictions := np.array([*trusted, quick])) @ self.model.near.weights[j]
        step = abs(self.slow[0][j] + error - history.output)
        hard = np.sqrt(variance / self.noise[j] * (1 + step / (self.model.movement[j] + 1e-6)))
        guess = {"error": error, "carried": error, "width": width_of(self.model.near.intervals[j]) * hard}
        return guess | {
            "x": x,
            "few": few,
            "mean": mean,
            "point": point,
            "all": predictions,
            "hard": hard,
            "step": step,
        }

    def far(self, j):
        history, predictions = self.histories[j], self.far_predictions(self.histories, j)
        error = np.interp(history.lead, KNOTS, self.model.far.weights[j] @ predictions)
        error = np.average([error, predictions[2]], weights=[share := min(50 / history.lead, 1), 1 - share])
        width = np.interp(history.lead, KNOTS, width_of(self.model.far.intervals[j]))
        width *= np.clip((history.lead / 50) ** 0.2, 1, 2)
        error *= np.isfinite(history.lead)
        return {
            "error": error,
            "width": max(width, history.width * (1 + 0.01 / history.lead)),
            "carried": error if history.lead > 50 else predictions[0],
        }

    def absorb(self, y, teaches):
        outputs = (y - self.layout.y_centre) / self.layout.y_scale
        errors = outputs - self.slow[0]
        for number, length in enumerate(TRIALS):
            if self.row % length == 0:
                self.trials[number], moves = deepcopy(self.histories), [guess["carried"] for guess in self.guesses]
            else:
                moves = [
                    self.try_out(self.trials[number], j, errors[j] if teaches[j] else np.nan) for j in self.outputs
                ]
            for history, move in zip(self.trials[number], moves, strict=True):
                history.push(move)
        for j, history in enumerate(self.histories):
            if np.isnan(errors[j]):
                history.push(self.guesses[j]["carried"])
                history.width = self.guesses[j]["width"]
                continue
            if teaches[j] and history.lead == 1:
                self.teach(j, errors[j], outputs[j], self.guesses[j])
            first = np.isinf(history.lead)
            bias = history.bias + (1 if first else min(0.01 * history.lead, 0.5)) * (errors[j] - history.bias)
            lags = [errors[j], *history.errors[:3]] if teaches[j] and not first else [errors[j]] * 4
            self.histories[j] = History(lags, errors[j], outputs[j], bias, 1)
        self.row += 1

    def try_out(self, trial, j, error):
        far, predictions, lead = self.model.far, self.far_predictions(trial, j), trial[j].lead
        if lead <= 53 and np.isfinite(error):
            knot = np.abs(KNOTS - lead).argmin()
            miss, interval = abs(error - predictions @ far.weights[j, knot]), far.intervals[j, knot]
            recalibrate(interval, miss, miss > width_of(interval), 0.03, 0.003)
            reweigh(far.gram[j, knot], far.weights[j, knot], predictions, error, trial is self.trials[self.row % 4])
        return predictions[0]

    def teach(self, j, error, output, guess):
        model, history, few = self.model, self.histories[j], guess["few"]
        residual, usual = error - guess["mean"], model.deviation[j] + 1e-6
        weight = min(1, 6 * usual / max(abs(residual), 1e-6))
        model.deviation[j] += 0.02 * (min(abs(residual), 40 * usual + 1e-3) - model.deviation[j])
        self.points[j].append([*guess["point"], weight * residual])
        least_squares(model.theta[j], model.p[j], guess["x"], residual, weight, 0.9995, self.layout.size[j])
        residual = error - guess["all"][2]
        weight = min(1, 40 * usual / max(abs(residual), 1e-6))
        least_squares(self.quick_theta[j], self.quick_p[j], few, residual, weight, 0.9993, [0.2] * len(few))
        today = np.array([error - history.errors[0], output - history.output, error - history.bias])
        self.profile[:, j] += 0.25 * np.clip(today - self.profile[:, j], -3, 3)

        miss = abs(error - guess["error"])
        recalibrate(model.near.intervals[j], miss / guess["hard"], miss > guess["width"], 0.12, 0.02)
        model.movement[j] += 0.005 * (guess["step"] - model.movement[j])
        reweigh(model.near.gram[j], model.near.weights[j], guess["all"], error)
