"""Whether a survival outcome censors other events, so that its risks are not cumulative incidences."""

from collections.abc import Hashable, Iterable, Iterator

import numpy as np
import pandas as pd

from .._typing import Array
from ..data.columns import is_numeric, is_time, plain
from ..data.frames import Frames
from ..data.history import History
from ..formula.surv import Surv

_MOST_CODES = 20  # a number with more values, which the event compares with a limit, is a measurement or a time


def _compares(code: str) -> bool:
    return "<" in code or ">" in code


def _origins(names: Iterable[Hashable], history: History, is_compared: bool) -> Iterator[tuple[Hashable, bool]]:
    """The columns behind any rules that made these, and whether each may have been compared with a limit."""
    for name in names:
        if (rule := history[name].rule) is None:
            yield name, is_compared
        else:
            yield from _origins(rule.columns, history, is_compared or rule.is_function or _compares(rule.text))


def _holds_causes(column: pd.Series, is_compared: bool) -> bool:
    if is_time(column):
        return False
    return not (is_numeric(column) and is_compared and column.nunique() > _MOST_CODES)


def columns_of_causes(
    survival: Surv, frames: Frames, history: History, events: Array, counted: Array
) -> tuple[Hashable, ...]:
    """The columns that the event is made from, if they show several ways of not having it.

    One of those ways is to be censored, so the others may be competing events. An event of any cause leaves only one.
    """
    times = {name for part in (survival.start, survival.stop) if part is not None for name in part.columns}
    times |= history.ancestors(times)
    origins = dict(_origins(survival.event.columns, history, _compares(survival.event.code or "")))
    names = [name for name in origins if name not in times] or list(origins)
    columns = {name: plain(frames.column(name, 0))[counted] for name in names}
    columns = {name: column for name, column in columns.items() if _holds_causes(column, origins[name])}
    if not columns:
        return ()
    ways = np.zeros(np.count_nonzero(counted), np.intp)
    for column in columns.values():
        codes, values = pd.factorize(column, use_na_sentinel=False)
        ways = pd.factorize(ways * len(values) + codes)[0]
    never_events = np.bincount(ways, events[counted]) == 0
    return tuple(columns) if np.count_nonzero(never_events) > 1 else ()
