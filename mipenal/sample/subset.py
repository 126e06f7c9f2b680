"""A subgroup of the subjects, which may differ between imputations."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from .._typing import Array
from ..data.imputed import ImputedData
from ..exceptions import DataWarning, warn
from ..formula.expression import Expression, Given
from ..formula.namespace import caller_environment


def read_subset(given: Given, frame: pd.DataFrame) -> Expression:
    if isinstance(given, pd.Series | np.ndarray | list):
        raise TypeError(
            "subset must be a condition such as 'age >= 65', or a function of the frame, so that it is evaluated in "
            "each imputation. Add a mask to the data as a column, and name that."
        )
    return Expression(given, "subset", frame, caller_environment())


def members(subset: Expression, data: ImputedData) -> Array:
    """(imputations, subjects). A row whose condition reads a gap is outside, unless it is true all the same."""
    inside = np.array([subset.holds(frame) for frame in data.stored_frames])
    if (counts := inside.sum(axis=1)).min() < 2:
        where = "" if data.m == 1 else f" of imputation {np.argmin(counts) + 1}"
        raise ValueError(f"The subset, {subset.text}, holds for {counts.min()} of the {data.nobs:,} subjects{where}.")
    if doubt := subset.doubt(data.stored_frames[0], inside[0]):
        warn(doubt, DataWarning)
    return inside


def restricted(data: ImputedData, inside: Array, used: list[Hashable]) -> ImputedData:
    """The subjects that are inside in any imputation.

    Where one is outside, the ``used`` columns take its cells from an imputation in which it is inside. So gaps and
    levels that the subgroup does not have do no harm.
    """
    subjects = np.flatnonzero(inside.any(axis=0))
    own = data.take_subjects(subjects)
    own.imputer = data.imputer
    inside = inside[:, subjects]
    if inside.all():
        return own
    m, n = inside.shape
    sources = np.where(inside, np.arange(m)[:, None], np.argmax(inside, axis=0)) * n + np.arange(n)
    frames = [frame.copy() for frame in own.stored_frames]
    for name in dict.fromkeys(used):
        cells = pd.concat([frame[name] for frame in frames], ignore_index=True)
        for frame, rows in zip(frames, sources):
            frame[name] = cells.take(rows).set_axis(frame.index)
    return ImputedData.from_aligned(frames, own.stored_original, data.imputer)
