"""Ordinal regression against R, logistic regression and brute force."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mipenal as mp

REFERENCE = Path(__file__).parents[1] / "reference"
R = json.loads((REFERENCE / "ordinal_answers.json").read_text())
STACK = pd.read_csv(REFERENCE / "survey.csv")
STACK = STACK.assign(grade=np.digitize(STACK.y, [-0.5, 0.5, 1.5]), cluster=3 * STACK.stratum + STACK.psu)
FRAMES = [frame.drop(columns="imputation").reset_index(drop=True) for _, frame in STACK.groupby("imputation")]
FIRST = FRAMES[0]
REPLICATES = [f"r{k}" for k in range(1, 29)]
SURVEY = mp.Survey("w", psu="psu", strata="stratum")
WORDS = np.array(["none", "mild", "moderate", "severe"])


def fit(data=FIRST, formula="grade ~ g + x + age", cov_type=None, family="ordinal", **options):
    return mp.PooledGLM.from_formula(formula, data, family=family, **options).fit(cov_type=cov_type, n_jobs=1)


def table_of(res):
    """The estimates and standard errors of the slopes, and then of the thresholds."""
    return np.append(res.params, res.thresholds["estimate"]), np.append(res.bse, res.thresholds["std err"])


@pytest.mark.parametrize(
    "case, data, options, rtol",
    [
        ("logit", FIRST, {}, 1e-7),
        ("probit", FIRST, {"link": "probit"}, 1e-7),
        ("cloglog", FIRST, {"link": "cloglog"}, 1e-7),
        ("offset", FIRST, {"offset": FIRST.w / 10}, 1e-7),
        ("pooled", FRAMES, {}, 1e-7),
        ("polr", FIRST, {}, 1e-3),  # it differentiates numerically
        ("survey", FIRST, {"survey": SURVEY}, 1e-4),
        ("replicates", FIRST, {"survey": mp.Survey("w", replicates=REPLICATES, scale=0.5)}, 1e-5),
    ],
)
def test_matches_r(case, data, options, rtol):
    estimates, se = table_of(fit(data, **options))
    assert_allclose(estimates / se, np.divide(R[case]["estimates"], se), atol=rtol)
    assert_allclose(se, R[case]["se"], rtol=rtol)


def test_predictions_and_likelihoods_match_clm():
    res = fit()
    prediction = res.get_prediction(FIRST.head(3))
    assert_allclose(prediction.predicted_mean, R["probabilities"], rtol=1e-7)
    assert_allclose(prediction.se_mean, R["probability_se"], rtol=1e-6)
    assert res.rsquared == pytest.approx(R["explained"])
    for method in ("D3", "D4"):
        assert 2 * res.wald_test_terms(method=method).statistic["g"] == pytest.approx(R["likelihood_ratio_of_g"])
    assert 2 * res.test_proportional_odds().statistic["x"] == pytest.approx(R["score_test_of_x"])


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"weights": "w", "cov_type": "HC3"},
        {"groups": "cluster"},
        {"groups": "cluster", "cov_type": "jackknife"},
        {"survey": SURVEY, "subset": "x > -0.5"},
        {"survey": mp.Survey("w", replicates=["signed", "r2", "r3", "r4", "r5"], scale=1.0)},
    ],
)
def test_two_levels_are_logistic_regression(options):
    frames = [frame.assign(signed=np.where(frame.index % 40 == 0, -1, frame.r1)) for frame in FRAMES]
    ours, logistic = (fit(frames, "ill ~ x + age", family=family, **options) for family in ("ordinal", "binomial"))
    estimates, se = table_of(ours)
    assert_allclose(estimates, np.roll(logistic.params, -1) * [1, 1, -1], rtol=1e-7)
    assert_allclose(se, np.roll(logistic.bse, -1), rtol=1e-6)
    assert_allclose(ours.df, logistic.df[1:], rtol=1e-5)


@pytest.mark.parametrize("method", ["D3", "D4"])
def test_likelihood_ratios_of_two_levels_are_the_logistic_ones_down_to_the_empty_model(method):
    ours, logistic = (fit(FRAMES, "ill ~ x", family=family) for family in ("ordinal", "binomial"))
    assert_allclose(ours.wald_test_terms(method=method), logistic.wald_test_terms(method=method), rtol=1e-5)


def test_probabilities_are_those_of_the_pooled_parameters():
    res = fit(FRAMES, "grade ~ x + age")
    new = FIRST.head(4).assign(x=[-10, 0, 1, 10])
    eta = new[["x", "age"]].to_numpy() @ res.params.to_numpy()
    up_to = 1 / (1 + np.exp(eta[:, None] - res.thresholds["estimate"].to_numpy()))
    assert_allclose(res.predict(new), np.diff(up_to, prepend=0, append=1), atol=1e-12)
    prediction = res.get_prediction(new)
    assert_allclose(prediction.predicted_mean, res.predict(new), rtol=1e-9)
    table = prediction.summary_frame()
    assert table.index.tolist()[:5] == [(0, 0), (0, 1), (0, 2), (0, 3), (1, 0)]
    assert ((table.mean_ci_lower < table["mean"]) & (table["mean"] < table.mean_ci_upper)).all()
    assert_allclose(res.resid + res.fittedvalues, pd.get_dummies(FIRST.grade), atol=1e-12)


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
def test_the_equation_predicts_and_a_stored_fit_does_too(link, tmp_path):
    table = FIRST.assign(grade=pd.cut(FIRST.y, [-9, -0.5, 0.5, 9]), shift=FIRST.w / 10)
    res = fit(table, link=link, groups="cluster", offset="shift")
    new = table.head(3)
    scope = {}
    exec(res.equation().code, scope)
    written = pd.DataFrame(map(scope["predict"], new.to_dict("records")))
    assert list(written) == list(map(str, res.predict(new)))
    assert_allclose(written, res.predict(new), atol=1e-12)

    prediction = res.get_prediction(new)
    res.save(tmp_path / "fit", remove_data=True)
    stored = mp.load(tmp_path / "fit")
    pd.testing.assert_frame_equal(stored.thresholds, res.thresholds)
    for again in (stored.get_prediction(new), pickle.loads(pickle.dumps(prediction))):
        pd.testing.assert_frame_equal(again.summary_frame(), prediction.summary_frame())


def test_reports_show_thresholds_apart_and_never_as_ratios():
    res = fit(FRAMES)
    threshold = res.thresholds["estimate"]["1|2"]
    assert f"{threshold:.4f}" in str(res.summary(exponentiate=True))
    assert f"Threshold 1|2: {threshold:.2f}" in " ".join(str(res.report_table()).split())
    comparison = mp.compare({"all": res, "x alone": fit(FRAMES, "grade ~ x")}, exponentiate=True)
    assert "Threshold 1|2" in str(comparison.summary())
    assert "odds ratios above 1 indicating higher levels" in str(res.methods_text())


def test_the_order_comes_from_numbers_categories_or_the_formula():
    expected = fit(formula="grade ~ x").params
    table = FIRST.assign(words=WORDS[FIRST.grade], tens=10.5 * FIRST.grade**2)
    table["ordered"] = pd.Categorical(table.words, WORDS, ordered=True)
    for left in ("tens", "ordered", f"C(words, levels={WORDS.tolist()})"):
        assert_allclose(fit(table, f"{left} ~ x").params, expected)
    assert_allclose(fit(table, "I(-grade) ~ x - 1").params, -expected)
    assert_allclose(mp.PooledGLM(FIRST.grade, FIRST[["x"]].assign(one=1), family="ordinal").fit().params, expected)
    assert fit(table, "ordered ~ x").thresholds.index.tolist() == ["none|mild", "mild|moderate", "moderate|severe"]
    for unordered in (table, table.astype({"words": "category"})):
        with pytest.raises(ValueError, match=r"needs an order.*ordered=True"):
            fit(unordered, "words ~ x")


def test_a_level_that_nobody_has():
    table = FIRST.assign(grade=pd.Categorical(WORDS[FIRST.grade], WORDS, ordered=True))
    with pytest.warns(mp.DataWarning, match="No subject has grade at 'mild'"):
        res = fit(table, subset="grade != 'mild'")
    assert list(res.predict()) == ["none", "moderate", "severe"]
    with pytest.raises(ValueError, match="grade at 3 in 1 of 2 imputations"):
        fit([FIRST, FIRST.assign(grade=FIRST.grade.clip(upper=2))])
    with pytest.raises(ValueError, match="positive weight has grade at 0"):
        fit(weights=1.0 * (FIRST.grade > 0))


@pytest.mark.parametrize("rare", [1, 3])
def test_a_jackknife_survives_a_level_that_one_cluster_holds(rare):
    table = FIRST[(FIRST.grade != rare) | (FIRST.cluster == FIRST.cluster[FIRST.grade == rare].iloc[0])]
    clusters = table.cluster.unique()
    res = fit(table, "grade ~ x", "jackknife", groups="cluster")
    moves = [fit(table[table.cluster != left], "grade ~ x").params["x"] - res.params["x"] for left in clusters]
    assert res.bse["x"] == pytest.approx(np.sqrt((1 - 1 / len(clusters)) * np.sum(np.square(moves))))
    assert res.thresholds["std err"].isna().tolist() == [False, False, rare == 3]


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
@pytest.mark.parametrize("column", ["I(grade == 3)", "I((grade == 0) & (age > 70))", "y"])
def test_separation_is_named(link, column):
    with pytest.warns(mp.SeparationWarning, match="Separation"):
        res = fit(formula=f"grade ~ x + {column}", link=link)
    assert not res.converged
    assert res.thresholds["std err"].isna().all()


@pytest.mark.parametrize(
    "formula, options, words",
    [
        ("y ~ x", {}, "at most 101 levels"),
        ("grade ~ 1", {}, "needs at least one predictor"),
        ("grade ~ x", {"link": "log"}, "logit or probit or cloglog"),
        ("grade ~ x + I(x + 1)", {}, "collinear"),
        ("grade ~ I(1.0 * (age > 50)) + I(1.0 * (age <= 50))", {}, "collinear"),
    ],
)
def test_what_has_no_fit_is_refused(formula, options, words):
    with pytest.raises(ValueError, match=words):
        fit(formula=formula, **options)


def test_the_test_of_proportional_odds_finds_the_term_and_counts_a_cluster_once():
    table = FIRST.assign(grade=np.where((FIRST.g == "b") & (FIRST.grade == 1), 0, FIRST.grade), row=FIRST.index)
    once = fit(table, cov_type="HC0").test_proportional_odds()
    assert (once.pvalue < 1e-4).tolist() == [True, False, False]
    thrice = fit(pd.concat(3 * [table], ignore_index=True), groups="row").test_proportional_odds()
    # Hotelling's statistic follows from the one whose variance is about zero.
    n, q, chi_square = len(table), once.df_num, once.statistic * once.df_num
    assert_allclose(thrice.statistic, chi_square / (n - chi_square) * (n - q) / q)
    scale = json.loads((REFERENCE / "survey_answers.json").read_text())["scale"]
    by_design, by_replicates = (
        fit(FRAMES, "grade ~ x", survey=survey).test_proportional_odds().statistic
        for survey in (SURVEY, mp.Survey("w", replicates=REPLICATES, scale=scale))
    )
    assert_allclose(by_replicates, by_design, rtol=0.02)
    with pytest.raises(ValueError, match="nothing to test"):
        fit(formula="ill ~ x").test_proportional_odds()
    assert not hasattr(fit(formula="ill ~ x", family="binomial"), "thresholds")
