"""What `assign`, `map` and `join` know of the columns that they keep and make."""

import time
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import mipenal as mp
from mipenal.data.history import Kind

pytestmark = pytest.mark.filterwarnings("error::mipenal.MipenalWarning")


def simulated(n=150):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"age": rng.uniform(30, 80, n), "x": rng.normal(size=n), "z": rng.normal(size=n)})
    table = table.assign(g=rng.choice(["a", "b"], n), y=0.002 * table.age**2 + table.x + rng.normal(size=n))
    return table.mask((rng.random(table.shape) < 0.2) & table.columns.isin(["x", "z", "g"]))


TABLE = simulated()
GAPS = TABLE.isna()
DATA = mp.impute(TABLE, m=3, maxiter=2, outcome="y", derived={"age2": "age**2"}, rng=0)
DATA.labels = {"x": "Exposure"}


def glm(formula, data, **options):
    return mp.PooledGLM.from_formula(formula, data, **options).fit()


def test_assign_computes_each_imputation_and_knows_its_gaps():
    cut = 0.5  # noqa: F841
    data = DATA.assign(high="x > cut", both=lambda f: f.high * f.z, old="age > 60")
    for ours, frame in zip(data, DATA, strict=True):
        assert_frame_equal(ours, frame.assign(high=frame.x > 0.5, both=(frame.x > 0.5) * frame.z, old=frame.age > 60))
    assert_array_equal(data.imputed[["high", "both", "old"]].T, [GAPS.x, GAPS.x | GAPS.z, GAPS.age])
    assert_array_equal(data.original.high.isna(), GAPS.x)
    assert data.imputer is DATA.imputer and data.labels == DATA.labels and "high" not in DATA[0]
    assert "derived as x > cut" in str(data.summary())


@pytest.mark.parametrize(
    ("columns", "error", "message"),
    [
        ({"x": "np.log(x + 9)"}, ValueError, "'x' already"),
        ({"c": "x - x.mean()"}, ValueError, "other rows.*map"),
        ({"u": lambda f: f.x + np.random.default_rng().random(len(f))}, ValueError, "other rows"),
        ({"h": "xx > 0"}, ValueError, "'xx'"),
        ({"h": TABLE.x}, TypeError, "text such as"),
    ],
)
def test_assign_refuses_what_it_cannot_repeat(columns, error, message):
    with pytest.raises(error, match=message):
        DATA.assign(**columns)


def test_assign_refuses_a_subjects_other_rows_in_a_long_table():
    rows = pd.DataFrame({"id": np.arange(4000) // 4, "x": np.arange(4000.0)})
    with pytest.raises(ValueError, match="other rows"):
        mp.ImputedData([rows]).assign(baseline=lambda f: f.groupby("id").x.transform("first"))


@pytest.mark.parametrize(
    "rules",
    [
        {"derived": {"baseline": lambda f: f.groupby("id").x.transform("first")}},
        {"derived": {"baseline": lambda f: f.groupby("id").twice.transform("first"), "twice": "2 * x"}},
        {"only_if": {"z": lambda f: f.x > f.groupby("id").x.transform("first")}},
    ],
)
def test_impute_refuses_a_subjects_other_rows_in_a_long_table(rules):
    rows = pd.DataFrame({"id": np.arange(4000) // 4, "x": np.arange(4000.0), "z": np.tile([np.nan, 1, 2, 4], 1000)})
    with pytest.raises(ValueError, match="other rows"):
        mp.impute(rows, m=2, maxiter=1, rng=0, **rules)


def test_margins_and_new_rows_follow_an_assigned_column():
    res, inline = glm("y ~ x + x2 + z", DATA.assign(x2="x**2")), glm("y ~ x + I(x**2) + z", DATA)
    assert_allclose(res.get_margeff(["x"]).params, inline.get_margeff(["x"]).params, rtol=1e-6)
    new = TABLE[["x", "z"]].head(12)
    assert new.x.hasnans
    assert_allclose(res.predict(new, rng=0), inline.predict(new, rng=0))


KEEPING_ROWS = {
    "filter": lambda f: f[f.age > 50],
    "renumbered filter": lambda f: f.query("age > 50").reset_index(drop=True),
    "renumbered sort": lambda f: f.sort_values("age", ignore_index=True),
    "sort by a filled column": lambda f: f.sort_values("x"),
    "shuffle": lambda f: f.sample(frac=1),
    "chosen columns": lambda f: f[["y", "x", "age", "age2"]].iloc[::-2].reset_index(drop=True),
    "new index": lambda f: f.set_index(f.age.rename("key")),
    "repeated rows": lambda f: pd.concat([f, f.head(9)], ignore_index=True),
    "merge": lambda f: f.assign(old=f.age > 50).merge(pd.DataFrame({"old": [True, False], "k": [1, 2]}), how="right"),
}


@pytest.mark.parametrize("function", KEEPING_ROWS.values(), ids=KEEPING_ROWS)
def test_map_finds_its_rows(function):
    data = DATA.map(function)
    rows = pd.Index(TABLE.age).get_indexer(data[0].age)
    assert_array_equal(data.imputed.x, GAPS.x[rows])
    assert_array_equal(data._core.imputer_rows(np.arange(data.nobs)), rows)
    assert data.imputer is DATA.imputer and data.labels == DATA.labels
    assert data._core.history["age2"].kind is Kind.DERIVED


@pytest.mark.parametrize("m", [1, 3])
def test_map_finds_the_sources_even_where_the_imputations_agree(m):
    top = max(frame.x[GAPS.x].max() for frame in DATA)
    cut = min(top, TABLE.x.nlargest(2).iloc[1])

    def function(f):
        return f.assign(rare=f.x > cut, product=f.z * f.age, old=f.age > 60, g=f.g.str.upper(), lag=f.x.shift())

    data = DATA[:m].map(function)
    history = data._core.history
    assert [history[name].sources for name in ("rare", "product", "old")] == [("x",), ("age", "z"), ()]
    assert_array_equal(data.imputed[["rare", "product", "old", "g"]], GAPS[["x", "z", "age", "g"]])
    assert data._core.unsure(data[0]) == ["lag"]
    assert history.unrepeatable(data[0]) == ["g", "rare", "product", "lag"]


def test_map_finds_the_sources_in_a_wide_and_long_table():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(2500, 70))).add_prefix("x")
    table = table.mask(rng.random(table.shape) < 0.02)
    data = mp.ImputedData([table.fillna(0), table.fillna(1)], table)
    data = data.map(lambda f: f.assign(ratio=f.x3 / (9 + f.x44), rare=f.x9 > 3.2, total=f.sum(axis=1)))
    assert_array_equal(data.imputed[["ratio", "rare"]].T, [table.x3.isna() | table.x44.isna(), table.x9.isna()])
    assert_array_equal(data.imputed.total, table.isna().any(axis=1))


def test_map_tries_a_slow_function_only_a_few_times(capsys):
    def slow(frame):
        print("called")  # a list would be copied with the function
        time.sleep(0.06)
        return frame.assign(square=frame.x**2, old=frame.age > 60)

    data = DATA.map(slow)
    assert capsys.readouterr().out.count("called") <= DATA.m + 4
    assert data._core.unsure(data[0]) == ["square"]
    assert_array_equal(data.imputed[["x", "old"]], GAPS[["x", "age"]])
    with pytest.warns(mp.DataWarning, match="'square' may have been made from 'x'"):
        glm("y ~ x + square", data).get_margeff(["x"])


def test_map_leaves_the_users_generators_and_lists_as_m_calls_would():
    rng, seen = np.random.default_rng(1), []

    def function(frame):
        seen.append(len(frame))
        return frame.assign(u=rng.random(len(frame)), v=np.random.random(len(frame)))  # noqa: NPY002

    np.random.seed(1)  # noqa: NPY002
    data = DATA.map(function)
    assert len(seen) == 3 and data._core.unsure(data[0]) == ["u", "v"]
    assert rng.random() == np.random.default_rng(1).random(451)[-1]
    assert np.random.random() == np.random.RandomState(1).random(451)[-1]  # noqa: NPY002


def test_rows_that_are_other_subjects_in_each_imputation_are_questioned():
    with pytest.warns(mp.DataWarning, match="keep the index"):
        assert DATA.map(lambda f: f.assign(k=1).sort_values("x", ignore_index=True)).original is None


def test_a_renamed_column_keeps_its_gaps_and_label():
    data = DATA.map(lambda f: f.rename(columns=str.upper))
    assert_array_equal(data.imputed, DATA.imputed)
    assert data.labels["X"] == "Exposure"
    swapped = DATA.map(lambda f: f.rename(columns={"x": "z", "z": "x"}))
    assert_array_equal(swapped.imputed[["z", "x"]], GAPS[["x", "z"]])
    assert not swapped._core.history.is_as_imputed("x")


@pytest.mark.parametrize(
    ("function", "formula", "variable"),
    [
        (lambda f: f.assign(x2=f.x**2), "y ~ x + x2", "x"),
        (lambda f: f.assign(product=f.x * f.age), "y ~ x + age + product", "age"),
        (lambda f: f.rename(columns={"age": "years"}), "y ~ years + age2", "years"),
        (lambda f: f.assign(age=f.age / 10), "y ~ age + age2", "age"),
    ],
)
def test_margins_refuse_a_column_that_cannot_follow(function, formula, variable):
    with pytest.raises(ValueError, match="assign"):
        glm(formula, DATA.map(function)).get_margeff([variable])


def test_margins_question_a_column_that_read_other_rows():
    res = glm("y ~ x + square", DATA.map(lambda f: f.assign(square=(f.x - f.x.mean()) ** 2)))
    with pytest.warns(mp.DataWarning, match="'square'.*keeps its values") as caught:
        assert_allclose(res.get_margeff(["x"]).params, res.params["x"], rtol=1e-6)
    assert len({str(warning.message) for warning in caught}) == 1


def test_fresh_imputations_get_the_later_columns_again():
    def function(f):
        return f.assign(old=f.age > 60, g=pd.Categorical(f.g, ["b", "a"]), half=f.z / 2)[f.age > 40]

    core = DATA.map(function).assign(both="old * x", lost="half + 1")._core
    rows = np.arange(5, 90)
    fresh = mp.impute(TABLE.take(core.imputer_rows(rows)), m=2, maxiter=1, derived={"age2": "age**2"}, rng=1)
    refilled = core.refilled(rows, fresh._core)
    for ours, frame in zip(refilled.frames, fresh, strict=True):
        assert_frame_equal(ours, function(frame).drop(columns="half").assign(both=lambda f: f.old * f.x))
    assert_array_equal(refilled.filled(["both", "g"]), core.filled(["x", "g"])[rows])


def test_a_join_on_a_filled_key_rests_on_it():
    data = DATA.join(pd.DataFrame({"g": ["a", "b"], "dose": [1.0, 3]}), on="g").join(TABLE[["age"]].add_suffix("_"))
    assert_array_equal(data.imputed[["dose", "age_"]], GAPS[["g", "age"]])
    assert data._core.history.unrepeatable(data[0]) == ["dose"] and data.imputer is DATA.imputer


def test_the_gaps_of_a_plain_list_stay_unknown():
    means = DATA[:1].map(lambda f: f.groupby(f.age // 10)[["x", "y"]].mean())
    plain = mp.ImputedData(list(DATA))
    for data in (plain, plain[:1], plain.assign(high="x > 0"), plain.map(lambda f: f[f.age > 50].assign(k=1)), means):
        assert data.original is None and not data._core.gaps_known
        assert data._core.unsure(data[0]) == list(data[0])
    assert mp.ImputedData([TABLE])._core.gaps_known


def test_the_subject_goes_through_every_method():
    rows = TABLE.assign(id=np.arange(150) // 3)
    data = mp.impute(rows, m=2, maxiter=1, subject="id", rng=0)
    for later in (data[:1], data.assign(k="x > 0"), data.join(GAPS[["x"]].add_suffix("_")), mp.ImputedData(data)):
        assert later._core.subject == "id"
    assert data.map(lambda f: f.rename(columns={"id": "who"})[3:])._core.subject == "who"
    with pytest.warns(mp.DataWarning, match="drops the column 'id'"):
        assert data.map(lambda f: f.drop(columns="id"))._core.subject is None


@pytest.mark.parametrize("data", [DATA[:1], DATA[1:2].map(lambda f: f.assign(x=f.x > 0))])
def test_one_imputation_is_questioned_where_it_was_filled(data):
    with pytest.warns(mp.DataWarning, match="only one imputation.*'x'"):
        glm("y ~ age + x", data)
    assert_allclose(glm("y ~ age", data).bse, smf.ols("y ~ age", TABLE).fit().bse)


LOOKING_FOR_GAPS = [
    lambda: glm("y ~ x", DATA, subset="x.notna()"),
    lambda: glm("y ~ x", DATA, subset="~np.isnan(x) & (age > 40)"),
    lambda: glm("y ~ x", DATA, subset="x == x"),
    lambda: glm("y ~ x", DATA, subset=lambda f: f.x.notnull() & (f.z > 0)),
    lambda: glm("y ~ x", list(DATA), subset="pd.notna(x)"),
    lambda: mp.table_one(DATA, columns=["y"], subset="x.notna()"),
    lambda: DATA.assign(lacks="x.isna()"),
    lambda: DATA.map(lambda f: f.dropna(subset=["x"])),
    lambda: DATA.map(lambda f: f.assign(lacks=f.x.isna())),
]


@pytest.mark.parametrize("job", LOOKING_FOR_GAPS)
def test_looking_for_gaps_that_were_filled_is_questioned(job):
    with pytest.warns(mp.DataWarning, match="gaps in 'x', but.*complete-case"):
        job()


def test_looking_for_gaps_that_remain_is_not():
    data = DATA.map(lambda f: f.assign(w=f.age.where(f.age > 50), part=f.x.where(f.age > 50)))
    inside = (TABLE.age > 50).sum()
    assert data.map(lambda f: f.dropna(subset=["w"])).nobs == glm("y ~ x", data, subset="part.notna()").nobs == inside
    for subset in ("w.notna() & (x > 0)", lambda f: f.w.notna() & (f.x > 0)):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            glm("y ~ x", data, subset=subset)
        assert not any("complete-case" in str(warning.message) for warning in caught)


def test_the_advice_on_complete_cases_works():
    right = smf.ols("y ~ x", TABLE).fit().params
    assert_allclose(glm("y ~ x", DATA.original.dropna(subset=["x"])).params, right)
    marked = DATA.join(DATA.imputed[["x"]].add_suffix("_filled"))
    assert_allclose(glm("y ~ x", marked, subset="~x_filled").params, right)
