"""Checks of a factor's levels: that the imputations share them, and that its contrast refers to the right ones."""

from collections.abc import Hashable, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd
import patsy

from .._checks import listing

# Levels count as replaced if two imputations each have this many subjects in levels that the other lacks.
_REPLACED_SHARE = 0.1
_REPLACED_SUBJECTS = 5


def require_shared_levels(name: str, levels: list[Hashable], columns: Sequence[pd.Series]) -> None:
    """Refuse a factor whose levels were made anew in each imputation. A level may be absent from some."""
    if len(columns) == 1:
        return
    counts = [_counts(column) for column in columns]
    if all(len(seen) == len(levels) for seen in counts):
        return
    if _intervals_overlap(levels) or _levels_are_replaced(counts):
        raise ValueError(
            f"The levels of {name} differ between imputations: there are {len(levels)} in all, but {len(counts[0])} "
            f"in the first ({listing(counts[0], 4)}). This happens when they are made from each imputation's own "
            "values, as by pd.qcut or pd.cut(x, 3). Use fixed cut points, as in pd.cut(x, [0, 50, 65, np.inf]), or "
            "give the groups the same names with labels=."
        )


def _counts(column: pd.Series) -> dict[Hashable, int]:
    codes, levels = pd.factorize(column)
    return dict(zip(levels.tolist(), np.bincount(codes).tolist()))


def _intervals_overlap(levels: list[Hashable]) -> bool:
    intervals = sorted(level for level in levels if isinstance(level, pd.Interval))
    return any(lower.right > upper.left for lower, upper in pairwise(intervals))


def _levels_are_replaced(counts: list[dict[Hashable, int]]) -> bool:
    subjects = sum(counts[0].values())
    enough = max(_REPLACED_SHARE * subjects, min(_REPLACED_SUBJECTS, subjects))

    def stranded(one: dict[Hashable, int], other: dict[Hashable, int]) -> int:
        return sum(one[level] for level in one.keys() - other.keys())

    for d, one in enumerate(counts):
        for other in counts[:d]:
            if stranded(one, other) >= enough and stranded(other, one) >= enough:
                return True
    return False


def contrast_for(name: str, contrast: object, levels: list[Hashable], columns: Sequence[pd.Series]) -> object:
    """The contrast for the levels that occur, given one that may count the unused categories of ``columns``."""
    categories = _categories(levels, columns)
    matrix = contrast.matrix if isinstance(contrast, patsy.ContrastMatrix) else contrast
    if isinstance(matrix, list | tuple | np.ndarray | pd.DataFrame) and len(matrix) != len(levels):
        raise ValueError(
            f"The contrast of {name} has {len(matrix)} rows, but {len(levels)} levels occur: {listing(levels)}. "
            "Give one row for each of those."
        )
    if len(categories) == len(levels) or not isinstance(contrast, patsy.Treatment | patsy.Sum):
        return contrast
    chosen = contrast.reference if isinstance(contrast, patsy.Treatment) else contrast.omit
    if not isinstance(chosen, int | np.integer):
        return contrast
    level: Hashable = chosen
    if chosen not in categories:
        if chosen in (0, -1):  # like the defaults, these mean the first and the last level that occurs
            return contrast
        if not -len(categories) <= chosen < len(categories):
            raise ValueError(f"{name} refers to level number {chosen}, but has {len(categories)} categories.")
        level = categories[chosen]
    if level not in levels:
        raise ValueError(
            f"{name} refers to the category {listing([level])}, which no subject has. Name one of {listing(levels)}."
        )
    return type(contrast)(level)


def _categories(levels: list[Hashable], columns: Sequence[pd.Series]) -> list[Hashable]:
    """The categories that gave the levels their order, with the unused ones."""
    for column in columns:
        if isinstance(column.dtype, pd.CategoricalDtype):
            categories = column.cat.categories.tolist()
            if set(levels) <= set(categories):
                return categories
    return levels
