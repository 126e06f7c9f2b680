"""Positive amounts whose spread grows with their mean, such as costs."""

from typing import ClassVar

import numpy as np
from scipy import special

from .._typing import Array
from .distributions import Distribution, Kernel
from .outcomes import Amount

_NO_DISPERSION = 1e-20  # residuals this small are rounding


class Gamma(Distribution):
    """V = mean^2, and loss = y / mean - 1 - log(y / mean). The dispersion is the squared coefficient of variation."""

    name = "gamma"
    outcome = Amount()
    models: ClassVar = {"log": "gamma regression with a log link", "identity": "gamma regression with an identity link"}
    kernels: ClassVar = {"log": Kernel.GAMMA_LOG, "identity": Kernel.GAMMA_IDENTITY}
    estimates_scale = True

    def loss(self, y: Array, mean: Array) -> Array:
        ratio = y / mean
        return ratio - 1 - np.log(ratio)

    def variance(self, mean: Array) -> tuple[Array, Array]:
        return mean**2, 2 * mean

    def fit_measures(self, y: Array, deviances: Array, ancillaries: Array, at_pooled: Array) -> Array:
        """A likelihood ratio needs the most likely dispersions, and not Pearson's."""
        n = y.shape[1]
        shapes = np.array([_most_likely_shape(deviance / (2 * n)) for deviance in deviances])
        pooled_shape = np.exp(np.log(shapes).mean())
        return n * np.mean([_measure(deviances / n, shapes), _measure(at_pooled / n, pooled_shape)], axis=1)

    def at_best_scale(self, deviance: Array) -> Array:
        return _measure(deviance, np.array([_most_likely_shape(mean / 2) for mean in deviance]))

    def most_likely_scale(self, mean_loss: float, mean_pearson: float) -> float:
        return 1 / _most_likely_shape(mean_loss)

    def remarks(self, ancillaries: Array) -> list[str]:
        if (ancillaries > _NO_DISPERSION).all():
            return []
        return ["The dispersion is zero: the predictors fit the outcome exactly, so the standard errors mean nothing."]


def _measure(deviance: Array, shape: Array) -> Array:
    """-2 log likelihood per observation at a mean unit deviance, without the mean of 2 log y."""
    return shape * deviance + 2 * (shape - shape * np.log(shape) + special.gammaln(shape))


def _most_likely_shape(mean_loss: float) -> float:
    """One over the dispersion. It solves log(shape) - digamma(shape) = mean loss, between 1/2 and 1 over that loss."""
    if not np.isfinite(mean_loss):  # there is no fit, or it has an impossible mean
        return np.nan
    if mean_loss < 1e-6:  # the left side is 1 / (2 shape) + 1 / (12 shape^2), and would be lost to rounding
        return 0.5 / max(mean_loss, _NO_DISPERSION) + 1 / 6
    from scipy.optimize import brentq

    return brentq(lambda shape: np.log(shape) - special.digamma(shape) - mean_loss, 0.4 / mean_loss, 1 / mean_loss)
