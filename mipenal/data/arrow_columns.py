"""Arrow's categories, and NaN beside a null, as pandas' plain dtypes have them."""

from typing import Any

import numpy as np
import pandas as pd

_NULLABLE_FLOATS = (pd.Float64Dtype, pd.Float32Dtype)
_IN_DOUBT = {pd.ArrowDtype, *_NULLABLE_FLOATS}


def _category(cells: Any) -> pd.Categorical:
    """With the dictionary's order. Unlike Arrow's own conversion, this takes a gap or a repeat among its entries."""
    chunks = cells.__arrow_array__().chunks
    entries = [entry for chunk in chunks for entry in chunk.dictionary.to_pylist()]
    entry_codes, levels = pd.factorize(np.fromiter(entries, object, len(entries)))
    entry_codes = np.append(entry_codes, -1)
    codes = [np.empty(0, np.intp)]
    start = 0
    for chunk in chunks:
        places = chunk.indices.cast("int64").fill_null(-1).to_numpy()
        codes.append(entry_codes[np.where(places < 0, -1, places + start)])
        start += len(chunk.dictionary)
    return pd.Categorical.from_codes(np.concatenate(codes), levels.tolist(), cells.dtype.pyarrow_dtype.ordered)


def usual_cells(cells: Any) -> Any:
    """An Arrow dictionary as a category, and nullable floats with a gap for each NaN. Others stay as they are."""
    dtype = cells.dtype
    if type(dtype) not in _IN_DOUBT:
        return cells
    if hasattr(getattr(dtype, "pyarrow_dtype", None), "index_type"):
        return _category(cells)
    if dtype.kind == "f" and (is_nan := np.isnan(cells.to_numpy(float, na_value=0.0))).any():
        return cells.take(np.where(is_nan, -1, np.arange(len(cells))), allow_fill=True)
    return cells


def with_usual_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame itself, unless `usual_cells` changes one of its columns."""
    dtypes = frame.dtypes.tolist()
    if _IN_DOUBT.isdisjoint(map(type, dtypes)):
        return frame
    usual = frame
    for j, dtype in enumerate(dtypes):
        if type(dtype) in _IN_DOUBT and (cells := usual_cells(given := frame.iloc[:, j].array)) is not given:
            usual = frame.copy(deep=False) if usual is frame else usual
            usual.isetitem(j, cells)
    return usual
