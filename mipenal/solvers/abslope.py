"""Adaptive Bayesian SLOPE for normal predictors with gaps: the SAEM algorithm, and its deterministic form SLOBE."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, special
from scipy.linalg import lapack

from .._kernels.normal import fill_gaps
from .._typing import Array
from .slope import SortedL1, least_squares_slope
from .stack import term_columns, term_norms

BURN_IN = 20
TRACED = ("sigma", "sparsity", "c", "nonzero", "change")


def shrunk_covariance(x: Array) -> Array:
    """Ledoit and Wolf's estimate from centred rows."""
    n, p = x.shape
    sample = x.T @ x / n
    level, square = np.trace(sample) / p, np.einsum("ij,ij->", sample, sample)
    noise, spread = (np.sum(np.einsum("ij,ij->i", x, x) ** 2) / n - square) / n, square - p * level**2
    share = min(max(noise / spread, 1e-8), 1) if spread > 1e-12 * square else 1
    sample *= 1 - share
    sample[np.diag_indices(p)] += share * level
    return sample


def precision_of(covariance: Array) -> Array:
    upper = lapack.dpotri(linalg.cholesky(covariance, check_finite=False), overwrite_c=True)[0]
    precision = np.add(upper, upper.T, order="C")
    precision[np.diag_indices(len(upper))] /= 2
    return precision


def cut_gamma_mean(shape: float, rate: float) -> float:
    """The mean of a gamma distribution cut to [0, 1]."""
    if rate < shape:  # here the incomplete gamma functions may underflow, while their series are tame
        return shape / (shape + 1) * special.hyp1f1(1, shape + 2, rate) / special.hyp1f1(1, shape + 1, rate)
    return shape / rate * special.gammainc(shape + 1, rate) / special.gammainc(shape, rate)


def cut_gamma_draw(shape: float, rate: float, rng: np.random.Generator) -> float:
    if (mass := special.gammainc(shape, rate)) > 1e-100:
        return special.gammaincinv(shape, mass * (1 - rng.random())) / rate
    while True:  # rejection from the power law that touches the density at 1
        c = (1 - rng.random()) ** (1 / (shape - rate))
        if rng.random() < np.exp(rate * (1 + np.log(c) - c)):
            return c


@dataclass
class State:
    """The estimates. Columns have mean zero and unit norm; ``centre`` and ``scale`` lead back to those given."""

    coef: Array
    sigma: float
    sparsity: float
    probability: Array  # by term
    centre: Array
    scale: Array
    covariance: Array | None = None


class Iteration:
    """The rounds of one fit.

    Parameters
    ----------
    x, gaps : (n, columns)
        No column is constant, and the gaps hold a first guess. A term of several columns is orthogonal and complete.
    y : (n,)
        Centred.
    starts, free
        The columns of each term, and the terms that are not penalised.
    lam : (penalised terms,)
    """

    def __init__(self, x: Array, gaps: Array, y: Array, starts: Array, free: Array, lam: Array) -> None:
        self.x, self.gaps, self.y = np.array(x, order="C"), np.ascontiguousarray(gaps).view(np.uint8), y
        self.terms = np.flatnonzero(~free)
        self.columns, self.kept = term_columns(starts, self.terms), term_columns(starts, np.flatnonzero(free))
        self.widths = np.diff(starts)[self.terms]
        self.plain = SortedL1(starts, np.sqrt(np.diff(starts)), lam).with_terms(self.terms)
        self.state = State(np.zeros(x.shape[1]), 0, 0, 1.0 * free, np.zeros(x.shape[1]), np.ones(x.shape[1]))
        self.floor = 1e-6 * y.std()  # of sigma, which a perfect fit would drive to zero
        self.solved = True
        self.trace: list[tuple[Any, ...]] = []
        self._standardise()

    def _standardise(self) -> None:
        mean = self.x.mean(axis=0)
        self.x -= mean
        norm = np.sqrt(np.einsum("ij,ij->j", self.x, self.x))
        self.x /= norm
        self.state.centre += self.state.scale * mean
        self.state.scale *= norm

    def _magnitudes(self, coef: Array) -> Array:
        return self.plain.weight * term_norms(coef[self.columns, None], self.plain.starts)

    def _evidence(self, weight: Array) -> Array:
        """|beta| * lambda / sigma, with the lambda of each term's rank. Tied terms share their lambdas."""
        sizes = self._magnitudes(self.state.coef)
        order = np.argsort(-weight * sizes, kind="stable")
        ranked = (weight * sizes)[order]
        tie = np.cumsum(np.diff(ranked, prepend=np.inf) < -1e-9 * ranked) - 1
        lam = np.empty(len(order))
        lam[order] = (np.bincount(tie, self.plain.lam) / np.bincount(tie))[tie]
        return sizes * lam / self.state.sigma

    def _fill(self, rng: np.random.Generator | None) -> None:
        state = self.state
        precision = precision_of(np.asarray(state.covariance))
        active, direction = np.flatnonzero(state.coef), state.coef / state.sigma
        precision[np.ix_(active, active)] += np.outer(direction[active], direction[active])
        normal = None if rng is None else rng.standard_normal(np.count_nonzero(self.gaps))
        self.solved &= fill_gaps(self.x, self.gaps, precision, direction, self.y / state.sigma, normal)
        self._standardise()

    def _slope(self, weight: Array, start: Array, gap: float) -> tuple[Array, float]:
        """The weighted SLOPE fit, and the sigma that goes with it."""
        x, y, coef = self.x, self.y, np.zeros(len(start))
        if len(self.kept):  # the other columns are fitted to what the kept ones leave
            basis = linalg.orth(x[:, self.kept])
            x, y = x[:, self.columns] - basis @ (basis.T @ x[:, self.columns]), y - basis @ (y @ basis)
        penalty = SortedL1(self.plain.starts, self.plain.weight * weight, self.state.sigma * self.plain.lam)
        coef[self.columns], solved = least_squares_slope(x, y, penalty, start[self.columns], gap)
        self.solved &= solved
        if len(self.kept):
            coef[self.kept] = linalg.lstsq(self.x[:, self.kept], self.y - self.x @ coef, cond=1e-10)[0]
        cost, rss, n = (
            penalty.value(coef[self.columns]) / self.state.sigma,
            np.sum((self.y - self.x @ coef) ** 2),
            len(y),
        )
        return coef, max((cost + np.sqrt(cost**2 + 4 * n * rss)) / (2 * n), self.floor)

    def run(
        self,
        lasso: Array,
        prior: tuple[float, float],
        sigma: float | None,
        rng: np.random.Generator | None,
        rounds: int,
        tol: float,
        advance: Callable[[int], Any],
    ) -> bool:
        """Iterate from ``lasso``, the coefficients of the columns as given: SAEM with ``rng``, else SLOBE.

        Returns whether SLOBE settled. SAEM always takes all its rounds.
        """
        state, (a, b), p = self.state, prior, len(self.terms)
        state.coef = fit = lasso * state.scale
        state.sigma = sigma or max(np.sqrt(np.sum((self.y - self.x @ fit) ** 2) / (len(self.y) - 1)), self.floor)
        sizes = self._magnitudes(fit)
        k, incomplete = np.count_nonzero(sizes), self.gaps.any()
        c = min(1, (k + 1) * state.sigma / (self.plain.lam[-1] * sizes.sum())) if k else 1
        theta, weight = (k + a) / (p + a + b), np.where(sizes > 0, c, 1)
        state.covariance = shrunk_covariance(self.x) if incomplete else None
        for number in range(1, rounds + 1):
            evidence = self._evidence(weight)
            gamma = special.expit(special.logit(theta) + self.widths * np.log(c) + (1 - c) * evidence)
            if rng is None:
                theta, c = (a + gamma.sum()) / (a + b + p), cut_gamma_mean(1 + gamma @ self.widths, gamma @ evidence)
            else:
                gamma = 1.0 * (rng.random(p) < gamma)
                theta = np.clip(rng.beta(a + gamma.sum(), b + p - gamma.sum()), 1e-300, 1 - 1e-16)
                c = cut_gamma_draw(1 + gamma @ self.widths, gamma @ evidence, rng)
            if incomplete:
                self._fill(rng)
            weight = np.maximum(1 - (1 - c) * gamma, 1e-4)  # below this a weight only costs the solver its digits
            fit, fitted_sigma = self._slope(weight, fit, min(1e-7, 1e-3 * tol))
            step = 1 if rng is None else 1 / max(number - BURN_IN, 1)
            change = step * np.abs(fit - state.coef).max() / state.sigma
            state.coef = (1 - step) * state.coef + step * fit
            state.sigma = sigma or state.sigma + step * (fitted_sigma - state.sigma)
            state.sparsity += step * (theta - state.sparsity)
            state.probability[self.terms] += step * (gamma - state.probability[self.terms])
            if state.covariance is not None:
                covariance = shrunk_covariance(self.x)
                state.covariance = covariance if step == 1 else (1 - step) * state.covariance + step * covariance
            self.trace.append((state.sigma, theta, c, np.count_nonzero(self._magnitudes(fit)), change))
            advance(1)
            if rng is None and number > 1 and change <= tol and abs(self.trace[-2][0] / state.sigma - 1) <= tol:
                return True
        return rng is not None
