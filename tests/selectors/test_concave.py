"""SCAD and MCP: stationarity from the raw data, other solvers' answers, and what must not move the fit."""

import json
import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from helpers import (
    FAMILIES,
    FORMULA,
    REFERENCE,
    CoxObjective,
    Objective,
    imputations,
    solve,
    subgradient_gap,
    survival_imputations,
    unit_deviance,
)
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import mipenal as mp
from mipenal.solvers import path as path_module

Stacked = mp.StackedElasticNet
CONCAVITY = {"scad": 3.7, "mcp": 3.0}
SKGLM = json.loads((REFERENCE / "concave_answers.json").read_text())


def slope(penalty, size, lam, concavity):
    if penalty == "mcp":
        return max(lam - size / concavity, 0)
    return lam if size <= lam else max(concavity * lam - size, 0) / (concavity - 1)


def violation(objective, betas, penalty, alpha, mix=1.0, factor=None):
    """The distance from stationarity of (copies, columns) coefficients, and the sizes in units of their lambda."""
    copies = len(betas)
    gradients = objective.gradients(betas)
    centres = objective.w @ objective.x
    if copies == 1:
        gradients, centres = gradients.mean(axis=0, keepdims=True), centres.mean(axis=0, keepdims=True)
    worst, sizes = np.abs(gradients[:, 0]).max(), []
    centred = gradients - gradients[:, :1] * centres
    for term, columns in objective.terms.items():
        root = block_diag(*(objective.root(term, d if copies > 1 else None) for d in range(copies)))
        b = root @ betas[:, columns].ravel() / copies**0.5
        g = np.linalg.solve(root.T, centred[:, columns].ravel()) / copies**0.5
        strength = alpha * (factor or {}).get(term, 1)
        lam = strength * mix * objective.width(term) ** 0.5
        threshold = slope(penalty, np.linalg.norm(b), lam, CONCAVITY[penalty])
        worst = max(worst, subgradient_gap(g + strength * (1 - mix) * b, b, threshold))
        sizes += [np.linalg.norm(b) / lam] if lam else []
    return worst, sizes


def weighted_model(cls, family):
    options = {"weights": "w", "offset": "off", "keep": ["z"], "penalty_factor": {"g": 0.5}}
    if family == "cox":
        frames = survival_imputations(2)
        objective = CoxObjective("x + z + u + g", frames, frames[0].w, frames[0].off)
        return cls.from_formula("Surv(stop, dead) ~ x + z + u + g", frames, **options), objective
    frames = [frame.rename(columns={"x4": "z"}) for frame in imputations(family)]
    formula = FORMULA.replace("x4", "z")
    objective = Objective(formula, frames, family, frames[0].w, frames[0].off)
    return cls.from_formula(formula, frames, family=family, **options), objective


@pytest.mark.parametrize("family", [*FAMILIES, "cox"])
@pytest.mark.parametrize(
    ("cls", "penalty", "mix", "either_solver"),
    [
        (Stacked, "mcp", 1, "working set"),
        (Stacked, "scad", 0.6, "all columns"),
        (mp.GroupedLasso, "scad", 1, "working set"),
        (mp.GroupedLasso, "mcp", 1, "all columns"),
    ],
    indirect=["either_solver"],
)
def test_the_path_is_stationary(cls, penalty, mix, either_solver, family):
    model, objective = weighted_model(cls, family)
    fits = model.fit_path([0.2, 0.1, 0.03], penalty=penalty, tol=1e-8, **({"L1_wt": mix} if mix < 1 else {}))
    coef = fits.params_by_imputation
    coef = np.insert(coef, 0, 0, axis=-1) if family == "cox" else coef
    found = [violation(objective, b, penalty, a, mix, {"z": 0, "g": 0.5}) for a, b in zip(fits.alphas, coef)]
    worst, sizes = zip(*found)
    assert fits.converged and max(worst) < 2e-8
    assert np.min(sizes) == 0 and np.max(sizes) > CONCAVITY[penalty]


def bowl(penalty, size, lam, concavity):
    """A curvature c, and P(size) + c size**2 / 2, which is convex."""
    c = 1 / concavity if penalty == "mcp" else 1 / (concavity - 1)
    straight = cp.huber(size, lam) if penalty == "scad" else 0
    return c, lam * size + c / 2 * (straight + cp.square(cp.pos(size - concavity * lam)))


@pytest.mark.parametrize("penalty", CONCAVITY)
@pytest.mark.parametrize("cls", [Stacked, mp.GroupedLasso])
def test_where_least_squares_outweighs_the_concavity_it_is_the_minimum(cls, penalty):
    frames, alpha, concavity = imputations(), 0.13, 5
    o = Objective(FORMULA, frames, "gaussian")
    copies = 1 if cls is Stacked else len(frames)
    x = o.x.reshape(copies, -1, len(o.names))[..., 1:]
    x = block_diag(*(x - x.mean(axis=1, keepdims=True)))
    beta, place = cp.Variable(x.shape[1]), np.arange(x.shape[1]).reshape(copies, -1)
    curvature, total = x.T @ x / len(x), -(o.y.ravel() @ x / len(x)) @ beta
    for term, columns in o.terms.items():
        at = place[:, columns.start - 1 : columns.stop - 1].ravel()
        root = block_diag(*(o.root(term, d if copies > 1 else None) for d in range(copies))) / copies**0.5
        c, convex = bowl(penalty, cp.norm(root @ beta[at]), alpha * o.width(term) ** 0.5, concavity)
        curvature[np.ix_(at, at)] -= c * root.T @ root
        total += convex
    solve(total + cp.sum_squares(np.linalg.cholesky(curvature).T @ beta) / 2)
    res = cls.from_formula(FORMULA, frames).fit(penalty=penalty, concavity=concavity, alpha=alpha)
    assert_allclose(res.params[1:], beta.value.reshape(copies, -1).mean(axis=0), atol=2e-5)


@pytest.mark.parametrize("answer", SKGLM, ids=lambda answer: f"{answer['family']} {answer['options']}")
def test_skglm_agrees(answer):
    model = Stacked.from_formula("y ~ x1 + x2 + x3 + x4 + x5", imputations(answer["family"]), family=answer["family"])
    fits = model.fit_path(answer["alphas"], tol=1e-9, **answer["options"])
    assert_allclose(fits.params, answer["params"], atol=1e-6)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_the_way_to_a_fit_does_not_move_it(family, monkeypatch):
    """With more terms than subjects there are many stationary points."""
    frames = [frame.drop(columns=["w", "off", "site"]) for frame in imputations(family, n=60, m=2, p=70)]
    folds = np.arange(60) % 3

    def fit(frames, **options):
        return Stacked.from_formula("y ~ .", frames, family=family).fit(penalty="mcp", **options)

    res = fit(frames, folds=folds, tune="min")
    assert res.selected and len(res.path.alphas) < 100
    others = [fit(frames, alpha=res.alpha), fit([f.iloc[::-1, ::-1] for f in frames], folds=folds[::-1], tune="min")]
    monkeypatch.setattr(path_module, "SCREEN_ABOVE", 0)
    for other in [*others, fit(frames, folds=folds, tune="min", n_jobs=2)]:
        assert other.alpha == pytest.approx(res.alpha)
        assert_allclose(other.params[res.params.index], res.params, atol=1e-6)


def test_a_fit_does_not_depend_on_the_other_alphas():
    frames = [frame.drop(columns=["w", "off", "site"]) for frame in imputations(n=40, m=1, p=50)]
    model = Stacked.from_formula("y ~ .", frames)
    alphas = np.geomspace(0.5, 0.06, 15)
    among_many = model.fit_path(alphas, penalty="mcp", concavity=1.5, tol=1e-9).params.iloc[-1]
    assert_allclose(model.fit(alpha=0.06, penalty="mcp", concavity=1.5).params, among_many, atol=1e-6)


def test_cross_validation_scores_the_fits_without_each_fold():
    # Each half of a doubled table is the table, so its fit is the whole one's.
    frames = imputations("binomial")
    doubled = [pd.concat([frame, frame], ignore_index=True) for frame in frames]
    model = Stacked.from_formula(FORMULA, doubled, family="binomial")
    fits = model.fit(penalty="scad", folds=np.arange(240) // 120, alphas=[0.1, 0.06, 0.01], tol=1e-8).path
    o = Objective(FORMULA, frames, "binomial")
    assert_allclose(fits.cv_mean, [unit_deviance("binomial", o.y, o.x @ b).mean() for b in fits.params.to_numpy()])


@pytest.mark.parametrize(
    "options",
    [{"tune": "bic"}, {"tune": "aic"}, {"tune": "min", "repeats": 2}, {"L1_wt": [0.5, 1]}],
    ids=str,
)
def test_a_tuned_fit_is_stationary(options):
    frames = imputations("poisson")
    res = Stacked.from_formula(FORMULA, frames, family="poisson").fit(penalty="mcp", rng=0, **options)
    worst, _ = violation(
        Objective(FORMULA, frames, "poisson"), res.params.to_numpy()[None], "mcp", res.alpha, res.L1_wt
    )
    assert "x1" in res.selected and worst < 1e-7


def test_relaxing_blends_the_concave_fit():
    model = Stacked.from_formula(FORMULA, imputations(m=1))
    plain = model.fit(penalty="scad", alpha=0.25)
    relaxed = model.fit(penalty="scad", alpha=0.25, relax=True, tune="min", rng=0)
    unshrunk = plain.refit().params.reindex(plain.params.index, fill_value=0)
    assert relaxed.phi < 1
    assert_allclose(relaxed.params, relaxed.phi * plain.params + (1 - relaxed.phi) * unshrunk, atol=1e-6)


def test_under_a_hierarchy_an_unshrunk_interaction_frees_its_main_effects():
    table = imputations(m=1)[0].assign(y=lambda frame: frame.y + (frame.x3 - 2) * (frame.x4 - 2) / 8)
    fits = [
        Stacked.from_formula("y ~ (x1 + x3 + x4)**2", frame).fit(penalty="mcp", hierarchy=True, alpha=0.15)
        for frame in (table, table.assign(x3=table.x3 + 50))
    ]
    assert "x3:x4" in fits[0].selected
    assert_allclose(fits[0].params[fits[0].params != 0], fits[0].refit().params, atol=1e-5)
    assert_allclose(fits[1].predict(), fits[0].predict(), atol=1e-5)


def separated(family):
    """Nobody with ``rare`` has an event."""
    frames = imputations("binomial", m=2)
    rare = (frames[0].y == 0) & (np.arange(120) % 2 == 0)
    frames = [frame.assign(rare=rare * 1) for frame in frames]
    return f"{'Surv(w, y)' if family == 'cox' else 'y'} ~ x1 + x2 + rare", frames


@pytest.mark.parametrize("family", ["binomial", "poisson", "cox"])
@pytest.mark.parametrize("cls", [Stacked, mp.GroupedLasso])
def test_a_term_that_runs_to_infinity_is_named(cls, family):
    model = cls.from_formula(*separated(family), family=family)
    with pytest.warns(mp.SeparationWarning, match="Separation: 'rare' can fit"):
        res = model.fit(penalty="mcp", alpha=0.05)
    assert not res.converged and "Separation" in str(res.summary())
    with pytest.warns(mp.SeparationWarning, match="smallest alphas: 'rare' can"):
        model.fit_path([0.05], penalty="scad")
    assert model.fit(alpha=0.05).converged
    if cls is Stacked:
        assert model.fit(penalty="mcp", alpha=0.05, L1_wt=0.9).converged


def test_separation_is_counted_among_the_votes():
    model = mp.SeparateLasso.from_formula(*separated("binomial"), family="binomial")
    with pytest.warns(mp.SeparationWarning, match="in 2 of 2 fits: 'rare' can"):
        model.fit(penalty="mcp", rng=0)


@pytest.mark.parametrize("options", [{"penalty": "mcp"}, {"penalty": "scad", "L1_wt": 0.7}, {"L1_wt": 0.4}], ids=str)
def test_each_vote_is_the_stacked_fit_of_its_table(options):
    frames, folds = imputations(m=2), np.arange(120) % 4
    stated = {"keep": ["x4"], "penalty_factor": {"g": 0.5}}
    vote = mp.SeparateLasso.from_formula(FORMULA, frames, **stated).fit(threshold=0, folds=folds, **options)
    each = [Stacked.from_formula(FORMULA, frame, **stated).fit(folds=folds, **options).params for frame in frames]
    assert_allclose(vote.params[1:], np.mean(each, axis=0)[1:], atol=1e-4)


@pytest.mark.parametrize("cls", [mp.BootstrapLasso, mp.MIRL])
def test_resamples_take_the_penalty(cls):
    model = cls.from_formula(FORMULA, imputations(m=1))
    options = {"bootstraps": 4, "threshold": 0.5, "rng": 0}
    lasso, net, mcp = (model.fit(**options, **more) for more in ({}, {"L1_wt": 0.1}, {"penalty": "mcp"}))
    assert not np.allclose(lasso.params, mcp.params) and not np.allclose(lasso.params, net.params)
    assert "elastic net with an L1 share of 0.1" in net.methods_text()
    again = pickle.loads(pickle.dumps(mcp))
    assert "MCP, concavity 3" in str(again.summary()) and "Ann Stat. 2010" in again.methods_text()


def test_the_words():
    res = Stacked.from_formula(FORMULA, imputations()).fit(penalty="SCAD", concavity=4, L1_wt=0.8, alpha=0.1)
    res = pickle.loads(pickle.dumps(res))
    assert "Stacked SCAD" in str(res.summary()) and "Concavity" in str(res.summary())
    text = " ".join(res.methods_text().split())
    assert "SCAD (Fan and Li, 2001), with a concavity of 4 and a ridge share of 0.2" in text and "lasso" not in text


@pytest.mark.parametrize(
    ("cls", "options", "error", "words"),
    [
        (Stacked, {"penalty": "ridge"}, ValueError, "penalty must be one of"),
        (Stacked, {"concavity": 3}, ValueError, 'needs penalty="scad"'),
        (Stacked, {"penalty": "scad", "concavity": 2}, ValueError, "above 2"),
        (Stacked, {"penalty": "mcp", "concavity": "3"}, TypeError, "must be a number"),
        (mp.GroupedLasso, {"penalty": "mcp", "adaptive": True}, ValueError, "Leave out one"),
        (mp.MIRL, {"penalty": "mcp", "concavity": 1}, ValueError, "above 1"),
        (mp.BootstrapLasso, {"L1_wt": 0}, ValueError, "L1_wt must be above 0"),
        (mp.SeparateLasso, {"L1_wt": [0.5, 1]}, TypeError, "must be a number"),
    ],
)
def test_bad_options(cls, options, error, words):
    with pytest.raises(error, match=words):
        cls.from_formula(FORMULA, imputations()).fit(**options)
