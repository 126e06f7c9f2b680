"""Links: the way between a mean and its linear predictor."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from .._typing import Array


@dataclass(frozen=True)
class Link:
    """eta = g(mean), for an increasing function g."""

    name: ClassVar[str]
    means: ClassVar[tuple[float, float]] = (0, 1)  # the range of the inverse
    ratio: ClassVar[str | None] = None  # what an exponentiated coefficient is, whatever the outcome
    code: ClassVar[str]  # the inverse at lp, for a published program
    words: ClassVar[str]  # the same at LP, for its reader

    def apply(self, mean: Array) -> Array:
        """The linear predictor of a mean."""
        raise NotImplementedError

    def inverse(self, eta: Array) -> Array:
        """The mean at a linear predictor."""
        raise NotImplementedError

    def derivative(self, eta: Array) -> Array:
        """The slope of the mean in the linear predictor."""
        raise NotImplementedError

    def bend(self, eta: Array) -> Array | float:
        """The second derivative of the mean over its first."""
        raise NotImplementedError

    def complement(self, eta: Array) -> Array:
        """One less the mean, without the rounding of that subtraction."""
        return 1 - self.inverse(eta)

    def unit(self, eta: Array) -> float:
        """The size against which a change of these linear predictors is large or small."""
        return 1.0


class Identity(Link):
    name = "identity"
    code = "lp"
    words = "LP"
    means = (-np.inf, np.inf)

    def apply(self, mean: Array) -> Array:
        return mean

    def inverse(self, eta: Array) -> Array:
        return eta

    def derivative(self, eta: Array) -> Array:
        return np.ones(np.shape(eta))

    def bend(self, eta: Array) -> float:
        return 0.0

    def unit(self, eta: Array) -> float:
        return float(np.abs(eta).max()) or 1.0


class Log(Link):
    name = "log"
    code = "exp(lp)"
    words = "exp(LP)"
    means = (0, np.inf)

    def apply(self, mean: Array) -> Array:
        return np.log(mean)

    def inverse(self, eta: Array) -> Array:
        return np.exp(eta)

    def derivative(self, eta: Array) -> Array:
        return np.exp(eta)

    def bend(self, eta: Array) -> float:
        return 1.0

    def complement(self, eta: Array) -> Array:
        return -np.expm1(eta)


class Logit(Link):
    name = "logit"
    code = "1 / (1 + exp(-lp))"
    words = "1 / (1 + exp(-LP))"
    ratio = "odds ratio"

    def apply(self, mean: Array) -> Array:
        return special.logit(mean)

    def inverse(self, eta: Array) -> Array:
        return special.expit(eta)

    def derivative(self, eta: Array) -> Array:
        odds = np.exp(-np.abs(eta))  # of the rarer value, which keeps both tails exact
        return odds / (1 + odds) ** 2

    def bend(self, eta: Array) -> Array:
        return -np.tanh(eta / 2)

    def complement(self, eta: Array) -> Array:
        return special.expit(-eta)


class Probit(Link):
    name = "probit"
    code = "erfc(-lp / sqrt(2)) / 2"
    words = "the standard normal probability of a value below LP"

    def apply(self, mean: Array) -> Array:
        return special.ndtri(mean)

    def inverse(self, eta: Array) -> Array:
        return special.ndtr(eta)

    def derivative(self, eta: Array) -> Array:
        return np.exp(-(eta**2) / 2) / np.sqrt(2 * np.pi)

    def bend(self, eta: Array) -> Array:
        return -eta

    def complement(self, eta: Array) -> Array:
        return special.ndtr(-eta)


class CLogLog(Link):
    """eta = log(-log(1 - mean)), the log of the cumulative hazard that gives this risk."""

    name = "cloglog"
    code = "-expm1(-exp(lp))"
    words = "1 - exp(-exp(LP))"
    ratio = "hazard ratio"

    def apply(self, mean: Array) -> Array:
        return np.log(-np.log1p(-mean))

    def inverse(self, eta: Array) -> Array:
        return -np.expm1(-self._hazard(eta))

    def derivative(self, eta: Array) -> Array:
        return self._hazard(eta) * self.complement(eta)

    def bend(self, eta: Array) -> Array:
        return 1 - self._hazard(eta)

    def complement(self, eta: Array) -> Array:
        return np.exp(-self._hazard(eta))

    @staticmethod
    def _hazard(eta: Array) -> Array:
        return np.exp(np.minimum(eta, 100))  # the risk is 1 long before this would overflow


LINKS: dict[str, Link] = {link.name: link for link in (Identity(), Log(), Logit(), Probit(), CLogLog())}
