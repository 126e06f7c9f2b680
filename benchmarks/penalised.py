"""Penalised paths beside glmnet, scikit-learn and adelie."""

import numpy as np
from harness import report, report_alone, run_peer, standardise, timed, worst_violation
from sklearn.linear_model import LassoCV, lasso_path
from sklearn.model_selection import PredefinedSplit
from workloads import workload

import mipenal as mp


class Problem:
    """A workload with the grid, the folds and the standardised matrix that every contender gets."""

    def __init__(self, shape, family, grouped=False):
        self.family, self.frames = family, workload(shape, family)[0]
        self.model, copies = (mp.GroupedLasso, len(self.frames)) if grouped else (mp.StackedElasticNet, 1)
        table = np.array([frame.to_numpy() for frame in self.frames]).reshape(copies, -1, self.frames[0].shape[1])
        self.x, self.y = table[..., :-1], table[..., -1]
        self.z = standardise(self.x)
        top = np.sqrt(np.mean((self.y[:, None] @ self.z) ** 2, axis=0)).max() / self.y.shape[1]
        self.alphas = top * np.logspace(0, -2 if shape == "wide" else -3, 100)
        self.folds = np.arange(len(self.frames[0])) % 5
        self.row_folds = np.tile(self.folds, len(self.frames))

    def violation(self, coef):
        return worst_violation(self.z, self.y, self.family, self.alphas, coef.reshape(100, len(self.z), -1))

    def ours(self, cross_validate, tol):
        def fit():
            model = self.model.from_formula("y ~ .", self.frames, family=self.family)
            if cross_validate:
                return model.fit(alphas=self.alphas, folds=self.folds, tol=tol).path
            return model.fit_path(self.alphas, tol=tol)

        seconds, path = timed(fit)
        coef = path.params_by_imputation
        coef[..., 0] += np.einsum("adp,dp->ad", coef[..., 1:], self.x.mean(axis=1))
        coef[..., 1:] *= self.x.std(axis=1)
        return seconds, self.violation(coef)

    def peer(self, name, cross_validate):
        z, y = np.asfortranarray(self.z.reshape(-1, self.z.shape[2])), self.y.ravel()
        arrays = {"x": z, "y": y, "alphas": self.alphas}
        if name == "adelie":
            seconds, coef = run_peer("adelie_path.py", [self.family, len(self.z)], **arrays)
        elif name == "LassoCV":
            seconds, _ = timed(lambda: LassoCV(alphas=self.alphas, cv=PredefinedSplit(self.row_folds)).fit(z, y))
            slopes = lasso_path(z, y - y.mean(), alphas=self.alphas)[1].T
            coef = np.column_stack([np.full(100, y.mean()), slopes])
        else:
            folds = {"folds": self.row_folds} if cross_validate else {}
            seconds, coef = run_peer("glmnet.R", [self.family], **arrays, **folds)
        return seconds, self.violation(coef)


def race(job, problem, cross_validate, peers, rounds=1):
    """Short jobs take several rounds in turn with their peers, since the machine's speed drifts within seconds."""
    theirs, ours = [], []
    for _ in range(rounds):
        theirs.append([problem.peer(name, cross_validate) for name in peers])
        # The default tolerance, unless a peer was more accurate than that.
        ours.append(problem.ours(cross_validate, min(1e-5, *(0.99 * kkt for _, kkt in theirs[-1]))))
    seconds, violation = np.median(ours, axis=0)
    for name, (peer_seconds, peer_violation) in zip(peers, np.median(theirs, axis=0)):
        report(job, seconds, name, peer_seconds, (violation, peer_violation))


def stacked():
    race("Stacked, binomial, large, 5-fold CV", Problem("large", "binomial"), True, ["cv.glmnet"])
    race("Stacked, binomial, cohort, 5-fold CV", Problem("cohort", "binomial"), True, ["cv.glmnet"])
    race("Stacked, Gaussian, large, 5-fold CV", Problem("large", "gaussian"), True, ["LassoCV", "cv.glmnet"], 3)
    race("Stacked, binomial, small, 5-fold CV", Problem("small", "binomial"), True, ["cv.glmnet"], 7)
    race("Stacked, binomial, wide, one path", Problem("wide", "binomial"), False, ["adelie", "glmnet"], 7)
    race("Stacked, Gaussian, wide, one path", Problem("wide", "gaussian"), False, ["adelie", "glmnet"], 7)


def relaxed():
    """Both cross-validate the same 100 alphas and five values of phi."""
    for shape, family in [("small", "binomial"), ("small", "gaussian"), ("large", "gaussian")]:
        problem = Problem(shape, family)

        def fit(problem=problem):
            model = problem.model.from_formula("y ~ .", problem.frames, family=problem.family)
            return model.fit(relax=True, alphas=problem.alphas, folds=problem.folds)

        arrays = {"x": problem.z[0], "y": problem.y[0], "alphas": problem.alphas, "folds": problem.row_folds}
        theirs, _ = run_peer("glmnet.R", [family, "relax"], **arrays)
        report(f"Stacked, relaxed, {family}, {shape}, 5-fold CV", timed(fit)[0], "cv.glmnet", theirs)


def grouped():
    race("Grouped, binomial, large, one path", Problem("large", "binomial", True), False, ["adelie"])
    race("Grouped, Gaussian, large, one path", Problem("large", "gaussian", True), False, ["adelie"])
    seconds, _ = Problem("small", "binomial", True).ours(True, 1e-5)
    report_alone("Grouped, binomial, small, 5-fold CV", seconds)
