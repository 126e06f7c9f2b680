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
STUCK = 0.75  # likewise, from which the sweeps over a new row would not forget where they began
MAX_TIES = 4  # of one variable, beyond which new rows would need a model for nearly each pattern of gaps
SPARE_ROWS = 10  # a relation is judged on at least so many more rows than it has columns


@dataclass(frozen=True)
class Block:
    """Variables in the order in which they are drawn, and the rows in which all of them are missing."""

    variables: tuple[int, ...]
    rows: Array  # (n,) bool


def all_missing(gaps: Array, variables: Iterable[int]) -> Array:
    """The rows that lack every one of the variables."""
    return np.logical_and.reduce(gaps[list(variables)])


def tight_predictors(plan: Plan, equation: Equation, share: float = TIGHT) -> Array:
    """The variables that each remove this share of what the others leave of this one's variance."""
    columns = np.append(equation.kept, equation.strong)
    tight = equation.strong[equation.gains >= share]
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
        tight = np.append(tight, columns[:usable][(lost > share * (lost + np.abs(rss))).any(axis=1)])
    return np.unique(plan.variables_of(tight))


def _missing_together(gaps: Array, v: int, others: Array) -> Array:
    """Which of ``others`` share at least half of the gaps with v that chance leaves to be shared."""
    share = gaps[v].mean()
    theirs = gaps[others].mean(axis=1)
    shared = (gaps[others] & gaps[v]).mean(axis=1)
    by_chance = share * theirs
    return 2 * (shared - by_chance) >= np.minimum(share, theirs) - by_chance


def linked_groups(links: list[tuple[int, int]], variables: int) -> list[Array]:
    """The sets of two or more variables that the links connect."""
    if not links:
        return []
    graph = coo_array((np.ones(len(links)), np.array(links, np.int32).T), shape=(variables, variables))
    labels = connected_components(graph, directed=False)[1]
    return [np.flatnonzero(labels == label) for label in np.flatnonzero(np.bincount(labels) > 1)]


def _joint_patterns(gaps: Array) -> tuple[Array, Array]:
    """The (variables, patterns) ways in which rows lack two or more variables, and the number of rows with each."""
    joint = gaps[:, gaps.sum(axis=0) > 1]
    packed = np.ascontiguousarray(np.packbits(joint, axis=0).T)
    _, first, counts = np.unique(packed.view(f"V{packed.shape[1]}"), return_index=True, return_counts=True)
    return joint[:, first], counts


def _common_patterns(gaps: Array, group: Array) -> list[frozenset[int]]:
    """The sets of a group's variables that are most often missing at once, as far as a budget of regressions goes."""
    found, counts = _joint_patterns(gaps[group])
    missing = gaps[group].sum(axis=1)
    budget = max(9, 3 * len(group))  # three variables need nine for all their patterns
    patterns = []
    for k in np.argsort(-counts, kind="stable"):
        inside = found[:, k]
        if inside.sum() <= budget and counts[k] >= 0.02 * missing[inside].min():
            patterns.append(frozenset(group[inside].tolist()))
            budget -= inside.sum()
    return patterns


def _free_gaps(plan: Plan, gaps: Array) -> tuple[Array, Array]:
    """The gaps that a block may hold, and the variables that have one in a row with another."""
    gaps = gaps.copy()
    gaps[list(plan.constraints.alone | plan.constraints.computed)] = False
    return gaps, np.logical_or.reduce(gaps & (gaps.sum(axis=0) > 1), axis=1)


def find_blocks(equations: Equations) -> list[Block]:
    """The blocks of the table's gaps, small first."""
    plan = equations.plan
    gaps, shares_a_row = _free_gaps(plan, plan.gaps)
    tight: list[tuple[int, int]] = []
    together: list[tuple[int, int]] = []
    for v in np.flatnonzero(shares_a_row).tolist():
        equation = equations.of(v)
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
    return _blocks(plan, gaps, patterns)


def blocks_of_new_rows(equations: Equations, known: list[Block], gaps: Array, absent: tuple[int, ...]) -> list[Block]:
    """Blocks for the (variables, rows) ``gaps`` of rows that lack the ``absent`` variables, small first.

    Those of a row follow from its gaps alone: the table's ``known`` blocks, and its gaps that are tied most tightly.
    """
    plan = equations.plan
    gaps, shares_a_row = _free_gaps(plan, gaps)
    patterns = {frozenset(block.variables).difference(absent) for block in known}
    links: list[tuple[int, int]] = []
    for v in np.flatnonzero(shares_a_row).tolist():
        tied = tight_predictors(plan, equations.of(v, absent), STUCK).tolist()
        links += [(v, u) for u in tied if shares_a_row[u] and len(tied) <= MAX_TIES]
    for group in linked_groups(links, len(gaps)):
        for pattern in _joint_patterns(gaps[group])[0].T:
            missing = set(group[pattern].tolist())
            within = [link for link in links if missing.issuperset(link)]
            patterns.update(frozenset(part.tolist()) for part in linked_groups(within, len(gaps)))
    return _blocks(plan, gaps, {pattern for pattern in patterns if len(pattern) > 1})


def _blocks(plan: Plan, gaps: Array, patterns: set[frozenset[int]]) -> list[Block]:
    """Each set of variables, in the rows that lack all of it and no larger set around it."""
    blocks = []
    for pattern in sorted(patterns, key=lambda pattern: (len(pattern), sorted(pattern))):
        rows = all_missing(gaps, pattern)
        for larger in patterns:
            if pattern < larger:
                rows &= ~all_missing(gaps, larger)
        # A category goes first: a number is then matched within it, whereas a logit would blur the cut between levels.
        order = sorted(pattern, key=lambda v: (plan.is_linear(v), plan.missing[v], v))
        if rows.any():
            blocks.append(Block(tuple(order), rows))
    return blocks
