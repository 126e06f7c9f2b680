"""Whole numbers for counts that are means over the imputations."""

from collections.abc import Sequence

import numpy as np

from .._typing import Array


def whole(count: float) -> int:
    """The nearest whole number. Noise in the last bits of a mean does not decide a half."""
    return round(round(count, 9))


def apportioned(parts: Sequence[float] | Array, total: int | None = None) -> list[int]:
    """Round the parts of a whole so that they add up to ``total``, by default their rounded sum.

    The largest remainders go up, so each part moves by less than one.
    """
    exact = np.round(np.asarray(parts, float), 9)
    counts = np.floor(exact).astype(int)
    spare = (whole(float(exact.sum())) if total is None else total) - int(counts.sum())
    fractional = [k for k in np.argsort(counts - exact, kind="stable") if exact[k] > counts[k]]
    counts[fractional[: max(spare, 0)]] += 1
    return counts.tolist()


def apportioned_table(cells: Array, column_totals: Sequence[int]) -> Array:
    """Round a cross-table so that its columns add up to their totals, and its rows to their own rounded sums."""
    counts = np.array([apportioned(column, total) for column, total in zip(cells.T, column_totals)]).T
    row_totals = apportioned(cells.sum(axis=1), int(counts.sum()))
    while (excess := counts.sum(axis=1) - row_totals).max() > 0 > excess.min():
        over, under = np.argmax(excess), np.argmin(excess)
        # Move one from a row to another, in the column where that brings both cells nearest to their means.
        error = counts - cells
        column = np.argmax(np.where(counts[over] > 0, error[over] - error[under], -np.inf))
        counts[over, column] -= 1
        counts[under, column] += 1
    return counts
