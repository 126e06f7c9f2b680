"""Related variables that are missing in the same rows.

Drawn one given the other, a weight and its copy in pounds hold each other in place, and the chain never moves. Such
cells are drawn as a block instead: the first without the second, and then the second given the first.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from .._typing import Array
from .equations import Equation, Equations
from .plan import Plan

TIGHT = 0.5  # the squared partial correlation from which two variables hold each other back
LOOSE = 0.3  # likewise, the share of its variance that those missing together with a variable explain
SPARE_ROWS = 10  # a relation is judged on at least so many more rows than it has columns


@dataclass(frozen=True)
class Block:
    """Variables in the order in which they are drawn, and the rows in which all of them are missing."""

    variables: tuple[int, ...]
    rows: Array  # (n,) bool


def all_missing(gaps: Array, variables: Iterable[int]) -> Array:
    """The rows that lack every one of the variables."""
    return np.logical_and.reduce(gaps[list(variables)])


def tight_predictors(plan: Plan, equation: Equation) -> Array:
    """The variables that each remove half of what the others leave of this one's variance."""
    columns = np.append(equation.kept, equation.strong)
    tight = equation.strong[equation.gains >= TIGHT]
    # Mean-filled gaps blur a relation, so look again at the rows that have it whole.
    whole = np.logical_and.accumulate(~plan.gaps[np.append(equation.variable, plan.variables_of(columns))])[1:]
    usable = int(np.sum(whole.sum(axis=1) >= np.arange(len(columns)) + SPARE_ROWS))
    if usable:
        targets = np.arange(*plan.starts[equation.variable : equation.variable + 2])
        x = plan.z[np.ix_(whole[usable - 1], np.append(columns[:usable], targets))]
        x -= x.mean(axis=0)
        cross = x.T @ x + 1e-8 * len(x) * np.eye(x.shape[1])
        inverse = np.linalg.inv(cross[:usable, :usable])
        slopes = inverse @ cross[:usable, usable:]
        rss = np.diag(cross)[usable:] - np.sum(slopes * cross[:usable, usable:], axis=0)
        lost = slopes**2 / np.diag(inverse)[:, None]  # by leaving each column out
        tight = np.append(tight, columns[:usable][(lost > TIGHT * (lost + np.abs(rss))).any(axis=1)])
    return np.unique(plan.variables_of(tight))


def _missing_together(gaps: Array, v: int, others: Array) -> Array:
    """Which of ``others`` share at least half of the gaps with v that chance leaves to be shared."""
    own = gaps[v].mean()
    theirs = gaps[others].mean(axis=1)
    shared = (gaps[others] & gaps[v]).mean(axis=1)
    by_chance = own * theirs
    return 2 * (shared - by_chance) >= np.minimum(own, theirs) - by_chance


def linked_groups(links: list[tuple[int, int]], variables: int) -> list[Array]:
    """The sets of two or more variables that the links connect."""
    if not links:
        return []
    graph = coo_array((np.ones(len(links)), np.array(links, np.int32).T), shape=(variables, variables))
    labels = connected_components(graph, directed=False)[1]
    return [np.flatnonzero(labels == label) for label in np.flatnonzero(np.bincount(labels) > 1)]


def _common_patterns(gaps: Array, group: Array) -> list[frozenset[int]]:
    """The sets of a group's variables that are most often missing at once, as far as a budget of regressions goes."""
    own = gaps[group]
    own = own[:, own.sum(axis=0) > 1]
    packed = np.ascontiguousarray(np.packbits(own, axis=0).T)
    _, first, counts = np.unique(packed.view(f"V{packed.shape[1]}"), return_index=True, return_counts=True)
    missing = gaps[group].sum(axis=1)
    budget = max(9, 3 * len(group))  # three variables need nine for all their patterns
    patterns = []
    for k in np.argsort(-counts, kind="stable"):
        inside = own[:, first[k]]
        if inside.sum() <= budget and counts[k] >= 0.02 * missing[inside].min():
            patterns.append(frozenset(group[inside].tolist()))
            budget -= inside.sum()
    return patterns


def find_blocks(equations: Equations, gaps: Array, absent: tuple[int, ...] = ()) -> list[Block]:
    """Blocks for the (variables, rows) ``gaps`` of some rows that lack the ``absent`` variables, small first."""
    plan = equations.plan
    gaps = gaps.copy()
    gaps[list(plan.roles.alone | plan.roles.computed)] = False
    missing = gaps.sum(axis=1)
    tight: list[tuple[int, int]] = []
    together: list[tuple[int, int]] = []
    shares_a_row = np.logical_or.reduce(gaps & (gaps.sum(axis=0) > 1), axis=1)
    for v in np.flatnonzero(shares_a_row).tolist():
        equation = equations.of(v, absent)
        if not shares_a_row[plan.variables_of(np.append(equation.kept, equation.strong))].any():
            continue
        tight += [(v, u) for u in tight_predictors(plan, equation) if shares_a_row[u]]
        # Several looser ties hold a variable back as well, if their gaps coincide, as in a skipped section.
        strong = plan.variables_of(equation.strong)
        shared = shares_a_row[strong] & _missing_together(gaps, v, strong)
        if 1 - np.prod(1 - equation.gains[shared]) >= LOOSE:
            together += [(v, u) for u in strong[shared]]
    groups = linked_groups(tight, len(gaps)) + linked_groups(together, len(gaps))
    patterns = {pattern for group in groups for pattern in _common_patterns(gaps, group)}

    blocks = []
    for pattern in sorted(patterns, key=lambda pattern: (len(pattern), sorted(pattern))):
        rows = all_missing(gaps, pattern)
        for larger in patterns:
            if pattern < larger:
                rows &= ~all_missing(gaps, larger)
        # A category goes first: a number is then matched within it, whereas a logit would blur the cut between levels.
        order = sorted(pattern, key=lambda v: (plan.is_linear(v), missing[v], v))
        if rows.any():
            blocks.append(Block(tuple(order), rows))
    return blocks
