"""A table with rules, as a chain has filled it so far."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..._typing import Array
from ...data.columns import plain
from ...sample.counting import read_counts
from ..plan import Plan
from .ruled_frame import RuledFrame, View, indicator_name


@dataclass(frozen=True)
class Setting:
    """What the chains share: the training table's ``plan``, and the rows to fill, which are that table's or new ones.

    ``values`` are those rows as (rows, variables) values of the plan. ``levels`` holds an example of each level of a
    variable with labels, and None for numbers.
    """

    plan: Plan
    names: Sequence[Hashable]
    levels: Sequence[pd.Series | None]
    ruled: RuledFrame
    values: Array
    whole: frozenset[int]  # the variables that count successes, or whose dtype holds only whole numbers
    first_periods: Array | None = None  # by cluster of the training table, if those are subjects followed in periods
    courses: Array | None = None  # for each of those, the outcome of the whole follow-up as predictors
    are_new: bool = False

    @cached_property
    def number(self) -> dict[Hashable, int]:
        return {name: v for v, name in enumerate(self.names)}

    @property
    def outcome_clusters(self) -> Array | None:
        """Those within which outcomes are dependent. Periods that lead to at most one event are not."""
        has_single_events = self.courses is not None and self.courses[:, 0].max() <= 1
        return None if has_single_events else self.ruled.clusters

    @cached_property
    def gaps(self) -> Array:
        return np.ascontiguousarray(np.isnan(self.values).T)

    @cached_property
    def followers(self) -> dict[int, list[Hashable]]:
        """By variable: the derived and skipped columns that change with it."""
        rules = self.ruled.rules
        sources = rules.ancestors(rules.targets)
        return {v: rules.descendants([name]) for v, name in enumerate(self.names) if name in sources}

    def column(self, v: int, values: Array) -> pd.Series:
        if (levels := self.levels[v]) is None:
            return pd.Series(values, name=self.names[v], copy=False)
        return pd.Series(levels.array.take(values.astype(np.intp)), name=self.names[v], dtype=levels.dtype)

    def values_of(self, v: int, column: pd.Series) -> Array:
        """NaN where the plan has no number for a cell."""
        if (levels := self.levels[v]) is None:
            values = plain(column).to_numpy(dtype=float)
            return np.where(np.isfinite(values), values, np.nan)
        positions = pd.Index(levels.astype(object)).get_indexer(column.astype(object))
        return np.where(positions < 0, np.nan, positions)


class State:
    """``z`` is the standardised table, and ``gram`` its z'z or None. Both change in place.

    Attributes
    ----------
    drawn : (variables, rows)
        The values of the ruled variables. A cell that does not apply keeps its draw, in case it comes to.
    """

    def __init__(self, setting: Setting, z: Array, gram: Array | None = None) -> None:
        self.setting = setting
        self.plan = plan = setting.plan
        self.z = z
        self.gram = gram
        self.drawn = np.array(setting.values.T, order="C")
        for v in plan.constraints.ruled:  # until they are drawn, expressions need something to work on
            usable = plan.values[~(plan.gaps[v] | plan.unfitted(v)), v]
            if setting.are_new:  # all rows start alike, so that none depends on its place
                usable = np.sort(usable)[len(usable) // 2 :][:1]
            self.drawn[v, setting.gaps[v]] = np.resize(usable, np.count_nonzero(setting.gaps[v]))
            if setting.names[v] in setting.ruled.rules.trials:  # zero is within any number of trials
                self.drawn[v, setting.gaps[v]] = 0

    def view(self, rows: Array | slice = slice(None), tried: tuple[int, Array] | None = None) -> View:
        """Some rows as columns. ``tried`` is a variable with other values for them."""
        setting = self.setting

        def drawn(name: Hashable) -> pd.Series:
            v = setting.number.get(name, -1)
            if tried is not None and v == tried[0]:
                return setting.column(v, tried[1])
            if v in self.plan.constraints.ruled and setting.gaps[v].any():
                return setting.column(v, self.drawn[v, rows])
            if name in setting.ruled.known:
                return setting.ruled.known[name].iloc[rows].reset_index(drop=True)
            return setting.ruled.given_rows(name, rows)

        return View(setting.ruled, drawn, rows)

    def _write(self, v: int, rows: Array, values: Array) -> None:
        """A value that is not known counts as the mean."""
        block = self.plan.block(v)
        known = ~np.isnan(values)
        encoded = np.zeros((len(rows), block.stop - block.start))
        encoded[known] = self.plan.encode(v, values[known])
        if self.gram is not None:
            before = self.z[rows]
            self.gram[block] -= before[:, block].T @ before
            before[:, block] = encoded
            self.gram[block] += encoded.T @ before
            self.gram[:, block] = self.gram[block].T
        self.z[rows, block] = encoded

    def put(self, v: int, rows: Array, values: Array) -> None:
        """Set a ruled variable, and whatever follows from it."""
        setting = self.setting
        rules = setting.ruled.rules
        self.drawn[v, rows] = values
        may_be_skipped = setting.names[v] in rules.only_if
        if not may_be_skipped:
            self._write(v, rows, values)
        view = self.view(rows)
        for name in [*([setting.names[v]] if may_be_skipped else ()), *setting.followers.get(v, ())]:
            self._follow(name, view, rows)

    def _follow(self, name: Hashable, view: View, rows: Array) -> None:
        setting = self.setting
        rules = setting.ruled.rules
        v = setting.number.get(name)
        if name in rules.only_if and (indicator := setting.number.get(indicator_name(rules.only_if[name]))) is not None:
            self._write(indicator, rows, 1.0 * view.applies(name))
        if v is None:
            return
        if name in rules.derived:
            self._write(v, rows, setting.values_of(v, view[name]))
            return
        skipped = setting.ruled.gaps[name][rows] & ~view.applies(name)
        placeholder = setting.values_of(v, pd.Series([setting.ruled.placeholders[name]]))
        self._write(v, rows, np.where(skipped, placeholder, self.drawn[v, rows]))

    def trials(self, v: int, rows: Array) -> Array | None:
        """Those of some rows, if v counts successes."""
        setting = self.setting
        if (column := setting.ruled.rules.trials.get(setting.names[v])) is None:
            return None
        return read_counts("trials", column, {"the rows to be filled": pd.DataFrame({column: self.view(rows)[column]})})

    def bounds(self, v: int, rows: Array) -> tuple[Array, Array] | None:
        setting = self.setting
        trials = self.trials(v, rows)
        if (given := setting.ruled.rules.bounds.get(setting.names[v])) is None:
            return None if trials is None else (np.zeros(len(rows)), trials)
        view = self.view(rows)
        ends = []
        for bound, absent in zip(given, (-np.inf, np.inf)):
            values = (
                plain(view[bound]).to_numpy(dtype=float) if isinstance(bound, str) else np.full(len(rows), bound, float)
            )
            ends.append(np.where(np.isnan(values), absent, values))
        low, high = (np.ceil(ends[0]), np.floor(ends[1])) if v in setting.whole else ends
        high = np.maximum(low, high)
        return (low, high) if trials is None else (low.clip(0, trials), high.clip(0, trials))

    def demands(self, v: int, rows: Array) -> dict[Hashable, Array]:
        """By skipped column: where its observed value says what a condition on v must be in these rows."""
        required = self.setting.ruled.required
        names = (name for name in self.setting.followers.get(v, ()) if name in required)
        return {name: required[name][rows] for name in names if required[name][rows].any()}
