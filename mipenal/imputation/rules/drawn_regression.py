"""A regression whose parameters a chain draws in every sweep, and whose likelihood then weighs proposals."""

import numpy as np

from ..._typing import Array
from ...families import Family
from ...families.cells import CellTable
from ...families.response import Response
from ...solvers.stack import Stack
from ...solvers.unpenalised import fit_many
from ..methods.regressions import Intercepts, draw_linear
from ..methods.successes import draw_correlation, effective_trials
from .working_likelihood import Likelihood, draw_likelihood, has_spread

RIDGE = 1 / 2.5**2  # on standardised columns, as for the categories
NEWTON_STEPS = 12
TOLERANCE = 1e-2  # of a linear predictor at the mode


def require_fitted(status: Array) -> None:
    if status.any():
        raise ValueError("The formula cannot be fitted to the imputed table. Check it for extreme values.")


class DrawnRegression:
    """One chain's regression in some ``family``, with a random intercept if the rows have ``clusters``.

    Attributes
    ----------
    y, eta : (n,)
        The outcome and its linear predictor. A Cox model is taken as a Poisson one, with the log cumulative baseline
        hazard in the latter.
    slopes : (columns,)
    weights : (n,) or None
        What each row counts, with mean one among those that do; None if all count alike.
    """

    def __init__(self, family: Family, clusters: Array | None) -> None:
        self.family = family
        self.likelihood = Likelihood(family)
        self.clusters = clusters
        self.intercepts = None if clusters is None else Intercepts(clusters.max() + 1)
        self.mode: Array | None = None
        self.weights: Array | None = None

    def draw(
        self, x: Array, response: Response, offset: Array, rng: np.random.Generator, applies: Array | None = None
    ) -> None:
        """Draw the parameters. ``x`` has standardised columns, and no intercept.

        ``applies`` marks the rows that it is a model of, if not all.
        """
        self.y = response.values[0]
        self._count_rows(applies)
        first = int(self.family.has_intercept)
        x = np.column_stack([np.ones((len(x), first)), x])
        if self.family.has_quadratic_loss:
            self.slopes = self._draw_least_squares(x, offset, rng)[first:]
        else:
            self.slopes = self._draw_normal(x, response, offset, rng)[first:]

    def _count_rows(self, applies: Array | None) -> None:
        self.weights = None if applies is None else 1.0 * applies

    def _draw_least_squares(self, x: Array, offset: Array, rng: np.random.Generator) -> Array:
        rows = slice(None) if self.weights is None else self.weights > 0
        y = (self.y - offset)[rows]
        scale = y.std()
        table = np.column_stack([x[rows], (y - y.mean()) / scale])
        if self.intercepts is None or self.clusters is None:
            fit = draw_linear(table, x.shape[1], 0, rng)
            self.random = np.zeros(len(x))
        else:
            fit = self.intercepts.draw_with_linear(table, self.clusters[rows], x.shape[1], 0, rng)
            self.random = scale * self.intercepts.values[self.clusters]
        self.likelihood = Likelihood(self.family, (scale * max(fit.sigma, 1e-6)) ** 2)
        self.eta = offset + y.mean() + scale * (x @ fit.drawn) + self.random
        return scale * fit.drawn

    def _stack(self, family: Family, x: Array, response: Response, offset: Array) -> Stack:
        n, k = x.shape
        weight = np.ones(n) if self.weights is None else self.weights
        return Stack(
            family=family,
            table=CellTable.of_one(x),
            starts=np.arange(k + 1),
            has_intercept=family.has_intercept,
            response=response,
            offset=(offset + self.random)[None],
            weight=weight / weight.sum(),
            fold=np.zeros(n, np.intp),
        )

    def _fit(self, x: Array, response: Response, offset: Array) -> tuple[Stack, Array, Array]:
        """The stack, the posterior mode and the covariance there, under the present likelihood."""
        k = x.shape[1]
        family, scale = self.likelihood
        stack = self._stack(family, x, response, offset)
        stack.offset[...] += family.start(stack)  # so that the ridge leaves the intercept alone
        start = np.zeros(k) if self.mode is None else self.mode
        ridge = RIDGE * scale / family.link.unit(stack.offset) ** 2
        fits = fit_many(stack, np.arange(k)[None], start, ridge=ridge, tol=TOLERANCE)
        require_fitted(fits.status)
        self.mode = fits.coef[0, 0]
        return stack, fits.coef[0, 0], scale * fits.cov[0, 0]

    def _draw_normal(self, x: Array, response: Response, offset: Array, rng: np.random.Generator) -> Array:
        """From the normal approximation to the posterior."""
        n, k = x.shape
        self.random = np.zeros(n) if self.intercepts is None else self.intercepts.values[self.clusters]
        is_first = self.mode is None
        stack, mode, cov = self._fit(x, response, offset)
        coef = mode + np.linalg.cholesky(cov) @ rng.standard_normal(k)
        # Later fits have the last sweep's spread.
        if self._draw_spread(x @ mode + stack.offset[0], k, rng) and is_first:
            stack, mode, cov = self._fit(x, response, offset)
            coef = mode + np.linalg.cholesky(cov) @ rng.standard_normal(k)
        self.eta = self.family.row_predictor(stack, x @ coef + stack.offset[0])
        if self.intercepts is not None:
            self.draw_intercepts(rng)
        return coef

    def _draw_spread(self, eta: Array, k: int, rng: np.random.Generator) -> bool:
        """Let the residuals from a fit of k coefficients shape the likelihood, and say whether they have."""
        if has_spread(self.family):
            self.likelihood = draw_likelihood(self.family, self.y, eta, len(eta) - k, rng)
        return self.likelihood != Likelihood(self.family)

    def _terms(self, y: Array, eta: Array, rows: Array | slice = slice(None)) -> tuple[Array, Array, Array]:
        """The log likelihood, score and information of each of some rows."""
        family, scale = self.likelihood
        loss, slope, curvature = family.terms(y, eta)
        weight = 1 / scale if self.weights is None else self.weights[rows] / scale
        return -weight * np.minimum(loss, 1e100), -weight * slope, weight * curvature

    def _row_log_likelihoods(self, y: Array, eta: Array, rows: Array | slice) -> Array:
        return self._terms(y, eta, rows)[0]

    def log_likelihoods(self, rows: Array, change: Array, cell_of_row: Array | None, y: Array | None = None) -> Array:
        """(proposals, cells), if the linear predictor of some rows had a (proposals, rows) ``change``.

        ``cell_of_row`` numbers whole clusters, and is None if each row is a cell. ``y`` is the outcome under each
        proposal, if that changes too.
        """
        y = self.y[rows] if y is None else y
        eta = self.eta[rows] + change
        if cell_of_row is None:
            return self._row_log_likelihoods(y, eta, rows)
        if self.intercepts is None:
            return np.array([np.bincount(cell_of_row, by_row) for by_row in self._row_log_likelihoods(y, eta, rows)])
        # The cluster's intercept fits its present value, and would hold that in place. So it is integrated out.
        proposals = zip(np.broadcast_to(y, eta.shape[:2]), eta - self.random[rows])
        return np.array([self._integrated(*proposal, cell_of_row, rows)[0] for proposal in proposals])

    def _integrated(self, y: Array, fixed: Array, clusters: Array, rows: Array | slice) -> tuple[Array, Array, Array]:
        """By cluster: Laplace's log likelihood without the intercept, and the intercept's mode and precision.

        With h(u) = log f(y | fixed + u) - u^2 / (2 variance), the log of the integral of exp h is, up to a constant,
        h(mode) - log(precision) / 2, where precision = -h''. ``peak`` is the top of h's quadratic approximation.
        """
        assert self.intercepts is not None
        is_quadratic = self.family.has_quadratic_loss
        variance = self.intercepts.variance * (self.likelihood.scale if is_quadratic else 1)
        mode = np.zeros(clusters.max() + 1)
        for _ in range(NEWTON_STEPS):
            log_likelihood, score, information = (
                np.bincount(clusters, part) for part in self._terms(y, fixed + mode[clusters], rows)
            )
            precision = information + 1 / variance
            step = (score - mode / variance) / precision
            peak = log_likelihood - 0.5 * (mode**2 / variance - step**2 * precision)
            mode = mode + (step if is_quadratic else np.clip(step, -1.5, 1.5))
            if is_quadratic or np.abs(step).max() < 0.1:
                break
        return peak - 0.5 * np.log(precision), mode, precision

    def draw_intercepts(self, rng: np.random.Generator) -> None:
        """Given the coefficients, if there are clusters."""
        if self.intercepts is None or self.clusters is None:
            return
        fixed = self.eta - self.random
        if self.family.has_quadratic_loss:
            _, mode, precision = self._integrated(self.y, fixed, self.clusters, slice(None))
            self.random = rng.normal(mode, precision**-0.5)[self.clusters]
        else:
            self.intercepts.draw(lambda u: self._terms(self.y, fixed + u), self.clusters, rng)
            self.random = self.intercepts.values[self.clusters]
        self.eta = fixed + self.random


class DrawnShares(DrawnRegression):
    """Of the share of successes in each row's ``trials``. A row counts as often as it has independent ones."""

    def __init__(self, family: Family, clusters: Array | None, trials: Array) -> None:
        super().__init__(family, clusters)
        self.trials = trials
        self.correlation = 0.0

    def _count_rows(self, applies: Array | None) -> None:
        counts = effective_trials(self.trials, self.correlation)
        usual = counts[counts > 0].mean()
        self.weights = counts / usual
        self.likelihood = Likelihood(self.family, 1 / usual)

    def _draw_spread(self, eta: Array, k: int, rng: np.random.Generator) -> bool:
        df = int(np.count_nonzero(self.trials)) - k
        self.correlation = draw_correlation(self.y, self.trials, self.family.link.inverse(eta), df, rng)
        self._count_rows(None)
        return self.correlation > 0
