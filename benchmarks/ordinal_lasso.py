"""The stacked lasso of an ordinal outcome beside glmnet.

No proportional-odds lasso installs from Debian or conda-forge. The usual way round is the continuation-ratio model,
which is a logistic lasso on a row for each level that a subject reached. So each side is judged by the optimality
conditions of its own model.
"""

import numpy as np
from harness import report, run_peer, standardise, timed
from scipy.optimize import root
from scipy.special import expit, logit
from workloads import workload

import mipenal as mp

LEVELS = 5


def graded(shape):
    frames, _ = workload(shape, "gaussian")
    score = frames[0].y
    grade = np.searchsorted(score.quantile(np.arange(1, LEVELS) / LEVELS), score)
    return [frame.assign(y=grade) for frame in frames]


def proportional_odds_gradient(z, y, coef):
    """In the slopes, at the thresholds that suit them."""
    eta = z @ coef

    def slopes(thresholds):
        bounds = np.concatenate([[-np.inf], thresholds, [np.inf]])
        lower, upper = expit(bounds[y] - eta), expit(bounds[y + 1] - eta)
        return lower * (1 - lower) / (upper - lower), upper * (1 - upper) / (upper - lower)

    def score(thresholds):
        lower, upper = slopes(thresholds)
        return (np.bincount(y, upper)[:-1] - np.bincount(y, lower)[1:]) / len(y)

    start = logit(np.arange(1, LEVELS) / LEVELS) * np.sqrt(1 + eta.var() / 3)
    lower, upper = slopes(root(score, start, tol=1e-12).x)
    return (upper - lower) @ z / len(y)


def violation(gradient, coef, penalties):
    gaps = np.where(coef != 0, np.abs(gradient + penalties * np.sign(coef)), np.abs(gradient) - penalties)
    return gaps.max() / penalties.max()


def continuation_ratio(z, y, folds):
    """glmnet's time and violation. Each step up the scale has an intercept, which is not penalised."""
    subject, step = np.nonzero(np.arange(LEVELS - 1) <= y[:, None])
    x = np.column_stack([z[subject], step[:, None] == np.arange(1, LEVELS - 1)])
    goes_on = y[subject] > step
    penalised = np.arange(x.shape[1]) < z.shape[1]
    by_step = np.bincount(step, goes_on) / np.bincount(step)
    penalties = np.abs((by_step[step] - goes_on) @ x / len(x)).max() * np.logspace(0, -3, 100)
    # glmnet scales the factors to a mean of one.
    arrays = {"x": x, "y": goes_on, "factors": penalised, "alphas": penalties * penalised.mean()}
    seconds, coef = run_peer("glmnet.R", ["binomial"], **arrays, **({} if folds is None else {"folds": folds[subject]}))
    coef = coef.reshape(100, -1)
    gradient = (expit(coef[:, :1] + coef[:, 1:] @ x.T) - goes_on) @ x / len(x)
    return seconds, violation(gradient, coef[:, 1:], penalties[:, None] * penalised)


def compare(shape, cross_validate):
    frames = graded(shape)
    table = np.concatenate([frame.to_numpy() for frame in frames])
    x, y = table[:, :-1], table[:, -1].astype(int)
    z = standardise(x)
    folds = np.arange(len(frames[0])) % 5
    theirs, their_violation = continuation_ratio(z, y, np.tile(folds, len(frames)) if cross_validate else None)
    alphas = np.abs(proportional_odds_gradient(z, y, np.zeros(z.shape[1]))).max() * np.logspace(0, -3, 100)
    tol = min(1e-5, 0.99 * their_violation)

    def fit():
        model = mp.StackedElasticNet.from_formula("y ~ .", frames, family="ordinal")
        if cross_validate:
            return model.fit(alphas=alphas, folds=folds, tol=tol).path
        return model.fit_path(alphas, tol=tol)

    seconds, path = timed(fit)
    coef = path.params.to_numpy()[::9] * x.std(axis=0)
    gradient = np.array([proportional_odds_gradient(z, y, row) for row in coef])
    job = f"Stacked, ordinal, {shape}, {'5-fold CV' if cross_validate else 'one path'}"
    peer = f"{'cv.' * cross_validate}glmnet, continuation ratio"
    report(job, seconds, peer, theirs, (violation(gradient, coef, alphas[::9, None]), their_violation))


def run():
    compare("small", cross_validate=True)
    compare("large", cross_validate=False)
