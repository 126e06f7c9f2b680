"""Links that level off where the stated one would give an impossible mean, so that every proposal can be weighed."""

from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from ...families.links import Identity, Link, Log

BEND = 0.9  # the risk from which the log link is bent
MARGIN = 0.05  # the identity link is bent in this share of the way from either end to the outcome's mean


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


@dataclass(frozen=True)
class BentIdentity(Link):
    """The identity between ``low`` and ``high``. Beyond, the mean nears 0 or 1 exponentially, from the same slope."""

    name = Identity.name

    low: float
    high: float = np.inf

    @classmethod
    def around(cls, mean: float, is_risk: bool) -> "BentIdentity":
        return cls(MARGIN * mean, 1 - MARGIN * (1 - mean) if is_risk else np.inf)

    @property
    def _headroom(self) -> float:
        return 1 - self.high if self.high < 1 else 1.0  # without an upper end it is never used

    def _lower_tail(self, eta: Array) -> Array:
        return np.exp(np.clip(eta / self.low - 1, -50, 0))

    def _upper_tail(self, eta: Array) -> Array:
        return np.exp(np.clip((self.high - eta) / self._headroom, -50, 0))

    def apply(self, mean: Array) -> Array:
        eta = np.where(mean < self.low, self.low * (1 + np.log(mean / self.low)), mean)
        if self.high == np.inf:
            return eta
        return np.where(mean > self.high, self.high - self._headroom * np.log((1 - mean) / self._headroom), eta)

    def inverse(self, eta: Array) -> Array:
        mean = np.where(eta < self.low, self.low * self._lower_tail(eta), eta)
        return np.where(eta > self.high, 1 - self._headroom * self._upper_tail(eta), mean)

    def complement(self, eta: Array) -> Array:
        return np.where(eta > self.high, self._headroom * self._upper_tail(eta), 1 - self.inverse(eta))

    def derivative(self, eta: Array) -> Array:
        return self._lower_tail(eta) * self._upper_tail(eta)

    def bend(self, eta: Array) -> Array:
        return (eta < self.low) / self.low - (eta > self.high) / self._headroom

    def unit(self, eta: Array) -> float:
        """The outcome's mean or, for a risk, the chance of the rarer value."""
        return min(self.low, np.inf if self.high == np.inf else self._headroom) / MARGIN
