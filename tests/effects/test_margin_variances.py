"""The standard errors and intervals of margins, against R's survey, refits and formulas by hand."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import REFERENCE
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, logit

import mipenal as mp

ANSWERS = json.loads((REFERENCE / "margin_answers.json").read_text())
FRAME = pd.read_csv(REFERENCE / "survey.csv").query("imputation == 1")
SURVEY = mp.Survey("w", psu="psu", strata="stratum")


def test_survey_risks_match_r():
    risks = (
        mp.PooledGLM.from_formula("ill ~ g + x + age", FRAME, family="binomial", survey=SURVEY)
        .fit()
        .marginal_means("g")
    )
    assert_allclose([risks.params, risks.bse], list(ANSWERS["logistic"].values()), rtol=1e-6)
    assert_allclose(risks.params, ANSWERS["svypredmeans"]["params"], rtol=1e-8)
    # svypredmeans leaves out the covariance of the coefficients with the mean of the covariates.
    assert_allclose(risks.bse, ANSWERS["svypredmeans"]["bse"], rtol=0.1)


def test_survey_risks_of_a_cox_model_match_r():
    res = mp.PooledCox.from_formula("Surv(time, dead) ~ g + x", FRAME, survey=SURVEY, ties="breslow").fit()
    risks = res.marginal_means("g", horizon=60)
    assert_allclose([risks.params, risks.bse], list(ANSWERS["cox"].values()), rtol=1e-6)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_survey_slopes_and_ratios_in_a_subgroup_follow_each_psus_weight(family):
    frame = FRAME.query("stratum <= 4")[["time", "g", "x", "age", "w", "psu", "stratum"]]

    def margins(table):
        res = mp.PooledGLM.from_formula("time ~ g * x", table, survey=SURVEY, subset="age > 25", family=family).fit()
        return res.get_margeff("x"), res.marginal_means("g", ["a", "b"], "ratio")

    def estimates(stratum, psu):
        moved = frame.assign(w=frame.w * (1 + 1e-3 * ((frame.stratum == stratum) & (frame.psu == psu))))
        return np.concatenate([margin.params for margin in margins(moved)])

    # With two PSUs in a stratum, the variance is the sum of the squared differences of their influence.
    right = np.sqrt(sum(((estimates(stratum, 1) - estimates(stratum, 2)) / 1e-3) ** 2 for stratum in range(1, 5)))
    assert_allclose(np.concatenate([margin.bse for margin in margins(frame)]), right, rtol=2e-3)


def test_replicate_weights_allow_for_the_covariates_too():
    scale = json.loads((REFERENCE / "survey_answers.json").read_text())["scale"]
    survey = mp.Survey("w", replicates=[name for name in FRAME if name[0] == "r"], scale=scale)
    frame = FRAME.assign(y=FRAME.y + FRAME.age)
    res = mp.PooledGLM.from_formula("y ~ g + age", frame, survey=survey).fit()
    by_psus = mp.PooledGLM.from_formula("y ~ g + age", frame, survey=SURVEY).fit()
    overall = mp.PooledGLM.from_formula("y ~ 1", frame, survey=survey).fit()
    assert_allclose(res.marginal_means("g").bse, by_psus.marginal_means("g").bse, rtol=0.01)
    assert_allclose(res.marginal_means("g").bse, overall.bse.iloc[0], rtol=0.05)
    assert_allclose(res.get_margeff("g").bse, res.bse.iloc[1:3])


@pytest.mark.filterwarnings("ignore:There are only 12 clusters")
def test_clusters_tie_the_baselines_of_strata_together():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"site": np.arange(240) // 20, "x": rng.integers(2, size=240), "s": np.arange(240) % 4})
    death = rng.exponential(np.exp(-0.5 * frame.x - rng.normal(size=12)[frame.site]))
    frame = frame.assign(start=0.05 * rng.random(240) * death, stop=death.clip(max=3), event=death < 3)

    def risk(weights):
        model = mp.PooledCox.from_formula(
            "Surv(start, stop, event) ~ x", frame, groups="site", strata="s", weights=weights
        )
        return model.fit().marginal_means("x", [0], horizon=1)

    found = risk(np.ones(240))
    moves = [(risk(1 + 1e-4 * (frame.site == site)).params[0] - found.params[0]) / 1e-4 for site in range(12)]
    assert found.bse[0] == pytest.approx(np.linalg.norm(moves), rel=0.02)


@pytest.mark.parametrize("options", [{"family": "binomial"}, {"family": "poisson"}])
def test_the_interval_of_a_risk_is_formed_on_the_logit_scale(options):
    frame = pd.DataFrame({"arm": np.repeat(["a", "b"], 200), "y": 1 * np.isin(np.arange(400), [0, 1, 2, 200, 201])})
    res = mp.PooledGLM.from_formula("y ~ arm", frame, **options).fit(cov_type="HC0")
    risks = res.marginal_means("arm")
    p = np.array([3, 2]) / 200
    assert_allclose([risks.params, risks.bse], [p, np.sqrt(p * (1 - p) / 200)], rtol=1e-6)
    half = stats.norm.ppf(0.95) / np.sqrt(200 * p * (1 - p))
    right = expit(np.column_stack([logit(p) - half, logit(p) + half]))
    assert_allclose(risks.conf_int(0.1), right, rtol=1e-5)
    assert f"{right[1, 0]:.4f}" in str(risks.summary(alpha=0.1)) and "-0." not in str(risks.summary())
    difference = res.marginal_means("arm", contrast="difference")
    assert_allclose(difference.conf_int().mean(axis=1), difference.params)


@pytest.mark.filterwarnings("ignore:Several values of .status. count as censored")  # transplants
def test_the_interval_of_a_cox_risk_stays_within_its_range():
    res = mp.PooledCox.from_formula("Surv(time, status == 'dead') ~ sex + age", mp.datasets.load_pbc()).fit()
    assert (res.marginal_means("sex", horizon=42).conf_int() > 0).all(axis=None)
    assert (res.marginal_means("sex", horizon=1).conf_int() == 0).all(axis=None)
