"""The orthonormal scale on which penalties act.

Each term's columns are centred and orthonormalised, so that the norm of its coefficients is the standard deviation
of its contribution to the linear predictor. The map is applied to coefficients and gradients, never to the rows,
which saves a copy of the design.
"""

from dataclasses import dataclass

import numpy as np

from .._kernels.rows import moments, standardise_hessians
from .._typing import Array
from ..families.cells import CellTable
from .shared_parts import SharedParts
from .stack import Stack, term_columns, term_norms, term_starts
from .tall_matrices import gram


def _moments(stack: Stack) -> tuple[Array, Array]:
    """The (columns, copies) means and variances."""
    weights = np.broadcast_to(stack.weights, stack.y.shape)

    def of(table: CellTable, shares: Array) -> tuple[Array, Array]:
        d, i = np.unravel_index(np.argmax(shares), shares.shape)
        return moments(table, shares, origin=table.row(int(d), int(i)))

    if stack.copies == 1:
        found = [of(stack.table, weights / stack.m)]
    else:
        found = [of(stack.table.with_imputations(slice(d, d + 1)), weights[d : d + 1]) for d in range(stack.m)]
    mean, variance = np.transpose(found, (1, 2, 0))
    return mean, variance


def standardisation(stack: Stack, excluded: Array | None) -> tuple[Array, Array]:
    """The (columns, copies) means and scales. They leave an intercept as it is, and zero the terms ``excluded``."""
    mean, variance = _moments(stack)
    scale = np.divide(1, np.sqrt(variance), out=np.zeros(variance.shape), where=variance > 0)
    if excluded is not None:
        scale[np.repeat(excluded, np.diff(stack.starts))] = 0
    if stack.has_intercept:
        mean[0] = 0
        scale[0] = 1
    return mean, scale


def taken_by_intercept(stack: Stack, mean: Array) -> Array:
    """Without an intercept nothing is centred, since only a likelihood that ignores a shift is then penalised."""
    return np.ascontiguousarray(mean) if stack.has_intercept else np.zeros(mean.shape)


def _rotation(stack: Stack, term: int, mean: Array, scale: Array) -> Array:
    """For each copy, V diag(values)^(-1/2) from the eigenvectors of the correlations of a term's columns."""
    columns = np.arange(stack.starts[term], stack.starts[term + 1])
    # One table stands for all imputations if they agree in these columns.
    table = stack.table.with_columns(columns)
    distinct = stack.m if len(table.columns) or stack.tilt is not None else 1
    correlations = np.empty((stack.m, len(columns), len(columns)))
    for d in range(distinct):
        copy = d % stack.copies
        z = (table.imputation(d) - mean[columns, copy]) * scale[columns, copy]
        z *= np.sqrt(stack.weights[d % len(stack.weights)])[:, None]
        correlations[d:] = gram(z)
    values, vectors = np.linalg.eigh(stack.by_copy(correlations.T).T)
    inverse_root = np.where(values > 1e-11, np.maximum(values, 1e-11) ** -0.5, 0)
    return vectors * inverse_root[:, None, :]


@dataclass(frozen=True)
class Basis:
    """A linear map from orthonormal to stored coefficients, both of shape (..., columns, copies).

    A direction in which the data do not vary is mapped to zero, so its coefficient never moves.
    """

    starts: Array
    mean: Array  # what the intercept takes over from each column; all zero if there is none
    scale: Array  # 1 / sd, or zero
    rotations: dict[int, Array]  # many-column term -> (copies, width, width), applied before the scale

    @classmethod
    def learn(cls, stack: Stack, excluded: Array | None = None) -> "Basis":
        """Learn the basis of each copy. Terms marked ``excluded`` are mapped to zero."""
        stack = stack.by_observation()
        mean, scale = standardisation(stack, excluded)
        wide_terms = np.flatnonzero(np.diff(stack.starts) > 1).tolist()
        rotations = {t: _rotation(stack, t, mean, scale) for t in wide_terms}
        return cls(stack.starts, taken_by_intercept(stack, mean), scale, rotations)

    @property
    def width(self) -> int:
        """The number of orthonormal coefficients of a copy."""
        return int(self.starts[-1])

    @property
    def ranks(self) -> Array:
        """By term, the k of its penalty's factor sqrt(k)."""
        return np.diff(self.starts)

    @property
    def disjoint(self) -> "Basis":
        """The basis of `parts`, which is laid out like the stored columns."""
        return self

    @property
    def shared(self) -> SharedParts | None:
        """The effects that the coefficients of several terms act on."""
        return None

    def parts(self, coef: Array) -> Array:
        """The same fit with each term's whole effect in the term's own place, still orthonormal."""
        return coef

    def sizes(self, coef: Array) -> Array:
        """(..., terms): the norm of each term's effect, over all copies."""
        return term_norms(self.parts(coef), self.disjoint.starts)

    def inside(self, coef: Array) -> Array:
        """(..., terms): whether each is in the model."""
        return term_norms(coef, self.starts) > 0

    def stored_terms(self, terms: Array) -> Array:
        """The terms of the stack whose columns the coefficients of ``terms`` act on, in the order of first use."""
        return terms

    def with_terms(self, terms: Array) -> "Basis":
        """The basis of some terms, for the stack of their `stored_terms`."""
        columns = term_columns(self.starts, terms)
        turned = enumerate(terms.tolist() if self.rotations else [])
        rotations = {new: self.rotations[old] for new, old in turned if old in self.rotations}
        return Basis(term_starts(np.diff(self.starts)[terms]), self.mean[columns], self.scale[columns], rotations)

    def with_copy(self, d: int) -> "Basis":
        rotations = {term: rotation[[d]] for term, rotation in self.rotations.items()}
        return Basis(self.starts, self.mean[:, [d]], self.scale[:, [d]], rotations)

    def _rotate(self, values: Array, transpose: bool) -> None:
        for term, rotation in self.rotations.items():
            block = values[..., self.starts[term] : self.starts[term + 1], :]
            by_copy = np.moveaxis(block, -1, 0)
            turned = by_copy.reshape(len(rotation), -1, block.shape[-2]) @ (
                rotation if transpose else rotation.swapaxes(1, 2)
            )
            by_copy[...] = turned.reshape(by_copy.shape)

    def expand(self, coef: Array) -> Array:
        """Coefficients of the stored columns."""
        if self.rotations:
            coef = coef.copy()
            self._rotate(coef, transpose=False)
        stored = coef * self.scale
        stored[..., 0, :] -= (stored * self.mean).sum(axis=-2)
        return stored

    def reduce(self, gradient: Array) -> Array:
        """The orthonormal form of a gradient in the stored columns: the transpose of `expand`."""
        reduced = np.subtract(gradient, gradient[..., :1, :] * self.mean, order="C")
        reduced *= self.scale
        self._rotate(reduced, transpose=True)
        return reduced

    def reduce_hessian(self, hessian: Array) -> Array:
        """The orthonormal form of (lanes, columns, columns, copies) Hessians in the stored columns."""
        reduced = standardise_hessians(hessian, np.ascontiguousarray(self.mean), np.ascontiguousarray(self.scale))
        self._rotate(reduced, transpose=True)
        self._rotate(reduced.swapaxes(1, 2), transpose=True)
        return reduced
