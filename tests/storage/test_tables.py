"""Tables come back exactly as they were, from builtins and NumPy arrays alone."""

import datetime
import decimal
import io
import pickle
import zoneinfo

import numpy as np
import pandas as pd
import pytest
from pickled_names import packages_named

from mipenal.records import tables
from mipenal.records.plain import plain
from mipenal.storage.container import write_sealed

TIMES = pd.to_datetime(["2020-10-25 00:30", "2020-10-25 01:30", None], utc=True)


def columns():
    found = {
        "float32": np.array([1.5, np.nan, -0.0], np.float32),
        "int8": np.array([1, 2, -3], np.int8),
        "uint64": np.array([1, 2, 2**64 - 1], np.uint64),
        "bool": [True, False, True],
        "complex": [1j, 2, 3],
        "text": ["a", None, "ø\0b"],
        "string": pd.array(["a", None, ""], "string[python]"),
        "objects": pd.Series([1, None, (True, pd.NA)], dtype=object),
        "object text": pd.Series(["a", np.nan, None], dtype=object),
        "other objects": [decimal.Decimal("1.10"), datetime.date(2020, 1, 2), TIMES[0].tz_convert("Asia/Tokyo")],
        "Int16": pd.array([1, None, 3], "Int16"),
        "Float64": pd.arrays.FloatingArray(np.array([1, np.nan, 3]), np.array([False, False, True])),
        "boolean": pd.array([True, None, False], "boolean"),
        "ordered": pd.Categorical(["b", None, "a"], ["b", "unused", "a"], ordered=True),
        "cut": pd.cut([1, 5, np.nan], [0, 2, 9]),
        "seconds": TIMES.tz_localize(None).as_unit("s"),
        "zoned": TIMES.tz_convert("Europe/Oslo"),
        "zoneinfo": TIMES.tz_convert(zoneinfo.ZoneInfo("America/Lima")).as_unit("ms"),
        "offset": TIMES.tz_convert(datetime.timezone(datetime.timedelta(hours=5.5))),
        "duration": pd.to_timedelta([1, 2, None], unit="D"),
        "period": pd.PeriodIndex(["2020-01", "2021-05", None], freq="M"),
        "years": pd.PeriodIndex(["2020", "2021", None], freq="Y"),
        "interval": pd.arrays.IntervalArray.from_breaks([0, 1, 2, 3], "left"),
        "sparse": pd.arrays.SparseArray([0, 0, 4], fill_value=0),
    }
    return pd.DataFrame(found)


def arrow_columns():
    pa = pytest.importorskip("pyarrow")
    arrays = {
        "int": pa.array([2**62 + 1, None, 3]),
        "float": pa.array([1.5, None, 2], pa.float32()),
        "bool": pa.array([True, None, False]),
        "text": pa.array(["a", None, "a"], pa.large_string()),
        "levels": pa.DictionaryArray.from_arrays(pa.array([1, None, 0], pa.int8()), ["z", "a", "none"], ordered=True),
        "time": pa.array([1, None, 10**18 + 1], pa.timestamp("ns", "Europe/Oslo")),
        "date": pa.array([datetime.date(2020, 1, 2), None, datetime.date(1, 1, 1)]),
        "decimal": pa.array([decimal.Decimal("1.10"), None, decimal.Decimal("2.25")]),
        "list": pa.array([[1], None, [2, 3]]),
    }
    table = pd.DataFrame({name: pd.arrays.ArrowExtensionArray(array) for name, array in arrays.items()})
    return table.assign(string=pd.array(["a", None, "b"], "string[pyarrow]"))


def sealed(item):
    file = io.BytesIO()
    write_sealed(plain(item), file)
    return file.getvalue()


def assert_comes_back(table):
    for contents in (sealed(table), pickle.dumps(plain(table))):
        assert packages_named(contents) <= {"mipenal.storage", "numpy", "builtins", "datetime", "decimal", "zoneinfo"}
        back = pickle.loads(contents)
        pd.testing.assert_frame_equal(back, table, check_exact=True, check_index_type=True, check_column_type=True)
        assert list(map(repr, back.dtypes)) == list(map(repr, table.dtypes)) and back.attrs == table.attrs
        assert repr(back.head(3).to_numpy(object).tolist()) == repr(table.head(3).to_numpy(object).tolist())


@pytest.mark.parametrize("make", [columns, arrow_columns])
@pytest.mark.parametrize("copies", [0, 1, 400])
def test_every_dtype_comes_back(make, copies):
    assert_comes_back(make().take([0, 1, 2] * copies))


@pytest.mark.parametrize(
    "labels",
    [
        pd.RangeIndex(9, 0, -3, name="id"),
        pd.Index(["b", "a", "b"], name=("a", 1)),
        pd.Index([1, "a", (2, 3)], dtype=object),
        pd.Index([(1, 2), (3, 4), (5, 6)], tupleize_cols=False),
        pd.MultiIndex.from_arrays([["a", None, "b"], TIMES], names=["site", None]),
        pd.date_range("2020-01-01", periods=3, tz="Europe/Oslo"),
        pd.CategoricalIndex(["b", "a", "b"], ["b", "a"]),
        pd.period_range("2020", periods=3, freq="Q"),
        pd.interval_range(0, 3),
        pd.Index([1, None, 3], dtype="Int64"),
    ],
    ids=lambda labels: type(labels).__name__,
)
def test_labels_come_back(labels):
    table = columns()[["float32", "text", "int8"]].set_axis(labels).set_axis(labels, axis=1)
    table.attrs = {"units": {"age": "years"}}
    assert_comes_back(table)
    assert_comes_back(table.iloc[:, :0])


def test_a_long_table_whose_rows_lie_together_comes_back():
    assert_comes_back(pd.DataFrame(np.arange(6000.0).reshape(-1, 3), copy=False).iloc[::-1])


def test_a_table_opens_without_pyarrow(monkeypatch):
    table = arrow_columns().assign(default=["a", None, "b"])
    contents = sealed(table)
    monkeypatch.setattr(tables, "find_spec", lambda name: None)
    back = pickle.loads(contents)
    assert b"pyarrow" not in contents and not any("arrow" in repr(type(c.array)).lower() for _, c in back.items())
    for name, column in table.items():
        assert back[name].isna().equals(column.isna()) and back[name].dropna().tolist() == column.dropna().tolist()
    assert back.levels.cat.categories.tolist() == ["z", "a", "none"] and back.levels.cat.ordered
