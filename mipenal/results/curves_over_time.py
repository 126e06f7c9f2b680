"""Predictions at several times, as the results of pooled models and of selectors lay them out."""

import numpy as np
import pandas as pd

from .._typing import Array
from ..exceptions import DataWarning, warn
from ..report.risk_words import COMPETING

MAX_CURVES = 14


def require_few_curves(index: pd.Index) -> None:
    if len(index) > MAX_CURVES:
        raise ValueError(
            f"A plot has room for {MAX_CURVES} curves, but there are {len(index):,} rows. Pass the few "
            "subjects to compare, or get the numbers from predict(new_data, times=...)."
        )


def warn_beyond_follow_up(values: Array, times: Array) -> None:
    """``values`` are (predictions, rows, times)."""
    if (beyond := np.isnan(values).any(axis=(0, 1))).any():
        warn(
            f"Survival at time {times[beyond].min():g} is NaN for some or all rows: there is no estimate beyond the "
            "last follow-up time or before the first entry, of the stratum if there are strata.",
            DataWarning,
        )


def frame_by_time(values: Array, index: pd.Index, times: Array, may_compete: bool) -> pd.DataFrame:
    frame = pd.DataFrame(values.reshape(len(index), len(times)), index=index, columns=pd.Index(times, name="time"))
    if may_compete:
        frame.attrs["note"] = COMPETING
    return frame
