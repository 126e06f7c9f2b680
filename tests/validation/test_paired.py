"""Held-out predictions, and two models on the same subjects: against R's pROC, survey and survival, and by hand."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import REFERENCE, SURVIVAL, simulate
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import mipenal as mp

R = json.loads((REFERENCE / "paired_answers.json").read_text())
PEOPLE = pd.read_csv(REFERENCE / "survey.csv").query("imputation == 1")
SIDES = np.array([0, -1, 1])
QUICK = {"folds": 2, "repeats": 1, "rng": 0}


def logistic(formula="ill ~ g + x", table=PEOPLE, **options):
    return mp.PooledGLM.from_formula(formula, table, family="binomial", **options).fit()


def cox(terms, **options):
    return mp.PooledCox.from_formula(f"Surv(stop, dead) ~ {terms}", SURVIVAL, **options).fit()


def difference(first, second, measure):
    return first.compare(second).summary_frame().loc[measure, ["difference", "lower", "upper"]]


@pytest.fixture(scope="module")
def checks():
    lasso = mp.StackedElasticNet.from_formula("ill ~ g + x + age", PEOPLE, family="binomial").fit(alpha=0.03)
    return [res.validate(threshold=0.4, **QUICK) for res in (lasso, logistic("ill ~ g + y"))]


# The predictions


def test_predictions_are_those_of_models_that_never_saw_the_subject():
    table = PEOPLE.set_axis([f"p{k}" for k in range(len(PEOPLE))])
    found = logistic(table=table).validate(folds=2, repeats=2, rng=0).predictions
    assert found.index.names == ["subject", "repeat"] and found.index.is_unique and len(found) == 2 * len(table)
    for _, fold in found.groupby(["repeat", "fold"]):
        labels = fold.index.get_level_values("subject")
        by_hand = smf.logit("ill ~ g + x", table.drop(labels)).fit(disp=0).predict(table.loc[labels])
        assert_allclose(fold[["outcome", "prediction"]].T, [table.ill[labels], by_hand], rtol=1e-5)


def test_the_bootstrap_gives_those_that_each_sample_left_out():
    table = pd.DataFrame({"y": 8.0 ** np.arange(8)})  # a sample's mean spells out how often each row was drawn
    found = mp.PooledGLM.from_formula("y ~ 1", table).fit().validate("bootstrap", bootstraps=3, rng=1).predictions
    for _, sample in found.groupby("repeat"):
        counts = round(8 * sample.prediction.iloc[0]) // 8 ** np.arange(8) % 8
        assert counts.sum() == 8
        assert sample.index.get_level_values("subject").tolist() == np.flatnonzero(counts == 0).tolist()


def test_survival_predictions_are_risks_by_the_horizon():
    folds = np.arange(len(SURVIVAL)) % 2
    found = cox("x + z", weights="w").validate(folds=folds, horizon=20).predictions.xs(0, level="repeat")
    trained = mp.PooledCox.from_formula("Surv(stop, dead) ~ x + z", SURVIVAL[folds == 1], weights="w").fit()
    assert_allclose(found.prediction[folds == 0], 1 - trained.predict(SURVIVAL[folds == 0], times=[20])[20])
    assert_allclose(
        found[["outcome", "time", "weight"]].T, [SURVIVAL.dead, SURVIVAL.stop, SURVIVAL.w / SURVIVAL.w.mean()]
    )


def test_an_imputed_outcome_is_not_among_the_predictions():
    table = PEOPLE[["ill", "g", "x"]].assign(ill=PEOPLE.ill.mask(PEOPLE.index % 7 == 0))
    found = logistic(table=mp.impute(table, m=2, maxiter=1, rng=0)).performance().predictions
    assert found.outcome.equals(table.ill.dropna())


def test_removing_the_data_leaves_no_subject(checks, tmp_path):
    first, second = pickle.loads(pickle.dumps(checks))
    assert first.predictions.equals(checks[0].predictions)
    comparison = first.compare(second)
    assert comparison.summary_frame().equals(checks[0].compare(checks[1]).summary_frame())
    first.save(tmp_path / "check", remove_data=True)
    comparison.save(tmp_path / "comparison")
    secret = first.predictions.prediction.to_numpy()[7].tobytes()
    assert secret in pickle.dumps(first) and not any(secret in file.read_bytes() for file in tmp_path.iterdir())
    loaded = mp.load(tmp_path / "comparison")
    assert str(loaded) == str(comparison) and loaded.methods_text() == comparison.methods_text()
    with pytest.raises(ValueError, match="Leave it out"):
        first.remove_data(fill=True)
    assert first.remove_data() is first and str(first) == str(checks[0])
    for call in (lambda: first.predictions, lambda: first.compare(second), lambda: second.compare(first)):
        with pytest.raises(ValueError, match=r"remove_data.*validate\(\) again"):
            call()


# The differences


def test_the_difference_in_auc_is_delongs():
    first, second = (logistic(f"ill ~ g + {name}", PEOPLE[::2]).performance(PEOPLE[1::2]) for name in ("x", "age"))
    assert_allclose(difference(first, second, "auc"), R["delong"], rtol=1e-6)


def test_the_difference_in_concordance_matches_survival():
    first, second = cox("x + z").performance(), cox("z + g").performance()
    estimate, error = R["concordance"]
    assert_allclose(difference(first, second, "concordance"), estimate + 1.959963985 * error * SIDES, rtol=1e-6)
    assert "the larger model is favoured" in " ".join(first.compare(second).summary().notes)


def test_a_difference_in_a_survey_matches_r():
    survey = mp.Survey("w", strata="stratum", psu="psu")
    first, second = (logistic(formula, survey=survey).performance() for formula in ("ill ~ g + x", "ill ~ age"))
    estimate, error = R["survey"]["brier_difference"]
    margin = stats.t.ppf(0.975, R["survey"]["df"]) * error
    assert_allclose(difference(first, second, "brier"), estimate + margin * SIDES, rtol=1e-6)


def test_shares_that_agree_on_everyone_still_have_an_interval():
    check = logistic().performance(threshold=0.4)
    table = check.compare(check).summary_frame()
    assert (table.difference == 0).all() and table.upper.auc == 0
    assert table.upper.sensitivity == pytest.approx(2.772 / PEOPLE.ill.sum(), rel=1e-3)


def test_swapping_the_models_turns_the_signs(checks):
    forth, back = checks[0].compare(checks[1]).summary_frame(), checks[1].compare(checks[0]).summary_frame()
    assert_allclose(forth[["first", "second"]].T, [check.summary_frame().validated for check in checks])
    assert_allclose(forth[["difference", "lower", "upper"]], -back[["difference", "upper", "lower"]])
    assert (forth.lower < forth.difference).all()


@pytest.mark.parametrize(
    "options", [QUICK | {"complete_at_use": True}, {"method": "bootstrap", "bootstraps": 2, "rng": 0}]
)
def test_a_model_with_gaps_is_compared_with_one_without(options):
    frames, table = simulate("binomial")
    large = logistic("y ~ x1 + x2 + off", mp.ImputedData(frames, original=table)).validate(reimpute=False, **options)
    found = difference(large, logistic("y ~ off", table).validate(**options), "auc")
    assert found.lower < found.difference < found.upper and found.difference > 0.1


def test_measures_that_mean_different_things_are_left_out():
    comparison = cox("x").performance(horizon=20).compare(cox("x", strata="arm").performance(horizon=20))
    assert "auc" in comparison.summary_frame().index and "concordance" not in comparison.summary_frame().index
    assert comparison.summary().notes[-1].endswith("concordance and calibration slope.")
    normal, gamma = (mp.PooledGLM.from_formula("age ~ x", PEOPLE, family=name).fit() for name in ("gaussian", "gamma"))
    assert list(normal.performance().compare(gamma.performance()).summary_frame().index) == ["rsquared", "rmse"]
    with pytest.raises(ValueError, match="no measure in common"):
        cox("x").performance().compare(cox("x", strata="arm").performance())


UNLIKE = {
    "same subjects": lambda: logistic(subset="age > 40").validate(**QUICK),
    "same order": lambda: logistic(table=PEOPLE[::-1]).validate(**QUICK),
    "different outcomes": lambda: logistic("dead ~ x").validate(**QUICK),
    "same weights=": lambda: logistic(weights="w").validate(**QUICK),
    "same groups=": lambda: logistic(groups=np.arange(len(PEOPLE)) // 3).validate(**QUICK),
    "same threshold=": lambda: logistic().validate(threshold=0.2, **QUICK),
    "folds differ.*rng=0": lambda: logistic().validate(**QUICK | {"rng": 1}),
    "folds differ.*repeats=": lambda: logistic().validate(**QUICK | {"repeats": 2}),
    "from performance": lambda: logistic().performance(),
    "method='bootstrap'": lambda: logistic().validate("bootstrap", bootstraps=1),
}


@pytest.fixture(scope="module")
def plain():
    return logistic("ill ~ x").validate(**QUICK)


@pytest.mark.parametrize("words", UNLIKE)
def test_what_is_not_paired_is_refused(plain, words):
    with pytest.raises(ValueError, match=words):
        plain.compare(UNLIKE[words]())


def test_other_refusals(plain):
    with pytest.raises(ValueError, match="same horizon="):
        cox("x").performance(horizon=20).compare(cox("z").performance())
    with pytest.raises(ValueError, match="bootstrap samples differ"):
        cox("x").validate("bootstrap", bootstraps=1, rng=0).compare(cox("z").validate("bootstrap", bootstraps=1, rng=1))
    with pytest.raises(TypeError, match=r"validate\(\)"):
        plain.compare(logistic())
    with pytest.raises(TypeError, match="two texts"):
        plain.compare(plain, names="ab")
    with pytest.raises(ValueError, match="two different"):
        plain.compare(plain, names=["a", "a"])
    with pytest.raises(ValueError, match="selector"):
        plain.plot("selection")


def test_the_same_folds_may_have_other_labels():
    folds = np.arange(len(PEOPLE)) % 2
    first, second = logistic().validate(folds=folds), logistic().validate(folds=np.array(["b", "a"])[folds])
    assert_allclose(first.compare(second).summary_frame().difference, 0, atol=1e-9)


def test_a_fold_that_fails_for_one_model_is_owned_up_to():
    table = PEOPLE.assign(g=PEOPLE.g.mask(PEOPLE.index == 3, "rare"))
    large, small = (mp.PooledGLM.from_formula(formula, table).fit() for formula in ("y ~ x + g", "y ~ x"))
    with pytest.warns(mp.DataWarning, match="1 of 2 resamples failed"):
        check = large.validate(**QUICK)
    assert len(check.predictions) == len(table) / 2
    text = check.compare(small.validate(**QUICK)).methods_text()
    assert "For Model 1, of 2 resamples, 1 failed" in text and "each model lacks the resamples" in text


# Reports


def test_the_text_says_what_each_model_did(checks, tmp_path):
    comparison = checks[0].compare(checks[1], names=["Lasso", "A & B"])
    text = comparison.methods_text()
    assert text.count("2-fold cross-validation") == 1 and "Lasso less A & B, on the same subjects and folds" in text
    assert "For Lasso, in every resample the selection" in text and "For A & B, in every resample the fit" in text
    row = comparison.summary_frame().loc["auc"]
    assert comparison.report_table().tables[0].rows[0][3].text.startswith(f"{row.difference:.3f} ({row.lower:.3f}")
    mp.save_report([comparison, comparison.report_table(), checks[0].report_table()], tmp_path / "report.html")
    assert "A &amp; B" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("kind", ["calibration", "roc", "decision"])
def test_plots_overlay_both_models(checks, kind):
    both = Figure().subplots()
    checks[0].compare(checks[1], names=["_new", "old"]).plot(kind, ax=both)
    shown = [next(line for line in both.lines if name in line.get_label()) for name in ("_new", "old")]
    assert shown[0].get_color() != shown[1].get_color()
    assert "_new" in "".join(label.get_text() for label in both.get_legend().get_texts())
    for check, line in zip(checks, shown):
        alone = Figure().subplots()
        check.plot(kind, ax=alone)
        assert any(np.array_equal(line.get_xydata(), other.get_xydata()) for other in alone.lines)


def test_the_selection_plot_shows_each_terms_share(checks):
    ax = Figure().subplots()
    checks[0].plot("selection", ax=ax)
    terms = [label.get_text() for label in ax.get_yticklabels()]
    bars = {terms[round(bar.get_center()[1])]: bar for bar in ax.patches}
    assert {term: bar.get_width() for term, bar in bars.items()} == checks[0].selection_frequency.to_dict()
    assert to_hex(bars["x"].get_facecolor()) != to_hex(bars["age"].get_facecolor())
    ax = Figure().subplots()
    checks[0].compare(checks[1]).plot("selection", ax=ax)
    assert len(ax.patches) == 8 and [note.get_text() for note in ax.texts] == ["not a candidate"] * 3
