"""A survival outcome in every selector: optimality from the definition, tuning, and the rest of the results."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import SURVIVAL, CoxObjective, subgradient_gap, survival_imputations
from numpy.testing import assert_allclose
from sklearn.isotonic import isotonic_regression

import mipenal as mp

TERMS = "x + z + u + g"
FORMULA = f"Surv(stop, dead) ~ {TERMS}"
FRAMES = survival_imputations()
INCOMPLETE = FRAMES[0].mask(FRAMES[0] != FRAMES[1])
CASES = {
    "plain": (FORMULA, {}, {}),
    "everything": (
        f"Surv(start, stop, dead) ~ {TERMS}",
        {"strata": "arm", "weights": "w", "offset": "off"},
        {"strata": "arm", "weights": SURVIVAL.w, "offset": SURVIVAL.off, "late_entry": True},
    ),
    "breslow": (FORMULA, {"ties": "breslow"}, {"ties": "breslow"}),
}


def with_zero(params):
    return np.insert(np.asarray(params), 0, 0, axis=-1)


@pytest.fixture(params=CASES)
def case(request, either_solver):
    formula, statement, options = CASES[request.param]
    return lambda cls, **more: cls.from_formula(formula, FRAMES, **statement, **more), CoxObjective(
        TERMS, FRAMES, **options
    )


@pytest.mark.parametrize("mix", [1.0, 0.5, 0.0])
def test_the_elastic_net_meets_the_kkt_conditions(case, mix):
    model, objective = case
    alpha = 0.15 / max(mix, 0.5)
    res = model(mp.StackedElasticNet, keep=["z"], penalty_factor={"g": 0.5}).fit(alpha=alpha, L1_wt=mix)
    assert objective.stacked_violation(with_zero(res.params), alpha, mix, {"z": 0, "g": 0.5}) < 1e-8
    assert (res.params.u == 0) == (mix > 0) and res.params.x > 0


def test_a_whole_path_meets_them(case):
    model, objective = case
    path = model(mp.StackedElasticNet).fit_path()
    coef = with_zero(path.params_by_imputation[:, 0])
    assert not coef[0].any() and coef[1].any()
    for alpha, beta in list(zip(path.alphas, coef))[::16]:
        assert objective.stacked_violation(beta, alpha) <= 1.5e-5 * path.alphas[0]


def test_the_grouped_lasso_meets_them(case):
    model, objective = case
    betas = with_zero(model(mp.GroupedLasso).fit(alpha=0.13).params_by_imputation)
    gradient = objective.gradients(betas)
    for term, columns in objective.terms.items():
        roots = [objective.root(term, d) for d in range(3)]
        g = np.array([np.linalg.solve(root.T, row[columns]) for root, row in zip(roots, gradient)])
        b = np.array([root @ beta[columns] for root, beta in zip(roots, betas)])
        assert subgradient_gap(g, b, 0.13 * np.sqrt(b.size)) < 1e-8
    assert not betas[:, 1:].all() and betas[:, 3].std() > 0


def test_slope_is_a_fixed_point_of_its_proximal_step(either_solver):
    terms, lambdas = "x + z + u + off", np.array([2, 1.5, 1, 0.5])
    res = mp.StackedSLOPE.from_formula(f"Surv(stop, dead) ~ {terms}", FRAMES).fit(alpha=0.13, lambdas=lambdas)
    objective = CoxObjective(terms, FRAMES)
    sd = objective.x[..., 1:].std(axis=(0, 1))
    coef = res.params.to_numpy() * sd
    moved = coef - objective.gradients(with_zero(res.params)).mean(axis=0)[1:] / sd
    order = np.argsort(-np.abs(moved))
    shrunk = isotonic_regression(np.abs(moved[order]) - 0.13 * lambdas, y_min=0, increasing=False)
    assert_allclose(coef[order], np.sign(moved[order]) * shrunk, atol=1e-8)
    assert len(np.unique(np.abs(coef).round(9))) == 2  # three terms share one size


def test_adaptive_weights_meet_them():
    model = mp.StackedElasticNet.from_formula(FORMULA, FRAMES)
    objective = CoxObjective(TERMS, FRAMES)
    first = with_zero(model.fit(tune="min", rng=0).params)
    res = model.fit(adaptive=True, gamma=1, alpha=0.01, tune="min", rng=0)
    sizes = {term: np.linalg.norm(objective.root(term) @ first[at]) for term, at in objective.terms.items()}
    factor = {term: 1 / (size + 1 / 450) for term, size in sizes.items()}
    assert objective.stacked_violation(with_zero(res.params), 0.01, 1.0, factor) < 1e-7


def test_a_fold_scores_the_deviance_of_all_rows_less_that_of_its_training_rows():
    alphas, folds = np.array([0.2, 0.05, 0.01]), np.arange(150) % 3
    res = mp.StackedElasticNet.from_formula("Surv(stop, dead) ~ x + u", FRAMES, ties="breslow")
    res = res.fit(alphas=alphas, folds=folds, tol=1e-9)
    objective = CoxObjective("x + u", FRAMES, ties="breslow")
    sd = objective.x[..., 1:].std(axis=(0, 1))
    total = np.zeros(3)
    for fold in range(3):
        train = [frame[folds != fold] for frame in FRAMES]
        factor = dict(zip("xu", sd / pd.concat(train)[["x", "u"]].std(ddof=0)))  # the scale is that of all rows
        model = mp.StackedElasticNet.from_formula(
            "Surv(stop, dead) ~ x + u", train, ties="breslow", penalty_factor=factor
        )
        for a, alpha in enumerate(alphas):
            beta = with_zero(model.fit(alpha=alpha).params)
            total[a] += 2 * (objective.loss(beta) - objective.loss(beta, objective.w * (folds != fold)))
    score = res.path.cv_mean
    assert_allclose(score - score[0], (total - total[0]) / SURVIVAL.dead.mean(), atol=1e-6)


def test_bic_counts_events():
    res = mp.StackedElasticNet.from_formula(FORMULA, FRAMES).fit(tune="bic", alphas=np.geomspace(0.4, 0.01, 12))
    objective = CoxObjective(TERMS, FRAMES)
    coef = with_zero(res.path.params_by_imputation[:, 0])
    bic = [300 * objective.loss(beta) + np.log(SURVIVAL.dead.sum()) * np.count_nonzero(beta) for beta in coef]
    assert res.alpha == res.path.alphas[np.argmin(bic)]


SELECTORS = {
    "1se": (mp.StackedElasticNet, {}),
    "aic": (mp.StackedElasticNet, {"tune": "aic", "L1_wt": [0.5, 1]}),
    "downweighted": (mp.StackedElasticNet, {"tune": "min", "downweight_missing": True, "adaptive": True}),
    "grouped": (mp.GroupedLasso, {"tune": "min", "adaptive": True}),
    "grouped bic": (mp.GroupedLasso, {"tune": "bic"}),
    "slope": (mp.StackedSLOPE, {"tune": "min"}),
    "forward": (mp.MIStepwise, {}),
    "backward D3": (mp.MIStepwise, {"direction": "backward", "test": "D3"}),
    "separate": (mp.SeparateLasso, {"tune": "min"}),
    "bootstrap": (mp.BootstrapLasso, {"m": 2, "bootstraps": 4, "threshold": 0.9, "tune": "min"}),
    "mirl": (mp.MIRL, {"m": 2, "bootstraps": 6, "tune": "min", "threshold": 0.6}),
}


@pytest.mark.parametrize("strata", [None, "arm"])
@pytest.mark.parametrize("name", SELECTORS)
def test_every_selector_refits_predicts_compares_splits_and_stores(name, strata):
    cls, options = SELECTORS[name]
    data = INCOMPLETE if "m" in options else mp.ImputedData(FRAMES, INCOMPLETE)
    res = cls.from_formula(FORMULA, data, strata=strata).fit(rng=0, **options)
    assert "x" in res.selected and "Intercept" not in res.params and "Events" in res.summary().facts
    right = mp.PooledCox.from_formula(f"Surv(stop, dead) ~ {'+'.join(res.selected)}", res.imputations, strata=strata)
    assert_allclose(res.refit().bse, right.fit().bse[res.refit().params.index])
    new = FRAMES[0].head(5)
    assert_allclose(
        res.predict(new),
        new[["x", "z", "u"]] @ res.params[["x", "z", "u"]] + [res.params.get(f"g[T.{level}]", 0) for level in new.g],
    )
    survival = res.predict(new, times=[5, 20])
    assert ((survival[20] > 0) & (survival[20] < survival[5]) & (survival[5] < 1)).all()
    assert mp.compare({"one": res, "other": right.fit()}).selected.one.x
    assert len(res.plot_survival(new).axes[0].lines) == 5 and res.plot().axes
    split = res.split_inference(2, rng=0)
    assert split.failed == 0 and split.pvalues.u > 0.05
    text = str(res.summary(exponentiate=True))
    res.remove_data()
    copy = pickle.loads(pickle.dumps(res))
    assert copy.predict(new, times=[5, 20]).equals(survival) and str(copy.summary(exponentiate=True)) == text


def test_without_a_penalty_survival_is_that_of_the_plain_fit():
    res = mp.StackedElasticNet.from_formula(FORMULA, FRAMES[0], strata="arm").fit(alpha=0)
    right = mp.PooledCox.from_formula(FORMULA, FRAMES[0], strata="arm").fit()
    assert_allclose(res.predict(times=[3, 30]), right.predict(times=[3, 30]), rtol=1e-6)


@pytest.mark.parametrize("options", [{}, {"groups": "site"}])
def test_an_empty_selection_predicts_nelson_and_aalen(options):
    res = mp.StackedElasticNet.from_formula("Surv(stop, dead) ~ u", FRAMES, ties="breslow", **options).fit(alpha=5)
    hazard = sum(((SURVIVAL.stop == t) & (SURVIVAL.dead == 1)).sum() / (SURVIVAL.stop >= t).sum() for t in range(11))
    assert res.selected == [] and "Events" in str(res.summary()) and not len(res.refit().params)
    assert_allclose(res.predict(FRAMES[0].head(1), times=[10]), np.exp(-hazard))
    assert_allclose(res.refit().predict(FRAMES[0].head(1), times=[10]), np.exp(-hazard))


def test_folds_with_few_events():
    frames = [frame.assign(dead=frame.index.isin([3, 50, 99])) for frame in FRAMES]
    res = mp.StackedElasticNet.from_formula("Surv(stop, dead) ~ x + u", frames).fit(folds=10, rng=0)
    assert np.isfinite([res.path.cv_mean, res.path.cv_se]).all()


def test_more_columns_than_subjects():
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.standard_normal((80, 400))).add_prefix("x")
    table = x.assign(t=rng.exponential(np.exp(-2 * x.x7)), d=rng.random(80) < 0.8)
    for cls in (mp.StackedElasticNet, mp.GroupedLasso, mp.MIStepwise):
        res = cls.from_formula("Surv(t, d) ~ .", table).fit(
            rng=0, **({"p_enter": 1e-4} if cls is mp.MIStepwise else {})
        )
        assert res.params.abs().idxmax() == "x7" and res.converged


def test_selectors_that_impute_use_the_cumulative_hazard():
    res = mp.MIRL.from_formula(FORMULA, INCOMPLETE).fit(m=2, bootstraps=2, threshold=0.5, rng=0)
    assert {"<event>", "<cumulative hazard>"} <= set(res.imputations.imputer.predictors["x"]) - {"stop"}
    data = mp.impute(INCOMPLETE[["x", "u", "stop", "dead"]], m=2, outcome="Surv(stop, dead)", rng=0)
    half = data.imputer._core.table_of(np.arange(75), ["stop", "dead"])
    alone = mp.impute(data.original.head(75), m=2, outcome="Surv(stop, dead)")
    assert_allclose(half.plan.z, alone.imputer._core.table.plan.z)
