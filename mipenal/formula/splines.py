"""patsy's splines, learned from several imputations, and with a choice of what happens beyond a B-spline's bounds."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np
import patsy
from patsy.mgcv_cubic_splines import CC, CR, CubicRegressionSpline
from patsy.splines import BS

from .._typing import Array
from .written.piecewise import Piece, pieces_between, with_straight_tails
from .written.scalars import Matrix, arithmetic, shifted
from .written.sheet import Sheet

_clamps: ContextVar[bool] = ContextVar("clamps", default=False)


@contextmanager
def clamped_splines(clamps: bool = True) -> Iterator[None]:
    """Inside this block, and on this thread alone, a B-spline keeps the value at its bound beyond that bound."""
    token = _clamps.set(clamps)
    try:
        yield
    finally:
        _clamps.reset(token)


class Placement(NamedTuple):
    """The inner knots that ``df=`` gave a spline, and its argument in the first imputation.

    The spline leaves it in its attribute ``placement``. It holds subjects' data, and so is never stored.
    """

    knots: Array
    bounds: tuple[float, float]
    values: Array
    spaced_by: str


def _place(spline: Any, options: dict[str, Any], values: Array, ends: int, spaced_by: str) -> None:
    """``ends`` is the number of times that each bound stands among the spline's knots."""
    knots = spline._all_knots  # noqa: SLF001
    if options["knots"] is None and len(knots) > 2 * ends:
        spline.placement = Placement(knots[ends:-ends], (knots[0], knots[-1]), values, spaced_by)


class BoundedSpline(BS):
    """It checks the spline's own argument, so ``bs(np.log(x))`` is bounded on the scale of the logarithm."""

    def memorize_finish(self) -> None:
        """The quantiles of the stacked imputations estimate those of one, however many there are."""
        options, first = self._tmp["args"], self._tmp["xs"][0]
        super().memorize_finish()
        _place(
            self,
            options,
            first,
            int(self._degree) + 1,
            "all rows, also those that are at a bound, repeat a subject or have no weight",
        )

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

    def written(self, sheet: Sheet, x: Any, *arguments: Any, **options: Any) -> Matrix:
        """For a published equation."""
        pieces = pieces_between(
            lambda at: self.transform(at, *arguments, **options), self._all_knots, int(self._degree)
        )
        upper = pieces[-1].stop
        if np.count_nonzero(self._all_knots == upper) > self._degree + 1:  # an inner knot there breaks the curve
            coef = np.zeros(pieces[-1].coef.shape)
            coef[:, 0] = self.transform(np.array([upper]), *arguments, **options)[0]
            pieces.append(Piece(upper, upper, upper, coef))
        return sheet.curve("bs", x, pieces)


class _MeanKnots(CubicRegressionSpline):
    """patsy spaces these knots by the distinct values. Every imputation adds new ones, so each is asked alone."""

    def memorize_chunk(self, *arguments: Any, **options: Any) -> None:
        super().memorize_chunk(*arguments, **options)
        self._tmp.setdefault("options", []).append(self._tmp["args"])

    def _knots_of(self, x: Array, options: dict[str, Any]) -> Array:
        """Those of one imputation. A constraint costs time, and matters here only by the knot that it adds."""
        constraints = options["constraints"]
        added = 0 if constraints is None else 1 if isinstance(constraints, str) else len(np.atleast_2d(constraints))
        df = None if options["df"] is None else options["df"] + added
        alone = CubicRegressionSpline(self._name, self._cyclic)
        alone.memorize_chunk(x, **options | {"df": df, "constraints": None})
        alone.memorize_finish()
        return np.asarray(alone._all_knots)  # noqa: SLF001

    def memorize_finish(self) -> None:
        columns, by_imputation = self._tmp["xs"], self._tmp["options"]
        options = by_imputation[0]
        stated = [given["knots"] for given in by_imputation]
        are_fixed = stated[0] is not None and all(np.array_equal(stated[0], knots) for knots in stated)
        if len(columns) > 1 and not are_fixed:
            found = list(map(self._knots_of, columns, by_imputation))
            if len({len(knots) for knots in found}) > 1:
                raise ValueError("the number of its knots differs between imputations. Give knots= as numbers.")
            lower, *inner, upper = found[0] + np.mean(np.array(found) - found[0], axis=0)
            if self._cyclic:  # a value beyond the bounds would wrap round
                lower, upper = np.min(found), np.max(found)
            self._tmp["args"] = options | {"knots": inner, "lower_bound": lower, "upper_bound": upper}
        super().memorize_finish()
        _place(self, options, columns[0], 1, "the distinct values, however many subjects have each")


class NaturalSpline(_MeanKnots, CR):
    """patsy's ``cr``, with the mean of the imputations' knots."""

    def written(self, sheet: Sheet, x: Any, *arguments: Any, **options: Any) -> Matrix:
        """For a published equation."""
        pieces = pieces_between(self.transform, self._all_knots, 3)
        return sheet.curve("cr", x, with_straight_tails(self.transform, pieces))


class CyclicSpline(_MeanKnots, CC):
    """patsy's ``cc``, with the mean of the imputations' inner knots."""

    def written(self, sheet: Sheet, x: Any, *arguments: Any, **options: Any) -> Matrix:
        """For a published equation. The curve is one of the distance into the cycle."""
        lower = self._all_knots[0]
        knots = self._all_knots - lower
        x = sheet.named(sheet.number(x))
        phase = sheet.define(f"{x.text}_phase", arithmetic(shifted(x, lower), "%", knots[-1]))
        return sheet.curve("cc", phase, pieces_between(lambda at: self.transform(at + lower), knots, 3))


# Each of patsy's splines, and what stands for it in a formula.
SPLINE_VERSIONS = [
    (patsy.builtins.bs, patsy.stateful_transform(BoundedSpline)),
    (patsy.builtins.cr, patsy.stateful_transform(NaturalSpline)),
    (patsy.builtins.cc, patsy.stateful_transform(CyclicSpline)),
]
