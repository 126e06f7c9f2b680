"""A regression whose parameters a chain draws in every sweep, and whose likelihood then weighs proposals."""

import numpy as np

from ..._typing import Array
from ...families import Family
from ...families.cells import CellTable
from ...families.response import Response
from ...solvers.stack import Stack
from ...solvers.unpenalised import fit_many
from ..methods.regressions import Intercepts, draw_linear
from .working_likelihood import Likelihood, draw_likelihood, has_spread

RIDGE = 1 / 2.5**2  # on standardised columns, as for the categories
NEWTON_STEPS = 12


class DrawnRegression:
    """One chain's regression in some ``family``, with a random intercept if the rows have ``clusters``.

    Attributes
    ----------
    y, eta : (n,)
        The outcome and its linear predictor. A Cox model is taken as a Poisson one, with the log cumulative baseline
        hazard in the latter.
    slopes : (columns,)
    applies : (n,) bool or None
        The rows that it is a model of, if not all.
    """

    def __init__(self, family: Family, clusters: Array | None) -> None:
        self.family = family
        self.likelihood = Likelihood(family)
        self.clusters = clusters
        self.intercepts = None if clusters is None else Intercepts(clusters.max() + 1)
        self.mode: Array | None = None
        self.applies: Array | None = None

    def draw(
        self, x: Array, response: Response, offset: Array, rng: np.random.Generator, applies: Array | None = None
    ) -> None:
        """Draw the parameters. ``x`` has standardised columns, and no intercept."""
        self.y = response.values[0]
        self.applies = applies
        first = int(self.family.has_intercept)
        x = np.column_stack([np.ones((len(x), first)), x])
        if self.family.has_quadratic_loss:
            self.slopes = self._draw_least_squares(x, offset, rng)[first:]
        else:
            self.slopes = self._draw_normal(x, response, offset, rng)[first:]

    def _draw_least_squares(self, x: Array, offset: Array, rng: np.random.Generator) -> Array:
        rows = slice(None) if self.applies is None else self.applies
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

    def _fit(self, x: Array, response: Response, offset: Array) -> tuple[Stack, Array, Array]:
        """The stack, the posterior mode and the covariance there, under the present likelihood."""
        n, k = x.shape
        family, scale = self.likelihood
        weight = np.ones(n) if self.applies is None else 1.0 * self.applies
        stack = Stack(
            family=family,
            table=CellTable.of_one(x),
            starts=np.arange(k + 1),
            has_intercept=family.has_intercept,
            response=response,
            offset=(offset + self.random)[None],
            weight=weight / weight.sum(),
            fold=np.zeros(n, np.intp),
        )
        stack.offset[...] += family.start(stack)  # so that the ridge leaves the intercept alone
        start = np.zeros(k) if self.mode is None else self.mode
        fits = fit_many(stack, np.arange(k)[None], start, ridge=RIDGE * scale, tol=1e-2)
        if fits.status.any():
            raise ValueError("The formula cannot be fitted to the imputed table. Check it for extreme values.")
        self.mode = fits.coef[0, 0]
        return stack, fits.coef[0, 0], scale * fits.cov[0, 0]

    def _draw_normal(self, x: Array, response: Response, offset: Array, rng: np.random.Generator) -> Array:
        """From the normal approximation to the posterior."""
        n, k = x.shape
        self.random = np.zeros(n) if self.intercepts is None else self.intercepts.values[self.clusters]
        is_first = self.mode is None
        stack, mode, cov = self._fit(x, response, offset)
        coef = mode + np.linalg.cholesky(cov) @ rng.standard_normal(k)
        if has_spread(self.family):
            self.likelihood = draw_likelihood(self.family, self.y, x @ mode + stack.offset[0], n - k, rng)
            if is_first and self.likelihood != Likelihood(self.family):  # later fits have the last sweep's spread
                stack, mode, cov = self._fit(x, response, offset)
                coef = mode + np.linalg.cholesky(cov) @ rng.standard_normal(k)
        self.eta = self.family.row_predictor(stack, x @ coef + stack.offset[0])
        if self.intercepts is not None:
            self.draw_intercepts(rng)
        return coef

    def _terms(self, y: Array, eta: Array, rows: Array | slice = slice(None)) -> tuple[Array, Array, Array]:
        """The log likelihood, score and information of each of some rows."""
        family, scale = self.likelihood
        loss, slope, curvature = family.terms(y, eta)
        weight = 1 / scale if self.applies is None else self.applies[rows] / scale
        return -weight * np.minimum(loss, 1e100), -weight * slope, weight * curvature

    def log_likelihoods(self, rows: Array, change: Array, cell_of_row: Array | None, y: Array | None = None) -> Array:
        """(proposals, cells), if the linear predictor of some rows had a (proposals, rows) ``change``.

        ``cell_of_row`` numbers whole clusters, and is None if each row is a cell. ``y`` is the outcome under each
        proposal, if that changes too.
        """
        y = self.y[rows] if y is None else y
        eta = self.eta[rows] + change
        if cell_of_row is None:
            return self._terms(y, eta, rows)[0]
        if self.intercepts is None:
            return np.array([np.bincount(cell_of_row, proposal) for proposal in self._terms(y, eta, rows)[0]])
        # The cluster's intercept fits its present value, and would hold that in place. So it is integrated out.
        proposals = zip(np.broadcast_to(y, eta.shape), eta - self.random[rows])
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
