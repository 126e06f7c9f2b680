"""The left side of a formula as numbers, by a coding that is learned once."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from numbers import Real

import numpy as np
import pandas as pd

from .._checks import listing
from .._typing import Array
from ..data.columns import is_numeric
from ..exceptions import DataWarning, warn
from ..families import Family
from ..families.response import Response
from ..formula.parser import Formula
from ..formula.row_values import first_place
from ..formula.rowwise import RowwiseCheck
from ..formula.variables import Categorised, Evaluator, NamedFrames, Value, common_levels, unmarked

MAX_LEVELS = 101  # so that a scale from 0 to 100 fits


@dataclass(frozen=True)
class OutcomeCoding:
    """What the fit's rows taught about the outcome, so that any other rows are coded in the same way.

    Attributes
    ----------
    evaluate : Evaluator or None
        It remembers what transforms such as ``standardize`` learned. A survival outcome has none.
    levels : tuple or None
        For an outcome that has levels, those that are coded 0, 1 and so on.
    categories : dict
        The types of the categorical columns that an expression reads, since it may use their order.
    """

    evaluate: Evaluator | None = None
    levels: tuple[Hashable, ...] | None = None
    categories: dict[Hashable, tuple[list[Hashable], bool]] = field(default_factory=dict)

    @classmethod
    def learn(cls, formula: Formula, family: Family, frames: NamedFrames) -> "OutcomeCoding":
        first = next(iter(frames.values()))
        categories = {
            name: (first[name].cat.categories.tolist(), bool(first[name].cat.ordered))
            for name in formula.outcome.columns
            if formula.outcome.code and name in first and isinstance(first[name].dtype, pd.CategoricalDtype)
        }
        if formula.survival is not None:
            return cls(categories=categories)
        evaluate = Evaluator(formula.outcome, formula.namespace, frames)
        if family.outcome.has_levels:
            return cls(evaluate, _several_levels(evaluate, frames, family), categories)
        levels = _two_levels(evaluate, frames) if family.outcome.has_two_levels else None
        return cls(evaluate, levels, categories)

    @property
    def event(self) -> str | None:
        """The level whose chance is modelled."""
        return None if self.levels is None else str(self.levels[1])

    def read(self, formula: Formula, family: Family, frames: NamedFrames, strata: Array | None = None) -> Response:
        """The outcome of the fit's rows, or of some of them. ``strata`` holds (imputations, subjects) numbers."""
        if formula.survival is not None:
            return formula.survival.read(formula.namespace, frames, strata)
        assert self.evaluate is not None
        name = formula.outcome.name
        columns = [unmarked(value) for value in _computed(self.evaluate, frames)]
        if self.levels is not None:
            return Response(_codes(name, columns, self.levels, frames))
        if not _holds_numbers(columns):
            raise ValueError(
                f"The outcome {name} holds labels, but the {family.name} family needs numbers. "
                "For two labels use family='binomial', and for more 'ordinal' or 'multinomial'."
            )
        y = np.array([np.asarray(column, dtype=float) for column in columns])
        if (impossible := family.outcome.is_impossible(y)).any():
            raise ValueError(
                f"A {family.name.replace('_', ' ').capitalize()} outcome {family.outcome.requirement}, but {name} is "
                f"{y[impossible][0]:g} {first_place(impossible, frames)}."
            )
        return Response(y)

    def read_new(
        self,
        formula: Formula,
        family: Family,
        frames: NamedFrames,
        strata: Array | None = None,
        fitted: Response | None = None,
    ) -> Response:
        """The outcome of other rows, refused where it would not mean what it meant in the fit.

        ``fitted`` is the fit's outcome, if that is still known. Its own rows may be scored whatever the expression is.
        """
        frames = {where: self._with_categories(frame, where) for where, frame in frames.items()}
        response = self.read(formula, family, frames, strata)
        if not (fitted is not None and _repeats(response, fitted)):
            self._require_rowwise(formula, next(iter(frames.values())))
        return response

    def _with_categories(self, frame: pd.DataFrame, where: str) -> pd.DataFrame:
        frame = frame.copy(deep=False)
        for name, (categories, is_ordered) in self.categories.items():
            if name not in frame:
                continue  # a missing column gets its own message later
            labels = frame[name].astype(object)
            if len(unknown := labels[labels.notna() & ~labels.isin(categories)]):
                raise ValueError(
                    f"Column {name!r} has the unknown level {listing([unknown.iloc[0]])} in {where}. "
                    f"Its levels are {listing(categories, 10)}."
                )
            frame[name] = pd.Categorical(labels, categories, is_ordered)
        return frame

    def _require_rowwise(self, formula: Formula, frame: pd.DataFrame) -> None:
        evaluators = [self.evaluate] if self.evaluate is not None else []
        if (survival := formula.survival) is not None:
            parts = [part for part in (survival.start, survival.stop, survival.event) if part is not None]
            evaluators = [Evaluator(part, formula.namespace, {"the new data": frame}) for part in parts]
        for evaluate in evaluators:
            if evaluate.variable.code is not None and not RowwiseCheck(evaluate, [frame], formula).is_rowwise:
                raise ValueError(
                    f"Cannot score new rows on {evaluate.variable.name}: a row's value depends on the other rows, so "
                    "it would not mean what it meant in the fit. Use center(y) or standardize(y), which remember the "
                    "fit's data, or fixed numbers, or make it a column of both the data and the new rows."
                )


def require_variation(name: str, response: Response, levels: tuple[Hashable, ...] | None = None) -> None:
    """Refuse to fit an outcome that is the same for everybody."""
    first = response.values[0, 0]
    if (response.values == first).all():
        value = first if levels is None else levels[int(first)]
        raise ValueError(f"The outcome {name} is {listing([value])} for every subject, so there is nothing to model.")


def _repeats(response: Response, fitted: Response) -> bool:
    """Whether the first copy of an outcome is one of the fit's."""
    copies = (fitted.with_copies(slice(d, d + 1)) for d in range(len(fitted.values)))
    return any(map(response.with_copies(slice(1)).equals, copies))


def _computed(evaluate: Evaluator, frames: NamedFrames) -> list[Value]:
    (where, first), *others = frames.items()
    values = [evaluate(first, where)]
    # Where no column that the model computes from was filled, one frame stands for all imputations.
    values += [values[0] if frame is first else evaluate(frame, where) for where, frame in others]
    if not all(isinstance(unmarked(value), pd.Series) for value in values):
        raise ValueError(f"The outcome {evaluate.variable.name} must be a single column.")
    return values


def _holds_numbers(columns: list[pd.Series]) -> bool:
    return all(is_numeric(column) or column.dtype == bool for column in columns)


def _two_levels(evaluate: Evaluator, frames: NamedFrames) -> tuple[Hashable, ...]:
    name = evaluate.variable.name
    values = _computed(evaluate, frames)
    columns = [unmarked(value) for value in values]
    stated = values[0].levels if isinstance(values[0], Categorised) else None
    if stated is None and _holds_numbers(columns):
        y = np.array([np.asarray(column) for column in columns])
        if ((y == 0) | (y == 1)).all():
            return (False, True) if columns[0].dtype == bool else (0, 1)
    levels = common_levels(columns)
    if stated is not None and set(stated) == set(levels):
        levels = list(stated)
    if len(levels) == 1:
        require_variation(name, Response(np.zeros((1, 1))), tuple(levels))
    if len(levels) != 2:
        raise ValueError(
            f"A binomial outcome has two values, but {name} has {len(levels)}: {listing(levels)}. "
            "Recode it as 0 and 1, and impute it as a category if it had gaps. For more levels, use "
            "family='ordinal' or 'multinomial'. For counts or shares of successes, give the counts with trials=."
        )
    return tuple(levels)


def _several_levels(evaluate: Evaluator, frames: NamedFrames, family: Family) -> tuple[Hashable, ...]:
    """The levels that occur: in the order of ``C(y, levels=)`` or of the categories, or else sorted."""
    name = evaluate.variable.name
    values = _computed(evaluate, frames)
    if isinstance(values[0], Categorised) and values[0].contrast is not None:
        first = "from lowest to highest" if family.outcome.is_ordered else "with the reference first"
        raise ValueError(
            f"The outcome {name} has a contrast, which only a predictor takes. List its levels {first}, as "
            "C(outcome, levels=[...])."
        )
    columns = [unmarked(value) for value in values]
    levels = common_levels(columns)
    if len(levels) == 1:
        require_variation(name, Response(np.zeros((1, 1))), tuple(levels))
    if len(levels) > MAX_LEVELS:
        raise ValueError(
            f"The outcome {name} has {len(levels)} different values, but the {family.name} family takes at most "
            f"{MAX_LEVELS} levels. Group them, as by pd.cut, and impute the outcome as a category if it had gaps."
        )
    declared = values[0].levels if isinstance(values[0], Categorised) else None
    if declared is None:
        if family.outcome.is_ordered:
            _require_order(name, columns, levels)
        declared = next((c.dtype.categories for c in columns if isinstance(c.dtype, pd.CategoricalDtype)), levels)
    elif unknown := [level for level in levels if level not in declared]:
        raise ValueError(f"The outcome {name} is {listing(unknown)} in some rows, which its levels= do not list.")
    else:
        levels = [level for level in declared if level in levels]
    if unused := [level for level in declared if level not in levels]:
        warn(
            f"No subject has {name} at {listing(unused)}, so the model has only the levels {listing(levels, 10)}. "
            "To silence this, list those as C(outcome, levels=[...]).",
            DataWarning,
        )
    return tuple(levels)


def _require_order(name: str, columns: list[pd.Series], levels: list[Hashable]) -> None:
    """Refuse labels whose order would be an accident, such as that of the alphabet."""
    types = [column.dtype for column in columns if isinstance(column.dtype, pd.CategoricalDtype)]
    for order in (kind.categories.tolist() for kind in types if kind.ordered):
        if [level for level in order if level in levels] != [level for level in levels if level in order]:
            raise ValueError(
                f"The imputations disagree on the order of the levels of {name}: {listing(levels, 10)} in one, and "
                f"{listing(order, 10)} in another. State it as C(outcome, levels=[...])."
            )
    if any(kind.ordered and set(levels) <= set(kind.categories) for kind in types):
        return
    if all(isinstance(level, Real) for level in levels) and pd.Index(levels).is_monotonic_increasing:
        return
    raise ValueError(
        f"An ordinal outcome needs an order, but the levels of {name} have none: {listing(levels, 10)}. List them "
        f"from lowest to highest, as in pd.Categorical(values, categories=[...], ordered=True) before imputing, or as "
        "C(outcome, levels=[...]) in the formula."
    )


def _codes(name: str, columns: list[pd.Series], levels: tuple[Hashable, ...], frames: NamedFrames) -> Array:
    """A level is known by its value or, since a file may have turned it into text, by its spelling."""
    by_value = {level: code for code, level in enumerate(levels)}
    by_spelling = {str(level): code for level, code in by_value.items()}
    y = np.empty((len(columns), len(columns[0])))
    for d, column in enumerate(columns):
        if d and column is columns[0]:
            y[d] = y[0]
            continue
        places, found = pd.factorize(column, use_na_sentinel=False)
        y[d] = np.array([by_value.get(value, by_spelling.get(str(value), -1)) for value in found.tolist()])[places]
    if (unknown := y < 0).any():
        d, row = np.argwhere(unknown)[0]
        raise ValueError(
            f"The outcome {name} is {listing([columns[d].iloc[row]])} {first_place(unknown, frames)}, but its levels "
            f"in the fit are {listing(levels)}."
        )
    return y
