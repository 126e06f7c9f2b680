"""Which columns predict a variable, and which of them are shrunk.

With few predictors for its rows, a variable's regression is the plain one. With many, the plain one fits noise: its
draws are too variable, which weakens every association, and the chains drift to a perfect fit. Then the outcome, the
kept predictors and those that clearly matter stay free, and a ridge shrinks the rest.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from .._typing import Array
from .methods.method import Cases
from .plan import Plan

PLAIN_SHARE = 0.15  # up to this many predictors per row, nothing is shrunk
SCREEN_SHARE = 0.75  # beyond this many, predictors are screened, which bounds the cost
MAX_PARAMETERS = 1500  # of a model for categories, whose cost is cubic in them
MAX_STRONG = 60
MIN_GAIN = 0.01  # the share of the residual variance that a strong predictor must remove


def most_shrinkage(candidates: int, rows: int) -> float:
    """The share of a standardised slope that the ridge may take. It grows from zero, so that no width is a cliff."""
    return 1 - min(PLAIN_SHARE * rows / max(candidates, 1), 1) ** 2


@dataclass(frozen=True)
class Equation:
    """The predictors of one variable, as columns of the plan's ``z``.

    Attributes
    ----------
    kept : Array
        The columns of the outcome, and then those of the other kept variables.
    strong, gains : Array
        The columns that forward selection added to those, and the share of the residual variance that each removed.
    others : Array
        The remaining predictors, after any screening.
    candidates : int
        The number of columns before screening.
    """

    variable: int
    kept: Array
    strong: Array
    gains: Array
    others: Array
    candidates: int

    @cached_property
    def columns(self) -> Array:
        """The ones, and then the predictors in the order in which they are spared from the ridge."""
        return np.concatenate([np.zeros(1, np.intp), self.kept, self.strong, self.others])

    def max_ridge(self, rows: int) -> float:
        """The strongest ridge for a fit to so many rows. It takes ridge / (rows + ridge) of a slope."""
        shrinkage = most_shrinkage(self.candidates, rows)
        return rows * shrinkage / (1 - shrinkage)

    def free(self, rows: int) -> int:
        """How many of the first `columns` are not shrunk."""
        if not self.max_ridge(rows):
            return 1 + len(self.kept) + len(self.strong) + len(self.others)
        return 1 + min(len(self.kept) + len(self.strong), rows // 2)

    def cases(self, table: Array, rows: Array, values: Array) -> Cases:
        """Some rows of a table whose columns it counts, for a method to fit."""
        return Cases(
            table=table,
            rows=rows,
            columns=self.columns,
            values=values,
            free=self.free(len(rows)),
            weak=len(self.others),
            max_ridge=self.max_ridge(len(rows)),
        )

    def within(self, usable: Array) -> "Equation":
        """The same equation with only the columns that are marked ``usable``."""
        return replace(
            self,
            kept=self.kept[usable[self.kept]],
            strong=self.strong[usable[self.strong]],
            gains=self.gains[usable[self.strong]],
            others=self.others[usable[self.others]],
        )


class _Search:
    """Least squares of a variable on a growing set of columns, over its observed rows. Gaps count as the mean."""

    def __init__(self, plan: Plan, v: int, squares: Array) -> None:
        self.z = plan.z
        self.observed = ~(plan.gaps[v] | plan.constraints.unfitted.get(v, False))
        self.rows = int(self.observed.sum())
        target = plan.z[:, plan.block(v)] * self.observed[:, None]
        if target.shape[1] > 1:
            target = np.column_stack([target, -target.sum(axis=1)])  # the first level has an indicator too
        self.target = target
        unobserved = plan.z[~self.observed]
        self.whole_squares = squares - np.einsum("ij,ij->j", unobserved, unobserved)
        # All of these are about the residuals from the columns that were added.
        self.squares = self.whole_squares.copy()  # of each column
        self.products = plan.z.T @ target  # (columns, levels); the target is zero in its gaps
        self.rss = np.einsum("ij,ij->j", target, target)
        self.directions = np.empty((0, len(squares)))  # each column's product with each added, orthonormal column
        self.add(0)

    def _varies(self) -> Array:
        return self.squares > 1e-7 * self.whole_squares + 1e-10 * len(self.z)

    def add(self, column: int) -> None:
        if not self._varies()[column]:
            return
        length = np.sqrt(self.squares[column])
        raw = (self.z[:, column] * self.observed) @ self.z
        direction = (raw - self.directions[:, column] @ self.directions) / length
        explained = self.products[column] / length
        self.directions = np.vstack([self.directions, direction])
        self.squares -= direction**2
        self.products -= np.outer(direction, explained)
        self.rss -= explained**2

    def best(self, candidates: Array) -> tuple[int, float] | None:
        """The column that removes the largest share of a residual variance, if noise alone would not give as much."""
        df = self.rows - len(self.directions) - 1
        candidates = candidates[self._varies()[candidates]]
        unexplained = self.rss > 1e-9 * self.rows
        if df < 3 or not len(candidates) or not unexplained.any():
            return None
        gains = (self.products[candidates][:, unexplained] ** 2 / self.rss[unexplained]).max(axis=1)
        gains /= self.squares[candidates]
        best = int(np.argmax(gains))
        t = special.stdtrit(df, 0.025 / (len(candidates) * len(self.rss)))  # Bonferroni's bound
        if gains[best] < max(t**2 / (t**2 + df), MIN_GAIN):
            return None
        return int(candidates[best]), float(gains[best])

    def neighbours(self, candidates: Array, room: int) -> Array:
        """The columns that are correlated with an added one by more than the largest of mere noise would be.

        Screening on the variable's own residuals would pick the luckiest noise, and the ridge would believe it.
        """
        centred_squares = self.whole_squares - self.directions[0] ** 2 + 1e-10 * len(self.z)
        shared = (self.directions[1:, candidates] ** 2).max(axis=0, initial=0) / centred_squares[candidates]
        clear = shared * self.rows > special.ndtri(0.5 / (len(candidates) + 1)) ** 2
        order = np.argsort(-shared, kind="stable")
        return np.sort(candidates[order[clear[order]][:room]])


class Equations:
    """Chooses the equations of one table, and remembers them."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self._squares = np.einsum("ij,ij->j", plan.z, plan.z)
        self._known: dict[tuple[int, tuple[int, ...]], Equation] = {}

    def of(self, v: int, without: tuple[int, ...] = ()) -> Equation:
        """The equation of variable v, when the variables ``without`` cannot predict it."""
        if (v, without) not in self._known:
            self._known[v, without] = self._choose(v, without)
        return self._known[v, without]

    def _widest(self, v: int, rows: int) -> int:
        plan = self.plan
        widest = int(SCREEN_SHARE * rows)
        if plan.is_linear(v):
            return widest
        return min(widest, MAX_PARAMETERS // plan.method(v).slopes_per_column(len(plan.levels[v])))

    def _choose(self, v: int, without: tuple[int, ...]) -> Equation:
        plan = self.plan
        allowed = plan.allowed(v)
        allowed[list(without)] = False

        def columns_of(variables: Array) -> Array:
            return 1 + np.flatnonzero((allowed & variables)[plan.owner])

        kept = np.append(columns_of(plan.outcome), columns_of(plan.keep & ~plan.outcome))
        others = columns_of(~plan.outcome & ~plan.keep)
        candidates = len(kept) + len(others)
        search = _Search(plan, v, self._squares)
        for column in kept[: search.rows // 2]:
            search.add(column)

        widest = self._widest(v, search.rows)
        room = min(max(PLAIN_SHARE * search.rows, 3), MAX_STRONG, widest)
        strong: dict[int, float] = {}
        while len(strong) < room and (best := search.best(others)) is not None:
            column, gain = best
            strong[column] = gain
            search.add(column)
            others = others[others != column]
        if candidates > widest:
            others = search.neighbours(others, max(widest - len(kept) - len(strong), 0))
        return Equation(v, kept, np.array(list(strong), np.intp), np.array(list(strong.values())), others, candidates)
