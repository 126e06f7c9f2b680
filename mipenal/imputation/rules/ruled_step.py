"""A step that heeds the rules: bounds, clusters, skip patterns and the analysis model."""

from dataclasses import replace

import numpy as np

from ..._typing import Array
from ..methods.method import Targets, Variable
from ..methods.noise import Noise, chances_above, pick
from ..methods.regressions import cluster_means
from ..schedule import Step
from .chain_state import State
from .compatible import OutcomeModel
from .computed_outcome import nearest_observed
from .step_predictors import Predictors

CONTRADICTS = -1e4  # the log weight of a value that an observed answer rules out


class RuledStep:
    """One step in one chain. Its model is fitted to the training table, and fills that or new rows."""

    def __init__(
        self, step: Step, training: State, uses_clusters: bool = True, outcome_model: OutcomeModel | None = None
    ) -> None:
        plan = training.plan
        setting = training.setting
        self.v = v = step.variable
        self.name = setting.names[v]
        is_compatible = v in plan.constraints.compatible
        # The outcome and what follows it are drawn given the analysis model's columns, and the predictors are weighed.
        self.explains = outcome_model if plan.outcome[v] or v in plan.constraints.later else None
        self.judge = outcome_model if is_compatible else None
        added = 0 if self.explains is None else self.explains.curved_columns().shape[1]
        self.is_curved = self.explains is not None and self.explains.analysis.is_curved.any()
        self.predictors = Predictors(step, training, uses_clusters and setting.ruled.clusters is not None, added)
        has_tails = is_compatible and (outcome_model is None or outcome_model.analysis.allows_tails)
        variable = replace(
            plan.variable(v),
            is_whole=v in setting.whole,
            observed=plan.values[~(plan.gaps[v] | plan.unfitted(v)), v] if has_tails else None,
        )
        self.computed = None  # the outcome, if that is drawn in the variable's place
        if self.explains is not None and (analysis := self.explains.analysis).computed.solved == v:
            self.computed = analysis.computed
            variable = Variable(centre=analysis.response.values.mean(), scale=analysis.response.values.std())
        self.model = plan.method(v)(variable)

    def refresh(self, training: State, rng: np.random.Generator) -> None:
        """Draw the parameters, given the training table as it stands."""
        self.predictors.refresh(training, None if self.explains is None else self.explains.curved_columns())
        cases = replace(self.predictors.cases(training), trials=training.trials(self.v, self.predictors.fitted))
        if self.computed is not None:
            cases = replace(cases, values=self.computed.values(training.view(self.predictors.fitted)))
        self.model.fit(cases, rng)

    def _cells(self, state: State, rows: Array, clusters: Array | None) -> tuple[Targets, Array, Array]:
        """The cells of some rows, the position of each cell's first row, and each row's cell."""
        setting = state.setting
        # A cell is one row's or, for a column that a subject's or a cluster's rows share, that of all of them.
        firsts = cell_of_row = np.arange(len(rows))
        if (units := setting.ruled.codes.get(setting.ruled.shared.get(self.name))) is not None:
            _, firsts, cell_of_row = np.unique(units[rows], return_index=True, return_inverse=True)
        if clusters is None and len(firsts) < len(rows) and setting.first_periods is None:
            targets = self.predictors.targets(
                cluster_means(state.z[rows], cell_of_row, len(firsts)), cell_of_row[firsts], None
            )
        else:
            targets = self.predictors.targets(state.z, rows[firsts], None if clusters is None else clusters[firsts])
        bounds, trials = state.bounds(self.v, rows[firsts]), state.trials(self.v, rows[firsts])
        targets = replace(targets, bounds=bounds, trials=trials, are_new=setting.are_new)
        return targets, firsts, cell_of_row

    def chances(self, state: State, rows: Array, clusters: Array | None, noise: Noise) -> Array:
        """For each row, the `chances_above` the variable's levels with which `fill` would draw."""
        targets, firsts, cell_of_row = self._cells(state, rows, clusters)
        values, log_weights = self._proposals(state, rows, targets, firsts, cell_of_row, noise)
        return chances_above(state.plan.levels[self.v], values, log_weights)[cell_of_row]

    def fill(self, state: State, rows: Array, clusters: Array | None, noise: Noise) -> None:
        """``clusters`` are those of the training table that the rows are in, if the step uses any."""
        targets, firsts, cell_of_row = self._cells(state, rows, clusters)
        if self.model.has_levels or self.judge is not None:
            values = self._weighed(state, rows, targets, firsts, cell_of_row, noise)
        elif self.computed is not None:
            values = self.computed.solve(state, rows, self._from_prediction(self.model.draw(targets, noise)))
        else:
            values = self.model.draw(targets, noise)
            if self.is_curved and targets.bounds is None and len(self.model.distances):
                values = nearest_observed(state.plan, self.v, self._from_prediction(values))
            if demands := state.demands(self.v, rows):
                demanded = np.bincount(cell_of_row, sum(map(np.abs, demands.values()))) > 0
                values = np.where(demanded, self._weighed(state, rows, targets, firsts, cell_of_row, noise), values)
        state.put(self.v, rows, values[cell_of_row])

    def _from_prediction(self, values: Array) -> Array:
        """Matched values, moved by their donors' distance. A product or a skewed baseline leaves few donors near."""
        distances = self.model.distances
        return values + self.model.variable.scale * distances if len(distances) else values

    def _weighed(
        self, state: State, rows: Array, targets: Targets, firsts: Array, cell_of_row: Array, noise: Noise
    ) -> Array:
        """One of the proposals for each cell."""
        values, log_weights = self._proposals(state, rows, targets, firsts, cell_of_row, noise)
        chosen = pick(np.exp(log_weights - log_weights.max(axis=0)), noise.uniform(len(firsts)))
        return values[chosen, np.arange(len(chosen))]

    def _proposals(
        self, state: State, rows: Array, targets: Targets, firsts: Array, cell_of_row: Array, noise: Noise
    ) -> tuple[Array, Array]:
        """The method's proposals, with log weights for how well they agree with the answers and the outcome."""
        values, log_weights = self.model.propose(targets, state.drawn[self.v, rows[firsts]], noise)
        count = len(values)
        tried = values.take(cell_of_row, axis=1)
        for name, required in state.demands(self.v, rows).items():
            applies = state.view(np.tile(rows, count), (self.v, tried.ravel())).applies(name).reshape(count, -1)
            contradicts = np.where(applies, required < 0, required > 0)
            log_weights += CONTRADICTS * np.array([np.bincount(cell_of_row, proposal) for proposal in contradicts])
        if self.judge is not None:
            log_weights += self.judge.log_likelihoods(self.v, rows, tried, cell_of_row)
        return values, log_weights
