"""The rows of one person count as one person."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn import metrics

import mipenal as mp

PERIODS = "Surv(start, stop, event) ~ x + z"


def cohort(seed=0, n=120):
    """One row for each person, and the same follow-up in up to three periods."""
    rng = np.random.default_rng(seed)
    people = pd.DataFrame({"id": np.arange(n), "x": rng.normal(size=n), "z": rng.normal(size=n), "start": 0.0})
    death, end = rng.exponential(np.exp(-people.x)), rng.uniform(0, 3, n)
    people = people.assign(stop=np.minimum(death, end), event=1 * (death < end))
    parts = [
        people.assign(start=low, stop=people.stop.clip(upper=high), event=people.event * (people.stop <= high))
        for low, high in [(0, 0.3), (0.3, 1), (1, 9)]
    ]
    rows = pd.concat(parts).query("stop > start").sample(frac=1, random_state=0).reset_index(drop=True)
    return (table.assign(years=table.stop - table.start, fold=table.id % 3) for table in (people, rows))


def cox(table, formula=PERIODS, **options):
    return mp.PooledCox.from_formula(formula, table, **options).fit()


def checks(res, new, horizon=None, folds=3):
    return [
        res.performance(horizon=horizon),
        res.performance(new, horizon),
        res.validate(folds=folds, repeats=1, horizon=horizon, rng=0),
        res.validate("bootstrap", bootstraps=3, horizon=horizon, rng=0),
    ]


@pytest.mark.parametrize("option, folds", [("subject", 3), ("groups", "fold")])
def test_splitting_follow_up_changes_no_figure_curve_or_count(option, folds):
    (people, rows), (new_people, new_rows) = cohort(), cohort(1)
    whole = checks(cox(people, "Surv(stop, event) ~ x + z", **{option: "id"}), new_people, 0.8, folds)
    for unsplit, split in zip(whole, checks(cox(rows, **{option: "id"}), new_rows, 0.8, folds)):
        assert_allclose(split.summary_frame(), unsplit.summary_frame(), atol=1e-6)
        assert_allclose(split._core.curves.calibration, unsplit._core.curves.calibration, atol=1e-6)
        heading = split._core.heading
        assert heading["Subjects scored"] == "120" and int(heading["Rows scored"]) > 200
        assert heading["Events by then"] == unsplit._core.heading["Events by then"]


def test_splitting_a_counts_time_at_risk_changes_no_figure():
    (people, rows), (new_people, new_rows) = cohort(), cohort(1)
    options = {"family": "poisson", "exposure": "years", "subject": "id", "groups": "id"}
    whole, split = (mp.PooledGLM.from_formula("event ~ x", table, **options).fit() for table in (people, rows))
    for unsplit, in_periods in zip(checks(whole, new_people), checks(split, new_rows)):
        assert_allclose(in_periods.summary_frame(), unsplit.summary_frame(), atol=1e-6)


def test_a_person_whose_last_period_has_no_outcome_is_left_out_whole():
    people, rows = cohort()
    res = cox(rows, subject="id")
    lost = rows.id[rows.start == 1].iloc[:4]
    found = res.performance(rows.assign(event=rows.event.mask(rows.id.isin(lost) & (rows.start == 1))))
    assert_allclose(found.summary_frame(), res.performance(people[~people.id.isin(lost)]).summary_frame())
    assert "not observed: 4 subjects" in found._core.notes[-1]


@pytest.mark.parametrize(
    "change, reason",
    [
        (lambda rows: rows.assign(z=rows.z + rows.start), "'z' changes"),
        (lambda rows: rows.query("start != 0.3"), "without a break"),
        (lambda rows: rows.query("start > 0"), "from time 0"),
        (lambda rows: rows.assign(event=1), "after an event"),
    ],
)
def test_risks_are_refused_where_a_subject_has_no_one_risk(change, reason):
    _, rows = cohort()
    with pytest.raises(ValueError, match=reason):
        cox(change(rows), subject="id").performance(horizon=0.8)


def test_periods_that_nothing_names_are_called_rows_and_questioned():
    _, rows = cohort()
    with pytest.warns(mp.DataWarning, match="subject="):
        check = cox(rows).validate(folds=2, repeats=1, rng=0)
    assert "Subjects scored" not in check._core.heading
    unnamed = cox(rows, subject="id").performance(rows.drop(columns="id"))
    assert "Subjects scored" not in unnamed._core.heading and "column of subjects" in unnamed._core.notes[0]


def test_visits_share_their_persons_weight():
    rng = np.random.default_rng(0)
    who = np.repeat(np.arange(60), rng.integers(1, 6, 60))
    table = pd.DataFrame({"id": who, "x": rng.normal(size=len(who))})
    table["y"] = 1 * (table.x + rng.normal(size=len(who)) > 0)
    res = mp.PooledGLM.from_formula("y ~ x", table, family="binomial", subject="id").fit()
    share = 1 / np.bincount(who)[who]
    expected = [
        score(table.y, res.predict(), sample_weight=share)
        for score in (metrics.roc_auc_score, metrics.brier_score_loss)
    ]
    for found in (res.performance(), res.performance(table)):
        assert_allclose(found.summary_frame().estimate[["auc", "brier"]], expected)
        assert found._core.heading["Subjects scored"] == "60"


def test_the_periods_of_a_discrete_time_model_are_not_shared():
    _, rows = cohort()
    res = mp.PooledGLM.from_formula("event ~ x + C(start)", rows, family="binomial", subject="id").fit()
    assert res.performance().summary_frame().estimate.observed_expected == pytest.approx(1)


def test_a_trait_on_a_row_without_an_outcome_is_used():
    rng = np.random.default_rng(0)
    who = np.arange(120) // 3
    table = pd.DataFrame({"id": who, "x": rng.normal(size=40)[who]}).assign(y=lambda f: f.x + rng.normal(size=120))
    is_first = table.index % 3 == 0
    exported = table.assign(x=table.x.where(is_first), y=table.y.mask(is_first))
    res = mp.PooledGLM.from_formula("y ~ x", mp.impute(exported, m=2, maxiter=2, subject="id", rng=0)).fit()
    assert_allclose(res.performance(exported).summary_frame(), res.performance(table[~is_first]).summary_frame())
