"""Arrays given to a model's constructor, as frames and a formula."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from ..data.align import align_rows
from ..data.imputed import ImputedData
from .parser import Formula
from .variables import Variable


def as_frames(exog: Any, what: str = "exog", names: list[Hashable] | None = None) -> list[pd.DataFrame]:
    """One frame per imputation, from frames or from arrays of shape (n, p) or (m, n, p)."""
    if isinstance(exog, pd.DataFrame | pd.Series):
        return [pd.DataFrame(exog)]
    if isinstance(exog, ImputedData | list | tuple) and len(exog) and isinstance(exog[0], pd.DataFrame):
        return list(exog)
    try:
        values = np.array(exog, dtype=float)
    except (TypeError, ValueError):
        raise TypeError(f"{what} must be DataFrames, or numbers of shape (n, p) or (m, n, p).") from None
    if values.ndim not in (1, 2, 3):
        raise ValueError(f"{what} must have shape (n, p) or (m, n, p), not {values.shape}.")
    values = values.reshape(1, len(values), -1) if values.ndim < 3 else values
    if names is None:
        ones = (values == 1).all(axis=(0, 1))
        constant = int(np.argmax(ones)) if ones.any() else len(ones)
        names = ["const" if j == constant else f"x{j + (j < constant)}" for j in range(len(ones))]
    elif len(names) != values.shape[2]:
        raise ValueError(f"{what} has {values.shape[2]} columns, but the model was given {len(names)}.")
    return [pd.DataFrame(block, columns=names) for block in values]


def from_arrays(endog: Any, exog: Any, intercept: bool) -> tuple[Formula, list[pd.DataFrame]]:
    """A column of ones in ``exog`` serves as the intercept. Otherwise one is added if ``intercept`` is true."""
    frames = as_frames(exog)
    labelled = isinstance(exog, pd.DataFrame | pd.Series) or isinstance(exog[0], pd.DataFrame)
    if isinstance(endog, pd.DataFrame) and endog.shape[1] == 1:
        endog = endog.iloc[:, 0]
    if not hasattr(endog, "__len__") or isinstance(endog, str | pd.DataFrame):
        raise TypeError(f"endog must have shape (n,) or (m, n), not be a {type(endog).__name__}. See from_formula.")
    if isinstance(endog, np.ndarray) and endog.shape == (len(frames[0]), 1):
        endog = endog[:, 0]
    outcomes = [endog] if isinstance(endog, pd.Series) or not len(endog) or np.ndim(endog[0]) == 0 else list(endog)
    m = max(len(frames), len(outcomes))
    if {len(frames), len(outcomes)} - {1, m}:
        raise ValueError(f"endog has {len(outcomes)} imputations and exog has {len(frames)}; endog must be (m, n).")
    columns = list(frames[0].columns)
    name = getattr(outcomes[0], "name", None) or "y"
    while name in columns:
        name = f"{name}_"
    joined = []
    for frame, y in zip(frames * (m // len(frames)), outcomes * (m // len(outcomes))):
        if np.shape(y) != (len(frame),):
            raise ValueError(f"endog has shape {np.shape(y)}, but exog has {len(frame)} rows.")
        if isinstance(y, pd.Series) and labelled:
            y = align_rows(y, frame.index, "endog", "exog")
        joined.append(pd.concat([frame, pd.Series(pd.Series(y).array, index=frame.index, name=name)], axis=1))
    suspects = [
        c for c, value in zip(columns, frames[0].iloc[0]) if isinstance(value, float | int | np.number) and value == 1
    ]
    ones = next((c for c in suspects if all(frame[c].eq(1).all() for frame in frames)), None)
    terms = tuple((Variable.of_column(column),) for column in columns if ones is None or column != ones)
    intercept_name = str(ones) if ones is not None else "Intercept" if intercept else None
    return Formula(Variable.of_column(name), terms, intercept_name, {}), joined
