"""``relax=True``, against glmnet and against a calculation by brute force."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import (
    FAMILIES,
    FORMULA,
    REFERENCE,
    SM_FAMILY,
    SURVIVAL,
    CoxObjective,
    Objective,
    imputations,
    survival_imputations,
    unit_deviance,
)
from numpy.testing import assert_allclose
from scipy import optimize

import mipenal as mp
from mipenal.fitting.options import Run
from mipenal.selectors.penalised import grouped, penalised_options, search, shrinkage
from mipenal.solvers import path as path_module
from mipenal.solvers import relaxation

GLMNET = json.loads((REFERENCE / "relaxed_answers.json").read_text())
PHIS = [1, 0.75, 0.5, 0.25, 0]
ALPHAS = [0.3, 0.15, 0.08, 0.04, 0.02]
FOLDS = np.arange(120) % 3
MODELS = [mp.StackedElasticNet, mp.GroupedLasso]


def summary_of(res):
    return " ".join(str(res.summary()).split())


@pytest.mark.parametrize("family", FAMILIES)
def test_against_glmnet(family):
    y = {"gaussian": np.log(SURVIVAL.stop), "binomial": SURVIVAL.dead, "poisson": SURVIVAL.stop // 5}[family]
    formula = "y ~ x + z + arm + w + off + site + start"
    model = mp.StackedElasticNet.from_formula(formula, SURVIVAL.assign(y=y), family=family)
    for rule in ("min", "1se"):
        res = model.fit(relax=True, alphas=GLMNET["alphas"], folds=np.arange(len(y)) % 4, tune=rule, tol=1e-8)
        theirs = GLMNET[family][rule]
        assert (res.alpha, res.phi) == pytest.approx((theirs["alpha"], theirs["phi"]))
        assert_allclose(res.params, theirs["params"], atol=2e-5)  # glmnet takes 1e-5 for a phi of 0
    for phi, curve in GLMNET[family]["curves"].items():
        assert_allclose(res.path.scores_by_phi[float(phi)], curve, rtol=1e-5)


def unpenalised(plain, penalised, weights):
    """(copies, columns): statsmodels' fit of the columns that are not zero, to the stack or to each imputation."""
    fits = np.zeros(penalised.shape)
    inside = penalised.any(axis=0)
    for fit, x, y in zip(fits, np.split(plain.x, len(fits)), np.split(plain.y, len(fits))):
        known = {"var_weights": np.tile(weights, len(x)), "offset": np.tile(plain.offset, len(x))}
        glm = sm.GLM(y.ravel(), np.concatenate(x)[:, inside], family=SM_FAMILY[plain.family], **known)
        fit[inside] = glm.fit(tol=1e-12).params
    return fits


def lane_fits(model, folds, alphas):
    """The penalised (alphas, folds, copies, columns) fits without each fold, which other tests check."""

    kind = grouped.GroupShrinkage if isinstance(model, mp.GroupedLasso) else shrinkage.Shrinkage
    found = search.Search(model, penalised_options.PenalisedOptions(alphas=alphas, folds=folds), Run(), kind)
    path = found.solver.path(found.candidates[0].penalty, np.array(alphas), 1e-9, keep_folds=True)
    return found.design.in_units(found.solver.stored(path.fold_coef).swapaxes(-1, -2))


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("cls", MODELS)
def test_each_fold_refits_its_own_terms(cls, family):
    frames = imputations(family, m=2)
    model = cls.from_formula(FORMULA, frames, family=family, weights="w", offset="off", keep=["x5"])
    plain = Objective(FORMULA, frames, family, frames[0].w, frames[0].off)
    alphas = ALPHAS[1:4]
    curves = np.zeros((len(alphas), len(PHIS)))
    for curve, fits in zip(curves, lane_fits(model, FOLDS, alphas)):
        for fold, lasso in enumerate(fits):
            refit = unpenalised(plain, lasso, np.where(fold == FOLDS, 1e-14, plain.w))
            for k, phi in enumerate(PHIS):
                eta = (plain.x @ (phi * lasso + (1 - phi) * refit)[..., None])[..., 0] + plain.offset
                curve[k] += unit_deviance(family, plain.y, eta).mean(axis=0) @ (plain.w * (fold == FOLDS))
    res = model.fit(relax=True, alphas=alphas, folds=FOLDS, tune="min", tol=1e-8)
    assert_allclose(res.path.scores_by_phi, curves, rtol=1e-6)
    assert res.path.scores_by_phi.loc[res.alpha, res.phi] == pytest.approx(curves.min())

    lasso = model.fit_path([res.alpha], tol=1e-9).params_by_imputation[0]
    expected = res.phi * lasso + (1 - res.phi) * unpenalised(plain, lasso, plain.w)
    assert_allclose(res.params, expected.mean(axis=0), atol=1e-6)


@pytest.mark.parametrize("cls", MODELS)
def test_a_cox_model(cls):
    frames, terms = survival_imputations(m=2), "x + z + g + u"
    model = cls.from_formula(f"Surv(start, stop, dead) ~ {terms}", frames, strata="arm", weights="w")
    plain = CoxObjective(terms, frames, frames[0].w, late_entry=True, strata="arm")
    res = model.fit(relax=True, alpha=0.1, tune="bic")
    coef = np.insert(res.path.params_by_imputation[0], 0, 0, axis=1)
    gradients = plain.gradients(coef)[:, coef.any(axis=0)]
    assert res.phi == 0 and 0 < len(res.selected) < 4
    assert_allclose(gradients if cls is mp.GroupedLasso else gradients.mean(axis=0), 0, atol=1e-5)

    # A fold's score is the loss of all rows less that of its training rows, so differences of curves are checked.
    folds = np.arange(len(SURVIVAL)) % 3
    scores = model.fit(relax=True, alpha=0.1, folds=folds, tol=1e-8).path.scores_by_phi.iloc[0]
    gain = 0
    for fold, lasso in enumerate(lane_fits(model, folds, [0.1])[0]):
        lasso, w = np.insert(lasso, 0, 0, axis=1), plain.w * (folds != fold)
        refit = cox_refit(plain, lasso, w)
        gain += plain.loss(refit) - plain.loss(refit, w) - plain.loss(lasso) + plain.loss(lasso, w)
    assert scores[0] - scores[1] == pytest.approx(2 * gain / (plain.w @ SURVIVAL.dead), abs=1e-5)


def cox_refit(plain, lasso, w):
    inside = np.broadcast_to(lasso.any(axis=0), lasso.shape)
    scale = np.broadcast_to(plain.x[0].std(axis=0), lasso.shape)[inside]

    def placed(values):
        coef = np.zeros(lasso.shape)
        coef[inside] = values / scale
        return coef

    def scores(values):
        gradients = np.einsum("dnp,dn->dp", plain.x, np.array(list(plain.parts(placed(values), w))[1]))
        return (gradients if len(lasso) > 1 else gradients.mean(axis=0, keepdims=True))[inside] / scale

    return placed(optimize.fsolve(scores, lasso[inside] * scale, xtol=1e-7))


def test_an_information_criterion_scores_the_unpenalised_fit():
    frame = imputations("binomial")[0]
    res = mp.StackedElasticNet.from_formula(FORMULA, frame, family="binomial").fit(relax=True, tune="bic")
    plain = smf.glm(f"y ~ {' + '.join(res.selected)}", frame, family=SM_FAMILY["binomial"]).fit()
    assert res.phi == 0 and list(res.path.scores_by_phi) == [1, 0]
    assert_allclose(res.params[plain.params.index], plain.params, atol=1e-7)
    assert np.nanmin(res.path.criterion) == pytest.approx((plain.deviance + plain.df_model * np.log(120)) / 120)
    assert res.alpha == res.path.alphas[res.path.criterion == np.nanmin(res.path.criterion)].max()


def test_a_grouped_criterion_counts_every_copy():
    frames = imputations()
    res = mp.GroupedLasso.from_formula(FORMULA, frames).fit(relax=True, alpha=0.3, tune="aic")
    plain = [smf.ols(f"y ~ {' + '.join(res.selected)}", frame).fit() for frame in frames]
    expected = np.log(np.mean([fit.ssr for fit in plain]) / 120) + 2 * plain[0].df_model / 120
    assert res.phi == 0 and res.path.criterion[0] == pytest.approx(expected)


def test_a_fixed_alpha_keeps_the_terms_and_tunes_phi():
    model = mp.StackedElasticNet.from_formula(FORMULA, imputations())
    res = model.fit(relax=True, alpha=0.3, rng=0)
    scores = res.path.scores_by_phi.iloc[0]
    assert res.selected == model.fit(alpha=0.3).selected and scores.idxmin() <= res.phi < 1
    assert f"was fixed, and the relaxation (phi = {res.phi:g}) chosen by 5-fold" in res.methods_text()
    assert model.fit(alpha=0.3).phi is None


@pytest.mark.parametrize(
    ("cls", "formula"), list(zip(MODELS, ["Surv(stop, dead) ~ x + z + rare", "dead ~ x + z + rare"]))
)
def test_relaxing_ends_where_a_term_separates(cls, formula):
    rare = (SURVIVAL.dead == 0) & (SURVIVAL.site < 10)
    frames = [frame.assign(rare=rare) for frame in survival_imputations(m=2)]
    model = cls.from_formula(formula, frames, family="cox" if "Surv" in formula else "binomial")
    alphas = np.geomspace(0.4, 0.01, 8)
    path = model.fit_path(alphas).params
    scores = model.fit(relax=True, alphas=alphas, tune="bic").path.scores_by_phi
    assert (scores[0].isna() == (path["rare[T.True]"] != 0)).all() and scores[1].notna().all()
    assert 0 < scores[0].notna().sum() < len(alphas)
    res = model.fit(relax=True, alpha=0.02, tune="min", folds=2, rng=0)
    assert res.phi == 1 and "only phi = 1 was considered" in summary_of(res)
    assert_allclose(res.params, model.fit(alpha=0.02).params, atol=1e-6)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_separation_by_a_few_subjects_among_many(family):
    """One Newton step can take their risk to 1 within rounding, where the gradient is zero too."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.standard_normal(3000), "rare": np.arange(3000) < 3})
    table["y"] = np.where(table.rare, family == "binomial", rng.random(3000) < 0.01 + 0.5 * (family == "poisson")) * 1.0
    model = mp.StackedElasticNet.from_formula("y ~ x + rare", table, family=family, keep=["x"])
    assert model.fit(relax=True, alphas=[1, 1e-3], tune="aic").path.scores_by_phi[0].isna().tolist() == [False, True]


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_collinear_terms_share_their_effect(family):
    frame = imputations(family)[0].assign(copy=lambda d: -2 * d.x1)
    with pytest.warns(mp.DataWarning, match="copy"):
        res = mp.StackedElasticNet.from_formula("y ~ x1 + copy + x2", frame, family=family).fit(
            relax=True, L1_wt=0.5, alpha=0.1, tune="aic"
        )
    plain = smf.glm("y ~ x1 + x2", frame, family=SM_FAMILY[family]).fit().params
    assert res.phi == 0
    assert_allclose(res.params[["x1", "copy", "x2"]], [plain.x1 / 2, -plain.x1 / 4, plain.x2], atol=1e-6)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_level_that_a_training_set_lacks(family):
    frame = imputations(family)[0]
    frame["g"] = frame.g.astype(str).mask((FOLDS == 0) & (frame.y > 0) & (frame.index < 30), "d")
    res = mp.StackedElasticNet.from_formula(FORMULA, frame, family=family).fit(relax=True, alphas=ALPHAS, folds=FOLDS)
    assert res.path.scores_by_phi.notna().all(axis=None)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_more_columns_than_subjects(family, monkeypatch):
    frames = imputations(family, n=60, m=2, p=80)
    model = mp.StackedElasticNet.from_formula("y ~ . - w - off - site", frames, family=family)
    options = {"relax": True, "alphas": np.geomspace(0.5, 0.005, 15), "folds": FOLDS[:60], "tol": 1e-8}
    scores = model.fit(**options).path.scores_by_phi
    assert scores.iloc[:2].notna().all(axis=None) and scores.iloc[-1].notna().tolist() == [True] + [False] * 4
    monkeypatch.setattr(path_module, "SCREEN_ABOVE", 10)
    monkeypatch.setattr(relaxation, "FIRST_STAGE", 100)
    assert_allclose(model.fit(**options).path.scores_by_phi, scores, rtol=1e-5)


@pytest.mark.parametrize(
    "options",
    [
        {"adaptive": True},
        {"adaptive": True, "nested": True},
        {"repeats": 2},
        {"penalty": "mcp"},
        {"L1_wt": [0.5]},
        {"downweight_missing": True},
    ],
    ids=str,
)
def test_other_options_keep_their_curve_at_a_phi_of_one(options):
    model = mp.StackedElasticNet.from_formula(FORMULA, imputations())
    options = options | {"folds": 3, "tune": "min", "rng": 0, "alphas": ALPHAS}
    res, unrelaxed = model.fit(relax=True, **options), model.fit(**options)
    scores = res.path.scores_by_phi
    assert_allclose(scores[1], unrelaxed.path.cv_mean)
    assert scores.loc[res.alpha, res.phi] == scores.min(axis=None) and (scores[0] != scores[1]).any()
    assert_allclose(res.params, res.path.params.loc[res.alpha], atol=1e-4)


@pytest.mark.parametrize(("cls", "family"), list(zip(MODELS, ["binomial", "gaussian"])))
def test_a_hierarchy_is_refitted_with_its_margins(cls, family):
    frame = imputations(family, n=300)[0].assign(y=lambda d: np.where(d.x3 * d.x4 > 30, 1, d.y))
    model = cls.from_formula("y ~ x1 + x2 * g + x3 * x4", frame, family=family)
    res = model.fit(relax=True, hierarchy=True, alpha=0.03, tune="aic")
    plain = smf.glm(f"y ~ {' + '.join(res.selected)}", frame, family=SM_FAMILY[family]).fit()
    assert res.phi == 0 and "x3:x4" in res.selected
    assert_allclose(res.predict(frame), plain.fittedvalues, atol=1e-6)


def test_nested_folds_without_an_unpenalised_fit():
    frame = imputations("binomial")[0]
    frame["rare"] = (frame.y == 1) & (frame.index < 60) | (frame.index == frame.y.idxmin())  # one exception
    model = mp.StackedElasticNet.from_formula("y ~ x1 + rare", frame, family="binomial")
    res = model.fit(relax=True, adaptive=True, nested=True, alphas=[1e-4], folds=FOLDS, tune="min")
    assert "rare" in res.selected and res.phi == 1 and np.isnan(res.path.scores_by_phi[0]).all()


def test_what_is_reported_and_stored(tmp_path):
    res = mp.GroupedLasso.from_formula(FORMULA, imputations()).fit(relax=True, alphas=ALPHAS, rng=0)
    assert res.phi < 1 and "Grouped relaxed lasso" in summary_of(res) and f"phi: {res.phi:g}" in summary_of(res)
    assert f"and the relaxation (phi = {res.phi:g}) were chosen" in res.methods_text()
    assert "Meinshausen" in res.methods_text() and "relaxed" in res.summary_frame()
    labels = res.plot("cv").axes[0].get_legend_handles_labels()[1]
    assert f"phi = {res.phi:g} (chosen)" in labels and sum(label.startswith("phi") for label in labels) == 5
    res.save(tmp_path / "fit", remove_data=True)
    for copy in (mp.load(tmp_path / "fit"), pickle.loads(pickle.dumps(res))):
        assert copy.phi == res.phi and copy.path.scores_by_phi.equals(res.path.scores_by_phi)
    with pytest.raises(TypeError, match="relax"):
        res.model.fit(relax=0.5)
