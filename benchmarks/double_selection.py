"""Double selection beside splitting, the naive refit and the full model."""

import numpy as np
import pandas as pd
from harness import report, timed_in_turns
from scipy import stats
from scipy.special import expit
from simulation import replicate
from statsmodels.stats.multitest import multipletests
from workloads import workload

import mipenal as mp

# family, subjects, candidates, correlation, whether that falls with the lag, replicates
DESIGNS = {
    "Gaussian, n = 300, p = 15": ("gaussian", 300, 15, 0.3, False, 200),
    "Binomial, n = 300, p = 15": ("binomial", 300, 15, 0.3, False, 200),
    "Cox, n = 300, p = 15": ("cox", 300, 15, 0.3, False, 200),
    "Ordinal, n = 300, p = 15": ("ordinal", 300, 15, 0.3, False, 200),
    "Gaussian, n = 300, p = 15, r = 0.9": ("gaussian", 300, 15, 0.9, False, 200),
    "Binomial, n = 500, p = 30, r = 0.9^lag": ("binomial", 500, 30, 0.9, True, 100),
    "Gaussian, n = 300, p = 100, r = 0.6^lag": ("gaussian", 300, 100, 0.6, True, 40),
    "Binomial, n = 500, p = 60": ("binomial", 500, 60, 0.3, False, 40),
    "Gaussian, n = 200, p = 400": ("gaussian", 200, 400, 0.3, False, 40),
}
METHODS = ("Double selection", "The full model", "Splitting", "The naive refit")
SPLIT_SHARE = 0.2  # of the replicates, since splitting is slow


def table(rng, family, n, p, rho, by_lag):
    """Four signals. They and eight others lack about a quarter of their values, depending on the outcome."""
    lags = np.abs(np.subtract.outer(np.arange(p), np.arange(p)))
    x = rng.standard_normal((n, p)) @ np.linalg.cholesky(rho ** (lags if by_lag else lags > 0)).T
    beta = np.zeros(p)
    beta[[0, 3, 6, 9]] = (
        np.array([0.5, -0.4, 0.3, 0.2]) * {"gaussian": 1, "binomial": 2.2, "cox": 1.3, "ordinal": 1.8}[family]
    )
    eta = x @ beta
    outcome = {"y": rng.normal(eta) if family == "gaussian" else rng.binomial(1, expit(eta))}
    if family == "ordinal":
        outcome = {"y": np.digitize(rng.logistic(eta), [-1.5, 0, 1, 2.5])}
    if family == "cox":
        death, end = rng.exponential(np.exp(-eta)), rng.uniform(0, 3, n)
        outcome = {"y": 1 * (death <= end), "time": np.minimum(death, end)}
    chance = expit(-1.2 + 0.5 * stats.zscore(outcome["y"]) + 0.5 * x[:, 14])
    gaps = (rng.random(x.shape) < chance[:, None]) & (np.arange(p) < 12)
    frame = pd.DataFrame(x).add_prefix("x")
    return frame.mask(gaps).assign(**outcome), pd.Series(beta, frame.columns)


def scores(beta, frame, holm=None):
    """Coverage of the signals that have an interval; Holm's error and power; and those at an FDR of 0.1."""
    real = (beta != 0).to_numpy()
    frame = frame.reindex(beta.index)
    covered = ((frame.lower < beta) & (beta < frame.upper))[real & frame.lower.notna()].mean()
    pvalues = frame["P>|t|"].fillna(1)
    claimed = multipletests(pvalues, 0.05, "holm")[0] if holm is None else holm.to_numpy() <= 0.05
    found = multipletests(pvalues, 0.1, "fdr_bh")[0]
    return [
        covered,
        claimed[~real].any(),
        claimed[real].mean(),
        found[~real].sum() / max(found.sum(), 1),
        found[real].mean(),
    ]


def one(rng, family, n, p, *correlation):
    frame, beta = table(rng, family, n, p, *correlation)
    outcome = "Surv(time, y)" if family == "cox" else "y"
    data = mp.impute(frame, m=10, maxiter=5, outcome=outcome, rng=rng)

    def fit(cls, **options):
        return cls.from_formula(f"{outcome} ~ .", data, family=family).fit(**options)

    found = np.full((len(METHODS), 5), np.nan)
    found[0] = scores(beta, fit(mp.DoubleSelection, rng=rng).effects)
    if p < n:
        found[1] = scores(beta, fit(mp.PooledCox if family == "cox" else mp.PooledGLM).summary_frame())
    lasso = fit(mp.StackedElasticNet, tune="min", rng=rng)
    refit = lasso.refit().summary_frame()
    found[3] = scores(beta, refit)
    if rng.random() < SPLIT_SHARE and p <= 30:
        found[2, 1:3] = scores(beta, refit, lasso.split_inference(5, rng).pvalues)[1:3]
    return found


def one_multinomial(rng, n, p, rho):
    """Three levels. Each of four signals acts on one level or on two, and terms are tested over all of them."""
    lags = np.abs(np.subtract.outer(np.arange(p), np.arange(p)))
    x = rng.standard_normal((n, p)) @ np.linalg.cholesky(rho**lags).T
    beta = np.zeros((p, 3))
    beta[[0, 3, 6, 9], 1:] = [[1, 0], [0, -0.8], [0.6, 0.6], [0.3, -0.3]]
    y = np.argmax(x @ beta + rng.gumbel(size=(n, 3)), axis=1)
    gaps = (rng.random(x.shape) < expit(-1.5 + 0.8 * (y == 1) + 0.5 * x[:, 14])[:, None]) & (np.arange(p) < 12)
    frame = pd.DataFrame(x).add_prefix("x").mask(gaps).assign(y=pd.Categorical(y))
    data = mp.impute(frame, m=10, maxiter=5, outcome="y", rng=rng)
    double = mp.DoubleSelection.from_formula("y ~ .", data, family="multinomial").fit(rng=rng)
    full = mp.PooledGLM.from_formula("y ~ .", data, family="multinomial").fit()

    real = beta.any(axis=1)
    truth = pd.Series({f"[{level}] x{j}": beta[j, level] for j in np.flatnonzero(real) for level in (1, 2)})
    found = []
    for effects, tests in [(double.effects, double.tests), (full.summary_frame(), full.wald_test_terms())]:
        covered = truth.between(effects.lower[truth.index], effects.upper[truth.index]).mean()
        by_term = pd.DataFrame({"lower": np.nan, "upper": np.nan, "P>|t|": tests.pvalue})
        found.append([covered, *scores(pd.Series(1.0 * real, tests.index), by_term)[1:]])
    return found


def run(scale):
    print("| Design | Method | Runs | Coverage | Holm's error | Its power | FDR | Its power |\n" + "|---" * 8 + "|")
    for label, (*design, count) in DESIGNS.items():
        for method, own in zip(METHODS, replicate(one, count * scale, *design).swapaxes(0, 1)):
            if runs := np.count_nonzero(~np.isnan(own[:, 1])):
                cells = ["" if np.isnan(values).all() else f"{np.nanmean(values):.2f}" for values in own.T]
                print(
                    f"| {label if method == METHODS[0] else ''} | {method} | {runs} | {' | '.join(cells)} |", flush=True
                )
    results = replicate(one_multinomial, 100 * scale, 400, 15, 0.6)
    for label, method, means in zip(["Multinomial, n = 400, p = 15, r = 0.6^lag", ""], METHODS, results.mean(axis=0)):
        print(f"| {label} | {method} | {len(results)} | {' | '.join(f'{mean:.2f}' for mean in means)} |", flush=True)


def speed():
    frames = workload("small", "binomial")[0]

    def job(cls):
        return lambda: cls.from_formula("y ~ .", frames, family="binomial").fit(rng=0)

    (ours, _), (lasso, _) = timed_in_turns([job(mp.DoubleSelection), job(mp.StackedElasticNet)])
    report("Double selection, binomial, small", ours, "our own lasso", lasso)
