"""What follows from one Cox fit: residuals, the information over time, and the baseline hazard.

A *slot* is one term of the partial likelihood: the j-th of a time's D tied events. It has the hazard step
wbar / (S - f T), where f = j / D under Efron's rule, and the mean a of the design over that denominator.
"""

import numpy as np

from .._kernels.cox import CoxNewton
from .._typing import Array
from .survival import SurvivalResponse


class RiskTable:
    """The slots of imputation d, at the linear predictor ``eta`` of the (n, k) design ``z``."""

    def __init__(self, response: SurvivalResponse, d: int, z: Array, eta: Array, weight: Array, efron: bool) -> None:
        index = response.index
        outcome = d % len(index.first)
        self.z = z
        self.weight = weight
        self.event = index.event[outcome] * (weight > 0)
        self.first = index.first[outcome]
        self.last = index.last[outcome]
        self.count = int(index.counts[outcome])
        self.times = index.times[outcome, : self.count]
        self.strata = index.strata[outcome, : self.count]
        table = CoxNewton(index, efron, z.shape[1]).slot_table(d, z, np.ascontiguousarray(eta), weight)
        self.slot_time, self.fraction, self.mean_weight, log_denominator, self.means = table
        # Risks and steps only occur as products, so a shift keeps both in range.
        self.shift = float(eta[weight > 0].max())
        self.risk = weight * np.exp(np.minimum(eta - self.shift, 0))
        self.steps = self.mean_weight * np.exp(np.minimum(self.shift - log_denominator, 700))

    def by_time(self, by_slot: Array) -> Array:
        """Sums of (slots, ...) values over each time's slots, and zeros for the spare time."""
        sums = np.zeros((self.count + 1, *by_slot.shape[1:]))
        np.add.at(sums, self.slot_time, by_slot)
        return sums

    def cumulated(self, by_time: Array) -> Array:
        """Running sums that begin afresh in each stratum."""
        sums = np.zeros_like(by_time)
        bounds = [0, *(np.flatnonzero(np.diff(self.strata)) + 1), self.count]
        for start, stop in zip(bounds[:-1], bounds[1:]):  # noqa: RUF007
            sums[start:stop] = np.cumsum(by_time[start:stop], axis=0)
        return sums

    def _exposure(self, by_slot: Array) -> Array:
        """For each subject, w exp(eta) times the sum of step * value over the slots at which it is at risk.

        ``by_slot`` is (slots, columns). A tied event is at risk in its own time's slots with the share 1 - f.
        """
        weighted = self.steps[:, None] * by_slot
        at_time = self.by_time(weighted)
        cumulative = self.cumulated(at_time)
        at_risk = cumulative[self.last] - (cumulative - at_time)[self.first]
        spared = self.by_time(self.fraction[:, None] * weighted)[self.last] * self.event[:, None]
        return self.risk[:, None] * (at_risk - spared)

    def expected(self, g: Array | None = None) -> Array:
        """Each subject's weighted, expected number of events. ``g`` multiplies the hazard at each time."""
        return self._exposure(self._at_slots(g))[:, 0]

    def _at_slots(self, g: Array | None) -> Array:
        return np.ones((len(self.steps), 1)) if g is None else g[self.slot_time, None]

    def scores(self, g: Array | None = None) -> Array:
        """The weighted score residuals of z * g(t): the integral of g (z - a) against the subject's martingale."""
        at_slots = self._at_slots(g)
        slots = np.maximum(self.by_time(np.ones_like(at_slots)), 1)
        g_at_exit = (self.by_time(at_slots) / slots)[self.last]
        mean_at_exit = (self.by_time(self.means) / slots)[self.last]
        observed = (self.weight * self.event)[:, None] * g_at_exit * (self.z - mean_at_exit)
        return observed - (self.z * self._exposure(at_slots) - self._exposure(at_slots * self.means))

    def information(self, g: Array | None = None) -> Array:
        """The sum over slots of g wbar times the covariance of z among those at risk."""
        by_slot = self._at_slots(g)[:, 0] * self.mean_weight
        return (self.z.T * self.expected(g)) @ self.z - (self.means.T * by_slot) @ self.means

    def information_roots(self) -> Array:
        """sqrt(expected) (z - a), with a averaged over the subject's time at risk."""
        expected = np.maximum(self.expected(), 0)[:, None]
        mean = np.divide(self._exposure(self.means), expected, out=np.zeros(self.z.shape), where=expected > 1e-12)
        return np.sqrt(expected) * (self.z - mean)
