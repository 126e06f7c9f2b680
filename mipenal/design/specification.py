"""A model as the user stated it, checked, before any imputation is looked at."""

import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from .. import _checks
from .._typing import Array, PerSubject
from ..data.columns import is_numeric, plain
from ..data.identifiers import is_identifier, may_name_an_identifier
from ..exceptions import DataWarning, warn
from ..families import Family, read_family
from ..families.response import Response
from ..formula.expression import Expression, Given
from ..formula.namespace import caller_environment
from ..formula.parser import Formula
from ..formula.row_values import first_place, is_column_name, row_numbers
from ..formula.variables import Frames, complete_column
from ..sample.named_columns import NamedColumns
from ..sample.roles import Roles
from ..sample.sampling import Sampling
from ..sample.strata import Strata
from ..sample.subset import read_subset
from ..sample.survey import Survey
from .outcome_coding import OutcomeCoding, require_variation


@dataclass(frozen=True, kw_only=True)
class Statement:
    """The options of `Model.from_formula`, as they were given."""

    family: object = None
    link: object = None
    weights: PerSubject = None
    offset: PerSubject = None
    exposure: PerSubject = None
    groups: PerSubject = None
    subject: PerSubject = None
    imputed_groups: Hashable | None = None  # not an option: the ``groups`` that the data were imputed with
    keep: object = ()
    penalty_factor: object = None
    strata: PerSubject = None
    ties: str = "efron"
    survey: Survey | None = None
    subset: Given | None = None

    def gives(self, option: str) -> bool:
        value = getattr(self, option)
        return value is not None and not (isinstance(value, tuple | list | dict) and not value)


def _question_identifiers(text: str, formula: Formula, frame: pd.DataFrame) -> None:
    """Warn of a numeric identifier that ``.`` brought in. In a table sorted by outcome it would predict perfectly."""
    suspects = [name for name in frame.columns.tolist() if may_name_an_identifier(name)] if "." in text else []
    used = set(formula.predictor_columns) if suspects else ()
    for name in suspects:
        if name in used and not re.search(rf"(?<!\w){re.escape(str(name))}(?!\w)", text):
            column = plain(frame[name])
            if is_numeric(column) and np.isfinite(column).all() and is_identifier(column):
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


def log_exposure(exposure: PerSubject, frames: Frames, needed: Array | None = None) -> Array:
    """The offset of an exposure. Rows that are not ``needed`` may lack one, and then get zero."""
    values = row_numbers("exposure", exposure, frames, needed)
    if (wrong := (values <= 0) & (True if needed is None else needed)).any():
        place = first_place(wrong[None], frames)
        raise ValueError(f"exposure must be positive, but is {values[wrong][0]:g} {place}. Drop such rows.")
    return np.log(np.where(values > 0, values, 1))


def _read_offset(statement: Statement, frames: Frames, needed: Array | None) -> Array | Hashable | None:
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


def _listed(name: Hashable | None) -> tuple[Hashable, ...]:
    return () if name is None else (name,)


def _roles_of_options(named: NamedColumns, offset: Array | Hashable | None, strata: Strata | None) -> Roles:
    """The roles that are known before the formula is read."""
    return Roles(
        outcome=(),
        predictors=(),
        strata=() if strata is None else strata.columns,
        offset=() if isinstance(offset, np.ndarray) else _listed(offset),
        weights=_listed(named.weights),
        groups=_listed(named.groups),
        subject=_listed(named.subject),
        survey=named.survey_columns,
    )


def _read_family(formula: Formula, statement: Statement) -> Family:
    return read_family(
        statement.family,
        statement.link,
        ties=statement.ties,
        survival=None if formula.survival is None else formula.outcome.name,
        has_strata=statement.gives("strata"),
        has_exposure=statement.exposure is not None,
    )


@dataclass(frozen=True, kw_only=True)
class Specification:
    """The formula, the family and the options of a model. Its arrays have a value for each row of its data."""

    formula: Formula
    family: Family
    sampling: Sampling
    offset: Array | Hashable | None  # a column is kept by name, since it may be imputed
    keep: frozenset[str]
    penalty_factor: dict[str, float]
    named: NamedColumns
    strata: Strata | None = None
    outcome_coding: OutcomeCoding | None = None  # once it is learned; resamples then keep it
    is_exposure: bool = False  # whether the offset is the logarithm of its column
    subset: Expression | None = None

    @classmethod
    def read(cls, formula: Formula | str, frames: Frames, statement: Statement) -> "Specification":
        first = next(iter(frames.values()))
        subset = None if statement.subset is None else read_subset(statement.subset, first)
        inside = None if subset is None else np.array([subset.holds(frame) for frame in frames.values()])
        needed = None if inside is None else inside.any(axis=0)
        weights, groups, subject, survey = statement.weights, statement.groups, statement.subject, statement.survey
        sampling = Sampling.read(weights, groups, survey, frames, subject=subject, inside=inside)
        named = NamedColumns.of(weights, groups, subject, survey, statement.imputed_groups)
        strata = Strata.read(statement.strata, frames, needed) if statement.gives("strata") else None
        offset = _read_offset(statement, frames, needed)
        if not isinstance(formula, Formula):
            text = formula
            reserved = _roles_of_options(named, offset, strata).reserved
            formula = Formula.parse(text, first.columns.tolist(), caller_environment(), reserved)
            _question_identifiers(text, formula, first)
        if formula.survival is not None:
            sampling = sampling.with_possible_subjects(first, statement.imputed_groups)
        kept = _read_keep(formula, statement.keep)
        factors = _read_penalty_factors(formula, statement.penalty_factor)
        return cls(
            formula=formula,
            family=_read_family(formula, statement),
            sampling=sampling,
            offset=offset,
            keep=frozenset(kept | {name for name, value in factors.items() if value == 0}),
            penalty_factor=factors,
            named=named,
            strata=strata,
            subset=subset,
            is_exposure=is_column_name(statement.exposure),
        )

    @cached_property
    def roles(self) -> Roles:
        return replace(
            _roles_of_options(self.named, self.offset, self.strata),
            outcome=tuple(self.formula.outcome.columns),
            predictors=tuple(self.formula.predictor_columns),
            factors=tuple(self.formula.factor_columns),
            subset=() if self.subset is None else tuple(self.subset.columns),
        )

    @property
    def reserved(self) -> tuple[Hashable, ...]:
        return self.roles.reserved

    @property
    def sampled_by(self) -> dict[str, Any] | None:
        named = self.named
        return None if named.has_arrays else {"weights": named.weights, "groups": named.groups, "survey": named.survey}

    @property
    def offset_column(self) -> Hashable | None:
        return None if isinstance(self.offset, np.ndarray) else self.offset

    @property
    def offset_columns(self) -> tuple[Hashable, ...]:
        """That one, or none."""
        return () if self.offset_column is None else (self.offset_column,)

    @property
    def strata_columns(self) -> tuple[Hashable, ...]:
        return () if self.strata is None else self.strata.columns

    def with_strata_of(self, frames: Frames) -> "Specification":
        """Knowing which strata occur in these imputations."""
        return self if self.strata is None else replace(self, strata=self.strata.learn(frames))

    def with_outcome_of(self, frames: Frames) -> "Specification":
        """Knowing how the outcome is coded: as it was learned before, or else from these imputations."""
        if self.outcome_coding is not None:
            return self
        return replace(self, outcome_coding=OutcomeCoding.learn(self.formula, self.family, frames))

    def response(self, frames: Frames) -> Response:
        """The outcome of rows that are to be fitted, or of a resample of them."""
        coding = self.outcome_coding or OutcomeCoding.learn(self.formula, self.family, frames)
        strata = None if self.strata is None else self.strata.numbers(frames)
        return coding.read(self.formula, self.family, frames, strata)

    def new_response(self, frames: Frames, fitted: Response | None = None) -> Response:
        """The outcome of other rows, coded as in the fit. ``fitted`` is the fit's outcome, if that is still known."""
        coding = self.outcome_coding or OutcomeCoding.learn(self.formula, self.family, frames)
        strata = None if self.strata is None else self.strata.numbers(frames)
        return coding.read_new(self.formula, self.family, frames, strata, fitted)

    def varying_response(self, frames: Frames) -> Response:
        """The outcome of rows that are to be fitted, refused if it leaves nothing to model."""
        response = self.response(frames)
        if self.formula.survival is None:  # there the times vary, even if everybody has an event
            require_variation(self.formula.outcome.name, response, getattr(self.outcome_coding, "levels", None))
        return response

    def offsets(self, frames: Frames) -> Array:
        """The (imputations, subjects) offset."""
        if self.offset_column is not None:
            for where, frame in frames.items():
                complete_column(frame, self.offset, where)  # an offset may be imputed, and its error says so
            read = log_exposure if self.is_exposure else partial(row_numbers, "offset")
            return np.array([read(self.offset, {where: frame}) for where, frame in frames.items()])
        offset = np.zeros((len(frames), len(next(iter(frames.values())))))
        return offset + self.offset if isinstance(self.offset, np.ndarray) else offset

    def _for_rows(self, rows: Array | slice, sampling: Sampling) -> "Specification":
        offset = self.offset[rows].copy() if isinstance(self.offset, np.ndarray) else self.offset
        strata = None if self.strata is None else self.strata.take(rows)
        return replace(self, sampling=sampling, offset=offset, strata=strata)

    def take(self, rows: Array | slice) -> "Specification":
        """For some rows, as a study of their own."""
        return self._for_rows(rows, self.sampling.take(rows))

    def resample(self, rows: Array) -> "Specification":
        """For rows that may repeat, as those of a bootstrap sample do."""
        return self._for_rows(rows, self.sampling.resample(rows))

    def within(self, rows: Array) -> "Specification":
        """For the rows of a subgroup, in which a survey keeps all its PSUs."""
        return self._for_rows(rows, self.sampling.within(rows))
