"""A regression as the solvers see it, and the bookkeeping of its terms."""

from dataclasses import dataclass, replace

import numpy as np

from .._typing import Array
from ..families import Family
from ..families.cells import CellTable
from ..families.rows import Rows
from ..storage import Transient


def term_columns(starts: Array, terms: Array) -> Array:
    """The columns of ``terms``, in their order."""
    if starts[-1] == len(starts) - 1:  # a column each
        return starts[terms]
    widths = np.diff(starts)[terms]
    return np.arange(widths.sum()) + np.repeat(starts[terms] - (np.cumsum(widths) - widths), widths)


def term_starts(widths: Array) -> Array:
    return np.concatenate([[0], np.cumsum(widths)]).astype(np.intp)


def term_norms(coef: Array, starts: Array) -> Array:
    """The norm of each term of (..., columns, copies) coefficients, over all its copies."""
    if coef.shape[-2:] == (len(starts) - 1, 1):
        return np.abs(coef[..., 0])
    return np.sqrt(np.add.reduceat(np.einsum("...d,...d->...", coef, coef), starts[:-1], axis=-1))


@dataclass(frozen=True, kw_only=True)
class Stack(Rows, Transient):
    """The `Rows` of a regression, with its family."""

    _transient = ("entries", "scorable")

    family: Family

    @property
    def equations(self) -> int:
        """The number of coefficients to each of the columns, which are what `width` and ``starts`` count."""
        return self.family.equations

    def linear_predictor(self, coef: Array) -> Array:
        """That of `Rows`, with a last axis for the equations of a family that names them."""
        if not self.family.equation_names:
            return super().linear_predictor(coef)
        by_equation = np.ascontiguousarray(coef.reshape(self.width, self.equations, -1).swapaxes(0, 1))
        return np.moveaxis(self.table.times(by_equation) + self.offset, 0, -1)

    def with_terms(self, terms: Array) -> "Stack":
        """Some terms, of which the first is the intercept if there is one."""
        table = self.table.with_columns(term_columns(self.starts, terms))
        return replace(self, table=table, starts=term_starts(np.diff(self.starts)[terms]))

    def with_design(self, d: int, x: Array) -> "Stack":
        """Imputation d alone, with other columns."""
        return self.with_imputations(slice(d, d + 1), CellTable.of_one(x))

    def is_at_edge(self, coef: Array) -> bool:
        """Whether (columns, copies) coefficients take some mean to the end of its range, such as a risk to 1."""
        return self.family.has_edge and bool(self.family.rows_at_edge(self, coef).any())

    def merged(self) -> "Stack":
        """With one copy of the coefficients for all imputations."""
        return replace(self, is_merged=True)
