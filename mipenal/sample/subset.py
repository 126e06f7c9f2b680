"""A subgroup of the subjects, which may differ between imputations."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from .._typing import Array
from ..data.imputed import ImputedData, wrap
from ..exceptions import DataWarning, warn
from ..formula.expression import Expression, Given
from ..formula.gap_tests import question_gap_tests
from ..formula.namespace import caller_environment


def read_subset(given: Given, frame: pd.DataFrame) -> Expression:
    if isinstance(given, pd.Series | np.ndarray | list):
        raise TypeError(
            "subset must be a condition such as 'age >= 65', or a function of the frame, so that it is evaluated in "
            "each imputation. Add a mask to the data as a column, and name that."
        )
    return Expression(given, "subset", frame, caller_environment())


def members(subset: Expression, data: ImputedData) -> Array:
    """(imputations, rows). A row whose condition reads a gap is outside, unless it is true all the same."""
    question_gap_tests(subset, data._core)
    frames = data._core.frames.select(subset.columns)
    inside = np.array([subset.holds(frame) for frame in frames])
    if (counts := inside.sum(axis=1)).min() < 2:
        where = "" if data.m == 1 else f" of imputation {np.argmin(counts) + 1}"
        raise ValueError(f"The subset, {subset.text}, holds for {counts.min()} of the {data.nobs:,} subjects{where}.")
    if doubt := subset.doubt(frames[0], inside[0]):
        warn(doubt, DataWarning)
    return inside


def restricted(data: ImputedData, inside: Array, used: list[Hashable]) -> ImputedData:
    """The rows that are inside in any imputation.

    Where one is outside, the ``used`` columns take its cells from an imputation in which it is inside. So gaps and
    levels that the subgroup does not have do no harm.
    """
    rows = np.flatnonzero(inside.any(axis=0))
    part = data._core.take(rows)
    inside = inside[:, rows]
    if inside.all():
        return wrap(part)
    m, n = inside.shape
    sources = np.where(inside, np.arange(m)[:, None], np.argmax(inside, axis=0)) * n + np.arange(n)
    varying = [name for name in used if part.frames.varies(name)]
    stacked = {name: pd.concat([part.frames.column(name, d) for d in range(m)], ignore_index=True) for name in varying}

    def mended(d: int) -> pd.DataFrame:
        frame = part.frames[d].copy()
        for name, cells in stacked.items():
            frame[name] = cells.take(sources[d]).set_axis(frame.index)
        return frame

    return wrap(part.with_frames(map(mended, range(m))) if varying else part)
