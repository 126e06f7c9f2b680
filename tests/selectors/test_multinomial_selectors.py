"""Multinomial outcomes in the selectors, against glmnet, cvxpy, statsmodels and the optimality conditions."""

import json
import pickle
from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
from helpers import solve, subgradient_gap
from numpy.testing import assert_allclose
from scipy.special import log_softmax, softmax

import mipenal as mp
from mipenal.selectors.double import double_selection
from mipenal.solvers import path as path_module
from mipenal.solvers.basis import Basis
from mipenal.solvers.level_basis import over_levels
from mipenal.solvers.penalties import ElasticNet
from mipenal.solvers.unpenalised import LIGHT_RIDGE, unpenalised_fit

REFERENCE = Path(__file__).parents[1] / "reference"
RIGHT = "g + a + b + c"
N = 150
FOLDS = np.arange(N) % 3
ALPHAS = [0.2, 0.1, 0.05, 0.02]


def study(m=3, levels="PQRS", n=N, seed=0):
    """Imputations that differ in two predictors and in the outcome. ``levels`` gives the outcome's order."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.normal(size=(n, 3)) * [1, 3, 1] + [0, 10, 0], columns=["a", "b", "c"])
    table = table.assign(g=rng.choice(["u", "v", "w"], n), w=rng.uniform(0.5, 2, n))
    eta = np.column_stack([0 * table.a, 1.5 * table.a, 0.5 * (10 - table.b) + (table.g == "v"), -table.a])
    drawn = np.argmax(eta + rng.gumbel(size=eta.shape), axis=1)
    gaps = rng.random((3, n)) < [[0.2], [0.1], [0.05]]
    return [
        table.assign(
            a=table.a + gaps[0] * rng.normal(size=n),
            g=np.where(gaps[1], rng.choice(["u", "v", "w"], n), table.g),
            y=pd.Categorical(np.array(list("PQRS"))[np.where(gaps[2], rng.integers(4, size=n), drawn)], list(levels)),
        )
        for _ in range(m)
    ]


def model(cls, frames, right=RIGHT, **options):
    return cls.from_formula(f"y ~ {right}", frames, family="multinomial", **options)


def centred(params, levels=4):
    """(columns, levels) coefficients that sum to zero over the levels."""
    by_level = np.pad(np.reshape(params, (levels - 1, -1)), [(1, 0), (0, 0)]).T
    return by_level - by_level.mean(axis=1, keepdims=True)


class Problem:
    """One copy's weighted loss, with each term's orthonormal scale, from the raw rows."""

    def __init__(self, frame):
        x = patsy.dmatrix(RIGHT, frame)
        self.x = np.asarray(x)
        self.terms = list(x.design_info.term_name_slices.values())[1:]
        self.y = pd.get_dummies(frame.y).to_numpy(float)
        self.w = frame.w.to_numpy() / frame.w.sum()
        covariances = (np.cov(self.x[:, term].T, aweights=self.w, ddof=0) for term in self.terms)
        self.roots = [np.linalg.cholesky(np.atleast_2d(covariance)).T for covariance in covariances]

    def gradient(self, coef):
        return self.x.T @ (self.w[:, None] * (softmax(self.x @ coef, axis=1) - self.y))

    def scaled(self, coef):
        """By term, the orthonormal gradient and coefficients."""
        gradient = self.gradient(coef)
        assert_allclose(gradient[0], 0, atol=1e-7)
        return [(np.linalg.solve(r.T, gradient[term]), r @ coef[term]) for r, term in zip(self.roots, self.terms)]


@pytest.mark.parametrize("mix", [1, 0.5])
def test_against_glmnet(mix):
    answers = json.loads((REFERENCE / "multinomial_lasso_answers.json").read_text())
    table = pd.read_csv(REFERENCE / "survival.csv").eval("y = dead * (1 + (stop > 5))")
    lasso = model(mp.StackedElasticNet, table, "x + z + arm + off + start", weights="w")
    path = lasso.fit(L1_wt=mix, alphas=answers["alphas"], folds=np.arange(len(table)) % 4, tol=1e-9).path
    assert_allclose(path.params, answers[str(mix)]["params"], atol=1e-6)
    assert_allclose(path.cv_mean, answers[str(mix)]["deviance"], rtol=1e-6)


def test_slope_against_cvxpy():
    frames = study(m=2, n=60)
    lambdas = np.array([2, 1.5, 1, 0.5])
    res = model(mp.StackedSLOPE, frames, weights="w").fit(alpha=0.05, lambdas=lambdas)
    problem = Problem(pd.concat(frames))
    coef = cp.Variable((6, 4))  # a coefficient for every level, which the penalty centres by itself
    eta = problem.x @ coef
    loss = problem.w @ (cp.log_sum_exp(eta, axis=1) - cp.sum(cp.multiply(problem.y, eta), axis=1))
    sizes = cp.hstack([len(r) ** 0.5 * cp.norm(r @ coef[t], "fro") for r, t in zip(problem.roots, problem.terms)])
    steps = -np.diff(lambdas, append=0)
    objective = loss + 0.05 * sum(step * cp.sum_largest(sizes, k) for k, step in enumerate(steps, 1))
    solve(objective)
    least, slopes = objective.value, coef.value[1:]
    coef.value = centred(res.params)
    assert objective.value <= least + 1e-12
    assert_allclose(coef.value[1:], slopes, atol=1e-4)


@pytest.mark.parametrize("is_screened", [False, True])
@pytest.mark.parametrize("penalty", ["lasso", "mcp"])
@pytest.mark.parametrize("cls", [mp.StackedElasticNet, mp.GroupedLasso])
def test_optimality_conditions(cls, penalty, is_screened, monkeypatch):
    monkeypatch.setattr(path_module, "SCREEN_ABOVE", 0 if is_screened else 1000)
    frames = study()
    alpha = 0.08
    res = model(cls, frames, weights="w").fit(alpha=alpha, penalty=penalty)
    assert 0 < len(res.selected) < 4
    if cls is mp.GroupedLasso:
        by_copy = [Problem(f).scaled(centred(row)) for f, row in zip(frames, res.params_by_imputation.to_numpy())]
    else:
        by_copy = [Problem(pd.concat(frames)).scaled(centred(res.params))]
    for term in zip(*by_copy):
        gradient, coef = np.stack(term, axis=1) / np.sqrt(len(by_copy))  # sizes are root mean squares over the copies
        slope = alpha * np.sqrt(coef.shape[1])
        if penalty == "mcp":
            slope = max(slope - np.linalg.norm(coef) / 3, 0)
        assert subgradient_gap(gradient, coef, slope) < 1e-6


PATH = {"alphas": ALPHAS, "folds": FOLDS, "tol": 1e-8}


@pytest.mark.parametrize(
    "cls, options",
    [
        (mp.StackedElasticNet, {**PATH, "adaptive": True, "nested": True, "tol": 1e-3}),
        (mp.StackedElasticNet, {**PATH, "hierarchy": True, "relax": True, "folds": 3, "repeats": 2}),
        (mp.StackedElasticNet, {**PATH, "L1_wt": 0.5, "tune": "aic"}),
        (mp.GroupedLasso, {**PATH, "hierarchy": True, "tune": "bic"}),
        (mp.SeparateLasso, {"folds": 3}),
        (mp.BootstrapLasso, {"bootstraps": 2, "folds": 2, "threshold": 0.5}),
        (mp.MIStepwise, {"test": "D3"}),
        (mp.MiG, {}),
        (mp.DoubleSelection, {"folds": FOLDS}),
    ],
)
def test_the_reference_level_does_not_matter(cls, options, monkeypatch):
    frames = study(m=2)
    if cls is mp.DoubleSelection:
        monkeypatch.setattr(double_selection, "PER_COLUMN", 0)  # the study is small
    first, second = (
        model(cls, data, "g + a * b + c").fit(rng=0, n_jobs=1, **options) for data in (frames, study(2, "RSQP"))
    )
    assert first.selected == second.selected
    assert first.selected
    assert_allclose(first.predict(frames[0]), second.predict(frames[0])[list("PQRS")], atol=1e-5)


def test_the_relaxed_end_is_the_fit_of_statsmodels():
    frames = study()
    res = model(mp.StackedElasticNet, frames).fit(alpha=0.15, relax=True, tune="aic")
    assert (res.phi, res.selected) == (0, ["a", "b"])
    stack = pd.concat(frames)
    theirs = sm.MNLogit(stack.y.cat.codes, sm.add_constant(stack[["a", "b"]])).fit(disp=0)
    assert_allclose(res.params[res.params != 0], theirs.params.T.to_numpy().ravel(), rtol=1e-5)
    assert res.df_model == 6
    # The criterion counts a coefficient in each equation.
    assert res.path.criterion[0] == pytest.approx(-2 * theirs.llf / len(stack) + 2 * 6 / N)


def test_the_criterion_of_a_ridge_counts_the_trace_of_its_hat_matrix():
    frame = study(m=1)[0].assign(w=1.0)
    res = model(mp.StackedElasticNet, frame).fit(L1_wt=0, alphas=[0.1], tune="aic", tol=1e-9)
    problem = Problem(frame)
    log_p = log_softmax(problem.x @ centred(res.params), axis=1)
    slopes = [problem.x[:, term] @ np.linalg.inv(root) for root, term in zip(problem.roots, problem.terms)]
    z = np.column_stack([np.ones(N), *slopes])
    hessian = sum(np.kron(np.outer(row, row), np.diag(p) - np.outer(p, p)) for row, p in zip(z, np.exp(log_p))) / N
    ridge = np.diag(np.repeat([0, 0.1], [4, 20]))
    df = np.trace(hessian @ np.linalg.pinv(hessian + ridge, 1e-10)) - 3
    assert res.path.criterion[0] == pytest.approx(2 * (df - np.sum(problem.y * log_p)) / N, rel=1e-6)


@pytest.mark.parametrize("test", ["D1", "D2", "D3"])
def test_a_step_tests_a_term_over_all_levels(test):
    frames = study()
    res = model(mp.MIStepwise, frames).fit(direction="backward", test=test, p_remove=0.001, p_enter=0.001)
    step = res.steps.iloc[0]
    smaller = " + ".join(term for term in RIGHT.split(" + ") if term != step.term)
    full = model(mp.PooledGLM, frames).fit()
    expected = full.compare_test(model(mp.PooledGLM, frames, smaller).fit(), method=test)
    assert (step.df_num, step.pvalue) == pytest.approx((expected.df_num, expected.pvalue), rel=1e-4)
    assert_allclose(res.params[res.refit().params.index], res.refit().params)


def test_an_entry_is_tested_as_in_the_larger_model():
    frames = study()
    for cls, options in [(mp.MIStepwise, {"p_remove": 0.999}), (mp.MiG, {})]:
        res = model(cls, frames).fit(p_enter=0.99, rng=0, **options)
        step = res.steps.iloc[-1]
        assert step.pvalue == pytest.approx(res.refit().wald_test_terms().pvalue[step.term], rel=1e-4)


def test_double_selection_reports_each_level_beside_the_controls():
    frames = study()
    with pytest.warns(mp.DataWarning, match="6 columns for 28 subjects of one level"):
        res = model(mp.DoubleSelection, frames).fit(terms=["g", "c"], folds=FOLDS)
    for term, controls in res.controls.items():
        pooled = model(mp.PooledGLM, frames, " + ".join([term, *controls])).fit()
        rows = [name for name in pooled.params.index if f"] {term}" in name]
        assert_allclose(res.effects.loc[rows], pooled.summary_frame().loc[rows], rtol=1e-5)
        assert res.tests.pvalue[term] == pytest.approx(pooled.wald_test_terms().pvalue[term])


def test_folds_hold_like_shares_of_every_level():
    frame = study(m=1)[0]
    counts = pd.crosstab(frame.y, model(mp.StackedElasticNet, frame).fit(alphas=ALPHAS, rng=0).folds)
    assert (counts.max(axis=1) - counts.min(axis=1)).max() <= 1


@pytest.mark.parametrize("rare", ["P", "S"])
def test_a_level_that_one_fold_holds_is_not_scored(rare):
    frame = study(m=1)[0]
    folds = np.where(frame.y == rare, 0, FOLDS)
    with pytest.warns(mp.DataWarning, match=f"only one fold has the level '{rare}'"):
        res = model(mp.StackedElasticNet, frame, "a").fit(alphas=[1e-9], folds=folds, tol=1e-9)
    deviance = 0
    for fold in range(3):
        training, held_out = frame[folds != fold], frame[(folds == fold) & (frame.y != rare)]
        levels = training.y.cat.remove_unused_categories().cat
        fit = sm.MNLogit(levels.codes, sm.add_constant(training.a)).fit(disp=0)
        chances = fit.predict(sm.add_constant(held_out.a)).to_numpy()
        deviance -= 2 * np.log(chances[np.arange(len(chances)), levels.categories.get_indexer(held_out.y)]).sum()
    assert res.path.cv_mean[0] == pytest.approx(deviance / N, rel=1e-5)


@pytest.mark.parametrize("absent", ["P", "S"])
def test_a_training_set_without_a_level_gives_the_lasso_of_the_others(absent):
    frame = study(m=1)[0]
    frame["a"] -= frame.groupby(frame.y == absent).a.transform("mean")
    frame["a"] /= frame.groupby(frame.y == absent).a.transform("std", ddof=0)  # so that both fits have one scale
    others = frame[frame.y != absent]
    expected = model(mp.StackedElasticNet, others.assign(y=others.y.astype(str)), "a").fit(alpha=0.1).predict(others)
    stack = model(mp.StackedElasticNet, frame, "a")._core.design.stack.with_rows((frame.y != absent).to_numpy())
    solver = path_module.PathSolver(stack, np.array([True, False]), Basis.learn(stack))
    path = solver.path(ElasticNet(solver.basis.starts, np.array([0.0, 1]), np.zeros(2)), np.array([0.1]), 1e-8)
    chances = softmax(np.pad(stack.linear_predictor(solver.stored(path.coef[0]))[0], [(0, 0), (1, 0)]), axis=1)
    assert_allclose(chances, expected.reindex(columns=list("PQRS"), fill_value=0), atol=1e-6)


@pytest.mark.parametrize("cls", [mp.GroupedLasso, mp.MIStepwise, mp.DoubleSelection, mp.MiG])
def test_a_fit_to_each_imputation_needs_every_level_in_each(cls):
    first, second = study(m=2)
    with pytest.raises(ValueError, match="No subject has y at 'P' in 1 of 2 imputations"):
        model(cls, [first, second.assign(y=second.y.where(second.y != "P", "Q"))]).fit(rng=0)


def test_a_wide_grouped_criterion_rests_on_a_ridge_of_the_centred_coefficients():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(12, 15))).add_prefix("x").assign(y=np.arange(12) % 3)
    stack = model(mp.GroupedLasso, frame, ".")._core.design.stack
    basis = over_levels(Basis.learn(stack), stack.family)
    ridge = model(mp.StackedElasticNet, frame, ".").fit_path([LIGHT_RIDGE], L1_wt=0, tol=1e-10)
    assert_allclose(basis.sizes(unpenalised_fit(stack, basis))[1:], ridge.sizes[0, 1:], rtol=1e-5)


def test_bootstrap_samples_may_lack_a_level():
    frame = study(m=1, levels="ZPQRS")[0]
    frame.loc[0, "y"] = "Z"
    res = model(mp.BootstrapLasso, frame).fit(bootstraps=3, folds=2, threshold=0.5, rng=0, n_jobs=1)
    assert res.converged
    assert {"a", "b"} <= set(res.selected)
    # The intercepts are those that suit the slopes.
    assert_allclose(res.predict(frame).mean(), frame.y.value_counts(normalize=True, sort=False), atol=1e-7)


def test_separation_under_a_concave_penalty_is_named():
    frame = study(m=1)[0]
    frame = frame.assign(marker=1.0 * (frame.y == "R"))
    with pytest.warns(mp.SeparationWarning, match=r"\[R\] marker"):
        model(mp.StackedElasticNet, frame, "a + marker").fit(alpha=0.1, penalty="mcp")


def test_reports_follow_the_levels():
    frames = study()
    res = model(mp.GroupedLasso, frames).fit(**PATH)
    table = res.summary_frame()
    assert list(table.index) == list(res.refit().params.index)
    assert_allclose(table["penalised"], res.params[table.index])
    shortened = str(res.summary(max_terms=1))
    assert [shortened.count(f"[{level}] ") for level in "QRS"] == [2, 2, 2]
    assert_allclose(pickle.loads(pickle.dumps(res)).predict(frames[0]), res.predict(frames[0]))
    assert "all levels" in res.methods_text()


def test_two_levels_give_the_binomial_lasso():
    frames = [frame.assign(y=frame.y == "Q") for frame in study()]
    binomial = mp.StackedElasticNet.from_formula(f"y ~ {RIGHT}", frames, family="binomial").fit(alpha=0.03 / 2**0.5)
    assert_allclose(model(mp.StackedElasticNet, frames).fit(alpha=0.03).params, binomial.params, atol=1e-6)
