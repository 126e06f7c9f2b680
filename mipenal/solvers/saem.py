"""Adaptive Bayesian SLOPE for normal predictors with gaps: the SAEM algorithm, and its deterministic form SLOBE."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, special
from scipy.linalg import lapack

from .._kernels.normal import fill_gaps
from .._typing import Array
from .slope import SortedL1, least_squares_slope
from .stack import term_columns, term_norms

BURN_IN = 20
SMALLEST_WEIGHT = 1e-4  # below this a weight only costs the solver its digits


class Round(NamedTuple):
    """A row of the trace."""

    sigma: float
    sparsity: float
    c: float
    nonzero: int
    change: float


TRACED = Round._fields


def shrunk_covariance(x: Array) -> Array:
    """Ledoit and Wolf's estimate from centred rows: (1 - share) * S + share * level * I, with S = x.T @ x / n."""
    n, p = x.shape
    sample = x.T @ x / n
    level = np.trace(sample) / p
    square = np.einsum("ij,ij->", sample, sample)  # |S|**2
    row_squares = np.einsum("ij,ij->i", x, x)
    noise = (np.sum(row_squares**2) / n - square) / n  # estimates |S - truth|**2
    spread = square - p * level**2  # |S - level * I|**2
    share = min(max(noise / spread, 1e-8), 1) if spread > 1e-12 * square else 1
    sample *= 1 - share
    sample[np.diag_indices(p)] += share * level
    return sample


def precision_of(covariance: Array) -> Array:
    """The inverse, in C order."""
    factor = linalg.cholesky(covariance, check_finite=False)
    upper, _ = lapack.dpotri(factor, overwrite_c=True)  # triu(inv(covariance))
    precision = np.add(upper, upper.T, order="C")
    precision[np.diag_indices(len(upper))] /= 2
    return precision


def cut_gamma_mean(shape: float, rate: float) -> float:
    """The mean of a gamma distribution cut to [0, 1]."""
    if rate < shape:  # here the incomplete gamma functions may underflow, while their series are tame
        return shape / (shape + 1) * special.hyp1f1(1, shape + 2, rate) / special.hyp1f1(1, shape + 1, rate)
    return shape / rate * special.gammainc(shape + 1, rate) / special.gammainc(shape, rate)


def cut_gamma_draw(shape: float, rate: float, rng: np.random.Generator) -> float:
    """A draw from a gamma distribution cut to [0, 1]."""
    mass = special.gammainc(shape, rate)
    if mass > 1e-100:  # invert the distribution function
        return special.gammaincinv(shape, mass * (1 - rng.random())) / rate
    while True:  # rejection from the power law that touches the density at 1
        c = (1 - rng.random()) ** (1 / (shape - rate))
        acceptance = np.exp(rate * (1 + np.log(c) - c))
        if rng.random() < acceptance:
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


@dataclass(frozen=True)
class Mixture:
    """One round's split of the penalised terms into signals and noise."""

    gamma: Array  # by term: whether it is a signal (SAEM), or the probability of that (SLOBE)
    theta: float  # the share of signals
    c: float  # the penalty on a signal, over that on noise

    @property
    def weight(self) -> Array:
        """The factor of each term's penalty: c for a signal, 1 for noise."""
        return np.maximum(1 - (1 - self.c) * self.gamma, SMALLEST_WEIGHT)


class Iteration:
    """The rounds of one fit. Start reading at `run`.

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
        self.x = np.array(x, order="C")
        self.gaps = np.ascontiguousarray(gaps).view(np.uint8)
        self.incomplete = bool(gaps.any())
        self.y = y
        # The penalised terms, with their columns and their penalty before any adaptive weights.
        self.terms = np.flatnonzero(~free)
        self.columns = term_columns(starts, self.terms)
        widths = np.diff(starts)
        self.widths = widths[self.terms]
        self.plain = SortedL1(starts=starts, weight=np.sqrt(widths), lam=lam).with_terms(self.terms)
        self.free_columns = term_columns(starts, np.flatnonzero(free))
        self.state = State(
            coef=np.zeros(x.shape[1]),
            sigma=0,
            sparsity=0,
            probability=free.astype(float),
            centre=np.zeros(x.shape[1]),
            scale=np.ones(x.shape[1]),
        )
        self.smallest_sigma = 1e-6 * y.std()  # a perfect fit would drive sigma to zero
        self.solved = True
        self.trace: list[Round] = []
        self._standardise()

    def run(
        self,
        lasso: Array,
        prior: tuple[float, float],
        sigma: float | None,
        rng: np.random.Generator | None,
        rounds: int,
        tol: float,
        advance: Callable[[int], object],
    ) -> bool:
        """Iterate from ``lasso``, the coefficients of the columns as given: SAEM with ``rng``, else SLOBE.

        A round splits the terms into signals and noise, fills the gaps, fits a SLOPE that penalises the signals
        less, and moves the estimates towards that fit. Where SAEM draws, SLOBE takes the mean.

        SLOBE stops when, after the first round, no coefficient moves by more than ``tol`` times sigma and sigma
        changes by at most the share ``tol``. Returns whether it did. SAEM takes all its rounds, and returns True.
        """
        state = self.state
        fit = lasso * state.scale
        self._start_estimates(fit, sigma)
        mixture = self._first_mixture(prior)
        weight = np.where(mixture.gamma > 0, mixture.c, 1)
        duality_gap = min(1e-7, 1e-3 * tol)

        for number in range(1, rounds + 1):
            mixture = self._next_mixture(mixture, self._evidence(weight), prior, rng)
            weight = mixture.weight
            if self.incomplete:
                self._fill(rng)
            fit, fitted_sigma = self._slope(weight, start=fit, duality_gap=duality_gap)

            # SLOBE takes each fit whole. SAEM does so during its burn-in, and then keeps a running mean.
            step = 1 if rng is None else 1 / max(number - BURN_IN, 1)
            change = step * np.abs(fit - state.coef).max() / state.sigma
            self._move_estimates(step, fit, mixture)
            if not sigma:
                state.sigma += step * (fitted_sigma - state.sigma)

            nonzero = int(np.count_nonzero(self._magnitudes(fit)))
            row = Round(sigma=state.sigma, sparsity=mixture.theta, c=mixture.c, nonzero=nonzero, change=change)
            self.trace.append(row)
            advance(1)
            if rng is None and number > 1 and self._settled(tol):
                return True
        return rng is not None

    def _start_estimates(self, coef: Array, sigma: float | None) -> None:
        """Unless it is given, sigma**2 starts at RSS / (n - 1)."""
        self.state.coef = coef
        if not sigma:
            variance = self._rss(coef) / (len(self.y) - 1)
            sigma = max(np.sqrt(variance), self.smallest_sigma)
        self.state.sigma = sigma
        self.state.covariance = shrunk_covariance(self.x) if self.incomplete else None

    def _first_mixture(self, prior: tuple[float, float]) -> Mixture:
        """The signals are the terms that the lasso chose."""
        a, b = prior
        sizes = self._magnitudes(self.state.coef)
        chosen = int(np.count_nonzero(sizes))
        theta = (chosen + a) / (len(self.terms) + a + b)
        c = 1.0
        if chosen:
            smallest_lam = self.plain.lam[-1]
            c = min(c, (chosen + 1) * self.state.sigma / (smallest_lam * sizes.sum()))
        return Mixture(gamma=1.0 * (sizes > 0), theta=theta, c=c)

    def _next_mixture(
        self, last: Mixture, evidence: Array, prior: tuple[float, float], rng: np.random.Generator | None
    ) -> Mixture:
        """Draw each part of the mixture in turn or, without ``rng``, take their means.

        gamma ~ Bernoulli, with log odds logit(theta) + width * log(c) + (1 - c) * evidence
        theta ~ Beta(a + sum(gamma), b + p - sum(gamma))
        c ~ Gamma(shape=1 + gamma @ widths, rate=gamma @ evidence), cut to [0, 1]
        """
        a, b = prior
        p = len(self.terms)
        log_odds = special.logit(last.theta) + self.widths * np.log(last.c) + (1 - last.c) * evidence
        gamma = special.expit(log_odds)
        if rng is not None:
            gamma = 1.0 * (rng.random(p) < gamma)
        signals = gamma.sum()
        shape = 1 + gamma @ self.widths
        rate = gamma @ evidence
        if rng is None:
            theta = (a + signals) / (a + b + p)
            c = cut_gamma_mean(shape, rate)
        else:
            theta = rng.beta(a + signals, b + p - signals)
            theta = np.clip(theta, 1e-300, 1 - 1e-16)  # its logit must be finite
            c = cut_gamma_draw(shape, rate, rng)
        return Mixture(gamma=gamma, theta=theta, c=c)

    def _evidence(self, weight: Array) -> Array:
        """|beta| * lambda / sigma, with the lambda of each term's rank. Tied terms share their lambdas."""
        sizes = self._magnitudes(self.state.coef)
        weighted = weight * sizes
        order = np.argsort(-weighted, kind="stable")
        ranked = weighted[order]
        starts_tie = np.diff(ranked, prepend=np.inf) < -1e-9 * ranked
        tie = np.cumsum(starts_tie) - 1
        mean_lam = np.bincount(tie, self.plain.lam) / np.bincount(tie)
        lam = np.empty(len(order))
        lam[order] = mean_lam[tie]
        return sizes * lam / self.state.sigma

    def _fill(self, rng: np.random.Generator | None) -> None:
        """Draw the gaps, or take their means, given each row's other cells and its outcome.

        Given y, a row is normal with precision P = inv(covariance) + outer(beta, beta) / sigma**2, and its mean
        solves P @ mean = beta * y / sigma**2.
        """
        state = self.state
        direction = state.coef / state.sigma
        active = np.flatnonzero(state.coef)
        precision = precision_of(np.asarray(state.covariance))
        precision[np.ix_(active, active)] += np.outer(direction[active], direction[active])
        normal = None if rng is None else rng.standard_normal(np.count_nonzero(self.gaps))
        self.solved &= fill_gaps(
            self.x, self.gaps, precision=precision, direction=direction, amount=self.y / state.sigma, normal=normal
        )
        self._standardise()

    def _slope(self, weight: Array, start: Array, duality_gap: float) -> tuple[Array, float]:
        """The beta that minimises RSS / 2 + sigma * J(weight * beta), and the sigma that goes with it.

        J is the sorted-L1 norm. The new sigma is the positive root of n * sigma**2 - J * sigma - RSS.
        """
        sigma = self.state.sigma
        penalty = SortedL1(starts=self.plain.starts, weight=self.plain.weight * weight, lam=sigma * self.plain.lam)
        x, y = self._without_free_columns()
        penalised, solved = least_squares_slope(x, y, penalty, start=start[self.columns], tol=duality_gap)
        self.solved &= solved
        coef = np.zeros(len(start))
        coef[self.columns] = penalised
        if len(self.free_columns):
            residual = self.y - self.x @ coef
            coef[self.free_columns] = linalg.lstsq(self.x[:, self.free_columns], residual, cond=1e-10)[0]

        n = len(y)
        sorted_norm = penalty.value(penalised) / sigma
        root = (sorted_norm + np.sqrt(sorted_norm**2 + 4 * n * self._rss(coef))) / (2 * n)
        return coef, max(root, self.smallest_sigma)

    def _without_free_columns(self) -> tuple[Array, Array]:
        """The penalised columns and the outcome, less their projections on the free columns."""
        if not len(self.free_columns):
            return self.x, self.y
        basis = linalg.orth(self.x[:, self.free_columns])
        penalised = self.x[:, self.columns]
        x = penalised - basis @ (basis.T @ penalised)
        y = self.y - basis @ (self.y @ basis)
        return x, y

    def _move_estimates(self, step: float, fit: Array, mixture: Mixture) -> None:
        """Move every estimate but sigma the share ``step`` of the way to this round's value."""
        state = self.state
        state.coef = (1 - step) * state.coef + step * fit
        state.sparsity += step * (mixture.theta - state.sparsity)
        state.probability[self.terms] += step * (mixture.gamma - state.probability[self.terms])
        if state.covariance is not None:
            covariance = shrunk_covariance(self.x)
            state.covariance = covariance if step == 1 else (1 - step) * state.covariance + step * covariance

    def _settled(self, tol: float) -> bool:
        previous, last = self.trace[-2:]
        return last.change <= tol and abs(previous.sigma / last.sigma - 1) <= tol

    def _standardise(self) -> None:
        """Give the columns mean zero and unit norm again, and keep the way back."""
        mean = self.x.mean(axis=0)
        self.x -= mean
        norm = np.sqrt(np.einsum("ij,ij->j", self.x, self.x))
        self.x /= norm
        self.state.centre += self.state.scale * mean
        self.state.scale *= norm

    def _magnitudes(self, coef: Array) -> Array:
        """sqrt(width) * norm of each penalised term, which is |beta| for one column."""
        return self.plain.weight * term_norms(coef[self.columns, None], self.plain.starts)

    def _rss(self, coef: Array) -> float:
        return np.sum((self.y - self.x @ coef) ** 2)
