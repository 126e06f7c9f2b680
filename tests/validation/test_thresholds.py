"""Measures at a threshold of risk, against statsmodels, R's survey package, and a known truth under censoring."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import REFERENCE, SURVIVAL, simulate
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.proportion import proportion_confint

import mipenal as mp

R = json.loads((REFERENCE / "paired_answers.json").read_text())["survey"]
PEOPLE = pd.read_csv(REFERENCE / "survey.csv").query("imputation == 1")
SHARES = ["sensitivity", "specificity", "ppv", "npv"]


def logistic(table=PEOPLE, **options):
    return mp.PooledGLM.from_formula("ill ~ g + x", table, family="binomial", **options).fit()


def cells(risk, event, threshold):
    """For each share, whom it counts among those that it is a share of."""
    high, event = np.asarray(risk >= threshold), np.asarray(event == 1)
    return dict(zip(SHARES, [high[event], ~high[~event], event[high], ~event[~high]]))


@pytest.mark.parametrize("threshold", [0.001, 0.3, 0.6, 0.999])
def test_plain_shares_have_wilsons_intervals(threshold):
    res = logistic()
    table = res.performance(threshold=threshold).summary_frame()
    counted = cells(res.predict(), PEOPLE.ill, threshold)
    for name, marks in counted.items():
        if len(marks):
            expected = [marks.mean(), *proportion_confint(marks.sum(), len(marks), method="wilson")]
            assert_allclose(table.loc[name], expected, atol=1e-9)
        else:
            assert table.loc[name].isna().all()
    benefit = counted["ppv"].sum() - (~counted["ppv"]).sum() * threshold / (1 - threshold)
    assert table.estimate.net_benefit == pytest.approx(benefit / len(PEOPLE))


def test_a_survey_matches_r():
    res = logistic(survey=mp.Survey("w", strata="stratum", psu="psu"))
    table = res.performance(threshold=0.4).summary_frame()
    t = stats.t.ppf(0.975, R["df"])
    for name, marks in cells(res.predict(), PEOPLE.ill, 0.4).items():
        share, error = R[name]
        size = min(share * (1 - share) / (error * t / stats.norm.ppf(0.975)) ** 2, len(marks))
        assert_allclose(table.loc[name], [share, *proportion_confint(share * size, size, method="wilson")], rtol=1e-6)
    benefit, error = R["net_benefit"]
    assert_allclose(table.loc["net_benefit"], benefit + t * error * np.array([0, -1, 1]), rtol=1e-6)


def test_censoring_is_allowed_for():
    rng = np.random.default_rng(0)
    x = rng.normal(size=20_000)
    death, end = rng.exponential(np.exp(-x)), rng.uniform(0, 1.2, len(x))
    table = pd.DataFrame({"x": x, "time": np.minimum(death, end), "dead": death <= end})
    check = mp.PooledCox.from_formula("Surv(time, dead) ~ x", table).fit().performance(horizon=0.6, threshold=0.4)
    truth = [marks.mean() for marks in cells(check.predictions.prediction, death <= 0.6, 0.4).values()]
    assert_allclose(check.summary_frame().estimate[SHARES], truth, atol=0.01)
    known = table.dead | (table.time >= 0.6)
    naive = cells(check.predictions.prediction[known], death[known] <= 0.6, 0.4)["ppv"].mean()
    assert abs(naive - truth[2]) > 0.03


def test_imputations_are_averaged_also_where_a_share_is_one_or_undefined():
    frames = simulate("binomial")[0]
    res = mp.PooledGLM.from_formula("y ~ x1 + x2", frames, family="binomial").fit()
    tops = sorted(res.predict(frame).max() for frame in frames)
    frames[0].loc[frames[0].y.idxmax(), "x1"] = 50  # only this row, in this imputation, passes
    table = res.performance(frames, threshold=(tops[-1] + 1) / 2).summary_frame()
    assert table.estimate.sensitivity == pytest.approx(1 / frames[0].y.sum() / 3)
    assert table.estimate.ppv == 1 and table.lower.ppv < 0.25


def test_validation_classes_the_held_out_predictions():
    check = logistic().validate(folds=3, repeats=2, threshold=np.array([0.3, 0.999, 0.3]), rng=0)
    table = check.summary_frame()
    runs = [cells(run.prediction, run.outcome, 0.3) for _, run in check.predictions.groupby("repeat")]
    for name in SHARES:
        row = table.loc[f"{name} at 0.3"]
        assert row.validated == pytest.approx(np.mean([run[name].mean() for run in runs]))
        assert 0 <= row.lower < row.validated < row.upper <= 1
    assert len(table) == 7 + 2 * 5 and np.isnan(table.validated["ppv at 0.999"])
    assert table.validated["sensitivity at 0.999"] == 0 < table.upper["sensitivity at 0.999"]
    assert "each of 0.3 and 0.999 in turn" in check.methods_text()
    for report in (check.summary(), check.report_table()):
        assert "In validation, no subject has a risk of 0.999 or more" in " ".join(report.notes)
        assert report.tables[0].groups == ((7, 5), (13, 5))
        assert report.tables[0].rows[13][0] == "At a risk of 0.999 or more"


def test_the_bootstrap_corrects_them_too():
    noise = np.random.default_rng(0).normal(size=(80, 9))
    table = pd.DataFrame(noise[:, 1:]).add_prefix("x").assign(y=noise[:, 0] > 0)
    res = mp.PooledGLM.from_formula("y ~ .", table, family="binomial").fit()
    found = res.validate("bootstrap", bootstraps=8, threshold=0.5, rng=0).summary_frame().loc[[*SHARES, "net_benefit"]]
    assert (found.validated < found.apparent).all()


@pytest.mark.parametrize(
    ("threshold", "error", "words"),
    [
        (20, ValueError, "below 1"),
        (0, ValueError, "above 0"),
        ([0.1, np.nan], ValueError, "not nan"),
        ([], ValueError, "empty"),
        ("0.2", TypeError, "must be a number"),
        (True, TypeError, "must be a number"),
    ],
)
def test_a_bad_threshold_is_refused(threshold, error, words):
    with pytest.raises(error, match=words):
        logistic().performance(threshold=threshold)


def test_a_threshold_needs_a_risk():
    with pytest.raises(ValueError, match="family='binomial'"):
        mp.PooledGLM.from_formula("ill ~ x", PEOPLE).fit().performance(threshold=0.2)
    with pytest.raises(ValueError, match="horizon="):
        mp.PooledCox.from_formula("Surv(stop, dead) ~ x", SURVIVAL).fit().validate(threshold=0.2)
