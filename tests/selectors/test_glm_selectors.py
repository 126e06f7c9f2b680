"""Selection with the negative binomial, quasi-Poisson and gamma families, and with links that are not canonical."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import mipenal as mp
from mipenal.families import get_family
from mipenal.families.glm import GLM
from mipenal.fitting.diagnostics import NotEstimableError

R = json.loads((Path(__file__).parents[1] / "reference" / "glm_lasso_answers.json").read_text())
N = 240
X = ["a", "b", "c", "d"]
FOLDS = np.arange(N) % 3
# The outcome, family and link, the mean at eta, its slope at the mean and eta, and the variance function.
CASES = {
    "probit": ("flag", "binomial", "probit", stats.norm.cdf, lambda m, e: stats.norm.pdf(e), lambda m: m * (1 - m)),
    "risk ratio": ("flag", "binomial", "log", np.exp, lambda m, e: m, lambda m: m * (1 - m)),
    "risk difference": ("flag", "binomial", "identity", np.array, lambda m, e: 1, lambda m: m * (1 - m)),
    "rate difference": ("count", "poisson", "identity", np.array, lambda m, e: 1, np.array),
    "quasipoisson": ("count", "quasipoisson", "log", np.exp, lambda m, e: m, np.array),
    "negative binomial": ("count", "negative_binomial", "log", np.exp, lambda m, e: m, None),
    "gamma": ("cost", "gamma", "log", np.exp, lambda m, e: m, np.square),
    "gamma difference": ("cost", "gamma", "identity", np.array, lambda m, e: 1, np.square),
    "gaussian log": ("cost", "gaussian", "log", np.exp, lambda m, e: m, np.ones_like),
}


@cache
def frames():
    rng = np.random.default_rng(3)
    table = pd.DataFrame(rng.uniform(-1, 1, (N, 4)), columns=X)
    level = 5 + 3.5 * table.a
    table["flag"] = (rng.random(N) < (level + 2) / 16) * 1
    table["count"] = rng.poisson(3 * level * rng.gamma(10, 1 / 10, N))
    table["cost"] = 1e4 * level * rng.gamma(4, 1 / 4, N)
    table["w"] = rng.uniform(0.5, 2, N) * (table.index > 2)
    return [table.assign(b=table.b.mask(table.index % 4 == 0, rng.uniform(-1, 1, N))) for _ in range(2)]


def model(cls, case, data=None, right="a + b + c + d", **options):
    outcome, family, link, *_ = CASES[case]
    data = frames() if data is None else data
    return cls.from_formula(f"{outcome} ~ {right}", data, family=family, link=link, **options)


def count_loss(y, mean, a):
    return -stats.nbinom.logpmf(y, 1 / a, 1 / (1 + a * mean))


def best_dispersion(y, mean, weight=1):
    found = optimize.minimize_scalar(lambda t: np.sum(weight * count_loss(y, mean, np.exp(t))), (-2, -1), tol=1e-10)
    return np.exp(found.x)


def gradient(case, table, params):
    """The mean slope of the loss along the intercept and the standardised columns."""
    outcome, _, _, inverse, slope, variance = CASES[case]
    weight, x, y = (table.w / table.w.sum()).to_numpy(), table[X].to_numpy(), table[outcome].to_numpy()
    eta = params[0] + x @ params[1:]
    mean = inverse(eta)
    spread = mean + best_dispersion(y, mean, weight) * mean**2 if variance is None else variance(mean)
    centred = x - weight @ x
    scale = np.sqrt(weight @ centred**2)
    return (weight * (mean - y) * slope(mean, eta) / spread) @ np.c_[np.ones(len(y)), centred / scale], scale


@pytest.mark.parametrize("case", R["cases"], ids=lambda case: f"{case['family']} {case['link']}")
def test_the_fits_are_those_of_glm_and_glmnet(case):
    arguments = f"{case['outcome']} ~ a + b + c", pd.DataFrame(R["table"])
    options = {"family": case["family"], "link": case["link"]}
    pooled = mp.PooledGLM.from_formula(*arguments, **options).fit()
    assert_allclose([pooled.params, pooled.bse], [case["params"], case["bse"]], atol=1e-6)
    lasso = mp.StackedElasticNet.from_formula(*arguments, **options).fit(alpha=case["alpha"])
    assert_allclose(lasso.params, case["lasso"], atol=1e-6)
    if "dispersion" in case:
        assert_allclose([pooled.dispersion, lasso.dispersion], [case["dispersion"], case["lasso_dispersion"]], 1e-5)


@pytest.mark.parametrize("case", CASES)
def test_the_stacked_lasso_is_optimal(case):
    selector = model(mp.StackedElasticNet, case, weights="w")
    stacked = pd.concat(frames())
    null = selector.fit(alpha=1e30).params.to_numpy()
    alpha = 0.15 * np.abs(gradient(case, stacked, null)[0]).max()
    params = selector.fit(alpha=alpha).params.to_numpy()
    pull = gradient(case, stacked, params)[0] / alpha
    inside = params[1:] != 0
    assert inside[0] and abs(pull[0]) < 1e-5 and (np.abs(pull[1:][~inside]) <= 1).all()
    assert_allclose(pull[1:][inside], -np.sign(params[1:][inside]), atol=1e-5)


@pytest.mark.parametrize("case", ["negative binomial", "probit"])
def test_the_grouped_lasso_is_optimal_with_a_dispersion_in_each_imputation(case):
    res = model(mp.GroupedLasso, case, weights="w").fit(alpha=0.02)
    params = res.params_by_imputation.to_numpy()
    slopes, scales = map(np.array, zip(*(gradient(case, *pair) for pair in zip(frames(), params))))
    sized = params[:, 1:] * scales
    norms = np.sqrt(np.mean(sized**2, axis=0))
    assert_allclose(slopes[:, 1:][:, norms > 0], -0.02 * sized[:, norms > 0] / norms[norms > 0], atol=1e-6)
    assert norms[0] > 0 and np.abs(slopes[:, 0]).max() < 1e-6


def test_held_out_counts_are_scored_by_their_whole_likelihood_at_the_training_dispersion():
    table = frames()[0]
    path = model(mp.StackedElasticNet, "negative binomial", table).fit(alphas=[10, 0], folds=FOLDS, tol=1e-8).path
    for score, right in zip(path.cv_mean, ["1", "a + b + c + d"]):
        losses = []
        for k in range(3):
            fit = model(mp.PooledGLM, "negative binomial", table[k != FOLDS], right).fit()
            y = table["count"][k == FOLDS]
            losses += [count_loss(y, fit.predict(table[k == FOLDS]), fit.dispersion) + stats.poisson.logpmf(y, y)]
        assert score == pytest.approx(2 * np.concatenate(losses).mean(), rel=1e-6)


@pytest.mark.parametrize("case", ["negative binomial", "gamma", "quasipoisson"])
def test_information_criteria_use_the_familys_likelihood_or_scale(case):
    table = frames()[0]
    y = table[CASES[case][0]]
    res = model(mp.StackedElasticNet, case, table).fit(alphas=[10, 0], tune="aic")
    full = model(mp.PooledGLM, case, table).fit()
    means = [np.full(N, y.mean()), full.predict(table)]
    if case == "gamma":
        shapes = [stats.gamma.fit(y / mean, floc=0)[0] for mean in means]
        losses = [-stats.gamma.logpdf(y, shape, scale=mean / shape) for shape, mean in zip(shapes, means)]
        dispersion = 1 / shapes[1]
    elif case == "quasipoisson":
        losses = [-stats.poisson.logpmf(y, mean) / full.dispersion for mean in means]
        dispersion = full.dispersion * (N - 5) / N
    else:
        losses = [count_loss(y, mean, best_dispersion(y, mean)) for mean in means]
        dispersion = full.dispersion
    assert np.diff(res.path.criterion)[0] == pytest.approx(2 * np.mean(losses[1] - losses[0]) + 2 * 4 / N, rel=1e-5)
    assert res.alpha == 0 and res.dispersion == pytest.approx(dispersion, rel=1e-5)


def test_a_wide_quasipoisson_criterion_does_not_depend_on_the_unit_of_the_rate():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(50, 40))
    y = rng.poisson(np.exp(1 + x[:, 0]))
    small, large = (mp.StackedElasticNet(y * unit, x, family="quasipoisson").fit(tune="bic") for unit in (1, 100))
    assert small.selected == large.selected and 1 <= len(small.selected) < 8


@pytest.mark.parametrize("case, options", [("gamma", {}), ("gamma difference", {"relax": True}), ("gaussian log", {})])
def test_the_unit_of_a_cost_does_not_change_the_selection(case, options):
    table = frames()[0]
    usual, tiny, huge = (
        model(mp.StackedElasticNet, case, table.assign(cost=table.cost * unit))
        .fit(folds=FOLDS, **options)
        .predict(table)
        / unit
        for unit in (1, 1e-12, 1e6)
    )
    assert_allclose([tiny, huge], [usual, usual], rtol=1e-5)


def test_the_numpy_path_takes_a_penalty_too():
    compiled = get_family("gamma")
    ours, plain = (
        mp.StackedElasticNet.from_formula("cost ~ a + b + c", frames(), family=family, weights="w").fit(
            alphas=[0.1, 0.01], folds=FOLDS, tol=1e-8
        )
        for family in (compiled, GLM(compiled.distribution, compiled.link))
    )
    assert_allclose(ours.path.params, plain.path.params, atol=1e-7)
    assert_allclose(ours.path.cv_mean, plain.path.cv_mean, rtol=1e-7)


@pytest.mark.parametrize("case", ["negative binomial", "gamma", "probit"])
def test_stepwise_d3_is_that_of_compare_test(case):
    step = model(mp.MIStepwise, case, right="b").fit(test="D3", p_enter=0.999, p_remove=0.9999).steps.iloc[0]
    full, empty = (model(mp.PooledGLM, case, right=right).fit() for right in ("b", "1"))
    assert step.pvalue == pytest.approx(full.compare_test(empty, "D3").pvalue, rel=1e-5)


SHORT = {"folds": FOLDS, "alphas": [10, 0.1, 0.01], "tune": "min"}
SELECTORS = [
    ("negative binomial", mp.StackedElasticNet, {"adaptive": True, "nested": True, **SHORT}),
    ("negative binomial", mp.StackedElasticNet, {"relax": True, "hierarchy": True, **SHORT}),
    ("gamma difference", mp.StackedElasticNet, {"penalty": "mcp", "folds": FOLDS}),
    ("gamma", mp.GroupedLasso, {"tune": "bic"}),
    ("negative binomial", mp.StackedSLOPE, SHORT),
    ("quasipoisson", mp.MIStepwise, {}),
    ("negative binomial", mp.DoubleSelection, {"folds": FOLDS}),
    ("gamma", mp.MiG, {"m": 2}),
    ("negative binomial", mp.MIRL, {"bootstraps": 1, "threshold": 0.5}),
    ("gamma", mp.BootstrapLasso, {"bootstraps": 1}),
    ("negative binomial", mp.SeparateLasso, {}),
]


@pytest.mark.parametrize("case, cls, options", SELECTORS)
def test_every_selector_finds_the_signal_and_a_dispersion(case, cls, options):
    res = model(cls, case).fit(rng=0, n_jobs=1, **options)
    assert "a" in res.selected and res.converged
    assert res.dispersion == pytest.approx(res.refit().dispersion, rel=0.35)


def test_a_penalised_dispersion_of_zero_is_poissons_fit_and_says_so():
    table = frames()[0].assign(count=np.random.default_rng(0).binomial(10, 0.5 + 0.3 * frames()[0].a))
    with pytest.warns(mp.DataWarning, match="In the penalised fit, the dispersion is zero"):
        res = model(mp.StackedElasticNet, "negative binomial", table).fit(alpha=0.1)
    poisson = mp.StackedElasticNet.from_formula("count ~ a + b + c + d", table, family="poisson").fit(alpha=0.1)
    assert res.dispersion == 0 and not hasattr(poisson, "dispersion")
    assert_allclose(res.params, poisson.params, atol=1e-7)


@cache
def steep():
    """Everybody with a large enough ``a`` has the event."""
    table = frames()[0]
    return table.assign(flag=(np.random.default_rng(0).random(N) < np.exp(2 * table.a - 1)) * 1)


def test_a_path_ends_before_the_edge_and_says_so():
    selector = model(mp.StackedElasticNet, "risk ratio", steep())
    with pytest.warns(mp.DataWarning) as caught:
        res = selector.fit(folds=FOLDS, tune="min", relax=True)
    said = " ".join(str(warning.message) for warning in caught)
    assert "on the edge" in said and "family='poisson'" in said
    assert res.predict(steep()).max() < 1 and np.isfinite(res.path.cv_mean).all()
    with pytest.raises(NotEstimableError, match="on the edge.*larger alpha"):
        selector.fit(alpha=0.01)
    with pytest.warns(mp.DataWarning, match="At alpha = 0.01 .* path ends before it"):
        assert selector.fit_path([0.01, 0.6, 0.7]).alphas.tolist() == [0.6, 0.7]


def test_the_path_ends_where_the_constrained_minimum_reaches_the_edge():
    cp = pytest.importorskip("cvxpy")
    with pytest.warns(mp.DataWarning, match="on the edge"):
        path = model(mp.StackedElasticNet, "risk ratio", steep()).fit_path()
    x, y = steep()[X].to_numpy(), steep().flag.to_numpy()
    coef, alpha = cp.Variable(5), cp.Parameter(nonneg=True)
    eta = coef[0] + x @ coef[1:]
    loss = -(cp.sum(eta[y == 1]) + cp.sum(cp.log(1 - cp.exp(eta[y == 0])))) / N
    problem = cp.Problem(cp.Minimize(loss + alpha * cp.norm1(cp.multiply(x.std(axis=0), coef[1:]))), [eta <= 0])
    alpha.value = path.alphas[-1]
    problem.solve()
    assert_allclose(path.params.iloc[-1], coef.value, atol=1e-3)
    alpha.value = path.alphas[-1] ** 2 / path.alphas[-2]
    problem.solve()
    assert eta.value.max() > -1e-5


def test_an_impossible_held_out_mean_is_scored_and_named():
    """Only the fit that has not seen the outlying row gives it a negative mean."""
    table = frames()[0].copy()
    table.loc[5, ["a", "count"]] = -1.7, 1
    with pytest.warns(mp.DataWarning, match="impossible mean for 1 held-out row\\."):
        res = model(mp.StackedElasticNet, "rate difference", table).fit(folds=FOLDS)
    assert np.isfinite(res.path.cv_mean).all() and res.selected == ["a"]


def test_other_selectors_name_the_edge():
    with pytest.warns(mp.DataWarning, match="'a': the maximum is on the edge"):
        assert "a" not in model(mp.MIStepwise, "risk ratio", [steep(), frames()[1]]).fit().selected
    with pytest.warns(mp.DataWarning, match="impossible risk near the best alpha"):
        model(mp.SeparateLasso, "risk ratio", steep()).fit(rng=0)
