"""The Survey of Consumer Finances' layout, columns that cannot number imputations, and unusual formats of dates."""

from datetime import date

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import mipenal as mp


def finances(households=40):
    rng = np.random.default_rng(0)
    key = np.repeat(np.sort(rng.choice(2 * households, households, replace=False)) + 1, 5)
    income = np.repeat(rng.normal(size=households), 5) + (key % 3 == 0) * rng.normal(size=len(key))
    age = np.repeat(rng.integers(20, 80, households), 5)
    return pd.DataFrame({"YY1": key, "Y1": 10 * key + np.tile(np.arange(1, 6), households), "age": age, "inc": income})


@pytest.mark.parametrize(
    ("names", "options"),
    [
        ({}, {}),
        ({}, {"imputation": "Y1"}),
        ({}, {"id": "YY1"}),
        ({"Y1": "y1", "YY1": "yy1"}, {}),
        ({"Y1": "X1", "YY1": "XX1"}, {}),
        ({"Y1": "case", "YY1": "household"}, {"imputation": "case", "id": "household"}),
        ({"YY1": None}, {}),
    ],
)
def test_implicates_are_read_from_the_last_digit(tmp_path, names, options):
    table = finances()
    table.rename(columns=names).drop(columns=[None], errors="ignore").to_csv(tmp_path / "scf.csv", index=False)
    data = mp.read_imputed(tmp_path / "scf.csv", **options)
    assert data.m == 5
    for d, frame in enumerate(data):
        pd.testing.assert_frame_equal(frame, table[d::5].set_index("YY1").drop(columns="Y1"), check_names=False)


@pytest.mark.parametrize("name", ["row", "YY1", "inc"])
def test_a_column_that_cannot_number_imputations_is_refused(name):
    table = finances(4000).assign(row=np.arange(20_000))
    with pytest.raises(ValueError, match=f"'{name}' cannot number the imputations"):
        mp.ImputedData.from_long(table, imputation=name)


@pytest.mark.parametrize(("m", "n"), [(60, 8), (5, 1)])
def test_many_imputations_of_few_subjects_are_read(m, n):
    table = pd.DataFrame({"draw": np.repeat(np.arange(m), n) + 1, "x": np.tile(np.arange(n) / 2, m)})
    table.loc[::n, "x"] = np.random.default_rng(0).normal(size=m)
    assert mp.ImputedData.from_long(table, imputation="draw").m == m


DAYS = 21_915  # from 1960 to 2020
SPSS_DAYS = (date(2020, 1, 1) - date(1582, 10, 14)).days


@pytest.mark.parametrize(
    ("suffix", "form", "stored"),
    [
        *[("dta", form, DAYS) for form in ("%td", "%-td", "%-tdCCYY-NN-DD", "%-d")],
        ("dta", "%-tc", DAYS * 86_400_000),
        ("dta", "%tC", DAYS * 86_400_000 + 27_000),
        *[("dta", f"%-t{unit}", 60 * in_a_year) for unit, in_a_year in zip("wmqh", (52, 12, 4, 2))],
        *[("sav", form, SPSS_DAYS * 86_400) for form in ("MOYR8", "QYR8")],
        *[("xpt", form, DAYS) for form in ("MONYY7", "DATE11", "YYMMDDN8", "WORDDATE18")],
        ("xpt", "DATETIME16", DAYS * 86_400),
    ],
)
def test_dates_are_read_in_any_format(tmp_path, suffix, form, stored):
    table = pd.DataFrame({"imp": [1.0, 1, 2, 2], "x": [1.0, 2, 1, 3], "seen": [stored, np.nan] * 2})
    write = getattr(pyreadstat, "write_xport" if suffix == "xpt" else f"write_{suffix}")
    write(table, str(tmp_path / f"a.{suffix}"), variable_format={"seen": form})
    seen = mp.read_imputed(tmp_path / f"a.{suffix}")[1].seen
    assert pd.Timestamp(seen.iloc[0]) == pd.Timestamp("2020-01-01") and pd.isna(seen.iloc[1])
