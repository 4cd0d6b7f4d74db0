"""Slow, obvious NumPy twins of the numerical kernels."""

import numpy as np


def correlation(a, b, precision):
    return np.exp(-0.5 * (((a[:, None] - b[None]) ** 2) * precision).sum(axis=2))


def gp_posterior(points, targets, precision, noise, x):
    """The mean, and the variance of a measurement over σ²."""
    covariance = correlation(points, points, precision) + noise * np.eye(len(points))
    between = correlation(points, x[None], precision)[:, 0]
    return between @ np.linalg.solve(covariance, targets), 1 + noise - between @ np.linalg.solve(covariance, between)


def profiled_likelihood(points, targets, theta):
    covariance = correlation(points, points, np.exp(theta[:-1])) + np.exp(theta[-1]) * np.eye(len(points))
    energy = targets @ np.linalg.solve(covariance, targets)
    return 0.5 * len(targets) * np.log(energy) + 0.5 * np.linalg.slogdet(covariance)[1]


def forgetting_least_squares(x, targets, weights, forgetting, prior):
    """The batch solution that the recursion should reach."""
    decay = weights * forgetting ** np.arange(len(x))[::-1]
    information = forgetting ** len(x) * np.linalg.inv(prior) + (x.T * decay) @ x
    return np.linalg.solve(information, (x.T * decay) @ targets), np.linalg.inv(information)


def t_squared(centre, scale, precision, row):
    """Of the values that are present, under their own marginal covariance, scaled up to all signals."""
    present = np.isfinite(row)
    if not present.any():
        return np.nan
    z, covariance = ((row - centre) / scale)[present], np.linalg.inv(precision)[np.ix_(present, present)]
    return z @ np.linalg.solve(covariance, z) * len(row) / present.sum()


def gru_run(gru, u, state):
    """Outputs for ``u`` (time, inputs), and the last state."""
    outputs = []
    for row in u:
        drive, carried = row @ gru.w + gru.a, state @ gru.r + gru.b
        r, z = 1 / (1 + np.exp(-drive[:2] - carried[:2]))
        state = (1 - z) * np.tanh(drive[2] + r * carried[2]) + z * state
        outputs.append(state @ gru.c + row @ gru.d + gru.offset)
    return np.array(outputs), state
