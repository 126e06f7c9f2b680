"""The inside of a selector's results."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from .._parallel import threads
from .._typing import Array
from .._version import __version__
from ..data.imputed import ImputedData
from ..design.design import Design
from ..fitting.diagnostics import NotEstimableError
from ..fitting.fit_classes import fit_class
from ..fitting.fits import CAVEAT, DesignFits
from ..fitting.fitted import Fit
from ..fitting.model import Model
from ..fitting.notes import Notes
from ..fitting.options import Options
from ..report.selection_records import SelectionRecord
from ..solvers.resampling import contribution_sizes
from ..solvers.stack import Stack
from .against_empty import no_better_than_empty
from .from_fits import pool_fits
from .pooled import PooledResults


def best_ancillaries(stack: Stack, coef: Array) -> Array | None:
    """The thresholds or dispersion of greatest likelihood in all imputations together, if the family has such."""
    found = stack.family.ancillaries_at(stack.merged(), coef[:, None])
    return None if found is None else found[0]


@dataclass(frozen=True, kw_only=True, eq=False)
class Selection:
    """What any selector finds, and what follows from it."""

    model: Model
    options: Options
    design: Design  # on the imputations of the refit
    coef: Array  # of all its centred columns, in the solvers' order
    chosen: Array  # by term
    notes: Notes
    record: SelectionRecord
    imputations: ImputedData | None = None  # if they are not the design's
    estimate_label: str | None = "estimate"  # None if the selector's estimates are the refit's
    claims: tuple[str, ...] = (CAVEAT,)  # what the p-values and intervals support
    tested_terms: Array | None = None  # those with tests that allow for the selection, which replace the refit's
    kept_margins: tuple[str, ...] = ()  # the lower-order terms that a hierarchy kept with a kept interaction
    ancillaries: Array | None = None  # thresholds or a dispersion; by default, those that fit best beside ``coef``
    version: str | None = __version__

    def __post_init__(self) -> None:
        if self.ancillaries is None:
            object.__setattr__(self, "ancillaries", best_ancillaries(self.design.stack, self.coef))

    @property
    def kept(self) -> Array:
        """By term, whether it was in the model whatever the data said."""
        return self.design.kept | np.isin(self.design.term_names, self.kept_margins)

    @property
    def inside(self) -> Array:
        """By term, whether it is in the model."""
        return self.chosen | self.design.kept

    @property
    def terms(self) -> Array:
        """The numbers of the terms in the model, with the intercept and the kept ones."""
        return np.flatnonzero(self.inside)

    @property
    def selected(self) -> list[str]:
        return self.design.names_of(self.inside)

    @property
    def params(self) -> pd.Series:
        return pd.Series(self.design.in_units(self.coef), index=self.design.layout.names)

    @property
    def estimates(self) -> pd.Series:
        """The `params` of the model's terms, named by the ``estimate_label``."""
        return self.params.iloc[self.design.layout.reported(self.terms)].rename(self.estimate_label)

    def by_term(self, values: Array) -> pd.Series:
        """A value for each term, without that of the intercept."""
        candidates = self.design.candidates
        return pd.Series(values[candidates], index=self.design.term_names[candidates], copy=True)

    @cached_property
    def fit(self) -> Fit:
        """What predicts with the selector's own coefficients."""
        coef = self.coef[None, self.design.layout.positions(self.terms)]
        ancillaries = None if self.ancillaries is None else self.ancillaries[None]
        return fit_class(self.design)(self.design, self.terms, coef, ancillaries=ancillaries)

    def refit(self, cov_type: str | None = None) -> DesignFits:
        design = self.design
        if not design.has_data and cov_type is None and not isinstance(self.refit_or_reason, str):
            return self.refit_or_reason._core.design_fits()
        with threads():
            return DesignFits(design, self.terms, design.covariance(cov_type), follows_selection=True)

    @cached_property
    def refit_or_reason(self) -> PooledResults | str:
        """The pooled refit, or why there is none."""
        try:
            fits = self.refit()
        except NotEstimableError as error:
            return str(error)
        return pool_fits(fits) if fits.converged else fits.notes[0]

    @cached_property
    def weak_evidence(self) -> str | None:
        """What to say if noise alone could have given this selection."""
        refit = self.refit_or_reason
        chosen = self.design.names_of(self.chosen & ~self.kept)
        return no_better_than_empty(self.design, self.kept, chosen, None if isinstance(refit, str) else refit._core)

    @cached_property
    def sizes(self) -> Array:
        """By term, the standard deviation of its part of the linear predictor."""
        return contribution_sizes(self.design.stack, self.coef)

    def cautions(self) -> list[str]:
        """What a reader of the estimates must know."""
        if self.tested_terms is not None:
            return self.design.notes(self.terms)
        notes = [] if self.weak_evidence is None else [self.weak_evidence]
        if not isinstance(refit := self.refit_or_reason, str):
            notes += [*refit._core.design_fits().cautions, *refit._core.too_few_imputations()]
        return notes + self.design.notes(self.terms)
