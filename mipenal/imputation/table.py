"""Between a DataFrame and the arrays of the chains: which columns take part, how, and how they are filled."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .. import _checks
from .._typing import Array
from ..data.columns import is_identifier, is_numeric, is_time, label, plain
from ..exceptions import DataWarning, warn
from .chain import Chain
from .plan import Plan

METHODS = ("pmm", "norm", "logistic", "multinomial", "ordinal")
_MICE_NAMES = {"logreg": "logistic", "polyreg": "multinomial", "polr": "ordinal"}
MAX_LEVELS = 200


@dataclass(frozen=True)
class Recipe:
    """The user's choices, by column name. A method of None leaves the column alone."""

    methods: dict[Hashable, str | None] = field(default_factory=dict)
    predictors: dict[Hashable, list[Hashable]] = field(default_factory=dict)
    keep: list[Hashable] = field(default_factory=list)
    passive: list[Hashable] = field(default_factory=list)  # predictors only where listed
    factors: list[Hashable] = field(default_factory=list)  # columns whose numbers are codes
    trusted: bool = False  # a formula named these columns, so none is an identifier or free text

    @classmethod
    def read(cls, frame: pd.DataFrame, methods: Any, predictors: Any, keep: Any) -> "Recipe":
        def columns(option: str, names: Any) -> list[Hashable]:
            names = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
            for name in names:
                if name not in frame.columns:
                    raise ValueError(
                        f"{option} names {name!r}, which is not a column.{_checks.suggestion(name, frame.columns)}"
                    )
            return names

        def method(value: Any) -> str | None:
            if value is None or (isinstance(value, str) and not value):
                return None
            return _checks.choice("A method", _MICE_NAMES.get(value, value) if isinstance(value, str) else 0, METHODS)

        if isinstance(methods, str):
            common = _checks.choice("One method for all columns of numbers", methods, ("pmm", "norm"))
            methods = {name: common for name in frame if frame[name].hasnans and is_numeric(plain(frame[name]))}
        for option, value in (("methods", methods), ("predictors", predictors)):
            if value is not None and not isinstance(value, Mapping):
                raise TypeError(f"{option} must be a dict by column name, not {type(value).__name__}.")
        return cls(
            {name: method(methods[name]) for name in columns("methods", methods or {})},
            {name: columns("predictors", predictors[name]) for name in columns("predictors", predictors or {})},
            columns("keep", [] if keep is None else keep),
        )


def _levels(column: pd.Series) -> list[Any]:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories().cat.categories.tolist()
    return sorted(column.dropna().unique().tolist(), key=str)


def _numbers(column: pd.Series, levels: list[Any] | None, where: str) -> Array:
    """A plain column as floats: its numbers, or the positions of its labels among ``levels``."""
    if levels is None:
        if not is_numeric(column) and column.dtype != bool:
            try:
                column = plain(column.astype(object)).astype(float)
            except (TypeError, ValueError):
                raise ValueError(f"Column {column.name!r} should hold numbers, but holds text in {where}.") from None
        values = column.to_numpy(dtype=float)
        if np.isinf(values).any():
            raise ValueError(
                f"Column {column.name!r} is infinite in row {label(column.index, int(np.argmax(np.isinf(values))))!r} "
                f"of {where}. Correct the value, or set it to NaN to have it imputed."
            )
        return values
    codes, found = pd.factorize(column)
    position = {level: code for code, level in enumerate(levels)}
    if unknown := [level for level in found.tolist() if level not in position]:
        raise ValueError(
            f"Column {column.name!r} has the unknown level {_checks.listing(unknown)} in {where}. "
            f"Its levels are {_checks.listing(levels, 10)}."
        )
    return np.array([*(position[level] for level in found.tolist()), np.nan])[codes]


class Table:
    """The columns of a frame that take part in its imputation, and their `Plan`.

    Attributes
    ----------
    names : list
        The column of each variable of the plan.
    recipe : Recipe
        With every default settled, so that a part of the rows is imputed in the same way.
    """

    def __init__(self, frame: pd.DataFrame, recipe: Recipe, extras: Mapping[str, Array] | None = None) -> None:
        """``extras`` are complete numbers that are no columns of the frame, and that always serve as predictors."""
        self.frame, self.names, self.extras = frame, [], dict(extras or {})
        self.levels: list[list[Any] | None] = []
        methods: dict[Hashable, str | None] = dict.fromkeys(frame.columns)
        wanted = {*recipe.keep, *(name for names in recipe.predictors.values() for name in names)}
        values, passive = [], list(recipe.passive)
        unusable: dict[Hashable, str | None] = {}
        unfillable: dict[Hashable, str | None] = {}
        for name, given in frame.items():
            gaps, chosen = given.hasnans, recipe.methods.get(name, "")
            if chosen is None and name not in wanted:
                continue
            try:
                column = given if given.dtype == float else plain(given)
            except ValueError:
                if gaps or chosen or name in wanted:
                    raise
                unusable[name] = "mixes numbers and text"
                continue
            if name in recipe.factors and column.nunique() <= MAX_LEVELS:
                column = column.astype("category")
            levels, reason = self._triage(column, bool(chosen) or recipe.trusted)
            if reason or (gaps and chosen is None):
                if name in wanted:
                    raise ValueError(f"Column {name!r} cannot be a predictor: it {reason or 'keeps its gaps'}.")
                (unfillable if gaps else unusable)[name] = reason
                continue
            numbers = _numbers(column, levels, "the data")
            vouched = gaps or chosen or levels or name in wanted or recipe.trusted
            if not vouched and is_identifier(column):
                unusable[name] = "looks like an identifier"
                continue
            values.append(numbers)
            passive += [name] if chosen is None else []
            methods[name] = self._method(given, numbers, levels, chosen or None)
            self.names.append(name)
            self.levels.append(levels)
        self._report({} if recipe.trusted else unusable, unfillable)
        self.recipe = Recipe(methods, recipe.predictors, recipe.keep, passive, recipe.factors, True)
        self.names += list(self.extras)
        self.levels += [None] * len(self.extras)
        values += list(self.extras.values())
        number = {name: v for v, name in enumerate(self.names)}
        self.plan = Plan(
            np.array(values).reshape(-1, len(frame)).T,
            np.array([levels is not None for levels in self.levels], bool),
            [str(methods.get(name, "pmm")) for name in self.names],
            {number[k]: np.array([number[p] for p in v], np.intp) for k, v in recipe.predictors.items() if k in number},
            np.array([name in recipe.keep or name in self.extras for name in self.names], bool),
            np.array([name in passive for name in self.names], bool),
        )

    @staticmethod
    def _triage(column: pd.Series, requested: bool) -> tuple[list[Any] | None, str | None]:
        """A column's levels if it has any, and why it cannot take part if it cannot."""
        observed = int(np.count_nonzero(pd.notna(column.array)))
        if not observed:
            return None, "has no observed value"
        if is_numeric(column):
            return None, None
        if is_time(column):
            return None, "holds dates or times"
        try:
            levels = _levels(column)
        except TypeError:
            return None, "holds neither numbers nor labels"
        sparse = len(levels) > max(10, observed / 2) or (len(levels) == observed > 3 and column.dtype == object)
        if len(levels) > MAX_LEVELS or (sparse and not requested):
            return None, f"has {len(levels):,} different labels, like an identifier, free text or numbers kept as text"
        return levels, None

    @staticmethod
    def _method(column: pd.Series, values: Array, levels: list[Any] | None, chosen: str | None) -> str:
        if chosen is None:
            ordered = getattr(column.dtype, "ordered", False)
            return "pmm" if not levels else "logistic" if len(levels) < 3 else "ordinal" if ordered else "multinomial"
        count, problem = len(np.unique(values[~np.isnan(values)])), None
        if chosen == "norm" and levels:
            problem = "it holds labels"
        elif chosen == "norm" and column.dtype.kind in "iu" and column.hasnans:
            problem = "its dtype holds only whole numbers. Convert it to float, or use 'pmm'"
        elif count > 2 and (chosen == "logistic" or (chosen == "pmm" and levels)):
            problem = f"it has {count} levels. Use 'multinomial' or 'ordinal'"
        elif count > MAX_LEVELS and chosen in ("multinomial", "ordinal"):
            problem = f"it has {count} different values. Use 'pmm'"
        if problem:
            raise ValueError(f"Column {column.name!r} cannot be imputed by {chosen!r}: {problem}.")
        return chosen

    @staticmethod
    def _report(unusable: dict[Hashable, Any], unfillable: dict[Hashable, Any]) -> None:
        def described(reasons: dict[Hashable, Any]) -> str:
            more = f"; and {len(reasons) - 8} more" if len(reasons) > 8 else ""
            return "; ".join(f"{name!r} {reason}" for name, reason in list(reasons.items())[:8]) + more

        if unfillable:
            raise ValueError(
                f"Some gaps cannot be filled: column {described(unfillable)}. Convert or drop such columns, or leave "
                f"their gaps with methods={{{next(iter(unfillable))!r}: None}}."
            )
        if unusable:
            warn(
                f"Left out as predictors of the imputation: {described(unusable)}. "
                f"Confirm this with methods={{{next(iter(unusable))!r}: None}}.",
                DataWarning,
            )

    def encode(self, new: pd.DataFrame) -> tuple[Array, Array]:
        """New rows as values of the plan's variables, and which of those are present."""
        values, present = np.full((len(new), len(self.names)), np.nan), np.array([c in new for c in self.names], bool)
        for v in np.flatnonzero(present).tolist():
            values[:, v] = _numbers(plain(new[self.names[v]]), self.levels[v], "the new data")
            if self.levels[v] is None and v in self.plan.levels:
                _numbers(plain(new[self.names[v]]), self.plan.levels[v].tolist(), "the new data")
        return values, present

    def fill(self, frame: pd.DataFrame, chains: list[Chain]) -> list[pd.DataFrame]:
        """Copies of ``frame``, each with the gaps filled from one chain."""
        columns = [column.reset_index(drop=True) if column.dtype != float else column for _, column in frame.items()]
        shared = [column.to_numpy() if column.dtype == float else column for column in columns]
        frames = []
        for chain in chains:
            own = list(shared)
            for v in chain.values:
                j = frame.columns.get_loc(self.names[v])
                if isinstance(own[j], np.ndarray) and self.levels[v] is None:
                    own[j] = own[j].copy()
                    own[j][np.isnan(own[j])] = chain.values[v]
                else:
                    own[j] = self._filled(columns[j], v, chain)
            filled = pd.DataFrame(dict(enumerate(own)), index=pd.RangeIndex(len(frame)))
            filled.index, filled.columns, filled.attrs = frame.index, frame.columns, frame.attrs
            frames.append(filled)
        return frames

    def _filled(self, column: pd.Series, v: int, chain: Chain) -> pd.Series:
        source, gaps, levels = self.frame[self.names[v]], column.isna().to_numpy(), self.levels[v]
        rows = chain.donors.get(v)
        if rows is not None:
            fills = source.array.take(rows)  # not the floats, which lose digits of large integers
        elif self.plan.methods[v] == "norm":
            fills = chain.values[v]
        else:
            seen, first = np.unique(self.plan.values[:, v], return_index=True)
            fills = source.array.take(first[np.searchsorted(seen, chain.values[v])])
        # New rows may come in a dtype that cannot hold the fills, such as a category with only some of the levels.
        dtype = source.dtype if levels is not None or column.dtype == source.dtype else np.dtype(float)
        same = column.dtype == dtype
        in_place = same and dtype not in (np.float16, np.float32) and not isinstance(dtype, pd.SparseDtype)
        cells = column.array.copy() if in_place else column.to_numpy(dtype=object, copy=True)
        cells[gaps] = fills
        return pd.Series(cells, dtype=column.dtype if same else dtype)
