"""Comparing imputations with the table before imputation."""

import numpy as np
import pandas as pd

from .._typing import Array
from ..exceptions import DataWarning, warn
from .columns import differs, label
from .frames import Frames


def _changed_observations(before: pd.Series, observed: Array, after: pd.Series) -> Array:
    if before.dtype == after.dtype == float:
        changed = (before.to_numpy() != after.to_numpy()) & observed
    else:
        changed = differs(before, after) & observed
    if changed.any() and before.dtype.kind in "fiu" and after.dtype.kind in "fiu":
        # Files often keep fewer digits in one table than in another.
        old = before[changed].astype(float)
        new = after[changed].astype(float)
        changed[changed] = ~np.isclose(old, new, rtol=1e-5, atol=0)
    return changed


def question_changed_observations(original: pd.DataFrame, frames: Frames) -> None:
    """Warn of the first column in which an imputation differs from what was observed."""
    names = frames.columns.intersection(original.columns).tolist()
    if original is frames.table:  # then only the cells that depart from it can
        was_observed = original.notna().to_numpy(dtype=bool)
        names = [
            name
            for j, name in enumerate(names)
            if name in frames.cells and was_observed[frames.cells[name].rows, j].any()
        ]
    for name in names:
        before = original[name]
        observed = before.notna().to_numpy()
        for d in range(frames.m if name in frames.cells else 1):
            changed = _changed_observations(before, observed, frames.column(name, d))
            if changed.any():
                row = label(frames.index, int(np.argmax(changed)))
                warn(
                    f"Column {name!r} of imputation {d + 1} differs from the original where that was observed, first "
                    f"in row {row!r}. Check that the rows are matched, and the original has no codes for its gaps.",
                    DataWarning,
                )
                return
