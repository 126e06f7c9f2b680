"""Counts that vary more than Poisson's do."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import special

from .. import _checks
from .._kernels.terms import NegativeBinomialNewton, negative_binomial_profile
from .._typing import Array
from .ancillary import DISPERSION, pool_ancillaries
from .compiled import summed_by_fold
from .distributions import Distribution, Poisson
from .family import Newton
from .glm import GLM
from .outcomes import Count
from .profiled import Profiled
from .rows import Entries, Rows

_LEAST_EXCESS = 1e-8  # a variance that exceeds Poisson's by a smaller share is Poisson's
_GREATEST_DISPERSION = 1e12
_LARGEST_ETA = 300  # as in the kernels


@dataclass(frozen=True)
class NegativeBinomial(Distribution):
    """V = mean + a mean^2, and loss = y log(y / mean) - (y + 1 / a) log((1 + a y) / (1 + a mean)).

    The dispersion a is estimated by maximum likelihood, unless it is held. At a = 0 this is Poisson's distribution.
    The information of the coefficients takes a as known, as ``glm.nb`` of R's MASS does.
    """

    name = "negative_binomial"
    outcome = Count()
    models: ClassVar = {"log": "negative binomial regression"}
    has_shape = True

    dispersion: float = 0.0
    is_held: bool = False

    @property
    def shape(self) -> float:
        return self.dispersion

    @property
    def options(self) -> dict[str, Any]:
        return {"dispersion": self.dispersion} if self.is_held else {}

    def with_shape(self, dispersion: float) -> Distribution:
        return NegativeBinomial(_checks.number("The dispersion", dispersion), is_held=True)

    def loss(self, y: Array, mean: Array) -> Array:
        a = self.dispersion
        if a == 0:
            return special.kl_div(y, mean)
        return special.rel_entr(y, mean) - (y + 1 / a) * (np.log1p(a * y) - np.log1p(a * mean))

    def variance(self, mean: Array) -> tuple[Array, Array]:
        return mean + self.dispersion * mean**2, 1 + 2 * self.dispersion * mean

    def fitted_to(self, y: Array, mean: Array, weight: Array) -> Distribution:
        if self.is_held:
            return self
        from scipy.optimize import brentq

        def slope(log_dispersion: float) -> float:
            size = np.exp(-log_dispersion)
            return -size * (weight @ _slope_in_size(y, mean, size))

        low, high = np.log([_LEAST_EXCESS / max(mean.max(), 1), _GREATEST_DISPERSION])
        if slope(low) <= 0:
            return NegativeBinomial()
        return NegativeBinomial(float(np.exp(high if slope(high) >= 0 else brentq(slope, low, high, xtol=1e-12))))

    def fit_measures(self, y: Array, deviances: Array, ancillaries: Array, at_pooled: Array) -> Array:
        at_estimates = [deviance - 2 * _saturated(row, a) for row, deviance, (a,) in zip(y, deviances, ancillaries)]
        pooled = pool_ancillaries((DISPERSION,), ancillaries)
        return np.mean([at_estimates, at_pooled - 2 * _saturated(y, pooled[0])], axis=1)

    def remarks(self, ancillaries: Array) -> list[str]:
        zeros = int(np.sum(ancillaries == 0))
        if self.is_held or not zeros:
            return []
        m = len(ancillaries)
        where = "" if zeros == m else f" in {zeros} of {m} imputations"
        remark = f"The dispersion is zero{where}: the counts vary no more than Poisson's, so the fit is Poisson's."
        return [remark if zeros == m else f"{remark} The pooled dispersion is the plain mean of the imputations'."]


class NegativeBinomialGLM(Profiled, GLM):
    """The compiled fits. On a penalised path the dispersion is profiled out, unless it is held.

    There the loss is minus the whole log likelihood, measured from that of a saturated Poisson model. A deviance
    would not do, since its origin moves with the dispersion.
    """

    distribution: NegativeBinomial

    @property
    def _held(self) -> float:
        return self.distribution.dispersion if self.distribution.is_held else np.nan

    def profile(self, entries: Entries, eta: Array, left_out: int, ancillaries: Array) -> Array:
        if self.distribution.is_held:
            ancillaries[...] = self._held
        return negative_binomial_profile(entries, eta, left_out, ancillaries, self.distribution.is_held)

    def loss_constants(self, data: Rows) -> Array:
        return summed_by_fold(data, Poisson().kernel_constants(data.y))

    def hessians(self, data: Rows, coef: Array, left_out: int) -> Array:
        dispersion = self.ancillaries_at(data, coef, left_out)
        mean = np.exp(np.minimum(data.linear_predictor(coef), _LARGEST_ETA))
        curvature = (1 + dispersion * data.y) * mean / (1 + dispersion * mean) ** 2
        return data.weighted_grams(curvature * data.weights * (data.fold != left_out))

    def newton(self, data: Rows, weight: Array, columns: Array, coef: Array, ridge: float, tol: float) -> Newton:
        dispersions = np.empty(coef.shape[:2])
        kernel = NegativeBinomialNewton(self._held, data.y, columns.shape[1], ridge, tol, dispersions)
        return Newton.run(kernel, data, weight, columns, coef)._replace(ancillaries=dispersions[..., None])


def _slope_in_size(y: Array, mean: Array, size: float) -> Array:
    """The derivative of each row's log likelihood in 1 / a. Its terms nearly cancel where a is small."""
    excess = (y - mean) / (size + mean)
    if size < 100:
        return special.digamma(size + y) - special.digamma(size) - np.log1p(mean / size) - excess
    # With digamma(x) = log x - 1 / (2 x) - 1 / (12 x^2) + 1 / (120 x^4), the large parts cancel on paper.
    total = size + y
    tail = y / (2 * size * total) + (size**-2 - total**-2) / 12 - (size**-4 - total**-4) / 120
    return np.log1p(excess) - excess + tail


def _saturated(y: Array, dispersion: float) -> Array:
    """The log likelihood when every mean is its outcome, summed along the last axis."""
    if dispersion == 0:
        return np.sum(special.xlogy(y, y) - y - special.gammaln(y + 1), axis=-1)
    size = 1 / dispersion
    arrangements = -special.betaln(size, y + 1) - np.log(size + y)
    return np.sum(arrangements + special.xlogy(y, y / (y + size)) - size * np.log1p(y / size), axis=-1)
