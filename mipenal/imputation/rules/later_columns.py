"""Columns that follow the outcome: interim visits, the age at exit, the number behind a flag.

As predictors they would turn the analysis model into another one. So they come after it, one by one:
f(x | other predictors) f(y | terms) f(first | terms, y) f(second | terms, y, first) and so on. The data cannot tell
what came later, and need not: any column may be modelled so. It is done for those that clearly go with the outcome.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special

from ..._typing import Array
from ...families.choosing import get_family
from ...families.response import Response
from ..plan import Plan
from .drawn_regression import DrawnRegression

TIED = 0.05  # the share of a column's remaining variance that the outcome must explain
LEVEL = 1e-3  # the chance that noise explains as much
PROXY = 0.5  # a column of which an incomplete predictor explains this share is best used to propose its values,
STRONG = 0.3  # unless the outcome explains this one
MAX_LATER = 10
MAX_LEVELS = 8
SPARE_ROWS = 10


def normal_scores(values: Array) -> Array:
    """The normal quantiles of the ranks. Tied values share the middle one."""
    _, position, counts = np.unique(values, return_inverse=True, return_counts=True)
    return special.ndtri((np.cumsum(counts) - counts / 2) / len(values))[position]


def _residuals(columns: Array, given: Array) -> Array:
    columns = columns - columns.mean(axis=0)
    given = given - given.mean(axis=0)
    cross = given.T @ given + 1e-8 * len(given) * np.eye(given.shape[1])
    return columns - given @ np.linalg.solve(cross, given.T @ columns)


def _share(columns: Array, by: Array, given: Array) -> float:
    """The largest share of a column's variance that ``by`` removes from what ``given`` leaves; 0 if chance could."""
    df = len(columns) - given.shape[1] - by.shape[1] - 1
    if df < SPARE_ROWS or not by.size:
        return 0.0
    before, after = (np.sum(_residuals(columns, x) ** 2, axis=0) for x in (given, np.hstack([given, by])))
    share = float(np.max((before - after) / (before + 1e-9 * len(columns))))
    return share if share > special.betaincinv(by.shape[1] / 2, df / 2, 1 - LEVEL) else 0.0


def can_follow(plan: Plan, v: int) -> bool:
    return bool(plan.starts[v + 1] - plan.starts[v] < MAX_LEVELS)


def find_later(plan: Plan, candidates: dict[int, Array], outcome: Array, terms: Array, moves: Array) -> list[int]:
    """Those of some variables that go with the ``outcome`` columns, given the ``terms`` alone or the others too.

    ``candidates`` marks the rows in which each is to be judged, and ``moves`` the terms' columns that have gaps.
    """
    blocks = {v: np.arange(plan.starts[v], plan.starts[v + 1]) for v in candidates}
    shares = {}
    for v, known in candidates.items():
        rows = np.flatnonzero(known & ~plan.gaps[v])
        if not can_follow(plan, v) or len(rows) < SPARE_ROWS:
            continue
        z, x, y = plan.z[rows], terms[rows], outcome[rows]
        columns = z[:, blocks[v]]
        if columns.shape[1] == 1:
            columns = np.column_stack([columns, normal_scores(columns[:, 0])])
        share = _share(columns, y, x)
        if others := [blocks[u] for u in candidates if u != v]:  # the age at exit shows only beside that at entry
            share = max(share, _share(columns, y, np.hstack([x, z[:, np.concatenate(others)]])))
        if share >= STRONG or (share >= TIED and _share(columns, x[:, moves], np.hstack([x[:, ~moves], y])) < PROXY):
            shares[v] = share
    return sorted(shares, key=lambda v: -shares[v])[:MAX_LATER]


class LaterColumns:
    """One chain's regressions of some ``variables``. Those ``behind`` a flag or a grade get one for each value."""

    def __init__(
        self, plan: Plan, variables: list[int], behind: list[int], clusters: Array | None, once: dict[int, Array]
    ) -> None:
        """``once`` marks, for a variable that a cluster's rows share, the row that stands for them."""
        self.once = once
        self.plan = plan
        self.variables = variables
        self.behind = behind
        self.clusters = clusters
        self.has_levels = {
            v: v in plan.indicators or len(np.unique(plan.values[~plan.gaps[v], v])) == 2 for v in variables
        }
        self.are_scored: dict[tuple[int, ...], bool] = {}
        self.made: dict[tuple[int, ...], DrawnRegression] = {}
        self.regressions: list[DrawnRegression] = []  # those that the last sweep drew

    def _outcomes(self, key: tuple[int, int], block: Array, x: Array, rows: Array) -> Iterator[tuple[Array, Array]]:
        """What is regressed on ``x``, and in which rows. A factor is each level against those that remain."""
        if self.has_levels[key[0]]:
            for is_level in (block > 0).T:
                yield 1.0 * is_level, rows
                rows = rows & ~is_level
            return
        values = block[:, 0].copy()
        if not self.are_scored.get(key, True) or rows.sum() < x.shape[1] + SPARE_ROWS:
            yield values, rows
            return
        scores = normal_scores(values[rows])
        if key not in self.are_scored:  # scores would bend a relation that is straight, such as exit = age + time
            both = np.column_stack([values[rows], scores])
            unexplained = _residuals(both, x[rows]).var(axis=0) / (both.var(axis=0) + 1e-300)
            self.are_scored[key] = unexplained[1] < unexplained[0]
        if self.are_scored[key]:
            values[rows] = scores
        yield values, rows

    def draw(self, x: Array, z: Array, levels: list[Array] | None, rng: np.random.Generator) -> None:
        """Draw the parameters, for regressions on ``x`` of the variables as they stand in ``z``.

        ``levels`` marks the rows at each value of the outcome, if it has only a few.
        """
        self.regressions = []
        everyone = np.ones(len(z), bool)
        for v in self.variables:
            block = z[:, self.plan.block(v)]
            parts = levels if levels is not None and v in self.behind else [everyone]
            parts = [part & self.once.get(v, True) for part in parts]
            further = [block]
            for part, part_rows in enumerate(parts):
                for level, (y, rows) in enumerate(self._outcomes((v, part), block, x, part_rows)):
                    if rows.sum() >= x.shape[1] + SPARE_ROWS and np.ptp(y[rows]) > 0:
                        self._draw((v, part, level), x, y, rows, rng)
                    if self.are_scored.get((v, part)):
                        further.append(y * rows)
            x = np.column_stack([x, *further])

    def _draw(self, key: tuple[int, int, int], x: Array, y: Array, rows: Array, rng: np.random.Generator) -> None:
        regression = self.made.get(key)
        if regression is None or len(regression.slopes) != x.shape[1]:
            family = get_family("binomial" if self.has_levels[key[0]] else "gaussian")
            regression = self.made[key] = DrawnRegression(family, None if key[0] in self.once else self.clusters)
        regression.draw(x, Response(y[None]), np.zeros(len(y)), rng, None if rows.all() else rows)
        self.regressions.append(regression)
