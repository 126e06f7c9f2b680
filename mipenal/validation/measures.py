"""The measures of one set of predictions, and their pooling."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from .._typing import Array
from ..families import Family, get_family
from ..families.cells import CellTable
from ..families.response import Response
from ..families.survival import SurvivalResponse
from ..pooling import rubin
from ..sample.sampling import Sampling
from ..solvers.stack import Stack
from ..solvers.unpenalised import fit_many
from .discrimination import Measure, auc, concordance

ORDER = (
    *("auc", "concordance", "brier", "scaled_brier", "calibration_intercept", "calibration_slope"),
    *("observed_expected", "rsquared", "rmse", "deviance"),
)
RANGES = dict.fromkeys(ORDER, (-np.inf, np.inf))
RANGES |= dict.fromkeys(["auc", "concordance", "brier"], (0, 1))
RANGES |= dict.fromkeys(["observed_expected", "rmse", "deviance"], (0, np.inf))
RANGES |= dict.fromkeys(["scaled_brier", "rsquared"], (-np.inf, 1))


def censoring_weights(response: SurvivalResponse, weight: Array, horizon: float) -> Array:
    """One over the Kaplan-Meier chance of being seen until the event or the horizon; zero if censored before it."""
    stop = response.stop[0]
    event = response.values[0]
    times, position = np.unique(stop, return_inverse=True)
    censored = np.bincount(position, weight * (1 - event))
    # At a tie, the events come first.
    at_risk = np.cumsum(np.bincount(position, weight)[::-1])[::-1] - np.bincount(position, weight * event)
    seen_before = np.append(
        1, np.cumprod(1 - np.divide(censored, at_risk, out=np.zeros(len(times)), where=censored > 0))
    )
    is_known = (event > 0) | (stop >= horizon)
    return is_known / np.maximum(seen_before[np.searchsorted(times, np.minimum(stop, horizon))], 1e-12)


@dataclass(frozen=True, kw_only=True)
class Scored:
    """Predictions beside the outcomes, each (subjects,). A subject of weight zero is not scored.

    Attributes
    ----------
    eta : Array
        The linear predictor, with the ``offset``.
    fold : Array
        Predictions are only ranked within a fold, since each has a model of its own.
    risk : Array or None
        For a survival outcome, that by the ``horizon``.
    """

    family: Family
    response: Response
    weight: Array
    eta: Array
    offset: Array
    fold: Array
    risk: Array | None = None
    horizon: float | None = None

    @cached_property
    def as_binary(self) -> "Scored":
        """A survival outcome as the event by the horizon, weighted for the censoring."""
        if not isinstance(self.response, SurvivalResponse):
            return self
        assert self.risk is not None and self.horizon is not None
        return Scored(
            family=get_family("binomial"),
            response=Response(self.response.values * (self.response.stop <= self.horizon)),
            weight=self.weight * censoring_weights(self.response, self.weight, self.horizon),
            eta=special.logit(self.risk.clip(1e-12, 1 - 1e-12)),
            offset=np.zeros(len(self.eta)),
            fold=self.fold,
        )

    def regression(self, x: Array, offset: Array) -> tuple[Array, Array] | None:
        """The coefficients of the outcome on ``x``, and the (subjects, columns) influences; None if there is no fit."""
        response = self.response
        if isinstance(response, SurvivalResponse):
            response = replace(response, strata=response.strata * (self.fold.max() + 1) + self.fold)
        if np.count_nonzero(self.weight) <= x.shape[1] or not self.weight @ np.abs(response.values[0]):
            return None
        stack = Stack(
            family=self.family,
            table=CellTable.of_one(x),
            starts=np.arange(x.shape[1] + 1),
            has_intercept=self.family.has_intercept,
            response=response,
            offset=offset[None],
            weight=self.weight / self.weight.sum(),
            fold=np.zeros(len(x), np.intp),
        )
        fits = fit_many(stack, np.arange(x.shape[1])[None])
        if fits.status.any():
            return None
        scores, _ = self.family.scores(stack, x, x @ fits.coef[0, 0] + offset)
        return fits.coef[0, 0], -scores @ fits.cov[0, 0]

    def _last_coefficient(self, x: Array, offset: Array) -> Measure:
        found = self.regression(x, offset)
        return Measure.undefined(len(x)) if found is None else Measure(found[0][-1], found[1][:, -1])

    def _slope(self) -> Measure:
        score = self.eta - self.offset
        counted = self.weight > 0
        within_folds = [np.ptp(score[counted & (self.fold == k)]) for k in np.unique(self.fold[counted])]
        if not max(within_folds, default=0) > 1e-10 * np.abs(score).max():
            return Measure.undefined(len(score))  # only empty models, whose intercepts differ by chance
        ones = np.ones((len(score), int(self.family.has_intercept)))
        return self._last_coefficient(np.column_stack([ones, score - score[counted].mean()]), self.offset)

    def _ratio(self, top: Array, bottom: Array | float = 1.0) -> Measure:
        total = np.sum(self.weight * bottom)
        if not total > 0:
            return Measure.undefined(len(top))
        value = self.weight @ top / total
        return Measure(value, self.weight * (top - value * bottom) / total)

    def _within_folds(self) -> Measure:
        influence = np.zeros(len(self.eta))
        values = []
        for k in np.unique(self.fold[self.weight > 0]):
            own = np.flatnonzero((self.fold == k) & (self.weight > 0))
            response = self.response.take(own)
            if isinstance(response, SurvivalResponse):
                measure = concordance(self.eta[own], response.index, self.weight[own])
            else:
                measure = auc(self.eta[own], response.values[0], self.weight[own])
            if not np.isnan(measure.value):  # a fold without events has no pairs
                values.append(measure.value)
                influence[own] = measure.influence
        return Measure(float(np.mean(values)), influence / len(values)) if values else Measure.undefined(len(influence))

    def _of_means(self) -> dict[str, Measure]:
        family = self.family
        y = self.response.values[0]
        mean = family.mean(self.eta)
        squares = self._ratio((y - mean) ** 2)
        unexplained = self._ratio((y - mean) ** 2, (y - self._ratio(y).value) ** 2)
        explained = Measure(1 - unexplained.value, -unexplained.influence)
        root = np.sqrt(squares.value)
        rmse = Measure(root, squares.influence / (2 * root + 1e-300))
        measures = {"calibration_intercept": self._last_coefficient(np.ones((len(y), 1)), self.eta)}
        if family.is_least_squares:
            return measures | {"rsquared": explained, "rmse": rmse}
        measures["observed_expected"] = self._ratio(y, mean)
        measures["deviance"] = self._ratio(2 * family.terms(y, self.eta)[0])
        if family.outcome_kind == "count":
            return measures | {"rmse": rmse}
        return measures | {"auc": self._within_folds(), "brier": squares, "scaled_brier": explained}

    def measures(self) -> dict[str, Measure]:
        if not isinstance(self.response, SurvivalResponse):
            found = self._of_means()
        else:
            found = {} if self.horizon is None else self.as_binary._of_means()  # noqa: SLF001
            found.pop("deviance", None)
            found["concordance"] = self._within_folds()
        found["calibration_slope"] = self._slope()
        return {name: found[name] for name in ORDER if name in found}


def _unbounded(name: str, values: Array) -> tuple[Array, Array]:
    """A measure on a scale without limits, and the slope of that transformation."""
    low, high = RANGES[name]
    above, below = np.maximum(values - low, 1e-12), np.maximum(high - values, 1e-12)
    if np.isinf(low) and np.isinf(high):
        return values, np.ones(len(values))
    ends = [(np.log(above), 1 / above)] * bool(np.isfinite(low)) + [(-np.log(below), 1 / below)] * bool(
        np.isfinite(high)
    )
    transformed, slope = np.sum(ends, axis=0)
    return transformed, slope


def _bounded(name: str, values: Array) -> Array:
    low, high = RANGES[name]
    with np.errstate(over="ignore"):
        if np.isfinite(low):
            return special.expit(values) if np.isfinite(high) else np.exp(values)
        return high - np.exp(-values) if np.isfinite(high) else values


def pooled(name: str, by_imputation: list[Measure], sampling: Sampling) -> Array:
    """The estimate, and the ends of its 95% interval."""
    values, slopes = _unbounded(name, np.array([own.value for own in by_imputation]))
    variances = slopes**2 * [sampling.variance(own.influence) for own in by_imputation]
    found = rubin.pool_scalars(values[:, None], variances[:, None], sampling.df)
    return _bounded(name, np.concatenate([found.estimate, *found.interval(0.05)]))


def averaged(measures: list[Measure]) -> Measure:
    """Over the repeats of a cross-validation, as far as they define it."""
    defined = [own for own in measures if not np.isnan(own.value)] or measures
    return Measure(float(np.mean([own.value for own in defined])), np.mean([own.influence for own in defined], axis=0))
