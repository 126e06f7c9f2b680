"""The options of a model as they were given, and how they are read and checked."""

import re
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import wraps
from typing import ParamSpec, TypeVar

import numpy as np
import pandas as pd

from .. import _checks
from .._typing import Array, PerRow
from ..data.identifiers import identifiers_among
from ..exceptions import DataWarning, warn
from ..families import Family, read_family
from ..formula.expression import Given
from ..formula.namespace import caller_environment
from ..formula.parser import Formula
from ..formula.row_values import is_column_name, row_numbers
from ..formula.variables import NamedFrames
from ..sample.named_columns import NamedColumns
from ..sample.sampling import Sampling
from ..sample.strata import Strata
from ..sample.subset import read_subset
from ..sample.survey import Survey
from .specification import Specification, log_exposure, roles_of_options

P = ParamSpec("P")
R = TypeVar("R")
_OTHER_WEIGHTS = {
    "freq_weights": "For rows that each stand for several subjects use frequency=, and for sampling weights weights=.",
    "var_weights": "For successes out of a total, put the successes on the left and give trials=. For sampling "
    "weights use weights=.",
}


@dataclass(frozen=True, kw_only=True)
class Statement:
    """The options of `Model.from_formula`, as they were given."""

    family: object = None
    link: object = None
    weights: PerRow = None
    offset: PerRow = None
    exposure: PerRow = None
    groups: PerRow = None
    subject: PerRow = None
    frequency: PerRow = None
    trials: PerRow = None
    imputed_groups: Hashable | None = None  # not an option: the ``groups`` that the data were imputed with
    keep: object = ()
    penalty_factor: object = None
    strata: PerRow = None
    ties: str = "efron"
    survey: Survey | None = None
    subset: Given | None = None

    def gives(self, option: str) -> bool:
        value = getattr(self, option)
        return value is not None and not (isinstance(value, tuple | list | dict) and not value)


def refusing_other_weights(state: Callable[P, R]) -> Callable[P, R]:
    """For a function that states a model: name our option for each kind of weight that statsmodels has."""

    @wraps(state)
    def checked(*arguments: P.args, **options: P.kwargs) -> R:
        for option in options.keys() & _OTHER_WEIGHTS:
            raise TypeError(f"There is no {option}=. {_OTHER_WEIGHTS[option]}")
        return state(*arguments, **options)

    return checked


def _question_identifiers(text: str, formula: Formula, frame: pd.DataFrame) -> None:
    """Warn of a numeric identifier that ``.`` brought in. In a table sorted by outcome it would predict perfectly."""
    if not re.search(r"(?<![\w)\]])\.(?!\w)", text):
        return
    words = set(re.findall(r"\w+", text))
    unnamed = [name for name in formula.predictor_columns if name not in words]
    for name in identifiers_among(frame, unnamed):
        if not re.search(rf"(?<!\w){re.escape(str(name))}(?!\w)", text):
            warn(
                f"The . in the formula makes {name!r} a predictor, but it looks like an identifier. Subtract it "
                "in the formula, or add it by name to confirm.",
                DataWarning,
            )


def _read_penalty_factors(formula: Formula, given: object) -> dict[str, float]:
    if given is None:
        return {}
    if not isinstance(given, Mapping | pd.Series):
        raise TypeError(f"penalty_factor must map terms to multipliers, not be a {type(given).__name__}.")
    values = dict(given)
    names = formula.find_terms(values, "penalty_factor") if values else []
    return {name: _checks.number(f"The penalty_factor of {name}", value) for name, value in zip(names, values.values())}


def _read_keep(formula: Formula, given: object) -> set[str]:
    if given is None:
        return set()
    names = [given] if is_column_name(given) else given
    if not isinstance(names, Iterable):
        raise TypeError(f"keep must be a list of terms, not {type(given).__name__}.")
    listed = list(names)
    return set(formula.find_terms(listed, "keep")) if listed else set()


def _read_offset(statement: Statement, frames: NamedFrames, needed: Array | None) -> Array | Hashable | None:
    """The offset as an array or, since a column may be imputed, the name of its column."""
    offset = statement.offset
    exposure = statement.exposure
    if exposure is not None and offset is not None:
        raise ValueError("Give either exposure or offset. For both, add the logarithm of the exposure to the offset.")
    if exposure is not None:
        return exposure if is_column_name(exposure) else log_exposure(exposure, frames, needed)
    if offset is None or is_column_name(offset):
        return offset
    return np.nan_to_num(row_numbers("offset", offset, frames, needed))


def _read_family(formula: Formula, statement: Statement) -> Family:
    family = read_family(
        statement.family,
        statement.link,
        ties=statement.ties,
        survival=None if formula.survival is None else formula.outcome.name,
        has_strata=statement.gives("strata"),
        has_offset=statement.offset is not None,
        has_exposure=statement.exposure is not None,
    )
    if statement.trials is not None and not family.outcome.has_two_levels:
        raise ValueError(
            "trials= is for successes out of so many trials, and needs family='binomial'. For rows that each stand "
            "for several subjects use frequency=."
        )
    return family


def read_specification(
    formula: Formula | str, frames: NamedFrames, statement: Statement, subjects: Array | None = None
) -> Specification:
    """Check what a user stated against the imputations. ``subjects`` numbers them in the place of ``subject=``.

    Of ``frequency`` and ``trials`` only the names are read: it is `read_model` that spreads the rows.
    """
    first = next(iter(frames.values()))
    subset = None if statement.subset is None else read_subset(statement.subset, first)
    inside = None if subset is None else np.array([subset.holds(frame) for frame in frames.values()])
    needed = None if inside is None else np.any(inside, axis=0)
    weights, groups, subject, survey = statement.weights, statement.groups, statement.subject, statement.survey
    sampling = Sampling.read(
        weights, groups, survey, frames, subject=subject if subjects is None else subjects, inside=inside
    )
    named = NamedColumns.of(
        weights,
        groups,
        subject,
        survey,
        statement.imputed_groups,
        frequency=statement.frequency,
        trials=statement.trials,
    )
    strata = Strata.read(statement.strata, frames, needed) if statement.gives("strata") else None
    offset = _read_offset(statement, frames, needed)
    if not isinstance(formula, Formula):
        text = formula
        reserved = roles_of_options(named, offset, strata).reserved
        formula = Formula.parse(text, first.columns.tolist(), caller_environment(), reserved)
        _question_identifiers(text, formula, first)
    if formula.survival is not None:
        sampling = sampling.with_possible_subjects(first, statement.imputed_groups)
    kept = _read_keep(formula, statement.keep)
    factors = _read_penalty_factors(formula, statement.penalty_factor)
    family = _read_family(formula, statement)
    if family.outcome.is_ordered:
        formula = replace(formula, intercept=None, has_thresholds=True)
    return Specification(
        formula=formula,
        family=family,
        sampling=sampling,
        offset=offset,
        keep=frozenset(kept | {name for name, value in factors.items() if value == 0}),
        penalty_factor=factors,
        named=named,
        strata=strata,
        subset=subset,
        is_exposure=is_column_name(statement.exposure),
    )
