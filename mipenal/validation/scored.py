"""One set of predictions beside the outcomes, and how each measure is computed from them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from .._typing import Array
from ..families import Family, get_family
from ..families.cells import CellTable
from ..families.outcomes import Binary
from ..families.response import Response
from ..families.survival import SurvivalResponse
from ..solvers.stack import Stack
from ..solvers.unpenalised import fit_many
from .discrimination import auc, concordance
from .measures import Measure
from .thresholds import NO_THRESHOLDS, Thresholds


class Periods(NamedTuple):
    """For rows that are parts of a subject's time at risk: each row's subject, and which rows are a subject's first."""

    subjects: Array
    is_first: Array

    def totals(self, values: Array) -> Array:
        """On each row, the sum of ``values`` over the rows of its subject."""
        return np.bincount(self.subjects, values)[self.subjects]


@dataclass(frozen=True, kw_only=True)
class Scored:
    """Predictions of the mean beside the outcomes, each (rows,). A row of weight zero is not scored.

    Each name in `MEASURES` that suits the outcome is a method here.

    Attributes
    ----------
    eta : Array
        The linear predictor, with the ``offset``.
    fold : Array
        Predictions are only ranked within a fold, since each has a model of its own.
    subjects : Array or None
        Each row's subject, which the measures at ``thresholds`` count.
    """

    family: Family
    response: Response
    weight: Array
    eta: Array
    offset: Array
    fold: Array
    periods: Periods | None = None
    thresholds: Thresholds = NO_THRESHOLDS
    subjects: Array | None = None

    def measures(self) -> dict[str, Measure]:
        return {name: getattr(self, name)() for name in self.family.outcome.measures} | self.threshold_measures()

    def threshold_measures(self) -> dict[str, Measure]:
        return {
            self.thresholds.row(name, threshold): getattr(self, name)(threshold)
            for threshold in self.thresholds.values
            for name in self.family.outcome.threshold_measures
        }

    @property
    def prediction(self) -> Array:
        """What a user is shown for each row."""
        return self.mean

    @property
    def y(self) -> Array:
        return self.response.values[0]

    @cached_property
    def mean(self) -> Array:
        return self.family.link.inverse(self.eta)

    def among(self, marked: Array) -> "Scored":
        """With only the ``marked`` rows scored."""
        return replace(self, weight=self.weight * marked)

    def by_subject(self) -> "Scored | None":
        """The observed and the predicted mean of whole subjects, which is what the curves show."""
        return self._joined or self

    @cached_property
    def _joined(self) -> "Scored | None":
        """Each subject's observed and expected totals on its first row, if the rows are periods."""
        if self.periods is None:
            return None
        counted = self.weight > 0
        expected = np.where(counted, self.periods.totals(self.mean * counted), 1)
        return Scored(
            family=self.family,
            response=Response(self.periods.totals(self.y * counted)[None]),
            weight=self.weight * self.periods.is_first,
            eta=self.family.link.apply(expected),
            offset=np.zeros(len(self.eta)),
            fold=self.fold,
        )

    # Discrimination

    def _ranking(self, rows: Array) -> Measure:
        return auc(self.eta[rows], self.y[rows], self.weight[rows])

    def _ranking_within_folds(self) -> Measure:
        influence = np.zeros(len(self.eta))
        values = []
        counted = self.weight > 0
        for k in np.unique(self.fold[counted]):
            rows = np.flatnonzero((self.fold == k) & counted)
            measure = self._ranking(rows)
            if not np.isnan(measure.value):  # a fold without events has no pairs
                values.append(measure.value)
                influence[rows] = measure.influence
        return Measure(float(np.mean(values)), influence / len(values)) if values else Measure.undefined(len(influence))

    def auc(self) -> Measure:
        return self._ranking_within_folds()

    # Calibration

    def _regressed_response(self) -> Response:
        return self.response

    def regression(self, x: Array, offset: Array) -> tuple[Array, Array] | None:
        """The coefficients of the outcome on ``x``, and the (rows, columns) influences; None if there is no fit."""
        if np.count_nonzero(self.weight) <= x.shape[1] or not self.weight @ np.abs(self.y):
            return None
        stack = Stack(
            family=self.family,
            table=CellTable.of_one(x),
            starts=np.arange(x.shape[1] + 1),
            has_intercept=self.family.has_intercept,
            response=self._regressed_response(),
            offset=offset[None],
            weight=self.weight / self.weight.sum(),
            fold=np.zeros(len(x), np.intp),
        )
        fits = fit_many(stack, np.arange(x.shape[1])[None])
        if fits.status.any():
            return None
        scores, _ = self.family.holding(fits.ancillaries[0, 0]).scores(stack, x, x @ fits.coef[0, 0] + offset)
        return fits.coef[0, 0], -scores @ fits.cov[0, 0]

    def _last_coefficient(self, x: Array, offset: Array) -> Measure:
        if (found := self.regression(x, offset)) is None:
            return Measure.undefined(len(x))
        coef, influence = found
        return Measure(coef[-1], influence[:, -1])

    def calibration_intercept(self) -> Measure:
        """The intercept of the outcome's regression on the linear predictor, with the slope held at one."""
        return self._last_coefficient(np.ones((len(self.eta), 1)), self.eta)

    def calibration_slope(self) -> Measure:
        score = self.eta - self.offset
        counted = self.weight > 0
        within_folds = [np.ptp(score[counted & (self.fold == k)]) for k in np.unique(self.fold[counted])]
        if not max(within_folds, default=0) > 1e-10 * np.abs(score).max():
            return Measure.undefined(len(score))  # only empty models, whose intercepts differ by chance
        ones = np.ones((len(score), int(self.family.has_intercept)))
        return self._last_coefficient(np.column_stack([ones, score - score[counted].mean()]), self.offset)

    def _ratio(self, top: Array, bottom: Array | float = 1.0) -> Measure:
        """The ratio of two weighted sums; without ``bottom``, the weighted mean of ``top``."""
        total = np.sum(self.weight * bottom)
        if not total > 0:
            return Measure.undefined(len(top))
        value = self.weight @ top / total
        return Measure(value, self.weight * (top - value * bottom) / total)

    def observed_expected(self) -> Measure:
        return self._ratio(self.y, self.mean)

    # Overall error

    def brier(self) -> Measure:
        return self._ratio((self.y - self.mean) ** 2)

    def _explained(self, squares: Array, squares_about_mean: Array) -> Measure:
        """One less the ratio of two sums of squares. For an outcome that does not vary, the second is only rounding."""
        y = self.y[self.weight > 0]
        if (y == y[:1]).all():
            return Measure.undefined(len(squares))
        unexplained = self._ratio(squares, squares_about_mean)
        return Measure(1 - unexplained.value, -unexplained.influence)

    def rsquared(self) -> Measure:
        return self._explained((self.y - self.mean) ** 2, (self.y - self._ratio(self.y).value) ** 2)

    def scaled_brier(self) -> Measure:
        return self.rsquared()

    def rmse(self) -> Measure:
        squares = (self._joined or self).brier()
        root = np.sqrt(squares.value)
        return Measure(root, squares.influence / (2 * root + 1e-300))

    def deviance(self) -> Measure:
        if self._joined is not None:
            return self._joined.deviance()
        return self._ratio(2 * self.family.terms(self.y, self.eta)[0])

    # Classifying by a threshold of risk

    def _share(self, marked: Array, among: Array) -> Measure:
        """The weighted share of the ``marked`` rows ``among`` some."""
        assert self.subjects is not None
        size = int(np.count_nonzero(np.bincount(self.subjects, self.weight * among)))
        return self._ratio(marked * among, among)._replace(size=size or np.inf)

    def sensitivity(self, threshold: float) -> Measure:
        return self._share(self.mean >= threshold, self.y)

    def specificity(self, threshold: float) -> Measure:
        return self._share(self.mean < threshold, 1 - self.y)

    def ppv(self, threshold: float) -> Measure:
        return self._share(self.y, self.mean >= threshold)

    def npv(self, threshold: float) -> Measure:
        return self._share(1 - self.y, self.mean < threshold)

    def net_benefit(self, threshold: float) -> Measure:
        """The true positives, less the false ones times the odds of the threshold, for each subject."""
        return self._ratio((self.mean >= threshold) * (self.y - (1 - self.y) * threshold / (1 - threshold)))


def censoring_weights(stop: Array, event: Array, weight: Array, horizon: float) -> Array:
    """One over the Kaplan-Meier chance of being seen until the event or the horizon; zero if censored before it."""
    times, position = np.unique(stop, return_inverse=True)
    censored = np.bincount(position, weight * (1 - event))
    # At a tie, the events come first.
    at_risk = np.cumsum(np.bincount(position, weight)[::-1])[::-1] - np.bincount(position, weight * event)
    lost = np.divide(censored, at_risk, out=np.zeros(len(times)), where=censored > 0)
    seen_before = np.append(1, np.cumprod(1 - lost))
    is_known = (event > 0) | (stop >= horizon)
    return is_known / np.maximum(seen_before[np.searchsorted(times, np.minimum(stop, horizon))], 1e-12)


@dataclass(frozen=True, kw_only=True)
class ScoredTimes(Scored):
    """Predictions of a time to an event: log hazard ratios and, if there is a ``horizon``, the ``risk`` by then."""

    response: SurvivalResponse
    horizon: float | None = None
    risk: Array | None = None

    def measures(self) -> dict[str, Measure]:
        found = {"concordance": self._ranking_within_folds(), "calibration_slope": self.calibration_slope()}
        if (binary := self.by_subject()) is None:
            return found
        found = {name: found.get(name) or getattr(binary, name)() for name in self.family.outcome.measures}
        return found | binary.threshold_measures()

    @property
    def prediction(self) -> Array:
        return self.eta if self.risk is None else self.risk

    def by_subject(self) -> Scored | None:
        """Whether each subject had the event by the horizon, weighted for the censoring. None without a horizon."""
        if self.horizon is None or self.risk is None:
            return None
        stop, event, weight = self.response.stop[0], self.y, self.weight
        if self.periods is not None:
            ends = np.full(self.periods.subjects.max() + 1, -np.inf)
            np.maximum.at(ends, self.periods.subjects[weight > 0], stop[weight > 0])
            stop = np.where(weight > 0, ends[self.periods.subjects], stop)
            event = self.periods.totals(event * (weight > 0))
            weight = weight * self.periods.is_first
        return Scored(
            family=get_family(Binary.default_family),
            response=Response(event[None] * (stop <= self.horizon)),
            weight=weight * censoring_weights(stop, event, weight, self.horizon),
            eta=special.logit(self.risk.clip(1e-12, 1 - 1e-12)),
            offset=np.zeros(len(self.eta)),
            fold=self.fold,
            thresholds=self.thresholds,
            subjects=self.subjects,
        )

    def _ranking(self, rows: Array) -> Measure:
        return concordance(self.eta[rows], self.response.take(rows).index, self.weight[rows])

    def _regressed_response(self) -> Response:
        """Each fold gets baseline hazards of its own, since its linear predictor has its own origin."""
        return replace(self.response, strata=self.response.strata * (self.fold.max() + 1) + self.fold)
