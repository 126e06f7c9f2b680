"""A specification applied to imputed data."""

import numbers
from collections.abc import Hashable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .. import _checks
from .._checks import listing
from .._typing import Array, PerSubject
from ..data.imputed import ImputedData
from ..exceptions import quiet, require_data
from ..families import Family
from ..families.cells import CellTable
from ..families.rows import split_weights
from ..formula.algebra import term_name
from ..formula.coding import Coding
from ..formula.expression import Expression
from ..formula.row_values import named_frames, row_codes
from ..formula.variables import Frames
from ..report.term_rows import TermFacts, VariableFacts
from ..sample.sample import Sample
from ..sample.sampling import Sampling
from ..sample.subjects import FollowUp
from ..sample.subset import members, restricted
from ..solvers.covariance import Covariance
from ..solvers.stack import Stack, term_columns
from ..storage import shallow_copy, stored
from .description import Gaps, count_gaps, describe_variables
from .specification import Specification


def _table(coding: Coding, frames: Frames, centred: bool, counted: Array) -> tuple[CellTable, Array]:
    """The design of all imputations, and the centre that was subtracted from it.

    That is of the ``counted`` subjects, since the others may hold codes that would swamp the digits of the rest.
    """
    every_term = np.arange(len(coding.terms))
    centre = np.zeros(len(coding.column_names))

    def designs() -> Iterator[Array]:
        writer = coding.writer(every_term)
        block = np.zeros((len(next(iter(frames.values()))), len(centre)), order="F" if len(frames) > 1 else "C")
        for d, (where, frame) in enumerate(frames.items()):
            writer.write(frame, where, block, changed_only=d > 0)
            if d == 0 and centred:
                slopes = slice(int(coding.formula.intercept is not None), None)
                centre[slopes] = counted @ block[:, slopes] / counted.sum()
            yield block

    with np.errstate(invalid="ignore", over="ignore"):
        table = CellTable.of(designs(), len(frames))
        table.subtract(centre)
        if not table.is_in_range():
            for where, frame in frames.items():
                coding.matrix(frame, where, every_term)  # names a gap
            raise ValueError("The design holds numbers too large to square. Rescale the largest columns.")
    return table, centre


def _count(by_imputation: Array) -> str:
    return f"{by_imputation[0]:,.10g}" if np.ptp(by_imputation) == 0 else f"{by_imputation.mean():,.1f} (mean)"


@stored("design")
class Design:
    """The arrays of all imputations, and the names that go with them.

    Attributes
    ----------
    stack : Stack
        Its table holds the design minus ``centre``.
    kept : (terms,) bool
        The terms that are in every model, the intercept among them.
    event : str or None
        The level of a binary outcome that is modelled.
    """

    _data: ImputedData | None
    _stack: Stack | None
    _coding: Coding | None
    _coded_on: ImputedData | None = None  # a design of stored format 1 has this in place of its coding
    _all_data: ImputedData | None = None  # if there is a subset
    _whole_spec: Specification | None = None
    _subjects: Array | None = None
    _labels: dict[Hashable, str] | None = None  # once the data are gone
    _derived: dict[Hashable, Expression] | None = None  # likewise

    def __init__(self, spec: Specification, data: ImputedData, coding: Coding | None = None) -> None:
        """The coding is learned from the data, unless it is given."""
        inside = np.ones((1, data.nobs), bool)
        whole = spec
        if spec.subset is not None:
            self._all_data = data
            inside = members(spec.subset, data)
            data = restricted(data, inside, list(spec.roles.modelled))
            self._subjects = np.flatnonzero(inside.any(axis=0))
            spec = spec.within(self._subjects)
            inside = inside[:, self._subjects]
        weights = spec.sampling.shares(inside)
        weight, tilt = split_weights(weights)
        frames = named_frames(data.stored_frames)
        spec = spec.with_strata_of(frames).with_outcome_of(frames)
        self._data = data
        response = spec.varying_response(frames)
        self.event = None if spec.outcome_coding is None else spec.outcome_coding.event
        offset = spec.offsets(frames)
        # Who the subjects are is decided on the rows that count, and holds for all rows and their resamples.
        rows = slice(None) if self._subjects is None else self._subjects
        sampling = whole.sampling.with_subjects_settled(FollowUp.of(response), weight > 0, rows)
        if self._subjects is not None:
            self._whole_spec = replace(whole, sampling=sampling)
            sampling = sampling.within(self._subjects)
        self.spec = spec = replace(spec, sampling=sampling)
        self._coding = coding = coding or Coding(spec.formula, frames)
        self.column_names = coding.column_names
        self.term_names = [term.name for term in coding.terms]
        if not self.term_names and self.is_survival:
            raise ValueError("A Cox model needs at least one predictor. To test all of them together, use wald_test.")
        if not self.term_names:
            raise ValueError("The formula has neither an intercept nor a predictor.")
        self.starts = coding.starts
        self.has_intercept = spec.formula.intercept is not None
        self.kept = np.array([name in spec.keep for name in self.term_names])
        self.kept[0] |= self.has_intercept
        self.penalty_factor = np.array([spec.penalty_factor.get(name, 1.0) for name in self.term_names]) * ~self.kept

        # An intercept absorbs a shift of the columns, and a likelihood that can have none ignores it.
        centred = self.has_intercept or not spec.family.has_intercept
        table, self.centre = _table(coding, frames, centred, weight > 0)
        self._stack = Stack(
            family=spec.family,
            table=table,
            starts=self.starts,
            has_intercept=self.has_intercept,
            response=response,
            offset=offset,
            weight=weight,
            tilt=tilt,
            fold=np.zeros(data.nobs, np.intp),
        )
        if self.is_survival and not np.any(response.values * self._stack.weights, axis=1).all():
            raise ValueError("There are no events among the subjects with a positive weight.")

    # What needs the subjects' data

    @property
    def has_data(self) -> bool:
        return self._data is not None

    @property
    def data(self) -> ImputedData:
        return require_data(self._data)

    @property
    def all_data(self) -> ImputedData:
        """With the subjects outside any subset, which ``data`` and the arrays lack."""
        return self._all_data or self.data

    @property
    def whole_spec(self) -> Specification:
        """The specification for ``all_data``."""
        return replace(self._whole_spec, outcome_coding=self.spec.outcome_coding) if self._whole_spec else self.spec

    @property
    def subjects(self) -> Array:
        return self.rows

    @property
    def rows(self) -> Array:
        """The positions of the design's rows in ``all_data``."""
        return np.arange(self.data.nobs) if self._subjects is None else self._subjects

    @property
    def stack(self) -> Stack:
        return require_data(self._stack)

    @cached_property
    def sample(self) -> Sample:
        stack = self.stack
        shape = (stack.m, self.data.nobs)
        follow_up = FollowUp.of(stack.response)
        return Sample(
            sampling=self.sampling,
            index=self.data.stored_frames[0].index,
            weights=np.broadcast_to(stack.weights, shape),
            offset=np.broadcast_to(stack.offset, shape),
            strata=None if self.spec.strata is None else np.broadcast_to(stack.response.strata, shape),
            follow_up=None if follow_up is None else FollowUp(*(np.broadcast_to(part, shape) for part in follow_up)),
        )

    @property
    def units(self) -> Array:
        return self.sample.units

    def folds(self, folds: PerSubject, rng: np.random.Generator, stack: Stack | None = None) -> Array:
        """Each row's fold, from a count or from labels. ``stack`` may weigh the rows otherwise.

        Labels are for all rows or, like those that a result reports, for the ones in the subset.
        """
        stack = stack or self.stack
        counted = stack.weight > 0
        if isinstance(folds, numbers.Real):
            balance = self.family.fold_strata(stack.response)
            return self.sample.deal_folds(_checks.count("folds", folds, 2), balance, counted, rng)
        if self._subjects is None or (isinstance(folds, np.ndarray) and folds.shape == (self.data.nobs,)):
            fold = row_codes("folds", folds, named_frames(self.data.stored_frames))
        else:
            needed = np.isin(np.arange(self.all_data.nobs), self._subjects)
            codes = row_codes("folds", folds, named_frames(self.all_data.stored_frames), needed)
            fold = np.unique(codes[self._subjects], return_inverse=True)[1]
        self.sample.check_folds(fold, counted)
        return fold

    def complete_df(self, covariance: Covariance, columns: int) -> float:
        return self.sampling.complete_df(self.stack, covariance, columns)

    def leaks(self) -> Array:
        """By term, the degrees of freedom that its filled cells hide from a cross-validation."""
        imputer = self.data.imputer
        by_column = {} if imputer is None else imputer.leaks(self.spec.formula.outcome.columns)
        leaks = np.zeros(len(self.term_names))
        if any(by_column.values()):
            for t in range(len(leaks)):
                leaks[t] = max((by_column.get(name, 0) for name in self.columns_of([t])), default=0)
        return leaks * self.widths * ~self.kept

    def filled_cells(self, names: list[Hashable]) -> Array:
        """Of the design's subjects. With a subset, ``data`` cannot tell: it copies cells between imputations."""
        return self.all_data.filled_cells(names)[self.subjects]

    def observed_share(self) -> Array:
        """The share of each subject's predictors that were observed."""
        columns = self.spec.formula.predictor_columns
        return 1 - self.filled_cells(columns).mean(axis=1) if columns else np.ones(self.data.nobs)

    def observed_terms(self, incomplete: pd.DataFrame | None) -> Array:
        """(subjects, terms): whether a table has every column that the term is made from."""
        if incomplete is None:
            return np.ones((self.data.nobs, len(self.term_names)), bool)
        seen = incomplete.notna().to_numpy()
        position = {name: j for j, name in enumerate(incomplete.columns)}
        observed = np.empty((len(incomplete), len(self.term_names)), bool)
        for t in range(len(self.term_names)):
            own = [position[name] for name in self.columns_of([t]) if name in position]
            observed[:, t] = seen[:, own].all(axis=1)
        return observed

    # What outlasts them

    @property
    def family(self) -> Family:
        return self.spec.family

    @property
    def is_survival(self) -> bool:
        return self.spec.formula.survival is not None

    def covariance(self, cov_type: str | None = None) -> Covariance:
        covariance = self.sampling.covariance(cov_type)
        if covariance.kind in ("HC2", "HC3") and not self.family.has_leverages:
            raise ValueError(
                f"A Cox model has no cov_type={covariance.kind!r}. Use 'HC0', or 'jackknife' with groups=."
            )
        return covariance

    @property
    def sampling(self) -> Sampling:
        return self.spec.sampling

    @property
    def coding(self) -> Coding:
        if self._coding is None:
            with quiet():
                self._coding = Coding(self.spec.formula, named_frames(require_data(self._coded_on).stored_frames))
        return self._coding

    @property
    def widths(self) -> Array:
        return np.diff(self.starts)

    @property
    def slopes(self) -> slice:
        """The columns beside the intercept."""
        return slice(int(self.has_intercept), None)

    @property
    def candidates(self) -> slice:
        """The terms beside the intercept, kept ones included."""
        return self.slopes

    @property
    def slope_count(self) -> int:
        return len(self.column_names) - self.has_intercept

    @cached_property
    def m(self) -> int:
        return self.stack.m

    @cached_property
    def nobs(self) -> int:
        """The subjects that count: those with a positive weight, on average over the imputations."""
        return round(np.count_nonzero(self.stack.weights, axis=1).mean())

    @cached_property
    def sample_size(self) -> int:
        """What limits the size of a model: its subjects or its events."""
        return self.family.sample_size(self.stack.response, self.stack.weights)

    @cached_property
    def input_columns(self) -> list[Hashable]:
        """The columns that an array of new rows stands for."""
        outcome = self.spec.formula.outcome.columns
        return [name for name in self.data.stored_frames[0].columns if name not in outcome]

    @property
    def _has_periods(self) -> bool:
        """Whether a subject may have several rows."""
        survival = self.spec.formula.survival
        return survival is not None and survival.start is not None

    @cached_property
    def facts(self) -> dict[str, str]:
        """The header lines that describe the data of a fit."""
        outcome = self.spec.formula.outcome.name
        facts = {
            "Outcome": outcome if self.event is None else f"{outcome} = {self.event}",
            "Family": self.family.label,
            "Rows" if self._has_periods else "Subjects": _count(np.count_nonzero(self.stack.weights, axis=1)),
            "Imputations": str(self.m),
        }
        if (events := self.family.events(self.stack.response)) is not None:
            facts["Events"] = _count(np.sum(events * (self.stack.weights > 0), axis=1))
        if self.spec.subset is not None:
            facts["Subset"] = self.spec.subset.text
        if self.spec.strata is not None:
            facts["Strata"] = f"{len(self.spec.strata.levels):,}"
        facts |= self.sampling.facts()
        extras = {
            "sampling weights": self.sampling.weights,
            "exposure" if self.spec.is_exposure else "offset": self.spec.offset,
        }
        if used := [name for name, value in extras.items() if value is not None]:
            facts["With"] = ", ".join(used)
        return facts

    @cached_property
    def imputation_notes(self) -> list[str]:
        """What the imputer said that bears on this model."""
        if self.data.imputer is None:
            return []
        formula = self.spec.formula
        imputer = self.data.imputer
        used = [*formula.outcome.columns, *formula.predictor_columns]
        notes = imputer.notes_on(used)
        filled = [name for name in used if name in imputer.methods]
        if filled and (absent := [name for name in used if name in imputer.table.left_out]):
            notes.append(
                f"The gaps of {listing(filled)} were filled without {listing(absent)}, which may bias this model. "
                f"Impute with keep={absent!r}."
            )
        if filled and self.is_survival and not imputer.knows_survival(formula):
            notes.append(
                f"The gaps of {listing(filled)} were filled without this outcome's cumulative hazard, which may pull "
                f"hazard ratios toward 1. Impute with outcome={formula.outcome.name!r}."
            )
        if filled and self.sampling.stages is not None and not imputer.knows_any(self.spec.reserved):
            notes.append(
                f"The gaps of {listing(filled)} were filled without the survey's design, which may bias this model. "
                "Keep the weights and the strata among the columns that you impute."
            )
        return notes

    @cached_property
    def ratio_name(self) -> str:
        """A Poisson model of a binary outcome without an offset compares risks."""
        is_count = self.family.outcome_kind == "count" and self.spec.offset is None
        return "risk ratio" if is_count and np.isin(self.stack.y, (0, 1)).all() else self.family.ratio_name

    @property
    def labels(self) -> dict[Hashable, str]:
        return self.all_data.labels if self.has_data else self._labels or {}

    def with_derived(self, frame: pd.DataFrame) -> pd.DataFrame:
        """New rows with the columns that the imputer derives, as far as they lack them and have their sources."""
        if self.has_data and self.data.imputer is not None:
            return self.data.imputer.with_derived(frame)
        for name, expression in (self._derived or {}).items():
            if name not in frame and all(source in frame for source in expression.columns):
                values = expression(frame).mask(frame[list(expression.columns)].isna().any(axis=1))
                frame = pd.concat([frame, values.rename(name)], axis=1)
        return frame

    @cached_property
    def variable_facts(self) -> dict[str, VariableFacts]:
        stack = self.stack
        return describe_variables(self.coding, self.data, stack.weights, self.family.events(stack.response))

    def term_facts(self, terms: Iterable[int]) -> list[TermFacts]:
        """In the order of the formula, and without the intercept."""
        coded = {self.term_names[t]: self.coding.terms[t] for t in terms}
        in_order = [coded[name] for name in map(term_name, self.spec.formula.terms) if name in coded]
        return [
            TermFacts(term.name, tuple(self.variable_facts[own.name] for own in term.variables), (*term.column_names,))
            for term in in_order
        ]

    @cached_property
    def gaps(self) -> Gaps:
        formula = self.spec.formula
        deciding = () if self.spec.subset is None else self.spec.subset.columns
        names = [*formula.outcome.columns, *formula.predictor_columns, *deciding, *self.spec.reserved]
        presence = np.mean(self.stack.weights > 0, axis=0)
        return count_gaps(self.all_data, list(dict.fromkeys(names)), formula, self.subjects, presence)

    @cached_property
    def _sources(self) -> list[tuple[Hashable, ...]]:
        by_name = {term_name(term): term for term in self.spec.formula.terms}
        terms = [by_name.get(name, ()) for name in self.term_names]
        return [tuple(column for variable in term for column in variable.columns) for term in terms]

    def columns_of(self, terms: Iterable[int]) -> list[Hashable]:
        """The data columns that some terms are made from."""
        return list(dict.fromkeys(column for t in terms for column in self._sources[t]))

    def columns(self, terms: Array) -> Array:
        return term_columns(self.starts, terms)

    def names_of(self, marked: Array) -> list[str]:
        """The names of the terms that are marked, without the intercept."""
        return [self.term_names[t] for t in np.flatnonzero(marked) if t >= self.has_intercept]

    def in_units(self, coef: Array) -> Array:
        """Coefficients (..., columns) of the centred columns as coefficients of the data's own."""
        params = coef.copy()
        if self.has_intercept:
            params[..., 0] -= coef @ self.centre
        return params

    def without_data(self) -> "Design":
        if not self.has_data:
            return self
        lasting = (
            "m",
            "nobs",
            "sample_size",
            "input_columns",
            "facts",
            "imputation_notes",
            "variable_facts",
            "gaps",
            "ratio_name",
        )
        known = {name: getattr(self, name) for name in lasting} | {"_labels": dict(self.labels)}
        if self.data.imputer is not None:
            known["_derived"] = self.data.imputer.lasting_derived()
        spec = self.spec.without_data(self.all_data.nobs)
        coding = self.coding.without_data(spec.formula)
        removed = dict.fromkeys(["_data", "_all_data", "_whole_spec", "_subjects", "_stack", "_coded_on"])
        stripped = shallow_copy(self, spec=spec, _coding=coding, **removed, **known)
        vars(stripped).pop("sample", None)
        return stripped

    def stored_fields(self, fields: dict[str, Any]) -> dict[str, Any]:
        with suppress(ValueError):  # a design of format 1 whose functions are not at hand stays as it is
            fields |= {"_coding": self.coding, "_coded_on": None}
        fields.pop("_sources", None)
        fields.pop("sample", None)
        return fields
