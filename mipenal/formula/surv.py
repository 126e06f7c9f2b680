"""``Surv(time, event)`` and ``Surv(start, stop, event)``: reading the call, and computing its arguments."""

import ast
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._checks import listing
from .._typing import Array
from ..data.columns import is_numeric, is_time
from ..families.survival import SAME_TIME, SurvivalResponse
from .namespace import Namespace
from .row_values import first_place
from .scope import Scope
from .syntax_tree import parse_expression, source_of
from .tokens import on_one_line, shortened
from .variables import Evaluator, NamedFrames, Variable, common_levels, unmarked

_CALL = re.compile(r"\s*Surv\s*\(")
_PARTS = {2: ("stop", "event"), 3: ("start", "stop", "event")}
_R_NAMES = {2: {"time": "stop"}, 3: {"time": "start", "time2": "stop"}}


def is_surv(text: object) -> bool:
    return isinstance(text, str) and _CALL.match(text) is not None


def _arguments(text: str) -> dict[str, str]:
    """The text of each argument, by the part that it plays."""
    misuse = ValueError(f"Write Surv(time, event) or Surv(start, stop, event); got {shortened(text)!r}.")
    try:
        call = parse_expression(text)
    except SyntaxError:
        raise ValueError(f'{misuse} Quote an unusual column name as Q("name").') from None
    if not (isinstance(call, ast.Call) and isinstance(call.func, ast.Name)):
        raise misuse
    count = len(call.args) + len(call.keywords)
    if count not in _PARTS:
        raise misuse
    nodes = dict(zip(_PARTS[count], call.args))
    for keyword in call.keywords:
        name = str(keyword.arg)
        nodes[_R_NAMES[count].get(name, name)] = keyword.value
    if set(nodes) != set(_PARTS[count]):
        raise misuse
    return {part: source_of(text, node) for part, node in nodes.items()}


@dataclass(frozen=True)
class Surv:
    """The arguments of the call."""

    stop: Variable
    event: Variable
    start: Variable | None = None

    @classmethod
    def parse(cls, text: str, scope: Scope) -> "Surv":
        arguments = _arguments(on_one_line(text).strip())
        return cls(**{part: scope.variable(code) for part, code in arguments.items()})

    def as_variable(self) -> Variable:
        """For its name and its columns; it cannot be computed as one column."""
        parts = [part for part in (self.start, self.stop, self.event) if part is not None]
        name = f"Surv({', '.join(part.name for part in parts)})"
        return Variable(name, tuple(dict.fromkeys(column for part in parts for column in part.columns)), name)

    def read(self, namespace: Namespace, frames: NamedFrames, strata: Array | None = None) -> SurvivalResponse:
        """``strata`` holds the (imputations, subjects) numbers of the strata."""
        event = _events(self.event, _computed(self.event, namespace, frames))
        stop = _times(self.stop, _computed(self.stop, namespace, frames))
        if (negative := stop < 0).any():
            place = first_place(negative, frames)
            raise ValueError(f"A time cannot be negative, but {self.stop.name} is {stop[negative][0]:g} {place}.")
        if self.start is None:
            stop = _without_rounding(stop)
            start = np.full(stop.shape, -np.inf)
        else:
            start = _times(self.start, _computed(self.start, namespace, frames))
            start, stop = _without_rounding(np.array([start, stop]))
            if (empty := stop <= start).any():
                raise ValueError(
                    f"Each stop must come after its start, but {self.stop.name} is {stop[empty][0]:g} and "
                    f"{self.start.name} is {start[empty][0]:g} {first_place(empty, frames)}. Correct or drop such rows."
                )
        zeros = np.zeros(event.shape, np.intp)
        return SurvivalResponse(event, start, stop, zeros if strata is None else strata)


def _computed(variable: Variable, namespace: Namespace, frames: NamedFrames) -> list[pd.Series]:
    evaluate = Evaluator(variable, namespace, frames)
    columns = [unmarked(evaluate(frame, where)) for where, frame in frames.items()]
    if not all(isinstance(column, pd.Series) for column in columns):
        raise ValueError(f"{variable.name} in Surv() must be a single column.")
    return columns


def _times(variable: Variable, columns: list[pd.Series]) -> Array:
    if not all(is_numeric(column) for column in columns):
        advice = "The time comes before the event, as in Surv(time, event)."
        if is_time(columns[0]):
            advice = (
                "Count the days since entry, as in Surv((exit - entry).dt.days, event). For a duration, or to keep "
                "the hours, write Surv(duration / pd.Timedelta(days=1), event)."
            )
        raise ValueError(f"The time {variable.name} must hold numbers. {advice}")
    return np.array([np.asarray(column, dtype=float) for column in columns])


def _events(variable: Variable, columns: list[pd.Series]) -> Array:
    plain = [column.to_numpy() for column in columns]
    is_binary = all(values.dtype.kind in "fiub" and ((values == 0) | (values == 1)).all() for values in plain)
    levels = [] if is_binary else common_levels(columns)
    if any(isinstance(level, str) or level not in (0, 1) for level in levels):
        advice = f"Say which value is the event, as in Surv(time, {variable.name} == {listing(levels[-1:])})."
        if len(levels) > 10:
            advice = "The event comes last, as in Surv(time, event)."
        raise ValueError(f"An event is 0 or 1, or False or True, but {variable.name} holds {listing(levels)}. {advice}")
    event = np.array([np.asarray(column, dtype=float) for column in columns])
    if not event.any(axis=1).all():
        raise ValueError(f"There are no events: {variable.name} is never 1 or True, so there is nothing to model.")
    return event


def _without_rounding(times: Array) -> Array:
    """Times that differ only by the rounding of their arithmetic, as 0.1 + 0.2 and 0.3 do, become equal."""
    distinct = np.unique(times)
    is_new = np.append(True, np.diff(distinct) > SAME_TIME * np.abs(distinct[1:]))
    if is_new.all():
        return times
    kept = distinct[is_new]
    return kept[np.searchsorted(kept, times, side="right") - 1]
