"""Overlapping blocks, which let an interaction in only with its lower-order terms (Lim and Hastie, 2015).

An interaction's *block* is an orthonormal basis of the span of its own columns and those of its *margins*, the
lower-order terms that it contains. They keep their own blocks too, and a term's coefficients are the sum over the
blocks that hold it. A change of zero point or reference level only turns a block within its span, which no norm sees.

The blocks are built in two steps::

    coefficients of the blocks  --to_parts-->  parts  --disjoint-->  coefficients of the standardised columns

A term's *part* is what its columns add to its margins: their residual from a regression on them, made orthonormal.
Both maps are sparse and act on coefficients, so no column is copied.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .._parallel import stop_if_abandoned
from .._typing import Array
from .basis import Basis, standardisation, taken_by_intercept
from .shared_parts import SharedParts
from .stack import Stack, term_columns, term_starts

# Shares of a unit variance below which a direction is taken to be empty.
EMPTY_PART = 1e-12  # a product of columns far from their zero points adds little to them, and that little is real
EMPTY_OVERLAP = 1e-8  # among parts, which carry the magnified rounding of such products


def _places(columns: Array, copies: int) -> Array:
    """Where some columns are in flattened (columns, copies) coefficients."""
    return (columns[:, None] * copies + np.arange(copies)).ravel()


def _times(matrix: sparse.csr_array, values: Array) -> Array:
    """Apply a map of flattened (columns, copies) coefficients to the last two axes of ``values``."""
    *leading, columns, copies = values.shape
    product = matrix @ values.reshape(-1, columns * copies).T
    return product.T.reshape(*leading, matrix.shape[0] // copies, copies)


@dataclass(frozen=True)
class SparseBasis(Basis):
    """A basis in which a term's coefficients also act on the columns of other terms. It has no ``rotations``."""

    stored_starts: Array
    members: Sequence[Array]  # by term, the terms of the stack that it acts on
    matrix: sparse.csr_array  # to the coefficients of the standardised columns, both flattened
    block_ranks: Array

    @property
    def ranks(self) -> Array:
        return self.block_ranks

    def stored_terms(self, terms: Array) -> Array:
        used = np.concatenate([self.members[t] for t in terms])
        return used[np.sort(np.unique(used, return_index=True)[1])]

    def with_terms(self, terms: Array) -> "SparseBasis":
        stored_terms = self.stored_terms(terms)
        stored = term_columns(self.stored_starts, stored_terms)
        renumbered = np.zeros(len(self.stored_starts), np.intp)
        renumbered[stored_terms] = np.arange(len(stored_terms))
        copies = self.scale.shape[1]
        return SparseBasis(
            starts=term_starts(np.diff(self.starts)[terms]),
            mean=self.mean[stored],
            scale=self.scale[stored],
            rotations={},
            stored_starts=term_starts(np.diff(self.stored_starts)[stored_terms]),
            members=[renumbered[self.members[t]] for t in terms],
            matrix=self.matrix[_places(stored, copies)][:, _places(term_columns(self.starts, terms), copies)],
            block_ranks=self.block_ranks[terms],
        )

    def with_copy(self, d: int) -> "SparseBasis":
        copy = slice(d, None, self.scale.shape[1])
        return SparseBasis(
            starts=self.starts,
            mean=self.mean[:, [d]],
            scale=self.scale[:, [d]],
            rotations={},
            stored_starts=self.stored_starts,
            members=self.members,
            matrix=self.matrix[copy, copy],
            block_ranks=self.block_ranks,
        )

    def expand(self, coef: Array) -> Array:
        return super().expand(_times(self.matrix, coef))

    def reduce(self, gradient: Array) -> Array:
        return np.ascontiguousarray(_times(self.matrix.T, super().reduce(gradient)))

    def reduce_hessian(self, hessian: Array) -> Array:
        reduced = np.empty((len(hessian), self.width, self.width, hessian.shape[-1]))
        for lane, standardised in enumerate(super().reduce_hessian(hessian)):
            half = _times(self.matrix.T, standardised)
            reduced[lane] = _times(self.matrix.T, half.swapaxes(0, 1)).swapaxes(0, 1)
        return reduced


@dataclass(frozen=True)
class OverlappingBasis(SparseBasis):
    """The blocks of all terms."""

    of_parts: SparseBasis
    to_parts: sparse.csr_array
    shared_parts: SharedParts

    @property
    def disjoint(self) -> SparseBasis:
        return self.of_parts

    @property
    def shared(self) -> SharedParts:
        return self.shared_parts

    def parts(self, coef: Array) -> Array:
        return _times(self.to_parts, coef)

    def inside(self, coef: Array) -> Array:
        """A block brings its margins, even if their coefficients should happen to cancel."""
        active = super().inside(coef)
        inside = active.copy()
        for t in np.flatnonzero(active.reshape(-1, active.shape[-1]).any(axis=0)).tolist():
            inside[..., self.members[t]] |= active[..., t, None]
        return inside


def _inverse_root(gram: Array, empty: float) -> Array:
    """V diag(values)^(-1/2) for each of a stack of Gram matrices, with zeros for the empty directions."""
    values, vectors = np.linalg.eigh(gram)
    return vectors * np.where(values > empty, np.maximum(values, empty) ** -0.5, 0)[:, None, :]


def _beyond(gram: Array, known: int, empty: float) -> Array:
    """An orthonormal basis of what the later columns add to the first ``known``, as (copies, all, later) weights."""
    if not known:
        return _inverse_root(gram, empty)
    root = _inverse_root(gram[:, :known, :known], EMPTY_OVERLAP)
    explained = root.swapaxes(1, 2) @ gram[:, :known, known:]
    residual = _inverse_root(gram[:, known:, known:] - explained.swapaxes(1, 2) @ explained, empty)
    return np.concatenate([-root @ explained @ residual, residual], axis=1)


def _rank(weights: Array) -> float:
    """The directions of a (copies, rows, directions) basis that are not empty, on average over the copies."""
    return np.count_nonzero(weights.any(axis=1)) / len(weights)


def _correlations(stack: Stack, mean: Array, scale: Array, columns: list[Array], stratified: Array) -> list[Array]:
    """By block, the (copies, columns, columns) Gram matrices of its standardised ``columns``.

    Those of the blocks marked ``stratified`` are taken within the strata.
    """
    grams = [np.zeros((stack.copies, len(block), len(block))) for block in columns]
    strata = stack.family.baseline_groups(stack.response)
    for d in range(stack.m):
        stop_if_abandoned()
        copy = d % stack.copies
        weight = stack.weights[d % len(stack.weights)]
        z = np.subtract(stack.table.imputation(d).T, mean[:, [copy]], order="C")
        z *= scale[:, [copy]]
        z *= np.sqrt(weight)
        for gram, block, is_stratified in zip(grams, columns, stratified):
            rows = z[block]
            if is_stratified and strata is not None:
                totals = np.maximum(np.bincount(strata[d], weight), 1e-300)
                for row in rows:
                    row -= np.sqrt(weight) * (np.bincount(strata[d], np.sqrt(weight) * row) / totals)[strata[d]]
            gram[copy] += rows @ rows.T
    return [gram * (stack.copies / stack.m) for gram in grams]


def _assembled(blocks: list[Array], rows: list[Array], height: int) -> sparse.csr_array:
    """The map of flattened coefficients whose (copies, rows, width) ``blocks`` stand side by side in their ``rows``."""
    copies = len(blocks[0])
    starts = term_starts(np.array([block.shape[2] for block in blocks]))
    entries = []
    for block, block_rows, start in zip(blocks, rows, starts):
        d, i, j = np.nonzero(block)
        entries.append((block[d, i, j], block_rows[i] * copies + d, (start + j) * copies + d))
    values, row, column = map(np.concatenate, zip(*entries))
    return sparse.csr_array((values, (row, column)), shape=(height * copies, starts[-1] * copies))


def _shared_parts(blocks: list[Array], rows: list[Array], is_shared: Array) -> SharedParts:
    """The entries of the ``blocks`` in those of their ``rows`` that are marked."""
    entries = []
    for block, block_rows in zip(blocks, rows):
        j, i = np.nonzero(block.any(axis=0).T & is_shared[block_rows])
        entries.append((np.bincount(j, minlength=block.shape[2]), block_rows[i], block[:, i, j].T))
    return SharedParts.of(*map(np.concatenate, zip(*entries)))


def learn_blocks(
    stack: Stack, margins: Sequence[set[int]], free: Array, excluded: Array, stratified: Array
) -> OverlappingBasis:
    """The basis of each copy. The arrays mark terms.

    Parameters
    ----------
    margins
        By term, the lower-order terms that it contains.
    free
        The terms without a penalty, with all their margins. They cost nothing, so a block holds only what it adds to
        them. That gives the same fit with fewer coefficients.
    excluded
        The terms whose own block is mapped to zero.
    stratified
        The terms with a margin that the strata absorb, and which is thus free too.
    """
    stack = stack.by_observation()
    starts = stack.starts
    widths = np.diff(starts)
    needed = ~excluded
    needed[[margin for t in np.flatnonzero(needed).tolist() for margin in margins[t]]] = True
    mean, scale = standardisation(stack, ~needed)
    # The free margins lead, and the term itself is last.
    members = [np.array([*sorted(lower, key=lambda u: (not free[u], u)), t]) for t, lower in enumerate(margins)]
    columns = [term_columns(starts, terms) for terms in members]
    correlations = _correlations(stack, mean, scale, columns, stratified)

    parts: list[Array] = [np.empty(0)] * len(members)  # each term's, in the standardised columns of its members
    blocks: list[Array] = [np.empty(0)] * len(members)  # each term's, in the parts of its members
    for t in sorted(range(len(members)), key=lambda t: len(margins[t])):
        size = len(columns[t])
        lower = size - widths[t]
        # The margins' parts are far better conditioned than their columns, so they take their place.
        change = np.tile(np.eye(size), (stack.copies, 1, 1))
        place = {column: j for j, column in enumerate(columns[t].tolist())}
        for margin in margins[t]:
            rows = [place[column] for column in columns[margin].tolist()]
            change[:, rows, rows[-widths[margin]] : rows[-1] + 1] = parts[margin]
        gram = change.swapaxes(1, 2) @ correlations[t] @ change
        parts[t] = change @ _beyond(gram, lower, EMPTY_PART)

        unpenalised = widths[members[t][:-1]] @ free[members[t][:-1]]
        block = np.zeros((stack.copies, size, size - unpenalised))
        # An interaction that adds nothing to its margins would only be a second way in for them.
        if not excluded[t] and parts[t].any():
            block[:, lower:, -widths[t] :] = np.eye(widths[t]) * parts[t].any(axis=1, keepdims=True)
            if unpenalised < lower:
                block[:, :lower, : -widths[t]] = _beyond(gram[:, :lower, :lower], unpenalised, EMPTY_OVERLAP)
        blocks[t] = block

    def ranks(bases: list[Array]) -> Array:
        """A term without margins counts its columns, as it does without a hierarchy."""
        return np.array([_rank(basis) or 1 if margins[t] else widths[t] for t, basis in enumerate(bases)], float)

    of_parts = SparseBasis(
        starts=starts,
        mean=taken_by_intercept(stack, mean),
        scale=scale,
        rotations={},
        stored_starts=starts,
        members=members,
        matrix=_assembled(parts, columns, stack.width),
        block_ranks=ranks(parts),
    )
    to_parts = _assembled(blocks, columns, stack.width)
    of_blocks = replace(
        of_parts,
        starts=term_starts(np.array([block.shape[2] for block in blocks])),
        matrix=of_parts.matrix @ to_parts,
        block_ranks=ranks(blocks),
    )
    shared = _shared_parts(blocks, columns, is_shared=np.bincount(np.concatenate(columns)) > 1)
    return OverlappingBasis(**vars(of_blocks), of_parts=of_parts, to_parts=to_parts, shared_parts=shared)
