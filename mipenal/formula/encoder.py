"""One variable of a formula as numbers, or as the codes of its levels."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from .._checks import listing
from .._typing import Array
from ..data.columns import differs, is_numeric, is_time, label
from ..exceptions import DataWarning, warn
from ..storage import Transient
from .levels import contrast_for, require_shared_levels
from .namespace import Namespace
from .variables import Categorised, Evaluator, NamedFrames, Value, Variable, common_levels, unmarked


def _is_categorical(value: Value) -> bool:
    return isinstance(value, Categorised) or (isinstance(value, pd.Series) and not is_numeric(value))


class Encoder(Transient):
    """A variable as a matrix of ``width`` numbers a row or, if it has ``levels``, as their codes."""

    _transient = ("contrast",)

    def __init__(self, variable: Variable, namespace: Namespace, frames: NamedFrames) -> None:
        (where, first), *others = frames.items()
        self.name = variable.name
        self.varies = any(differs(first[c], frame[c]).any() for _, frame in others for c in variable.columns)
        if not self.varies:
            # Repeating identical columns would only shift the quantiles that place a spline's knots.
            frames = {where: first}
        self.evaluate = Evaluator(variable, namespace, frames)
        self.levels: list[Hashable] | None = None
        value = self.evaluate(first, where)
        if _is_categorical(value):
            self._learn_levels(value, frames)
        else:
            numbers = unmarked(value)
            self.width = 1 if numbers.ndim == 1 else numbers.shape[1]

    def _learn_levels(self, first_value: Value, frames: NamedFrames) -> None:
        in_c = isinstance(first_value, Categorised)
        marked = Categorised(first_value)
        if np.ndim(marked.data) != 1:
            raise ValueError(f"{self.name} makes categories of several columns at once.")
        if not in_c and is_time(marked.data):
            raise ValueError(
                f"{self.name} holds dates or times. Turn it into a number, as in I(date.dt.year) or "
                "I(duration.dt.days), wrap it in C(), or leave it out."
            )
        columns = [marked.data]
        for where, frame in list(frames.items())[1:]:
            columns.append(unmarked(self.evaluate(frame, where)))
        try:
            self.levels = common_levels(columns) if marked.levels is None else list(marked.levels)
        except TypeError as error:
            raise ValueError(f"Cannot find the levels of {self.name}: {error}") from error
        self.width = len(self.levels)
        if marked.levels is None:
            require_shared_levels(self.name, self.levels, columns)
        # Positions count the levels that were listed or, failing that, the column's own categories.
        declaring = columns if marked.levels is None else []
        self.contrast = contrast_for(self.name, marked.contrast, self.levels, declaring)
        if not in_c and marked.data.dtype == object and self.width > 10:
            self._question_levels(len(marked.data))

    def _question_levels(self, subjects: int) -> None:
        as_numbers = pd.to_numeric(pd.Series(self.levels), errors="coerce")
        if as_numbers.notna().mean() > 0.8:
            advice = "Its labels look like numbers: convert it with pd.to_numeric, or wrap it in C() to confirm."
        elif self.width > subjects / 2:
            advice = "If it is an identifier or free text, leave it out."
        else:
            return
        warn(f"The text column {self.name!r} is coded as a factor with {self.width} levels. {advice}", DataWarning)

    def __call__(self, frame: pd.DataFrame, where: str) -> Array:
        data = unmarked(self.evaluate(frame, where))
        if self.levels is None:
            try:
                return np.asarray(data, dtype=float).reshape(len(frame), self.width)
            except (TypeError, ValueError):
                raise ValueError(f"{self.name} should hold numbers, but holds text in {where}.") from None
        own_codes, own_levels = pd.factorize(data)
        code_of = {level: code for code, level in enumerate(self.levels)}
        translation = np.array([code_of.get(level, -1) for level in own_levels.tolist()])
        codes = translation[own_codes]
        if (codes < 0).any():
            row = int(np.argmax(codes < 0))
            level = own_levels[own_codes[row]]
            raise ValueError(
                f"{self.name} has the unknown level {listing([level])} in row {label(frame.index, row)!r} "
                f"of {where}. Its levels are {listing(self.levels, 10)}."
            )
        return codes
