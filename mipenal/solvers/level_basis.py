"""The orthonormal scale of a multinomial outcome, on which no level is the reference.

A column has a log odds ratio for each level against the first. With a zero for the first level, and less their mean,
they are its *centred* coefficients, which are the same whichever level is first. They sum to zero, so they have one
coordinate for each equation in an orthonormal contrast of the levels. The norm of those coordinates is theirs, and a
penalty on it is an ordinary group penalty.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._typing import Array
from ..families import Family
from .basis import Basis
from .shared_parts import SharedParts


def level_contrast(family: Family, power: int = 1) -> Array:
    """The symmetric matrix that turns the coordinates into log odds against the first level, or a power of it.

    The centred form of log odds b has the squared norm b' (I + 11')^-1 b, so this is the root of I + 11'. For the other
    families it is the number one.
    """
    levels = len(family.equation_names) + 1
    return np.eye(family.equations) + (levels ** (power / 2) - 1) / family.equations


@dataclass(frozen=True)
class LevelBasis(Basis):
    """The basis ``of_columns`` in every equation. Coefficient j * equations + e belongs to its coefficient j."""

    of_columns: Basis
    contrast: Array

    @classmethod
    def of(cls, basis: Basis, contrast: Array) -> "LevelBasis":
        return cls(basis.starts * len(contrast), basis.mean, basis.scale, {}, basis, contrast)

    @property
    def equations(self) -> int:
        return len(self.contrast)

    @property
    def ranks(self) -> Array:
        return self.of_columns.ranks

    @cached_property
    def disjoint(self) -> Basis:
        disjoint = self.of_columns.disjoint
        return self if disjoint is self.of_columns else self.of(disjoint, self.contrast)

    @cached_property
    def shared(self) -> SharedParts | None:
        shared = self.of_columns.shared
        return shared and shared.repeated(self.equations)

    def _apart(self, values: Array) -> Array:
        """(..., coefficients, copies) as (..., equations, columns, copies)."""
        return values.reshape(*values.shape[:-2], -1, self.equations, values.shape[-1]).swapaxes(-2, -3)

    def _together(self, values: Array) -> Array:
        """The reverse of `_apart`."""
        return np.ascontiguousarray(values.swapaxes(-2, -3)).reshape(*values.shape[:-3], -1, values.shape[-1])

    def _contrasted(self, apart: Array) -> Array:
        return (self.contrast @ apart.reshape(*apart.shape[:-2], -1)).reshape(apart.shape)

    def parts(self, coef: Array) -> Array:
        return self._together(self.of_columns.parts(self._apart(coef)))

    def inside(self, coef: Array) -> Array:
        return np.logical_or.reduce(self.of_columns.inside(self._apart(coef)), axis=-2)

    def stored_terms(self, terms: Array) -> Array:
        return self.of_columns.stored_terms(terms)

    def with_terms(self, terms: Array) -> Basis:
        return self.of(self.of_columns.with_terms(terms), self.contrast)

    def with_copy(self, d: int) -> Basis:
        return self.of(self.of_columns.with_copy(d), self.contrast)

    def expand(self, coef: Array) -> Array:
        return self._together(self.of_columns.expand(self._contrasted(self._apart(coef))))

    def reduce(self, gradient: Array) -> Array:
        return self._together(self._contrasted(self.of_columns.reduce(self._apart(gradient))))

    def reduce_hessian(self, hessian: Array) -> Array:
        lanes, size, _, copies = hessian.shape
        equations = self.equations
        columns = size // equations
        # Each pair of equations has a Hessian of the columns, which is reduced as if it were a lane's.
        pairs = hessian.reshape(lanes, columns, equations, columns, equations, copies).transpose(0, 2, 4, 1, 3, 5)
        reduced = self.of_columns.reduce_hessian(pairs.reshape(-1, columns, columns, copies))
        half = self.contrast @ reduced.reshape(lanes, equations, -1)
        whole = self.contrast @ half.reshape(lanes, equations, equations, -1)
        pairs = whole.reshape(lanes, equations, equations, *reduced.shape[1:])
        return np.ascontiguousarray(pairs.transpose(0, 3, 1, 4, 2, 5)).reshape(lanes, self.width, self.width, copies)


def over_levels(basis: Basis, family: Family) -> Basis:
    """The basis of all coefficients, from that of the columns."""
    return LevelBasis.of(basis, level_contrast(family)) if family.equation_names else basis
