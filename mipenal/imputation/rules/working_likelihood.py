"""The likelihood by which a chain weighs its proposals.

An analysis may state only a mean, and leave the rest to a robust covariance, as Poisson regression often does. An
imputation cannot: a likelihood that is too narrow makes the filled values explain the outcome's noise.
"""

from typing import NamedTuple

import numpy as np

from ..._typing import Array
from ...families import Family
from ...families.choosing import get_family
from ...families.distributions import Binomial, Poisson
from ...families.gamma import Gamma
from ...families.glm import GLM
from ...families.links import Link, Log
from ...families.negative_binomial import NegativeBinomial

BEND = 0.9  # the risk from which the log link is bent
CLEAR = 1.645  # standard errors by which counts must differ from Poisson's in their spread


class BentLog(Link):
    """The log link up to a risk of `BEND`. Beyond, the risk nears 1 smoothly, so that no proposal is impossible."""

    name = Log.name
    _knot = np.log(BEND)
    _rate = BEND / (1 - BEND)

    def _below(self, eta: Array) -> Array:
        return np.exp(np.minimum(eta, self._knot))

    def _rest(self, eta: Array) -> Array:
        return (1 - BEND) * np.exp(-self._rate * np.clip(eta - self._knot, 0, 50))

    def apply(self, mean: Array) -> Array:
        return np.where(mean < BEND, np.log(mean), self._knot - np.log((1 - mean) / (1 - BEND)) / self._rate)

    def inverse(self, eta: Array) -> Array:
        return np.where(eta < self._knot, self._below(eta), 1 - self._rest(eta))

    def complement(self, eta: Array) -> Array:
        return np.where(eta < self._knot, 1 - self._below(eta), self._rest(eta))

    def derivative(self, eta: Array) -> Array:
        return np.where(eta < self._knot, self._below(eta), self._rate * self._rest(eta))

    def bend(self, eta: Array) -> Array:
        return np.where(eta < self._knot, 1, -self._rate)


class Likelihood(NamedTuple):
    """A row's log likelihood is minus the ``family``'s loss, over the ``scale``."""

    family: Family
    scale: float = 1.0


def require_likelihood(family: Family) -> None:
    """Refuse a link under which a proposal can have an impossible mean."""
    if family.impossible_means(np.array([-1.0])).any():
        raise ValueError(
            f"impute(formula=) cannot take {family.model_name}, in which a drawn value may give an impossible "
            f"{family.outcome.mean_name}. Use family={family.name!r} here, and then fit the final model with PooledGLM."
        )


def working_family(stated: Family, y: Array, is_rate: bool) -> Family:
    """The family with the ``stated`` mean that suits these values.

    Zeros and ones that are a ``rate`` are events in a time at risk, whose likelihood is Poisson's.
    """
    if not isinstance(stated, GLM) or stated.link != Log():
        return stated
    is_count = stated.outcome.has_exposure
    if stated.outcome.has_two_levels or (is_count and not is_rate and np.isin(y, (0, 1)).all()):
        return GLM(Binomial(), BentLog())
    if is_count and (y % 1).any() and (y > 0).all():
        return GLM(Gamma(), Log())
    return get_family(Poisson.name) if is_count else stated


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
            return Likelihood(GLM(NegativeBinomial(dispersion, is_held=True), Log()))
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
