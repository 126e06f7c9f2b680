"""Conditions on columns with gaps, against pandas' nullable types, whose logic has three values."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mipenal as mp

RNG = np.random.default_rng(0)
N = 200
TABLE = pd.DataFrame(
    {
        "y": RNG.normal(size=N),
        "x": RNG.normal(size=N),
        "smoker": RNG.choice(np.array(["yes", "no", None]), N),
        "dose": RNG.choice([1, 2, 3, np.nan], N),
        "flag": RNG.choice(np.array([True, False, None]), N),
    }
)
NULLABLE = TABLE.convert_dtypes()
TABLES = {"plain": TABLE, "category": TABLE.astype({"smoker": "category"}), "nullable": NULLABLE}


def fit(table, **options):
    return mp.PooledGLM.from_formula("y ~ x", table, **options).fit()


@pytest.mark.parametrize("kind", TABLES)
@pytest.mark.parametrize(
    "condition",
    [
        "smoker != 'yes'",
        "~(dose > 1)",
        "~dose.between(2, 3)",
        "(dose > 1) == False",
        "~(dose > x + 2)",
        "(smoker != 'yes') | (x > 0)",
        "(smoker != 'yes') & (dose != 2)",
        "~((smoker == 'yes') & (dose > 1))",
        "~((smoker == 'yes') | (dose > 2))",
        "(smoker != 'yes') | smoker.isna()",
        "dose.fillna(0) != 2",
        "~dose.notna()",
        "((dose > 1) | (x > 0)) == True",
        "((dose > 1) & (x > 0)) == False",
        "~(x.fillna(1) > dose - 2)",
        "~(np.log(dose) > x)",
        "abs(dose - x) != 0",
        "~(x > dose.median())",
        "~dose.gt(x + 2)",
        "dose.combine_first(x) != 2",
        "flag & (x > 0)",
        "~flag",
        "~(flag & (dose > 1))",
        "flag | flag.isna()",
    ],
)
def test_a_subject_is_outside_if_the_answer_rests_on_a_gap(condition, kind):
    inside = eval(condition, {"np": np, **NULLABLE.astype({"dose": "Float64"})}).fillna(False).to_numpy(dtype=bool)
    with warnings.catch_warnings():
        warnings.simplefilter("error", mp.DataWarning)
        res = fit(TABLES[kind], subset=condition)
    assert res.nobs == inside.sum()
    assert_allclose(res.params, fit(TABLE[inside]).params)


@pytest.mark.filterwarnings("error::mipenal.DataWarning")
@pytest.mark.parametrize(
    ("condition", "same"),
    [
        ("I(~((dose > 2) | (x > 1)))", "(dose <= 2) & (x <= 1)"),
        ("np.logical_or(dose != 2, x > 1)", "(dose != 2) | (x > 1)"),
        ("np.where(x > 0, dose, 1) != 2", "(x <= 0) | (dose != 2)"),
        ("smoker.isin(['no', np.nan])", "smoker.isna() | (smoker == 'no')"),
        ("smoker.isin(['no', None])", "smoker.isna() | (smoker == 'no')"),
        ("~dose.isin([1, None])", "dose > 1"),
        ("~smoker.str.startswith('y')", "smoker == 'no'"),
        ("~smoker.isin(['yes'])", "smoker == 'no'"),
    ],
)
def test_other_spellings_take_the_same_subjects(condition, same):
    assert_allclose(fit(TABLE, subset=condition).params, fit(TABLE, subset=same).params)


def test_table_one_takes_the_same_subjects():
    table = mp.table_one(TABLE, columns=["x"], subset="smoker != 'yes'")
    assert table.tables[0].header[1] == f"Overall (n = {(TABLE.smoker == 'no').sum()})"


@pytest.mark.parametrize("condition", [lambda f: f.dose != 1, "np.select([dose > x], [1], 0) == 0"])
def test_code_that_cannot_be_seen_through_is_questioned(condition):
    with pytest.warns(mp.DataWarning, match=f"in {TABLE.dose.isna().sum()} rows that lack 'dose'"):
        fit(TABLE, subset=condition)


@pytest.mark.filterwarnings("error::mipenal.DataWarning")
@pytest.mark.parametrize("condition", [lambda f: f.dose > 1, lambda f: f.dose.isna() | (f.dose > 1)])
def test_a_function_that_leaves_gaps_out_or_minds_them_is_not(condition):
    assert fit(TABLE, subset=condition).nobs == condition(TABLE).sum()


def test_a_skip_pattern_does_not_hold_where_its_column_stays_a_gap():
    asked = TABLE.assign(dose=TABLE.dose.where(TABLE.smoker == "no"))
    options = {"m": 2, "methods": {"smoker": None}, "rng": 0}
    data = mp.impute(asked, only_if={"dose": "smoker != 'yes'"}, **options)
    assert (data[0].dose.notna() == (TABLE.smoker == "no")).all()
    with pytest.warns(UserWarning, match="rows that lack 'smoker'"):
        mp.impute(asked, only_if={"dose": lambda f: f.smoker != "yes"}, **options)


@pytest.mark.parametrize(
    "rule",
    [
        "dose > 1",
        "(dose > x).astype(int)",
        "np.where(dose > 1, 'high', 'low')",
        "np.where(dose > x, 1, 0)",
        lambda f: 1 * (f.dose > f.x),
    ],
)
def test_a_derived_column_that_turns_a_gap_into_a_value_is_questioned(rule):
    with pytest.warns(UserWarning, match=f"in {TABLE.dose.isna().sum()} rows that lack 'dose'"):
        mp.impute(TABLE, m=2, methods={"dose": None}, derived={"high": rule}, rng=0)


@pytest.mark.filterwarnings("error:.*rows that lack")
@pytest.mark.parametrize("rule", ["dose * 2", "dose.fillna(0) > 1", "np.where(smoker == 'yes', dose, 0)"])
def test_one_that_keeps_or_minds_the_gap_is_not(rule):
    asked = TABLE.assign(dose=TABLE.dose.where(TABLE.smoker == "yes"))
    data = mp.impute(asked, m=2, only_if={"dose": "smoker == 'yes'"}, derived={"new": rule}, rng=0)
    assert data[0].new[data[0].smoker == "yes"].notna().all()
