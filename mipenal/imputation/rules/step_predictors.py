"""The predictors of a ruled step: its equation's columns, and what clusters or a formula add to them."""

from dataclasses import replace

import numpy as np

from ..._typing import Array
from ..equations import Equation, Equations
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
    """A table of its own for one step, in which ``equation`` counts the columns.

    Attributes
    ----------
    fitted : Array
        The training rows that the model is fitted to.
    clusters : Array or None
        Those of the training rows, if the model has a random intercept.
    """

    def __init__(self, step: Step, training: State, uses_clusters: bool, added: int = 0) -> None:
        """``added`` is the number of columns that `refresh` will be given."""
        self.training = training
        self.fitted = np.flatnonzero(~step.skip)
        ruled = training.setting.ruled
        self.all_clusters = ruled.clusters if uses_clusters else None
        self.is_cluster_level = uses_clusters and training.setting.names[step.variable] in ruled.cluster_level
        self.clusters = None if self.is_cluster_level else self.all_clusters
        self.is_compatible = step.variable in training.plan.roles.compatible
        if not uses_clusters:
            self.fitted = self._once_per_subject(step.variable)
        equation = step.equation
        self.averaged = np.empty(0, np.intp)
        if self.all_clusters is not None and self.is_cluster_level:
            self.fitted = self.fitted[np.unique(self.all_clusters[self.fitted], return_index=True)[1]]
            equation = self._between_clusters(equation, self.all_clusters)
            self.averaged = equation.columns[1:]
            self.leading = self.trailing = np.empty(0, np.intp)
            spared = len(equation.kept)
        else:
            if self.clusters is not None:
                self.averaged = self._worth_averaging(equation, self.clusters)
            self.leading = equation.kept
            self.trailing = np.append(equation.strong, equation.others)
            spared = len(equation.kept) + len(self.averaged)
        ends = np.cumsum([1, added + spared, len(equation.strong), len(equation.others)])
        kept, strong, others = (np.arange(*ends[k : k + 2]) for k in range(3))
        self.equation = replace(equation, kept=kept, strong=strong, others=others)
        self.means = np.empty((0, 0))
        self.added = np.empty((len(training.z), 0))

    def _once_per_subject(self, v: int) -> Array:
        """For a new subject's baseline value. Those who survive longer have more rows, and must not count more."""
        setting = self.training.setting
        if (firsts := setting.first_periods) is None:
            return self.fitted
        values = self.training.z[:, self.training.plan.block(v)]
        is_baseline = np.array_equal(values, values[firsts[setting.ruled.clusters]])
        return np.intersect1d(self.fitted, firsts) if is_baseline else self.fitted

    def _means(self, columns: Array, clusters: Array) -> Array:
        # A mean over a subject's periods tells how long it lived, which the analysis model would count again.
        if self.is_compatible and (firsts := self.training.setting.first_periods) is not None:
            return self.training.z[np.ix_(firsts, columns)]
        return cluster_means(self.training.z[:, columns], clusters, clusters.max() + 1)

    def _worth_averaging(self, equation: Equation, clusters: Array) -> Array:
        """The first predictors that vary both within and between the clusters."""
        rows = len(self.fitted)
        columns = equation.columns[1 : equation.free(rows)]
        means = self._means(columns, clusters)
        within = np.abs(self.training.z[:, columns] - means[clusters]).max(axis=0, initial=0)
        useful = (within > 1e-9) & (np.ptp(means, axis=0) > 1e-9)
        return columns[useful][: len(np.unique(clusters[self.fitted])) // CLUSTERS_PER_MEAN]

    def _between_clusters(self, equation: Equation, clusters: Array) -> Equation:
        """Choose the predictors again, on the table of clusters, which has far fewer rows."""
        plan = self.training.plan
        v = equation.variable
        columns = equation.columns[1:]
        target = np.full(clusters.max() + 1, np.nan)
        target[clusters[self.fitted]] = self.training.drawn[v, self.fitted]
        numbers = np.arange(1 + len(columns))
        small = Plan(
            np.column_stack([target, self._means(columns, clusters).round(12)]),
            categorical=(numbers == 0) & plan.categorical[v],
            methods=[plan.methods[v], *["pmm"] * len(columns)],
            keep=(numbers > 0) & (numbers <= len(equation.kept)),
        )
        chosen = Equations(small).of(0)
        kept, strong, others = (
            columns[small.variables_of(own) - 1] for own in (chosen.kept, chosen.strong, chosen.others)
        )
        return replace(chosen, variable=v, kept=kept, strong=strong, others=others)

    def refresh(self, added: Array | None = None) -> None:
        """Follow the training table. ``added`` has further columns for its rows."""
        if self.all_clusters is not None:
            self.means = _standardised(self._means(self.averaged, self.all_clusters))
        if added is not None:
            self.added = added

    def of(self, z: Array, rows: Array, clusters: Array | None) -> Array:
        """For some rows of a standardised table, which are in these ``clusters`` of the training table."""
        own = z[rows]
        parts = [own[:, :1], self.added[rows]] if self.added.size else [own[:, :1]]
        parts.append(own[:, self.leading])
        if clusters is not None:
            parts.append(self.means[clusters])
        return np.column_stack([*parts, own[:, self.trailing]]).copy(order="C")

    def of_fitted(self) -> Array:
        clusters = None if self.all_clusters is None else self.all_clusters[self.fitted]
        return self.of(self.training.z, self.fitted, clusters)
