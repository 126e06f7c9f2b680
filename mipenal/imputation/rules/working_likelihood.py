"""The likelihood by which a chain weighs its proposals.

An analysis may state only a mean, and leave the rest to a robust covariance, as Poisson regression often does. An
imputation cannot: a likelihood that is too narrow makes the filled values explain the outcome's noise.
"""

from typing import ClassVar, NamedTuple

import numpy as np

from ..._typing import Array
from ...families import Family
from ...families.choosing import get_family
from ...families.distributions import Binomial, Gaussian, Poisson
from ...families.gamma import Gamma
from ...families.glm import GLM
from ...families.links import Identity, Link, Log
from ...families.negative_binomial import NegativeBinomial
from .bent_links import BentIdentity, BentLog

CLEAR = 1.645  # standard errors by which counts must differ from Poisson's in their spread


class Likelihood(NamedTuple):
    """A row's log likelihood is minus the ``family``'s loss, over the ``scale``."""

    family: Family
    scale: float = 1.0


class _AnyLink(NegativeBinomial):
    """The spread of counts whose mean has any of the links of Poisson regression."""

    models: ClassVar = Poisson.models


def _bent(link: Link, y: Array, is_risk: bool) -> Link:
    if link == Identity():
        return BentIdentity.around(y.mean(), is_risk)
    return BentLog() if is_risk else link


def working_family(stated: Family, y: Array, is_rate: bool) -> Family:
    """The family with the ``stated`` mean that suits these values.

    Zeros and ones that are a ``rate`` are events in a time at risk, whose likelihood is Poisson's.
    """
    if (
        not isinstance(stated, GLM)
        or stated.link not in (Log(), Identity())
        or isinstance(stated.distribution, Gaussian)
    ):
        return stated
    is_count = stated.outcome.has_exposure
    if isinstance(stated.distribution, Binomial) or (is_count and not is_rate and np.isin(y, (0, 1)).all()):
        return GLM(Binomial(), _bent(stated.link, y, is_risk=True))
    link = _bent(stated.link, y, is_risk=False)
    if not is_count or ((y % 1).any() and (y > 0).all()):
        return get_family(Gamma.name) if link == Log() else GLM(Gamma(), link)
    return get_family(Poisson.name) if link == Log() else GLM(Poisson(), link)


def _drawn_scale(family: GLM, y: Array, mean: Array, df: int, rng: np.random.Generator) -> float:
    squares = np.sum((y - mean) ** 2 / np.maximum(family.distribution.variance(mean)[0], 1e-300))
    return max(squares / rng.chisquare(df), 1e-12)


def _for_counts(poisson: GLM, y: Array, mean: Array, df: int, rng: np.random.Generator) -> Likelihood:
    """Negative binomial if the counts clearly vary more than Poisson's, and quasi-Poisson if less."""
    if y.max() <= 1 and not (y % 1).any():
        return Likelihood(poisson)
    # The score for a variance of mean + a mean^2 at a = 0, in standard errors (Dean and Lawless, 1989).
    excess = np.sum((y - mean) ** 2 * len(y) / df - y) / np.sqrt(2 * np.sum(mean**2))
    if excess > CLEAR:
        estimate = NegativeBinomial().fitted_to(y, mean, np.ones(len(y))).shape
        error = np.sqrt(2 / np.sum((mean / (1 + estimate * mean)) ** 2))
        if (dispersion := rng.normal(estimate, error)) > 0:
            return Likelihood(GLM(_AnyLink(dispersion, is_held=True), poisson.link))
    if excess < -CLEAR or (y % 1).any():
        return Likelihood(poisson, _drawn_scale(poisson, y, mean, df, rng))
    return Likelihood(poisson)


def has_spread(family: Family) -> bool:
    """Whether the residuals of a `working_family` have a say in its likelihood."""
    return family.estimates_scale or family.outcome.has_exposure


def draw_likelihood(family: Family, y: Array, eta: Array, df: int, rng: np.random.Generator) -> Likelihood:
    """For a `working_family` that `has_spread`: a draw of that, given residuals with ``df`` degrees of freedom."""
    assert isinstance(family, GLM)
    mean = family.link.inverse(eta)
    if family.outcome.has_exposure:
        return _for_counts(family, y, mean, df, rng)
    return Likelihood(family, _drawn_scale(family, y, mean, df, rng))
