"""patsy's B-spline, with a choice of what happens to a value beyond its bounds."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
import patsy
from patsy.splines import BS

_clamps: ContextVar[bool] = ContextVar("clamps", default=False)


@contextmanager
def clamped_splines(clamps: bool = True) -> Iterator[None]:
    """Inside this block, and on this thread alone, a B-spline keeps the value at its bound beyond that bound."""
    token = _clamps.set(clamps)
    try:
        yield
    finally:
        _clamps.reset(token)


class BoundedSpline(BS):
    """It checks the spline's own argument, so ``bs(np.log(x))`` is bounded on the scale of the logarithm."""

    def transform(self, x: Any, *arguments: Any, **options: Any) -> Any:
        lower, upper = self._all_knots.min(), self._all_knots.max()
        values = np.asarray(x)
        beyond = (values < lower) | (values > upper)
        if beyond.any():
            if not _clamps.get():
                # With every digit, so that a column can be clipped to the bounds as they are printed.
                value, low, high = (repr(float(v)).removesuffix(".0") for v in (values[beyond][0], lower, upper))
                raise ValueError(
                    f"{value} lies beyond the bounds of the spline, {low} and {high}, "
                    "where it has no value. Fit the model with a wider lower_bound= and upper_bound= in bs(), or "
                    "clip the column to the range that was fitted."
                )
            x = np.clip(x, lower, upper)
        return super().transform(x, *arguments, **options)


bounded_bs = patsy.stateful_transform(BoundedSpline)
