"""Arrow's, nullable and Polars' columns give what their plain pandas forms give."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import mipenal as mp

N = 120


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    codes = rng.integers(2, size=N)
    grade = pd.Categorical.from_codes(rng.integers(3, size=N), ["low", "middle", "high"], ordered=True)
    y = pd.Categorical.from_codes(codes, ["control", "case"])
    return pd.DataFrame({"x": codes + rng.normal(size=N), "grade": grade, "y": y})


def in_arrow(frame):
    halves = (pa.Table.from_pandas(part, preserve_index=False) for part in (frame[:50], frame[50:]))
    return pa.concat_tables(halves).to_pandas(types_mapper=pd.ArrowDtype)


def fit(formula, data, **options):
    return mp.PooledGLM.from_formula(formula, data, family="binomial", **options).fit()


def test_arrow_categories_keep_their_order(table):
    arrow = in_arrow(table)
    right = sm.Logit(table.y.cat.codes, sm.add_constant(table.x)).fit(disp=0).params
    assert_allclose(fit("y ~ x", arrow).params, right, rtol=1e-6)
    for y in (arrow.y, pl.Series(table.y.tolist(), dtype=pl.Enum(["control", "case"]))):
        assert_allclose(mp.PooledGLM(y, table[["x"]], family="binomial").fit().params, right, rtol=1e-6)
    for formula in ("y ~ x + grade", "y ~ I(grade > 'low')", "y ~ grade.cat.codes"):
        res = fit(formula, arrow)
        pd.testing.assert_series_equal(res.params, fit(formula, table).params)
        assert_allclose(res.predict(arrow), res.predict(table))
    assert str(mp.table_one(arrow, by="y")) == str(mp.table_one(table, by="y"))
    assert isinstance(arrow.y.dtype, pd.ArrowDtype)


def test_arrow_categories_are_imputed_in_their_order(table):
    table.loc[::7, "grade"] = np.nan
    found, right = (mp.impute(t, m=1, methods={"grade": "ordinal"}, rng=0)[0].grade for t in (in_arrow(table), table))
    pd.testing.assert_series_equal(found, right)


def test_a_null_among_the_entries_of_a_dictionary_is_a_gap():
    parts = [pa.array(part).dictionary_encode("encode") for part in (["b", None, "a"], ["c", "a"])]
    column = mp.ImputedData([pd.DataFrame({"g": pd.arrays.ArrowExtensionArray(pa.chunked_array(parts))})])[0].g
    assert (column.cat.categories.tolist(), column.cat.codes.tolist()) == (["b", "a", "c"], [0, -1, 1, 2, 1])


@pytest.mark.parametrize("kind", ["nullable", "arrow"])
def test_nan_beside_a_null_is_a_gap(table, kind):
    values = table.x.mask(table.index < 10).to_numpy()
    null = np.arange(N) == 10
    arrow = pd.arrays.ArrowExtensionArray(pa.array(values, mask=null))
    given = table.assign(x=arrow if kind == "arrow" else pd.arrays.FloatingArray(values, null))
    table["x"] = table.x.mask(table.index <= 10)
    data = mp.impute(given, m=2, rng=0)
    assert (data.imputed.x.sum(), data[0].x.dtype) == (11, given.x.dtype)
    assert_allclose(data[0].x.to_numpy(float), mp.impute(table, m=2, rng=0)[0].x)
    assert str(mp.table_one(given)) == str(mp.table_one(table))
    assert fit("y ~ x", given, subset="x.notna()").nobs == N - 11


def test_polars_keeps_time_zones_and_the_order_of_an_enum(table):
    times = pd.date_range("2021-03-01", periods=N, freq="7h", tz="America/New_York")
    frame = pl.from_pandas(table.assign(t=times, y=table.y.cat.codes))
    frame = frame.with_columns(pl.col("grade").cast(pl.String).cast(pl.Enum(["low", "middle", "high"])))
    right = sm.Logit(table.y.cat.codes, np.column_stack([np.ones(N), table.grade > "low", times.hour])).fit(disp=0)
    assert_allclose(fit("y ~ I(grade > 'low') + t.dt.hour", frame).params, right.params, rtol=1e-6)
