"""What tells one penalised selector from another."""

import numpy as np

from ..._typing import Array
from ...design.design import Design
from ...design.redundancy import Redundancy
from ...solvers.basis import Basis
from ...solvers.concave import shaped
from ...solvers.path import Path, PathSolver
from ...solvers.penalties import ElasticNet, Penalty
from ...solvers.stack import Stack
from .hierarchy import Hierarchy
from .penalised_options import PenalisedOptions


class Shrinkage:
    """How the imputations are arranged, and what the penalty is. This one is the elastic net on the stack."""

    def __init__(self, design: Design, options: PenalisedOptions) -> None:
        self.design = design
        self.options = options
        self.hierarchy = Hierarchy(design) if options.hierarchy else None
        self.free = design.kept if self.hierarchy is None else self.hierarchy.free  # by term: never penalised
        self.penalty_factor = design.penalty_factor * ~self.free

    def arrange(self, stack: Stack) -> Stack:
        """The stack that is solved."""
        return stack.merged()

    def solver(self, stack: Stack, excluded: Array) -> PathSolver:
        """The solver of an arranged stack, in which the terms marked ``excluded`` stay at zero."""
        basis = Basis.learn(stack, excluded) if self.hierarchy is None else self.hierarchy.basis(stack, excluded)
        return PathSolver(stack, self.free, basis)

    def excluded(self, redundancy: Redundancy) -> Array:
        """By term, whether it is held at zero."""
        duplicate = redundancy.duplicate if self.hierarchy is None else self.hierarchy.duplicates(redundancy)
        return redundancy.constant | (duplicate & self.drops_duplicates)

    def penalty(self, basis: Basis, mix: float, adaptive_weights: Array) -> Penalty:
        """The penalty at an alpha of one."""
        l1 = mix * self.penalty_factor * adaptive_weights * np.sqrt(basis.ranks)
        return self._shaped(ElasticNet(basis.starts, l1, (1 - mix) * self.penalty_factor, shared=basis.shared))

    def _shaped(self, net: ElasticNet) -> ElasticNet:
        return shaped(net, self.options.penalty, self.options.concavity)

    def complexity(self, solver: PathSolver, path: Path, columns: Array) -> tuple[Array, int]:
        """For an information criterion: the degrees of freedom of one copy's ``columns``, and the sample size."""
        return columns, self.design.sample_size

    @property
    def drops_duplicates(self) -> bool:
        """Whether some solution gives a duplicated column's whole effect to one copy."""
        return self.options.mixes == [1.0]
