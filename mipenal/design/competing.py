"""Whether a survival outcome censors other events, so that its risks are not cumulative incidences."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from .._typing import Array
from ..data.columns import is_numeric, is_time, plain
from ..data.frames import Frames
from ..formula.surv import Surv

_MOST_CODES = 20  # a number with more values, which the event compares with a limit, is a measurement or a time


def _holds_causes(column: pd.Series, code: str) -> bool:
    if is_time(column):
        return False
    return not (is_numeric(column) and ("<" in code or ">" in code) and column.nunique() > _MOST_CODES)


def columns_of_causes(survival: Surv, frames: Frames, events: Array, counted: Array) -> tuple[Hashable, ...]:
    """The columns that the event is made from, if they show several ways of not having it.

    One of those ways is to be censored, so the others may be competing events. An event of any cause leaves only one.
    """
    if (code := survival.event.code) is None:
        return ()
    times = {name for part in (survival.start, survival.stop) if part is not None for name in part.columns}
    names = [name for name in survival.event.columns if name not in times] or survival.event.columns
    columns = {name: plain(frames.column(name, 0))[counted] for name in names}
    columns = {name: column for name, column in columns.items() if _holds_causes(column, code)}
    if not columns:
        return ()
    ways = np.zeros(np.count_nonzero(counted), np.intp)
    for column in columns.values():
        codes, values = pd.factorize(column)
        ways = pd.factorize(ways * len(values) + codes)[0]
    never_events = np.bincount(ways, events[counted]) == 0
    return tuple(columns) if np.count_nonzero(never_events) > 1 else ()
