"""Reading, comparing and patching one column, whatever dtype it arrived in."""

import numbers
import operator
from collections.abc import Hashable
from decimal import Decimal
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from .._typing import Array

Values: TypeAlias = Array | ExtensionArray  # the cells of a column, without its index
_NUMBERS = {"integer", "floating", "mixed-integer-float", "decimal"}


def label(index: pd.Index, position: int) -> Hashable:
    """An index label as a plain Python value, for messages."""
    return index[position : position + 1].tolist()[0]


def _holds_only_numbers(column: pd.Series, values: Array, gaps: Array) -> bool:
    """For a column of mixed types. Numbers beside text are an error."""
    is_number = np.array([isinstance(value, numbers.Real | Decimal | np.bool_) for value in values[~gaps]])
    if is_number.all():
        return True
    if not is_number.any():
        return False
    # The rarer kind is the likelier mistake, so the message shows one of those.
    is_rare = is_number if is_number.mean() < 0.5 else ~is_number
    position = np.flatnonzero(~gaps)[np.argmax(is_rare)]
    raise ValueError(
        f"Column {column.name!r} mixes numbers and text: row {label(column.index, position)!r} holds "
        f"{values[position]!r}. Convert it with pd.to_numeric, or with astype('category') if these are labels."
    )


def plain(column: pd.Series) -> pd.Series:
    """Return the column as float64, int64, bool, category or object. Gaps turn integers into floats."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return column
    if isinstance(dtype, np.dtype) and dtype.kind in "fiub":
        if dtype.kind == "b" or dtype.itemsize == 8:
            return column
        return column.astype(np.float64 if dtype.kind == "f" else np.int64)

    values = column.to_numpy(dtype=object)
    gaps = column.isna().to_numpy()
    observed = values[~gaps]
    kind = pd.api.types.infer_dtype(observed)
    is_mixed = kind.startswith("mixed") and kind not in _NUMBERS
    if is_mixed and _holds_only_numbers(column, values, gaps):
        kind = "floating"
    if kind in ("integer", "boolean") and not gaps.any():
        filled = observed.astype(bool if kind == "boolean" else np.int64)
    else:
        as_floats = kind in _NUMBERS or kind == "empty"
        filled = np.full(len(values), np.nan, dtype=float if as_floats else object)
        filled[~gaps] = observed
    return pd.Series(filled, index=column.index, name=column.name, dtype=filled.dtype)


def is_numeric(column: pd.Series) -> bool:
    """Whether a plain column holds numbers."""
    return isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiu"


def is_time(column: pd.Series) -> bool:
    """Whether a plain column holds dates, times or durations."""
    kinds = ("date", "time", "period")
    return column.dtype == object and pd.api.types.infer_dtype(column, skipna=True).startswith(kinds)


def is_plain_number(dtype: object) -> bool:
    """Whether a dtype is one of NumPy's for numbers or truth values."""
    return isinstance(dtype, np.dtype) and dtype.kind in "fiub"


def is_same_dtype(first: Any, second: Any) -> bool:
    """Unlike ``==``, this minds the order of unordered categories, which decides the reference level."""
    if isinstance(first, pd.CategoricalDtype) and isinstance(second, pd.CategoricalDtype):
        return first.ordered == second.ordered and bool(first.categories.equals(second.categories))
    return type(first) is type(second) and bool(first == second)


def cells_of(column: pd.Series) -> Values:
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array


def as_column(cells: Values, index: pd.Index | None = None, name: Hashable = None) -> pd.Series:
    """The dtype is stated, or pandas would infer another for objects."""
    return pd.Series(cells, index=index, name=name, dtype=cells.dtype, copy=False)


def with_cells(cells: Values, places: Array, values: Values) -> Values:
    """A copy of ``cells`` with ``values`` of the same dtype in some places."""
    if isinstance(cells, np.ndarray):
        cells = cells.copy()
        cells[places] = values
        return cells
    if isinstance(cells, pd.Categorical) and isinstance(values, pd.Categorical):
        return pd.Categorical.from_codes(with_cells(cells.codes, places, values.codes), dtype=cells.dtype)
    # Some arrays, such as sparse ones, cannot be assigned to.
    sources = np.arange(len(cells))
    sources[places] = len(cells) + np.arange(len(places))
    return pd.concat([as_column(cells), as_column(values)]).array.take(sources)


def overlaid(column: pd.Series, where: Array, values: Any) -> pd.Series:
    """The column with ``values``, one or a whole column, in some rows. Its dtype stays if it can hold them."""
    if not where.any():
        return column
    is_whole = isinstance(values, pd.Series)
    new = values[where] if is_whole else pd.Series([values])
    if column.dtype == float and new.dtype.kind in "fiub":
        cells = column.to_numpy(copy=True)
        cells[where] = new.to_numpy(dtype=float, na_value=np.nan)
        return pd.Series(cells, index=column.index, name=column.name)

    cells = column.to_numpy(dtype=object, copy=True)
    cells[where] = new.to_numpy(dtype=object)
    mixed = pd.Series(cells, index=column.index, name=column.name, dtype=object)
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        added = [level for level in new.dropna().unique().tolist() if level not in dtype.categories]
        dtype = pd.CategoricalDtype([*dtype.categories, *added], dtype.ordered)
    try:
        kept = mixed.astype(dtype)
    except (TypeError, ValueError):
        return plain(mixed)
    return plain(mixed) if dtype.kind in "iub" and differs(kept, mixed).any() else kept


def converted(column: pd.Series, dtype: Any) -> pd.Series:
    """The column in another dtype, unless that would change a value. A category gains the levels that it lacks."""
    if isinstance(dtype, pd.CategoricalDtype):
        added = [level for level in column.dropna().unique().tolist() if level not in dtype.categories]
        levels = [*dtype.categories, *added] if added else dtype.categories
        return as_column(pd.Categorical(column.astype(object), levels, dtype.ordered), column.index, column.name)
    try:
        typed = column.astype(dtype)
    except (TypeError, ValueError):
        return column
    return column if differs(typed, column).any() else typed


def differing_cells(first: Values, second: Values) -> Array:
    """Which cells of two arrays differ. Two gaps are alike."""
    if is_plain_number(first.dtype) and is_plain_number(second.dtype):
        changed = first != second
        if first.dtype.kind == second.dtype.kind == "f":
            changed &= (first == first) | (second == second)  # only NaN differs from itself
        return changed
    if is_same_dtype(first.dtype, second.dtype):
        if isinstance(first, pd.Categorical) and isinstance(second, pd.Categorical):
            return first.codes != second.codes
        if isinstance(first.dtype, pd.StringDtype):  # without making Python strings
            equal = first == second
            if not isinstance(equal, np.ndarray):
                equal = equal.to_numpy(dtype=bool, na_value=False)
            return ~(equal | (pd.isna(first) & pd.isna(second)))
        if first.dtype == object and first.ndim == 1 and all(map(operator.is_, first, second)):
            return np.zeros(len(first), bool)
    first_gaps = np.asarray(pd.isna(first))
    second_gaps = np.asarray(pd.isna(second))
    changed = first_gaps != second_gaps
    observed = ~(first_gaps | second_gaps)
    left, right = (as_column(cells[observed]).to_numpy(dtype=object) for cells in (first, second))
    try:
        changed[observed] = left != right
    except ValueError:  # cells that are arrays themselves
        changed[observed] = [not np.array_equal(a, b) for a, b in zip(left, right)]
    return changed


def differs(first: pd.Series, second: pd.Series) -> Array:
    """Which cells of two aligned columns differ. Two gaps are alike."""
    return differing_cells(cells_of(first), cells_of(second))


def is_constant(column: pd.Series) -> bool:
    return not differs(column.iloc[1:], column.iloc[:-1]).any()
