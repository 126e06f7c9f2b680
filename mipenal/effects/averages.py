"""Means of a fit's predictions over its own subjects, with their variance."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._typing import Array
from ..design.model_rows import ModelRows, fitted_rows
from ..fitting.fitted import Fit
from .counterfactuals import Counterfactual

STEP = 1e-5  # of the linear predictor, for the slope of the outcome in it


class Average(NamedTuple):
    """A weighted mean over the subjects of one imputation.

    Attributes
    ----------
    gradient
        In the fit's parameters.
    deviations
        Each row's weight times its distance from the mean: its part in the error that sampling the subjects makes.
    """

    value: float
    gradient: Array
    deviations: Array

    def minus(self, other: "Average") -> "Average":
        return Average(self.value - other.value, self.gradient - other.gradient, self.deviations - other.deviations)

    def logarithm(self) -> "Average":
        if not self.value > 0:
            raise ValueError(f"A ratio needs positive means, but one is {self.value:.3g}. Use contrast='difference'.")
        return Average(np.log(self.value), self.gradient / self.value, self.deviations / self.value)


class Averages:
    """The expected outcome of a fit, averaged so that each subject counts once."""

    def __init__(self, fit: Fit, horizon: float | None) -> None:
        self.fit = fit
        self.sample = fit.design.sample
        self.sample.question_subjects()
        fit.require_maximum("Margins need")
        self.horizon = fit.read_horizon(horizon)
        self.outcome = fit.outcome(horizon)
        self.outcome.require_variance()

    @property
    def is_design_based(self) -> bool:
        """A survey's margins are of its population. Any others take the subjects as fixed."""
        return self.sample.sampling.stages is not None

    def fitted_rows(self, d: int) -> ModelRows:
        return fitted_rows(self.fit.design, d, self.fit.terms)

    def of(self, d: int, rows: ModelRows, factor: Array | float = 1.0) -> Average:
        """The mean of each row's expected outcome times its ``factor``."""
        weights = self.sample.outcome_weights[d]
        standing = weights > 0  # the predictions of the others may overflow
        factored = (weights * factor)[standing]
        means, gradient = self.outcome.linearised(d, rows if standing.all() else rows.take(standing), factored)
        parts = np.zeros(len(weights))
        parts[standing] = factored * means
        value = parts.sum()
        return Average(value, gradient, parts - self.sample.subject_weights[d] * value)

    def slope(self, d: int, rows: ModelRows, variable: Counterfactual, slopes: Array) -> Average:
        """The mean slope of the outcome: its central difference along the ``slopes`` of each row's columns."""
        coef = self.fit.coef[d, variable.moved_columns]
        errors = np.sqrt(np.diag(self.fit.require_uncertainty().cov[d]))[variable.moved_columns]
        # With the errors, a coefficient near zero does not make the step large.
        sizes = np.append(np.abs(coef) + np.nan_to_num(errors), [1.0] * variable.moves_offset)
        speed = np.abs(slopes) @ sizes / self._unit(d, rows)
        factors = speed / (2 * STEP)  # one over the distance between the two points
        change = slopes * (STEP / np.where(speed > 0, speed, 1))[:, None]
        above, below = (self.of(d, variable.shifted(rows, sign * change), factors) for sign in (1, -1))
        return above.minus(below)

    def _unit(self, d: int, rows: ModelRows) -> float:
        """The scale of the linear predictor: one, unless that is in the outcome's own unit."""
        if not self.outcome.is_linear:
            return 1.0
        return float(np.abs(self.outcome.values(d, rows)[self.sample.counted[d]]).mean()) or 1.0

    def variances(self, d: int, averages: Sequence[Average]) -> Array:
        gradients = np.array([average.gradient for average in averages])
        variances = self.outcome.variances_along(d, gradients)
        if not self.is_design_based:
            return variances
        # Each row moves the coefficients and the mean of the predictions. Both go through the design together.
        for k, influence in enumerate(self.outcome.influence(d, gradients)):
            linearised = self.sample.variance(influence, d)
            # Replicate weights refit the model, which the linear influence only approximates.
            stretch = np.sqrt(variances[k] / linearised) if linearised > 0 else 0 * variances[k]
            variances[k] = self.sample.variance(stretch * influence + averages[k].deviations, d)
        return variances
