"""The predictors of a ruled step: its equation's columns, and what clusters or a formula add to them."""

from dataclasses import replace

import numpy as np

from ..._typing import Array
from ..equations import Equation, Equations
from ..methods.linear import Matching
from ..methods.method import Cases, Targets
from ..methods.regressions import cluster_means
from ..plan import Plan
from ..schedule import Step
from .chain_state import State

CLUSTERS_PER_MEAN = 5


def _standardised(x: Array) -> Array:
    x = x - x.mean(axis=0)
    sd = x.std(axis=0)
    return x / np.where(sd > 1e-9, sd, np.inf)


class Predictors:
    """The table of predictors for one step, in which ``equation`` counts the columns.

    Attributes
    ----------
    fitted : Array
        The training rows that the model is fitted to.
    clusters : Array or None
        The training rows' subjects or clusters, if the step uses any: those that share the variable, or else the
        smallest.
    is_shared : bool
        Whether the model has one row for each of those, which holds the means of their rows.
    parents : Array or None
        If those are subjects within clusters, the cluster of each.
    """

    def __init__(self, step: Step, training: State, uses_clusters: bool, added: int = 0) -> None:
        """``added`` is the number of columns that `refresh` will be given."""
        self.variable = v = step.variable
        self.fitted = np.flatnonzero(~step.skip)
        ruled = training.setting.ruled
        name = training.setting.names[v]
        label = ruled.rules.label_of(name) if uses_clusters else None
        self.clusters = None if label is None else ruled.codes[label]
        self.parents = ruled.parents if label is not None and label == ruled.rules.subject else None
        self.is_shared = uses_clusters and name in ruled.shared
        self.is_compatible = v in training.plan.constraints.compatible
        if not uses_clusters:
            self.fitted = self._once_per_subject(training)
        equation = step.equation
        self.averaged = np.empty(0, np.intp)
        self.courses: Array | None = None
        if self.clusters is not None and self.is_shared:
            self.fitted = self.fitted[np.unique(self.clusters[self.fitted], return_index=True)[1]]
            equation = self._between_clusters(training, equation, self.clusters)
            self.averaged = equation.columns[1:]
            self.leading = self.trailing = np.empty(0, np.intp)
            self.courses = self._courses(training, step.equation)
            spared = len(equation.kept) + (0 if self.courses is None else self.courses.shape[1])
        else:
            if self.clusters is not None:
                self.averaged = self._worth_averaging(training, equation, self.clusters)
            self.leading = equation.kept
            self.trailing = np.append(equation.strong, equation.others)
            spared = len(equation.kept) + len(self.averaged)
        ends = np.cumsum([1, added + spared, len(equation.strong), len(equation.others)])
        kept, strong, others = (np.arange(*ends[k : k + 2]) for k in range(3))
        self.equation = replace(equation, kept=kept, strong=strong, others=others)
        self.means = np.empty((0, 0))
        self.added = np.empty((len(training.z), 0))

    def _once_per_subject(self, training: State) -> Array:
        """For a new subject's baseline value. Those who survive longer have more rows, and must not count more."""
        setting = training.setting
        if (firsts := setting.first_periods) is None:
            return self.fitted
        values = training.z[:, training.plan.block(self.variable)]
        is_baseline = np.array_equal(values, values[firsts[setting.ruled.clusters]])
        return np.intersect1d(self.fitted, firsts) if is_baseline else self.fitted

    def _courses(self, training: State, equation: Equation) -> Array | None:
        """The outcome of each person's whole follow-up, if that predicts. A mean over the periods would blur it."""
        plan = training.plan
        setting = training.setting
        is_of_people = self.clusters is setting.ruled.clusters  # and not of the clusters that hold them
        if setting.courses is None or not is_of_people or not plan.outcome[plan.variables_of(equation.kept)].any():
            return None
        return _standardised(setting.courses)

    def _means(self, training: State, columns: Array, clusters: Array) -> Array:
        # A mean over a subject's periods tells how long it lived, which the analysis model would count again.
        if self.is_compatible and (firsts := training.setting.first_periods) is not None:
            return training.z[np.ix_(firsts, columns)]
        return cluster_means(training.z[:, columns], clusters, clusters.max() + 1)

    def _worth_averaging(self, training: State, equation: Equation, clusters: Array) -> Array:
        """The first predictors that vary both within and between the clusters."""
        rows = len(self.fitted)
        columns = equation.columns[1 : equation.free(rows)]
        means = self._means(training, columns, clusters)
        within = np.abs(training.z[:, columns] - means[clusters]).max(axis=0, initial=0)
        useful = (within > 1e-9) & (np.ptp(means, axis=0) > 1e-9)
        return columns[useful][: len(np.unique(clusters[self.fitted])) // CLUSTERS_PER_MEAN]

    def _between_clusters(self, training: State, equation: Equation, clusters: Array) -> Equation:
        """Choose the predictors again, on the table of clusters, which has far fewer rows."""
        plan = training.plan
        v = equation.variable
        columns = equation.columns[1:]
        target = np.full(clusters.max() + 1, np.nan)
        target[clusters[self.fitted]] = training.drawn[v, self.fitted]
        numbers = np.arange(1 + len(columns))
        small = Plan(
            np.column_stack([target, self._means(training, columns, clusters).round(12)]),
            categorical=(numbers == 0) & plan.categorical[v],
            methods=[plan.methods[v], *[Matching.name] * len(columns)],
            keep=(numbers > 0) & (numbers <= len(equation.kept)),
        )
        chosen = Equations(small).of(0)
        kept, strong, others = (
            columns[small.variables_of(part) - 1] for part in (chosen.kept, chosen.strong, chosen.others)
        )
        return replace(chosen, variable=v, kept=kept, strong=strong, others=others)

    def refresh(self, training: State, added: Array | None = None) -> None:
        """Follow the training table. ``added`` has further columns for its rows."""
        if self.clusters is not None:
            self.means = _standardised(self._means(training, self.averaged, self.clusters))
        if added is not None:
            self.added = added

    def _table(self, z: Array, rows: Array, clusters: Array | None) -> Array:
        taken = z[rows]
        parts = [taken[:, :1], self.added[rows]] if self.added.size else [taken[:, :1]]
        parts.append(taken[:, self.leading])
        if clusters is not None and self.courses is not None:
            parts.append(self.courses[clusters])
        if clusters is not None:
            parts.append(self.means[clusters])
        return np.column_stack([*parts, taken[:, self.trailing]]).copy(order="C")

    def _intercepts(self, clusters: Array | None) -> Array | None:
        """The number of the random intercept of rows in these clusters, if the model has any."""
        if clusters is None or not self.is_shared:
            return clusters
        return None if self.parents is None else self.parents[clusters]

    def cases(self, training: State) -> Cases:
        v = self.variable
        fitted = self.fitted
        clusters = None if self.clusters is None else self.clusters[fitted]
        table = self._table(training.z, fitted, clusters)
        cases = self.equation.cases(table, np.arange(len(table)), training.drawn[v, fitted])
        if (everyone := self._intercepts(self.clusters)) is None:
            return cases
        parents = None if self.is_shared else self.parents
        return replace(cases, clusters=everyone[fitted], cluster_count=everyone.max() + 1, parents=parents)

    def targets(self, z: Array, rows: Array, clusters: Array | None) -> Targets:
        """Some rows of a standardised table, which are in these ``clusters`` of the training table."""
        table = self._table(z, rows, clusters)
        return Targets(
            table=table, rows=np.arange(len(table)), columns=self.equation.columns, clusters=self._intercepts(clusters)
        )
