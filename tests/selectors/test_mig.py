import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import FORMULA, imputations, simulate
from scipy import stats

import mipenal as mp
from mipenal.selectors.stepwise.mig import _Search
from mipenal.solvers.grafting import term_sizes


def fits(frames, terms):
    return [smf.ols(f"y ~ {' + '.join(['1', *terms])}", frame).fit() for frame in frames]


def plain_gradient(column, residuals, rows=slice(None)):
    """The root mean square over an orthonormal basis, which is learned from the observed rows."""
    x = pd.get_dummies(column.dropna(), drop_first=True).astype(float) if column.name == "g" else column.dropna()
    x = pd.DataFrame(x - x.mean())
    basis = pd.DataFrame(np.linalg.qr(x)[0] * len(x) ** 0.5, index=x.index).loc[rows]
    return basis.mul(residuals[basis.index], axis=0).mean().to_numpy()


@pytest.mark.parametrize("rule", ["vote", "average", "pooled"])
def test_steps_match_a_plain_calculation(rule, monkeypatch):
    monkeypatch.setattr(_Search, "_lasso", lambda self: [0])
    frames = imputations(n=200, m=5)
    res, model = mp.MiG.from_formula(FORMULA, frames).fit(rule=rule, rng=0), []
    for step in res.steps.itertuples():
        sizes = {}
        for name in {"x1", "x2", "x3", "x4", "x5", "g"} - set(model):
            g = np.array([plain_gradient(f[name], fit.resid) for f, fit in zip(frames, fits(frames, model))])
            g = g.mean(axis=0, keepdims=True) if rule == "pooled" and name != "g" else g
            sizes[name] = np.broadcast_to(np.sqrt((g**2).mean(axis=1)), 5)
        sizes = pd.DataFrame(sizes)
        assert step.term in (sizes.idxmax(axis=1).mode().tolist() if rule == "vote" else [sizes.mean().idxmax()])
        smaller, larger = fits(frames, model), fits(frames, [*model, step.term])
        r0, r1 = (
            np.tanh(np.mean([np.arctanh(max(f.rsquared, 0) ** 0.5) for f in fs])) ** 2 for fs in (smaller, larger)
        )
        k = 2 if step.term == "g" else 1
        df = mp.pool(larger).wald_test_terms().df_denom[step.term]
        statistic = (r1 - r0) / k / ((1 - r1) / df)
        expected = [statistic, k, df, stats.f.sf(statistic, k, df)]
        np.testing.assert_allclose([step.statistic, step.df_num, step.df_denom, step.pvalue], expected, rtol=1e-5)
        model += [step.term] * (step.action == "add")
    assert res.steps.action.tolist() == ["add"] * len(model) + ["reject"] and set(model) == set(res.selected)
    np.testing.assert_allclose(res.params[res.bse.index], mp.pool(fits(frames, model)).params[res.bse.index])
    assert "reject" in str(res.summary()) and "Average fmi" in str(res.summary())


@pytest.mark.parametrize("missing", [0.1, 0.5])
def test_gradients_use_the_observed_rows(missing):
    table = simulate(n=200, missing=missing)[1]
    model = mp.MiG.from_formula(FORMULA, table)
    search, names = _Search(model, 2, np.random.default_rng(0), 1), model._core.design.term_names
    fit, others = search.fit([0, names.index("x1")]), ["g", "x2", "x3", "x4", "x5"]
    assert fit.imputed.data[0].x1.notna().all() and fit.imputed.data[0].x2.hasnans
    candidates = np.array([names.index(name) for name in others])
    ours = term_sizes(search.gradients(fit, candidates), model._core.design.starts)[:, candidates]
    rows = table[others].dropna().index if missing == 0.1 else slice(None)
    plain = [[plain_gradient(table[name], f.resid, rows) for name in others] for f in fits(fit.imputed.data, ["x1"])]
    np.testing.assert_allclose(ours, [[np.sqrt(np.mean(g**2)) for g in row] for row in plain])


def test_wide_tables_without_complete_cases():
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.standard_normal((80, 200))).add_prefix("x")
    table = x.mask(rng.random(x.shape) < 0.1).assign(y=2 * x.x0 - 2 * x.x1 + x.x2 + 0.5 * rng.standard_normal(80))
    res = mp.MiG.from_formula("y ~ .", table, keep="x9").fit(rng=0)
    assert {"x0", "x1", "x2", "x9"} <= set(res.selected) and len(res.selected) < 15
    assert "mean-filled" in str(res.summary()) and res.predict(table).corr(table.y) > 0.8
    assert res.imputations[0][res.selected].notna().all(axis=None) and res.imputations[0].x199.hasnans


def test_a_perfect_fit_ends_the_search():
    frame = imputations()[0].assign(y=lambda d: d.x1 + d.x2)
    assert mp.MiG.from_formula(FORMULA, frame).fit(rng=0).params[["x1", "x2"]].tolist() == pytest.approx([1, 1])
