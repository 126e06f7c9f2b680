"""One fitted model, as validation uses it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._typing import Array, PerSubject, Seed, Tables
from ..design.design import Design
from ..design.new_data import NewRows
from ..fitting.cox.cox_fits import CoxFits
from ..fitting.fits import DesignFits
from ..results.pooled import PooledResults
from ..results.selection import SelectionResults
from ..selectors.abslope import ABSLOPEResults


class Predicted(NamedTuple):
    """(sets, subjects) arrays: a set for each imputation that is scored."""

    eta: Array
    offset: Array
    log_hazard: Array  # cumulative, at the horizon; zero without one

    def averaged(self) -> "Predicted":
        return Predicted(*(values.mean(axis=0, keepdims=True) for values in self))

    def placed(self, marked: Array) -> "Predicted":
        """Among more subjects, of whom these are the ``marked`` ones. The others must have no weight."""
        joined = np.zeros((3, len(self.eta), len(marked)))
        joined[..., marked] = self
        return Predicted(*joined)


def own_fits(res: object) -> SelectionResults | DesignFits:
    if isinstance(res, SelectionResults):
        return res
    assert isinstance(res, PooledResults)
    if not isinstance(res.source, DesignFits):
        raise TypeError(
            "This needs a model from PooledGLM, PooledCox or a selector. State the model with one of those."
        )
    return res.source


@dataclass(frozen=True)
class Predictor:
    fitted: SelectionResults | DesignFits
    horizon: float | None

    @property
    def design(self) -> Design:
        return self.fitted.design

    @property
    def coef(self) -> Array:
        fitted = self.fitted
        if isinstance(fitted, SelectionResults):
            return fitted.centred_coef
        if not fitted.converged:
            raise ValueError(fitted.notes[0])
        return fitted.fits.coef.mean(axis=0)

    def _log_baseline(self, strata: Array) -> Array:
        assert isinstance(self.fitted, SelectionResults | CoxFits)
        zero, times = np.zeros(len(strata)), np.array([self.horizon])
        values = np.mean([own.log_hazard(zero, strata, times)[:, 0] for own in self.fitted.baselines], axis=0)
        if np.isnan(values).any():
            raise ValueError(
                f"The horizon, {self.horizon:g}, lies beyond the last follow-up time, or before the first entry, "
                "of the fit or of a stratum."
            )
        return values

    def predict(self, new_data: Tables, rng: Seed, offset: PerSubject = None, strata: PerSubject = None) -> Predicted:
        """A set for each imputation that is given, or one for a table. None stands for the fit's own subjects."""
        design = self.design
        terms = self.fitted.term_numbers
        if isinstance(self.fitted, ABSLOPEResults) and isinstance(new_data, pd.DataFrame):
            eta = self.fitted.predict(new_data, offset=offset).to_numpy()[None]
            return Predicted(eta, np.zeros(eta.shape), np.zeros(eta.shape))
        reads_strata = design.spec.strata_columns if self.horizon is not None else ()
        rows = NewRows(design, terms, new_data, offset, rng, further_columns=reads_strata)
        coef = self.coef
        # A Cox model's rows come uncentred, and its baseline is for centred ones.
        shift = design.centre[design.columns(terms)] @ coef if design.is_survival else 0
        eta, offsets = np.array([(x @ coef - shift + own, own) for x, own in rows]).swapaxes(0, 1)
        log_hazard = np.zeros(eta.shape)
        if self.horizon is not None:
            log_hazard = eta + [self._log_baseline(own) for own in rows.strata(strata)]
        predicted = Predicted(eta, offsets, log_hazard)
        return predicted.averaged() if rows.filled else predicted

    def within_splines(self, frame: pd.DataFrame) -> pd.DataFrame:
        """A B-spline has no value beyond the fit's range, so held-out rows get the one at its end."""
        design = self.design
        variables = [own for own in design.coding.encoders if "bs(" in (own.code or "")]
        frame = frame.copy()
        for name in {name for own in variables for name in own.columns if name in frame}:
            if frame[name].dtype.kind in "fiu":
                values = pd.concat([own[name] for own in design.data.stored_frames])
                frame[name] = frame[name].clip(values.min(), values.max())
        return frame
