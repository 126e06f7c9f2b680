"""pandas' tables, columns, labels and scalars as builtins and NumPy arrays, and back with exactly their dtypes.

Each ``*_record`` function has a ``read_*`` that undoes it. A record may hold further pandas objects, such as the
index of a table, which get records of their own.
"""

import datetime
import re
from contextlib import suppress
from importlib.util import find_spec
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from .._typing import Array
from ..storage import Fields, Stacked

Column: TypeAlias = Array | ExtensionArray

_MASKED = {"b": pd.arrays.BooleanArray, "f": pd.arrays.FloatingArray} | dict.fromkeys("iu", pd.arrays.IntegerArray)
# Below this many rows, taking a table's columns one by one costs more than copying them.
_LONG_FROM = 1000
_WITHOUT_COPY: dict[str, Any] = {} if int(pd.__version__.split(".")[0]) >= 3 else {"copy": False}
# The units of periods that pandas 2.2 renamed. Records have the new names.
_RENAMED_UNITS = {"A": "Y", "H": "h", "T": "min", "S": "s", "L": "ms", "U": "us", "N": "ns"}


def cells_of(values: pd.Series | pd.Index) -> Column:
    """The array behind a column, without a copy."""
    return values.to_numpy() if isinstance(values.dtype, np.dtype) else values.array


def object_array(cells: list[Any]) -> Array:
    """Cells that are tuples or lists stay single cells."""
    return np.fromiter(cells, object, len(cells))


def _narrow(codes: Array, count: int) -> Array:
    return codes.astype(np.min_scalar_type(-count - 1))


# Columns


def _zone(zone: Any) -> Any:
    """pandas 3 does not need pytz, so its zones go by name or by offset."""
    if not type(zone).__module__.startswith("pytz"):
        return zone
    return zone.zone or datetime.timezone(zone.utcoffset(None))


def _respelled(unit: str, spellings: dict[str, str]) -> str:
    return re.sub(r"(?<![-A-Za-z])[A-Za-z]+", lambda name: spellings.get(name[0], name[0]), unit)


def _period_unit(periods: Any) -> str:
    return _respelled(periods.freqstr, _RENAMED_UNITS)


def _period_dtype(unit: str) -> pd.PeriodDtype:
    if pd.Period("2000", "Y").freqstr.startswith("A"):
        unit = _respelled(unit, {new: old for old, new in _RENAMED_UNITS.items()})
    return pd.PeriodDtype(unit)


def _text_record(column: Any) -> Fields:
    is_arrow = column.dtype.storage != "python"
    record = {"type": "text", "is_arrow": is_arrow, "gap_is_nan": column.dtype.na_value is not pd.NA}
    if not is_arrow:
        return record | {"texts": column.to_numpy(object, na_value=None).tolist(), "codes": None}
    codes, texts = column.factorize()
    return record | {"texts": texts.to_numpy(object).tolist(), "codes": _narrow(codes, len(texts))}


def _read_text(record: Fields) -> Column:
    storage = "pyarrow" if record["is_arrow"] and find_spec("pyarrow") else "python"
    texts = object_array(record["texts"])
    codes = record["codes"]
    try:
        dtype = pd.StringDtype(storage, np.nan) if record["gap_is_nan"] else pd.StringDtype(storage)
    except TypeError:  # before pandas 2.3, such text is of dtype object
        texts[pd.isna(texts)] = np.nan
        return texts if codes is None else np.append(texts, np.nan)[codes]
    column = pd.array(texts, dtype)
    return column if codes is None else column.take(codes, allow_fill=True)


def _arrow_record(column: Any) -> Fields:
    """The values in the nearest dtype of pandas itself, which is what opens where pyarrow is missing."""
    import pyarrow as pa

    arrow = pa.chunked_array(column.__arrow_array__())
    kind = arrow.type
    values: Column
    if pa.types.is_integer(kind) or pa.types.is_boolean(kind) or kind in (pa.float32(), pa.float64()):
        numbers = column.to_numpy(column.dtype.numpy_dtype, na_value=column.dtype.numpy_dtype.type(0))
        values = _MASKED[numbers.dtype.kind](numbers, column.isna())
    elif pa.types.is_dictionary(kind) or pa.types.is_timestamp(kind) or pa.types.is_duration(kind):
        values = cells_of(arrow.to_pandas())
    else:
        values = object_array(arrow.to_pylist())
    return {"type": "arrow", "schema": pa.schema([("", kind)]).serialize().to_pybytes(), "values": values}


def _read_arrow(record: Fields) -> Column:
    values = record["values"]
    if not find_spec("pyarrow"):
        return values
    import pyarrow as pa

    kind = pa.ipc.read_schema(pa.py_buffer(record["schema"])).types[0]
    if values.dtype == object:
        return pd.arrays.ArrowExtensionArray(pa.array(values.tolist(), kind))
    return pd.arrays.ArrowExtensionArray(pa.array(pd.Series(values)).cast(kind))


def column_record(column: Any) -> Fields:
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return {"type": "categories", "codes": column.codes, "categories": dtype.categories, "ordered": dtype.ordered}
    if isinstance(dtype, pd.StringDtype):
        return _text_record(column)
    if isinstance(dtype, pd.ArrowDtype):
        return _arrow_record(column)
    if type(column) in _MASKED.values():
        # The public way to these two copies them.
        return {"type": "nullable", "values": column._data, "gaps": column._mask}  # noqa: SLF001
    if isinstance(dtype, pd.DatetimeTZDtype):
        return {"type": "zoned times", "utc": column.tz_convert(None).to_numpy(), "zone": _zone(dtype.tz)}
    if isinstance(dtype, pd.PeriodDtype):
        return {"type": "periods", "ordinals": column.view("i8"), "frequency": _period_unit(column)}
    if isinstance(dtype, pd.IntervalDtype):
        return {"type": "intervals", "left": column.left, "right": column.right, "closed": column.closed}
    if isinstance(dtype, pd.SparseDtype):
        values = np.asarray(column, dtype.subtype)
        return {"type": "sparse", "values": values, "fill": column.fill_value, "kind": column.kind}
    return {"type": "wrapped", "values": np.asarray(column)}


def read_column(record: Fields) -> Column:
    match record["type"]:
        case "categories":
            dtype = pd.CategoricalDtype(record["categories"], record["ordered"])
            return pd.Categorical.from_codes(record["codes"], dtype=dtype)
        case "text":
            return _read_text(record)
        case "arrow":
            return _read_arrow(record)
        case "nullable":
            return _MASKED[record["values"].dtype.kind](record["values"], record["gaps"])
        case "zoned times":
            return pd.DatetimeIndex(record["utc"]).tz_localize("UTC").tz_convert(record["zone"]).array
        case "periods":
            return pd.arrays.PeriodArray(record["ordinals"], _period_dtype(record["frequency"]))
        case "intervals":
            return pd.arrays.IntervalArray.from_arrays(record["left"], record["right"], record["closed"])
        case "sparse":
            values = record["values"]
            dtype = pd.SparseDtype(values.dtype, record["fill"])
            return pd.arrays.SparseArray(values, kind=record["kind"], dtype=dtype)
    return pd.Series(record["values"], dtype=record["values"].dtype, copy=False).array


# Labels


def index_record(index: pd.Index) -> Fields:
    if isinstance(index, pd.MultiIndex):
        return {"levels": list(index.levels), "codes": [np.asarray(c) for c in index.codes], "names": list(index.names)}
    if isinstance(index, pd.RangeIndex):
        return {"range": (index.start, index.stop, index.step), "name": index.name}
    is_timed = isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex)
    return {"values": cells_of(index), "name": index.name, "frequency": index.freqstr if is_timed else None}


def read_index(record: Fields) -> pd.Index:
    if "levels" in record:
        return pd.MultiIndex(record["levels"], record["codes"], names=record["names"], verify_integrity=False)
    if "range" in record:
        return pd.RangeIndex(*record["range"], name=record["name"])
    values = record["values"]
    index = pd.Index(values, dtype=values.dtype, name=record["name"], copy=False, tupleize_cols=False)
    if record["frequency"] is not None:
        with suppress(ValueError):  # a calendar with holidays, or a name that this pandas spells otherwise
            index.freq = record["frequency"]
    return index


# Series and tables


def series_record(series: pd.Series) -> Fields:
    return {"values": cells_of(series), "index": series.index, "name": series.name}


def read_series(record: Fields) -> pd.Series:
    values = record["values"]
    return pd.Series(values, record["index"], values.dtype, record["name"], copy=False)


def table_record(table: pd.DataFrame) -> Fields:
    """The columns of one NumPy dtype are the rows of one matrix, as pandas holds them."""
    by_dtype: dict[np.dtype[Any], list[int]] = {}
    others = {}
    for position, dtype in enumerate(table.dtypes.tolist()):
        if isinstance(dtype, np.dtype) and dtype.kind != "O":
            by_dtype.setdefault(dtype, []).append(position)
        else:
            others[position] = cells_of(table.iloc[:, position])
    matrices: list[tuple[list[int], Array | Stacked]] = []
    for positions in by_dtype.values():
        if len(table) < _LONG_FROM:
            matrices.append((positions, np.ascontiguousarray(table.iloc[:, positions].to_numpy().T)))
        else:
            matrices.append((positions, Stacked([table.iloc[:, j].to_numpy() for j in positions])))
    return {
        "index": table.index,
        "columns": table.columns,
        "matrices": matrices,
        "others": others,
        "attrs": table.attrs,
    }


def side_by_side(parts: list[pd.DataFrame], index: pd.Index, columns: pd.Index) -> pd.DataFrame:
    """One table from parts whose rows and columns are labelled by position. pandas 3 copies nothing for it."""
    table = pd.concat(parts, axis=1, **_WITHOUT_COPY) if parts else pd.DataFrame(index=range(len(index)))
    if not table.columns.is_monotonic_increasing:
        table = table.iloc[:, np.argsort(table.columns)]
    # The labels come last, so that pandas aligns nothing by them.
    table.index = index
    table.columns = columns
    return table


def read_table(record: Fields) -> pd.DataFrame:
    parts = [pd.DataFrame(matrix.T, columns=positions, copy=False) for positions, matrix in record["matrices"]]
    for position, values in record["others"].items():
        parts.append(pd.Series(values, dtype=values.dtype, name=position, copy=False).to_frame())
    table = side_by_side(parts, record["index"], record["columns"])
    table.attrs = record["attrs"]
    return table


# Single cells and labels

SCALARS = (pd.Timestamp, pd.Timedelta, pd.Period, pd.Interval, type(pd.NA), type(pd.NaT))


def scalar_record(value: Any) -> Fields:
    if value is pd.NA or value is pd.NaT:
        return {"type": "NA" if value is pd.NA else "NaT"}
    if isinstance(value, pd.Interval):
        return {"type": "interval", "left": value.left, "right": value.right, "closed": value.closed}
    if isinstance(value, pd.Period):
        return {"type": "period", "ordinal": value.ordinal, "frequency": _period_unit(value)}
    if isinstance(value, pd.Timedelta):
        return {"type": "duration", "value": value.to_timedelta64()}
    return {"type": "time", "value": value.to_datetime64(), "zone": _zone(value.tz)}


def read_scalar(record: Fields) -> Any:
    match record["type"]:
        case "NA":
            return pd.NA
        case "NaT":
            return pd.NaT
        case "interval":
            return pd.Interval(record["left"], record["right"], record["closed"])
        case "period":
            return pd.Period(ordinal=record["ordinal"], freq=_period_dtype(record["frequency"]).freq)
        case "duration":
            return pd.Timedelta(record["value"])
    time = pd.Timestamp(record["value"])
    return time if record["zone"] is None else time.tz_localize("UTC").tz_convert(record["zone"])
