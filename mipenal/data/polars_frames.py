"""Tables on their way in: those of Polars as pandas ones, without the pyarrow that Polars' own conversion needs."""

from typing import Any

import pandas as pd

from .arrow_columns import usual_cells, with_usual_columns


def _is_polars(value: object, kinds: tuple[str, ...] = ("DataFrame", "LazyFrame")) -> bool:
    kind = type(value)
    return kind.__module__.partition(".")[0] == "polars" and kind.__name__ in kinds


def _column(series: Any) -> Any:
    kind = type(series.dtype).__name__
    if kind == "Enum":
        return pd.Categorical(series.to_list(), categories=series.dtype.categories.to_list(), ordered=True)
    if kind == "Categorical":  # its own order is that of first appearance, which may differ between imputations
        return pd.Categorical(series.to_list())
    if kind in ("List", "Array", "Struct"):
        return pd.Series(series.to_list(), dtype=object)
    if kind == "Datetime" and series.dtype.time_zone is not None:  # NumPy's times are those of UTC
        return pd.DatetimeIndex(series.to_numpy()).tz_localize("UTC").tz_convert(series.dtype.time_zone).array
    return series.to_numpy().copy()  # a null becomes NaN, NaT or None


def as_pandas(value: Any) -> Any:
    """A table, or a list of Polars ones, as pandas' with the usual columns. Anything else is returned as it is."""
    if isinstance(value, pd.DataFrame):
        return with_usual_columns(value)
    if isinstance(value, list | tuple) and value and _is_polars(value[0]):
        return [as_pandas(frame) for frame in value]
    if not _is_polars(value):
        return value
    return pd.DataFrame({series.name: _column(series) for series in value.lazy().collect().get_columns()})


def as_cells(values: Any) -> Any:
    """One value for each row as an array of pandas: without an index, but with its dtype."""
    return usual_cells(pd.Series(_column(values) if _is_polars(values, ("Series",)) else values).array)
