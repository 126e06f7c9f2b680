"""Constant, duplicated and collinear columns, which selectors work around and report."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack, solve_triangular

from .._checks import listing
from .._typing import Array
from .design import Design

_MAX_GRAM_COLUMNS = 1000
_MAX_DEPENDENT_SETS = 20
_MAX_LISTED_COPIES = 6
_BLOCK_ROWS = 2000


@dataclass(frozen=True)
class Redundancy:
    constant: Array  # by term
    duplicate: Array  # by term: a rescaled copy of another, whose penalty is no larger
    original: Array  # by term: that other one, or else itself
    notes: list[str]


def _standardised(x: Array) -> Array:
    """Centred columns of length one, whose products are correlations. A constant column becomes zero."""
    z = x - x.mean(axis=0)
    z /= np.sqrt(np.einsum("ij,ij->j", z, z)) + 1e-300
    return z


def _copies(x: Array, candidates: Array) -> list[Array]:
    """Sets of columns that, once standardised, have the same projection on an arbitrary direction, up to sign."""
    direction = np.sin(np.arange(1.0, len(x) + 1) ** 2)
    sums, along = np.array([np.ones(len(x)), direction - direction.mean()]) @ x
    squares = np.einsum("ij,ij->j", x, x)
    lengths = squares - sums**2 / len(x)
    if (lengths < 1e-4 * squares)[candidates].any():  # far from centred, so that difference has lost its digits
        projections = np.abs(direction @ _standardised(x))[candidates]
    else:
        projections = np.abs(along[candidates]) / (np.sqrt(lengths[candidates]) + 1e-300)
    order = np.argsort(projections, kind="stable")
    like_next = np.diff(projections[order]) < 1e-7
    if not like_next.any():
        return []
    runs = np.split(candidates[order], np.flatnonzero(~like_next) + 1)
    return [run for run in runs if len(run) > 1]


def _correlations(x: Array, columns: Array) -> Array:
    """Of some columns. The rows are centred a block at a time, which spares a copy of a tall table."""
    mean = x.mean(axis=0)[columns]
    gram = np.zeros((len(columns), len(columns)))
    for start in range(0, len(x), _BLOCK_ROWS):
        block = x[start : start + _BLOCK_ROWS].take(columns, axis=1)
        block -= mean
        gram += block.T @ block
    lengths = np.sqrt(np.diag(gram)) + 1e-300
    return gram / lengths / lengths[:, None]


def _dependent_sets(x: Array, columns: Array) -> list[Array]:
    """As positions in ``columns``: each that is a combination of earlier ones, after them."""
    gram = _correlations(x, columns)
    remaining = np.arange(len(columns))
    sets: list[Array] = []
    while len(remaining) and len(sets) < _MAX_DEPENDENT_SETS:
        # In gram = R'R, R_jj^2 is the share of column j that the earlier columns leave unexplained.
        factor, failed_at = lapack.dpotrf(gram[np.ix_(remaining, remaining)])
        pivots = np.diag(factor)
        if failed_at:  # LAPACK counts from one
            pivots = pivots[: failed_at - 1]
        tiny = np.flatnonzero(pivots**2 < 1e-12)
        if not (failed_at or len(tiny)):
            break
        j = tiny[0] if len(tiny) else failed_at - 1

        # Regress column j on the earlier ones, to see which of them take part.
        earlier = remaining[:j]
        half_solved = solve_triangular(factor[:j, :j], gram[earlier, remaining[j]], trans="T")
        coefficients = solve_triangular(factor[:j, :j], half_solved)
        involved = earlier[np.abs(coefficients) > 1e-5]
        sets.append(np.append(involved, remaining[j]))
        remaining = np.delete(remaining, j)
    return sets


def _first_imputation(design: Design) -> Array:
    """It may be the design's own array."""
    table = design.stack.table
    counted = design.stack.weight > 0
    first = table.imputation(0) if len(table.columns) else table.shared
    return first if counted.all() else first[counted]


def _varies(x: Array, noise: Array) -> Array:
    """By column, whether its range is above the ``noise``. A few rows settle that for most."""
    varies = np.ptp(x[:8], axis=0) > noise
    if not varies.all():
        varies[~varies] = np.ptp(x[:, ~varies], axis=0) > noise[~varies]
    return varies


def _everywhere(design: Design, columns: Array) -> Array:
    """Some columns over all imputations, for the subjects that have weight."""
    counted = design.stack.weight > 0
    return design.stack.table.dense(columns)[:, counted].reshape(-1, len(columns))


def constant_columns(design: Design, first: Array | None = None) -> Array:
    """Which columns beside the intercept vary by no more than the rounding of their values.

    ``first`` is the first imputation, if that is at hand.
    """
    noise = 1e-15 * np.abs(design.centre)
    constant = ~_varies(_first_imputation(design) if first is None else first, noise)
    constant[: design.slopes.start] = False
    if constant.any():
        stacked = _everywhere(design, np.flatnonzero(constant))
        constant[constant] = np.ptp(stacked, axis=0) <= noise[constant]
    return constant | _constant_within_strata(design)


def within_strata(design: Design, d: int, columns: Array) -> Array:
    """Some columns of imputation d for the subjects that have weight, less the first row of their stratum if any."""
    stack = design.stack
    counted = stack.weight > 0
    x = stack.table.imputation(d, columns)[counted]
    if (groups := stack.family.baseline_groups(stack.response)) is None:
        return x
    _, first, group = np.unique(groups[d, counted], return_index=True, return_inverse=True)
    return x - x[first[group]]


def _constant_within_strata(design: Design) -> Array:
    constant = np.full(len(design.column_names), design.family.baseline_groups(design.stack.response) is not None)
    for d in range(design.m):
        if constant.any():
            constant[constant] = ~within_strata(design, d, np.flatnonzero(constant)).any(axis=0)
    return constant


def _duplicates(design: Design, x: Array, candidates: Array, term_of: Array) -> list[tuple[int, int]]:
    """Pairs of a copy and its original. Among equal columns the original is the least penalised, then the first."""
    pairs = []
    for run in _copies(x, candidates):
        penalties = design.penalty_factor[term_of[run]]
        run = run[np.lexsort([run, penalties])]
        stacked = _standardised(_everywhere(design, run))
        correlations = stacked[:, 0] @ stacked[:, 1:]
        copies = run[1:][np.abs(correlations) > 1 - 1e-13]
        pairs += [(copy, run[0]) for copy in copies]
    return pairs


def _duplicates_note(pairs: list[tuple[int, int]], names: Array) -> str:
    parts = [f"{names[copy]!r} duplicates {names[original]!r}" for copy, original in pairs[:_MAX_LISTED_COPIES]]
    if len(pairs) > _MAX_LISTED_COPIES:
        parts.append(f"and {len(pairs) - _MAX_LISTED_COPIES} more")
    return "; ".join(parts) + "."


def _collinearity_notes(design: Design, x: Array, columns: Array, names: Array) -> list[str]:
    # With as many columns as rows, collinearity is no news. With very many, the search costs too much.
    if len(columns) >= min(len(x), _MAX_GRAM_COLUMNS):
        return []
    notes = []
    for found in _dependent_sets(x, columns):
        if _dependent_sets(_everywhere(design, columns[found]), np.arange(len(found))):
            *others, last = names[columns[found]]
            notes.append(f"{last!r} is collinear with {listing(others)}, so the choice among them is arbitrary.")
    return notes


def find_redundancy(design: Design) -> Redundancy:
    """Search the first imputation, and confirm what it shows on all of them."""
    names = np.array(design.column_names, dtype=object)
    notes = []
    x = _first_imputation(design)
    constant = constant_columns(design, x)
    if constant.any():
        scope = "" if design.spec.strata is None else " within the strata"
        notes.append(f"Constant{scope}, and so without effect: {listing(names[constant])}.")

    usable = ~constant & _varies(x, np.zeros(x.shape[1]))
    term_of = np.repeat(np.arange(len(design.widths)), design.widths)
    is_whole_term = design.widths[term_of] == 1
    pairs = _duplicates(design, x, candidates=np.flatnonzero(usable & is_whole_term), term_of=term_of)
    duplicate = np.zeros(len(design.widths), bool)
    original = np.arange(len(design.widths))
    for copy, first in pairs:
        term = term_of[copy]
        original[term] = term_of[first]
        duplicate[term] = not design.kept[term]
        usable[copy] = False
    if pairs:
        notes.append(_duplicates_note(pairs, names))

    notes += _collinearity_notes(design, x, columns=np.flatnonzero(usable), names=names)
    constant_terms = np.logical_and.reduceat(constant, design.starts[:-1])
    return Redundancy(constant=constant_terms, duplicate=duplicate, original=original, notes=notes)
