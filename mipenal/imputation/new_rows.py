"""Filling new rows, with models that see only a completed training table."""

import math

import numpy as np
import pandas as pd

from .._kernels.sampler import Matcher, Sampler
from .._typing import Array
from .chain import Chain
from .equations import Equations
from .joint_gaps import find_blocks
from .methods.category_model import CategoryStep
from .plan import Plan
from .rules.chain_state import Setting, State
from .rules.ruled_step import RuledStep
from .schedule import Schedule, Step


class _Completed:
    """The training table as one chain left it."""

    def __init__(self, plan: Plan, chain: Chain, setting: Setting | None) -> None:
        self.plan = plan
        self.chain = chain
        self.z = plan.z.copy()
        self.state = None if setting is None else State(setting, self.z)
        for v, filled in chain.values.items():
            if self.state is not None and v in plan.roles.ruled:
                self.state.put(v, np.flatnonzero(plan.gaps[v]), filled)
            else:
                self.z[plan.gaps[v], plan.block(v)] = plan.encode(v, filled)

    def values(self, v: int) -> Array:
        values = self.plan.values[:, v].copy()
        values[self.plan.gaps[v]] = self.chain.values.get(v, np.nan)
        return values

    def sources(self, v: int) -> Array:
        """The row in which each value of a matched variable was observed."""
        sources = np.arange(len(self.z))
        sources[self.plan.gaps[v]] = self.chain.donors.get(v, 0)
        return sources


class _FrozenNumber:
    """A step for a number, with parameters that are drawn once."""

    def __init__(self, step: Step, table: _Completed, rng: np.random.Generator) -> None:
        self.plan = table.plan
        self.step = step
        equation = step.equation
        self.columns = equation.columns
        free = equation.free(step.fitted)
        for_donors, self.params, self.sigma, _ = Sampler(table.z, None, len(self.columns) + 1).draw(
            step.skip.view(np.uint8),
            np.append(self.columns, self.plan.starts[step.variable]),
            free,
            equation.max_ridge(step.fitted),
            rng.standard_normal(len(self.columns)),
            rng.chisquare(max(step.fitted - free, 1)),
            rng.random(),
        )
        self.scores = table.z[np.ix_(~step.skip, self.columns)] @ for_donors
        self.sources = table.sources(step.variable)[~step.skip]

    def sample(self, z: Array, rng: np.random.Generator) -> tuple[Array, Array | None]:
        """Values for the step's rows of a standardised table, and their donors if they have any."""
        plan = self.plan
        v = self.step.variable
        predicted = z[np.ix_(self.step.rows, self.columns)] @ self.params
        if plan.methods[v] == "norm":
            drawn = predicted + self.sigma * rng.standard_normal(len(predicted))
            return plan.centre[v] + plan.sd[v] * drawn, None
        # A prediction averages many draws of one gap, which the same five donors would make noisy.
        pool = max(5, math.isqrt(len(self.scores)))
        nearest = Matcher(len(self.scores)).match(self.scores, predicted, rng.random(len(predicted)), pool)
        donors = self.sources[nearest]
        return plan.values[donors, v], donors


class _FrozenCategory:
    """A step for a category, likewise."""

    def __init__(self, step: Step, table: _Completed, rng: np.random.Generator) -> None:
        plan = table.plan
        v = step.variable
        self.step = step
        self.levels = plan.levels[v]
        self.category = CategoryStep(step, plan.methods[v], table.z, plan.level_numbers(v, table.values(v)), rng)
        self.params = self.category.draw(table.z, rng)

    def sample(self, z: Array, rng: np.random.Generator) -> tuple[Array, None]:
        return self.levels[self.category.sample(self.params, z, self.step.rows, rng)], None


class _FrozenRuled:
    """A `RuledStep`, likewise. Rows from a cluster that the training table lacks get a model without clusters."""

    def __init__(self, step: Step, training: State, clusters: Array, rng: np.random.Generator) -> None:
        """``clusters`` is each new row's in the training table, or -1."""
        self.step = step
        self.training = training
        self.parts = []
        for is_known in (True, False):
            if len(rows := step.rows[(clusters[step.rows] >= 0) == is_known]):
                own = RuledStep(step, training, uses_clusters=is_known)
                own.refresh(rng)
                self.parts.append((own, rows, clusters[rows] if is_known else None))

    def fill(self, state: State, rng: np.random.Generator) -> None:
        training = self.training
        for own, rows, clusters in self.parts:
            if own.predictors.is_cluster_level and training.setting.ruled.clusters is not None:
                members = np.unique(training.setting.ruled.clusters, return_index=True)[1]
                state.put(own.v, rows, training.drawn[own.v, members[clusters]])
            else:
                own.fill(state, rows, clusters, rng)


def _training_clusters(training: Setting, new: Setting) -> Array:
    groups = training.ruled.rules.groups
    if groups is None or groups not in new.ruled.given:
        return np.full(len(new.values), -1)
    labels = pd.Index(pd.factorize(training.ruled.given[groups])[1].astype(object))
    return labels.get_indexer(new.ruled.given[groups].astype(object))


class NewRowFiller:
    """Fills the gaps of the ``present`` variables in ``new``, a (rows, variables) array of values.

    The variables of the ``outcome`` predict nothing here. Their own gaps are filled last. If there are rules,
    ``settings`` holds that of the training table and that of the new rows.
    """

    def __init__(
        self,
        equations: Equations,
        new: Array,
        present: Array,
        outcome: Array,
        sweeps: int,
        settings: tuple[Setting, Setting] | None = None,
    ) -> None:
        plan = self.plan = equations.plan
        self.settings = settings
        self.clusters = np.empty(0) if settings is None else _training_clusters(*settings)
        self.gaps = np.isnan(new.T) & present[:, None]
        self.z = np.zeros((len(new), plan.z.shape[1]))
        self.z[:, 0] = 1
        for v in np.flatnonzero(present).tolist():
            observed = ~self.gaps[v]
            self.z[observed, plan.block(v)] = plan.encode(v, new[observed, v])

        self.stages: list[tuple[list[Step], int]] = []  # steps, and how often they are taken
        for hidden, filled in ((outcome, ~outcome), (False, outcome)):
            gaps = self.gaps & filled[:, None]
            absent = tuple(np.flatnonzero(~present | hidden).tolist())
            schedule = Schedule(plan, equations, gaps, find_blocks(equations, gaps, absent), absent)
            if gaps.sum(axis=0).max() > 1:
                self.stages += [(schedule.start, 1), (schedule.sweep, sweeps)]
            else:
                self.stages.append((schedule.sweep, 1))  # no gap depends on another
        self.gaps[list(plan.roles.computed)] = False

    def _frozen(
        self, step: Step, table: _Completed, rng: np.random.Generator
    ) -> _FrozenNumber | _FrozenCategory | _FrozenRuled:
        if table.state is not None and step.variable in self.plan.roles.ruled:
            return _FrozenRuled(step, table.state, self.clusters, rng)
        return (_FrozenNumber if self.plan.is_linear(step.variable) else _FrozenCategory)(step, table, rng)

    def fill(self, chain: Chain, rng: np.random.Generator) -> Chain:
        plan = self.plan
        table = _Completed(plan, chain, None if self.settings is None else self.settings[0])
        z = self.z.copy()
        state = None if self.settings is None else State(self.settings[1], z)
        incomplete = np.flatnonzero(self.gaps.any(axis=1)).tolist()
        values = {v: np.empty(len(z)) for v in incomplete}
        donors = {
            v: np.empty(len(z), np.intp) for v in incomplete if plan.methods[v] == "pmm" and v not in plan.roles.ruled
        }
        for steps, repeats in self.stages:
            for model in [self._frozen(step, table, rng) for step in steps] * repeats:
                v = model.step.variable
                rows = model.step.rows
                if isinstance(model, _FrozenRuled):
                    assert state is not None
                    model.fill(state, rng)
                    values[v] = state.drawn[v]
                    continue
                drawn, sources = model.sample(z, rng)
                values[v][rows] = drawn
                z[rows, plan.block(v)] = plan.encode(v, drawn)
                if sources is not None:
                    donors[v][rows] = sources
        return Chain(
            values={v: by_row[self.gaps[v]] for v, by_row in values.items()},
            donors={v: by_row[self.gaps[v]] for v, by_row in donors.items()},
            trace=np.empty(0),
            unconverged=[],
        )
