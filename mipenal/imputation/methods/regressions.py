"""Posterior draws of linear regressions, and of the random intercepts of clusters."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import special

from ..._kernels.sampler import Sampler
from ..._typing import Array
from .noise import pick

# The grid of an intercept's variance, relative to the residual one or on the link scale. Its root is half-Cauchy.
VARIANCES = np.exp(np.arange(-8, 6, 0.2))
LOG_PRIOR = 0.5 * np.log(VARIANCES) - np.log1p(VARIANCES)


# From each row's intercept to its log likelihood, score and information.
Terms: TypeAlias = Callable[[Array], tuple[Array, Array, Array]]


class Linear(NamedTuple):
    for_donors: Array  # the coefficients that score donors
    drawn: Array
    sigma: float


def draw_linear(table: Array, free: int, max_ridge: float, rng: np.random.Generator) -> Linear:
    """The last column on the others, of which the first ``free`` are not shrunk."""
    rows, size = table.shape
    for_donors, drawn, sigma, _ = Sampler(np.ascontiguousarray(table), None, size).draw(
        np.zeros(rows, np.uint8),
        np.arange(size, dtype=np.intp),
        free,
        max_ridge,
        rng.standard_normal(size - 1),
        rng.chisquare(max(rows - free, 1)),
        rng.random(),
    )
    return Linear(for_donors, drawn, sigma)


def cluster_means(x: Array, clusters: Array, count: int) -> Array:
    """(clusters, columns); zero for a cluster without rows."""
    sizes = np.maximum(np.bincount(clusters, minlength=count), 1)
    return np.array([np.bincount(clusters, column, count) / sizes for column in x.T]).reshape(-1, count).T


class Intercepts:
    """A random intercept for each of ``count`` clusters, and their variance, as one chain has drawn them so far."""

    def __init__(self, count: int) -> None:
        self.values = np.zeros(count)
        self.variance = 0.5

    def draw_variance(self, log_likelihood: Array, rng: np.random.Generator) -> None:
        cumulative = np.cumsum(special.softmax(log_likelihood + LOG_PRIOR))
        self.variance = VARIANCES[np.searchsorted(cumulative[:-1], rng.random())]

    def draw_with_linear(
        self, table: Array, clusters: Array, free: int, max_ridge: float, rng: np.random.Generator
    ) -> Linear:
        """`draw_linear` with the intercepts integrated out, and then those. ``variance`` is relative to sigma^2."""
        count = len(self.values)
        sizes = np.bincount(clusters, minlength=count)
        means = cluster_means(table, clusters, count)

        def draw_coefficients() -> tuple[Linear, Array]:
            # Taking this share of the cluster's mean from each row leaves independent errors.
            share = 1 - (1 + sizes * self.variance) ** -0.5
            fit = draw_linear(table - (share[:, None] * means)[clusters], free, max_ridge, rng)
            return fit, means[:, -1] - means[:, :-1] @ fit.drawn

        fit, mean_residuals = draw_coefficients()
        within = np.sum((table[:, -1] - table[:, :-1] @ fit.drawn - mean_residuals[clusters]) ** 2)
        inflation = 1 + np.outer(VARIANCES, sizes)
        squares = within + (sizes * mean_residuals**2 / inflation).sum(axis=1) + 1e-300
        self.draw_variance(-0.5 * np.log(inflation).sum(axis=1) - 0.5 * len(table) * np.log(squares), rng)

        fit, mean_residuals = draw_coefficients()
        precision = sizes + 1 / self.variance
        noise = fit.sigma * rng.standard_normal(count) / np.sqrt(precision)
        self.values = sizes * mean_residuals / precision + noise
        return fit

    def draw(self, terms: Terms, clusters: Array, rng: np.random.Generator) -> None:
        """For any likelihood, by quadrature around each cluster's mode. That suits only variances near the last."""
        count = len(self.values)
        mode = self.values
        for _ in range(4):
            score, information = (np.bincount(clusters, part, count) for part in terms(mode[clusters])[1:])
            precision = information + 1 / self.variance
            mode = mode + np.clip((score - mode / self.variance) / precision, -1.5, 1.5)
        spacing = 0.6 / np.sqrt(precision)
        nodes = mode + spacing * np.arange(-8, 9)[:, None]
        log_likelihood = np.array([np.bincount(clusters, terms(node[clusters])[0], count) for node in nodes])

        def weights(variance: float) -> Array:
            return np.exp(log_likelihood - log_likelihood.max(axis=0) - 0.5 * nodes**2 / variance) + 1e-300

        marginal = np.full(len(VARIANCES), -np.inf)
        for k in np.flatnonzero(np.abs(np.log(VARIANCES / self.variance)) < 1.1):
            marginal[k] = np.log(weights(VARIANCES[k]).sum(axis=0) / np.sqrt(VARIANCES[k])).sum()
        self.draw_variance(marginal, rng)
        self.values = nodes[pick(weights(self.variance), rng.random(count)), np.arange(count)]


class NestedIntercepts(Intercepts):
    """The intercepts of subjects within clusters. Each of the ``values`` is a subject's plus that of its cluster."""

    def __init__(self, parents: Array) -> None:
        """``parents`` is the number of each subject's cluster."""
        super().__init__(len(parents))
        self.parents = parents
        self.subjects = Intercepts(len(parents))
        self.clusters = Intercepts(parents.max() + 1)

    def draw_with_linear(
        self, table: Array, clusters: Array, free: int, max_ridge: float, rng: np.random.Generator
    ) -> Linear:
        """The coefficients given the clusters' intercepts, and then those with the subjects' integrated out."""
        count = len(self.parents)
        within = table.copy()
        within[:, -1] -= self.clusters.values[self.parents[clusters]]
        fit = self.subjects.draw_with_linear(within, clusters, free, max_ridge, rng)
        sigma = max(fit.sigma, 1e-12)
        sizes = np.bincount(clusters, minlength=count)
        residuals = np.bincount(clusters, table[:, -1] - table[:, :-1] @ fit.drawn, count) / np.maximum(sizes, 1)

        # About its cluster's intercept, a subject's mean residual has the variance sigma^2 / weight.
        weights = sizes / (1 + sizes * self.subjects.variance)
        information = np.bincount(self.parents, weights)
        scores = np.bincount(self.parents, weights * residuals)
        precisions = information + 1 / VARIANCES[:, None]
        by_cluster = (scores / sigma) ** 2 / precisions - np.log(precisions * VARIANCES[:, None])
        self.clusters.draw_variance(0.5 * by_cluster.sum(axis=1), rng)
        precision = information + 1 / self.clusters.variance
        self.clusters.values = rng.normal(scores / precision, sigma / np.sqrt(precision))

        inherited = self.clusters.values[self.parents]
        precision = sizes + 1 / self.subjects.variance
        self.subjects.values = rng.normal(sizes * (residuals - inherited) / precision, sigma / np.sqrt(precision))
        self.values = inherited + self.subjects.values
        return fit

    def draw(self, terms: Terms, clusters: Array, rng: np.random.Generator) -> None:
        """Each level given the other."""
        parents = self.parents[clusters]
        self.clusters.draw(lambda u: terms(u + self.subjects.values[clusters]), parents, rng)
        self.subjects.draw(lambda u: terms(u + self.clusters.values[parents]), clusters, rng)
        self.values = self.clusters.values[self.parents] + self.subjects.values


def intercepts_for(count: int, parents: Array | None) -> Intercepts:
    """The intercepts of ``count`` clusters, which may lie in the larger ones that ``parents`` numbers."""
    return Intercepts(count) if parents is None else NestedIntercepts(parents)
