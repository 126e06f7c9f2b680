"""The measures of ordinal and multinomial outcomes, against scikit-learn, R and the binary measures."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import REFERENCE
from numpy.testing import assert_allclose
from sklearn import metrics

import mipenal as mp
from mipenal.exceptions import DataWarning
from mipenal.families import get_family
from mipenal.families.response import Response
from mipenal.validation.events import OutcomeLevels
from mipenal.validation.scored_levels import scored_levels

LEVELS = ["none", "mild", "moderate", "severe"]
ANSWERS = json.loads((REFERENCE / "level_measure_answers.json").read_text())
TABLE = pd.read_csv(REFERENCE / "survey.csv", usecols=["imputation", "x", "g", "age", "y", "ill", "w"])
TABLE["grade"] = pd.cut(TABLE.y, [-np.inf, -0.5, 0.5, 1.5, np.inf], labels=LEVELS)
FRAME = TABLE.query("imputation == 1").drop(columns=["imputation", "y"])
TRAIN, TEST = FRAME[::2], FRAME[1::2]
both_families = pytest.mark.parametrize("family", ["ordinal", "multinomial"])


def fit(formula, family, data=TRAIN, **options):
    return mp.PooledGLM.from_formula(formula, data, family=family, **options).fit()


def test_ordinal_measures_match_r():
    res = fit("grade ~ g + I(np.round(x, 1))", "ordinal")
    check = res.performance(TEST)
    found = check.summary_frame().estimate
    assert_allclose(found[["concordance", "calibration_slope"]], [ANSWERS["concordance"][0], ANSWERS["slope"]], 1e-6)
    (concordance,) = check._core.held_out.measures["concordance"]
    # DeLong's variance divides by one less than the size of each level.
    assert 1 < np.linalg.norm(concordance.influence) / ANSWERS["concordance"][1] < 1.03
    assert res.performance().summary_frame().estimate["calibration_slope"] == pytest.approx(1)


def test_multinomial_auc_matches_proc():
    found = fit("grade ~ g + x", "multinomial").performance(TEST).summary_frame()
    assert found.estimate["auc"] == pytest.approx(ANSWERS["hand_till"], rel=1e-9)


@both_families
def test_weighted_measures_match_scikit_learn(family):
    res = fit("grade ~ g + x", family, weights="w")
    check = res.performance(TEST, threshold=0.3)
    found = check.summary_frame().estimate
    predicted, codes, w = res.predict(TEST).to_numpy(), TEST.grade.cat.codes.to_numpy(), TEST.w
    assert_allclose(check.predictions[[f"[{level}] prediction" for level in LEVELS]], predicted)
    assert list(check.predictions.outcome) == list(TEST.grade)
    assert found["deviance"] == pytest.approx(2 * metrics.log_loss(codes, predicted, sample_weight=w))

    if family == "ordinal":
        events = {f">= {LEVELS[k]}": (codes >= k, predicted[:, k:].sum(axis=1)) for k in (1, 2, 3)}
        score, divisor = "rps", 3
    else:
        events = {level: (codes == k, predicted[:, k]) for k, level in enumerate(LEVELS)}
        score, divisor = "brier", 2
    for name, (happened, risk) in events.items():
        assert found[f"[{name}] auc"] == pytest.approx(metrics.roc_auc_score(happened, risk, sample_weight=w))
        assert found[f"[{name}] observed_expected"] == pytest.approx(w @ happened / (w @ risk))
        recall = metrics.recall_score(happened, risk >= 0.3, sample_weight=w)
        assert found[f"[{name}] sensitivity"] == pytest.approx(recall)
    error = sum(metrics.brier_score_loss(*event, sample_weight=w) for event in events.values())
    shares = np.array([np.average(happened, weights=w) for happened, _ in events.values()])
    assert_allclose(found[[score, f"scaled_{score}"]], [error / divisor, 1 - error / (shares @ (1 - shares))])


@both_families
def test_influences_are_the_slopes_in_each_weight(family):
    rng = np.random.default_rng(0)
    n = 600
    probabilities = rng.dirichlet([2, 3, 2, 1], n).T
    codes = (rng.random(n) > probabilities.cumsum(axis=0)).sum(axis=0)
    weight, direction = rng.uniform(0.5, 2, n), rng.normal(size=n)

    def measures(step):
        parts = {"response": Response(1.0 * codes[None]), "fold": np.arange(n) % 2}
        moved = weight * (1 + step * direction)
        return scored_levels(get_family(family, levels=LEVELS), probabilities, weight=moved, **parts).measures()

    above, below = measures(1e-4), measures(-1e-4)
    for name, measure in measures(0).items():
        slope = (above[name].value - below[name].value) / 2e-4
        within = 0.03 if name.endswith(("auc", "concordance")) else 1e-4  # those have DeLong's n - 1
        assert abs(measure.influence @ direction - slope) < within * np.linalg.norm(measure.influence), name


@both_families
@pytest.mark.parametrize("options", [{"folds": 3, "repeats": 1}, {"method": "bootstrap", "bootstraps": 3}], ids=str)
def test_two_levels_give_the_binary_figures(family, options):
    ours, binary = (
        fit("ill ~ g + x", name, weights="w").validate(threshold=0.4, rng=0, **options).summary_frame()
        for name in (family, "binomial")
    )
    event = "[>= 1] " if family == "ordinal" else "[1] "
    ours = ours[ours.index.str.startswith(event) | ~ours.index.str.startswith("[")]
    same = {"concordance": "auc", "rps": "brier", "scaled_rps": "scaled_brier"}
    names = [same.get(name, name.removeprefix(event)) for name in ours.index]
    assert_allclose(ours, binary.loc[names], rtol=1e-5)


@both_families
@pytest.mark.parametrize("model, options", [(mp.PooledGLM, {}), (mp.StackedElasticNet, {"alpha": 0.02})])
def test_a_level_that_a_training_fold_lacks_is_a_named_failure(family, model, options):
    frame = TRAIN.assign(site=np.where(TRAIN.grade == "mild", 0, np.arange(len(TRAIN)) % 3))
    res = model.from_formula("grade ~ x", frame, family=family).fit(**options)
    with pytest.warns(DataWarning, match="1 of 3 resamples failed"):
        check = res.validate(folds="site", repeats=1)
    assert "mild" in check.failures[0] and set(check.predictions.fold) == {0, 1}


def test_a_level_that_new_subjects_lack_is_not_defined():
    check = fit("grade ~ x", "multinomial").performance(TEST[TEST.grade != "severe"])
    assert np.isnan(check.summary_frame().estimate["[severe] auc"])
    assert "No scored subject had the outcome severe" in " ".join(check.summary().notes)
    with pytest.raises(ValueError, match="nobody who was scored has it"):
        check.plot("roc", level="severe")


@pytest.mark.parametrize(
    "outcome, family, measure", [("grade", "multinomial", "scaled_brier"), ("ill", "gaussian", "rsquared")]
)
def test_nothing_is_explained_of_an_outcome_that_does_not_vary(outcome, family, measure):
    res = fit(f"{outcome} ~ x", family, weights="w")
    for size in (13, 21, 30):  # the weighted mean of a constant is off by rounding at some
        alike = TEST[:size].assign(grade="mild", ill=0.7)
        assert np.isnan(res.performance(alike).summary_frame().estimate[measure])


def test_the_roc_curve_of_a_rare_level_reaches_its_corner():
    frame = TRAIN.assign(grade=TRAIN.grade.mask((TRAIN.grade == "severe") & (TRAIN.age % 3 > 0), "mild"))
    check = fit("grade ~ x", "multinomial", frame).validate("bootstrap", bootstraps=5, rng=0)
    assert [curves.true_positives[-1] for curves in check._core.event_curves.values()] == pytest.approx([1] * 4)


def test_comparisons_follow_the_labels_and_not_their_codes():
    reversed_levels = TRAIN.assign(grade=TRAIN.grade.cat.reorder_categories(LEVELS[::-1]))
    first, second = (fit("grade ~ x", "multinomial", data).performance(TEST) for data in (TRAIN, reversed_levels))
    assert_allclose(first.compare(second).summary_frame()[["difference", "lower", "upper"]], 0, atol=1e-6)

    ordered = fit("grade ~ x", "ordinal").performance(TEST)
    both = ordered.compare(first)
    assert list(both.summary_frame().index) == ["deviance"] and "Mean deviance" in str(both)
    with pytest.raises(ValueError, match="Plot each model"):
        both.plot()
    with pytest.raises(ValueError, match="different outcomes"):
        ordered.compare(fit("grade ~ x", "ordinal", reversed_levels).performance(TEST))


def test_reports_and_plots_name_each_cut():
    from matplotlib import pyplot

    check = fit("grade ~ g + x", "ordinal").validate(folds=2, repeats=1, threshold=[0.3, 0.999], rng=0)
    stored = pickle.loads(pickle.dumps(check))
    pd.testing.assert_frame_equal(stored.predictions, check.predictions)
    stored.remove_data()
    (table,) = stored.report_table().tables
    headings = [(table.rows[place][0], count) for place, count in table.groups]
    assert headings[:2] == [("Outcome mild or higher", 3), ("Outcome mild or higher, at a risk of 0.3 or more", 5)]
    assert "0.999 or more for the outcome severe or higher" in " ".join(stored.summary().notes)
    assert "ranked probability score" in stored.methods_text()

    figure = stored.plot("calibration")
    assert [ax.get_xlabel() for ax in figure.axes] == [f"Predicted risk of {level} or higher" for level in LEVELS[1:]]
    pyplot.close(figure)
    with pytest.raises(ValueError, match="level='severe'"):
        stored.plot("roc", ax=figure.axes[0])
    with pytest.raises(ValueError, match="that level or a higher one"):
        stored.plot("roc", level="none")


def test_a_long_scale_is_scored_at_ten_cuts():
    for count in range(11, 102):
        places = [event.place for event in OutcomeLevels(tuple(range(count)), True).events()]
        assert len(set(places)) == 10 and min(places) >= 1 and max(places) < count
