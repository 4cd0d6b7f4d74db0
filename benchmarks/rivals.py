"""Other libraries on the same errors of the same slow model: time for all 17 outputs, and one-step FIT."""

import time
import warnings

import gpytorch
import numpy as np
import torch
from river import linear_model
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel

from benchmarks.plants import data_folder, two_seasons
from benchmarks.tables import show
from twinpace import Twin
from twinpace.replay.trace import run
from twinpace.signals.scores import mean_fit
from twinpace_train.aroma import PLANT, simulate
from twinpace_train.ensemble import recalibrated

FIRST, LAST, WINDOW = 300, 400, 48
DATA = simulate(2, seed=8, extra_load=25)[:LAST]


def scikit_learn(x, targets):
    kernel = ConstantKernel() * RBF(np.full(x.shape[1], 3.0), (0.1, 1000))
    for k in range(FIRST, LAST):
        model = GaussianProcessRegressor(kernel, alpha=0.01).fit(x[k - WINDOW : k], targets[k - WINDOW : k])
        kernel = model.kernel_
        yield model.predict(x[k : k + 1])[0]


class Exact(gpytorch.models.ExactGP):
    def __init__(self, x, targets):
        super().__init__(x, targets, gpytorch.likelihoods.GaussianLikelihood())
        self.kernel = gpytorch.kernels.ScaleKernel(gpytorch.kernels.RBFKernel(ard_num_dims=x.shape[1]))
        self.kernel.base_kernel.lengthscale = 3.0

    def forward(self, x):
        return gpytorch.distributions.MultivariateNormal(torch.zeros(len(x), dtype=x.dtype), self.kernel(x))


def with_gpytorch(x, targets):
    """With a noise term, and three steps of Adam at each sample."""
    x, targets = torch.from_numpy(x), torch.from_numpy(targets)
    model = Exact(x[:WINDOW], targets[:WINDOW]).double()
    optimiser, likelihood = (
        torch.optim.Adam(model.parameters(), 0.1),
        gpytorch.mlls.ExactMarginalLogLikelihood(model.likelihood, model),
    )
    for k in range(FIRST, LAST):
        model.set_train_data(x[k - WINDOW : k], targets[k - WINDOW : k])
        model.train()
        for _ in range(3):
            optimiser.zero_grad()
            (-likelihood(model(x[k - WINDOW : k]), targets[k - WINDOW : k])).backward()
            optimiser.step()
        with torch.no_grad():
            mean = model.eval()(x[k : k + 1]).mean.item()
        yield mean


def with_river(x, targets):
    model, rows = linear_model.BayesianLinearRegression(), [dict(enumerate(row)) for row in x]
    for k in range(LAST):
        if k >= FIRST:
            yield model.predict_one(rows[k])
        model.learn_one(rows[k], targets[k])


def main():
    data_folder(__doc__)
    warnings.simplefilter("ignore")
    torch.set_num_threads(1)
    ensemble, rows = two_seasons(), []
    for name, method in (("twinpace, default", "default"), ("twinpace, method: paper", "paper")):
        twin = Twin(recalibrated(ensemble, PLANT.model_copy(update={"method": method})).bundle)
        head, began = run(twin, DATA[:FIRST]), time.perf_counter()
        scored = run(twin, DATA[FIRST:])
        rows.append([name, (time.perf_counter() - began) / (LAST - FIRST), mean_fit(DATA.y[FIRST:], scored.y)])

    slow = np.vstack([head.slow, scored.slow])
    unit = (DATA.y - slow)[:FIRST].std(axis=0)
    errors, levels = (DATA.y - slow) / unit, (slow - slow[:FIRST].mean(axis=0)) / slow[:FIRST].std(axis=0)
    # The paper's regressors: four errors and five slow outputs before the sample.
    x = np.stack(
        [np.roll(errors, lag, axis=0) for lag in range(1, 5)] + [np.roll(levels, lag, axis=0) for lag in range(1, 6)],
        axis=2,
    )
    for name, rival, steps in (
        ("scikit-learn, refitted at every sample", scikit_learn, LAST - FIRST),
        ("GPyTorch", with_gpytorch, LAST - FIRST),
        ("River, BayesianLinearRegression", with_river, LAST),
    ):
        began = time.perf_counter()
        predicted = np.transpose([list(rival(x[:, j], errors[:, j])) for j in range(errors.shape[1])])
        rows.append(
            [name, (time.perf_counter() - began) / steps, mean_fit(DATA.y[FIRST:], slow[FIRST:] + unit * predicted)]
        )
    table = [[name, 1000 * seconds, seconds / rows[1][1], fit] for name, seconds, fit in rows]
    show("Other libraries", ["error model", "ms a step", "times method: paper", "FIT"], table)


if __name__ == "__main__":
    main()
