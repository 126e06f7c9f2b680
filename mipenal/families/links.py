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

    def apply(self, mean: Array) -> Array:
        """The linear predictor of a mean."""
        raise NotImplementedError

    def inverse(self, eta: Array) -> Array:
        """The mean at a linear predictor."""
        raise NotImplementedError

    def derivative(self, eta: Array) -> Array:
        """The slope of the mean in the linear predictor."""
        raise NotImplementedError


class Identity(Link):
    name = "identity"

    def apply(self, mean: Array) -> Array:
        return mean

    def inverse(self, eta: Array) -> Array:
        return eta

    def derivative(self, eta: Array) -> Array:
        return np.ones(np.shape(eta))


class Log(Link):
    name = "log"

    def apply(self, mean: Array) -> Array:
        return np.log(mean)

    def inverse(self, eta: Array) -> Array:
        return np.exp(eta)

    def derivative(self, eta: Array) -> Array:
        return np.exp(eta)


class Logit(Link):
    name = "logit"

    def apply(self, mean: Array) -> Array:
        return special.logit(mean)

    def inverse(self, eta: Array) -> Array:
        return special.expit(eta)

    def derivative(self, eta: Array) -> Array:
        odds = np.exp(-np.abs(eta))  # of the rarer value, which keeps both tails exact
        return odds / (1 + odds) ** 2


LINKS: dict[str, Link] = {link.name: link for link in (Identity(), Log(), Logit())}
