"""Constant, duplicated and collinear columns, which selectors work around and report."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack, solve_triangular

from .._checks import listing
from .._typing import Array
from .design import Design

_MAX_GRAM_COLUMNS = 1000


@dataclass(frozen=True)
class Redundancy:
    constant: Array  # by term
    duplicate: Array  # by term: a rescaled copy of another, whose penalty is no larger
    notes: list[str]


def _standardised(x: Array) -> Array:
    z = x - x.mean(axis=0)
    z /= np.sqrt(np.einsum("ij,ij->j", z, z)) + 1e-300
    return z


def _copies(z: Array, candidates: Array) -> list[Array]:
    """Sets of columns with the same projection, up to sign, on an arbitrary direction."""
    prints = np.abs(np.sin(np.arange(1.0, len(z) + 1) ** 2) @ z)[candidates]
    order = np.argsort(prints, kind="stable")
    alike = np.diff(prints[order]) < 1e-7
    runs = np.split(candidates[order], np.flatnonzero(~alike) + 1) if alike.any() else []
    return [run for run in runs if len(run) > 1]


def _dependent_sets(z: Array) -> list[Array]:
    """Each column that is a combination of earlier ones, after them."""
    gram, alive = z.T @ z, np.arange(z.shape[1])
    sets: list[Array] = []
    while len(alive) and len(sets) < 20:
        r, info = lapack.dpotrf(gram[np.ix_(alive, alive)])
        tiny = np.flatnonzero(np.diag(r)[: info - 1 if info else None] ** 2 < 1e-12)
        if not (info or len(tiny)):
            break
        j = tiny[0] if len(tiny) else info - 1
        shares = solve_triangular(r[:j, :j], solve_triangular(r[:j, :j], gram[alive[:j], alive[j]], trans="T"))
        sets.append(np.append(alive[:j][np.abs(shares) > 1e-5], alive[j]))
        alive = np.delete(alive, j)
    return sets


def _first_imputation(design: Design) -> Array:
    counted = design.stack.weight > 0
    first = design.stack.x[: len(counted)]
    return first if counted.all() else first[counted]


def _everywhere(design: Design, columns: Array) -> Array:
    return design.stack.x[:, columns][design.stack.rows[:, design.stack.weight > 0].ravel()]


def constant_columns(design: Design) -> Array:
    """Which columns beside the intercept vary by no more than the rounding of their values."""
    noise = 1e-15 * np.abs(design.centre)
    constant = np.ptp(_first_imputation(design), axis=0) <= noise
    constant[0] = False
    if constant.any():
        constant[constant] = np.ptp(_everywhere(design, np.flatnonzero(constant)), axis=0) <= noise[constant]
    return constant


def find_redundancy(design: Design) -> Redundancy:
    """Search the first imputation, and confirm what it shows on all of them."""
    names, constant = np.array(design.column_names, dtype=object), constant_columns(design)
    notes = [f"Constant, and so without effect: {listing(names[constant])}."] if constant.any() else []

    z = _standardised(_first_imputation(design))
    usable = ~constant & (np.ptp(z, axis=0) > 0)
    term_of = np.repeat(np.arange(len(design.widths)), design.widths)
    duplicate = np.zeros(len(design.widths), bool)
    pairs = []
    for run in _copies(z, np.flatnonzero(usable & (design.widths[term_of] == 1))):
        run = run[np.lexsort([run, design.penalty_factor[term_of[run]]])]
        stacked = _standardised(_everywhere(design, run))
        for column in run[1:][np.abs(stacked[:, 0] @ stacked[:, 1:]) > 1 - 1e-13]:
            duplicate[term_of[column]], usable[column] = not design.kept[term_of[column]], False
            pairs.append(f"{names[column]!r} duplicates {names[run[0]]!r}")
    if pairs:
        notes.append(f"{'; '.join(pairs[:6])}{f'; and {len(pairs) - 6} more' if len(pairs) > 6 else ''}.")

    columns = np.flatnonzero(usable)
    if len(columns) < min(len(z), _MAX_GRAM_COLUMNS):
        for found in _dependent_sets(z[:, columns]):
            if _dependent_sets(_standardised(_everywhere(design, columns[found]))):
                *others, last = names[columns[found]]
                notes.append(f"{last!r} is collinear with {listing(others)}, so the choice among them is arbitrary.")
    return Redundancy(np.logical_and.reduceat(constant, design.starts[:-1]), duplicate, notes)
