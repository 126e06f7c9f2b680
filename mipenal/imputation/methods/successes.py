"""The method for successes out of a known number of trials."""

import numpy as np
from scipy import linalg, special

from ..._typing import Array
from .category_model import FLAT, PRIOR_PRECISION
from .method import Cases, Method, Targets, Variable
from .noise import Noise
from .regressions import Intercepts, Terms, intercepts_for

CLEAR = 0.05  # the level at which successes must vary more than binomial ones
MAX_CORRELATION = 0.99
MAX_STEPS = 50
TOLERANCE = 1e-3  # of the log odds


def effective_trials(trials: Array, correlation: float) -> Array:
    """How many independent trials tell as much as a row's correlated ones."""
    return trials / (1 + np.maximum(trials - 1, 0) * correlation)


def draw_correlation(shares: Array, trials: Array, risk: Array, df: int, rng: np.random.Generator) -> float:
    """The correlation of a row's trials; zero unless the ``shares`` of successes clearly vary more than binomial ones.

    A row's squared Pearson residual has the mean 1 + (trials - 1) correlation (Williams, 1982).
    """
    squares = np.sum(trials * (shares - risk) ** 2 / np.maximum(risk * (1 - risk), 1e-6))
    if df < 1 or trials.max() < 2 or squares < special.chdtri(df, CLEAR):
        return 0.0
    return float(np.clip((squares / rng.chisquare(df) - 1) / np.mean(trials[trials > 0] - 1), 0, MAX_CORRELATION))


def _terms(shares: Array, weights: Array, fixed: Array) -> Terms:
    def terms(random: Array) -> tuple[Array, Array, Array]:
        eta = fixed + random
        risk = special.expit(eta)
        return weights * (shares * eta - np.logaddexp(0, eta)), weights * (shares - risk), weights * risk * (1 - risk)

    return terms


class Successes(Method):
    """A logistic model of each trial. Where a row's trials are correlated, its risk has a beta distribution."""

    name = "binomial"
    words = "binomial or beta-binomial regression"
    needs_trials = True

    def __init__(self, variable: Variable) -> None:
        super().__init__(variable)
        self.intercepts: Intercepts | None = None
        self.mode: Array | None = None
        self.correlation = 0.0

    def _find_mode(self, x: Array, terms: Terms, prior: Array) -> Array:
        """Newton's method from the last mode, for the ``terms`` of x @ mode. It returns the root of the precision."""
        mode = np.zeros(len(prior)) if self.mode is None else self.mode
        for _ in range(MAX_STEPS):
            _, score, information = terms(x @ mode)
            root = linalg.cholesky((x.T * information) @ x + np.diag(prior))
            step = linalg.cho_solve((root, False), score @ x - prior * mode)
            reach = np.abs(x @ step).max()
            mode = mode + step / max(reach / 2, 1)
            if reach < TOLERANCE:
                break
        self.mode = mode
        self.converged = bool(reach < TOLERANCE)
        return root

    def fit(self, cases: Cases, rng: np.random.Generator) -> None:
        assert cases.trials is not None
        x, trials = cases.x, cases.trials
        shares = cases.values / np.maximum(trials, 1)
        if cases.clusters is not None and self.intercepts is None:
            self.intercepts = intercepts_for(cases.cluster_count, cases.parents)
        df = int(np.count_nonzero(trials)) - cases.free
        # At first the coefficients, the correlation and the intercepts take a while to find each other.
        for _ in range(1 if self.mode is not None else 2 if self.intercepts is None else 4):
            weights = effective_trials(trials, self.correlation)
            random = np.zeros(len(x)) if self.intercepts is None else self.intercepts.values[cases.clusters]
            prior = np.append(FLAT, np.full(x.shape[1] - 1, PRIOR_PRECISION))
            prior[cases.free :] += cases.max_ridge * weights.mean() * shares.mean() * (1 - shares.mean())
            root = self._find_mode(x, _terms(shares, weights, random), prior)
            self.drawn = self.mode + linalg.solve_triangular(root, rng.standard_normal(len(root)))
            if self.intercepts is not None and cases.clusters is not None:
                self.intercepts.draw(_terms(shares, weights, x @ self.drawn), cases.clusters, rng)
                random = self.intercepts.values[cases.clusters]
            self.correlation = draw_correlation(shares, trials, special.expit(x @ self.mode + random), df, rng)

    def draw(self, targets: Targets, noise: Noise) -> Array:
        from scipy.stats import binom

        assert targets.trials is not None and targets.bounds is not None
        eta = targets.x @ self.drawn
        risk = special.expit(eta if self.intercepts is None else eta + self.intercepts.values[targets.clusters])
        risk = risk.clip(1e-12, 1 - 1e-12)
        uniform = noise.uniform(len(risk))
        if self.correlation:
            size = 1 / self.correlation - 1
            risk = special.betaincinv(size * risk, size * (1 - risk), uniform).clip(1e-12, 1 - 1e-12)
        low, high = targets.bounds
        below, up_to = binom.cdf([low - 1, high], targets.trials, risk)
        quantile = below + (up_to - below) * noise.uniform(len(risk))
        return np.clip(binom.ppf(quantile, targets.trials, risk), low, high)
