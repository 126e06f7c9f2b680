"""The order of a chain's regressions, with the rows that each one reads and fills."""

from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np

from .._typing import Array
from .equations import Equation, Equations
from .joint_gaps import Block, all_missing, find_blocks
from .plan import Plan


@dataclass(frozen=True)
class Step:
    """Fit an equation to the plan's rows that are not marked in ``skip``, and fill its variable in some ``rows``.

    ``block`` holds the variables that are drawn together in those rows, and ``without`` those that cannot predict.
    """

    equation: Equation
    skip: Array
    rows: Array
    block: tuple[int, ...] = ()
    without: tuple[int, ...] = ()

    @property
    def variable(self) -> int:
        return self.equation.variable

    @property
    def fitted(self) -> int:
        """The number of rows in the fit."""
        return len(self.skip) - int(np.count_nonzero(self.skip))


class LinearSteps:
    """Consecutive steps for numbers, as the flat arrays with which the kernel takes them in one call."""

    def __init__(self, plan: Plan, steps: list[Step]) -> None:
        columns = [np.append(step.equation.columns, plan.starts[step.variable]) for step in steps]
        fitted = [step.fitted for step in steps]
        self.variables = np.array([step.variable for step in steps], np.intp)
        self.columns = np.concatenate(columns).astype(np.intp)
        self.column_starts = np.cumsum([0, *map(len, columns)], dtype=np.intp)
        self.rows = np.concatenate([step.rows for step in steps])
        self.row_starts = np.cumsum([0, *(len(step.rows) for step in steps)], dtype=np.intp)
        self.skip = np.array([step.skip for step in steps]).view(np.uint8)
        self.free = np.array([step.equation.free(rows) for step, rows in zip(steps, fitted)], np.intp)
        self.max_ridge = np.array([step.equation.max_ridge(rows) for step, rows in zip(steps, fitted)], float)
        self.df = np.maximum(np.array(fitted) - self.free, 1)
        matching = np.array([plan.method(step.variable).kernel == "matched" for step in steps])
        self.matching = matching.view(np.uint8)
        self.normal_cells = np.flatnonzero(np.repeat(~matching, np.diff(self.row_starts)))


def in_batches(plan: Plan, steps: list[Step]) -> list[LinearSteps | Step]:
    """The steps in order, with consecutive ones that the kernel takes joined in a batch."""
    batches: list[LinearSteps | Step] = []
    for is_batched, run in groupby(steps, key=lambda step: plan.is_batched(step.variable)):
        alike = list(run)
        batches += [LinearSteps(plan, alike)] if is_batched else alike
    return batches


class Schedule:
    """How a chain fills some gaps: a first pass, and then the same sweep again and again.

    Parameters
    ----------
    plan : Plan
        The rows that the models are fitted to.
    equations : Equations
        Those of the plan, or of the table that it is a resample of.
    gaps : (variables, rows) bool
        The cells to fill: those of the plan, or those of new rows.
    blocks : list of Block
        The cells that are drawn together.
    absent : tuple of int
        The variables that the rows to be filled do not have.
    """

    def __init__(
        self, plan: Plan, equations: Equations, gaps: Array, blocks: list[Block], absent: tuple[int, ...] = ()
    ) -> None:
        self.plan = plan
        self.equations = equations
        self.blocks = blocks
        self._absent = absent
        self._gaps = gaps
        self.sweep = sorted(self._sweep(gaps), key=self._depth)

    @classmethod
    def of_table(cls, plan: Plan) -> "Schedule":
        equations = Equations(plan)
        return cls(plan, equations, plan.gaps, find_blocks(equations))

    def take(self, rows: Array) -> "Schedule":
        """The schedule of a resample, with the same equations and blocks."""
        plan = self.plan.take(rows)
        blocks = [Block(block.variables, all_missing(plan.gaps, block.variables)) for block in self.blocks]
        return Schedule(plan, self.equations, plan.gaps, [block for block in blocks if block.rows.any()])

    def _depth(self, step: Step) -> int:
        return self.plan.constraints.depth.get(step.variable, 0)

    def _drawn(self, gaps: Array) -> list[int]:
        return [v for v in np.flatnonzero(gaps.any(axis=1)).tolist() if v not in self.plan.constraints.computed]

    @cached_property
    def start(self) -> list[Step]:
        """Each variable given the complete ones and those before it, so that a chain starts near where it ends."""
        plan = self.plan
        gaps = self._gaps
        missing = gaps.sum(axis=1)
        usable = np.append(True, missing[plan.owner] == 0)
        steps = []
        for v in sorted(
            self._drawn(gaps), key=lambda v: (plan.constraints.depth.get(v, 0), not plan.outcome[v], missing[v])
        ):
            equation = self.equations.of(v, self._absent).within(usable)
            steps.append(Step(equation, plan.gaps[v] | plan.unfitted(v), np.flatnonzero(gaps[v])))
            usable[plan.block(v)] = True
        return steps

    def _step(self, v: int, block: tuple[int, ...], rows: Array) -> Step:
        """Draw v without the later variables of its block."""
        plan = self.plan
        later = block[block.index(v) + 1 :] if block else ()
        is_compatible = v in plan.constraints.compatible
        outcome = [*np.flatnonzero(plan.outcome).tolist(), *plan.constraints.later] if is_compatible else ()
        without = tuple(sorted({*later, *self._absent, *outcome}))
        # Whether v was observed may depend on a variable that is left out here. So the fit also takes the rows in
        # which v was filled with that variable's help.
        allowed = plan.allowed(v)
        left_out = [u for u in without if allowed[u]]
        skip = plan.unfitted(v)
        if not (is_compatible or v in plan.constraints.censored):
            skip = skip | all_missing(plan.gaps, [v, *left_out])
        return Step(self.equations.of(v, without), skip, np.flatnonzero(rows), block, without)

    def _sweep(self, gaps: Array) -> list[Step]:
        alone = gaps.copy()
        in_blocks = []
        for block in self.blocks:
            for v in block.variables:
                alone[v] &= ~block.rows
                in_blocks.append(self._step(v, block.variables, block.rows))
        numbers_first = sorted(self._drawn(alone), key=lambda v: not self.plan.is_linear(v))
        return [self._step(v, (), alone[v]) for v in numbers_first] + in_blocks
