"""The stacked multinomial lasso beside glmnet's grouped one, on the same grid and folds."""

import numpy as np
from harness import report, run_peer, standardise, timed
from scipy.special import softmax
from workloads import workload

import mipenal as mp

LEVELS = 4


class Problem:
    """A workload's predictors, with an outcome in which each level depends on a few of them."""

    def __init__(self, shape):
        frames = workload(shape, "binomial")[0]
        x = np.array([frame.drop(columns="y").to_numpy() for frame in frames])
        rng = np.random.default_rng(0)
        eta = standardise(x.mean(axis=0))[:, :8] @ rng.normal(0, 0.4, (8, LEVELS))
        y = np.argmax(eta + rng.gumbel(size=eta.shape), axis=1)
        self.frames = [frame.assign(y=y) for frame in frames]
        self.x = x.reshape(-1, x.shape[2])
        self.z = standardise(self.x)
        self.y = np.tile(y, len(frames))
        self.indicators = np.eye(LEVELS)[self.y]
        self.top = np.linalg.norm(self.z.T @ self.indicators, axis=1).max() / len(self.y)
        self.alphas = self.top * np.logspace(0, -3, 100)
        self.folds = np.arange(len(y)) % 5

    def violation(self, coef):
        """The worst along a path of (alphas, 1 + columns, levels) coefficients, relative to the null fit's gradient."""
        worst = 0
        for alpha, fit in zip(self.alphas, coef - coef.mean(axis=2, keepdims=True)):
            residual = (softmax(fit[0] + self.z @ fit[1:], axis=1) - self.indicators) / len(self.y)
            gradient = self.z.T @ residual
            size = np.linalg.norm(fit[1:], axis=1)
            inside = np.linalg.norm(gradient + alpha * fit[1:] / np.where(size > 0, size, 1)[:, None], axis=1)
            worst = max(worst, np.linalg.norm(residual.sum(axis=0)), np.max(inside - alpha * (size == 0)))
        return worst / self.top

    def ours(self):
        def fit():
            model = mp.StackedElasticNet.from_formula("y ~ .", self.frames, family="multinomial")
            return model.fit(alphas=self.alphas, folds=self.folds).path

        seconds, path = timed(fit)
        coef = np.pad(path.params.to_numpy().reshape(100, LEVELS - 1, -1), [(0, 0), (1, 0), (0, 0)]).swapaxes(1, 2)
        coef[:, 0] += self.x.mean(axis=0) @ coef[:, 1:]
        coef[:, 1:] *= self.x.std(axis=0)[:, None]
        return seconds, self.violation(coef)

    def glmnet(self):
        folds = np.tile(self.folds, len(self.frames))
        seconds, coef = run_peer("glmnet.R", ["multinomial"], x=self.z, y=self.y, alphas=self.alphas, folds=folds)
        return seconds, self.violation(coef.reshape(LEVELS, 100, -1).transpose(1, 2, 0))


def run(shapes=("small", "large")):
    for shape in shapes:
        problem = Problem(shape)
        ours, violation = problem.ours()
        theirs, their_violation = problem.glmnet()
        job = f"Stacked, multinomial, {LEVELS} levels, {shape}, 5-fold CV"
        report(job, ours, "cv.glmnet", theirs, (violation, their_violation))
