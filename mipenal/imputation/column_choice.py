"""Which columns of a frame take part in its imputation, and by which method."""

from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from .. import _checks
from .._typing import Array
from ..data.columns import is_numeric, is_time, label, plain
from ..data.identifiers import is_identifier, may_label_clusters
from ..exceptions import DataWarning, warn
from .methods.linear import Matching
from .methods.logits import MAX_LEVELS, Logistic, Multinomial
from .methods.method import METHODS, ColumnKind
from .recipe import Recipe

_MAX_DESCRIBED = 8  # columns in one message


class Participant(NamedTuple):
    """A column that takes part."""

    name: Hashable
    values: Array
    levels: list[Hashable] | None
    method: str
    is_passive: bool


class ColumnChoice:
    """Sorts the columns into participants and those that are left out, each for a reason."""

    def __init__(self, frame: pd.DataFrame, recipe: Recipe) -> None:
        self.recipe = recipe
        predictors = [name for names in recipe.predictors.values() for name in names]
        self.wanted = {*recipe.outcome, *recipe.keep, *predictors}
        self.participants: list[Participant] = []
        self.unusable: dict[Hashable, str | None] = {}
        self.unfillable: dict[Hashable, str | None] = {}
        self.identifiers: list[Hashable] = []
        self.possible_labels: list[Hashable] = []
        for name, given in frame.items():
            self._sort(name, given)

    def _sort(self, name: Hashable, given: pd.Series) -> None:
        chosen = self.recipe.methods.get(name, "")  # None leaves the gaps, and "" leaves the choice to us.
        is_wanted = name in self.wanted
        if chosen is None and not is_wanted:
            return
        has_gaps = given.hasnans
        try:
            column = given if given.dtype == float else plain(given)
        except ValueError:
            if has_gaps or chosen or is_wanted:
                raise
            self.unusable[name] = "mixes numbers and text"
            return
        if name in self.recipe.factors:
            column = column.astype("category")

        is_requested = bool(chosen) or self.recipe.trusted
        is_factor = is_wanted and isinstance(column.dtype, pd.CategoricalDtype)
        levels, obstacle = _levels_or_obstacle(column, is_requested or is_factor)
        if levels and len(levels) > MAX_LEVELS:
            obstacle = _too_many_levels(column, len(levels), is_requested or is_wanted)
            if name in self.recipe.outcome:
                obstacle = f"has {len(levels):,} different labels, like free text or numbers kept as text"
        if obstacle or (has_gaps and chosen is None):
            self._leave_out(name, obstacle, has_gaps)
            return
        values = as_numbers(column, levels, "the data")
        if not (is_requested or levels or is_wanted):
            if not has_gaps and is_identifier(column):
                self.unusable[name] = "looks like an identifier"
                self.identifiers.append(name)
                return
            if may_label_clusters(column):
                self.possible_labels.append(name)
        is_drawable = len(levels or ()) <= MAX_LEVELS
        if chosen and is_drawable:
            method = _checked_method(given, values, levels, chosen)
        else:
            method = _default_method(given, values, levels)
        self.participants.append(Participant(name, values, levels, method, is_passive=chosen is None))

    def _leave_out(self, name: Hashable, obstacle: str | None, has_gaps: bool) -> None:
        if name in self.wanted:
            raise ValueError(f"Column {name!r} cannot be a predictor: it {obstacle or 'keeps its gaps'}.")
        if has_gaps:
            self.unfillable[name] = obstacle
        else:
            self.unusable[name] = obstacle

    def report(self) -> None:
        """Refuse gaps that cannot be filled, and warn of what the user may not have meant."""
        if self.unfillable:
            first = next(iter(self.unfillable))
            raise ValueError(
                f"Some gaps cannot be filled: column {_described(self.unfillable)}. Convert or drop such columns, or "
                f"leave their gaps with methods={{{first!r}: None}}."
            )
        if self.unusable and not self.recipe.trusted:
            first = next(iter(self.unusable))
            message = (
                f"Left out as predictors of the imputation: {_described(self.unusable)}. "
                f"Confirm this with methods={{{first!r}: None}}."
            )
            if self.identifiers:
                message += f" If it is a measurement, such as a day, bring it in with keep={self.identifiers[:1]!r}."
            warn(message, DataWarning)
        if self.possible_labels:
            first = self.possible_labels[0]
            warn(
                f"The numbers of {_checks.listing(self.possible_labels)} look like labels of clusters or subjects, but "
                f"the imputation treats them as measurements. For clusters give groups={first!r}. Otherwise convert "
                f"such a column with astype('category'), leave it out with methods={{{first!r}: None}}, or confirm it "
                f"with methods={{{first!r}: {Matching.name!r}}}.",
                DataWarning,
            )


def _described(reasons: Mapping[Hashable, str | None]) -> str:
    parts = [f"{name!r} {reason}" for name, reason in reasons.items()]
    if len(parts) > _MAX_DESCRIBED:
        parts[_MAX_DESCRIBED:] = [f"and {len(parts) - _MAX_DESCRIBED} more"]
    return "; ".join(parts)


def _levels(column: pd.Series) -> list[Hashable]:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories().cat.categories.tolist()
    return sorted(column.dropna().unique().tolist(), key=str)


def _levels_or_obstacle(column: pd.Series, is_requested: bool) -> tuple[list[Hashable] | None, str | None]:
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
    never_repeats = len(levels) == observed > 3 and column.dtype == object
    is_sparse = never_repeats or len(levels) > max(10, observed / 2)
    if (is_sparse and not is_requested) or len(levels) == observed > MAX_LEVELS:
        return None, f"has {len(levels):,} different labels, like an identifier, free text or numbers kept as text"
    return levels, None


def _too_many_levels(column: pd.Series, count: int, may_predict: bool) -> str | None:
    """Why a factor of very many levels cannot take part. A complete one can, where the user has asked for it."""
    name = column.name
    if column.hasnans:
        return (
            f"has {count:,} levels, and at most {MAX_LEVELS} can be imputed (merge levels or, if they are clusters, "
            f"give the gaps a label and use groups={name!r})"
        )
    if not may_predict:
        return (
            f"has {count:,} levels, over the limit of {MAX_LEVELS} (if they are clusters, give groups={name!r}; "
            f"keep={[name]!r} gives each level a coefficient)"
        )
    what = f"The indicators of the {count:,} levels of {name!r}"
    _checks.require_memory(count * (len(column) + count), what, f"Give groups={name!r}, or merge levels.")
    return None


def _default_method(column: pd.Series, values: Array, levels: list[Hashable] | None) -> str:
    if levels:
        return Logistic.name if len(levels) < 3 else Multinomial.name
    # Matching would multiply the rarer value of a flag that is coded as a number.
    observed = values[~np.isnan(values)]
    low = observed.min()
    high = observed.max()
    if low < high and column.hasnans and ((observed == low) | (observed == high)).all():
        return Logistic.name
    return Matching.name


def _checked_method(column: pd.Series, values: Array, levels: list[Hashable] | None, chosen: str) -> str:
    kind = ColumnKind(
        has_labels=bool(levels),
        needs_whole_numbers=column.dtype.kind in "iu" and column.hasnans,
        distinct=len(np.unique(values[~np.isnan(values)])),
    )
    if obstacle := METHODS[chosen].obstacle(kind):
        raise ValueError(f"Column {column.name!r} cannot be imputed by {chosen!r}: {obstacle}.")
    return chosen


def as_numbers(column: pd.Series, levels: list[Hashable] | None, where: str) -> Array:
    """A plain column as floats: its numbers, or the positions of its labels among ``levels``."""
    return _measurements(column, where) if levels is None else _positions(column, levels, where)


def _measurements(column: pd.Series, where: str) -> Array:
    if not is_numeric(column) and column.dtype != bool:
        try:
            column = plain(column.astype(object)).astype(float)
        except (TypeError, ValueError):
            raise ValueError(f"Column {column.name!r} should hold numbers, but holds text in {where}.") from None
    values = column.to_numpy(dtype=float)
    infinite = np.isinf(values)
    if infinite.any():
        row = label(column.index, int(np.argmax(infinite)))
        raise ValueError(
            f"Column {column.name!r} is infinite in row {row!r} of {where}. Correct the value, or set it to NaN to "
            "have it imputed."
        )
    return values


def _positions(column: pd.Series, levels: list[Hashable], where: str) -> Array:
    codes, uniques = pd.factorize(column)
    found = uniques.tolist()
    position = {level: code for code, level in enumerate(levels)}
    if unknown := [level for level in found if level not in position]:
        raise ValueError(
            f"Column {column.name!r} has the unknown level {_checks.listing(unknown)} in {where}. "
            f"Its levels are {_checks.listing(levels, 10)}."
        )
    positions = [position[level] for level in found]
    return np.array([*positions, np.nan])[codes]  # A gap has the code -1.
