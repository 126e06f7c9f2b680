"""Which coefficients belong to which term and column, what they are called, and the order in which they are shown."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._typing import Array
from ..report.term_rows import in_equation
from ..solvers.stack import term_columns, term_starts


@dataclass(frozen=True, kw_only=True, eq=False)
class Layout:
    """The coefficients of some terms. A column has one in each equation, and most families have a single equation.

    Solvers and fits hold the coefficients of the centred columns, column by column, so that a term's are adjacent:
    number j * equations + e is that of column j in equation e. Users see those of the data's own columns, equation by
    equation. These are the *reported* coefficients.

    Attributes
    ----------
    column_starts : (terms + 1,)
        Term t has the columns ``column_starts[t]:column_starts[t + 1]``.
    centre : (columns,)
    equation_names
        Empty for a family whose one equation needs no name.
    """

    column_names: Sequence[str]
    column_starts: Array
    centre: Array
    has_intercept: bool
    equation_names: tuple[str, ...] = ()

    def of(self, terms: Array) -> "Layout":
        """That of a model of some terms, led by the intercept if they have it. It numbers them from zero."""
        columns = term_columns(self.column_starts, terms)
        return Layout(
            column_names=[self.column_names[j] for j in columns],
            column_starts=term_starts(np.diff(self.column_starts)[terms]),
            centre=self.centre[columns],
            has_intercept=self.has_intercept and 0 in terms[:1],
            equation_names=self.equation_names,
        )

    @property
    def equations(self) -> int:
        return len(self.equation_names) or 1

    @property
    def size(self) -> int:
        return len(self.column_names) * self.equations

    @property
    def slope_count(self) -> int:
        """The coefficients beside the intercepts."""
        return self.size - self.has_intercept * self.equations

    # In the solvers' order

    @cached_property
    def starts(self) -> Array:
        """Term t has the coefficients ``starts[t]:starts[t + 1]``."""
        return self.column_starts * self.equations

    @property
    def widths(self) -> Array:
        """The number of each term's coefficients."""
        return np.diff(self.starts)

    def positions(self, terms: Array) -> Array:
        return term_columns(self.starts, terms)

    def by_column(self, coef: Array) -> Array:
        """(..., coefficients) as (..., columns, equations)."""
        return coef.reshape(*coef.shape[:-1], len(self.column_names), self.equations)

    # As they are reported

    @property
    def names(self) -> list[str]:
        equations = self.equation_names or (None,)
        return [in_equation(equation, column) for equation in equations for column in self.column_names]

    def reported(self, terms: Array) -> Array:
        """Where the coefficients of some terms stand among the `names`."""
        firsts = len(self.column_names) * np.arange(self.equations)
        return np.add.outer(firsts, term_columns(self.column_starts, terms)).ravel()

    def columns_at(self, reported: Array) -> Array:
        """The columns that have a coefficient at these places among the `names`."""
        return np.unique(reported % len(self.column_names))

    def in_units(self, coef: Array) -> Array:
        """The reported coefficients, from the solvers' along a last axis."""
        params = self.by_column(coef).swapaxes(-1, -2).copy()
        if self.has_intercept:
            params[..., 0] -= params @ self.centre
        return params.reshape(coef.shape)

    def to_units(self) -> Array:
        """`in_units` as a matrix, which has a row for each reported coefficient."""
        return self.in_units(np.eye(self.size)).T
