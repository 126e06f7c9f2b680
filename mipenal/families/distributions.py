"""Distributions of one row's outcome about its mean."""

from dataclasses import dataclass
from typing import ClassVar

from scipy import special

from .._typing import Array
from .outcomes import Binary, Count, Number, Outcome


@dataclass(frozen=True)
class Distribution:
    """A row's loss is half its unit deviance: the integral of (y - t) / V(t) from its mean to y."""

    name: ClassVar[str]
    outcome: ClassVar[Outcome]
    models: ClassVar[dict[str, str]]  # the links that suit it, the default first, and each model's name in a paper
    kernel: ClassVar[int | None] = None  # its code in the compiled kernels, which know only the default link
    estimates_scale: ClassVar[bool] = False  # the variance is V(mean) times a factor that the residuals give

    def kernel_constants(self, y: Array) -> Array | None:
        """The part of each row's loss that does not depend on the fit, which the kernels leave out."""
        return None


class Gaussian(Distribution):
    """V = 1, and loss = (y - mean)^2 / 2."""

    name = "gaussian"
    outcome = Number()
    models: ClassVar = {"identity": "linear regression"}
    kernel = 0
    estimates_scale = True


class Binomial(Distribution):
    """V = mean (1 - mean), and loss = -y log(mean) - (1 - y) log(1 - mean)."""

    name = "binomial"
    outcome = Binary()
    models: ClassVar = {"logit": "logistic regression"}
    kernel = 1


class Poisson(Distribution):
    """V = mean, and loss = y log(y / mean) - y + mean."""

    name = "poisson"
    outcome = Count()
    models: ClassVar = {"log": "Poisson regression"}
    kernel = 2

    def kernel_constants(self, y: Array) -> Array:
        return special.xlogy(y, y) - y


DISTRIBUTIONS: dict[str, Distribution] = {found.name: found for found in (Gaussian(), Binomial(), Poisson())}
