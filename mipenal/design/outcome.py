"""The outcome as numbers."""

import numpy as np
import pandas as pd

from .._checks import listing
from .._typing import Array
from ..data.columns import is_numeric, label
from ..families import Family
from .coding import Frames
from .parser import Formula
from .variables import Categorised, Evaluator, common_levels


def read_outcome(formula: Formula, frames: Frames, family: Family) -> tuple[Array, str | None]:
    """Return the (imputations, subjects) outcome and, for a binary one, the level that is modelled."""
    name, evaluate = formula.outcome.name, Evaluator(formula.outcome, formula.namespace, frames)
    values = [evaluate(frame, where) for where, frame in frames.items()]
    given_levels = values[0].levels if isinstance(values[0], Categorised) else None
    columns: list[pd.Series] = [value.data if isinstance(value, Categorised) else value for value in values]
    if not all(isinstance(column, pd.Series) for column in columns):
        raise ValueError(f"The outcome {name} must be a single column.")
    numeric = all(is_numeric(column) or column.dtype == bool for column in columns)
    y = np.array([column.to_numpy(dtype=float if numeric else object) for column in columns])
    if (y == y[0, 0]).all():
        raise ValueError(f"The outcome {name} is {listing([y[0, 0]])} for every subject, so there is nothing to model.")
    if family.name == "binomial":
        if numeric and given_levels is None and ((y == 0) | (y == 1)).all():
            return y, "True" if columns[0].dtype == bool else "1"
        levels = common_levels(columns)
        levels = levels if given_levels is None or set(given_levels) != set(levels) else list(given_levels)
        if len(levels) != 2:
            raise ValueError(
                f"A binomial outcome has two values, but {name} has {len(levels)}: {listing(levels)}. "
                "Recode it as 0 and 1, and impute it as a category if it had gaps."
            )
        return (y == levels[1]).astype(float), str(levels[1])
    if not numeric:
        raise ValueError(
            f"The outcome {name} holds labels, but the {family.name} family needs numbers. "
            "For two labels use family='binomial'."
        )
    if family.name == "poisson" and (y < 0).any():
        d, row = np.argwhere(y < 0)[0]
        where, frame = list(frames.items())[d]
        raise ValueError(
            f"A Poisson outcome cannot be negative, but {name} is {y[d, row]:g} in row {label(frame.index, row)!r} "
            f"of {where}."
        )
    return y, None
