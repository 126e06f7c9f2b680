"""A step that heeds the rules: bounds, shifts, clusters, skip patterns and the analysis model."""

import numpy as np

from ..._typing import Array
from ..methods.category_model import pick
from ..schedule import Step
from .chain_state import State
from .compatible import OutcomeModel
from .proposals import CategoryProposals, NumberProposals, Targets
from .step_predictors import Predictors

CONTRADICTS = -1e4  # the log weight of a value that an observed answer rules out


class RuledStep:
    """One step in one chain. Its model is fitted to the ``training`` table, and fills that or new rows."""

    def __init__(
        self, step: Step, training: State, uses_clusters: bool = True, outcome_model: OutcomeModel | None = None
    ) -> None:
        plan = training.plan
        self.v = v = step.variable
        self.training = training
        self.name = training.setting.names[v]
        # The outcome is drawn given the analysis model's columns, and its predictors are weighed by that model.
        self.explains = outcome_model if plan.outcome[v] else None
        self.judge = outcome_model if v in plan.roles.compatible else None
        added = 0 if self.explains is None else self.explains.curved_columns().shape[1]
        has_clusters = uses_clusters and training.setting.ruled.clusters is not None
        self.predictors = Predictors(step, training, has_clusters, added)
        kind = NumberProposals if plan.is_linear(v) else CategoryProposals
        self.model = kind(v, self.predictors, training.setting.ruled.rules.shift.get(self.name, 0))

    def refresh(self, rng: np.random.Generator) -> None:
        """Draw the parameters, given the training table as it stands."""
        self.predictors.refresh(None if self.explains is None else self.explains.curved_columns())
        self.model.refresh(rng)

    def fill(self, state: State, rows: Array, clusters: Array | None, rng: np.random.Generator) -> None:
        """``clusters`` are those of the training table that the rows are in, if the step uses any."""
        ruled = state.setting.ruled
        # A cell is one row's or, for a column that describes the clusters, one cluster's.
        firsts = cell_of_row = np.arange(len(rows))
        if self.name in ruled.cluster_level and ruled.clusters is not None:
            _, firsts, cell_of_row = np.unique(ruled.clusters[rows], return_index=True, return_inverse=True)
        own_clusters = None if clusters is None else clusters[firsts]
        x = self.predictors.of(state.z, rows[firsts], own_clusters)
        targets = Targets(x, own_clusters, state.bounds(self.v, rows[firsts]))

        demands = state.demands(self.v, rows)
        if isinstance(self.model, NumberProposals) and self.judge is None:
            values = self.model.draw(targets, state is not self.training, rng)
            if demands:
                demanded = np.bincount(cell_of_row, sum(np.abs(own) for own in demands.values())) > 0
                values = np.where(demanded, self._weighed(state, rows, targets, firsts, cell_of_row, rng), values)
        else:
            values = self._weighed(state, rows, targets, firsts, cell_of_row, rng)
        state.put(self.v, rows, values[cell_of_row])
        if self.judge is not None:
            self.judge.follow(self.v, rows, rng)

    def _weighed(
        self, state: State, rows: Array, targets: Targets, firsts: Array, cell_of_row: Array, rng: np.random.Generator
    ) -> Array:
        values, log_weights = self.model.propose(targets, state.drawn[self.v, rows[firsts]], rng)
        count = len(values)
        tried = values.take(cell_of_row, axis=1)
        for name, required in state.demands(self.v, rows).items():
            applies = state.view(np.tile(rows, count), (self.v, tried.ravel())).applies(name).reshape(count, -1)
            contradicts = np.where(applies, required < 0, required > 0)
            log_weights += CONTRADICTS * np.array([np.bincount(cell_of_row, own) for own in contradicts])
        if self.judge is not None:
            # The outcome speaks of the value before its shift.
            shift = self.model.shift if isinstance(self.model, NumberProposals) else 0
            log_weights += self.judge.log_likelihoods(self.v, rows, tried - shift, cell_of_row)
        chosen = pick(np.exp(log_weights - log_weights.max(axis=0)), rng)
        return values[chosen, np.arange(len(chosen))]
