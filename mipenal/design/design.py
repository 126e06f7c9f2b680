"""A specification applied to imputed data."""

import numbers
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .. import _checks
from .._typing import Array, PerRow
from ..data.history import History
from ..data.imputed import ImputedData, wrap
from ..exceptions import quiet, require_data
from ..families import Family
from ..families.cox import survival_of
from ..formula.algebra import term_name
from ..formula.coding import Coding
from ..formula.row_values import named_frames, row_codes
from ..report.record import Record
from ..report.term_rows import TermFacts, VariableFacts
from ..sample.counting import repeated, require_room
from ..sample.sample import Sample
from ..sample.sampling import Sampling
from ..sample.subjects import FollowUp
from ..sample.subset import members, restricted
from ..solvers.covariance import Covariance, sample_size
from ..solvers.stack import Stack, term_columns
from ..storage import Transient
from .absorption import absorbed_note, find_absorbed
from .competing import columns_of_causes
from .description import describe_variables
from .extents import Extents, find_extents, find_flags
from .imputation_bearing import imputation_notes, leaks
from .knots import knot_lines
from .layout import Layout
from .magnitudes import require_workable_sizes
from .missingness import Gaps, count_gaps
from .recording import make_record
from .specification import Specification
from .stacking import ModelFrames, stack_of


class Design(Transient):
    """The arrays of all imputations, and the names that go with them.

    All else follows from the data and these attributes, which the constructor learns.

    Attributes
    ----------
    whole_spec : Specification
        For all rows of the data, with the subjects, the strata and the coding of the outcome settled.
    inside : (m, all rows) bool or None
        The subset, if there is one. The design's rows are those that are inside in any imputation.
    coding : Coding
    centre : (columns,)
        The table of the `stack` holds the design minus this.
    """

    _labels: dict[Hashable, str] | None = None  # once the data are gone
    filler: Any = None  # what fills new rows once the data are gone, if it was kept; it belongs to a layer above
    _transient = ("_sources", "sample")
    knot_cautions: tuple[str, ...] = ()  # found when the user states the model, and not in resamples

    def __init__(self, spec: Specification, data: ImputedData, coding: Coding | None = None) -> None:
        """The coding is learned from the data, unless it is given."""
        self._all_data: ImputedData | None = data
        self.inside = None if spec.subset is None else members(spec.subset, data)
        self.whole_spec = spec
        part = self.spec
        weights = self._shares(part)
        imputations = ModelFrames(part, self.data._core.frames)
        frames = imputations.named
        part = part.with_strata_of(frames).with_outcome_of(frames)
        response = part.varying_response(frames)

        # What is learned from the rows that count holds for all rows, and for their resamples.
        sampling = spec.sampling.with_subjects_settled(FollowUp.of(response), np.any(weights > 0, axis=0), self.rows)
        strata = spec.strata and part.strata and replace(spec.strata, levels=part.strata.levels)
        self.whole_spec = replace(
            spec, family=part.family, sampling=sampling, strata=strata, outcome_coding=part.outcome_coding
        )
        del self.spec

        self.coding = coding or Coding(spec.formula, frames)
        if not self.coding.terms and not self.family.has_intercept:
            model = "A Cox model" if self.family.outcome.has_times else "An ordinal model"
            raise ValueError(f"{model} needs at least one predictor. To test all of them together, use wald_test.")
        if not self.coding.terms:
            raise ValueError("The formula has neither an intercept nor a predictor.")
        if coding is None and spec.counting is not None and spec.sampling.repeats is None:
            coefficients = len(self.coding.column_names) * self.family.equations
            require_room(self.data.nobs, self.data._core, coefficients)
        self.stack, self.centre = stack_of(self.spec, self.coding, imputations, response, weights)
        require_workable_sizes(self.spec, self.stack, frames)
        if self.family.outcome.has_times and not np.any(response.values * weights, axis=1).all():
            raise ValueError("There are no events among the subjects with a positive weight.")
        if coding is None and (absorbed := find_absorbed(self.coding, self.stack, next(iter(frames.values())))):
            self.coding = self.coding.without(absorbed)
            if not self.coding.terms:
                raise ValueError("Every predictor is constant within the strata, so nothing is left to estimate.")
            self.stack, self.centre = stack_of(self.spec, self.coding, imputations, response, weights)

    @classmethod
    def restored(
        cls, whole_spec: Specification, data: ImputedData | None, inside: Array | None, coding: Coding, centre: Array
    ) -> "Design":
        """A design from the attributes of an earlier one. Nothing is checked, and the arrays are made when needed."""
        design = cls.__new__(cls)
        vars(design).update(whole_spec=whole_spec, _all_data=data, inside=inside, coding=coding, centre=centre)
        return design

    # What needs the subjects' data

    @property
    def has_data(self) -> bool:
        return self._all_data is not None

    @property
    def all_data(self) -> ImputedData:
        """The data as they were given, with the rows outside any subset, which `data` and the arrays lack."""
        return require_data(self._all_data)

    @cached_property
    def data(self) -> ImputedData:
        """The design's rows."""
        if self.inside is None:
            return self.all_data
        return restricted(self.all_data, self.inside, list(self.whole_spec.roles.modelled))

    @cached_property
    def spec(self) -> Specification:
        """The specification of the design's rows."""
        return self.whole_spec if self.inside is None else self.whole_spec.within(self.rows)

    @cached_property
    def rows(self) -> Array:
        """The positions of the design's rows in `all_data`."""
        return np.arange(self.all_data.nobs) if self.inside is None else np.flatnonzero(self.inside.any(axis=0))

    def _shares(self, spec: Specification) -> Array:
        inside = np.ones((1, self.all_data.nobs), bool) if self.inside is None else self.inside[:, self.rows]
        return spec.sampling.shares(inside)

    @cached_property
    def stack(self) -> Stack:
        spec = self.spec
        frames = ModelFrames(spec, self.data._core.frames)
        with quiet():  # the constructor has warned already
            return stack_of(spec, self.coding, frames, spec.response(frames.named), self._shares(spec), self.centre)[0]

    @cached_property
    def sample(self) -> Sample:
        """Which of the design's rows count, and who is who."""
        stack = self.stack
        shape = (stack.m, self.data.nobs)
        follow_up = FollowUp.of(stack.response)
        return Sample(
            sampling=self.sampling,
            index=self.data._core.frames.index,
            weights=np.broadcast_to(stack.weights, shape),
            offset=np.broadcast_to(stack.offset, shape),
            has_exposure=self.spec.has_exposure,
            strata=None if self.spec.strata is None else np.broadcast_to(survival_of(stack).strata, shape),
            follow_up=None if follow_up is None else FollowUp(*(np.broadcast_to(part, shape) for part in follow_up)),
        )

    def one_by_one(self) -> "Design":
        """The same design with a row for each subject or trial, if its rows still stand for several."""
        spec = self.whole_spec
        if spec.sampling.repeats is None:
            return self
        assert spec.counting is not None
        rows, copies = repeated(spec.sampling.repeats, self.all_data._core, self.layout.size)
        single = spec.take(rows)
        single = replace(
            single, sampling=replace(single.sampling, repeats=None), counting=spec.counting.repeating(rows, copies)
        )
        inside = None if self.inside is None else self.inside[:, rows]
        return Design.restored(single, wrap(self.all_data._core.take(rows)), inside, self.coding, self.centre)

    def column_values(self, column: int) -> Array:
        """One column in all imputations, as it was before it was centred."""
        return self.stack.table.dense(np.array([column])) + self.centre[column]

    def spread_folds(self, folds: PerRow) -> PerRow:
        """Labels that were given for the rows of a table with a frequency or trials, repeated as those rows were."""
        if (counting := self.whole_spec.counting) is None:
            return folds
        return counting.spread_folds(folds, self.all_data._core.frames.index, len(self.rows))

    def by_given_row(self, values: Array) -> Array:
        """The mean of (n,) values over the subjects or trials of each row that was given."""
        if (counting := self.spec.counting) is None:
            return values
        rows = np.unique(counting.sources, return_inverse=True)[1]
        repeats = self.sample.repeated(np.ones(len(rows)))
        return np.bincount(rows, repeats * values) / np.bincount(rows, repeats)

    def folds(self, folds: PerRow, rng: np.random.Generator, stack: Stack | None = None) -> Array:
        """Each row's fold, from a count or from labels. ``stack`` may weigh the rows otherwise.

        Labels are for all rows or, like those that a result reports, for the ones in the subset.
        """
        stack = stack or self.stack
        counted = stack.weight > 0
        if isinstance(folds, numbers.Real):
            balance = self.family.fold_strata(stack.response)
            return self.sample.deal_folds(_checks.count("folds", folds, 2), balance, counted, rng)
        folds = self.spread_folds(folds)
        if self.inside is None or (isinstance(folds, np.ndarray) and folds.shape == (self.data.nobs,)):
            fold = row_codes("folds", folds, named_frames(self.data._core.frames))
        else:
            needed = np.any(self.inside, axis=0)
            codes = row_codes("folds", folds, named_frames(self.all_data._core.frames), needed)
            fold = np.unique(codes[self.rows], return_inverse=True)[1]
        self.sample.check_folds(fold, counted)
        return fold

    @cached_property
    def has_binary_counts(self) -> bool:
        """Whether a model of counts is fitted to zeros and ones for its risk ratios, and so has the wrong variance.

        With a time at risk they are events of a follow-up, whose likelihood is Poisson's.
        """
        outcome = self.family.outcome
        if not outcome.has_exposure or self.family.estimates_scale or self.stack.y.max() > 1:
            return False
        return outcome.when_averaged(self.stack.response, self.spec.offset is not None).has_two_levels

    def check_likelihood(self, covariance: Covariance) -> None:
        """Refuse D3 where the likelihood does not hold."""
        if covariance.kind == "HC0" and self.has_binary_counts:
            raise ValueError("D3 and D4 compare likelihoods, and Poisson's does not hold for a 0/1 outcome. Use D1.")
        self.sampling.check_likelihood(covariance, self.stack)

    def complete_df(self, covariance: Covariance, columns: int) -> float:
        return self.sampling.complete_df(self.stack, covariance, columns)

    def leaks(self) -> Array:
        """By term, the degrees of freedom that its filled cells hide from a cross-validation."""
        by_term = np.zeros(len(self.term_names))
        if by_column := leaks(self.data._core, self.spec):
            for t in range(len(by_term)):
                by_term[t] = max((by_column[name] for name in self.columns_of([t])), default=0)
        return by_term * self.widths * ~self.kept

    def filled_cells(self, names: Iterable[Hashable]) -> Array:
        """(rows, names): the cells that were filled, or computed from filled ones."""
        return self.all_data._core.filled(names)[self.rows]

    def observed_share(self) -> Array:
        """The share of each row's predictors that were observed."""
        columns = self.spec.roles.predictors
        return 1 - self.filled_cells(columns).mean(axis=1) if columns else np.ones(self.data.nobs)

    def observed_terms(self, incomplete: pd.DataFrame | None) -> Array:
        """(rows, terms): whether a table has every column that the term is made from."""
        if incomplete is None:
            return np.ones((self.data.nobs, len(self.term_names)), bool)
        seen = incomplete.notna().to_numpy()
        position = {name: j for j, name in enumerate(incomplete.columns)}
        observed = np.empty((len(incomplete), len(self.term_names)), bool)
        for t in range(len(self.term_names)):
            sources = [position[name] for name in self.columns_of([t]) if name in position]
            observed[:, t] = seen[:, sources].all(axis=1)
        return observed

    # What outlasts them

    @property
    def family(self) -> Family:
        return self.spec.family

    def covariance(self, cov_type: str | None = None) -> Covariance:
        """How to estimate the covariance of coefficients; by default, as the sampling and the outcome demand."""
        covariance = self.sampling.covariance(cov_type)
        if cov_type is None and covariance.kind == "nonrobust" and self.has_binary_counts:
            return self.sampling.covariance("HC0")
        if covariance.kind in ("HC2", "HC3") and not self.family.has_leverages:
            raise ValueError(
                f"A Cox model has no cov_type={covariance.kind!r}. Use 'HC0', or 'jackknife' with groups=."
            )
        return covariance

    @property
    def sampling(self) -> Sampling:
        return self.spec.sampling

    @property
    def event(self) -> str | None:
        """The level of a binary outcome that is modelled."""
        coding = self.whole_spec.outcome_coding
        return None if coding is None else coding.event

    @property
    def column_names(self) -> list[str]:
        return self.coding.column_names

    @cached_property
    def layout(self) -> Layout:
        """The coefficients of all terms. The design's own `starts`, `widths` and `columns` count columns."""
        return Layout(
            column_names=self.column_names,
            column_starts=self.starts,
            centre=self.centre,
            has_intercept=self.has_intercept,
            equation_names=self.family.equation_names,
        )

    @cached_property
    def term_names(self) -> list[str]:
        return [term.name for term in self.coding.terms]

    @property
    def starts(self) -> Array:
        """Term t has the columns ``starts[t]:starts[t + 1]``."""
        return self.coding.starts

    @property
    def has_intercept(self) -> bool:
        return self.whole_spec.formula.intercept is not None

    @cached_property
    def kept(self) -> Array:
        """Marks the terms that are in every model, the intercept among them."""
        kept = np.array([name in self.whole_spec.keep for name in self.term_names])
        kept[0] |= self.has_intercept
        return kept

    @cached_property
    def penalty_factor(self) -> Array:
        """By term. It is zero for those that are kept."""
        return np.array([self.whole_spec.penalty_factor.get(name, 1.0) for name in self.term_names]) * ~self.kept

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
        """The rows that count: those with a positive weight, on average over the imputations."""
        return round(self.sample.count_rows().mean())

    @cached_property
    def sample_size(self) -> int:
        """What limits the size of a model: its rows or its events."""
        return sample_size(self.stack)

    @cached_property
    def extents(self) -> Extents | None:
        """None if an earlier release removed the data."""
        return find_extents(self.stack, self.centre) if self.has_data else None

    @cached_property
    def flag_columns(self) -> tuple[Hashable, ...]:
        return find_flags(self.coding, self.history, self.data._core.frames[0]) if self.has_data else ()

    @cached_property
    def input_columns(self) -> list[Hashable]:
        """The columns that an array of new rows stands for."""
        outcome = self.spec.formula.outcome.columns
        return [name for name in self.data._core.columns if name not in outcome]

    @cached_property
    def record(self) -> Record:
        return make_record(self.spec, self.sample, self.stack.response)

    @cached_property
    def imputation_notes(self) -> list[str]:
        return imputation_notes(self.data._core, self.spec)

    def notes(self, terms: Array) -> list[str]:
        """What a summary of a fit of some terms says of their coding and of the imputation."""
        absorbed = map(absorbed_note, self.coding.absorbed)
        return [*knot_lines(self.coding, terms), *self.knot_cautions, *absorbed, *self.imputation_notes]

    @cached_property
    def causes(self) -> tuple[Hashable, ...]:
        """The columns that tell a survival outcome's event from others, which are censored and may compete with it."""
        if (survival := self.whole_spec.formula.survival) is None or not self.has_data:
            return ()
        events, counted = self.stack.response.values[0], self.stack.weight > 0
        return columns_of_causes(survival, self.data._core.frames, self.history, events, counted)

    @property
    def labels(self) -> dict[Hashable, str]:
        return self.all_data.labels if self.has_data else self._labels or {}

    @cached_property
    def history(self) -> History:
        """Where the columns of the data came from."""
        return self.all_data._core.history

    @cached_property
    def variable_facts(self) -> dict[str, VariableFacts]:
        response = self.stack.response
        levels = len(self.family.levels) if self.family.equation_names else 0
        at_level = [response.values == level for level in range(levels)]
        return describe_variables(self.coding, self.data._core, self.sample, self.family.events(response), at_level)

    def term_facts(self, terms: Iterable[int]) -> list[TermFacts]:
        """In the order of the formula, and without the intercept."""
        coded = {self.term_names[t]: self.coding.terms[t] for t in terms}
        in_order = [coded[name] for name in map(term_name, self.spec.formula.terms) if name in coded]
        outcome = self.record.outcome if self.family.equation_names else None
        return [
            TermFacts(
                term.name,
                tuple(self.variable_facts[part.name] for part in term.variables),
                (*term.column_names,),
                outcome,
            )
            for term in in_order
        ]

    @cached_property
    def gaps(self) -> Gaps:
        return count_gaps(self.all_data._core, self.spec, self.sample, self.rows)

    @cached_property
    def _sources(self) -> list[tuple[Hashable, ...]]:
        by_name = {term_name(term): term for term in self.spec.formula.terms}
        terms = [by_name.get(name, ()) for name in self.term_names]
        return [tuple(column for variable in term for column in variable.columns) for term in terms]

    def columns_of(self, terms: Iterable[int]) -> list[Hashable]:
        """The data columns that some terms are made from."""
        return list(dict.fromkeys(column for t in terms for column in self._sources[t]))

    def require_rowwise(self, terms: Sequence[int] | Array, frames: Iterable[pd.DataFrame]) -> None:
        """Refuse new frames in which one of the terms would not mean what it meant in the fit."""
        self.coding.require_rowwise(terms, frames, self.data._core.frames if self.has_data else ())

    def columns(self, terms: Array) -> Array:
        return term_columns(self.starts, terms)

    def names_of(self, marked: Array) -> list[str]:
        """The names of the terms that are marked, without the intercept."""
        return [self.term_names[t] for t in np.flatnonzero(marked) if t >= self.has_intercept]

    def in_units(self, coef: Array) -> Array:
        """The solvers' (..., coefficients) as those that are reported, under the names of the `layout`."""
        return self.layout.in_units(coef)
