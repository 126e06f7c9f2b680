"""Table 1, against pandas and formulas by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mipenal as mp

PBC = mp.datasets.load_pbc()


def cells(table, label):
    (row,) = [row for row in table.tables[0].rows if row[0] == label]
    return [getattr(cell, "text", cell) for cell in row[1:]]


def test_one_table_with_gaps():
    table = mp.table_one(PBC, by="sex", medians=["chol"], labels={"age": "Age", "stage[IV]": "late"})
    men, women = (PBC[PBC.sex == sex] for sex in ("male", "female"))
    smd = (men.age.mean() - women.age.mean()) / np.sqrt((men.age.var() + women.age.var()) / 2)
    means = [f"{part.age.mean():.1f} ({part.age.std():.1f})" for part in (PBC, men, women)]
    assert cells(table, "Age, mean (SD)") == [*means, "0", f"{smd:.2f}"]
    assert cells(table, "chol, median (IQR)")[::3] == ["309.5 (249.5–400.0)", "134"]
    assert cells(table, "late")[0] == f"144 ({144 / 412:.1%})"

    # Yang and Dalton's difference, with the first level left out.
    p, q = (part.stage.value_counts(normalize=True, sort=False).to_numpy()[1:] for part in (men, women))
    covariance = (np.diag(p) - np.outer(p, p) + np.diag(q) - np.outer(q, q)) / 2
    assert_allclose(table.summary_frame().smd["stage", ""], np.sqrt((p - q) @ np.linalg.inv(covariance) @ (p - q)))


def test_imputations_are_averaged_also_over_imputed_groups():
    data = mp.datasets.load_pbc(imputed=True)
    found = mp.table_one(data, by="spiders", columns=["copper", "stage"]).summary_frame()
    groups = [frame[frame.spiders == "yes"] for frame in data]
    assert_allclose(found.loc[("copper", ""), ("yes", "mean")], np.mean([part.copper.mean() for part in groups]))
    assert_allclose(found.loc[("copper", ""), ("yes", "sd")] ** 2, np.mean([part.copper.var() for part in groups]))
    assert_allclose(found.loc[("stage", "I"), ("yes", "n")], np.mean([(part.stage == "I").sum() for part in groups]))
    assert found.missing["copper", ""] == 108


def test_whole_weights_act_as_copies_but_counts_stay():
    frame = PBC[["age", "bili", "sex"]].assign(w=np.arange(418) % 4)
    copies = frame.loc[frame.index.repeat(frame.w)]
    for option in ({"weights": "w"}, {"survey": mp.Survey("w")}):
        found = mp.table_one(frame, medians=["bili"], **option).summary_frame().Overall
        assert_allclose(found["mean"]["age", ""], copies.age.mean())
        quartiles = np.quantile(copies.bili, [0.5, 0.25, 0.75], method="averaged_inverted_cdf")
        assert_allclose(found.loc[("bili", ""), ["median", "q1", "q3"]], quartiles)
        assert_allclose(found.percent["sex", "male"], 100 * (copies.sex == "male").mean())
        assert found.n["sex", "male"] == ((frame.sex == "male") & (frame.w > 0)).sum() and "w" not in found.index


def test_nobody_and_no_column_vanishes():
    frame = PBC.reset_index().assign(day=pd.Timestamp(2020), flag=PBC.age.gt(60).to_numpy(), none=np.nan, small=1e-3)
    frame["small"] *= frame.age
    table = mp.table_one(frame, by="trt")
    assert "Unknown (n = 106)" in table.tables[0].header and "id and day" in table.notes[-1]
    assert cells(table, "flag, n (%)")[0] == f"{frame.flag.sum()} ({frame.flag.mean():.1%})"
    assert cells(table, "small, mean (SD)")[0] == "0.051 (0.010)" and cells(table, "none, mean (SD)")[::4] == [
        "–",
        "418",
    ]
    assert np.isinf(mp.table_one(PBC.assign(copy=PBC.sex), by="sex").summary_frame().smd["copy", ""])


def test_a_skipped_question_is_not_missing():
    frame = PBC[["age", "sex", "chol"]].assign(chol=PBC.chol.where(PBC.sex == "female"))
    data = mp.impute(frame, 2, only_if={"chol": "sex == 'female'"}, maxiter=2, rng=0)
    assert mp.table_one(data).summary_frame().missing["chol", ""] == PBC.chol[PBC.sex == "female"].isna().sum()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"by": "age"}, "groups"),
        ({"medians": ["sex"]}, "numbers"),
        ({"columns": ["agee"]}, "age"),
        ({"by": "x"}, "'x'"),
    ],
)
def test_mistakes_are_named(options, words):
    with pytest.raises(ValueError, match=words):
        mp.table_one(PBC, **options)


def stated_gaps(data, column):
    """The count of Table 1, and whether it and the methods admit to a doubt."""
    table = mp.table_one(data, columns=[column])
    methods = mp.PooledGLM.from_formula(f"age ~ {column}", data).fit().methods_text()
    notes = " ".join(table.notes)
    in_table = "lower bound" in notes or "uncertain" in notes
    assert in_table == ("at least" in methods or "[Check this" in methods)
    return table.summary_frame().missing.max(), in_table


@pytest.mark.filterwarnings("ignore:There is only one imputation")
def test_gaps_of_columns_that_were_computed_after_imputing():
    def computed(f):
        standardised = (f.trig - f.trig.mean()) / f.trig.std()
        return f.assign(high=f.chol > 600, ratio=np.log(f.chol / f.copper), trig=standardised, z=standardised)[5:]

    imputed = mp.datasets.load_pbc(imputed=True)
    data = imputed.map(computed)
    lacking = PBC[5:].isna()
    assert stated_gaps(data, "ratio") == ((lacking.chol | lacking.copper).sum(), False)
    assert stated_gaps(data, "trig") == stated_gaps(data, "z") == (lacking.trig.sum(), True)
    assert stated_gaps(imputed[:1].map(computed), "ratio") == stated_gaps(data, "ratio")
    joined = data.join(pd.DataFrame({"high": [False, True], "score": [1.0, 3.0]}), on="high")
    assert stated_gaps(joined, "score") == stated_gaps(data, "high")
    for same in (data, data[:1], data.map(lambda f: f.assign(one=1))):
        assert stated_gaps(same, "high") == (lacking.chol.sum(), False)
    count, is_admitted = stated_gaps(mp.ImputedData(list(data)), "high")
    assert count < lacking.chol.sum() and is_admitted


@pytest.mark.parametrize("otherwise", [{}, {"chol": 0}])
def test_skipped_cells_are_not_missing_in_what_is_computed_from_them(otherwise):
    asked = PBC[["age", "sex", "chol"]].assign(chol=PBC.chol.where(PBC.sex == "female"))
    rules = {"only_if": {"chol": "sex == 'female'"}, "otherwise": otherwise, "derived": {"twice": "2 * chol"}}
    data = mp.impute(asked, m=8, rng=0, **rules)
    mapped = data.map(lambda f: f.assign(thrice=3 * f.chol))
    lacking = (PBC.chol.isna() & (PBC.sex == "female")).sum()
    for part, columns in ((data, ["chol", "twice"]), (mapped, ["chol", "twice", "thrice"])):
        assert mp.table_one(part, columns=columns).summary_frame().missing.tolist() == [lacking] * len(columns)


def test_a_value_too_large_to_square_is_refused():
    with pytest.raises(ValueError, match="'x' has a value too large"):
        mp.table_one(pd.DataFrame({"x": [*np.linspace(0, 1, 30), 1e300]}))


@pytest.mark.parametrize("year", [2018, 0.3])
def test_a_weighted_constant_has_no_spread_and_no_difference(year):
    weights = np.random.default_rng(0).uniform(1e3, 1e5, len(PBC))
    table = mp.table_one(PBC.assign(year=year, w=weights), by="sex", columns=["year"], weights="w")
    overall, first, second, *_, difference = cells(table, "year, mean (SD)")
    assert overall == first == second == {2018: "2018.0 (0.0)", 0.3: "0.30 (0.00)"}[year]
    assert difference == "0.00"
