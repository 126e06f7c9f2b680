"""Tables and text count people, however many rows each has."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mipenal as mp

PERIODS = "Surv(start, stop, event)"


def cohort(n=120):
    """A row for each person, and a row for each of their periods, in no order."""
    rng = np.random.default_rng(0)
    people = pd.DataFrame({"id": np.arange(n), "x": rng.normal(size=n), "arm": rng.choice(["a", "b"], n)})
    people = people.assign(stop=rng.uniform(0.1, 3, n), event=rng.random(n) < 0.6, w=rng.uniform(1, 3, n))
    people = people.assign(dose=rng.normal(size=n), z=pd.Series(rng.normal(size=n)).mask(rng.random(n) < 0.3))
    parts = []
    for start in (0, 1, 2):
        at_risk = people[people.stop > start]
        ends = {"stop": at_risk.stop.clip(upper=start + 1), "event": at_risk.event & (at_risk.stop <= start + 1)}
        parts.append(at_risk.assign(start=start, dose=at_risk.dose + start, **ends))
    return people, pd.concat(parts).sample(frac=1, random_state=0).reset_index(drop=True)


PEOPLE, ROWS = cohort()


@pytest.fixture(scope="module", params=["subject", "groups"])
def imputed(request):
    return mp.impute(ROWS, 2, maxiter=1, outcome=PERIODS, rng=0, **{request.param: "id"})


@pytest.mark.parametrize("options", [{"by": "arm"}, {"by": "event", "weights": "w"}, {"subset": "x > 0"}])
def test_table_one_of_periods_is_that_of_the_people(imputed, options):
    columns = ["x", "arm", "dose", "stop", "event"]
    table = mp.table_one(imputed, columns=columns, medians=["stop"], **options)
    expected = mp.table_one(PEOPLE, columns=columns, medians=["stop"], **options)
    pd.testing.assert_frame_equal(table.summary_frame(), expected.summary_frame())
    assert table.tables[0].header == expected.tables[0].header
    for words in ("counts once", "dose are those at the start", "stop are those at the end", "event are those at a"):
        assert words in table.notes[0] and words not in expected.notes[0]


def test_gaps_are_counted_by_person(imputed):
    table = mp.table_one(imputed)
    assert table.summary_frame().missing["z", ""] == PEOPLE.z.isna().sum() and "id" not in str(table).split()
    text = mp.PooledCox.from_formula(f"{PERIODS} ~ z", imputed).fit().methods_text()
    assert f"120 subjects, with {len(ROWS)} periods of follow-up and {PEOPLE.event.sum()} events." in text
    assert f"Of the subjects, {PEOPLE.z.isna().mean():.1%} lacked" in text


def test_one_gap_in_a_changing_variable_counts_the_person():
    table = ROWS[["id", "x", "dose"]].assign(dose=ROWS.dose.mask(ROWS.index % 5 == 0))
    text = (
        mp.PooledGLM.from_formula("x ~ dose", mp.impute(table, 2, maxiter=1, subject="id", rng=0)).fit().methods_text()
    )
    share = table.dose.isna().groupby(table.id).any().mean()
    assert f"dose ({share:.1%}). For a variable that changed" in text


def test_visits_have_no_first_row_to_speak_for_a_changing_column():
    visits = ROWS[["id", "start", "dose", "arm"]].assign(z=ROWS.z.where(ROWS.start == 0))  # recorded once
    table = mp.table_one(visits, subject="id")
    pd.testing.assert_frame_equal(table.summary_frame(), mp.table_one(PEOPLE[["arm", "z"]]).summary_frame())
    assert table.notes[-1] == "Left out because they change within subjects: start and dose."
    for options in ({"columns": ["dose"]}, {"by": "start"}):
        with pytest.raises(ValueError, match="changes within subjects.*subset="):
            mp.table_one(visits, subject="id", **options)
    first = mp.table_one(visits, subject="id", columns=["dose"], subset="start == 0").summary_frame()
    assert_allclose(first.Overall["mean"], PEOPLE.dose.mean())


def test_a_table_of_estimates_counts_people_and_scales_by_their_spread():
    rows = ROWS.assign(high=ROWS.dose > 0, late=(ROWS.start > 0) & (ROWS.x > 0))
    res = mp.PooledCox.from_formula(f"{PERIODS} ~ arm + high + late + x", rows, subject="id").fit()
    table = res.report_table(per={"x": "sd"})
    found = table.summary_frame()
    assert found.n.dropna().tolist() == [*PEOPLE.groupby("arm").size(), *PEOPLE.groupby(PEOPLE.dose > 0).size()]
    assert found.events.dropna().tolist() == [n for by in ("arm", "high", "late") for n in rows.groupby(by).event.sum()]
    assert_allclose(np.log(found.estimate["x"]), res.params["x"] * PEOPLE.x.std())
    assert (table.facts["Subjects"], table.facts["Rows"]) == ("120", str(len(rows)))
    assert "For high, a subject counts under" in table.notes[0] and "not counted for late," in table.notes[0]
    assert "robust" not in table.notes[0] and str(res.without_data().report_table(per={"x": "sd"})) == str(table)


def test_clusters_alone_are_not_people():
    def fitted(**options):
        return mp.PooledGLM.from_formula("dose ~ arm", ROWS, **options).fit()

    clustered, stated = fitted(groups="id"), fitted(subject="id")
    assert f"{len(ROWS)} rows in 120 clusters." in clustered.methods_text()
    assert "subjects" not in clustered.methods_text() and "Subjects" not in clustered.summary().facts
    assert (
        "n counts rows" in clustered.report_table().notes[0] and "n counts subjects" in stated.report_table().notes[0]
    )
    assert f"120 subjects, with {len(ROWS)} rows." in stated.methods_text()
    assert "clustering within subjects" in stated.methods_text()
    table = mp.table_one(mp.impute(ROWS[["id", "z", "x"]], 2, maxiter=1, groups="id", rng=0), columns=["z"])
    assert "rows in 120 clusters" in table.notes[0] and "subjects" not in str(table)
    unnamed = mp.PooledCox.from_formula(f"{PERIODS} ~ x", ROWS).fit().methods_text()
    assert f"included {len(ROWS)} periods of follow-up" in unnamed and "subjects" not in unnamed


def test_what_counts_guessed_people_warns():
    rows = ROWS.assign(start=ROWS.start + 0.001)
    rows = rows[rows.start < rows.stop]
    res = mp.PooledCox.from_formula(f"{PERIODS} ~ x", rows, groups="id").fit()
    data = mp.impute(rows, 2, maxiter=1, outcome=PERIODS, groups="id", rng=0)
    jobs = [res.report_table, res.without_data().methods_text, mp.compare({"a": res}).report_table]
    for job in [*jobs, lambda: mp.table_one(data)]:
        with pytest.warns(mp.DataWarning, match="subject="):
            job()
    assert "Subjects" not in res.summary().facts
