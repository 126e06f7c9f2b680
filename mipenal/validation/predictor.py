"""One fitted model, as validation uses it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._typing import Array, PerSubject, Seed, Tables
from ..design.design import Design
from ..fitting.fits import DesignFits
from ..fitting.fitted import Fit
from ..results.pooled import PooledResults
from ..results.selection import SelectionResults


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
    return res._core.design_fits(
        "This needs a model from PooledGLM, PooledCox or a selector. State the model with one of those."
    )


def fit_of(fitted: SelectionResults | DesignFits) -> Fit:
    return fitted._core.fit if isinstance(fitted, SelectionResults) else fitted.fit


@dataclass(frozen=True)
class Predictor:
    fitted: SelectionResults | DesignFits
    horizon: float | None

    @property
    def design(self) -> Design:
        return fit_of(self.fitted).design

    def predict(
        self, new_data: Tables, rng: Seed, offset: PerSubject = None, strata: PerSubject = None, clamp: bool = False
    ) -> Predicted:
        """A set for each imputation that is given, or one for a table. None stands for the fit's own subjects."""
        fit = fit_of(self.fitted)
        return Predicted(
            *fit.point_predictions(new_data, horizon=self.horizon, offset=offset, strata=strata, rng=rng, clamp=clamp)
        )
