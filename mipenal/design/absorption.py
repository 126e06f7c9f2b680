"""The columns of a Cox model that the baseline hazards of its strata absorb."""

from collections.abc import Hashable, Iterator

import numpy as np
import pandas as pd

from .._checks import listing
from .._typing import Array
from ..formula.coding import Absorbed, Coding
from ..report.note import Note
from ..solvers.stack import Stack

_FIRST_ROWS = 300  # they clear most terms
_UNEXPLAINED = 1e-10  # the share of a column's sum of squares, below which other columns are taken to explain it


def _leaders(strata: Array) -> Array:
    """For each row, the first row of its stratum."""
    first = np.zeros(strata.max() + 1, np.intp)
    first[strata[::-1]] = np.arange(len(strata))[::-1]
    return first[strata]


def _explained(gram: Array) -> Array:
    """Marks the columns that are combinations of later ones. So of a factor's levels, the first is marked."""
    left = gram.copy()
    explained = np.zeros(len(gram), bool)
    for j in reversed(range(len(gram))):
        explained[j] = left[j, j] <= _UNEXPLAINED * gram[j, j]
        if not explained[j]:
            left[:j, :j] -= np.outer(left[:j, j], left[j, :j] / left[j, j])
    return explained


def _suspects(stack: Stack, strata: Array) -> Iterator[int]:
    """The terms that do not vary freely within the strata of the first rows."""
    rows = np.flatnonzero(stack.weights[0] > 0)[:_FIRST_ROWS]
    x = (stack.table.imputation(0) if len(stack.table.columns) else stack.table.shared)[rows]
    within = x - x[_leaders(strata[0, rows])]
    varies = np.asarray(within.any(axis=0))
    for t, (start, stop) in enumerate(zip(stack.starts[:-1].tolist(), stack.starts[1:].tolist())):
        block = within[:, start:stop]
        if not varies[start] or (stop - start > 1 and _explained(block.T @ block).any()):
            yield t


def _absorbed_columns(stack: Stack, strata: Array, columns: Array) -> Array:
    """Marks those of a term that are redundant within the strata of every imputation, but not without strata."""
    within, overall = np.zeros((2, len(columns), len(columns)))
    for d in range(stack.m):
        counted = stack.weights[d % len(stack.weights)] > 0
        x = stack.table.imputation(d, columns)[counted]
        differences = x - x[_leaders(strata[d, counted])]
        within += differences.T @ differences
        if not _explained(within).any():
            break
        differences = x - x[0]
        overall += differences.T @ differences
    return _explained(within) & ~_explained(overall)


def _is_of_strata(column: pd.Series, strata: Array, counted: Array) -> bool:
    codes = pd.factorize(column)[0][counted]
    return bool((codes == codes[_leaders(strata[counted])]).all())


def find_absorbed(coding: Coding, stack: Stack, frame: pd.DataFrame) -> list[Absorbed]:
    """``frame`` is the first imputation. A column that is constant or collinear anyway is a mistake, and stays."""
    if (strata := stack.family.baseline_groups(stack.response)) is None:
        return []
    found = []
    for t in _suspects(stack, strata):
        term = coding.terms[t]
        marked = _absorbed_columns(stack, strata, np.arange(stack.starts[t], stack.starts[t + 1]))
        if not marked.any():
            continue
        sources = coding.columns_of([t])
        if len(term.variables) > 1:
            sources = [
                name for name in sources if _is_of_strata(frame[name], strata[0], stack.weights[0] > 0)
            ] or sources
        names = tuple(term.column_names[j] for j in np.flatnonzero(marked).tolist())
        found.append(Absorbed(term.name, names, tuple(sources), is_whole=bool(marked.all())))
    return found


def is_intended(absorbed: Absorbed, coding: Coding) -> bool:
    """Whether it only came along with an interaction, as ``s`` does in ``g * s``."""
    interacting: set[Hashable] = set(
        coding.columns_of([t for t, term in enumerate(coding.terms) if term.variables[1:]])
    )
    return interacting.issuperset(absorbed.sources)


def absorbed_note(absorbed: Absorbed) -> Note:
    if absorbed.is_whole:
        return Note(
            f"{absorbed.term!r} is constant within the strata, whose baseline hazards absorb it, so it is left out.",
            "The baseline hazards of the strata absorb the effect of {}, which therefore has no estimate.",
            [absorbed.sources],
        )
    return Note(
        f"The baseline hazards of the strata absorb part of {absorbed.term!r}. Left out, and so among the references: "
        f"{listing(absorbed.columns)}.",
        "The baseline hazards of the strata absorb part of the effect of {}. Levels that it lacks are references.",
        [[absorbed.term]],
    )
