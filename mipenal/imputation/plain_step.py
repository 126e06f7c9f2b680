"""A step without rules, whose method works on the standardised table itself."""

import numpy as np

from .._typing import Array
from .methods.method import Targets
from .methods.noise import Noise, chances_above
from .plan import Plan
from .schedule import Step


class PlainStep:
    """One step in one chain. Its model is fitted to the training table, and fills that or new rows."""

    def __init__(self, plan: Plan, step: Step) -> None:
        self.plan = plan
        self.v = step.variable
        self.equation = step.equation
        self.fitted = np.flatnonzero(~step.skip)
        self.model = plan.method(self.v)(plan.variable(self.v))

    def refresh(self, z: Array, values: Array, rng: np.random.Generator) -> None:
        """Draw the parameters, given the training table ``z`` and the variable's ``values`` in its rows."""
        self.model.fit(self.equation.cases(z, self.fitted, values[self.fitted]), rng)

    def fill(self, z: Array, rows: Array, noise: Noise, are_new: bool = False) -> Array:
        """Draw values for some rows of a standardised table, and write them into it."""
        drawn = self.model.draw(Targets(table=z, rows=rows, columns=self.equation.columns, are_new=are_new), noise)
        z[rows, self.plan.block(self.v)] = self.plan.encode(self.v, drawn)
        return drawn

    def chances(self, z: Array, rows: Array, noise: Noise) -> Array:
        """For some rows of a standardised table, the `chances_above` the variable's levels."""
        targets = Targets(table=z, rows=rows, columns=self.equation.columns)
        values, log_weights = self.model.propose(targets, np.full(len(rows), np.nan), noise)
        return chances_above(self.plan.levels[self.v], values, log_weights)
