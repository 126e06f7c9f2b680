"""Generalised linear models: a distribution and a link, whose loss is a sum over rows."""

from typing import Any

import numpy as np

from .._typing import Array
from .ancillary import DISPERSION
from .cells import CellTable
from .distributions import Distribution, Gaussian, Poisson
from .family import Family, Newton, Pass, Status
from .links import Identity, Link, Log
from .numpy_newton import Regression
from .response import Response
from .row_loss import RowLoss
from .rows import Rows

_NEAR_EDGE = 1e-9  # how close to an impossible mean a fit may start


class GLM(Family):
    """Any distribution with any link that suits it, fitted in NumPy."""

    def __init__(self, distribution: Distribution, link: Link) -> None:
        self.distribution = distribution
        self.link = link
        self.name = distribution.name
        self.outcome = distribution.outcome
        self.model_name = distribution.models[link.name]
        self.estimates_scale = distribution.estimates_scale
        self.has_quadratic_loss = isinstance(distribution, Gaussian) and link == Identity()
        self.has_poisson_variance = isinstance(distribution, Poisson) and not distribution.estimates_scale
        self.can_saturate = self.outcome.has_two_levels
        self.ancillaries = (DISPERSION,) if distribution.estimates_scale or distribution.has_shape else ()
        self.has_likelihood = distribution.has_likelihood
        self.has_edge = bool(np.isfinite(self._row_loss.bounds).any())
        self.way_round = distribution.way_round

    @property
    def options(self) -> dict[str, Any]:
        return {"family": self.name, "link": self.link.name, **self.distribution.options}

    @property
    def label(self) -> str:
        fixed = "".join(f", {name} {value:g}" for name, value in self.distribution.options.items())
        return f"{self.name} ({self.link.name} link{fixed})"

    @property
    def model_details(self) -> tuple[str, ...]:
        return tuple(f"a {name} fixed at {value:g}" for name, value in self.distribution.options.items())

    def ratio_for(self, response: Response, has_offset: bool) -> str | None:
        return self.outcome.ratio_of_means(response, has_offset) if self.link == Log() else self.link.ratio

    def impossible_means(self, eta: Array) -> Array:
        low, high = self._row_loss.bounds
        return (eta < low) | (eta > high)

    @property
    def _row_loss(self) -> RowLoss:
        return RowLoss(self.distribution, self.link)

    def holding(self, ancillaries: Array) -> Family:
        if not self.distribution.has_shape:
            return self
        return type(self)(self.distribution.with_shape(float(ancillaries[0])), self.link)

    def remarks(self, ancillaries: Array) -> list[str]:
        return self.distribution.remarks(ancillaries)

    def start(self, data: Rows) -> Array:
        if self.link == Identity():
            return data.mean(data.y - data.offset)
        mean = data.mean(data.y)
        mean = np.minimum(np.where(mean > 0, mean, _NEAR_EDGE), self.distribution.means[1] - _NEAR_EDGE)
        if self.link != Log():
            return self.link.apply(mean) - data.mean(data.offset)
        # log(events / exposure), with the largest offset taken out so that nothing overflows
        offset = np.where(data.weights > 0, data.offset, -np.inf)
        top = offset.max()
        exposure = data.mean(np.exp(offset - top)) + 1e-300
        return np.log(mean) - np.log(exposure) - top

    def terms(self, y: Array, eta: Array) -> tuple[Array, Array, Array]:
        slope, expected, _ = self._row_loss.derivatives(y, eta)
        return self._row_loss.values(y, eta), slope, expected

    def losses(self, data: Rows, eta: Array) -> Array:
        return data.mean(np.where(data.weights > 0, self.terms(data.y, eta)[0], 0))

    def _weighted_terms(self, data: Rows, coef: Array, counted: Array) -> Array:
        """(3, m, n) `terms` times the weights, for the rows that are ``counted``."""
        if self.distribution.has_shape and not self.distribution.options:
            raise NotImplementedError(f"To be penalised, the {self.name} family must subclass Profiled.")
        weights = data.weights * counted
        return np.where(weights > 0, self.terms(data.y, data.linear_predictor(coef)), 0) * weights

    def gradients(self, data: Rows, coef: Array, left_out: Array, table_out: CellTable) -> Pass:
        found = []
        for fit, fold in zip(coef, left_out):
            loss, slope, curvature = self._weighted_terms(data, fit, data.fold != fold)
            held_out = self._weighted_terms(data, fit, data.fold == fold)[0]
            gradient = table_out.transposed_times(slope[None], data.copies)[0] * (data.copies / data.m)
            found.append([gradient, *(data.by_copy(part.sum(axis=1)) for part in (loss, held_out, curvature))])
        return Pass(*map(np.array, zip(*found)))

    def hessians(self, data: Rows, coef: Array, left_out: int) -> Array:
        return data.weighted_grams(self._weighted_terms(data, coef, data.fold != left_out)[2])

    def rows_at_edge(self, data: Rows, coef: Array) -> Array:
        return self.impossible_means(data.linear_predictor(coef)) & (data.weights > 0)

    def slope_unit(self, data: Rows) -> float:
        """With the slope -(y - mean) mean' / V, taken at the mean outcome."""
        mean = data.mean(data.y).mean()
        with np.errstate(all="ignore"):
            eta = self.link.apply(mean)
            unit = self.link.derivative(eta) / self.distribution.moments_at(mean, eta, self.link)[1]
        return float(unit) if 0 < unit < np.inf else 1.0

    def ancillaries_at(self, data: Rows, coef: Array, left_out: int = -1) -> Array | None:
        """A scale does not move the coefficients, and is found after them. Least squares is spared that pass."""
        if not self.estimates_scale or self.has_quadratic_loss:
            return None
        eta = data.linear_predictor(coef)
        scales = map(self.distribution.most_likely_scale, self.losses(data, eta), self.mean_pearson(data, eta))
        return np.array(list(scales))[:, None]

    def mean_pearson(self, data: Rows, eta: Array) -> Array:
        """Each copy's mean of the squared residuals over the variance function."""
        return data.mean(np.where(data.weights > 0, self._row_loss.pearson(data.y, eta), 0))

    def scores(self, data: Rows, z: Array, eta: Array) -> tuple[Array, Array]:
        weight = data.subjects * data.weight
        _, slope, curvature = self.terms(data.y[0], eta)
        if not weight.all():  # a row without weight may have an impossible mean
            slope, curvature = np.where(weight > 0, [slope, curvature], 0)
        return z * (weight * slope)[:, None], z * np.sqrt(weight * curvature)[:, None]

    def fit_measures(self, data: Rows, deviances: Array, ancillaries: Array, at_pooled: Array) -> Array:
        if not np.isfinite(at_pooled).all():
            raise ValueError(
                "D3 needs the likelihood at the pooled coefficients, but in some imputation those give an impossible "
                f"{self.outcome.mean_name}. Use D1."
            )
        return self.distribution.fit_measures(data.y[:, data.weight > 0], deviances, ancillaries, at_pooled)

    def at_best_scale(self, deviance: Array) -> Array:
        return self.distribution.at_best_scale(deviance)

    def newton(self, data: Rows, weight: Array, columns: Array, coef: Array, ridge: float, tol: float) -> Newton:
        found = Newton.empty(coef, len(self.ancillaries))
        rows = np.flatnonzero(weight)
        for model, d in np.ndindex(found.loss.shape):
            regression = Regression(
                loss=self._row_loss,
                z=data.table.imputation(d, columns[model])[rows],
                y=data.y[d, rows],
                offset=data.offset[d, rows],
                weight=weight[rows],
                ridge=ridge,
                tol=tol,
            )
            regression, minimum = regression.fit(coef[model, d])
            inverse = regression.inverse_information(minimum.coef)
            is_singular = inverse is None and minimum.status == Status.CONVERGED
            coef[model, d] = minimum.coef
            found.inverse_hessian[model, d] = np.nan if inverse is None else inverse
            found.loss[model, d] = regression.total_loss(minimum.coef)
            found.last_step[model, d] = minimum.last_step
            found.status[model, d] = Status.UNFINISHED if is_singular else minimum.status
            found.ancillaries[model, d] = self._dispersion(regression, minimum.coef)
        return found

    def _dispersion(self, regression: Regression, coef: Array) -> float:
        """Pearson's estimate of a scale, or the shape that the fit ended with."""
        if not self.estimates_scale:
            return regression.loss.distribution.shape
        squares = regression.weight @ regression.loss.pearson(regression.y, regression.predictor(coef))
        return squares / max(len(regression.y) - len(coef), 1)
