"""The standard errors of Poisson models whose outcome does not have Poisson's variance."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import mipenal as mp

N = 400


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.uniform(-1, 1, N), "z": rng.normal(size=N), "years": rng.exponential(size=N)})
    mean = np.exp(0.6 * frame.x)
    return frame.assign(
        ill=1 * (rng.random(N) < 0.5 * mean),
        visits=rng.poisson(3 * mean),
        falls=rng.poisson(10 * mean * rng.gamma(2, 0.5, N)),
        row=np.arange(N),
    )


def model(cls, formula, data, **options):
    return cls.from_formula(formula, data, **{"family": "poisson", **options})


def reference(formula, data, cov_type="nonrobust", **options):
    return smf.glm(formula, data, family=sm.families.Poisson(), **options).fit(cov_type=cov_type, tol=1e-12)


def test_zeros_and_ones_get_the_sandwich_everywhere(table):
    expected = reference("ill ~ x", table, "HC0")
    res = model(mp.PooledGLM, "ill ~ x", table).fit()
    assert_allclose(res.bse, expected.bse, 1e-6)
    assert "robust (HC0)" in res.methods_text()
    lasso = model(mp.StackedElasticNet, "ill ~ x", table).fit(alpha=0.01)
    assert_allclose(lasso.refit().bse, expected.bse, 1e-6)
    steps = model(mp.MIStepwise, "ill ~ x", table).fit()
    assert_allclose(steps.bse, expected.bse, 1e-6)
    assert_allclose(steps.steps.statistic, expected.tvalues["x"] ** 2, 1e-4)
    double = model(mp.DoubleSelection, "ill ~ x", table).fit(terms="x", rng=0)
    assert_allclose(double.summary_frame()["std err"]["x"], expected.bse["x"], 1e-5)
    with pytest.warns(mp.DataWarning, match="dispersion is zero"):
        assert_allclose(model(mp.PooledGLM, "ill ~ x", table, family="negative_binomial").fit().bse, expected.bse, 1e-5)
    with pytest.raises(ValueError, match="0/1 outcome. Use D1"):
        res.wald_test_terms("D3")


def test_the_sandwich_can_be_declined_and_is_not_for_follow_up(table):
    res = model(mp.PooledGLM, "ill ~ x", table).fit(cov_type="nonrobust")
    assert_allclose(res.bse, reference("ill ~ x", table).bse, 1e-6)
    expected = reference("ill ~ x", table, exposure=table.years)
    assert expected.pearson_chi2 > 2 * N  # from events after a short time, which is no overdispersion
    assert_allclose(model(mp.PooledGLM, "ill ~ x", table, exposure="years").fit().bse, expected.bse, 1e-6)


def test_overdispersion_is_stated(table):
    expected = reference("falls ~ x", table)
    with pytest.warns(mp.DataWarning, match=f"overdispersed: they vary {expected.pearson_chi2 / (N - 2):.3g} times"):
        res = model(mp.PooledGLM, "falls ~ x", table).fit()
    assert_allclose(res.bse, expected.bse, 1e-6)
    footnotes = " ".join(res.report_table().notes)
    assert "overdispersed" in footnotes and "cov_type" not in footnotes
    assert "dispers" not in str(model(mp.PooledGLM, "visits ~ x", table).fit().summary())


def test_selectors_warn_of_overdispersion_where_they_test(table):
    lasso = model(mp.StackedElasticNet, "falls ~ x + z", table).fit(alpha=0.1)
    for job in (
        lasso.refit,
        lambda: lasso.split_inference(splits=2, rng=0, n_jobs=1),
        model(mp.MIStepwise, "falls ~ x + z", table).fit,
        lambda: model(mp.DoubleSelection, "falls ~ x + z", table).fit(rng=0),
    ):
        with pytest.warns(mp.DataWarning, match="overdispersed"):
            res = job()
        assert "overdispersed" in " ".join(getattr(res, "report_table", res.summary)().notes)


def test_the_advice_on_overdispersion_works(table):
    robust = reference("falls ~ x", table, "HC0").bse
    assert_allclose(model(mp.PooledGLM, "falls ~ x", table).fit(cov_type="HC0").bse, robust, 1e-6)
    assert_allclose(model(mp.PooledGLM, "falls ~ x", table, family="quasipoisson").fit().bse, robust, 0.1)
    steps = model(mp.MIStepwise, "falls ~ x", table, groups="row").fit()
    assert_allclose(steps.bse, robust, 0.005)
    assert steps.split_inference(splits=2, rng=0, n_jobs=1).pvalues["x"] < 0.05


def test_a_rate_without_its_exposure_is_questioned(table):
    with pytest.warns(mp.DataWarning, match="not a count.*too large.*exposure="):
        model(mp.PooledGLM, "I(visits / 1000) ~ x", table).fit()
