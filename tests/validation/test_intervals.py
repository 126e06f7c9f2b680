"""The intervals of `validate`, against statsmodels' fits and the formulas written out."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, logit

import mipenal as mp
from mipenal.validation.intervals import Instability
from mipenal.validation.measures import Measure
from mipenal.validation.resamples import Repeater

LARGE, SMALL = "y ~ a + b + c", "y ~ b"
Z = stats.norm.ppf(0.975)


def subjects(n=120, signal=1.0):
    rng = np.random.default_rng(1)
    table = pd.DataFrame(rng.normal(size=(n, 3)), columns=list("abc"))
    return table.assign(y=rng.binomial(1, expit(signal * table.a)), site=np.arange(n) // 4)


def fitted(formula, table, **options):
    return mp.PooledGLM.from_formula(formula, table, family="binomial", **options).fit()


def squared_errors(formula, table, training_sets):
    """(models, rows)"""
    return np.array([(table.y - smf.logit(formula, rows).fit(disp=0).predict(table)) ** 2 for rows in training_sets])


def variance_of_mean(values, clusters=None):
    influence = (values - values.mean()) / len(values)
    if clusters is None:
        return influence @ influence
    totals = np.bincount(clusters, influence)
    return totals @ totals * len(totals) / (len(totals) - 1)


def moving(errors, clusters=None):
    return sum(variance_of_mean(row - errors.mean(axis=0), clusters) for row in errors) / (len(errors) - 1)


def added_by_folds(errors, runs, folds, clusters=None):
    share = (folds - 1) * moving(errors, clusters) / np.mean([variance_of_mean(row, clusters) for row in errors])
    assert 0 < share < 1
    return share * np.mean([variance_of_mean(run, clusters) for run in runs]) + errors.mean(axis=1).var(ddof=1)


def logit_margins(value, variance, quantile=Z):
    half = quantile * np.sqrt(variance) / (value * (1 - value))
    return np.abs(expit(logit(value) + np.array([-half, half])) - value)


def brier_interval(check):
    return check.summary_frame().loc["brier", ["lower", "upper"]].to_numpy(float)


@pytest.mark.parametrize("groups", [None, "site"])
def test_repeated_cross_validation_and_a_paired_difference(groups):
    table = subjects()
    clusters = None if groups is None else table.site
    quantile = Z if groups is None else stats.t.ppf(0.975, 29)
    checks = [fitted(formula, table, groups=groups).validate(folds=4, repeats=3, rng=0) for formula in (LARGE, SMALL)]
    labels = checks[0].predictions.fold.unstack().to_numpy().T
    training_sets = [table[run != k] for run in labels for k in range(4)]
    large, small = (squared_errors(formula, table, training_sets) for formula in (LARGE, SMALL))

    def parts(errors):
        runs = np.array([errors[4 * number + run, table.index] for number, run in enumerate(labels)])
        return (
            runs.mean(),
            variance_of_mean(runs.mean(axis=0), clusters),
            added_by_folds(errors[:10], runs, 4, clusters),
        )

    value, held_out, added = parts(large)
    margins = np.sqrt(logit_margins(value, held_out, quantile) ** 2 + quantile**2 * added)
    assert_allclose(brier_interval(checks[0]), value + margins * [-1, 1], rtol=1e-6)
    value, held_out, added = parts(large - small)
    expected = value + quantile * np.sqrt(held_out + added) * np.array([-1, 1])
    assert_allclose(brier_interval(checks[0].compare(checks[1])), expected, rtol=1e-6)


def test_the_bootstrap_and_a_paired_difference(monkeypatch):
    drawn = []
    original = Repeater.bootstrap
    monkeypatch.setattr(Repeater, "bootstrap", lambda self, *task: drawn.append(task[0]) or original(self, *task))
    table = subjects()
    checks = [fitted(formula, table).validate("bootstrap", bootstraps=12, rng=0) for formula in (LARGE, SMALL)]
    counts = np.array(drawn[:12])
    training_sets = [table, *(table.loc[table.index.repeat(times)] for times in counts)]
    large, small = (squared_errors(formula, table, training_sets) for formula in (LARGE, SMALL))

    def expected(errors, margins_of):
        apparent, errors = errors[0].mean(), errors[1:]
        corrected = apparent - np.mean(errors * (counts - 1))
        shares = (counts == 0) / (counts == 0).sum(axis=1, keepdims=True)
        values = (shares * errors).sum(axis=1)
        influence = np.mean(shares * (errors - values[:, None]), axis=0)
        below, above = np.sqrt(margins_of(values.mean(), influence @ influence) ** 2 + Z**2 * moving(errors[:10]))
        centres = corrected, values.mean(), 0.632 * values.mean() + 0.368 * apparent
        return min(centres) - below, max(centres) + above

    assert_allclose(brier_interval(checks[0]), expected(large, logit_margins), rtol=1e-6)
    paired = expected(large - small, lambda _, variance: np.full(2, Z * np.sqrt(variance)))
    assert_allclose(brier_interval(checks[0].compare(checks[1])), paired, rtol=1e-6)


@pytest.mark.parametrize("method", ["cv", "bootstrap"])
def test_a_settled_model_has_about_the_interval_of_a_fixed_one(method):
    res = fitted("y ~ a", subjects(2000, signal=2))
    check, apparent = res.validate(method, repeats=1, bootstraps=40, rng=0), res.performance()
    widths = [np.ptp(found.summary_frame().loc["auc", ["lower", "upper"]]) for found in (check, apparent)]
    assert 0.95 < widths[0] / widths[1] < 1.1


def test_without_a_signal_the_variance_of_the_auc_is_nearly_doubled():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(400, 20))).add_prefix("x").assign(y=np.arange(400) % 2)
    auc = fitted("y ~ .", table).validate(repeats=1, rng=0).summary_frame().loc["auc"]
    mann_whitney = (1 / 200 + 1 / 200) / 12
    assert 1.7 < ((auc.upper - auc.lower) / (2 * Z)) ** 2 / mann_whitney < 2.5


def test_a_fold_that_cannot_predict_all_rows_still_counts(monkeypatch):
    res = fitted(LARGE, subjects())
    usual = res.validate(folds=3, repeats=1, rng=0).summary_frame()
    original = Repeater._predict

    def failing(self, fit, marked, role, rng):
        if role == "given":
            raise ValueError("no")
        return original(self, fit, marked, role, rng)

    monkeypatch.setattr(Repeater, "_predict", failing)
    check = res.validate(folds=3, repeats=1, rng=0)
    assert check.failed == 0 and check.summary_frame().validated.equals(usual.validated)
    assert check.summary_frame().upper["auc"] > usual.upper["auc"]  # it takes the most that the folds can add


def test_a_difference_pairs_the_resamples_that_both_models_have():
    def instability(numbers):
        return Instability(models={k: Measure(k, np.full(2, k)) for k in numbers}, folds=4)

    difference = instability([0, 1, 3]).less(instability([1, 2, 3]))
    assert {k: model.value for k, model in difference.models.items()} == {1: 0, 3: 0}


@pytest.mark.parametrize("method, words", [("cv", "dependence between folds"), ("bootstrap", ".632")])
def test_a_stored_validation_gives_the_same_comparison_and_says_how(method, words, tmp_path):
    options = {"folds": 3, "repeats": 2, "bootstraps": 3, "threshold": 0.01, "rng": 0}
    first, second = (fitted(formula, subjects()).validate(method, **options) for formula in (LARGE, SMALL))
    first.save(tmp_path / "check")
    assert mp.load(tmp_path / "check").compare(second).summary_frame().equals(first.compare(second).summary_frame())
    assert words in first.methods_text()
    sensitivity = first.summary_frame().loc["sensitivity"]
    assert sensitivity.upper == 1 and 0.85 < sensitivity.lower < 0.97


def test_the_order_of_rows_the_scale_of_weights_and_rows_without_weight_change_no_interval():
    rng = np.random.default_rng(2)
    table = subjects().assign(time=rng.exponential(size=120), w=rng.uniform(1, 3, 120), part=np.arange(120) % 3)
    padded = pd.concat([table.assign(w=7 * table.w), table[:9].assign(w=0, a=50)], ignore_index=True)[::-1]
    frames = [
        mp.PooledCox.from_formula("Surv(time, y) ~ a + b", given, weights="w")
        .fit()
        .validate(folds="part", horizon=1)
        .summary_frame()
        for given in (table, padded)
    ]
    assert frames[0].notna().all(axis=None)
    assert_allclose(*frames, rtol=1e-6, atol=1e-9)


def test_the_scaled_brier_score_of_an_empty_model_allows_for_the_error_of_its_risk():
    table = subjects().assign(y=np.arange(120) % 2)
    res = mp.StackedElasticNet.from_formula(LARGE, table, family="binomial").fit(alpha=10)
    lower = res.validate(folds=3, repeats=1, rng=0).summary_frame().lower["scaled_brier"]
    risk = 0.5 + Z * np.sqrt(0.25 / 120)  # the furthest that the population's risk may be from the model's
    assert_allclose(lower, -((risk - 0.5) ** 2) / (risk * (1 - risk)), rtol=0.05)
