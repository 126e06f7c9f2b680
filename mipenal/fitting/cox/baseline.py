"""The baseline hazard of one imputation, and the variance of a cumulative hazard that is predicted from it.

With r = exp(eta), a new subject has H(t) = r G(t), where G adds up the hazard's steps. Its gradient in the
coefficients is r q, with q = x G(t) - M(t), where M adds up each step times the mean of x among those at risk. So

    var H / r^2 = A(t) + 2 q' C(t) + q' V q.

V is the covariance of the coefficients, A the variance of G at fixed coefficients, and C their covariance. Under the
model, A adds up wbar / S^2 and C is zero. With a robust covariance, both come from each subject's or cluster's
influence.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ..._typing import Array
from ...families.risk_table import RiskTable
from ...families.survival import SAME_TIME


@dataclass(frozen=True)
class BaselineVariance:
    """M, A and C, by event time. ``cov`` takes the place of the fit's V."""

    means: Array
    of_hazard: Array
    with_coef: Array | None = None
    cov: Array | None = None

    @classmethod
    def under_model(cls, table: RiskTable) -> "BaselineVariance":
        return cls(_cumulated_means(table), _variance_under_model(table))

    @classmethod
    def robust(cls, table: RiskTable, units: Array, with_cov: bool = False) -> "BaselineVariance":
        """``units`` numbers each subject's cluster.

        A unit's influence on G(t) is a + b A0(t), with the model's A0. Its a and b change only when a member enters or
        leaves the risk set, so the sums over the units are running sums of those changes.

        That ignores a survey's strata, which errs on the safe side if V does too: hence ``with_cov``.
        """
        under_model = cls.under_model(table)
        scale = under_model.of_hazard
        subject, time, level, slope = _influence_changes(table, scale)
        # Each stratum has a G of its own.
        runs = table.strata[time] * (units.max() + 1) + units[subject]
        order = np.lexsort([time, runs])
        subject, time, level, slope, runs = (values[order] for values in (subject, time, level, slope, runs))

        def total(changes: Array) -> Array:
            by_time = np.zeros((table.count + 1, *changes.shape[1:]))
            np.add.at(by_time, time, changes)
            return table.cumulated(by_time)

        a = _running_sums(level, runs)
        b = _running_sums(slope, runs)
        a_before = a - level
        b_before = b - slope
        of_hazard = total(a**2 - a_before**2)
        of_hazard += 2 * scale * total(a * b - a_before * b_before)
        of_hazard += scale**2 * total(b**2 - b_before**2)

        moves = coefficient_influence(table)
        by_unit = np.zeros((units.max() + 1, moves.shape[1]))
        np.add.at(by_unit, units, moves)
        moves = by_unit[units[subject]]
        with_coef = total(level[:, None] * moves) + scale[:, None] * total(slope[:, None] * moves)
        return cls(under_model.means, of_hazard, with_coef, by_unit.T @ by_unit if with_cov else None)


def _variance_under_model(table: RiskTable) -> Array:
    return table.cumulated(table.by_time(table.steps**2 / table.mean_weight))


def _cumulated_means(table: RiskTable) -> Array:
    return table.cumulated(table.by_time(table.steps[:, None] * table.means))


def coefficient_influence(table: RiskTable) -> Array:
    """(rows, columns): how far each row moves the coefficients."""
    return np.linalg.solve(table.information(), table.scores().T).T


def _influence_changes(table: RiskTable, scale: Array) -> tuple[Array, Array, Array, Array]:
    """For each entry to a risk set and each exit: the subject, the time, and the changes of a and b."""
    at_risk = np.flatnonzero(table.last < table.count)
    first = table.first[at_risk]
    last = table.last[at_risk]
    risk = table.risk[at_risk]
    squares = table.steps**2 / table.mean_weight
    before_entry = (scale - table.by_time(squares))[first]
    # An event adds its share of its time's step. Under Efron's rule it also leaves some of that time's risk sets.
    slots = np.maximum(table.by_time(np.ones(len(squares))), 1)
    jump = table.weight[at_risk] * (table.by_time(table.steps / table.mean_weight) / slots)[last]
    spared = risk * table.by_time(table.fraction * squares)[last]
    at_exit = table.event[at_risk] * (jump + spared) - risk * scale[last]
    return np.tile(at_risk, 2), np.append(first, last), np.append(risk * before_entry, at_exit), np.append(-risk, risk)


def _running_sums(values: Array, runs: Array) -> Array:
    """They begin afresh wherever the sorted ``runs`` change."""
    sums = np.cumsum(values)
    return sums - (sums - values)[np.searchsorted(runs, runs)]


@dataclass(frozen=True)
class Baseline:
    """G at each event time, and then a zero. It is for centred columns, and a linear predictor less ``shift``.

    Attributes
    ----------
    times, strata
        Those of the events, sorted by stratum and then by time.
    entry, follow_up
        By stratum, the first and the last time at which anybody was observed.
    """

    times: Array
    strata: Array
    hazard: Array
    shift: float
    follow_up: Array
    variance: BaselineVariance | None
    entry: Array | None = None

    @classmethod
    def of(
        cls, table: RiskTable, observed: tuple[Array, Array], variance: BaselineVariance | None = None
    ) -> "Baseline":
        hazard = table.cumulated(table.by_time(table.steps))
        entry, follow_up = observed
        return cls(table.times.copy(), table.strata.copy(), hazard, table.shift, follow_up, variance, entry)

    def thinned(self, every: int) -> "Baseline":
        """With M and C exact only after ``every`` so many event times of a stratum, and linear in G between those.

        The steps of G and M give the sums of r and r x over each risk set. Where one subject leaves between two events,
        the ratio of their differences is that subject's x.
        """
        if (variance := self.variance) is None:
            return self

        def thin(sums: Array) -> Array:
            thinned = np.zeros_like(sums)
            for start, stop in pairwise([*np.unique(self.strata, return_index=True)[1], len(self.times)]):
                kept = [-1, *range(start + every - 1, stop - every, every), stop - 1]  # G and the sums are zero at -1
                for j in range(sums.shape[1]):
                    thinned[start:stop, j] = np.interp(self.hazard[start:stop], self.hazard[kept], sums[kept, j])
            return thinned

        with_coef = None if variance.with_coef is None else thin(variance.with_coef)
        return replace(self, variance=replace(variance, means=thin(variance.means), with_coef=with_coef))

    def _positions(self, strata: Array, times: Array) -> Array:
        """(subjects, times): the last event of the subject's stratum up to then, or -1, where G is zero."""
        present, place = np.unique(strata, return_inverse=True)
        positions = np.empty((len(present), len(times)), np.intp)
        for k, stratum in enumerate(present):
            start, stop = np.searchsorted(self.strata, [stratum, stratum + 1])
            passed = np.searchsorted(self.times[start:stop], times * (1 + SAME_TIME), side="right")
            positions[k] = np.where(passed > 0, start + passed - 1, -1)
        return positions[place]

    def log_hazard(self, eta: Array, strata: Array, times: Array) -> Array:
        """(subjects, times) log H: minus infinity before the first event, and NaN outside the follow-up."""
        with np.errstate(divide="ignore"):
            values = (eta - self.shift)[:, None] + np.log(self.hazard[self._positions(strata, times)])
        values[times > self.follow_up[strata, None] * (1 + SAME_TIME)] = np.nan
        if self.entry is not None:
            values[times < self.entry[strata, None] - SAME_TIME * np.abs(times)] = np.nan
        return values

    def risks(self, x: Array, eta: Array, strata: Array, time: float, weights: Array) -> tuple[Array, Array]:
        """Each row's risk by ``time``, and ``weights`` times its Jacobian in the coefficients and each stratum's G."""
        assert self.variance is not None
        at = self._positions_of_strata(time)
        hazard = self.hazard[at][strata]
        relative = np.exp(eta - self.shift)
        slopes = weights * np.exp(-relative * hazard) * relative
        by_stratum = np.bincount(strata, slopes, len(at))
        by_coef = (slopes * hazard) @ x - by_stratum @ self.variance.means[at]
        return -np.expm1(-relative * hazard), np.append(by_coef, by_stratum)

    def _positions_of_strata(self, time: float) -> Array:
        return self._positions(np.arange(len(self.follow_up)), np.array([time]))[:, 0]

    def variances_along(self, gradients: Array, cov: Array, time: float, of_hazards: Array | None = None) -> Array:
        """For gradients like that of `risks`. The strata's G are independent, unless their part is ``of_hazards``."""
        variance = self.variance
        assert variance is not None
        at = self._positions_of_strata(time)
        by_coef, by_stratum = np.split(gradients, [len(cov)], axis=1)
        variances = np.sum((by_coef @ cov) * by_coef, axis=1)
        if variance.with_coef is not None:
            variances += 2 * np.sum((by_stratum @ variance.with_coef[at]) * by_coef, axis=1)
        return variances + (by_stratum**2 @ variance.of_hazard[at] if of_hazards is None else of_hazards)

    def hazard_influence(self, table: RiskTable, by_stratum: Array, time: float) -> Array:
        """(gradients, rows): how far each row of the ``table`` moves a sum of the strata's G, at fixed coefficients."""
        scale = _variance_under_model(table)
        row, changed_at, level, slope = _influence_changes(table, scale)
        stratum = table.strata[changed_at]
        at = self._positions_of_strata(time)[stratum]
        moves = np.where(changed_at <= at, level + slope * scale[at], 0)
        return np.array([np.bincount(row, moves * gradient[stratum], len(table.weight)) for gradient in by_stratum])

    def log_hazard_variance(self, x: Array, cov: Array, strata: Array, times: Array) -> Array:
        assert self.variance is not None
        positions = self._positions(strata, times)
        cov = cov if self.variance.cov is None else self.variance.cov
        variances = np.zeros(positions.shape)
        for j, at in enumerate(positions.T):
            q = x * self.hazard[at, None] - self.variance.means[at]
            variances[:, j] = self.variance.of_hazard[at] + np.einsum("ij,ij->i", q @ cov, q)
            if self.variance.with_coef is not None:
                variances[:, j] += 2 * np.einsum("ij,ij->i", q, self.variance.with_coef[at])
        hazard = self.hazard[positions]
        return np.divide(np.maximum(variances, 0), hazard**2, out=np.zeros(hazard.shape), where=hazard > 0)
