import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import FAMILIES, FORMULA, MEAN, SM_FAMILY, R, imputations, pbc_fit
from numpy.testing import assert_allclose
from scipy import stats

import mipenal as mp


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.filterwarnings("ignore:The counts are overdispersed")  # as they are
def test_table_matches_mice(pbc, family):
    res = pbc_fit(pbc, family)
    for name in ["params", "bse", "riv", "fmi", "pvalues", "df"]:
        assert_allclose(getattr(res, name), R[family][name], rtol=1e-5, err_msg=name)
    assert_allclose(res.conf_int().T, [R[family]["lower"], R[family]["upper"]], rtol=1e-5)


def test_rsquared_matches_mice(pbc):
    assert pbc_fit(pbc, "gaussian").rsquared == pytest.approx(R["gaussian"]["rsquared"], rel=1e-10)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("kind", ["HC0", "HC1", "HC2", "HC3"])
def test_robust_errors_match_r_sandwich(pbc, family, kind):
    assert_allclose(pbc_fit(pbc[0], family, cov_type=kind).bse, R[family]["robust"][kind], rtol=1e-6)


@pytest.mark.parametrize("family", FAMILIES)
def test_one_table_gives_the_ordinary_answer(family):
    frame = imputations(family)[0]
    ours = mp.PooledGLM.from_formula(FORMULA, frame, family=family, offset="off").fit()
    model = smf.glm(FORMULA, frame, family=SM_FAMILY[family], offset=frame.off)
    theirs = model.fit(tol=1e-13, use_t=family == "gaussian")
    for name in ["params", "bse", "pvalues"]:
        pd.testing.assert_series_equal(getattr(ours, name), getattr(theirs, name), rtol=1e-6)
    assert (ours.fmi == 0).all()


@pytest.mark.filterwarnings("ignore:cov_type not fully supported")
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("clustered", [False, True])
def test_weights_and_clusters_match_statsmodels(family, clustered):
    frames = imputations(family)
    res = mp.PooledGLM.from_formula(FORMULA, frames, family=family, weights="w", groups="site" if clustered else None)
    res = res.fit()
    options = {"cov_type": "cluster", "cov_kwds": {"groups": frames[0].site}} if clustered else {"cov_type": "HC0"}
    fits = [smf.glm(FORMULA, f, family=SM_FAMILY[family], var_weights=f.w).fit(tol=1e-13, **options) for f in frames]
    within, between = np.mean([f.cov_params() for f in fits], axis=0), np.cov([f.params for f in fits], rowvar=False)
    assert_allclose(res.cov_within, within, rtol=1e-5, atol=1e-10)
    assert_allclose(res.cov_between, between, rtol=1e-5)
    assert_allclose(res.cov_params(), within + 4 / 3 * between, rtol=1e-5, atol=1e-10)
    assert res.df_complete == (19 if clustered else 112)
    share = between[1:, 1:] @ np.linalg.inv(res.cov_params().iloc[1:, 1:])
    assert res.average_fmi == pytest.approx(4 / 3 * np.trace(share) / 7, rel=1e-5)


def test_zero_weights_are_the_same_as_leaving_rows_out():
    frames, weights = imputations("binomial"), np.arange(120) % 3
    padded = mp.PooledGLM.from_formula(FORMULA, frames, family="binomial", weights=weights).fit(cov_type="HC1")
    kept = [frame[weights > 0] for frame in frames]
    short = mp.PooledGLM.from_formula(FORMULA, kept, family="binomial", weights=weights[weights > 0])
    assert_allclose(padded.summary_frame(), short.fit(cov_type="HC1").summary_frame(), rtol=1e-7)


@pytest.mark.parametrize("family", FAMILIES)
def test_predictions_are_pooled_on_the_link_scale(family):
    frames = imputations(family)
    res = mp.PooledGLM.from_formula("y ~ x1 + x2", frames, family=family, offset="off").fit()
    new = frames[0].iloc[:4]
    x = np.column_stack([np.ones(4), new.x1, new.x2])
    for i, row in enumerate(x):
        link = mp.pool(
            params=res._core.estimates @ row + new.off[i], cov=res._core.covariances @ row @ row, df_complete=117
        )
        found = res.get_prediction(new).summary_frame().iloc[i]
        assert_allclose(found.iloc[[0, 2, 3]], MEAN[family](np.append(link.params, link.conf_int())))
    own = [
        b.iloc[0] + f.x1 * b.x1 + f.x2 * b.x2 + f.off for f, (_, b) in zip(frames, res.params_by_imputation.iterrows())
    ]
    assert_allclose(res.predict(), MEAN[family](np.mean(own, axis=0)))
    assert_allclose(res.predict(frames), res.predict())


def test_prediction_errors_match_statsmodels():
    frame = imputations("binomial")[0]
    ours = mp.PooledGLM.from_formula(FORMULA, frame, family="binomial").fit().get_prediction(frame[:5])
    theirs = smf.glm(FORMULA, frame, family=SM_FAMILY["binomial"]).fit(tol=1e-13).get_prediction(frame[:5])
    pd.testing.assert_frame_equal(ours.summary_frame(), theirs.summary_frame(), rtol=1e-6)


def test_raw_polynomial_of_a_calendar_year():
    frame = imputations()[0].assign(year=lambda f: 2000.0 + f.site)
    raw = mp.PooledGLM.from_formula("y ~ year + I(year**2) + I(year**3)", frame).fit()
    centred = smf.ols("y ~ site + I(site**2) + I(site**3)", frame).fit()
    assert_allclose([raw.params.iloc[3], raw.bse.iloc[3]], [centred.params.iloc[3], centred.bse.iloc[3]], rtol=1e-7)


def test_model_without_an_intercept():
    frame = imputations()[0]
    for formula in ["y ~ 0 + x1 + x2", "y ~ g + x1 - 1"]:
        ours, theirs = mp.PooledGLM.from_formula(formula, frame).fit(), smf.ols(formula, frame).fit()
        pd.testing.assert_series_equal(ours.bse, theirs.bse)
    assert mp.PooledGLM.from_formula("y ~ 0 + x1", frame).fit().rsquared == pytest.approx(
        smf.ols("y ~ 0 + x1", frame).fit().rsquared
    )


def test_arrays_give_the_formula_answer():
    frames = imputations()
    expected = mp.PooledGLM.from_formula("y ~ x1 + x2", frames).fit()
    x, y = np.array([f[["x1", "x2"]] for f in frames]), frames[0].y
    for endog, exog in [(y, x), (np.tile(y, (3, 1)), list(x)), (y[::-1], [f[["x1", "x2"]] for f in frames])]:
        pd.testing.assert_frame_equal(mp.PooledGLM(endog, exog).fit().summary_frame(), expected.summary_frame())
    constant = mp.PooledGLM(y, [sm.add_constant(block) for block in x]).fit()
    assert list(constant.params.index) == ["const", "x1", "x2"]
    assert_allclose(constant.predict(sm.add_constant(x[0])), expected.predict(frames[0]))
    assert list(mp.PooledGLM(y, x, intercept=False).fit().params.index) == ["x1", "x2"]


def test_odds_ratios():
    res = mp.PooledGLM.from_formula(FORMULA, imputations("binomial"), family="binomial").fit()
    assert_allclose(
        res.summary_frame(exponentiate=True)[["exp(coef)", "lower"]].T, np.exp([res.params, res.conf_int()[0]])
    )
    assert "odds ratio" in str(res.summary(exponentiate=True))


def test_rubins_worked_example():
    res = mp.pool(params=np.arange(13.0, 18)[:, None], cov=np.arange(3.0, 8)[:, None, None])
    assert_allclose([res.params.iloc[0], res.bse.iloc[0] ** 2, res.df.iloc[0]], [15, 8, 256 / 9])
    assert res.pvalues.iloc[0] == pytest.approx(2 * stats.t.sf(15 / 8**0.5, 256 / 9))


def test_large_sample_degrees_of_freedom():
    res = mp.PooledGLM.from_formula(FORMULA, imputations()).fit(df_method="rubin")
    assert_allclose(res.df, 2 * (1 + 1 / res.riv) ** 2)


@pytest.mark.parametrize("df_method", ["barnard-rubin", "rubin"])
def test_no_between_variance(df_method):
    frames = imputations()
    res = mp.PooledGLM.from_formula("y ~ w + off", frames).fit(df_method=df_method)
    assert_allclose(res.bse, smf.ols("y ~ w + off", frames[0]).fit().bse)
    assert_allclose(res.df, 117 * 118 / 120)
    assert mp.pool(params=[0.1] * 3, cov=[1.0] * 3).pvalues.iloc[0] == pytest.approx(2 * stats.norm.sf(0.1))


def test_pool_aligns_results_by_name():
    frames = imputations()
    fits = [smf.ols(formula, f).fit() for formula, f in zip(["y ~ x1 + x2", "y ~ x2 + x1", "y ~ x1 + x2"], frames)]
    ours, pooled = mp.PooledGLM.from_formula("y ~ x1 + x2", frames).fit(), mp.pool(fits)
    assert_allclose(pooled.summary_frame(), ours.summary_frame())
    assert pooled.rsquared == pytest.approx(ours.rsquared)
    assert_allclose(pooled.get_prediction(frames[0]).conf_int(), ours.get_prediction(frames[0]).conf_int())
    with pytest.raises(ValueError, match="'x3'.*only one of results 1 and 3"):
        mp.pool([*fits[:2], smf.ols("y ~ x1 + x3", frames[2]).fit()])
    with pytest.raises(ValueError, match="different numbers of rows"):
        mp.pool([fits[0], smf.ols("y ~ x1 + x2", frames[1][:50]).fit()])


def test_pooled_statsmodels_glm_predicts():
    frames = imputations("binomial")
    ours = mp.PooledGLM.from_formula(FORMULA, frames, family="binomial").fit()
    for fit in (
        lambda f: smf.glm(FORMULA, f, family=SM_FAMILY["binomial"]).fit(),
        lambda f: smf.logit(FORMULA, f).fit(disp=0),
    ):
        pooled = mp.pool([fit(frame) for frame in frames])
        assert_allclose(pooled.get_prediction(frames).summary_frame(), ours.get_prediction().summary_frame(), rtol=1e-4)


@pytest.mark.parametrize(
    "fit",
    [
        lambda f: smf.ols("y ~ x1 + g", f).fit(cov_type="HC3"),
        lambda f: smf.ols("y ~ x1", f).fit(cov_type="cluster", cov_kwds={"groups": f.site}),
        lambda f: smf.phreg("w ~ x1 + x2", f, status=1 * (f.y > 0)).fit(),
        lambda f: smf.mixedlm("I(y + site / 4) ~ x1", f, groups="site").fit(),
        lambda f: smf.gee("y ~ x1", "site", f).fit(),
        lambda f: smf.mnlogit("I(site % 3) ~ x1 + x2", f).fit(disp=0),
    ],
    ids=["robust", "cluster", "cox", "mixed", "gee", "multinomial"],
)
def test_pool_uses_the_covariance_that_a_fit_reports(fit):
    fits = [fit(frame) for frame in imputations()]
    res = mp.pool(fits)
    assert_allclose(res.params, np.mean([np.ravel(f.params, order="F") for f in fits], axis=0))
    assert_allclose(np.diag(res.cov_within), np.mean([np.ravel(f.bse, order="F") ** 2 for f in fits], axis=0))
    assert any("x1" in name for name in res.params.index)
    assert "fmi" in str(res.summary())


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({}, TypeError, "either"),
        ({"results": []}, ValueError, "empty"),
        ({"results": [1, 2]}, TypeError, "fitted results"),
        ({"params": np.ones((3, 2)), "cov": np.ones((3, 2))}, ValueError, r"\(m, k, k\)"),
        ({"params": [1, np.nan], "cov": [1, 1]}, ValueError, "imputation 2"),
        ({"params": [1, 2], "cov": [1, -1]}, ValueError, "not negative"),
        ({"params": [1, 2], "cov": [1, 1], "df_complete": 0}, ValueError, "df_complete"),
    ],
)
def test_pool_refuses(options, error, message):
    with pytest.raises(error, match=message):
        mp.pool(**options)


LINKS = sm.families.links


@pytest.mark.parametrize(
    ("family", "name"),
    [
        (sm.families.Binomial(), "odds ratio"),
        (sm.families.Binomial(LINKS.Log()), "risk ratio"),
        (sm.families.Binomial(LINKS.Probit()), "exp(coef)"),
        (sm.families.Poisson(), "risk ratio"),
        (sm.families.NegativeBinomial(alpha=1), "risk ratio"),
        (sm.families.Gaussian(), "exp(coef)"),
        (smf.logit, "odds ratio"),
        (smf.probit, "exp(coef)"),
        (smf.poisson, "risk ratio"),
    ],
)
@pytest.mark.filterwarnings("ignore:The Log link")
def test_pool_names_a_ratio_by_its_link(family, name):
    formula, frames = "y ~ I(site % 2)", imputations("binomial")
    if isinstance(family, sm.families.Family):
        fits = [smf.glm(formula, frame, family=family).fit() for frame in frames]
    else:
        fits = [family(formula, frame).fit(disp=0) for frame in frames]
    assert name in str(mp.pool(fits).summary(exponentiate=True))


def test_pool_calls_a_ratio_of_counts_a_rate_ratio():
    fits = [smf.poisson("y ~ x1", frame).fit(disp=0) for frame in imputations("poisson")]
    assert "rate ratio" in str(mp.pool(fits).summary(exponentiate=True))


def test_pool_counts_clusters_and_events_for_the_degrees_of_freedom():
    frames = imputations()
    clusters, status = frames[0].site.nunique(), 1 * (np.arange(len(frames[0])) % 4 == 0)
    assert clusters - 1 < status.sum() - 2
    for fit, expected in [
        (lambda f: smf.gee("y ~ x1", "site", f).fit(), clusters - 1),
        (lambda f: smf.phreg("w ~ x1 + x2", f, status=status).fit(), status.sum() - 2),
        (lambda f: smf.phreg("w ~ x1 + x2", f, status=status).fit(groups=f.site), clusters - 1),
    ]:
        fits = [fit(frame) for frame in frames]
        assert_allclose(mp.pool(fits).df, mp.pool(fits, df_complete=expected).df)
    assert "hazard ratio" in str(mp.pool(fits).summary(exponentiate=True))


def test_pool_explains_the_variance_rows_of_a_mixed_model():
    fits = [smf.mixedlm("I(y + site / 4) ~ x1", frame, groups="site").fit() for frame in imputations()]
    text = " ".join(str(mp.pool(fits).summary()).split())
    assert f"multiples of the residual variance, whose mean is {np.mean([fit.scale for fit in fits]):.4g}" in text
