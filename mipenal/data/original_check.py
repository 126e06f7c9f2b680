"""Comparing imputations with the table before imputation."""

import numpy as np
import pandas as pd

from .._typing import Array
from ..exceptions import DataWarning, warn
from .columns import differs, label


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


def question_changed_observations(original: pd.DataFrame, frames: list[pd.DataFrame]) -> None:
    """Warn of the first column in which an imputation differs from what was observed."""
    for name in frames[0].columns.intersection(original.columns):
        before = original[name]
        observed = before.notna().to_numpy()
        for d, frame in enumerate(frames, 1):
            changed = _changed_observations(before, observed, frame[name])
            if changed.any():
                row = label(frame.index, int(np.argmax(changed)))
                warn(
                    f"Column {name!r} of imputation {d} differs from the original where that was observed, first in "
                    f"row {row!r}. Check that the rows are matched, and that the original has no codes for its gaps.",
                    DataWarning,
                )
                return
