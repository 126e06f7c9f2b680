"""Arrays given to a model's constructor, as frames and a formula."""

from collections.abc import Container, Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array
from ..data.align import align_rows
from ..data.imputed import ImputedData
from ..data.polars_frames import as_cells, as_pandas
from ..formula.namespace import Namespace
from ..formula.parser import Formula
from ..formula.row_values import given_column, named_frames
from ..formula.surv import Surv
from ..formula.variables import Variable


def unused_name(name: str, taken: Container[Hashable]) -> str:
    """The name, with as many underscores after it as make it a new one."""
    while name in taken:
        name = f"{name}_"
    return name


def _default_names(values: Array) -> list[Hashable]:
    """As in statsmodels: x1, x2 and so on, and const for the first column of ones."""
    all_ones = (values == 1).all(axis=(0, 1))
    names: list[Hashable] = [f"x{j + 1}" for j in range(len(all_ones))]
    if all_ones.any():
        names.pop()
        names.insert(int(np.argmax(all_ones)), "const")
    return names


def as_frames(exog: Any, what: str = "exog", names: list[Hashable] | None = None) -> list[pd.DataFrame]:
    """One frame per imputation, from frames or from arrays of shape (n, p) or (m, n, p)."""
    if isinstance(exog, pd.DataFrame | pd.Series):
        return [exog if isinstance(exog, pd.DataFrame) else exog.to_frame()]
    if isinstance(exog, ImputedData | list | tuple) and len(exog) and isinstance(exog[0], pd.DataFrame):
        return [as_pandas(frame) for frame in exog]
    try:
        values = np.array(exog, dtype=float)
    except (TypeError, ValueError):
        raise TypeError(f"{what} must be DataFrames, or numbers of shape (n, p) or (m, n, p).") from None
    if values.ndim not in (1, 2, 3):
        raise ValueError(f"{what} must have shape (n, p) or (m, n, p), not {values.shape}.")
    if values.ndim < 3:
        values = values.reshape(1, len(values), -1)
    if names is None:
        names = _default_names(values)
    elif len(names) != values.shape[2]:
        raise ValueError(f"{what} has {values.shape[2]} columns, but the model was given {len(names)}.")
    return [pd.DataFrame(block, columns=names) for block in values]


def _as_outcomes(endog: Any, n: int) -> list[Any]:
    """One outcome that all imputations share, or one for each."""
    if isinstance(endog, pd.DataFrame) and endog.shape[1] == 1:
        endog = endog.iloc[:, 0]
    if n != 2 and getattr(endog, "shape", None) == (n, 2):
        raise ValueError("endog has two columns. For successes and failures, give the successes, and trials=.")
    if not hasattr(endog, "__len__") or isinstance(endog, str | pd.DataFrame):
        raise TypeError(f"endog must have shape (n,) or (m, n), not be a {type(endog).__name__}. See from_formula.")
    if isinstance(endog, np.ndarray) and endog.shape == (n, 1):
        endog = endog[:, 0]
    if isinstance(endog, pd.Series) or not len(endog) or np.ndim(endog[0]) == 0:
        return [endog]
    return list(endog)


def _column_of_ones(frames: list[pd.DataFrame]) -> Hashable | None:
    # The first row rules out nearly every column at little cost.
    for column, value in zip(frames[0].columns, frames[0].iloc[0]):
        starts_with_one = isinstance(value, float | int | np.number) and value == 1
        if starts_with_one and all(frame[column].eq(1).all() for frame in frames):
            return column
    return None


def from_arrays(endog: Any, exog: Any, intercept: bool) -> tuple[Formula, list[pd.DataFrame]]:
    """A column of ones in ``exog`` serves as the intercept. Otherwise one is added if ``intercept`` is true."""
    frames = as_frames(exog)
    labelled = isinstance(exog, pd.DataFrame | pd.Series) or isinstance(exog[0], pd.DataFrame)
    outcomes = _as_outcomes(endog, n=len(frames[0]))
    m = max(len(frames), len(outcomes))
    if len(frames) not in (1, m) or len(outcomes) not in (1, m):
        raise ValueError(f"endog has {len(outcomes)} imputations and exog has {len(frames)}; endog must be (m, n).")
    columns = list(frames[0].columns)
    name = unused_name(getattr(outcomes[0], "name", None) or "y", columns)

    joined = []
    for d in range(m):
        # A single frame or outcome serves every imputation.
        frame = frames[d % len(frames)]
        y = outcomes[d % len(outcomes)]
        if np.shape(y) != (len(frame),):
            raise ValueError(f"endog has shape {np.shape(y)}, but exog has {len(frame)} rows.")
        if isinstance(y, pd.Series) and labelled:
            y = align_rows(y, frame.index, what="endog", reference="exog")
        outcome = pd.Series(as_cells(y), index=frame.index, name=name)
        joined.append(pd.concat([frame, outcome], axis=1))
        joined[-1].attrs = frame.attrs

    intercept_name = "Intercept" if intercept else None
    ones = _column_of_ones(frames)
    if ones is not None:
        intercept_name = str(ones)
        columns = [column for column in columns if column != ones]
    terms = tuple((Variable.of_column(column),) for column in columns)
    return Formula(Variable.of_column(name), terms, intercept_name, Namespace()), joined


def with_survival(
    formula: Formula, frames: list[pd.DataFrame], status: Any, entry: Any
) -> tuple[Formula, list[pd.DataFrame]]:
    """Turn the outcome of `from_arrays` into the time of an event. A column of ones is left out."""
    parts = {}
    for option, values in (("status", status), ("entry", entry)):
        if values is not None:
            name = unused_name(option, frames[0])
            column = given_column(option, values, named_frames(frames))
            frames = [frame.assign(**{name: column.array}) for frame in frames]
            parts[option] = Variable.of_column(name)
    survival = Surv(stop=formula.outcome, event=parts["status"], start=parts.get("entry"))
    return replace(formula, outcome=survival.as_variable(), intercept=None, survival=survival), frames
