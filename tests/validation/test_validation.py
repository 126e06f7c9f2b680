"""Performance and validation, against R's pROC, rms and survival, scikit-learn, and loops by hand."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import REFERENCE, SURVIVAL, simulate
from numpy.testing import assert_allclose
from patsy import bs as spline  # noqa: F401
from scipy.special import logit
from sklearn import metrics

import mipenal as mp

R = json.loads((REFERENCE / "validation_answers.json").read_text())
SURVEY = pd.read_csv(REFERENCE / "survey.csv").query("imputation == 1")
FORMULA = "y ~ x1 + x2 + x3 + g"


def standard_error(row):
    """From an interval on the logit scale."""
    return (logit(row.upper) - logit(row.lower)) / (2 * 1.959963985) * row.estimate * (1 - row.estimate)


def test_a_binary_outcome_matches_proc_and_rms():
    res = mp.PooledGLM.from_formula("ill ~ g + I(x.round(1))", SURVEY[::2], family="binomial").fit()
    table = res.performance(SURVEY[1::2]).summary_frame()
    assert_allclose([table.estimate.auc, standard_error(table.loc["auc"])], R["auc"], rtol=1e-6)
    found = table.estimate[["brier", "calibration_slope", "calibration_intercept"]]
    assert_allclose(found, [R["brier"], R["slope"], R["intercept"]], rtol=1e-4)


CASES = {
    "plain": ("Surv(stop, dead) ~ x + z", {}),
    "tied": ("Surv(stop, dead) ~ g", {}),
    "strata": ("Surv(stop, dead) ~ x + z", {"strata": "arm"}),
    "late": ("Surv(start, stop, dead) ~ x + z", {}),
    "weights": ("Surv(stop, dead) ~ x + z", {"weights": "w"}),
}


@pytest.mark.parametrize("case", CASES)
def test_concordance_matches_survival(case):
    formula, options = CASES[case]
    res = mp.PooledCox.from_formula(formula, SURVIVAL, **options).fit()
    table = res.performance().summary_frame()
    row = table.loc["concordance"]
    assert_allclose([row.estimate, standard_error(row)], R["concordance"][case], rtol=1e-6)
    assert table.estimate.calibration_slope == pytest.approx(1)
    assert_allclose(res.performance(SURVIVAL).summary_frame(), table)


def test_measures_at_a_horizon_allow_for_censoring():
    res = mp.PooledCox.from_formula("Surv(stop, dead) ~ x + z", SURVIVAL).fit()
    horizon = SURVIVAL.stop.median()
    risk = 1 - res.predict(times=[horizon])[horizon]
    table = res.performance(horizon=horizon).summary_frame()
    assert table.estimate.observed_expected == pytest.approx(R["risk_by_median"] / risk.mean(), rel=0.02)
    everyone_dies = SURVIVAL.assign(dead=1)
    table = res.performance(everyone_dies, horizon).summary_frame().estimate
    died = SURVIVAL.stop <= horizon
    assert_allclose([table.auc, table.brier], [metrics.roc_auc_score(died, risk), metrics.brier_score_loss(died, risk)])


def test_censoring_that_is_added_leaves_those_measures_where_they_were():
    rng = np.random.default_rng(0)
    x = rng.standard_normal(30000)
    whole = pd.DataFrame({"x": x, "t": rng.exponential(np.exp(-x)), "dead": 1})
    end = rng.uniform(0, 2, 30000)
    censored = whole.assign(t=np.minimum(whole.t, end), dead=1 * (whole.t <= end))
    res = mp.PooledCox.from_formula("Surv(t, dead) ~ x", whole).fit()
    first, second = (res.performance(new, 1).summary_frame().estimate.drop("concordance") for new in (whole, censored))
    assert_allclose(first, second, atol=0.025)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_weighted_measures_match_scikit_learn(family):
    train, test = (simulate(family, n=200, seed=seed)[0][0] for seed in (0, 1))
    res = mp.PooledGLM.from_formula(FORMULA, train, family=family, weights="w").fit()
    found = res.performance(test.assign(y=test.y.mask(test.index < 9)))
    test = test[9:]
    scorers = {
        "gaussian": {"rsquared": metrics.r2_score, "rmse": lambda *a, **k: metrics.mean_squared_error(*a, **k) ** 0.5},
        "binomial": {"auc": metrics.roc_auc_score, "deviance": lambda *a, **k: 2 * metrics.log_loss(*a, **k)},
        "poisson": {"deviance": metrics.mean_poisson_deviance},
    }
    for name, score in scorers[family].items():
        assert found.summary_frame().estimate[name] == pytest.approx(
            score(test.y, res.predict(test), sample_weight=test.w)
        )
    assert "9 subjects" in str(found.summary()) and found.plot().axes


def test_intervals_cover_on_clustered_subjects():
    rng = np.random.default_rng(0)

    def sample(clusters):
        site = np.repeat(np.arange(clusters), 8)
        x, u = rng.standard_normal((2, clusters))[:, site] + 0.5 * rng.standard_normal((2, len(site)))
        return pd.DataFrame({"x": x, "y": 1 * (x + u + rng.logistic(size=len(site)) > 0), "site": site})

    res = mp.PooledGLM.from_formula("y ~ x", sample(60), family="binomial", groups="site").fit()
    truth = res.performance(sample(10000)).summary_frame().estimate
    tables = [res.performance(sample(80)).summary_frame() for _ in range(100)]
    assert np.mean([(row.lower < truth) & (truth < row.upper) for row in tables], axis=0).min() > 0.87


def test_cross_validation_is_the_loop_by_hand():
    frame = simulate("binomial", n=200)[0][0]
    fold = np.arange(200) % 4
    risk = pd.concat([smf.logit(FORMULA, frame[fold != k]).fit(disp=0).predict(frame[fold == k]) for k in range(4)])
    risk = risk.sort_index()
    check = mp.PooledGLM.from_formula(FORMULA, frame, family="binomial").fit().validate(folds=fold, repeats=1)
    table = check.summary_frame()
    assert list(table.columns) == ["apparent", "validated", "lower", "upper"]
    assert table.validated.auc == pytest.approx(
        np.mean([metrics.roc_auc_score(frame.y[fold == k], risk[fold == k]) for k in range(4)])
    )
    assert table.validated.brier == pytest.approx(metrics.brier_score_loss(frame.y, risk))
    threshold = 0.3
    benefit = np.mean((risk >= threshold) * (frame.y - (1 - frame.y) * threshold / (1 - threshold)))
    assert check.plot("decision").axes[0].lines[0].get_ydata()[29] == pytest.approx(benefit)
    drawn = metrics.auc(*check.plot("roc").axes[0].lines[0].get_data())
    assert drawn == pytest.approx(metrics.roc_auc_score(frame.y, risk), abs=0.005)


@pytest.fixture(scope="module")
def noise():
    rng = np.random.default_rng(2)
    frame = pd.DataFrame(rng.standard_normal((200, 15))).add_prefix("x")
    data = mp.impute(
        frame.mask(rng.random(frame.shape) < 0.25).assign(y=rng.integers(2, size=200)), 3, maxiter=3, rng=0
    )
    return mp.MIStepwise.from_formula("y ~ .", data, family="binomial").fit(p_enter=0.3, p_remove=0.35)


def test_noise_is_found_out_and_one_seed_gives_one_answer(noise):
    check = noise.validate(folds=5, repeats=3, rng=0)
    auc = check.summary_frame().loc["auc"]
    assert auc.apparent > 0.6 and abs(auc.validated - 0.5) < 0.07 and auc.lower < 0.5 < auc.upper
    assert noise.validate(folds=5, repeats=3, rng=0, n_jobs=2).summary_frame().equals(check.summary_frame())
    assert check.selection_frequency.between(0, 1).all() and check.selection_frequency[noise.selected].mean() > 0.5
    assert str(pickle.loads(pickle.dumps(check)).summary()) == str(check.summary())
    assert len(pickle.dumps(pickle.loads(pickle.dumps(check)).remove_data())) < 20000
    corrected = noise.validate("bootstrap", bootstraps=15, rng=0)
    assert corrected.summary_frame().validated.auc < auc.apparent - 0.05 and corrected.plot().axes
    assert "optimistic" in str(noise.validate(folds=2, repeats=1, reimpute=False, rng=0))
    with pytest.raises(ValueError, match="refit=True"):
        noise.refit().validate()


@pytest.mark.parametrize(
    "formulas",
    [
        ("y ~ x", "y ~ np.abs(x)", "y ~ I(np.fabs(x))"),
        ("y ~ bs(x, df=4)", "y ~ spline(x, df=4)", "y ~ bs (x, df=4)"),
        ("y ~ bs(np.log(x), df=3) + x", "y ~ bs(log_x, df=3) + x"),  # only the spline stops at its bound
    ],
)
def test_the_spelling_of_a_term_changes_nothing(formulas):
    rng = np.random.default_rng(0)
    x = rng.lognormal(0, 1.5, 80)
    table = pd.DataFrame({"x": x, "log_x": np.log(x), "y": x + rng.normal(0, 0.1, 80)})
    checks = [mp.PooledGLM.from_formula(f, table).fit().validate(folds=4, repeats=1, rng=0) for f in formulas]
    for check in checks[1:]:
        assert_allclose(check.summary_frame(), checks[0].summary_frame(), atol=1e-7)


def test_an_outcome_is_coded_as_in_the_fit_in_new_rows_and_in_folds():
    table = simulate()[0][0]
    fixed = f"I((y - {table.y.mean()}) / {table.y.std(ddof=0)})"
    learned, stated = (mp.PooledGLM.from_formula(f"{left} ~ x1", table).fit() for left in ("standardize(y)", fixed))
    for job in (lambda res: res.performance(table.assign(y=table.y + 9)), lambda res: res.validate(folds=3, rng=0)):
        assert_allclose(job(learned).summary_frame(), job(stated).summary_frame(), atol=1e-8)
    with pytest.warns(mp.DataWarning, match="depends on the other rows"):
        mp.PooledGLM.from_formula("I(y / y.max()) ~ x1", table).fit().validate(folds=2, repeats=1, rng=0)

    state = pd.Categorical(np.where(table.y > table.y.median(), "case", "control"), ["control", "case"])
    res = mp.PooledGLM.from_formula("state ~ x1", table.assign(state=state), family="binomial").fit()
    as_text = res.performance(table.assign(state=state.astype(str))).summary_frame()
    assert_allclose(as_text, res.performance().summary_frame(), atol=1e-8)


def test_failed_resamples_are_counted_and_reported():
    frame = simulate(n=100)[0][0]
    frame["g"] = frame.g.astype(str).mask(frame.index == 0, "alone")
    res = mp.PooledGLM.from_formula("y ~ bs(x1, df=3) + g", frame).fit()
    with pytest.warns(mp.DataWarning, match="2 of 10 resamples failed.*unknown level 'alone'"):
        check = res.validate(folds=5, repeats=2, rng=0)
    assert check.failed == 2 and "2 of 10 resamples failed" in str(check.summary())


@pytest.mark.parametrize("method", ["cv", "bootstrap"])
@pytest.mark.parametrize("complete_at_use", [False, True])
@pytest.mark.parametrize("design", ["survey", "clusters", "subset"])
def test_a_cox_lasso_validates_under_any_sampling(method, complete_at_use, design):
    table = SURVEY[["stratum", "psu", "w", "x", "g", "age", "time", "dead"]].assign(
        x=SURVEY.x.mask(SURVEY.age % 5 == 0)
    )
    data = mp.impute(table, m=2, maxiter=2, outcome="Surv(time, dead)", methods={"psu": None, "stratum": None}, rng=0)
    options = {
        "survey": {"survey": mp.Survey("w", "psu", "stratum")},
        "clusters": {"groups": "stratum", "weights": "w", "strata": np.arange(360) % 2},
        "subset": {"subset": "x < 1.5"},
    }
    res = mp.StackedElasticNet.from_formula("Surv(time, dead) ~ x + g + age", data, **options[design]).fit(alpha=0.01)
    check = res.validate(method, 3, 1, 5, horizon=60, complete_at_use=complete_at_use, rng=0)
    table = check.summary_frame()
    assert check.failed == 0 and table.notna().all(axis=None) and (table.lower < table.validated).all()
    assert 0.55 < table.validated.concordance < table.apparent.concordance + 0.03
    assert all(check.plot(kind).axes for kind in ("calibration", "roc", "decision"))
