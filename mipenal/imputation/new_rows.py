"""Filling new rows, with models that have seen only the completed training table.

Which steps a row takes, and with which models, follows from its columns and its gaps alone.
"""

from collections.abc import Callable, Hashable, Mapping
from functools import partial
from typing import TypeAlias

import numpy as np

from .._typing import Array
from .chain import Chain
from .encoded_table import Table
from .joint_gaps import blocks_of_new_rows
from .kept_models import ChainsModels
from .methods.noise import Noise
from .rules.chain_state import Setting, State
from .rules.shifts import at_shifted_odds, first_of_cells, shifted, shifts_of
from .schedule import Schedule, Step

# From the numbers that name one use of a step, and the rows that it fills, to their random numbers.
NoiseSource: TypeAlias = Callable[[tuple[int, ...], Array], Noise]


class NewRowFiller:
    """The steps that fill some new rows.

    Parameters
    ----------
    table : Table
        The training table.
    new : (rows, variables)
        The rows, as values of the plan's variables.
    present, hidden : (variables,) bool
        The variables that the rows have, and those that are to predict no others. The hidden are filled last.
    sweeps : int
    setting : Setting or None
        That of the new rows, if there are rules.
    known : dict
        By the column that labels them, each row's cluster or subject in the training table, or -1.
    """

    def __init__(
        self,
        table: Table,
        new: Array,
        present: Array,
        hidden: Array,
        sweeps: int,
        setting: Setting | None,
        known: Mapping[Hashable, Array],
    ) -> None:
        plan = self.plan = table.plan
        self.setting = setting
        self.known = known
        self.sweeps = sweeps
        self.gaps = np.isnan(new.T) & present[:, None]
        self.z = np.zeros((len(new), plan.z.shape[1]))  # so the gaps start at the mean
        self.z[:, 0] = 1
        for v in np.flatnonzero(present).tolist():
            observed = ~self.gaps[v]
            self.z[observed, plan.block(v)] = plan.encode(v, new[observed, v])
        self.gaps[list(plan.constraints.computed)] = False

        self.turns: list[tuple[Step, int, Array]] = []  # a step, the number of its sweep, and the rows that take it
        equations = table.schedule.equations
        for filled, unseen in ((~hidden, hidden | ~present), (hidden, ~present)):
            if not (gaps := self.gaps & filled[:, None]).any():
                continue
            absent = tuple(np.flatnonzero(unseen).tolist())
            blocks = blocks_of_new_rows(equations, table.schedule.blocks, gaps, absent)
            steps = Schedule(plan, equations, gaps, blocks, absent).sweep
            # A row's only gap depends on no other, so one draw settles it.
            has_several = gaps.sum(axis=0) > 1
            early = [(step, step.rows[has_several[step.rows]]) for step in steps]
            self.turns += [(step, sweep, rows) for sweep in range(sweeps) for step, rows in early if len(rows)]
            self.turns += [(step, sweeps, step.rows) for step in steps]

    def _clusters(self, v: int, rows: Array) -> Array:
        """The rows' clusters or subjects in the training table, as the models of v count them; -1 for none."""
        setting = self.setting
        clusters = None if setting is None else self.known.get(setting.ruled.rules.label_of(setting.names[v]))
        return np.full(len(rows), -1) if clusters is None else clusters[rows]

    def _fill_ruled(
        self, models: ChainsModels, step: Step, state: State, rows: Array, noise_for: Callable[[Array], Noise]
    ) -> None:
        """Rows from a cluster that the training table lacks get a model without clusters."""
        setting = state.setting
        v = step.variable
        clusters = self._clusters(v, rows)
        is_known = clusters >= 0
        if len(strangers := rows[~is_known]):
            models.ruled(step).fill(state, strangers, None, noise_for(strangers))
        if not len(members := rows[is_known]):
            return
        if setting.names[v] in setting.ruled.shared:
            state.put(v, members, models.shared_values(v, clusters[is_known]))
            return
        for chain, run in models.runs(members):
            chain.ruled(step, uses_clusters=True).fill(state, run, self._clusters(v, run), noise_for(run))

    def fill(self, models: ChainsModels, noise: NoiseSource) -> Chain:
        """The values of the gaps. The rows hold the same table for each of the chains, end to end."""
        z = self.z.copy()
        state = None if self.setting is None else State(self.setting, z)
        values = {v: np.empty(len(z)) for v in np.flatnonzero(self.gaps.any(axis=1)).tolist()}
        for step, sweep, rows in self.turns:
            v = step.variable
            noise_for = partial(noise, (v, sweep, *step.block))
            if state is not None and v in self.plan.constraints.ruled:
                self._fill_ruled(models, step, state, rows, noise_for)
                values[v] = state.drawn[v]
            else:
                values[v][rows] = models.plain(step).fill(z, rows, noise_for(rows), are_new=True)
        chain = Chain({v: by_row[self.gaps[v]] for v, by_row in values.items()}, {}, np.empty(0), [])
        if state is None or not shifts_of(state.setting):
            return chain
        moved = shifted(state, chain.values, partial(self._redrawn, models, state, values, noise))
        for v in moved:
            if state.setting.names[v] in state.setting.ruled.shared:  # a known cluster has its value already
                clusters = self._clusters(v, np.flatnonzero(self.gaps[v]))
                moved[v] = np.where(clusters >= 0, models.shared_values(v, clusters, is_shifted=True), moved[v])
        return chain.moved(moved)

    def _chances(self, models: ChainsModels, step: Step, state: State, noise_for: Callable[[Array], Noise]) -> Array:
        """For the step's rows, the probability of a value above each level but the last."""
        v = step.variable
        if v not in self.plan.constraints.ruled:
            return models.plain(step).chances(state.z, step.rows, noise_for(step.rows))
        is_known = self._clusters(v, step.rows) >= 0
        chances = np.zeros((len(state.z), len(self.plan.levels[v]) - 1))
        if len(strangers := step.rows[~is_known]):
            chances[strangers] = models.ruled(step).chances(state, strangers, None, noise_for(strangers))
        if is_known.any() and state.setting.names[v] not in state.setting.ruled.shared:
            for chain, run in models.runs(step.rows[is_known]):
                model = chain.ruled(step, uses_clusters=True)
                chances[run] = model.chances(state, run, self._clusters(v, run), noise_for(run))
        return chances[step.rows]

    def _redrawn(
        self, models: ChainsModels, state: State, values: dict[int, Array], noise: NoiseSource, v: int, shift: float
    ) -> Array:
        """The gaps of a variable with levels at shifted odds. ``values`` has an entry per row."""
        rows = np.flatnonzero(self.gaps[v])
        use = (v, self.sweeps + 1)
        chances = np.empty((len(state.z), len(self.plan.levels[v]) - 1))
        for step, sweep, _ in self.turns:
            if step.variable == v and sweep == self.sweeps:
                chances[step.rows] = self._chances(models, step, state, partial(noise, use))
        uniform = noise(use, rows).uniform(len(rows))[first_of_cells(state.setting, v, rows)]
        return at_shifted_odds(self.plan.levels[v], values[v][rows], chances[rows], shift, uniform)
