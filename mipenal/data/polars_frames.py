"""Polars tables as pandas ones. Polars' own conversion would need pyarrow."""

from typing import Any

import pandas as pd


def _is_polars(value: object) -> bool:
    kind = type(value)
    return kind.__module__.partition(".")[0] == "polars" and kind.__name__ in ("DataFrame", "LazyFrame")


def _column(series: Any) -> Any:
    kind = type(series.dtype).__name__
    if kind == "Enum":
        return pd.Categorical(series.to_list(), categories=series.dtype.categories.to_list())
    if kind == "Categorical":  # its own order is that of first appearance, which may differ between imputations
        return pd.Categorical(series.to_list())
    if kind in ("List", "Array", "Struct"):
        return pd.Series(series.to_list(), dtype=object)
    return series.to_numpy().copy()  # a null becomes NaN, NaT or None


def as_pandas(value: Any) -> Any:
    """A Polars table, or a list of them, as pandas. Anything else is returned as it is."""
    if isinstance(value, list | tuple) and value and _is_polars(value[0]):
        return [as_pandas(frame) for frame in value]
    if not _is_polars(value):
        return value
    return pd.DataFrame({series.name: _column(series) for series in value.lazy().collect().get_columns()})
