"""A model with its coefficients. Predictions, curves, margins and validation ask it for a `Quantity`."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._typing import Array
from ..design.design import Design
from ..design.model_rows import ModelRows
from ..design.new_data import NewData
from ..solvers.covariance import WITHHOLD_FROM, Covariance, missed_share
from .protocol import Outcome, Quantity, Scale


@dataclass(frozen=True)
class Uncertainty:
    """The covariance of each imputation's coefficients.

    Attributes
    ----------
    covariance : Covariance
        How it was estimated.
    cov : (imputations, columns, columns)
    spread : (imputations, 2, columns, columns)
        What `missed_share` needs. It is empty unless the covariance is a robust one.
    """

    covariance: Covariance
    cov: Array
    spread: Array

    def missed(self, contrasts: Array, d: int | None = None) -> Array:
        """The share of each contrast's variance that the covariance misses: in imputation d, or on average."""
        if not self.spread.size:
            return np.zeros(len(contrasts))
        if d is None:
            return missed_share(self.spread, contrasts).mean(axis=0)
        return missed_share(self.spread[d], contrasts)

    def is_blind(self, contrasts: Array, d: int | None = None) -> Array:
        """Whether the covariance misses so much of each contrast's variance that none is given."""
        return self.missed(contrasts, d) > WITHHOLD_FROM

    def variances(self, d: int, contrasts: Array) -> Array:
        variances = np.einsum("ij,ij->i", contrasts @ self.cov[d], contrasts)
        variances[self.is_blind(contrasts, d)] = np.nan
        return variances


@dataclass(frozen=True)
class Fit:
    """Some terms of a design with their coefficients. This class serves a model whose mean has a link function.

    A model that predicts anything else is a subclass, which `fit_class` finds.

    Attributes
    ----------
    coef : (imputations, columns)
        Of the terms' centred columns. A selector has one row, for all imputations.
    uncertainty : Uncertainty or None
        A selector has none.
    failure : str or None
        Why the coefficients are no maximum of the likelihood, if they should have been one and are not.
    """

    title: ClassVar[str] = "Pooled regression"

    design: Design
    terms: Array
    coef: Array
    uncertainty: Uncertainty | None = None
    failure: str | None = None

    @property
    def columns(self) -> Array:
        return self.design.columns(self.terms)

    def require_maximum(self, subject: str = "This needs") -> None:
        if self.failure is not None:
            raise ValueError(f"{subject} the maximum of the likelihood. {self.failure}")

    def require_uncertainty(self) -> Uncertainty:
        assert self.uncertainty is not None, "a selector's own coefficients have no covariance"
        return self.uncertainty

    def linear_predictor(self) -> Quantity:
        """That of the centred columns, with the offset."""
        return LinearPredictor(self)

    def prediction(self, times: ArrayLike | None = None) -> Quantity:
        """What ``predict`` gives: the mean outcome or, for a survival model with ``times``, survival."""
        if times is not None:
            raise _needs_survival("times")
        return LinearPredictor(self)

    def read_horizon(self, horizon: float | None) -> float | None:
        """The time by which risks are taken, checked."""
        if horizon is not None:
            raise _needs_survival("horizon")
        return None

    def outcome(self, horizon: float | None = None) -> Outcome:
        """The expected outcome: the mean or, for a survival model, the risk by the ``horizon``."""
        self.read_horizon(horizon)
        return LinearPredictor(self)

    def curve_times(self) -> tuple[Array, str]:
        """The times at which a survival curve is drawn, and the label of their axis."""
        raise _needs_survival("plot_survival")

    def observed_outcome(self) -> Array:
        """What residuals are taken from: each row's outcome, as its mean over the imputations."""
        return self.design.stack.response.values.mean(axis=0)

    def without_data(self, design: Design) -> "Fit":
        """A copy that still predicts. ``design`` is this one's, without its data."""
        uncertainty = self.uncertainty
        if uncertainty is not None:
            uncertainty = replace(uncertainty, covariance=Covariance(uncertainty.covariance.kind))
        return replace(self, design=design, uncertainty=uncertainty)


def _needs_survival(what: str) -> ValueError:
    return ValueError(f"{what} needs a survival outcome, such as 'Surv(time, event) ~ x'.")


@dataclass(frozen=True)
class LinearPredictor:
    """eta = (x + origin) @ coef + offset. Its mean is the inverse link, whose Jacobian is (d mean / d eta) x."""

    fit: Fit
    origin: Array | None = None  # added to the centred columns
    needs_strata = False

    @property
    def scale(self) -> Scale:
        return self.fit.design.family

    @property
    def count(self) -> int:
        return len(self.fit.coef)

    @property
    def is_risk(self) -> bool:
        return self.fit.design.family.outcome_kind == "binary"

    def _columns(self, rows: ModelRows) -> Array:
        return rows.x if self.origin is None else rows.x + self.origin

    def values(self, d: int, rows: ModelRows) -> Array:
        return self._columns(rows) @ self.fit.coef[d] + rows.offset

    def variances(self, d: int, rows: ModelRows) -> Array:
        return self.variances_along(d, self._columns(rows))

    def averaged(self, rows: ModelRows) -> Array:
        return self._columns(rows) @ self.fit.coef.mean(axis=0) + rows.offset

    def settle(self, values: Array, variances: Array | None) -> None:
        """Linear predictors can be pooled as they are."""

    def require_variance(self) -> None:
        """Every row has one."""

    def linearised(self, d: int, rows: ModelRows, weights: Array) -> tuple[Array, Array]:
        family = self.fit.design.family
        eta = self.values(d, rows)
        slopes = family.terms(np.zeros(1), eta)[2]
        return family.mean(eta), (weights * slopes) @ self._columns(rows)

    def variances_along(self, d: int, gradients: Array) -> Array:
        return self.fit.require_uncertainty().variances(d, gradients)


def evaluate(quantity: Quantity, new_data: NewData, with_variances: bool = False) -> tuple[Array, Array | None]:
    """A quantity's values and perhaps their variances, each (predictions, rows) or (predictions, rows, times).

    Prediction k pairs the fit's imputation k with that of the rows, and whichever has fewer starts over.
    """
    count = max(quantity.count, len(new_data))
    values = np.empty(0)
    variances = None
    for first, rows in enumerate(new_data):
        for k in range(first, count, len(new_data)):
            d = k % quantity.count
            found = quantity.values(d, rows)
            if k == 0:
                _checks.require_memory(4.0 * count * found.size, "This prediction", "Use fewer rows or times.")
                values = np.empty((count, *found.shape))
                variances = np.empty(values.shape) if with_variances else None
            values[k] = found
            if variances is not None:
                variances[k] = quantity.variances(d, rows)
    quantity.settle(values, variances)
    return values, variances
