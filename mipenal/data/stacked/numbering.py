"""Columns that number the imputations only by their last digit, and columns that cannot number them at all."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from ..._typing import Array
from .markers import MARKERS, PLAIN_WORDS, find_column, given_column

# The Survey of Consumer Finances numbers each row as 10 * household + implicate. X1 and XX1 are the names of 1989.
_HOUSEHOLDS = {"y1": "yy1", "x1": "xx1"}
_IMPLICATES = 5
_USUAL_MOST = 50  # imputations; more are believed only if their blocks look the part
_COMPARED = 20  # blocks


def _numbers(column: pd.Series) -> Array | None:
    return column.to_numpy(float) if column.dtype.kind in "fiu" and not column.hasnans else None


def with_implicates(
    frame: pd.DataFrame, imputation: Hashable | None, id: Hashable | None
) -> tuple[pd.DataFrame, Hashable, Hashable] | None:
    """If a column is ten times the key plus the imputation: the table with the two apart, and their columns."""
    marker = find_column(frame, _HOUSEHOLDS if imputation is None else [imputation])
    if marker is None or (numbers := _numbers(frame[marker])) is None:
        return None
    households, implicates = np.divmod(numbers, 10)
    m = int(implicates.max())
    if m < 2 or not np.array_equal(np.unique(implicates), np.arange(1, m + 1)) or households.min() < 1:
        return None
    usual_key = _HOUSEHOLDS.get(str(marker).strip().lower())
    key = find_column(frame, [usual_key]) if id is None else given_column(frame, "id", id)
    if key is None:
        is_whole = len(np.unique(numbers)) == len(numbers) == _IMPLICATES * len(np.unique(households))
        if usual_key is None or m != _IMPLICATES or not is_whole:
            return None
    elif (keys := _numbers(frame[key])) is None or not np.array_equal(keys, households) or np.ptp(keys) == 0:
        return None
    key = str(usual_key).upper() if key is None else key
    frame = frame.copy(deep=False)
    frame[marker], frame[key] = implicates, households
    return frame, marker, key


def _tells_subjects_apart(frame: pd.DataFrame, marker: Hashable, codes: Array) -> bool:
    """Whether some column holds one value in each of the first blocks, as the trait of a subject would."""
    first = codes < _COMPARED
    for name, column in frame[first].items():
        if name != marker and column.dtype.kind in "fiu":
            blocks = column.groupby(codes[first])
            if (blocks.nunique() == 1).all() and not blocks.first().is_monotonic_increasing:
                return True
    return False


def require_numbering(frame: pd.DataFrame, marker: Hashable) -> None:
    """Refuse a column that cannot number imputations, before the table is cut into thousands of blocks."""
    spelled = str(marker).strip().lower()
    if (spelled in MARKERS and spelled not in PLAIN_WORDS) or frame[marker].hasnans:
        return
    codes, labels = pd.factorize(frame[marker])
    sizes = np.bincount(codes)
    m = len(labels)
    if sizes.max() == 1:  # the imputations of one new subject are numbered in turn
        is_wrong = m > 2 * _USUAL_MOST or (m > 1 and labels.dtype.kind in "fiu" and not set(labels) <= {*range(m + 1)})
    elif m <= max(_USUAL_MOST, np.median(sizes)):
        is_wrong = False
    else:  # only the original may be longer than the rest
        is_wrong = len(set(np.sort(sizes)[:-1])) > 1 or _tells_subjects_apart(frame, marker, codes)
    if is_wrong:
        raise ValueError(
            f"Column {marker!r} cannot number the imputations: it has {m:,} different values in {len(frame):,} rows. "
            "Name the column that runs from 1 to m, with a row for every subject in each, with imputation=, and the "
            "one that identifies a subject with id=."
        )
