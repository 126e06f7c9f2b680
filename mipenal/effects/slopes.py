"""The derivative of a model's columns in one number, row by row.

A formula is any Python code, so derivatives are differences. No one step suits all rows: a logarithm bends on the scale
of the value itself, while ``np.log(x + 1)`` loses its digits to so small a step. Each row's step therefore shrinks
until two differences agree.
"""

from functools import cached_property

import numpy as np
import pandas as pd

from .._typing import Array
from .counterfactuals import Counterfactual

FIRST_STEP = 1e-4  # in standard deviations of the number
SHRINK = 100
AGREEMENT = 1e-4  # of two differences; the finer is then right to a hundredth of this
FINEST_STEP = 1e-14  # as a share of the value, below which a step is lost to rounding
MAX_SHRINKS = 40
SMALLEST_JUMP = 1e-4  # in standard deviations of a column
HALVINGS = 40  # of the interval between neighbouring values, in the search for a jump


class Slopes:
    """Derivatives of what a `Counterfactual` moves. Steps stay inside the range of the data, where splines exist."""

    def __init__(self, variable: Counterfactual) -> None:
        self.variable = variable
        self.counted = variable.design.sample.counted
        values = np.concatenate(variable.counted_values, dtype=float)
        self.lowest, self.highest, self.spread = values.min(), values.max(), values.std()
        design = variable.design
        is_one_term = len(variable.moved_terms) == 1 and not (variable.followers or variable.moves_offset)
        self.is_linear = is_one_term and design.coding.is_direct(variable.moved_terms[0])

    def _values(self, d: int) -> Array:
        return self.variable.values[d].to_numpy(float)

    def _difference(self, d: int, frame: pd.DataFrame, step: float) -> Array:
        """Zero in the rows that do not count, and NaN where the step is lost to rounding."""
        values = self._values(d)
        counted = self.counted[d]
        above, below = np.where(counted, np.clip([values + step, values - step], self.lowest, self.highest), values)
        width = np.where(counted, np.where(step > FINEST_STEP * np.abs(values), above - below, np.nan), 1)
        return (self.variable.moved(frame, above) - self.variable.moved(frame, below)) / width[:, None]

    @cached_property
    def _column_spreads(self) -> Array:
        return self.variable.moved(self.variable.frames[0], self._values(0))[self.counted[0]].std(axis=0)

    @cached_property
    def _shared(self) -> Array | None:
        """The slopes of the first imputation."""
        return self._search(0)

    def of(self, d: int) -> Array | None:
        """(rows, what is moved) in imputation d; None if some row has no derivative, as a root has none at zero."""
        if self.is_linear:
            return np.ones((self.counted.shape[1], 1))
        frames = self.variable.frames
        is_like_first = not any(map(frames.varies, frames.columns)) and (self.counted[d] == self.counted[0]).all()
        return self._shared if is_like_first else self._search(d)

    def _search(self, d: int) -> Array | None:
        frame = self.variable.frames[d]
        # Slopes far below a column's usual one need not agree, and could not: their digits are lost to rounding.
        negligible = 0.01 * self._column_spreads / self.spread
        step = FIRST_STEP * self.spread
        coarse = self._difference(d, frame, step)
        slopes = np.zeros(coarse.shape)
        waiting = np.ones(len(frame), bool)
        for _ in range(MAX_SHRINKS):
            step /= SHRINK
            fine = self._difference(d, frame, step)
            if np.isnan(fine[waiting]).any():
                break
            agrees = waiting & (np.abs(fine - coarse) <= AGREEMENT * (np.abs(fine) + negligible)).all(axis=1)
            slopes[agrees] = fine[agrees]
            waiting &= ~agrees
            if not waiting.any():
                return slopes if slopes.any() else None
            coarse = fine
        return None

    def exist(self) -> bool:
        """Whether the model is continuous in the number. Otherwise a mean slope would miss its steps."""
        variable = self.variable
        if self.is_linear:
            return True
        changed = {variable.name, *variable.followers}
        encoders = variable.design.coding.encoders
        is_cut = any(not changed.isdisjoint(v.columns) and coder.levels is not None for v, coder in encoders.items())
        if is_cut or variable.moves_strata or self.spread == 0:
            return False
        variable.require_rowwise(np.clip(self._values(0) + FIRST_STEP * self.spread, self.lowest, self.highest))
        return not self._jumps()

    def _jumps(self) -> bool:
        """Bisect from each row's value to the next larger one, as long as a column bends there."""
        moved = self.variable.moved
        frame = self.variable.frames[0]
        low = self._values(0)
        distinct = np.unique(low[self.counted[0]])
        following = distinct[np.minimum(np.searchsorted(distinct, low, side="right"), len(distinct) - 1)]
        high = np.where(self.counted[0], following, low)
        at_low, at_high = moved(frame, low), moved(frame, high)
        scale = np.where(self._column_spreads > 0, self._column_spreads, np.inf)
        for _ in range(HALVINGS):
            # Halving by ratio, a logarithm is straight at once, however many decades an interval spans.
            middle = np.where(low > 0, np.sqrt(np.abs(low)) * np.sqrt(np.abs(high)), (low + high) / 2).clip(low, high)
            try:
                at_middle = moved(frame, middle)
            except ValueError:  # a pole between two values
                return True
            first, second = (at_middle - at_low) / scale, (at_high - at_middle) / scale
            if np.abs(first - second).max() < SMALLEST_JUMP:
                return False
            in_first = np.abs(first).max(axis=1) > np.abs(second).max(axis=1)
            low, at_low = np.where(in_first, low, middle), np.where(in_first[:, None], at_low, at_middle)
            high, at_high = np.where(in_first, middle, high), np.where(in_first[:, None], at_middle, at_high)
        return True
