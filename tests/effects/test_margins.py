"""Margins, against statsmodels, R's emmeans and differences of predictions."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import REFERENCE, SURVIVAL, imputations
from numpy.testing import assert_allclose

import mipenal as mp


@pytest.mark.parametrize(("family", "cls"), [("binomial", smf.logit), ("poisson", smf.poisson)])
def test_slopes_and_contrasts_match_statsmodels(family, cls):
    frames = [f.assign(g=f.g == "c") for f in imputations(family)]
    effects = [cls("y ~ g + x1 + x2", f).fit(disp=0).get_margeff(dummy=True) for f in frames]
    right = mp.pool(params=[e.margeff for e in effects], cov=[e.margeff_cov for e in effects])
    ours = mp.PooledGLM.from_formula("y ~ g + x1 + x2", frames, family=family).fit().get_margeff()
    assert list(ours.params.index) == ["g[T.True]", "x1", "x2"]
    assert_allclose([ours.params, ours.bse], [right.params, right.bse], rtol=1e-5)


def test_a_slope_goes_through_curves_and_interactions_with_the_weights():
    frame = imputations()[0]
    res = mp.PooledGLM.from_formula("y ~ x1 * x2 + I(x1 ** 2)", frame, weights="w").fit()
    x1, x2 = np.average(frame[["x1", "x2"]], axis=0, weights=frame.w)
    right = res.t_test(f"x1 + {x2} * x1:x2 + {2 * x1} * I(x1 ** 2)")
    ours = res.get_margeff("x1")
    assert_allclose([ours.params, ours.bse], [right.effect, right.sd], rtol=1e-5)
    spline = mp.PooledGLM.from_formula("y ~ bs(x1, df=3) + x2", frame).fit().get_margeff()
    cubic = mp.PooledGLM.from_formula("y ~ x1 + I(x1 ** 2) + I(x1 ** 3) + x2", frame).fit().get_margeff()
    assert_allclose(spline.summary_frame(), cubic.summary_frame(), rtol=1e-5)


def test_standardised_risks_match_emmeans_and_their_contrasts_follow():
    right = json.loads((REFERENCE / "survey_answers.json").read_text())["emmeans"]
    frame = pd.read_csv(REFERENCE / "survey.csv").query("imputation == 1")
    res = mp.PooledGLM.from_formula("ill ~ g * x + age", frame, family="binomial").fit()
    risks = res.marginal_means("g")
    assert_allclose([risks.params, risks.bse], [right["params"], right["bse"]], rtol=1e-6)
    difference = res.marginal_means("g", contrast="difference")
    assert_allclose(difference.params, risks.params[1:] - risks.params.a)
    assert_allclose(difference.bse, res.get_margeff("g").bse)
    ratio = res.marginal_means("g", ["c", "a"], "ratio")
    assert ratio.params.a == pytest.approx(risks.params.a / risks.params.c)
    assert np.prod(ratio.conf_int().loc["a"]) == pytest.approx(ratio.params.a**2)
    assert "risk ratio" in str(pickle.loads(pickle.dumps(ratio)).summary()) and ratio.plot().axes


@pytest.mark.parametrize("options", [{}, {"weights": "w", "groups": "site"}])
def test_the_risk_of_a_cox_model_is_its_mean_prediction(options):
    res = mp.PooledCox.from_formula("Surv(stop, dead) ~ x + z", SURVIVAL, strata="arm", **options).fit()
    time = SURVIVAL.stop.median()
    risks = res.marginal_means("x", [0, 1], horizon=time)
    weights = SURVIVAL.w if options else None
    assert risks.params[1] == pytest.approx(
        1 - np.average(res.predict(SURVIVAL.assign(x=1), times=[time])[time], weights=weights)
    )
    # With nothing else in the model, all subjects have one prediction, whose error R's survfit confirms.
    alone = mp.PooledCox.from_formula("Surv(stop, dead) ~ x", SURVIVAL, **options).fit()
    one = alone.get_prediction(pd.DataFrame({"x": [1]}), times=[time])
    assert_allclose(alone.marginal_means("x", 1, horizon=time).bse, one.se_mean, rtol=1e-6)
    with pytest.raises(ValueError, match="horizon="):
        res.get_margeff()
    with pytest.raises(ValueError, match="last seen"):
        res.marginal_means("x", horizon=1e6)


@pytest.mark.parametrize("term", ["I(x1 > 2)", "np.floor(x1.round(1))"])
def test_steps_have_no_slope(term):
    frame = imputations()[0].round(1)
    res = mp.PooledGLM.from_formula(f"y ~ {term} + x2", frame).fit()
    assert list(res.get_margeff().params.index) == ["x2"]
    with pytest.raises(ValueError, match="marginal_means"):
        res.get_margeff(["x1"])
    with pytest.raises(ValueError, match="Did you mean 'x2'"):
        res.marginal_means("x22")


def test_the_slope_of_a_logarithm_over_many_decades():
    frame = imputations()[0].assign(size=lambda f: np.geomspace(0.005, 7000, len(f)))
    res = mp.PooledGLM.from_formula("y ~ np.log(size)", frame).fit()
    assert_allclose(res.get_margeff().params, res.params.iloc[1] * np.mean(1 / frame["size"]), rtol=1e-5)


def test_the_strata_follow_the_variable():
    cohort = mp.datasets.load_pbc().assign(swollen=lambda f: 1 * (f.edema != "none"))
    res = mp.PooledCox.from_formula("Surv(time, status == 'dead') ~ age + age:swollen", cohort, strata="swollen").fit()
    right = [1 - res.predict(cohort.assign(swollen=level), times=[1500]).to_numpy().mean() for level in (0, 1)]
    assert_allclose(res.marginal_means("swollen", horizon=1500).params, right)
    assert_allclose(res.get_margeff("swollen", horizon=1500).params, np.diff(right))


def test_the_exposure_follows_the_variable():
    frame = imputations("poisson")[0][["y", "x1", "x2", "w"]]
    formula = "y ~ x1 + np.log(w)"
    res = mp.PooledGLM.from_formula(formula, frame, family="poisson", exposure="w").fit()
    same_model = smf.poisson(formula, frame).fit(disp=0)
    assert_allclose(res.marginal_means("w", [2]).params, same_model.predict(frame.assign(w=2)).mean(), rtol=1e-6)

    data = mp.impute(frame.assign(x2=frame.x2.mask(frame.index < 9)), 2, derived={"expected": "np.exp(x1)"}, rng=0)
    derived, plain = (
        mp.PooledGLM.from_formula("y ~ x1 + x2", data, family="poisson", exposure=own).fit().get_margeff()
        for own in ("expected", None)
    )
    assert_allclose([derived.params, derived.bse], [plain.params, plain.bse], rtol=1e-5)
