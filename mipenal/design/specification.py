"""A model as the user stated it, once that is checked."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from .._typing import Array, PerRow
from ..families import Family, get_family
from ..families.response import Response
from ..formula.expression import Expression
from ..formula.parser import Formula
from ..formula.row_values import first_place, row_numbers
from ..formula.variables import NamedFrames, complete_column
from ..sample.counting import Counting, read_counts, whole_successes
from ..sample.named_columns import NamedColumns
from ..sample.roles import Roles
from ..sample.sampling import Sampling
from ..sample.strata import Strata
from .outcome_coding import OutcomeCoding, require_variation


def log_exposure(exposure: PerRow, frames: NamedFrames, needed: Array | None = None) -> Array:
    """The offset of an exposure. Rows that are not ``needed`` may lack one, and then get zero."""
    values = row_numbers("exposure", exposure, frames, needed)
    if (wrong := (values <= 0) & (True if needed is None else needed)).any():
        place = first_place(wrong[None], frames)
        raise ValueError(f"exposure must be positive, but is {values[wrong][0]:g} {place}. Drop such rows.")
    return np.log(np.where(values > 0, values, 1))


def _listed(name: Hashable | None) -> tuple[Hashable, ...]:
    return () if name is None else (name,)


def roles_of_options(named: NamedColumns, offset: Array | Hashable | None, strata: Strata | None) -> Roles:
    """The roles that are known before the formula is read."""
    return Roles(
        outcome=(),
        predictors=(),
        strata=() if strata is None else strata.columns,
        offset=() if isinstance(offset, np.ndarray) else _listed(offset),
        weights=_listed(named.weights),
        groups=_listed(named.groups),
        subject=_listed(named.subject),
        frequency=_listed(named.frequency),
        trials=_listed(named.trials),
        survey=named.survey_columns,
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
    counting: Counting | None = None  # once rows with a frequency or with trials were spread

    @cached_property
    def roles(self) -> Roles:
        return replace(
            roles_of_options(self.named, self.offset, self.strata),
            outcome=tuple(self.formula.outcome.columns),
            predictors=tuple(self.formula.predictor_columns),
            factors=tuple(self.formula.factor_columns),
            subset=() if self.subset is None else tuple(self.subset.columns),
        )

    @property
    def offset_column(self) -> Hashable | None:
        """The column that holds the offset or the exposure; None if there is none, or it was an array."""
        return None if isinstance(self.offset, np.ndarray) else self.offset

    @property
    def has_exposure(self) -> bool:
        """Whether the outcome is a count whose offset is its time or population at risk."""
        return self.family.outcome.has_exposure and self.offset is not None

    @property
    def has_trials(self) -> bool:
        """Whether the left side of the formula counts successes."""
        return self.named.trials is not None or (self.counting is not None and self.counting.trials is not None)

    def with_strata_of(self, frames: NamedFrames) -> "Specification":
        """Knowing which strata occur in these imputations."""
        return self if self.strata is None else replace(self, strata=self.strata.learn(frames))

    def with_outcome_of(self, frames: NamedFrames) -> "Specification":
        """Knowing how the outcome is coded: as it was learned before, or else from these imputations."""
        if self.outcome_coding is not None:
            return self
        coding = self._coding(frames)
        family = self.family.with_levels(coding.levels or ()) if self.family.outcome.has_levels else self.family
        return replace(self, family=family, outcome_coding=coding)

    @property
    def _read_as(self) -> Family:
        """The family by which the left side is read. Successes are plain numbers."""
        return get_family("gaussian") if self.has_trials else self.family

    def _coding(self, frames: NamedFrames) -> OutcomeCoding:
        return self.outcome_coding or OutcomeCoding.learn(self.formula, self._read_as, frames)

    def successes(self, frames: NamedFrames, trials: Array | None = None) -> tuple[Array, Array]:
        """The (imputations, rows) successes of rows that are not spread, and their trials: by default, the column's."""
        trials = read_counts("trials", self.named.trials, frames) if trials is None else trials
        values = self._coding(frames).read(self.formula, self._read_as, frames).values
        return whole_successes(self.formula.outcome.name, values, trials, frames), trials

    def _by_trial(self, read: Response, frames: NamedFrames) -> Response:
        """Where the left side counts the successes of a row, whether each of its trials is one."""
        if (counting := self.counting) is None or counting.trials is None:
            return read
        successes = whole_successes(self.formula.outcome.name, read.values, counting.trials, frames)
        return Response((counting.turns < successes).astype(float))

    def response(self, frames: NamedFrames) -> Response:
        """The outcome of rows that are to be fitted, or of a resample of them."""
        strata = None if self.strata is None else self.strata.numbers(frames)
        return self._by_trial(self._coding(frames).read(self.formula, self._read_as, frames, strata), frames)

    def new_response(self, frames: NamedFrames, fitted: Response | None = None) -> Response:
        """The outcome of other rows, coded as in the fit. ``fitted`` is the fit's outcome, if that is still known."""
        strata = None if self.strata is None else self.strata.numbers(frames)
        response = self._coding(frames).read_new(self.formula, self._read_as, frames, strata, fitted)
        return self._by_trial(response, frames)

    def varying_response(self, frames: NamedFrames) -> Response:
        """The outcome of rows that are to be fitted, refused if it leaves nothing to model."""
        response = self.response(frames)
        if self.formula.survival is None:  # there the times vary, even if everybody has an event
            require_variation(self.formula.outcome.name, response, getattr(self.outcome_coding, "levels", None))
        return response

    def offsets(self, frames: NamedFrames) -> Array:
        """The (imputations, rows) offset."""
        if self.offset_column is not None:
            for where, frame in frames.items():
                complete_column(frame, self.offset_column, where)  # an offset may be imputed, and its error says so
            read = log_exposure if self.is_exposure else partial(row_numbers, "offset")
            return np.array([read(self.offset, {where: frame}) for where, frame in frames.items()])
        offset = np.zeros((len(frames), len(next(iter(frames.values())))))
        return offset + self.offset if isinstance(self.offset, np.ndarray) else offset

    def _for_rows(self, rows: Array | slice, sampling: Sampling) -> "Specification":
        offset = self.offset[rows].copy() if isinstance(self.offset, np.ndarray) else self.offset
        strata = None if self.strata is None else self.strata.take(rows)
        counting = None if self.counting is None else self.counting.take(rows)
        return replace(self, sampling=sampling, offset=offset, strata=strata, counting=counting)

    def take(self, rows: Array | slice) -> "Specification":
        """For some rows, as a study of their own."""
        return self._for_rows(rows, self.sampling.take(rows))

    def resample(self, rows: Array) -> "Specification":
        """For rows that may repeat, as those of a bootstrap sample do."""
        return self._for_rows(rows, self.sampling.resample(rows))

    def within(self, rows: Array) -> "Specification":
        """For the rows of a subgroup, in which a survey keeps all its PSUs."""
        return self._for_rows(rows, self.sampling.within(rows))
