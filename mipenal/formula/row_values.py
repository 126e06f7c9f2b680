"""Options that give one value for each subject."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._typing import Array, PerSubject
from ..data.align import align_rows
from ..data.columns import differs, is_numeric, label
from .variables import Frames, complete_column


def named_frames(frames: Sequence[pd.DataFrame], single: str = "the data") -> Frames:
    """Key frames by how a message refers to them."""
    if len(frames) == 1:
        return {single: frames[0]}
    return {f"imputation {d}": frame for d, frame in enumerate(frames, 1)}


def first_place(marked: Array, frames: Frames) -> str:
    """Where the first of some (imputations, subjects) cells is, in words."""
    d, row = np.argwhere(marked)[0]
    where, frame = list(frames.items())[d]
    return f"in row {label(frame.index, row)!r} of {where}"


def is_column_name(value: object) -> bool:
    return isinstance(value, str | int | np.integer) and not isinstance(value, bool)


def _shared_column(option: str, name: str | int, frames: Frames) -> pd.Series:
    (where, first), *others = frames.items()
    column = complete_column(first, name, where)
    for other, frame in others:
        if differs(first[name], frame[name]).any():
            raise ValueError(f"{option} must be the same in every imputation, but {name!r} differs in {other}.")
    return column


def given_values(option: str, values: PerSubject, frames: Frames) -> pd.Series:
    where, first = next(iter(frames.items()))
    if isinstance(values, pd.Series):
        values = align_rows(values, first.index, option, "the data")
    if np.ndim(values) == 0:
        raise TypeError(f"{option} must be a column name or one value per subject, not {type(values).__name__}.")
    if np.shape(values) != (len(first),):
        raise ValueError(f"{option} needs one value for each of {len(first)} subjects; got {np.shape(values)}.")
    table = pd.DataFrame({option: pd.Series(values).array}, index=first.index)
    return complete_column(table, option, where)


def per_subject(option: str, value: PerSubject, frames: Frames, numeric: bool = True) -> Array:
    """Read an option that is a column name or one value per subject, the same in every imputation.

    Unless it is ``numeric``, its values are labels, and come back numbered from zero.
    """
    read = _shared_column if is_column_name(value) else given_values
    column = read(option, value, frames)
    if not numeric:
        return pd.factorize(column, sort=True)[0].astype(np.intp)
    if not (is_numeric(column) or column.dtype == bool):
        raise ValueError(f"{option} must hold numbers.")
    return column.to_numpy(dtype=float, copy=True)
