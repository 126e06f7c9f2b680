"""Unpenalised fits of some terms of a design, one to each imputation."""

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from .._parallel import threads
from .._typing import Array, PerRow, Seed, Tables
from ..design.design import Design
from ..design.filling import Auxiliary
from ..design.layout import Layout
from ..design.new_data import NewData
from ..exceptions import ConvergenceWarning, DataWarning, SeparationWarning, warn
from ..families.ancillary import pool_ancillaries
from ..families.family import Status
from ..formula.coefficient_names import matching_positions
from ..pooling import rubin
from ..report.headings import summary_heading
from ..report.note import Note
from ..report.record import Record
from ..report.term_rows import TermFacts
from ..solvers.covariance import Covariance
from ..solvers.unpenalised import Fits, fit_measures, fit_one, null_deviances, stacked_measures
from .count_variance import dispersion_note
from .diagnostics import NotEstimableError, collinearity, covariance_cautions, failure, require_estimable
from .fit_classes import fit_class
from .fitted import Fit, Uncertainty, evaluate
from .model import Model
from .protocol import Quantity, Scale

SELECTED = "the same data chose the terms"
CAVEAT = (
    f"The p-values and intervals ignore that {SELECTED}, so they overstate the evidence; "
    "see DoubleSelection or split_inference()."
)


class DesignFits:
    """The `Source` of our own pooled results. ``fits`` holds the coefficients of the centred columns.

    ``follows_selection`` says that the same data chose the terms. ``model`` is the one that was fitted, unless
    this is a refit.
    """

    model: Model | None = None

    def __init__(
        self,
        design: Design,
        terms: Array,
        covariance: Covariance,
        follows_selection: bool = False,
        model: Model | None = None,
    ) -> None:
        self.model = model
        self.design = design
        self.term_numbers = terms
        self.covariance = covariance
        self.columns = design.columns(terms)
        self.nobs: int | None = design.nobs
        self.follows_selection = follows_selection
        require_estimable(design, self.columns)
        design.sampling.require_spare_rows(design.stack, covariance, len(self.columns))
        self.fits: Fits = fit_one(design.stack, self.columns, covariance)
        status = self.fits.status
        if (status == Status.COLLINEAR).any():
            raise NotEstimableError(collinearity(design, self.columns, status))
        self.converged = bool((status == Status.CONVERGED).all())
        self.separated = bool((status == Status.SEPARATED).any())

    @cached_property
    def layout(self) -> Layout:
        return self.design.layout.of(self.term_numbers)

    @cached_property
    def cautions(self) -> tuple[str, ...]:
        """Of the covariance and the dispersion. The fits of resamples never ask for them."""
        family = self.design.family
        cautions: list[str] = []
        if self.fits.spread.size:
            to_units = self.layout.to_units()
            missed = self._uncertainty.missed(to_units)
            withheld = self._uncertainty.is_blind(to_units)
            cautions += covariance_cautions(
                self.names, missed, withheld, self.covariance, self.clusters, family.has_leverages
            )
        if self.converged:
            cautions += map(Note, family.remarks(self.fits.ancillaries))
        if (note := self.dispersion_note()) is not None:
            cautions.append(note)
        return tuple(cautions)

    def dispersion_note(self) -> Note | None:
        return dispersion_note(self.design, self.columns, self.fits.coef, self.covariance) if self.converged else None

    @cached_property
    def notes(self) -> list[str]:
        """What a summary prints, led by the failure if there is one."""
        design = self.design
        failures = [] if self.converged else [failure(design, self.columns, self.fits)]
        caveats = [CAVEAT] if self.follows_selection else []
        return [*failures, *self.cautions, *design.notes(self.term_numbers), *caveats]

    @cached_property
    def fit(self) -> Fit:
        """What predicts."""
        failure = None if self.converged else self.notes[0]
        fits = self.fits
        uncertainty = self._uncertainty
        if self.design.family.joint_ancillaries:
            uncertainty = replace(uncertainty, cov=fits.joint_cov, spread=fits.joint_spread)
        return fit_class(self.design)(self.design, self.term_numbers, fits.coef, uncertainty, failure, fits.ancillaries)

    @property
    def _uncertainty(self) -> Uncertainty:
        """That of the coefficients alone."""
        return Uncertainty(self.covariance, self.fits.cov, self.fits.spread, self.fits.ancillaries)

    @property
    def title(self) -> str:
        return self.fit.title

    @property
    def names(self) -> list[str]:
        return self.layout.names

    @property
    def record(self) -> Record:
        return replace(self.design.record, covariance=self.covariance.kind, follows_selection=self.follows_selection)

    @property
    def link(self) -> Scale:
        return self.design.family.link

    @cached_property
    def clusters(self) -> int | None:
        return self.covariance.count_clusters(self.design.stack.weight)

    @cached_property
    def df_complete(self) -> float:
        return self.design.complete_df(self.covariance, self.layout.size + self.design.family.joint_ancillaries)

    def in_units(self) -> tuple[Array, Array]:
        """Each imputation's coefficients of the data's own columns, and their covariance with NaN where it is blind."""
        to_units = self.layout.to_units()
        estimates = self.fits.coef @ to_units.T
        covariances = to_units @ self.fits.cov @ to_units.T
        withheld = self._uncertainty.is_blind(to_units)
        covariances[:, withheld] = np.nan
        covariances[:, :, withheld] = np.nan
        return estimates, covariances

    def warn(self) -> None:
        if not self.converged:
            category = SeparationWarning if self.separated else ConvergenceWarning
            warn(f"{self.notes[0]} The estimates are not usable, and the standard errors are NaN.", category)
        for caution in self.cautions:
            warn(caution, DataWarning)

    def facts(self) -> dict[str, str]:
        facts = summary_heading(self.record)
        if self.design.family.has_quadratic_loss:
            facts["R-squared"] = f"{rubin.pool_rsquared(self.rsquared()):.3f}"
        else:
            facts |= {name.capitalize(): f"{value:.4g}" for name, value in self.ancillaries.items()}
        return facts

    def terms(self) -> dict[str, Array]:
        names = self.design.term_names
        named = [(names[t], self.layout.reported(np.array([place]))) for place, t in enumerate(self.term_numbers)]
        return dict(named[self.design.candidates])

    def term_facts(self) -> list[TermFacts]:
        return self.design.term_facts(self.term_numbers)

    @property
    def labels(self) -> dict[Hashable, str]:
        return self.design.labels

    @cached_property
    def _null_deviance(self) -> Array:
        with threads(1):
            return null_deviances(self.design.stack, self.fits)

    @property
    def ancillaries(self) -> dict[str, float]:
        """The family's parameters that the covariance holds fixed, pooled. They are NaN where there is no maximum."""
        if self.design.family.joint_ancillaries:
            return {}
        layout = self.design.family.ancillaries
        pooled = pool_ancillaries(layout, self.fits.ancillaries)
        return {parameter.name: float(value) if self.converged else np.nan for parameter, value in zip(layout, pooled)}

    def rsquared(self) -> Array:
        return 1 - self.fits.deviance / self._null_deviance

    def require_paired(self, rows: NewData) -> None:
        """Refuse imputations of new rows that cannot be matched with the fit's."""
        m = self.design.m
        if len(rows) not in (1, m) and not rows.filled:
            raise ValueError(f"new_data must be one table or {m} imputations, like the fit; it has {len(rows)}.")

    def by_imputation(self, quantity: Quantity, rows: NewData) -> tuple[Array, Array]:
        """A quantity and its variance in each imputation, ready to be pooled."""
        self.require_paired(rows)
        values, variances = evaluate(quantity, rows, with_variances=True)
        assert variances is not None
        return rubin.average_draws(values, variances, self.design.m)

    def linear_predictions(
        self, new_data: Tables, offset: PerRow, rng: Seed, auxiliary: Auxiliary
    ) -> tuple[Array, Array, pd.Index]:
        quantity = self.fit.prediction()
        rows = self.fit.rows_for(quantity, new_data, offset, None, auxiliary, rng)
        return *self.by_imputation(quantity, rows), rows.index

    def same_data(self, restricted: "DesignFits") -> bool:
        larger, smaller = self.design, restricted.design
        if (larger.stack.repeats is None) != (smaller.stack.repeats is None):  # as when only one has a spline
            larger, smaller = larger.one_by_one(), smaller.one_by_one()
        ours = larger.stack
        theirs = smaller.stack
        if ours.family.label != theirs.family.label or not ours.response.equals(theirs.response):
            return False
        if not (np.array_equal(ours.offset, theirs.offset) and np.array_equal(ours.weights, theirs.weights)):
            return False
        shared = matching_positions(restricted.layout.column_names, self.design.column_names)
        for column, other in zip(shared, restricted.columns):
            values = larger.column_values(column)
            if np.abs(values - smaller.column_values(other)).max() > 1e-12 * np.abs(values).max():
                return False
        return True

    def fit_measures(self, method: str, without: Array | None = None) -> Array:
        design = self.design
        design.check_likelihood(self.covariance)
        if not self.converged:
            raise ValueError(f"{method} needs the maximum of the likelihood. {self.notes[0]}")
        columns = self.columns
        fits = self.fits
        if without is not None:
            if len(without) == self.layout.size and design.family.has_intercept:
                raise ValueError(f"{method} cannot test a model's only term when it has no intercept. Use D1.")
            columns = np.delete(columns, self.layout.columns_at(without))
            with threads():
                fits = fit_one(design.stack, columns, None)
        if method == "D3":
            return fit_measures(design.stack, columns, fits)
        with threads():
            return stacked_measures(design.stack, columns, fits)
