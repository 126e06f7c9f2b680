"""pool on statsmodels fits: the right number, or a refusal, or a warning and no number."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.gam.api import BSplines, GLMGam
from statsmodels.miscmodels.ordinal_model import OrderedModel

import mipenal as mp

pytestmark = pytest.mark.filterwarnings("ignore:.*rank.deficient")
POISSON = sm.families.Poisson()
BINOMIAL = sm.families.Binomial()


def imputation(seed, n=150):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=n), "z": rng.normal(size=n), "t": rng.uniform(1, 5, n)})
    frame["site"] = np.arange(n) % 25
    frame["g"] = rng.choice(["a", "b", "c"], n)
    frame["hour"] = rng.choice(["8:00", "9:00", "10:00"], n)
    frame["y"] = frame.x + rng.normal(size=n) + rng.normal(size=25)[frame.site]
    frame["dead"] = 1 * (frame.y > 0)
    frame["grade"] = np.digitize(frame.y, [-0.5, 0.5])
    frame["visits"] = rng.negative_binomial(3, 3 / (3 + frame.t))
    frame["copies"] = rng.integers(1, 4, n)
    frame.loc[::4, "z"] = np.random.default_rng(seed).normal(size=len(frame[::4]))
    return frame


FRAMES = [imputation(seed) for seed in (1, 2, 3)]
FIRST = FRAMES[0]


def fitted(formula, model=smf.ols, frames=FRAMES, **options):
    return [model(formula, frame).fit(**options) for frame in frames]


def without_se(res):
    return list(res.bse.index[res.bse.isna()])


def pool_with_warning(fits, message):
    with pytest.warns(mp.DataWarning, match=message):
        return mp.pool(fits)


def clustered(frame, by="site"):
    return {"cov_type": "cluster", "cov_kwds": {"groups": frame[by]}}


@pytest.mark.parametrize(
    "fit",
    [
        lambda f: smf.glm("visits ~ x", f, family=POISSON, exposure=f.t).fit(),
        lambda f: smf.glm("visits ~ x + z", f, family=POISSON, exposure=f.t).fit_constrained("x = z"),
        lambda f: smf.poisson("visits ~ x", f, offset=np.log(f.t)).fit(disp=0),
        lambda f: smf.negativebinomial("visits ~ x", f, exposure=f.t).fit(disp=0),
        lambda f: smf.gee("visits ~ x", "site", f, family=POISSON, exposure=f.t.to_numpy()).fit(),
        lambda f: smf.logit("dead ~ x", f, offset=np.log(f.t)).fit(disp=0),
        lambda f: smf.probit("dead ~ x", f, offset=np.log(f.t)).fit(disp=0),
    ],
)
def test_predictions_keep_the_offset(fit):
    result = fit(FIRST)
    res = mp.pool([result, result])
    assert_allclose(res.predict(), result.predict())
    assert_allclose(res.predict(FIRST.assign(o=np.log(FIRST.t))[:5], offset="o"), result.predict()[:5])
    assert_allclose(res.predict(FIRST[:5], offset=0), result.predict(FIRST[:5], offset=np.zeros(5)))
    with pytest.raises(ValueError, match="offset="):
        res.predict(FIRST[:5])


def test_an_exposure_is_not_mistaken_for_an_offset():
    fit = smf.glm("visits ~ x", FIRST, family=POISSON, exposure=FIRST.t, offset=FIRST.z).fit()
    assert_allclose(mp.pool([fit]).predict(), fit.fittedvalues)
    with pytest.warns(mp.DataWarning, match="replaces both"), pytest.raises(ValueError, match="its log"):
        mp.pool([fit]).predict(FIRST, offset="t")


def test_fits_without_their_data():
    fit = smf.glm("visits ~ x", FIRST, family=POISSON, exposure=FIRST.t).fit()
    expected = fit.predict()
    fit.remove_data()
    res = mp.pool([fit])
    assert_allclose(res.predict(FIRST, offset=np.log(FIRST.t)), expected)
    with pytest.raises(ValueError, match="offset="):
        res.predict(FIRST)
    with pytest.raises(ValueError, match="removed"):
        res.predict()


def test_a_matrix_of_new_rows_is_matched_by_name():
    exog = sm.add_constant(FIRST[["x", "z"]])
    fit = sm.OLS(FIRST.y, exog).fit()
    assert_allclose(mp.pool([fit]).predict(exog[["z", "x", "const"]]), fit.fittedvalues)
    with pytest.raises(ValueError, match="auxiliary="):
        mp.pool([fit]).predict(exog, auxiliary=["t"])


@pytest.mark.parametrize(
    "piece", ["I(x - x.mean())", "I(x / x.max())", "x.rank()", "I(x > x.median())", "pd.qcut(x, 3)"]
)
def test_a_piece_that_depends_on_the_whole_column(piece):
    fits = fitted(f"y ~ {piece} + z")
    res = mp.pool(fits)
    assert_allclose(res.predict(FRAMES), np.mean([fit.fittedvalues for fit in fits], axis=0))
    with pytest.raises(ValueError, match="depends on the other rows.*center"):
        res.predict(FIRST[FIRST.x > 1][:1])


@pytest.mark.parametrize(
    "fit",
    [
        lambda f, t: smf.glm(f"visits ~ {t}", f, family=POISSON).fit(scale="X2"),
        lambda f, t: smf.glm(f"visits ~ {t}", f, family=POISSON, var_weights=f.t).fit(),
        lambda f, t: smf.glm(f"dead ~ {t}", f, family=BINOMIAL, freq_weights=f.t).fit(),
        lambda f, t: smf.logit(f"I(t / 6) ~ {t}", f).fit(disp=0),
        lambda f, t: smf.poisson(f"t ~ {t}", f).fit(disp=0),
        lambda f, t: smf.phreg(f"t ~ {t}", f).fit(groups=f.site),
        lambda f, t: smf.quantreg(f"y ~ {t}", f).fit(),
    ],
)
def test_d3_needs_a_likelihood(fit):
    full, small = (mp.pool([fit(FIRST, terms)]) for terms in ("x + z", "x"))
    with pytest.raises(ValueError, match="true likelihood.*D1"):
        full.compare_test(small, "D3")


def test_d3_takes_frequencies_and_a_redundant_column():
    full, small = (
        smf.glm(formula, FIRST, family=BINOMIAL, freq_weights=FIRST.copies).fit()
        for formula in ("dead ~ x + z", "dead ~ x")
    )
    assert mp.pool([full]).compare_test(mp.pool([small]), "D3").statistic == pytest.approx(2 * (full.llf - small.llf))

    full, small = (pool_with_warning(fitted(f"y ~ x + I(2 * x) {more}"), "collinear") for more in ("+ z", ""))
    expected = mp.pool(fitted("y ~ x + z")).compare_test(mp.pool(fitted("y ~ x")), "D3")
    assert full.compare_test(small, "D3").statistic == pytest.approx(expected.statistic)
    assert np.isnan(small.compare_test(mp.pool(fitted("y ~ 1")), "D3").pvalue)


def test_a_clustered_cox_fit_with_subjects_never_at_risk():
    fit = smf.phreg("t ~ x", FIRST, status=1 * (FIRST.t > 2)).fit(groups=FIRST.site)
    with pytest.raises(ValueError, match="censored before the first event"):
        mp.pool([fit])


def test_fits_with_other_strata_are_not_nested():
    full = mp.pool([smf.phreg("t ~ x + z", FIRST, status=FIRST.dead, strata=FIRST.copies).fit()])
    with pytest.raises(ValueError, match="not nested"):
        full.compare_test(mp.pool([smf.phreg("t ~ x", FIRST, status=FIRST.dead).fit()]), "D3")


@pytest.mark.parametrize("model", [smf.ols, smf.glm, smf.rlm])
def test_an_absent_level_is_withheld(model):
    frames = [f.assign(rare=1.0 * (f.index < 4 * d)) for d, f in enumerate(FRAMES)]
    fits = fitted("y ~ rare + x", model, frames)
    res = pool_with_warning(fits, "'rare' is withheld: in imputation 1 ")
    assert without_se(res) == ["rare"]
    assert np.isnan(res.params["rare"])
    assert res.params["x"] == pytest.approx(np.mean([fit.params["x"] for fit in fits]))
    assert res.wald_test_terms().pvalue.isna().to_dict() == {"rare": True, "x": False}
    assert "withheld" in str(res.summary())
    assert res.plot().axes
    with pytest.warns(mp.DataWarning, match="No prediction"):
        predicted = res.predict(frames[1][3:5])
    assert_allclose(predicted, [np.nan, np.mean([fit.predict(frames[1][4:5]) for fit in fits])])


def test_collinear_columns_are_found_without_the_data():
    fit = sm.OLS(FIRST.y.to_numpy(), np.column_stack([np.ones(150), FIRST.x, 2 * FIRST.x, FIRST.z])).fit()
    fit.summary()  # Caches the scale.
    fit.remove_data()
    assert without_se(pool_with_warning([fit], "collinear")) == ["x1", "x2"]


@pytest.mark.parametrize(
    ("terms", "kept"),
    [
        ("bs(z, df=4)", ["Intercept", "x"]),
        ("bs(z, df=4, lower_bound=z.min() - z.std())", ["x"]),
        ("cr(z, df=3, constraints='center')", ["Intercept", "x"]),
    ],
)
def test_splines_with_different_knots_are_withheld(terms, kept):
    frames = [frame.assign(z=frame.z.clip(-1.5)) for frame in FRAMES]
    fits = fitted(f"y ~ x + {terms}", frames=frames)
    res = pool_with_warning(fits, "different knots")
    assert list(res.params.dropna().index) == kept
    assert_allclose(res.predict(), np.mean([fit.fittedvalues for fit in fits], axis=0))
    with pytest.raises(ValueError, match="withheld"):
        res.compare_test(mp.pool(fitted("y ~ x", frames=frames)), "D3")


@pytest.mark.parametrize(
    "terms", ["bs(z, knots=[0], lower_bound=-5, upper_bound=5)", "bs(x, df=4)", "center(z) * x", "standardize(z)"]
)
def test_codings_that_mean_the_same_are_pooled(terms):
    fits = fitted(f"y ~ {terms}")
    assert_allclose(mp.pool(fits).params, np.mean([fit.params for fit in fits], axis=0))


def test_different_reference_levels_are_withheld():
    frames = [FIRST.assign(g=np.where(FIRST.g == "c", "c", reference)) for reference in "ab"]
    res = pool_with_warning(fitted("y ~ g + x", frames=frames), "levels")
    assert without_se(res) == ["Intercept", "g[T.c]"]


def test_outcome_levels_and_links_must_agree():
    frames = [FIRST.assign(state=pd.Categorical(FIRST.dead, order)) for order in ([0, 1], [1, 0])]
    with pytest.raises(ValueError, match="outcome's levels"):
        mp.pool([smf.glm("state ~ x", frame, family=BINOMIAL).fit() for frame in frames])
    with pytest.raises(ValueError, match="different links"):
        mp.pool([model("dead ~ x", FIRST).fit(disp=0) for model in (smf.logit, smf.probit)])


@pytest.mark.parametrize(
    "fit",
    [
        lambda f: smf.ols("y ~ x + z", f).fit_regularized(alpha=0.1),
        lambda f: smf.ols("y ~ x + z", f).fit_regularized(alpha=0.1, refit=True),
        lambda f: smf.logit("dead ~ x + z", f).fit_regularized(alpha=0.1, disp=0),
        lambda f: sm.MixedLM(f.y.to_numpy(), f[["x", "z"]].to_numpy(), f.site).fit_regularized(alpha=1.0, maxit=2),
        lambda f: GLMGam.from_formula("y ~ x", f, smoother=BSplines(f[["z"]], [5], [3]), alpha=1.0).fit(),
    ],
)
def test_penalised_fits_are_refused(fit):
    result = fit(FIRST)
    with pytest.raises(ValueError, match="penalised.*StackedElasticNet"):
        mp.pool([result])


def test_terms_come_from_the_design():
    first = "I(g.isin(['a']))"
    second = "I(g.isin(['b']))"
    res = mp.pool(fitted(f"y ~ hour * x + {first} + {second}"))
    expected = {"hour": 2, first: 1, second: 1, "x": 1, "hour:x": 2}
    assert res.wald_test_terms().df_num.to_dict() == expected
    # Bare arrays have only their names to go by.
    bare = mp.pool(params=res.params_by_imputation, cov=[res.cov_within] * 3)
    assert bare.wald_test_terms().df_num.to_dict() == expected


def test_thresholds_and_dispersions_are_not_terms():
    ordinal = OrderedModel.from_formula("grade ~ x + hour", FIRST).fit(method="bfgs", disp=0)
    counts = smf.negativebinomial("visits ~ x + hour", FIRST).fit(disp=0)
    for fit in (ordinal, counts):
        assert mp.pool([fit]).wald_test_terms().df_num.to_dict() == {"hour": 2, "x": 1}


@pytest.mark.parametrize(
    ("lone", "fit"),
    [
        (FIRST.index == 0, lambda f: smf.ols("y ~ lone + x", f).fit(cov_type="HC1")),
        (FIRST.index == 0, lambda f: smf.glm("t ~ lone + x", f, family=POISSON).fit(cov_type="HC0")),
        (FIRST.site == 0, lambda f: smf.ols("y ~ lone + x", f).fit(**clustered(f))),
        (FIRST.site == 0, lambda f: smf.gee("y ~ lone + x", "site", f).fit()),
        (FIRST.site == 0, lambda f: smf.phreg("t ~ lone + z", f).fit(groups=f.site)),
    ],
)
def test_a_sandwich_without_residuals_claims_no_standard_error(lone, fit):
    result = fit(FIRST.assign(lone=1.0 * lone))
    res = pool_with_warning([result], "leverage")
    assert without_se(res) == ["lone"]
    assert_allclose(res.params, result.params)
    assert res.bse.iloc[-1] == pytest.approx(np.asarray(result.bse)[-1])


@pytest.mark.parametrize(
    "fit",
    [
        lambda f: smf.ols("y ~ x + z + t", f).fit(**clustered(f, "copies")),
        lambda f: smf.gee("y ~ x + z + t", "copies", f).fit(),
        lambda f: smf.phreg("I(y + 9) ~ x + z + t", f).fit(groups=f.copies),
    ],
)
def test_few_clusters(fit):
    res = pool_with_warning([fit(frame) for frame in FRAMES], "only 3 clusters")
    with pytest.raises(ValueError, match="3 clusters cannot carry"):
        res.wald_test("x = 0, z = 0, t = 0")


def test_a_mixed_models_variance_is_not_shown_as_a_coefficient():
    fit = smf.mixedlm("y ~ x", FIRST, groups="site").fit()
    res = mp.pool([fit, fit])
    assert list(res.summary_frame().index) == ["Intercept", "x"]
    assert list(res.wald_test_terms().index) == ["x"]
    text = " ".join(str(res.summary()).split())
    assert text.count("site Var") == 1
    assert f"site Var {fit.cov_re.iloc[0, 0]:.4g}" in text
    assert_allclose(res.predict(FIRST[:3]), fit.predict(FIRST[:3]))


def test_summaries_count_events():
    for fit, events in [
        (smf.phreg("t ~ x", FIRST, status=FIRST.dead).fit(), FIRST.dead.sum()),
        (smf.logit("dead ~ x", FIRST).fit(disp=0), FIRST.dead.sum()),
        (smf.glm("visits + copies ~ x", FIRST, family=BINOMIAL).fit(), FIRST.visits.sum()),
    ]:
        assert f"Events {events} " in " ".join(str(mp.pool([fit]).summary()).replace(":", "").split())


def test_the_modelled_level_of_a_text_outcome_is_named():
    frames = [imputation(seed).assign(arm=lambda f: np.where(f.z > 0, "treated", "control")) for seed in range(3)]
    res = mp.pool([smf.glm("arm ~ x", frame, family=BINOMIAL).fit() for frame in frames])
    coded = mp.pool([smf.logit("I(1 * (arm == 'control')) ~ x", frame).fit(disp=0) for frame in frames])
    assert_allclose(res.params, coded.params, rtol=1e-6)
    for text in (res.summary(), res.report_table(), res.methods_text()):
        assert "arm = control" in str(text)
