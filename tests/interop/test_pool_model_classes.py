"""pool across the model classes of statsmodels: what is no slope, what did not converge, and what is counted."""

import pickle
import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.discrete.truncated_model import HurdleCountModel, TruncatedLFNegativeBinomialP
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.othermod.betareg import BetaModel

import mipenal as mp
from mipenal.interop.statsmodels_fits.convergence_checks import cox_score

BINOMIAL = sm.families.Binomial()


def table(n=120):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=n), "g": rng.choice(list("abc"), n), "copies": rng.integers(1, 5, n)})
    frame = frame.assign(site=np.arange(n) % 10, pair=np.arange(n) % 30, arm=np.arange(n) % 2, const=1.0)
    frame["y"] = frame.x + rng.normal(size=n) + rng.normal(size=10)[frame.site]
    frame["visits"] = rng.negative_binomial(2, 0.3, n) * (rng.random(n) > 0.2)
    frame["share"] = rng.beta(3, 4, n)
    return frame.assign(dead=1 * (frame.y > 0), grade=np.digitize(frame.y, [-1, 0, 1]), time=np.exp(-frame.y))


FIRST = table()
FRAMES = [FIRST, FIRST.assign(x=FIRST.x + (FIRST.index % 5 == 0) * np.sin(FIRST.index))]
FITS = {
    "counts": lambda f: smf.negativebinomial("visits ~ x", f).fit(disp=0),
    "generalised": lambda f: sm.GeneralizedPoisson(f.visits, f[["const", "x"]]).fit(disp=0),
    "inflated": lambda f: sm.ZeroInflatedNegativeBinomialP(f.visits, f[["const", "x"]]).fit(disp=0),
    "truncated": lambda f: TruncatedLFNegativeBinomialP(f.visits, f[["const", "x"]]).fit(disp=0),
    "hurdle": lambda f: HurdleCountModel(f.visits, f[["const", "x"]], dist="negbin").fit(disp=0),
    "ordered": lambda f: OrderedModel(f.grade, f[["x"]], distr="logit").fit(method="bfgs", disp=0),
    "beta": lambda f: BetaModel(f.share, f[["const", "x"]]).fit(disp=0),
    "mixed": lambda f: smf.mixedlm("y ~ x + arm", f, groups="site").fit(),
}


def quietly(fit, frame=FIRST):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return fit(frame)


@cache
def fits_of(name):
    return [quietly(FITS[name], frame) for frame in FRAMES]


def words(report):
    return " ".join(str(report).split())


def row_names(report, position=0):
    return [row[0] for row in report.tables[position].rows if row[0]]


@pytest.mark.parametrize("name", ["counts", "generalised", "inflated", "truncated", "hurdle"])
def test_a_dispersion_is_never_a_ratio(name):
    res = mp.pool(fits_of(name))
    alpha = np.mean([fit.params["alpha"] for fit in fits_of(name)])
    summary = res.summary(exponentiate=True)
    assert "alpha" not in row_names(summary) and "alpha" not in res.wald_test_terms().index
    assert summary.tables[1].rows[-1][1].value == pytest.approx(alpha)
    assert res.summary_frame(True).loc["alpha"].iloc[0] == pytest.approx(alpha) == res.params["alpha"]
    assert f"Dispersion (alpha): {alpha:.2f} (" in words(res.report_table(exponentiate=True))
    with pytest.raises(ValueError, match="no ratio"):
        res.t_test("alpha", exponentiate=True)


@pytest.mark.parametrize("exponentiate", [False, True])
def test_comparisons_keep_other_parameters_apart(exponentiate):
    fits = {name: mp.pool(fits_of(name), df_complete=8) for name in ("counts", "mixed")}
    comparison = mp.compare(fits, exponentiate=exponentiate)
    assert row_names(comparison, 1) == ["Intercept", "x", "arm"]
    assert row_names(comparison, 2) == ["Dispersion (alpha)"]
    tables = [comparison, comparison.report_table(exponentiate=True), comparison.report_table(exponentiate=False)]
    for report, is_ratio in zip(tables, [exponentiate, True, False]):
        found = report.summary_frame()["counts"].estimate
        slope, alpha = fits["counts"].params[["x", "alpha"]]
        assert_allclose(found[["x", "alpha"]], [np.exp(slope) if is_ratio else slope, alpha])


def test_thresholds_are_those_of_statsmodels():
    fits = fits_of("ordered")
    cuts = []
    variances = []
    for fit in fits:

        def thresholds(params, fit=fit):
            return fit.model.transform_threshold_params(params)[1:-1]

        jacobian = sm.tools.numdiff.approx_fprime(fit.params.to_numpy(), thresholds, centered=True)
        cuts.append(thresholds(fit.params.to_numpy()))
        variances.append(np.diag(jacobian @ fit.cov_params().to_numpy() @ jacobian.T))
    res = mp.pool(fits)
    found = res.summary_frame(True)[1:]
    assert_allclose(found["exp(coef)"], np.mean(cuts, axis=0))
    assert_allclose(found["std err"] ** 2, np.mean(variances, axis=0) + 1.5 * np.var(cuts, axis=0, ddof=1), rtol=1e-6)
    assert_allclose(res.params, np.mean([fit.params for fit in fits], axis=0))


def test_a_precision_is_not_its_log():
    fit = fits_of("beta")[0]
    found = mp.pool([fit]).summary_frame().loc["precision", ["coef", "lower", "upper"]]
    assert_allclose(found, np.exp([fit.params["precision"], *fit.conf_int().loc["precision"]]))


@pytest.mark.parametrize("name", ["counts", "ordered", "mixed"])
def test_stored_results_keep_them_apart(name):
    res = mp.pool(fits_of(name), df_complete=8)
    stored = pickle.loads(pickle.dumps(res.without_data()))
    as_released = pickle.loads(pickle.dumps(stored))
    as_released._core.source.description = replace(stored._core.source.description, others=None)
    for other in (stored, as_released):
        assert str(other.summary(exponentiate=True)) == str(res.summary(exponentiate=True))


def test_ordinal_gee_counts_its_subjects_once():
    fit = quietly(lambda f: smf.ordinal_gee("grade ~ 0 + x", "pair", f).fit())
    res = mp.pool([fit])
    assert list(res.wald_test_terms().index) == row_names(res.summary()) == ["x"]
    assert (res.nobs, res.summary().facts["Outcome"]) == (120, "grade")
    assert_allclose(res.summary_frame(True)["exp(coef)"], [*fit.params[:3], np.exp(fit.params["x"])])


@pytest.mark.parametrize("method", ["fit_map", "fit_vb"])
def test_bayesian_mixed_models(method):
    model = sm.BinomialBayesMixedGLM.from_formula("dead ~ x", {"pair": "0 + C(pair)"}, FIRST)
    fit = quietly(lambda _: getattr(model, method)())
    if method == "fit_vb":
        with pytest.warns(mp.DataWarning, match="variational"):
            res = mp.pool([fit])
    else:
        res = mp.pool([fit])
    found = res.summary_frame(True)
    assert list(found.index) == ["Intercept", "x", "pair"] and list(res.wald_test_terms().index) == ["x"]
    assert_allclose(found["exp(coef)"], np.exp([*fit.fe_mean, *fit.vcp_mean]))
    assert_allclose(found["std err"][:2], fit.fe_sd)


def test_a_covariance_that_was_not_scaled_back_is_refused():
    model = sm.BinomialBayesMixedGLM.from_formula("dead ~ I(10 * x)", {"site": "0 + C(site)"}, FIRST)
    with pytest.raises(ValueError, match="scale_fe"):
        mp.pool([quietly(lambda _: model.fit_map(scale_fe=True))])


def test_few_clusters_in_a_mixed_model():
    fit = fits_of("mixed")[0]
    with pytest.warns(mp.DataWarning, match="only 10 clusters.*df_complete=8"):
        assert "only 10 clusters" in words(mp.pool([fit]).report_table())
    components = {"site": "0 + C(site)", "pair": "0 + C(pair)"}
    crossed = quietly(lambda f: smf.mixedlm("y ~ x", f, groups="const", vc_formula=components).fit())
    with pytest.warns(mp.DataWarning, match="only 10 clusters.*df_complete=9"):
        mp.pool([crossed])
    assert mp.pool([fit], df_complete=8).pvalues["arm"] == pytest.approx(2 * stats.t.sf(abs(fit.tvalues["arm"]), 8))


def test_few_clusters_in_gee():
    model = smf.gee("y ~ x", "site", FIRST, cov_struct=sm.cov_struct.Exchangeable())
    for kind in ("robust", "naive"):
        with pytest.warns(mp.DataWarning, match="only 10 clusters.*bias_reduced"):
            mp.pool([model.fit(cov_type=kind)])
    assert mp.pool([model.fit(cov_type="bias_reduced")] * 2).df_complete == 9


@pytest.mark.parametrize(
    "fit",
    [
        lambda f, steps: sm.PHReg(f.time, f[["x"]]).fit(maxiter=steps),
        lambda f, steps: sm.PHReg(f.time, f[["x"]]).fit(maxiter=steps, groups=f.pair),
        lambda f, steps: sm.QuantReg(f.y, f[["const", "x"]]).fit(max_iter=steps),
        lambda f, steps: sm.RLM(f.time, f[["const", "x"]]).fit(maxiter=steps),
        lambda f, steps: ConditionalLogit(f.dead, f[["x"]], groups=f.pair).fit(maxiter=steps),
        lambda f, steps: HurdleCountModel(f.visits, f[["const", "x"]]).fit(maxiter=steps, disp=0),
    ],
)
def test_a_fit_that_was_cut_short_is_named(fit):
    fits = [quietly(lambda f, steps=steps: fit(f, steps)) for steps in (1000, 1)]
    with pytest.warns(mp.ConvergenceWarning, match="imputation 2 did not"):
        assert not mp.pool(fits).converged


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_the_score_of_a_cox_fit(ties):
    options = {"status": FIRST.dead, "entry": FIRST.copies - 1, "strata": FIRST.arm, "offset": FIRST.share}
    model = sm.PHReg(FIRST.copies + FIRST.visits, FIRST[["x", "y"]], ties=ties, **options)
    assert_allclose(cox_score(model, np.array([0.3, -0.2])), model.score(np.array([0.3, -0.2])))


def test_an_infinite_hazard_ratio_did_not_converge():
    fit = quietly(lambda f: sm.PHReg(f.time, f[["x", "arm"]], status=f.arm).fit(method="bfgs", gtol=1e-9))
    with pytest.warns(mp.ConvergenceWarning):
        mp.pool([fit])


def test_frequencies_and_trials_are_counted():
    fit = smf.glm("dead ~ x", FIRST, family=BINOMIAL, freq_weights=FIRST.copies).fit()
    repeated = smf.glm("dead ~ x", FIRST.loc[FIRST.index.repeat(FIRST.copies)], family=BINOMIAL).fit()
    assert mp.pool([fit, repeated]).summary().facts == mp.pool([repeated, repeated]).summary().facts
    assert mp.pool([fit]).df_resid == fit.df_resid
    trials = FIRST.visits + FIRST.copies
    shares = sm.GLM(FIRST.visits / trials, FIRST[["const", "x"]], BINOMIAL, var_weights=trials).fit()
    facts = mp.pool([shares]).summary().facts
    assert (facts["Trials"], facts["Events"]) == (str(trials.sum()), str(FIRST.visits.sum()))


def counts_model(frame):
    return smf.glm("visits ~ x", frame, family=sm.families.Poisson(), exposure=frame.copies).fit()


def test_rows_are_matched_by_index():
    fits = list(map(counts_model, FRAMES))
    offset = np.log(FIRST.copies)
    expected = np.exp((np.log(fits[0].fittedvalues) + np.log(fits[1].fittedvalues)) / 2)
    shuffled = [FIRST, FRAMES[1].sort_values("x")]
    res = mp.pool(map(counts_model, shuffled))
    assert_allclose(res.predict(), expected)
    for either in (res, res.without_data()):
        for given in (offset.to_numpy(), offset[::-1]):
            assert_allclose(either.predict(shuffled, offset=given), expected)
    assert_allclose(res.predict([FIRST, FRAMES[1].set_axis(FIRST.index + 120)], offset=offset), expected)
    with pytest.raises(ValueError, match="matched by index"):
        res.predict([FIRST[:5], FIRST[1:6]], offset=0)
    with pytest.warns(mp.DataWarning, match="another order"):
        mp.pool([fits[0], counts_model(shuffled[1].reset_index(drop=True))]).predict()


@pytest.mark.parametrize("factor", ["g", "C(g)", "C(g, contr.sum)"])
def test_formulaic_does_not_score_an_unseen_level(factor, monkeypatch):
    pytest.importorskip("formulaic")
    if not hasattr(pytest.importorskip("statsmodels.formula"), "options"):
        pytest.skip("This statsmodels knows only patsy.")
    monkeypatch.setattr("statsmodels.formula.options.formula_engine", "formulaic")
    fit = smf.ols(f"y ~ x + {factor}", FIRST).fit()
    res = mp.pool([fit])
    for either in (res, res.without_data()):
        assert_allclose(either.predict(FIRST[:3]), fit.fittedvalues[:3])
        with pytest.raises(ValueError, match="level 'd' of"):
            either.predict(FIRST[:3].assign(g=["a", "d", "b"]))


def test_labels_reach_the_tables():
    data = mp.ImputedData(FRAMES)
    data.labels = {"x": "Dose", "g": "Group", "grade": "Grade", "y": "Score"}
    res = mp.pool([smf.mnlogit("grade ~ x + g", frame.query("grade > 0")).fit(disp=0) for frame in data])
    report = pickle.loads(pickle.dumps(res.without_data())).report_table()
    assert report.facts["Outcome"] == "Grade"
    assert row_names(report) == [
        "Group",
        "b: 2 vs 1",
        "c: 2 vs 1",
        "b: 3 vs 1",
        "c: 3 vs 1",
        "Dose",
        "2 vs 1",
        "3 vs 1",
    ]
    assert "of Score on Dose" in mp.pool([sm.OLS(frame.y, frame[["x"]]).fit() for frame in data]).methods_text()


def test_one_extreme_value_keeps_its_robust_standard_error():
    fit = smf.ols("y ~ x", FIRST.assign(x=FIRST.x.mask(FIRST.index == 0, 1e4))).fit(cov_type="HC1")
    with pytest.warns(mp.DataWarning, match="'x' may be much too small"):
        assert_allclose(mp.pool([fit]).bse, fit.bse)
