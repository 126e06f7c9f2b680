"""Derived columns, skip patterns and clusters, applied to the columns of one frame."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._typing import Array
from ...data.columns import is_numeric, overlaid, plain
from ...formula.expression import Expression
from .grouping import carried, unit_codes
from .rule_set import Rules


def indicator_name(condition: Expression) -> str:
    return f"<{condition.place if condition.is_function else condition.text}>"


class View:
    """Some ``rows`` of a `RuledFrame` once its gaps are ``drawn``, which gives a column for those rows by name."""

    def __init__(self, ruled: "RuledFrame", drawn: Callable[[Hashable], pd.Series], rows: Array | slice) -> None:
        self.ruled = ruled
        self.drawn = drawn
        self.rows = rows
        self._columns: dict[Hashable, pd.Series] = {}
        self._applies: dict[Hashable, Array] = {}

    def applies(self, name: Hashable) -> Array:
        if name not in self._applies:
            self._applies[name] = self.ruled.rules.only_if[name].holds(self)
        return self._applies[name]

    def __getitem__(self, name: Hashable) -> pd.Series:
        if name not in self._columns:
            self._columns[name] = self._column(name)
        return self._columns[name]

    def _column(self, name: Hashable) -> pd.Series:
        rules = self.ruled.rules
        if name in rules.derived:
            column = rules.derived[name](self).rename(name)
            if not (gaps := self.ruled.gaps[name][self.rows]).all():
                column = overlaid(self.ruled.given_rows(name, self.rows), gaps, column)
        else:
            column = self.drawn(name)
        if name in rules.only_if:
            skipped = self.ruled.gaps[name][self.rows] & ~self.applies(name)
            column = overlaid(column, skipped, rules.otherwise.get(name, np.nan))
        return column


_ANSWERS = ("known", "gaps", "unfitted", "required", "placeholders", "_settled", "_pending")


class RuledFrame:
    """A frame, with its rules worked out as far as the observed cells allow.

    Attributes
    ----------
    known : dict
        The columns that the rules change or add, with gaps only where something has yet to be drawn. A cell that does
        not apply holds a *placeholder*: any value will do, since the condition predicts beside it.
    gaps : dict
        For each derived or skipped column, the cells that were not observed.
    unfitted, required : dict
        For each skipped column: the rows in which it is not known to apply; and +1 or -1 where its observed value says
        that a condition which is not known must be true or false.
    codes : dict
        By the column that labels them, each row's cluster and subject, numbered from zero.
    shared : dict
        The columns that have one value for each cluster or subject, and the column that labels those.
    """

    def __init__(
        self,
        rules: Rules,
        frame: pd.DataFrame,
        labels: Mapping[Any, Array] | None = None,
        training: "RuledFrame | None" = None,
        answers: Mapping[str, Any] | None = None,
    ) -> None:
        """``labels`` label clusters or subjects in place of columns. New rows take ``training``'s placeholders.

        With the `answers` of an earlier one for the same table, no rule is evaluated.
        """
        self.rules = rules
        self.given = frame
        self.known: dict[Hashable, pd.Series] = {}
        self.gaps: dict[Hashable, Array] = {}
        self.unfitted: dict[Hashable, Array] = {}
        self.required: dict[Hashable, Array] = {}
        self.placeholders: dict[Hashable, Any] = {} if training is None else training.placeholders
        self.codes = unit_codes(rules.labels, frame, labels or {})
        self.shared = rules.shared or {}
        self._settled: dict[Hashable, pd.Series] = {}  # as `known`, with the true values of the skipped cells
        self._pending: dict[Hashable, Array] = {}
        if answers is not None:
            vars(self).update({name: answers[name.lstrip("_")] for name in _ANSWERS})
            return
        for name, label in self.shared.items():
            if label in self.codes and name in frame and frame[name].hasnans:
                self.known[name] = self._settled[name] = carried(self.given_rows(name), self.codes[label])
        for name in rules.targets:
            self.gaps[name] = frame[name].isna().to_numpy() if name in frame else np.ones(len(frame), bool)
            if name in rules.derived:
                self._derive(name)
            if name in rules.only_if:
                self._skip(name)
        for name in reversed(rules.targets):
            if name in rules.only_if:
                self._require_gates(name)

    @property
    def answers(self) -> dict[str, Any]:
        """What the rules made of the table. It is stored where a rule is a function, which may not run elsewhere."""
        return {name.lstrip("_"): getattr(self, name) for name in _ANSWERS}

    @property
    def clusters(self) -> Array | None:
        """Each row's subject or, if there are none, its cluster."""
        return self.codes.get(self.rules.labels[-1]) if self.rules.labels else None

    @property
    def parents(self) -> Array | None:
        """Each subject's cluster, if there are both."""
        if len(self.codes) < 2:
            return None
        clusters, subjects = self.codes.values()
        return clusters[np.unique(subjects, return_index=True)[1]]

    def filled_once(self, label: Hashable) -> list[Hashable]:
        """The columns with gaps that have one value for each of the clusters or subjects with this label."""
        return [
            name
            for name, units in self.shared.items()
            if units == label and name in self.known and self.given[name].hasnans
        ]

    def is_otherwise(self, name: Hashable, column: pd.Series) -> Array:
        """The cells that hold the value for "does not apply"."""
        otherwise = self.rules.otherwise.get(name, np.nan)
        return (column.isna() if pd.isna(otherwise) else column.isin([otherwise])).to_numpy(dtype=bool)

    def given_rows(self, name: Hashable, rows: Array | slice = slice(None)) -> pd.Series:
        """Numbered from zero, so that pandas aligns nothing."""
        return pd.Series(self.given[name].array[rows], name=name, dtype=self.given[name].dtype)

    def _so_far(self, name: Hashable) -> pd.Series:
        return self._settled[name] if name in self._settled else self.given_rows(name)

    def _is_pending(self, name: Hashable) -> Array:
        return self._pending[name] if name in self._pending else self._so_far(name).isna().to_numpy()

    def _inputs(self, expression: Expression) -> tuple[Array, dict[Hashable, pd.Series]]:
        """The rows in which all of its columns are known, and those columns there."""
        ready = ~np.logical_or.reduce([self._is_pending(name) for name in expression.columns])
        return ready, {name: self._so_far(name)[ready] for name in expression.columns}

    def _derive(self, name: Hashable) -> None:
        expression = self.rules.derived[name]
        ready, inputs = self._inputs(expression)
        column = pd.Series(np.full(len(ready), np.nan))
        if ready.any():
            values = expression(inputs)
            column = (values.astype("boolean") if values.dtype == bool else values).reindex(column.index)
        if not self.gaps[name].all():
            column = overlaid(self.given_rows(name), self.gaps[name] & ready, column)
        self.known[name] = self._settled[name] = column.rename(name)
        self._pending[name] = self.gaps[name] & ~ready

    def _skip(self, name: Hashable) -> None:
        condition = self.rules.only_if[name]
        ready, inputs = self._inputs(condition)
        holds = np.zeros(len(ready), bool)
        if ready.any():
            holds[ready] = condition.holds(inputs)
        self.known[indicator_name(condition)] = pd.Series(np.where(ready, holds, np.nan))

        column = self._so_far(name)
        otherwise = self.rules.otherwise.get(name, np.nan)
        if isinstance(otherwise, str) and is_numeric(plain(column)) and column.notna().any():
            raise ValueError(f"otherwise[{name!r}] is text, but the column holds numbers.")
        observed = ~self.gaps[name]
        is_otherwise = observed & self.is_otherwise(name, column)
        answered = observed & ~is_otherwise
        tells_of_skipping = is_otherwise & ~(is_otherwise & holds).any()
        self.required[name] = ~ready * (1 * answered - tells_of_skipping)
        self.unfitted[name] = ~(holds | (~ready & answered))

        skipped = self.gaps[name] & ready & ~holds
        self._pending[name] = self.gaps[name] & ~skipped & (~ready | self._is_pending(name))
        self._settled[name] = overlaid(column, skipped, otherwise)
        if name in self.rules.derived:
            self.known[name] = self._settled[name]
            return
        if name not in self.placeholders:
            if not (usable := observed & ~self.unfitted[name]).any():
                raise ValueError(f"Column {name!r} has no observed value where {condition.text} holds.")
            self.placeholders[name] = otherwise if is_otherwise.any() else column[usable].mode().iloc[0]
        self.known[name] = overlaid(column, skipped, self.placeholders[name])

    def _require_gates(self, name: Hashable) -> None:
        """In nested patterns an answer may show that an earlier question was asked too.

        Drawn one at a time, the two gates would reach that only by chance.
        """
        condition = self.rules.only_if[name]
        for gate in filter(self.rules.only_if.__contains__, condition.columns):
            rows = (self.required[name] > 0) & self.gaps[gate]
            rows &= self.known[indicator_name(self.rules.only_if[gate])].isna().to_numpy()
            for other in condition.columns:
                rows &= other == gate or ~self._is_pending(other)
            if rows.any():
                inputs = {read: self._so_far(read) for read in condition.columns}
                inputs[gate] = overlaid(inputs[gate], rows, self.rules.otherwise.get(gate, np.nan))
                skipping_fails = ~condition.holds({read: column[rows] for read, column in inputs.items()})
                self.required[gate][np.flatnonzero(rows)[skipping_fails]] = 1

    def with_columns(self, columns: dict[Hashable, pd.Series], frame: pd.DataFrame | None = None) -> pd.DataFrame:
        """A copy of a frame like the given one, with these columns in place of their namesakes, or at the end."""
        frame = (self.given if frame is None else frame).copy()
        for name, column in columns.items():
            frame[name] = column.set_axis(frame.index)
        return frame

    @property
    def original(self) -> pd.DataFrame:
        """The given frame, and the columns that the rules add to it."""
        added = [name for name in self.rules.derived if name not in self.given]
        return self.with_columns({name: self._settled[name].mask(self._pending[name]) for name in added})

    def finished(self, filled: pd.DataFrame) -> pd.DataFrame:
        """From a frame whose gaps were all drawn, the one that follows the rules."""
        view = View(self, lambda name: filled[name].reset_index(drop=True), slice(None))
        changed = {name: view[name] for name in [*self.rules.derived, *self.rules.only_if]}
        return self.with_columns(changed, filled.loc[:, self.given.columns])
