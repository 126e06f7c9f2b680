"""The loss of a row as a function of its linear predictor, from a distribution and a link."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._typing import Array
from .distributions import Distribution
from .links import Link


class Derivatives(NamedTuple):
    slope: Array
    expected: Array  # the curvature, on average over the outcome
    observed: Array  # the curvature at this outcome


@dataclass(frozen=True)
class RowLoss:
    """With mean m(eta) and variance function V, the slope is -(y - m) m' / V and the expected curvature m'^2 / V."""

    distribution: Distribution
    link: Link

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """The linear predictors between which the mean is possible."""
        low, high = self.distribution.means
        least, greatest = self.link.means
        return (
            float(self.link.apply(np.array(low))) if low > least else -np.inf,
            float(self.link.apply(np.array(high))) if high < greatest else np.inf,
        )

    def values(self, y: Array, eta: Array) -> Array:
        """Half the unit deviance; infinite where the mean is impossible."""
        low, high = self.bounds
        with np.errstate(all="ignore"):
            loss = self.distribution.loss_at(y, eta, self.link)
        return np.where((low < eta) & (eta < high) & ~np.isnan(loss), loss, np.inf)

    def derivatives(self, y: Array, eta: Array) -> Derivatives:
        with np.errstate(all="ignore"):
            residual, variance, variance_slope = self.distribution.moments_at(y, eta, self.link)
            mean_slope = self.link.derivative(eta)
            ratio = mean_slope / variance
            slope = -residual * ratio
            expected = mean_slope * ratio
            return Derivatives(slope, expected, expected + slope * (self.link.bend(eta) - ratio * variance_slope))

    def pearson(self, y: Array, eta: Array) -> Array:
        """Each row's squared residual over its variance function."""
        with np.errstate(all="ignore"):
            residual, variance, _ = self.distribution.moments_at(y, eta, self.link)
            return residual**2 / variance
