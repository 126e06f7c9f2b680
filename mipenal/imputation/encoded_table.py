"""Between a DataFrame and the arrays of the chains: how columns are encoded, and how they are filled."""

from collections.abc import Container, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array
from ..data.columns import cells_of, plain
from ..data.frames import Cells, Frames
from ..storage import Transient
from . import survival_predictors as survival
from .chain import Chain
from .column_choice import ColumnChoice, as_numbers
from .methods.linear import Matching
from .methods.logits import MAX_LEVELS
from .person_periods import Periods, ends_at_the_event, find_periods
from .plan import Plan
from .recipe import Recipe
from .rules import constraints
from .rules.chain_state import Setting
from .rules.ruled_frame import RuledFrame
from .rules.shifts import HIGHER, shifts_of
from .schedule import Schedule


class Table(Transient):
    """The columns of a frame that take part in its imputation, and their `Plan`.

    Attributes
    ----------
    names : list
        The column of each variable of the plan.
    recipe : Recipe
        With every default settled, so that a part of the rows is imputed in the same way.
    left_out : tuple
        The complete columns of numbers that were taken for identifiers.
    ruled : RuledFrame or None
        The ``given`` frame, if there are rules. ``frame`` is then what those leave to be drawn.
    """

    _transient = ("schedule", "setting")

    left_out: tuple[Hashable, ...] = ()
    ruled: RuledFrame | None = None
    periods: Periods | None = None

    def __init__(
        self,
        frame: pd.DataFrame,
        recipe: Recipe,
        extras: Mapping[str, Array] | None = None,
        answers: Mapping[str, Any] | None = None,
    ) -> None:
        """``extras`` are complete numbers that are no columns: labels that the rules name, or else predictors.

        ``answers`` are those of a `RuledFrame` of the same table.
        """
        extras = dict(extras or {})
        self.given = frame
        self.labels: dict[str, Array] = {}
        if recipe.rules is not None:
            self.labels = {name: extras.pop(name) for name in list(extras) if name in recipe.rules.labels}
            rules = constraints.with_shared(recipe, frame, self.labels)
            recipe = replace(recipe, rules=rules)
            self.ruled = RuledFrame(rules, frame, self.labels, answers=answers)
            frame = constraints.working_frame(self.ruled)
            recipe = constraints.adapted(recipe, self.ruled, frame)
        if recipe.survival is None:
            choice = ColumnChoice(frame, recipe)
        else:
            extras |= survival.predictors(recipe.survival, frame)
            choice = ColumnChoice(frame, survival.without_raw_outcome(recipe))
        choice.report()
        columns = choice.participants
        self.frame = frame
        self.extras = extras
        self.left_out = tuple(choice.identifiers)
        self.names = [column.name for column in columns] + list(self.extras)
        self.levels = [column.levels for column in columns] + [None] * len(self.extras)

        methods: dict[Hashable, str | None] = dict.fromkeys(frame.columns)
        methods.update({column.name: column.method for column in columns})
        passive = [column.name for column in columns if column.is_passive]
        self.recipe = replace(recipe, methods=methods, passive=[*recipe.passive, *passive], trusted=True)
        self.plan = self._plan([column.values for column in columns] + list(self.extras.values()))
        if self.ruled is not None:
            self.periods = find_periods(recipe, frame, self.ruled.clusters)
            spec = self.ruled.rules.analysis
            is_timed = spec is not None and spec.has_exposure and (bool(self.periods) or ends_at_the_event(spec, frame))
            self.plan.constraints = constraints.find_constraints(self.plan, self.ruled, self.names, frame, is_timed)

    def take(self, rows: Array) -> "Table":
        """Some rows, to be imputed in the same way."""
        extras = self.extras | self.labels
        return Table(self.given.take(rows), self.recipe, {name: values[rows] for name, values in extras.items()})

    def _plan(self, values: list[Array]) -> Plan:
        recipe = self.recipe
        number = {name: v for v, name in enumerate(self.names)}
        predictors = {}
        for target, names in recipe.predictors.items():
            if target in number:
                predictors[number[target]] = np.array([number[name] for name in names], np.intp)
        matrix = np.array(values).reshape(-1, len(self.frame)).T
        has_levels = np.array([levels is not None for levels in self.levels], bool)
        methods = [str(recipe.methods.get(name, Matching.name)) for name in self.names]
        outcome = list(recipe.outcome) if recipe.survival is None else survival.outcome_names(recipe)
        if recipe.rules is not None:
            outcome += constraints.outcome_relatives(recipe.rules, outcome)
        return Plan(
            matrix,
            has_levels,
            methods,
            predictors,
            keep=self._among(recipe.keep) | self._among(self.extras),
            passive=self._among(recipe.passive),
            outcome=self._among(outcome),
        )

    def _among(self, names: Container[Hashable]) -> Array:
        return np.array([name in names for name in self.names], bool)

    @cached_property
    def schedule(self) -> Schedule:
        return Schedule.of_table(self.plan)

    @cached_property
    def setting(self) -> Setting | None:
        if self.ruled is None:
            return None
        levels: list[pd.Series | None] = []
        whole = set()
        for v, name in enumerate(self.names):
            if self.levels[v] is not None:
                levels.append(self.frame[name].take(self._first_rows(v)[1][: len(self.levels[v] or ())]))
                continue
            levels.append(None)
            if name in self.ruled.rules.trials or (name in self.frame and self.frame[name].dtype.kind in "iu"):
                whole.add(v)
        firsts, courses = self.periods or (None, None)
        return Setting(self.plan, self.names, levels, self.ruled, self.plan.values, frozenset(whole), firsts, courses)

    def _first_rows(self, v: int) -> tuple[Array, Array]:
        """The values of a variable, and the first row with each."""
        return np.unique(self.plan.values[:, v], return_index=True)

    @property
    def original(self) -> pd.DataFrame:
        return self.frame if self.ruled is None else self.ruled.original

    def completed(self, chains: list[Chain]) -> Sequence[pd.DataFrame]:
        """The imputations of the training rows."""
        if self.ruled is not None:
            return [self.ruled.finished(self.fill(self.frame, chain)) for chain in chains]
        cells = {self.names[v]: self._cells(v, chains) for v in self.plan.incomplete}
        return Frames.filled(self.frame, cells, len(chains))

    def measurements(self, new: pd.DataFrame) -> tuple[Array, Array]:
        """The variables of which new rows hold floats that need no check, and those. They are read as one block."""
        number = {name: v for v, name in enumerate(self.names) if v not in self.plan.levels}
        is_float = (new.dtypes == np.dtype(float)).tolist()
        found = [(j, number[name]) for j, name in enumerate(new.columns) if is_float[j] and name in number]
        positions, variables = np.array(found, np.intp).reshape(-1, 2).T
        values = new.take(positions, axis=1).to_numpy(dtype=float)
        is_finite = ~np.isinf(values).any(axis=0)
        return variables[is_finite], values[:, is_finite]

    def encode(self, new: pd.DataFrame) -> tuple[Array, Array]:
        """New rows as values of the plan's variables, and which of those are present."""
        values = np.full((len(new), len(self.names)), np.nan)
        present = self._among(new)
        read, floats = self.measurements(new)
        values[:, read] = floats
        for v in np.setdiff1d(np.flatnonzero(present), read).tolist():
            column = plain(new[self.names[v]])
            if (count := len(self.levels[v] or ())) > MAX_LEVELS and column.hasnans:
                raise ValueError(
                    f"Column {column.name!r} has gaps in the new data, but it has {count:,} levels, and at most "
                    f"{MAX_LEVELS} can be imputed. Fill those gaps, or impute with groups={column.name!r}."
                )
            values[:, v] = as_numbers(column, self.levels[v], "the new data")
            if self.levels[v] is None and v in self.plan.levels:
                # Numbers that are imputed as levels must be among the known ones.
                as_numbers(column, self.plan.levels[v].tolist(), "the new data")
        return values, present

    def unreadable(self, name: Hashable, column: pd.Series) -> Array:
        """The cells of a new column that hold an unknown level, or anything else that the models cannot take."""
        v = self.names.index(name)
        levels = self.levels[v]
        cells = column.astype(object)
        if levels is not None:
            is_known = cells.isin(levels).to_numpy()
        else:
            numbers = pd.to_numeric(cells.where(column.notna(), np.nan), errors="coerce").to_numpy(dtype=float)
            is_known = np.isin(numbers, self.plan.levels[v]) if v in self.plan.levels else np.isfinite(numbers)
        return column.notna().to_numpy() & ~is_known

    def favoured_level(self, name: Hashable) -> Hashable | None:
        """What a positive shift makes more likely, if the column has levels: the second of two, or else `HIGHER`."""
        v = self.names.index(name)
        if v not in self.plan.levels:
            return None
        if len(self.plan.levels[v]) > 2:
            return HIGHER
        last = float(self.plan.levels[v][-1])
        levels = self.levels[v]
        return (int(last) if last.is_integer() else last) if levels is None else levels[int(last)]

    def fill(self, frame: pd.DataFrame, chain: Chain) -> pd.DataFrame:
        """A copy of ``frame`` with the gaps filled from a chain."""
        filled = frame.copy()
        filled.index = pd.RangeIndex(len(frame))  # so that pandas aligns nothing by the labels
        for v, values in chain.values.items():
            column = filled[self.names[v]]
            if column.dtype == float and self.levels[v] is None:
                cells = column.to_numpy(copy=True)
                cells[np.isnan(cells)] = values
            else:
                cells = self._filled(column, v, chain)
            filled.isetitem(frame.columns.get_loc(self.names[v]), cells)
        filled.index = frame.index
        return filled

    def _cells(self, v: int, chains: list[Chain]) -> Cells:
        """What the chains put in the gaps of variable v, in the dtype of its column."""
        column = self.frame[self.names[v]]
        rows = np.flatnonzero(self.plan.gaps[v])
        if column.dtype == float and self.levels[v] is None:
            return Cells(rows, np.array([chain.values[v] for chain in chains]))
        if self._is_copied(v):
            cells = cells_of(column)
            return Cells(rows, tuple(cells.take(sources) for sources in self._sources(v, chains)))
        gaps = column.take(rows)
        return Cells(rows, tuple(cells_of(self._filled(gaps, v, chain)) for chain in chains))

    def _is_copied(self, v: int) -> bool:
        """Whether each value that is drawn for v was observed in some row. A rule may move a number elsewhere."""
        plan = self.plan
        is_matched = (
            plan.method(v).copies_values and v not in plan.constraints.ruled and v not in shifts_of(self.setting)
        )
        return is_matched or self.levels[v] is not None or not plan.is_linear(v)

    def _sources(self, v: int, chains: list[Chain]) -> list[Array]:
        """For each chain, rows that hold its values. Unlike floats, those keep every digit of a large integer."""
        if v in chains[0].donors:
            return [chain.donors[v] for chain in chains]
        seen, first_rows = self._first_rows(v)
        return [first_rows[np.searchsorted(seen, chain.values[v])] for chain in chains]

    def _filled(self, column: pd.Series, v: int, chain: Chain) -> pd.Series:
        # New rows may come in a dtype that cannot hold the fills, such as a category with only some of the levels.
        dtype = self.frame[self.names[v]].dtype
        if self.levels[v] is None and column.dtype != dtype:
            dtype = np.dtype(float)
        keeps_dtype = column.dtype == dtype
        takes_fills = dtype not in (np.float16, np.float32) and not isinstance(dtype, pd.SparseDtype)
        cells = column.array.copy() if keeps_dtype and takes_fills else column.to_numpy(dtype=object, copy=True)
        observed = self.frame[self.names[v]].array
        fills = observed.take(self._sources(v, [chain])[0]) if self._is_copied(v) else chain.values[v]
        cells[column.isna().to_numpy()] = fills
        return pd.Series(cells, dtype=column.dtype if keeps_dtype else dtype)
