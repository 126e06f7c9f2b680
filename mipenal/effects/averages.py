"""Means of a fit's predictions over its own subjects, with their variance."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._typing import Array
from ..design.model_rows import ModelRows, fitted_rows
from ..fitting.fitted import Fit
from ..fitting.level_fit import LevelFit
from ..fitting.protocol import ExpectedOutcome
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


def differences(first: list[Average], second: list[Average]) -> list[Average]:
    """Level by level of the outcome."""
    return [minuend.minus(subtrahend) for minuend, subtrahend in zip(first, second)]


def _outcomes(fit: Fit, horizon: float | None) -> list[ExpectedOutcome]:
    if isinstance(fit, LevelFit):
        return [fit.level(k) for k in range(len(fit.design.family.levels))]
    return [fit.outcome(horizon)]


class Averages:
    """The expected outcome of a fit, averaged so that each subject counts once."""

    def __init__(self, fit: Fit, horizon: float | None) -> None:
        self.fit = fit
        self.sample = fit.design.sample
        self.sample.question_subjects()
        fit.require_maximum("Margins need")
        self.horizon = fit.read_horizon(horizon)
        self.outcomes = _outcomes(fit, horizon)
        self.outcome = self.outcomes[0]  # all rest on the same parameters, so any one gives the variances
        self.outcome.require_variance()

    @property
    def is_design_based(self) -> bool:
        """A survey's margins are of its population. Any others take the subjects as fixed."""
        return self.sample.sampling.stages is not None

    def fitted_rows(self, d: int) -> ModelRows:
        return fitted_rows(self.fit.design, d, self.fit.terms)

    def of(self, d: int, rows: ModelRows, factor: Array | float = 1.0) -> list[Average]:
        """The mean of each row's expected outcome times its ``factor``: one, or one for each level of the outcome."""
        weights = self.sample.outcome_weights[d]
        standing = weights > 0  # the predictions of the others may overflow
        factored = (weights * factor)[standing]
        rows = rows if standing.all() else rows.take(standing)
        averages = []
        for outcome in self.outcomes:
            means, gradient = outcome.linearised(d, rows, factored)
            parts = np.zeros(len(weights))
            parts[standing] = factored * means
            value = parts.sum()
            averages.append(Average(value, gradient, parts - self.sample.subject_weights[d] * value))
        return averages

    def slope(self, d: int, rows: ModelRows, variable: Counterfactual, slopes: Array) -> list[Average]:
        """The mean slope of the outcome: its central difference along the ``slopes`` of each row's columns."""
        coef = self.fit.coef[d]
        errors = np.sqrt(np.diag(self.fit.require_uncertainty().cov[d]))[: len(coef)]
        # With the errors, a coefficient near zero does not make the step large.
        by_column = (np.abs(coef) + np.nan_to_num(errors)).reshape(rows.x.shape[1], -1).max(axis=1)
        sizes = np.append(by_column[variable.moved_columns], [1.0] * variable.moves_offset)
        speed = np.abs(slopes) @ sizes / self._unit(d, rows)
        factors = speed / (2 * STEP)  # one over the distance between the two points
        change = slopes * (STEP / np.where(speed > 0, speed, 1))[:, None]
        above, below = (self.of(d, variable.shifted(rows, sign * change), factors) for sign in (1, -1))
        return differences(above, below)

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
