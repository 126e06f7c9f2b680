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


@pytest.mark.parametrize(
    "term",
    [
        "I(x1 > 2)",
        "np.floor(x1.round(1))",
        "I(x1 * (x1 > 0.55))",
        "x1 + np.floor(x1)",
        "np.sqrt(np.maximum(x1 - 0.1, 0))",
    ],
)
def test_steps_have_no_slope(term):
    frame = imputations()[0].round(1)
    res = mp.PooledGLM.from_formula(f"y ~ {term} + x2", frame).fit()
    assert list(res.get_margeff().params.index) == ["x2"]
    with pytest.raises(ValueError, match="marginal_means"):
        res.get_margeff(["x1"])
    with pytest.raises(ValueError, match="Did you mean 'x2'"):
        res.marginal_means("x22")


@pytest.mark.parametrize(
    ("term", "slope"),
    [
        ("np.log(x)", lambda x: 1 / x),
        ("np.log(x + 1)", lambda x: 1 / (x + 1)),
        ("np.log(2e6 - x)", lambda x: 1 / (x - 2e6)),
        ("np.sqrt(x)", lambda x: 0.5 / np.sqrt(x)),
        ("I(1 / x)", lambda x: -1 / x**2),
        ("np.maximum(x - 3, 0)", lambda x: 1.0 * (x > 3)),
        ("x", np.ones_like),
    ],
)
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_slopes_over_many_orders_of_magnitude(term, slope, family):
    frame = imputations(family)[0].assign(x=lambda f: np.geomspace(1e-8, 1e6, len(f)))
    frame = pd.concat([frame, frame.assign(y=frame.y.to_numpy()[::-1])], ignore_index=True)
    res = mp.PooledGLM.from_formula(f"y ~ {term} + x2", frame, family=family).fit()
    through_link = 1 if family == "gaussian" else res.predict() * (1 - res.predict())
    assert_allclose(res.get_margeff("x").params, res.params[term] * np.mean(through_link * slope(frame.x)), rtol=1e-6)


def test_each_subject_counts_once():
    people = imputations()[0].reset_index(names="id")
    visits = people.loc[people.index.repeat(1 + 3 * (people.x1 > 0))].reset_index(drop=True)
    res = mp.PooledGLM.from_formula("y ~ g + x1", visits, subject="id").fit()
    assert res.marginal_means("g").params["a"] == pytest.approx(res.predict(people.assign(g="a")).mean())


def test_made_columns_follow_or_are_refused():
    frame = imputations()[0][["y", "x1", "x2"]]
    data = mp.impute(frame.assign(x1=frame.x1.mask(frame.index < 20)), 2, rng=0)
    right = mp.PooledGLM.from_formula("y ~ x1 + I(x1 ** 2) + x2", data).fit().get_margeff()
    assigned = mp.PooledGLM.from_formula("y ~ x1 + square + x2", data.assign(square="x1 ** 2")).fit()
    assert_allclose(assigned.get_margeff().summary_frame(), right.summary_frame(), rtol=1e-6)
    mapped = mp.PooledGLM.from_formula("y ~ x1 + square + x2", data.map(lambda f: f.assign(square=f.x1**2))).fit()
    assert_allclose(mapped.get_margeff("x2").params, right.params["x2"])
    for margin in (mapped.get_margeff, mapped.marginal_means):
        with pytest.raises(ValueError, match="assign"):
            margin("x1")


@pytest.mark.filterwarnings("ignore:Several values of .status. count as censored")  # transplants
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
        mp.PooledGLM.from_formula("y ~ x1 + x2", data, family="poisson", exposure=exposure).fit().get_margeff()
        for exposure in ("expected", None)
    )
    assert_allclose([derived.params, derived.bse], [plain.params, plain.bse], rtol=1e-5)
