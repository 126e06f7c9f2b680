"""Codes for gaps, blank and misspelt labels, and identifiers, wherever a table comes in."""

import numpy as np
import pandas as pd
import pytest

import mipenal as mp
from mipenal.data.gap_codes import gap_codes, may_hold_codes
from mipenal.data.identifiers import identifiers_among

N = 400


def draws():
    rng = np.random.default_rng(0)
    return {
        "bmi": rng.normal(27, 4, N).round(1),
        "age": rng.integers(18, 86, N),
        "child": rng.integers(0, 18, N),
        "any age": rng.integers(0, 90, N),
        "height": rng.normal(170, 9, N).round(),
        "income": rng.lognormal(10, 1, N).round(),
        "change": rng.normal(0, 5, N).round(),
        "z": rng.normal(size=N),
        "yes or no": rng.integers(1, 3, N),
        "likert": rng.integers(1, 6, N),
        "seven points": rng.integers(1, 8, N),
        "visits": rng.poisson(2, N),
        "ceiling": rng.lognormal(6, 0.7, N).round().clip(max=999),
        "top age": rng.normal(80, 10, N).round().clip(max=99),
        "floor": rng.normal(-3, 3, N).round().clip(min=-9),
        "spike at zero": rng.normal(50, 5, N).round() * (rng.random(N) < 0.6),
        "nine points": rng.integers(1, 10, N),
        "centred": rng.integers(-3, 4, N),
        "contrast": rng.choice([-3, -1, 1, 3], N),
        "cylinders": rng.choice([4, 6, 8], N),
        "percent": rng.choice([0, 10, 25, 50, 75, 90, 95, 99], N),
    }


DRAWS = draws()


@pytest.fixture
def table():
    rng = np.random.default_rng(1)
    return pd.DataFrame({"y": rng.normal(size=N), "bmi": DRAWS["bmi"], "sex": rng.choice(["Male", "Female"], N)})


def model(table, formula="y ~ bmi + sex", **options):
    return mp.PooledGLM.from_formula(formula, table, **options)


def impute(table, **options):
    return mp.impute(table.assign(y=table.y.mask(table.index % 41 == 0)), m=2, maxiter=1, rng=0, **options)


PLACES = [model, impute, mp.table_one]


@pytest.mark.parametrize(
    ("name", "codes", "each"),
    [
        *[("bmi", [code], 20) for code in (-99, -9, -1, 99, 99.9, 999, 9999.9, float(np.float32(999.9)))],
        *[("age", [code], 3) for code in (-9, -1, 99, 999)],
        *[("likert", codes, 6) for codes in ([9], [8], [8, 9], [7, 8, 9], [77, 88, 99], [-9, -8, -1], [-1], [-9, 9])],
        *[("bmi", [code], 5) for code in (255, 555, 990, 995, 9995, 32767, -32768, 2**31 - 1, -(2**31))],
        ("bmi", [999], 2),
        ("bmi", [-99, 888, 999], 4),
        ("bmi", [999], 300),
        ("child", [-9], 3),
        ("any age", [-1], 10),
        ("height", [99], 5),
        ("income", [-9], 2),
        ("income", [9999998, 9999999], 5),
        ("change", [-99], 3),
        ("z", [-9], 4),
        ("yes or no", [7, 9], 2),
        ("seven points", [9], 8),
        ("visits", [98, 99], 2),
    ],
)
def test_codes_are_found(name, codes, each):
    values = DRAWS[name].astype(float)
    values[: each * len(codes)] = np.repeat(codes, each)
    assert may_hold_codes(values[:, None]) and gap_codes(values) == codes


@pytest.mark.parametrize("name", DRAWS)
def test_the_ends_of_a_real_scale_are_no_codes(name):
    assert gap_codes(DRAWS[name].astype(float)) == []


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize(
    ("column", "value", "words"),
    [("bmi", -99, "-99 in 20 rows"), ("sex", "", "'' in 20 rows"), ("sex", "male ", "'male ' beside 'Male'")],
)
def test_each_place_asks_once_and_takes_a_confirmation(table, place, column, value, words):
    table.loc[20:39, column] = value
    with pytest.warns(mp.DataWarning, match=f"'{column}' has {words}") as caught:
        place(table)
    assert len(caught) == 1
    exec(str(caught[0].message).partition("confirm them with ")[2].rstrip("."), {"table": table})
    place(table)


@pytest.mark.parametrize("dtype", ["Float64", "double[pyarrow]", "float32", "Int64", object])
def test_codes_are_found_in_any_dtype(table, dtype):
    with pytest.warns(mp.DataWarning, match="'bmi' has 999 in 9 rows"):
        model(table.assign(bmi=table.bmi.round().mask(table.index < 9, 999).astype(dtype)))


@pytest.mark.parametrize("dtype", ["category", "string", object])
@pytest.mark.parametrize("label", [" ", ".", "N/A", "nan", "MALE", "Male\xa0", "\u200bMale", "M"])
def test_labels_are_found_in_any_dtype(table, dtype, label):
    with pytest.warns(mp.DataWarning, match="'sex' has"):
        model(table.assign(sex=table.sex.mask(table.index < 9, label).astype(dtype)))


@pytest.mark.parametrize("labels", [["AA", "Aa", "aa"], ["+", "-"], ["None", "Some", "Unknown"], ["1-2", "12", "1.2"]])
def test_different_labels_pass(table, labels):
    assert len(model(table.assign(sex=np.resize(labels, N))).exog_names) == len(labels) + 1


def test_a_code_is_no_reference_level(table):
    table["grade"] = np.resize([-99, 1, 2, 3], N)
    for data, formula in ((table, "y ~ C(grade)"), (table.astype({"grade": "category"}), "y ~ grade")):
        with pytest.warns(mp.DataWarning, match="count as levels: 'grade' has -99 in 100 rows"):
            model(data, formula)
    table.attrs["real_values"] = {"grade": [-99]}
    mp.PooledGLM(table.y, table[["grade"]])


def test_only_what_is_used_is_questioned(table):
    table.loc[:19, ["bmi", "sex"]] = -99, ""
    table["sex"] = table.sex.astype("category")
    assert model(table, subset="bmi > 0").fit().nobs == model(table.iloc[20:]).fit().nobs == N - 20
    model(table, weights=(table.bmi > 0) * 1.0)
    model(table.assign(x=np.resize([1, 2, 9], N)), "y ~ C(x)")
    mp.table_one(table, subset="bmi > 0")
    impute(table, methods={"bmi": None, "sex": None})


def test_observed_codes_are_counted_once_and_not_in_resamples(table):
    table.loc[:19, "bmi"] = 999
    table.loc[20:99, "bmi"] = np.nan
    with pytest.warns(mp.DataWarning, match="999 in 20 rows"):
        data = impute(table)
    with pytest.warns(mp.DataWarning, match="999 in 20 rows"):
        res = model(data).fit()
    res.validate(folds=2, repeats=1, rng=0)

    def confirm(frame):
        frame.attrs["real_values"] = {"bmi": 999}
        return frame

    model(data.map(confirm))
    model(impute(confirm(table)).assign(high="bmi > 30"))


def test_a_wide_table_is_read_as_a_block():
    wide = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 30))).add_prefix("x")
    wide.loc[:3, "x17"] = -999
    with pytest.warns(mp.DataWarning, match="'x17' has -999 in 4 rows"):
        mp.StackedElasticNet.from_formula("x0 ~ .", wide)


def identifiers():
    rng = np.random.default_rng(2)
    return {
        "running": np.arange(N) + 1001,
        "shuffled": rng.permutation(N) + 1.0,
        "with dropouts": rng.choice(3 * N, N, replace=False),
        "sampled": np.sort(rng.choice(10**5, N, replace=False)),
        "by site": 1000 * (1 + np.arange(N) % 8) + np.arange(N) // 8,
        "in tens": 10 * np.arange(N),
        "one twice": np.r_[np.arange(N - 1), 7],
        "visits": 1 + np.arange(N) // 4,
        "phone": rng.integers(2 * 10**9, 10**10, N),
        "by visit": 1 + np.arange(N) % 100,
        "two areas": rng.choice([2125550000, 6465550000], N) + rng.integers(10**4, size=N),
        "local phone": rng.integers(5550000, 5560000, N),
    }


@pytest.mark.parametrize("kind", identifiers())
def test_identifiers_are_known_by_their_values(table, kind):
    table["patnr"] = identifiers()[kind]
    with pytest.warns(mp.DataWarning, match="'patnr' a predictor"):
        model(table, "y ~ .")
    with pytest.warns(mp.DataWarning, match="'patnr' look like identifiers"):
        assert "patnr" not in mp.table_one(table.assign(patnr=table.patnr.mask(table.index < 8))).summary_frame().index
    with pytest.warns(mp.DataWarning, match="'patnr' look"):
        impute(table)
    model(table, "y ~ . + patnr")
    assert "patnr" in mp.table_one(table, columns=["patnr"]).summary_frame().index


def test_measurements_are_no_identifiers():
    rng = np.random.default_rng(3)
    others = {
        "sorted age": np.sort(DRAWS["age"]),
        "sorted costs": np.sort(rng.lognormal(12, 1, N).round()),
        "red cells": 10_000 * rng.integers(350, 600, N),
        "viral load": rng.lognormal(15, 2, N).round(),
        "unrounded": rng.normal(4.7e6, 4e5, N).round(),
        "sorted weights": np.sort(rng.normal(3000, 300, N).round()),
        "day": np.arange(N),
        "jahr": 1620 + np.arange(N),
    }
    frame = pd.DataFrame(DRAWS | others)
    assert identifiers_among(frame, list(frame)) == []


def test_the_advice_removes_a_code_in_single_precision(table):
    table["bmi"] = table.bmi.mask(table.index < 20, 999.9).astype("float32")
    with pytest.warns(mp.DataWarning, match="has 999.9 in 20 rows") as caught:
        model(table)
    advice, confirmation = str(caught[0].message).split("as with ")[1].split(". If they are meant, confirm them with ")
    assert eval(advice).isna().sum() == 20
    exec(confirmation.removesuffix("."))
    model(table)


def test_a_code_is_found_behind_an_assigned_column_and_in_a_subset(table):
    table["bmi"] = table.bmi.mask(table.index < 20, 999)
    data = mp.ImputedData([table]).assign(obese="bmi >= 30", tens="bmi / 10")
    with pytest.warns(mp.DataWarning, match="'bmi' has 999 in 20 rows"):
        model(data, "y ~ obese")
    with pytest.warns(mp.DataWarning, match="'bmi' has 999 in 20 rows"):
        mp.table_one(data, columns=["obese"])
    with pytest.warns(mp.DataWarning, match="'bmi' has 999 in 20 rows"):
        model(table, "y ~ sex", subset="bmi >= 30")
    table.attrs["real_values"] = {"bmi": [999]}
    model(mp.ImputedData([table]).assign(tens="bmi / 10"), "y ~ tens")


def test_survivors_without_a_cause_are_not_advised_away(table):
    table = table.assign(cause=np.resize(["heart", "other", None], N))
    with pytest.raises(ValueError, match=r"no event.*fillna"):
        impute(table, outcome="Surv(bmi, cause == 'heart')")
    assert len(impute(table.fillna({"cause": "alive"}), outcome="Surv(bmi, cause == 'heart')")) == 2
