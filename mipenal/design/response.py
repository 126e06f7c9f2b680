"""The left side of a formula as numbers."""

import numpy as np
import pandas as pd

from .._checks import listing
from .._typing import Array
from ..data.columns import is_numeric
from ..families.response import Response
from ..formula.row_values import first_place
from ..formula.variables import Categorised, Evaluator, Frames, Value, common_levels, unmarked
from .specification import Specification


def _holds_numbers(columns: list[pd.Series]) -> bool:
    return all(is_numeric(column) or column.dtype == bool for column in columns)


def _binary(name: str, y: Array, columns: list[pd.Series], first: Value) -> tuple[Array, str]:
    stated = first.levels if isinstance(first, Categorised) else None
    if _holds_numbers(columns) and stated is None and ((y == 0) | (y == 1)).all():
        return y, "True" if columns[0].dtype == bool else "1"
    levels = common_levels(columns)
    if stated is not None and set(stated) == set(levels):
        levels = list(stated)
    if len(levels) != 2:
        raise ValueError(
            f"A binomial outcome has two values, but {name} has {len(levels)}: {listing(levels)}. "
            "Recode it as 0 and 1, and impute it as a category if it had gaps."
        )
    return (y == levels[1]).astype(float), str(levels[1])


def read_response(spec: Specification, frames: Frames) -> tuple[Response, str | None]:
    """Return the outcome and, for a binary one, the level that is modelled."""
    if (survival := spec.formula.survival) is not None:
        strata = None if spec.strata is None else spec.strata.numbers(frames)
        return survival.read(spec.formula.namespace, frames, strata), None
    family = spec.family
    name = spec.formula.outcome.name
    evaluate = Evaluator(spec.formula.outcome, spec.formula.namespace, frames)
    values = [evaluate(frame, where) for where, frame in frames.items()]
    columns = [unmarked(value) for value in values]
    if not all(isinstance(column, pd.Series) for column in columns):
        raise ValueError(f"The outcome {name} must be a single column.")
    numeric = _holds_numbers(columns)
    y = np.array([np.asarray(column, dtype=float if numeric else object) for column in columns])
    if (y == y[0, 0]).all():
        raise ValueError(f"The outcome {name} is {listing([y[0, 0]])} for every subject, so there is nothing to model.")
    if family.outcome_kind == "binary":
        y, event = _binary(name, y, columns, values[0])
        return Response(y), event
    if not numeric:
        raise ValueError(
            f"The outcome {name} holds labels, but the {family.name} family needs numbers. "
            "For two labels use family='binomial'."
        )
    if family.outcome_kind == "count" and (negative := y < 0).any():
        place = first_place(negative, frames)
        raise ValueError(
            f"A {family.name.title()} outcome cannot be negative, but {name} is {y[negative][0]:g} {place}."
        )
    return Response(y), None
