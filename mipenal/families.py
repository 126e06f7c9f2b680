"""Outcome families, each with its canonical link."""

from typing import Any

import numpy as np
from scipy import special

from . import _checks
from ._kernels.rows import row_terms
from ._typing import Array


class Family:
    """A loss, half the unit deviance, with its derivatives in the linear predictor."""

    name: str
    link_name: str
    ratio_name: str  # what an exponentiated coefficient is called
    code: int  # the family's number in the kernels

    def mean(self, eta: Array) -> Array:
        raise NotImplementedError

    def start(self, y: Array, offset: Array, weight: Array) -> Array:
        """A finite intercept near that of the empty model, along the last axis. The weights sum to one."""
        raise NotImplementedError

    def loss_constant(self, y: Array) -> Array | None:
        """The part of the loss that does not depend on the fit, which the kernels leave out."""
        return None

    def terms(self, y: Array, eta: Array) -> tuple[Array, Array, Array]:
        """Loss, slope and curvature of each row."""
        y, eta = np.broadcast_arrays(y, eta)
        loss, slope, curvature = row_terms(self.code, y.flatten(), eta.flatten()).reshape(3, *y.shape)
        constant = self.loss_constant(y)
        return loss if constant is None else loss + constant, slope, curvature

    @property
    def is_gaussian(self) -> bool:
        return self.name == "gaussian"


class Gaussian(Family):
    name, link_name, ratio_name, code = "gaussian", "identity", "exp(coef)", 0

    def mean(self, eta: Array) -> Array:
        return eta

    def start(self, y: Array, offset: Array, weight: Array) -> Array:
        return (y - offset) @ weight


class Binomial(Family):
    name, link_name, ratio_name, code = "binomial", "logit", "odds ratio", 1

    def mean(self, eta: Array) -> Array:
        return special.expit(eta)

    def start(self, y: Array, offset: Array, weight: Array) -> Array:
        return special.logit(np.clip(y @ weight, 1e-9, 1 - 1e-9)) - offset @ weight


class Poisson(Family):
    name, link_name, ratio_name, code = "poisson", "log", "rate ratio", 2

    def mean(self, eta: Array) -> Array:
        return np.exp(eta)

    def start(self, y: Array, offset: Array, weight: Array) -> Array:
        top = offset.max()
        return np.log(np.maximum(y @ weight, 1e-9)) - np.log(np.exp(offset - top) @ weight + 1e-300) - top

    def loss_constant(self, y: Array) -> Array:
        return special.xlogy(y, y) - y


FAMILIES = {family.name: family for family in (Gaussian(), Binomial(), Poisson())}


def get_family(family: Any) -> Family:
    """Return the family for a name or a statsmodels family."""
    if isinstance(family, Family):
        return family
    if isinstance(family, str):
        return FAMILIES[_checks.choice("family", family, list(FAMILIES))]
    from statsmodels.genmod import families

    if isinstance(family, type) and issubclass(family, families.Family):
        family = family()
    if not isinstance(family, families.Family):
        raise TypeError(f"family must be a name or a statsmodels family, not {type(family).__name__}.")
    ours = get_family(type(family).__name__)
    link = type(family.link).__name__.lower()
    if link != ours.link_name:
        raise ValueError(f"The {ours.name} family supports only the {ours.link_name} link, not {link}.")
    return ours
