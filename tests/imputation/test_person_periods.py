"""A row for each person and period, with a plain 0/1 outcome."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import mipenal as mp


def followed(n):
    """People, and their time split into years."""
    rng = np.random.default_rng(0)
    people = pd.DataFrame({"id": np.arange(n), "x": rng.normal(size=n), "is_hidden": rng.random(n) < 0.4})
    death = rng.exponential(np.exp(1.5 - 0.8 * people.x))
    people = people.assign(years=np.minimum(death, 4), dead=1 * (death < 4))
    rows = people.loc[people.index.repeat(np.ceil(people.years))].reset_index(drop=True)
    rows["year"] = rows.groupby("id").cumcount()
    left = rows.years - rows.year
    return people.drop(columns="id"), rows.assign(years=np.minimum(left, 1), dead=rows.dead * (left <= 1))


PEOPLE, ROWS = followed(1500)
RATE = {"family": "poisson", "exposure": "years"}


def hidden(table):
    return table.assign(x=table.x.mask(table.is_hidden)).drop(columns="is_hidden")


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (ROWS.drop(columns="years").sample(frac=1, random_state=0), {"groups": "id", "family": "binomial"}),
        (ROWS.assign(stop=ROWS.year + ROWS.years), {"subject": "id", **RATE}),
        (PEOPLE, RATE),
    ],
    ids=["discrete time", "split", "one row"],
)
def test_the_length_of_follow_up_counts_once(table, options):
    def slope(frame):
        family = sm.families.Poisson() if "years" in frame else sm.families.Binomial()
        return smf.glm("dead ~ x", frame, family=family, exposure=frame.get("years")).fit().params["x"]

    data = mp.impute(hidden(table), m=3, maxiter=5, formula="dead ~ x", rng=0, **options)
    assert np.mean([slope(frame) for frame in data]) == pytest.approx(slope(table), rel=0.07)


def core(table, **options):
    return mp.impute(hidden(table), m=2, maxiter=1, rng=0, **options).imputer._core


def test_periods_are_told_from_other_clusters():
    rows = ROWS[ROWS.id < 150].drop(columns="years")
    labelled = rows.assign(dead=rows.dead.map({0: "no", 1: "died"})).iloc[::-1]
    firsts, courses = core(labelled, outcome="dead", groups="id").table.periods
    assert (labelled.year.iloc[firsts] == 0).all()
    assert courses[:, 0].sum() == rows.dead.sum() == pytest.approx(courses[:, 1].sum())  # as Nelson-Aalen's hazards do
    first_rows = rows.assign(dead=1 * (rows.year == 0) * (rows.id % 2))
    matched = rows.head(300).assign(id=np.arange(300) // 3, dead=1 * (np.arange(300) % 3 == 2))
    for other in (first_rows, matched, rows.assign(dead=rows.year % 2)):
        assert core(other, outcome="dead", groups="id").table.periods is None


def test_only_an_exposure_that_the_event_ends_is_barred():
    rng = np.random.default_rng(1)
    fixed = PEOPLE.assign(dead=1 * (rng.random(len(PEOPLE)) < 0.1 * PEOPLE.years))
    found = ["years" in core(table, formula="dead ~ x", **RATE).predictors["x"] for table in (PEOPLE, fixed)]
    assert found == [False, True]
