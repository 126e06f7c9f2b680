"""What tells one penalised selector from another."""

import numpy as np

from ..._typing import Array
from ...design.design import Design
from ...solvers.basis import Basis
from ...solvers.path import Path, PathSolver
from ...solvers.penalties import ElasticNet, Penalty
from ...solvers.stack import Stack, term_norms
from .penalised_options import PenalisedOptions


class Shrinkage:
    """How the imputations are arranged, and what the penalty is. This one is the elastic net on the stack."""

    def __init__(self, design: Design, options: PenalisedOptions) -> None:
        self.design = design
        self.options = options

    def arrange(self, stack: Stack) -> Stack:
        """The stack that is solved."""
        return stack.merged()

    def solver(self, stack: Stack, excluded: Array) -> PathSolver:
        """The solver of an arranged stack, in which the terms marked ``excluded`` stay at zero."""
        return PathSolver(stack, self.design.kept, Basis.learn(stack, excluded))

    def sizes(self, solver: PathSolver, coef: Array) -> Array:
        """The size of each term in the solver's (..., columns, copies) coefficients. Zero means not selected."""
        return term_norms(coef, self.design.starts)

    def penalty(self, mix: float, adaptive_weights: Array) -> Penalty:
        """The penalty at an alpha of one."""
        design = self.design
        l1 = mix * design.penalty_factor * adaptive_weights * np.sqrt(design.widths)
        return ElasticNet(design.starts, l1, (1 - mix) * design.penalty_factor)

    def complexity(self, solver: PathSolver, path: Path, columns: Array) -> tuple[Array, int]:
        """For an information criterion: the degrees of freedom of one copy's ``columns``, and the sample size."""
        return columns, self.design.sample_size

    @property
    def drops_duplicates(self) -> bool:
        """Whether some solution gives a duplicated column's whole effect to one copy."""
        return self.options.mixes == [1.0]
