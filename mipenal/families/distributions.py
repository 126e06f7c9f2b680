"""Distributions of one row's outcome about its mean."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any, ClassVar

import numpy as np
from scipy import special

from .._typing import Array
from ..pooling import combined
from .links import Link
from .outcomes import Binary, Count, Number, Outcome

_TINY = 1e-300  # in place of a chance or a variance that underflows


class Kernel(IntEnum):
    """The compiled row terms, as in ``_kernels/vector.h`` and ``terms.h``. The first three are canonical."""

    GAUSSIAN = 0
    BINOMIAL = 1
    POISSON = 2
    GAUSSIAN_LOG = 3
    BINOMIAL_PROBIT = 4
    BINOMIAL_CLOGLOG = 5
    GAMMA_LOG = 6
    BINOMIAL_LOG = 7
    BINOMIAL_IDENTITY = 8
    POISSON_IDENTITY = 9
    GAMMA_IDENTITY = 10


@dataclass(frozen=True)
class Distribution:
    """A variance function V. A row's loss is half its unit deviance: the integral of (y - t) / V(t) from its mean to y.

    A subclass gives `loss` and `variance`. If V depends on a dispersion, it also gives what follows `shape`.
    """

    name: ClassVar[str]
    outcome: ClassVar[Outcome]
    models: ClassVar[dict[str, str]]  # the links that suit it, the default first, and each model's name in a paper
    means: ClassVar[tuple[float, float]] = (0, np.inf)  # their range
    kernels: ClassVar[dict[str, Kernel]] = {}  # by link; one that has none is fitted in NumPy
    estimates_scale: ClassVar[bool] = False  # the variance is V times a dispersion, which the residuals give
    has_likelihood: ClassVar[bool] = True  # and not only a mean and a variance
    has_shape: ClassVar[bool] = False  # V itself depends on a dispersion
    way_round: ClassVar[str] = "Use the default link."  # where the maximum is on the edge of that range

    def loss(self, y: Array, mean: Array) -> Array:
        raise NotImplementedError

    def variance(self, mean: Array) -> tuple[Array | float, Array | float]:
        """V and its derivative."""
        raise NotImplementedError

    def loss_at(self, y: Array, eta: Array, link: Link) -> Array:
        return self.loss(y, link.inverse(eta))

    def moments_at(self, y: Array, eta: Array, link: Link) -> tuple[Array, Array, Array | float]:
        """The residual, V and the derivative of V."""
        mean = link.inverse(eta)
        variance, slope = self.variance(mean)
        return y - mean, np.maximum(variance, _TINY), slope

    def kernel_constants(self, y: Array) -> Array | None:
        """The part of each row's loss that does not depend on the fit, which the kernels leave out."""
        return None

    def fit_measures(self, y: Array, deviances: Array, ancillaries: Array, at_pooled: Array) -> Array:
        """The mean -2 log likelihood at each imputation's estimates and at the pooled ones, up to a constant."""
        return combined.fit_measures(deviances, at_pooled, None)

    def at_best_scale(self, deviance: Array) -> Array:
        """-2 log likelihood per observation, up to a constant, from mean unit deviances."""
        return deviance

    def most_likely_scale(self, mean_loss: float, mean_pearson: float) -> float:
        """The scale at which given means are most likely. Without a likelihood it is Pearson's, as for the Gaussian."""
        return mean_pearson

    @property
    def shape(self) -> float:
        """The dispersion at which V is taken."""
        return 0.0

    @property
    def options(self) -> dict[str, Any]:
        """What the user fixed."""
        return {}

    def with_shape(self, dispersion: float) -> "Distribution":
        """With the dispersion held at a value."""
        raise ValueError(f"The {self.name} family has no dispersion that could be fixed.")

    def fitted_to(self, y: Array, mean: Array, weight: Array) -> "Distribution":
        """With the dispersion that is most likely at these means, unless it is held."""
        return self

    def is_close_to(self, other: "Distribution") -> bool:
        return abs(self.shape - other.shape) <= 1e-9 * self.shape

    def remarks(self, ancillaries: Array) -> list[str]:
        """What a reader must know of the (imputations, 1) estimates of the dispersion."""
        return []


class Gaussian(Distribution):
    """V = 1, and loss = (y - mean)^2 / 2."""

    name = "gaussian"
    outcome = Number()
    models: ClassVar = {"identity": "linear regression", "log": "Gaussian regression with a log link"}
    means = (-np.inf, np.inf)
    kernels: ClassVar = {"identity": Kernel.GAUSSIAN, "log": Kernel.GAUSSIAN_LOG}
    estimates_scale = True

    def loss(self, y: Array, mean: Array) -> Array:
        return (y - mean) ** 2 / 2

    def variance(self, mean: Array) -> tuple[float, float]:
        return 1.0, 0.0

    def fit_measures(self, y: Array, deviances: Array, ancillaries: Array, at_pooled: Array) -> Array:
        return combined.fit_measures(deviances, at_pooled, y.shape[1])

    def at_best_scale(self, deviance: Array) -> Array:
        return np.log(np.maximum(deviance, 1e-300))


class Binomial(Distribution):
    """V = mean (1 - mean), and loss = y log(y / mean) + (1 - y) log((1 - y) / (1 - mean)).

    Both take 1 - mean from the link, since a risk near 1 has no digits left for it.
    """

    name = "binomial"
    outcome = Binary()
    models: ClassVar = {
        "logit": "logistic regression",
        "probit": "probit regression",
        "cloglog": "complementary log-log regression",
        "log": "log-binomial regression",
        "identity": "binomial regression with an identity link",
    }
    way_round = (
        "For risk ratios use family='poisson', and for risk differences family='gaussian', each with its default link "
        "and a robust covariance such as cov_type='HC0'. Or take marginal_means of a logistic model."
    )
    means = (0, 1)
    kernels: ClassVar = {
        "logit": Kernel.BINOMIAL,
        "probit": Kernel.BINOMIAL_PROBIT,
        "cloglog": Kernel.BINOMIAL_CLOGLOG,
        "log": Kernel.BINOMIAL_LOG,
        "identity": Kernel.BINOMIAL_IDENTITY,
    }

    def loss_at(self, y: Array, eta: Array, link: Link) -> Array:
        return special.rel_entr(y, link.inverse(eta)) + special.rel_entr(1 - y, link.complement(eta))

    def moments_at(self, y: Array, eta: Array, link: Link) -> tuple[Array, Array, Array]:
        risk = link.inverse(eta)
        rest = link.complement(eta)
        return y * rest - (1 - y) * risk, np.maximum(risk * rest, _TINY), rest - risk


class Poisson(Distribution):
    """V = mean, and loss = y log(y / mean) - y + mean."""

    name = "poisson"
    outcome = Count()
    models: ClassVar = {"log": "Poisson regression", "identity": "Poisson regression with an identity link"}
    kernels: ClassVar = {"log": Kernel.POISSON, "identity": Kernel.POISSON_IDENTITY}

    def loss(self, y: Array, mean: Array) -> Array:
        return special.kl_div(y, mean)

    def variance(self, mean: Array) -> tuple[Array, float]:
        return mean, 1.0

    def kernel_constants(self, y: Array) -> Array:
        return special.xlogy(y, y) - y
