"""Margins of ordinal and multinomial outcomes, against emmeans, statsmodels and refits."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import REFERENCE
from numpy.testing import assert_allclose
from scipy.special import expit
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import mipenal as mp

LEVELS = ["none", "mild", "moderate", "severe"]
ANSWERS = json.loads((REFERENCE / "level_measure_answers.json").read_text())
TABLE = pd.read_csv(REFERENCE / "survey.csv")
TABLE["grade"] = pd.cut(TABLE.y, [-np.inf, -0.5, 0.5, 1.5, np.inf], labels=LEVELS)
FRAMES = [frame.reset_index(drop=True) for _, frame in TABLE.groupby("imputation")]
FRAME = FRAMES[0]
SURVEY = mp.Survey("w", psu="psu", strata="stratum")
both_families = pytest.mark.parametrize("family", ["ordinal", "multinomial"])


def fit(formula, family, data=FRAME, **options):
    return mp.PooledGLM.from_formula(formula, data, family=family, **options).fit()


@both_families
def test_probabilities_and_differences_match_emmeans(family):
    res = fit("grade ~ g * x", family, FRAME.drop_duplicates("x"))
    means, differences = res.marginal_means("g"), res.marginal_means("g", contrast="difference")
    assert_allclose([means.params, means.bse], ANSWERS[family]["means"], rtol=1e-4)
    assert_allclose([differences.params, differences.bse], ANSWERS[family]["differences"], rtol=1e-4, atol=1e-7)
    assert list(means.params.index[:4]) == ["[none] a", "[none] b", "[none] c", "[mild] a"]
    assert_allclose(res.get_margeff("g").params, differences.params)


def test_multinomial_slopes_match_statsmodels():
    theirs = sm.MNLogit(FRAME.grade.cat.codes, sm.add_constant(FRAME[["x", "age"]])).fit(disp=0).get_margeff()
    ours = fit("grade ~ x + age", "multinomial").get_margeff()
    assert_allclose([ours.params, ours.bse], [theirs.margeff.T.ravel(), theirs.margeff_se.T.ravel()], rtol=1e-5)


def test_ordinal_slopes_carry_the_thresholds_uncertainty():
    res = fit("grade ~ x + I(x ** 2)", "ordinal")
    x, codes = FRAME.x.to_numpy(), FRAME.grade.cat.codes.to_numpy()

    def probabilities(theta, x):
        return np.diff(expit(theta[2:, None] - theta[0] * x - theta[1] * x**2), axis=0, prepend=0, append=1)

    def slopes(theta):
        return (probabilities(theta, x + 1e-4) - probabilities(theta, x - 1e-4)).mean(axis=1) / 2e-4

    theta = np.append(res.params, res.thresholds["estimate"])
    information = approx_hess(theta, lambda theta: -np.log(probabilities(theta, x)[codes, np.arange(len(x))]).sum())
    jacobian = approx_fprime(theta, slopes, epsilon=1e-4, centered=True)
    errors = np.sqrt(np.diag(jacobian @ np.linalg.solve(information, jacobian.T)))
    found = res.get_margeff("x")
    assert_allclose([found.params, found.bse], [slopes(theta), errors], rtol=1e-4)


@both_families
def test_survey_errors_follow_each_psus_weight(family):
    frame = FRAME.query("stratum <= 4")[["grade", "x", "age", "w", "psu", "stratum"]]

    def margins(table):
        res = fit("grade ~ x + age", family, table, survey=SURVEY)
        return res.get_margeff("x"), res.marginal_means("age", [30, 60], "ratio")

    def estimates(stratum, psu):
        moved = frame.assign(w=frame.w * (1 + 1e-3 * ((frame.stratum == stratum) & (frame.psu == psu))))
        return np.concatenate([margin.params for margin in margins(moved)])

    # With two PSUs in a stratum, the variance is the sum of the squared differences of their influence.
    right = np.sqrt(sum(((estimates(stratum, 1) - estimates(stratum, 2)) / 1e-3) ** 2 for stratum in range(1, 5)))
    assert_allclose(np.concatenate([margin.bse for margin in margins(frame)]), right, rtol=3e-3)


@both_families
@pytest.mark.parametrize(
    "options",
    [{}, {"weights": "w"}, {"survey": SURVEY, "subset": "age > 25"}, {"groups": np.arange(len(FRAME)) // 3}],
    ids=["plain", "weights", "survey", "clusters"],
)
def test_two_levels_give_the_binary_margins(family, options):
    models = [fit("ill ~ g + x", name, FRAMES[:2], **options) for name in (family, "binomial")]
    for margins in (lambda res: res.marginal_means("g"), lambda res: res.get_margeff()):
        ours, binary = (margins(res).summary_frame()[["estimate", "std err"]] for res in models)
        assert_allclose(ours.iloc[len(binary) :], binary, rtol=1e-5)


def test_reports_have_a_heading_for_each_level():
    data = mp.ImputedData(FRAMES[:2], labels={"grade": "Pain", "grade[none]": "No pain"})
    means = pickle.loads(pickle.dumps(fit("grade ~ g + x", "ordinal", data).marginal_means("g")))
    assert_allclose(means.params.to_numpy().reshape(4, 3).sum(axis=0), 1)
    assert means.conf_int(1e-9).stack().between(0, 1).all()
    (table,) = means.report_table().tables
    assert [row[0] for row in table.rows[:5]] == ["Pain: No pain", "a", "b", "c", "Pain: mild"]
    assert table.rows[5][1].text.startswith(f"{means.params['[mild] a']:.2f}")
    assert "[severe] c" in str(means.summary()) and "probability" in means.summary().title

    from matplotlib.figure import Figure

    ax = Figure().subplots()
    means.plot(ax=ax)
    assert_allclose(ax.lines[0].get_xdata(), means.params)
    assert list(ax.lines[0].get_ydata()[:4]) == [1, 2, 3, 5] and ax.get_xlabel() == "probability by g"
