"""Where each column of imputed data came from. Nothing here holds a subject's values."""

import graphlib
from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any, Protocol

import numpy as np
import pandas as pd

from .._checks import listing
from .._typing import Array
from ..exceptions import DataWarning, warn
from .columns import overlaid


class Rule(Protocol):
    """An expression that computes a value for each row from some ``columns`` of that row."""

    columns: tuple[Hashable, ...]
    text: str
    is_function: bool

    def __call__(self, columns: Any) -> pd.Series: ...
    def holds(self, columns: Any) -> Array: ...
    def doubt(self, columns: Any, rows: Array) -> str | None: ...


class Kind(Enum):
    OBSERVED = "observed"  # no cell was filled
    IMPUTED = "imputed"  # its gaps are known, and were filled
    DERIVED = "derived"  # by a rule: `derived=` of impute, or assign
    MAPPED = "mapped"  # made or changed by map or join, which cannot be repeated
    UNKNOWN = "unknown"  # as in a plain list of imputations


@dataclass(frozen=True)
class ColumnHistory:
    """What is known of one column.

    Attributes
    ----------
    sources : tuple
        The columns that it is computed from, or that decide whether it applies. A mapped column that rests on no
        filled cell lists none, and one that is not exact may list too many.
    rule, condition, otherwise
        What computes it; where it applies; and what it holds elsewhere.
    is_filled : bool
        Whether it has filled cells, or rests on some. Of an unknown column: whether that shows.
    is_exact : bool
        Whether it is known which of its cells those are.
    is_added : bool
        Whether it was made or changed after imputing, so that the imputer does not know it.
    """

    kind: Kind
    sources: tuple[Hashable, ...] = ()
    rule: Rule | None = None
    condition: Rule | None = None
    otherwise: Any = np.nan
    is_filled: bool = False
    is_exact: bool = True
    is_added: bool = False


OBSERVED = ColumnHistory(Kind.OBSERVED)
UNKNOWN = ColumnHistory(Kind.UNKNOWN, is_exact=False)


def _any_of(masks: Iterable[Array]) -> Array:
    return np.logical_or.reduce(list(masks))


@dataclass(frozen=True)
class History:
    """A `ColumnHistory` for every name. Among the listed ``columns``, one with a rule comes after its sources."""

    columns: dict[Hashable, ColumnHistory] = field(default_factory=dict)
    gaps_known: bool = True

    @classmethod
    def of_rules(
        cls, derived: Mapping[Hashable, Rule], only_if: Mapping[Hashable, Rule], otherwise: Mapping[Hashable, Any]
    ) -> "History":
        """From the options of `impute` with these names."""
        columns = {}
        for name in [*derived, *only_if]:
            rule, condition = derived.get(name), only_if.get(name)
            sources = dict.fromkeys(source for part in (rule, condition) if part is not None for source in part.columns)
            kind = Kind.OBSERVED if rule is None else Kind.DERIVED
            columns[name] = ColumnHistory(kind, tuple(sources), rule, condition, otherwise.get(name, np.nan))
        order = graphlib.TopologicalSorter({name: column.sources for name, column in columns.items()}).static_order()
        return cls({name: columns[name] for name in order if name in columns})

    def __getitem__(self, name: Hashable) -> ColumnHistory:
        return self.columns.get(name, OBSERVED if self.gaps_known else UNKNOWN)

    def with_columns(self, columns: Mapping[Hashable, ColumnHistory]) -> "History":
        return replace(self, columns=self.columns | dict(columns))

    def with_filled(self, names: Iterable[Hashable]) -> "History":
        """After some cells of these columns were filled."""
        unlisted = ColumnHistory(Kind.IMPUTED, is_filled=True) if self.gaps_known else replace(UNKNOWN, is_filled=True)
        columns = dict(self.columns)
        for name in names:
            if (column := columns.get(name)) is None:
                columns[name] = unlisted
            else:
                kind = Kind.IMPUTED if column.kind is Kind.OBSERVED else column.kind
                columns[name] = replace(column, kind=kind, is_filled=True)
        return replace(self, columns=columns)

    # What rests on what

    def ancestors(self, names: Iterable[Hashable]) -> set[Hashable]:
        """The sources of these columns, the sources of those, and so on."""
        found: set[Hashable] = set()
        waiting = list(names)
        while waiting:
            new = set(self[waiting.pop()].sources) - found
            found |= new
            waiting += new
        return found

    def descendants(self, names: Iterable[Hashable]) -> list[Hashable]:
        """The columns that rest on any of these, each after its sources."""
        names = set(names)
        return [name for name, column in self.columns.items() if column.sources and self.rests_on(name, names)]

    def rests_on(self, name: Hashable, others: Iterable[Hashable]) -> bool:
        return not self.ancestors([name]).isdisjoint(others)

    def rests_on_filled(self, name: Hashable) -> bool:
        return self[name].is_filled

    def is_as_imputed(self, name: Hashable) -> bool:
        """Whether the imputer, if it has a column of this name, means this one."""
        return not self[name].is_added

    def unrepeatable(self, names: Iterable[Hashable]) -> list[Hashable]:
        """Those that rest on filled cells through a step that neither the imputer nor a rule can take again."""

        def is_lost(name: Hashable) -> bool:
            column = self[name]
            if not (column.is_added and column.is_filled):
                return False
            return column.rule is None or any(map(is_lost, column.sources))

        return list(filter(is_lost, dict.fromkeys(names)))

    def require_repeatable(self, names: Iterable[Hashable], purpose: str) -> None:
        """``purpose`` starts the message, as in "Validation"."""
        if lost := self.unrepeatable(names):
            raise ValueError(
                f"{purpose} must compute {listing(lost)} again from newly filled cells, but what data.map() or "
                f"data.join() did cannot be repeated. {_USE_ASSIGN}"
            )

    # Repeating the rules on other rows

    def derive(self, frame: pd.DataFrame, *, gaps_stay: bool = False) -> pd.DataFrame:
        """New rows with the derived columns that they lack, and with the gaps of those that they have computed.

        A given value stays. A cell whose source is a gap is one too, to be computed once that is filled; unless the
        ``gaps_stay``, and the rule is to make of them what it can.
        """
        skipped: dict[Hashable, Array] = {}
        read = frame.copy(deep=False)  # as the rules see it: a skipped cell has its value for "does not apply"

        def is_pending(name: Hashable) -> Array:
            return frame[name].isna().to_numpy() & ~skipped.get(name, np.False_) & (not gaps_stay)

        for name, column in self.columns.items():
            is_given = name in frame
            if not (column.rule or (column.condition and is_given)) or (is_given and not frame[name].hasnans):
                continue
            if not all(source in frame for source in column.sources):
                continue
            empty = frame[name].isna().to_numpy() if is_given else np.ones(len(frame), bool)
            if column.condition is not None:
                ready = ~_any_of(map(is_pending, column.condition.columns))
                skipped[name] = empty & ready & ~column.condition.holds(read)
            if column.rule is None:
                if skipped[name].any() and not pd.isna(column.otherwise):
                    read[name] = overlaid(frame[name], skipped[name], column.otherwise)
                continue
            ready = empty & ~_any_of(map(is_pending, column.sources))
            values = _computed(column.rule, read, ready)
            if is_given and not empty.all():
                values = overlaid(frame[name], ready, values)
            if name in skipped:
                values = overlaid(values, skipped[name], column.otherwise)
            skipped[name] = skipped.get(name, np.False_) | ready  # a gap that the rule gave is not filled later
            frame = frame.copy(deep=False)
            frame[name] = read[name] = values
        return frame

    def follow(
        self, frame: pd.DataFrame, changed: Iterable[Hashable], used: Collection[Hashable] | None = None
    ) -> pd.DataFrame:
        """The frame after the ``changed`` columns were set to values that they did not have.

        Derived columns are computed again, and skipped ones take their value for "does not apply". Only the ``used``
        columns matter, if they are given.
        """
        changed = list(changed)
        followers = [name for name in self.descendants(changed) if name not in changed]
        if used is not None:
            needed = {*used, *self.ancestors(used)}
            followers = [name for name in followers if name in needed]
        frame = frame.copy(deep=False)
        for name in followers:
            column = self[name]
            if column.kind is Kind.MAPPED:
                _question_mapped_follower(name, column, changed)
            if column.rule is not None:
                frame[name] = column.rule(frame)
            if column.condition is not None:
                frame[name] = frame[name].where(column.condition.holds(frame), column.otherwise)
        return frame

    def applies(self, name: Hashable, frame: pd.DataFrame) -> Array:
        """The rows of an imputation in which a column is not skipped, nor a gap because its source is."""
        column = self[name]
        applies = np.ones(len(frame), bool) if column.condition is None else column.condition.holds(frame)
        if column.rule is not None and frame[name].hasnans:
            sources = [self.applies(source, frame) for source in column.rule.columns]
            applies = applies & (np.all(sources, axis=0) | frame[name].notna().to_numpy())
        return applies


_USE_ASSIGN = (
    "Make such a column with data.assign(name='expression'), under a new name, or write it into the formula. Rename "
    "and recode columns before imputing."
)


def _computed(rule: Rule, frame: pd.DataFrame, ready: Array) -> pd.Series:
    """The rule's values in the ``ready`` rows, and gaps in the others."""
    if ready.all():
        return rule(frame)
    if not ready.any():
        return pd.Series(np.nan, index=frame.index)
    values = rule(frame.loc[:, list(rule.columns)].reset_index(drop=True)[ready])
    values = values.astype("boolean") if values.dtype == bool else values
    return values.reindex(pd.RangeIndex(len(frame))).set_axis(frame.index)


def _question_mapped_follower(name: Hashable, column: ColumnHistory, changed: list[Hashable]) -> None:
    made = "was made" if column.is_exact else "may have been made"
    cause = (
        f"{name!r} {made} from {listing(changed)}, and cannot follow a change of it: data.map() or data.join() made "
        "it or changed its sources, and left no rule"
    )
    if column.is_exact:
        raise ValueError(f"{cause}. {_USE_ASSIGN}")
    # Such a column may be meant to stay, as a propensity score is, and assign could not make it.
    warn(f"{cause}. So it keeps its values. If it should follow: {_USE_ASSIGN}", DataWarning)
