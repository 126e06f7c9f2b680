"""What the rules make of other columns when one is set to a value that it did not have."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from .rule_set import Rules


def with_consequences(rules: Rules, frame: pd.DataFrame, changed: Hashable) -> pd.DataFrame:
    """Derived columns are computed again, and skipped ones take their value for "does not apply"."""
    frame = frame.copy()
    for name in rules.descendants([changed]):
        if name in rules.derived:
            frame[name] = rules.derived[name](frame)
        if name in rules.only_if:
            frame[name] = frame[name].where(rules.only_if[name].holds(frame), rules.otherwise.get(name, np.nan))
    return frame
