"""A model with its coefficients. Predictions, curves, margins and validation ask it for a `Quantity`."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .. import _checks
from .._typing import Array, PerRow, Seed, Tables
from ..design.design import Design
from ..design.filling import Auxiliary
from ..design.model_rows import ModelRows, fitted_rows
from ..design.new_data import NewData
from ..exceptions import DataWarning, warn
from ..families.links import Identity
from ..formula.written.sheet import Symbols
from ..report.note import Note
from ..solvers.covariance import WITHHOLD_FROM, Covariance, lone_share, missed_share
from .endings import Ending
from .protocol import ExpectedOutcome, Quantity, Scale


@dataclass(frozen=True)
class Uncertainty:
    """The covariance of each imputation's coefficients.

    Attributes
    ----------
    covariance : Covariance
        How it was estimated.
    cov : (imputations, columns, columns)
    spread : (imputations, 3, columns, columns)
        What `missed_share` and `lone_share` need. It is empty unless the covariance is a robust one.
    ancillaries : (imputations, parameters)
        Those that the covariance holds fixed, such as a dispersion.
    """

    covariance: Covariance
    cov: Array
    spread: Array
    ancillaries: Array

    def missed(self, contrasts: Array, d: int | None = None) -> Array:
        """The share of each contrast's variance that the covariance misses: in imputation d, or on average."""
        if not self.spread.size:
            return np.zeros(len(contrasts))
        if d is None:
            return missed_share(self.spread, contrasts).mean(axis=0)
        return missed_share(self.spread[d], contrasts)

    def is_blind(self, contrasts: Array, d: int | None = None) -> Array:
        """Whether single units decide so much of each contrast that no variance is given."""
        if not self.spread.size:
            return np.zeros(len(contrasts), bool)
        if d is None:
            return lone_share(self.spread, contrasts).mean(axis=0) > WITHHOLD_FROM
        return lone_share(self.spread[d], contrasts) > WITHHOLD_FROM

    def variances(self, d: int, contrasts: Array) -> Array:
        variances = np.einsum("ij,ij->i", contrasts @ self.cov[d], contrasts)
        variances[self.is_blind(contrasts, d)] = np.nan
        return variances


class PointPredictions(NamedTuple):
    """(sets, rows) predictions by the mean coefficients: a set for each imputation of the rows that was given.

    Attributes
    ----------
    eta
        The linear predictor of the centred columns, with the offset.
    offset
    at_horizon
        The values of `Fit.outcome` on its link's scale, such as the log cumulative hazard. Zero without a horizon.
    """

    eta: Array
    offset: Array
    at_horizon: Array


class LevelPredictions(NamedTuple):
    """What stands for `PointPredictions` if the outcome has levels: (sets, levels, rows) probabilities."""

    probabilities: Array


Predictions: TypeAlias = PointPredictions | LevelPredictions  # in each field, the first axis is sets and the last rows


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
    ancillaries : (imputations, parameters) or None
        The family's parameters beside the coefficients, such as thresholds, for the centred columns.
    """

    title: ClassVar[str] = "Pooled regression"

    design: Design
    terms: Array
    coef: Array
    uncertainty: Uncertainty | None = None
    failure: str | None = None
    ancillaries: Array | None = None

    @property
    def columns(self) -> Array:
        return self.design.columns(self.terms)

    def require_maximum(self, subject: str = "This needs") -> None:
        if self.failure is not None:
            raise ValueError(f"{subject} the maximum of the likelihood. {self.failure}")

    def require_uncertainty(self) -> Uncertainty:
        assert self.uncertainty is not None, "a selector's own coefficients have no covariance"
        return self.uncertainty

    def rows_for(
        self,
        quantity: Quantity,
        new_data: Tables,
        offset: PerRow = None,
        strata: PerRow = None,
        auxiliary: Auxiliary = (),
        rng: Seed = 0,
        clamp: bool = False,
        every_copy: bool = False,
    ) -> NewData:
        """As much of ``new_data`` as the quantity needs. None stands for the fit's own rows."""
        return NewData(
            self.design,
            self.terms,
            new_data,
            offset=offset,
            strata=strata,
            with_strata=quantity.needs_strata,
            auxiliary=auxiliary,
            rng=rng,
            clamp=clamp,
            every_copy=every_copy,
        )

    def point_predictions(
        self,
        new_data: Tables,
        *,
        horizon: float | None = None,
        offset: PerRow = None,
        strata: PerRow = None,
        rng: Seed = 0,
        clamp: bool = False,
        as_one: bool = False,
    ) -> Predictions:
        """What validation scores. The draws of one table's gaps are averaged and, ``as_one``, any other sets too."""
        if self.failure is not None:
            raise ValueError(self.failure)
        outcome = None if horizon is None else self.outcome(horizon)
        quantity = outcome or LinearPredictor(self)
        tables = self.rows_for(quantity, new_data, offset, strata, (), rng, clamp, every_copy=True)
        return self.points_of(tables, outcome, as_one or tables.filled)

    def points_of(self, tables: NewData, outcome: ExpectedOutcome | None, as_one: bool) -> Predictions:
        """The `point_predictions` of rows that are ready. ``outcome`` is that at the horizon, if there is one."""
        linear = LinearPredictor(self)
        found = np.zeros((3, len(tables), len(tables.index)))
        for k, rows in enumerate(tables):
            found[:2, k] = linear.averaged(rows), rows.offset
            if outcome is not None:
                found[2, k] = outcome.averaged(rows)
        return PointPredictions(*(found.mean(axis=1, keepdims=True) if as_one else found))

    def prediction(self, times: ArrayLike | None = None) -> Quantity:
        """What ``predict`` gives: the mean outcome or, for a survival model with ``times``, survival."""
        if times is not None:
            raise _needs_survival("times")
        return LinearPredictor(self)

    def labelled(self, predicted: Array, index: pd.Index) -> pd.Series | pd.DataFrame:
        """What ``predict`` returns for the rows with these labels."""
        return pd.Series(predicted, index=index)

    def ending(self, symbols: Symbols, times: ArrayLike | None = None) -> Ending:
        """`prediction`, written out for a published equation. ``symbols`` names any further columns that it reads."""
        if times is not None:
            raise _needs_survival("times")
        family = self.design.family
        sentence = f"The predicted {family.outcome.mean_name} is {family.link.words}."
        return Ending(lines=[f"return float({family.link.code})"], sentences=[sentence])

    @staticmethod
    def read_horizon(horizon: float | None) -> float | None:
        """The time by which risks are taken, checked."""
        if horizon is not None:
            raise _needs_survival("horizon")
        return None

    def outcome(self, horizon: float | None = None) -> ExpectedOutcome:
        """The expected outcome: the mean or, for a survival model, the risk by the ``horizon``."""
        self.read_horizon(horizon)
        return LinearPredictor(self)

    def question_risks(self) -> list[Note]:
        """Warn of what keeps the predicted risks from being those of real subjects, and return it for a footnote."""
        return []

    def curve_times(self) -> tuple[Array, str]:
        """The times at which a survival curve is drawn, and the label of their axis."""
        raise _needs_survival("plot_survival")

    def observed_outcome(self) -> Array:
        """What residuals are taken from: each row's outcome, as its mean over the imputations."""
        return self.design.by_given_row(self.design.stack.response.values.mean(axis=0))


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
        return self.fit.design.family.link

    @property
    def count(self) -> int:
        return len(self.fit.coef)

    @property
    def is_linear(self) -> bool:
        return isinstance(self.scale, Identity)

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
        self._question(values.mean(axis=0))

    def _question(self, eta: Array) -> None:
        family = self.fit.design.family
        if family.impossible_means(eta).any():
            warn(
                f"Some rows are predicted an impossible {family.outcome.mean_name}, since the {family.link.name} link "
                "keeps only the fitted rows within its range. The family's default link keeps all of them there.",
                DataWarning,
            )

    def require_variance(self) -> None:
        """Every row has one."""

    def linearised(self, d: int, rows: ModelRows, weights: Array) -> tuple[Array, Array]:
        link = self.fit.design.family.link
        eta = self.values(d, rows)
        self._question(eta)
        return link.inverse(eta), (weights * link.derivative(eta)) @ self._columns(rows)

    def variances_along(self, d: int, gradients: Array) -> Array:
        return self.fit.require_uncertainty().variances(d, gradients)

    def influence(self, d: int, gradients: Array) -> Array:
        rows = fitted_rows(self.fit.design, d, self.fit.terms)
        stack = self.fit.design.stack.with_design(d, rows.x)
        family = stack.family.holding(self.fit.require_uncertainty().ancillaries[d])
        loss_slopes, roots = family.scores(stack, rows.x, self.values(d, rows))
        return -np.linalg.solve(roots.T @ roots, gradients.T).T @ loss_slopes.T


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
