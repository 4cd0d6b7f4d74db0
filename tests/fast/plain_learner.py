"""The default error model in plain NumPy, with dense solves and lists, but without the hyperparameters' refit."""

from copy import deepcopy
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from tests import naive

KNOTS, TRIALS = np.array([2, 3, 4, 6, 9, 14, 22, 34, 50]), (7, 17, 47, 53)


@dataclass
class Track:
    errors: list
    anchor: float = 0.0
    level: float = 0.0
    bias: float = 0.0
    lead: float = np.inf
    reach: float = 0.0

    def push(self, error):
        self.errors, self.lead = [error, *self.errors[:3]], self.lead + 1


def least_squares(theta, p, x, residual, weight, forgetting, turn, size):
    gain = p @ x / (forgetting / weight + x @ p @ x)
    theta += gain * residual
    p[:] = (p - np.outer(gain, x @ p)) / forgetting
    if p[turn, turn] > 2 / size**2:
        p -= np.outer(p[turn], p[turn]) / (size**-2 + p[turn, turn])


def reweigh(gram, weights, predictions, truth, cap, moves=True):
    residuals = (truth - predictions) * cap / max(cap, *np.abs(truth - predictions))
    gram[:] = 0.998 * gram + np.outer(residuals, residuals)
    for a, b in combinations(range(len(weights) * moves), 2):
        direction = np.eye(len(weights))[b] - np.eye(len(weights))[a]
        curvature = direction @ gram @ direction + 1e-4 * (gram[a, a] + gram[b, b]) + 1e-18
        weights += direction * np.clip(-direction @ gram @ weights / curvature, -weights[b], weights[a])


def recalibrated(multiple, missed):
    return np.clip(multiple * (1 + 0.02 * 0.95 * 1.01 if missed else 0.999), 0.3, 20)


class PlainLearner:
    def __init__(self, learner):
        self.layout, self.model, self.window = learner.layout, deepcopy(learner.model), learner.gp.targets.shape[1]
        self.precision, self.noise = learner.gp.precision.copy(), learner.gp.noise.copy()
        self.outputs = range(len(self.noise))
        self.tracks = [Track([0.0] * 4) for _ in self.outputs]
        self.trials = [deepcopy(self.tracks) for _ in TRIALS]
        self.profiles, self.points = np.zeros(learner.memory.profiles.shape), [[] for _ in self.outputs]
        self.repeats, self.doubted, self.jump, self.wary = np.zeros((4, len(self.noise)))
        self.quick_theta, self.quick_p, self.stride = (
            learner.memory.quick_theta.copy(),
            learner.memory.quick_p.copy(),
            0.0,
        )
        self.slow, self.u, self.row = [], [], 0

    def regressors(self, tracks, j):
        e, s, u, profile = np.array([t.errors for t in tracks]).T, np.array(self.slow), np.array(self.u), self.profile
        de, ds, du, near = -np.diff(e, axis=0), -np.diff(s, axis=0), -np.diff(u, axis=0), self.layout.neighbours[j]
        own = [
            e[0, j],
            e[0, j] - tracks[j].bias,
            e[0, j] * ds[0, j],
            *de[:, j],
            *np.ravel([e[0, near], de[0, near]], "F"),
        ]
        inputs = np.vstack([u[:1], du])[:, self.layout.inputs[j]]
        return np.array(
            [*own, 1, profile[0, j], profile[1, j], *ds[:, j], *ds[:2, near].ravel("F"), *inputs.ravel("F")]
        )

    def mean(self, tracks, j):
        return self.stepped(tracks, j, self.model.theta[j] @ self.regressors(tracks, j))

    def stepped(self, tracks, j, step):
        track, limit = tracks[j], 3 * max(1, self.model.peak[j])
        ends = sorted([track.anchor, track.level - self.slow[0][j]])
        return np.clip(track.errors[0] + step, ends[0] - limit, ends[1] + limit)

    def candidates(self, tracks, j):
        t = tracks[j]
        return np.array(
            [self.mean(tracks, j), t.anchor, t.bias, t.bias + self.profile[2, j], 0, t.level - self.slow[0][j]]
        )

    def far_reach(self, j):
        return self.model.far.multiple[j] * (self.model.far.deviation[j].mean(axis=1) + 1e-6)

    def case(self, j):
        return 2 if self.repeats[j] > self.layout.longest_rest[j] else int(self.repeats[j] > 1)

    def expect(self, slow, u):
        layout = self.layout
        s, v = (slow - layout.y_centre) / layout.y_scale, (u - layout.u_centre) / layout.u_scale
        self.slow, self.u = [s, *(self.slow or [s] * 4)[:4]], [v, *(self.u or [v] * 3)[:3]]
        self.profile = self.profiles[self.row % len(self.profiles)]
        self.guesses = [self.near(j) if self.tracks[j].lead == 1 else self.far(j) for j in self.outputs]
        error, reach = (np.array([guess[key] for guess in self.guesses]) for key in ("error", "reach"))
        return slow + layout.y_scale * np.array([error, error - reach, error + reach])

    def near(self, j):
        x, mean, near, track = (
            self.regressors(self.tracks, j),
            self.mean(self.tracks, j),
            self.model.near,
            self.tracks[j],
        )
        scaled, inputs = x / self.layout.size[j], 4 * self.layout.inputs.shape[1]
        levels_and_steps = np.ravel([x[-inputs::4], scaled[1 - inputs :: 4]], "F")
        slow_step = scaled[9 + 2 * self.layout.neighbours.shape[1]]
        point = np.array([self.slow[0][j] + mean, scaled[0], scaled[3], slow_step, *levels_and_steps])
        kept = np.array(self.points[j][-self.window :]).reshape(-1, len(point) + 1)
        residual, variance = naive.gp_posterior(kept[:, :-1], kept[:, -1], self.precision[j], self.noise[j], point)
        others = 2 * self.layout.neighbours.shape[1]
        few = np.array(
            [
                1,
                x[0],
                *x[3:6],
                *x[9 + others : 13 + others],
                *x[7 : 6 + others : 2],
                *x[-inputs:].reshape(-1, 4)[:, 1:3].flat,
            ]
        )
        quick = self.stepped(self.tracks, j, self.quick_theta[j] @ few)
        trusted = quick + (np.array([mean + residual, mean]) - quick) / (1 + (x @ self.model.p[j] @ x / 2) ** 2)
        experts = np.array([*trusted, quick, track.errors[0], track.level - self.slow[0][j]])
        error = experts @ near.weights[j, self.case(j)]
        shape = np.sqrt(variance / self.noise[j] * (1 + abs(error - experts[4]) / (self.model.movement[j] + 1e-6)))
        reach = near.multiple[j, 0] * (near.deviation[j, self.case(j)].mean() + 1e-6) * shape
        return {
            "error": error,
            "reach": reach,
            "carried": error,
            "x": x,
            "few": few,
            "mean": mean,
            "point": point,
            "experts": experts,
            "shape": shape,
        }

    def far(self, j):
        track, candidates = self.tracks[j], self.candidates(self.tracks, j)
        error = np.interp(track.lead, KNOTS, self.model.far.weights[j] @ candidates)
        reach = np.interp(track.lead, KNOTS, self.far_reach(j)) * np.clip((track.lead / 50) ** 0.2, 1, 2)
        known = np.isfinite(track.lead)
        return {
            "error": error * known,
            "reach": max(reach, track.reach * (1 + 0.01 / track.lead)),
            "carried": candidates[0] * known,
        }

    def absorb(self, y):
        step = np.abs(self.u[0] - self.u[1])
        self.wary[:] = 24 if (step > 20 + 40 * self.stride).any() else self.wary
        self.stride += 0.005 * (step - self.stride)
        levels = (y - self.layout.y_centre) / self.layout.y_scale
        errors, taught = zip(*(self.screen(j, levels[j]) for j in self.outputs), strict=True)
        taught = [ordinary and self.case(j) != 2 for j, ordinary in enumerate(taught)]
        for number, length in enumerate(TRIALS):
            if self.row % length == 0:
                self.trials[number], moves = deepcopy(self.tracks), [guess["carried"] for guess in self.guesses]
            else:
                moves = [self.try_out(self.trials[number], j, errors[j] if taught[j] else np.nan) for j in self.outputs]
            for track, move in zip(self.trials[number], moves, strict=True):
                track.push(move)
        for j, track in enumerate(self.tracks):
            if np.isnan(errors[j]):
                track.push(self.guesses[j]["carried"])
                track.reach = self.guesses[j]["reach"]
                continue
            if self.wary[j]:
                self.wary[j] -= 1
            elif taught[j] and track.lead == 1:
                self.teach(j, errors[j], self.guesses[j])
            track.bias += (1 if self.wary[j] or np.isinf(track.lead) else min(0.01 * track.lead, 0.5)) * (
                errors[j] - track.bias
            )
            lags = [errors[j], *track.errors[:3]] if taught[j] and track.lead <= 2 else [errors[j]] * 4
            self.repeats[j] = (self.repeats[j] + 1) * (levels[j] == track.level)
            self.tracks[j] = Track(lags, errors[j], levels[j], track.bias, 1)
        self.row += 1

    def screen(self, j, level):
        error, peak, confirming = level - self.slow[0][j], self.model.peak, self.doubted[j]
        surprise, limit = abs(error - self.guesses[j]["error"]), 3 * max(1, peak[j])
        self.doubted[j], self.jump[j] = False, 0.9995 * self.jump[j]
        if np.isnan(level) or np.isinf(self.tracks[j].lead):
            return error, False
        if surprise <= limit:
            peak[j] = max(0.9995 * peak[j], surprise)
            return error, True
        if not confirming and min(surprise, abs(level - self.tracks[j].level)) > max(limit, 1.5 * self.jump[j]):
            self.doubted[j] = True
            return np.nan, False
        self.jump[j], self.wary[j], peak[j] = surprise, 24, 1.5 * max(peak[j], 1)
        return error, False

    def try_out(self, trial, j, error):
        far, candidates, lead = self.model.far, self.candidates(trial, j), trial[j].lead
        if lead <= 53 and np.isfinite(error) and not self.wary[j]:
            knot = np.abs(KNOTS - lead).argmin()
            miss, reach = abs(error - candidates @ far.weights[j, knot]), self.far_reach(j)[knot]
            far.multiple[j, knot] = recalibrated(far.multiple[j, knot], miss > reach)
            far.deviation[j, knot] += np.array([0.03, 0.003]) * (min(miss, 4 * reach + 0.01) - far.deviation[j, knot])
            reweigh(far.gram[j, knot], far.weights[j, knot], candidates, error, 6, trial is self.trials[self.row % 4])
        return candidates[0]

    def teach(self, j, error, guess):
        model, x, size, experts, track = self.model, guess["x"], self.layout.size[j], guess["experts"], self.tracks[j]
        residual, usual, few = error - guess["mean"], model.deviation[j] + 1e-6, guess["few"]
        weight = min(1, 6 * usual / max(abs(residual), 1e-6))
        model.deviation[j] += 0.02 * (min(abs(residual), 40 * usual + 0.01) - model.deviation[j])
        self.points[j].append([*guess["point"], weight * residual])
        least_squares(
            model.theta[j], model.p[j], x, residual, weight, 0.9995, self.row % len(x), size[self.row % len(x)]
        )
        weight = min(1, 40 * usual / max(abs(error - experts[2]), 1e-6))
        least_squares(
            self.quick_theta[j], self.quick_p[j], few, error - experts[2], weight, 0.9993, self.row % len(few), 0.2
        )
        self.profile[:, j] += 0.25 * np.clip(
            error - np.array([track.errors[0], experts[4], track.bias]) - self.profile[:, j], -3, 3
        )

        near, case, miss = model.near, self.case(j), abs(error - guess["error"])
        near.multiple[j, 0] = recalibrated(near.multiple[j, 0], miss > guess["reach"])
        near.deviation[j, case] += np.array([0.12, 0.02]) * (miss / guess["shape"] - near.deviation[j, case])
        model.movement[j] += 0.005 * (abs(guess["error"] - experts[4]) - model.movement[j])
        reweigh(near.gram[j, case], near.weights[j, case], experts, error, 40 * model.deviation[j] + 0.5)
