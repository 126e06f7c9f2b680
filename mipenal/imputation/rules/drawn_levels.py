"""Drawn regressions of an outcome with several levels, which are coded 0, 1 and so on.

Their parameters come from the `CategoryModel` that imputes factors, whose prior keeps a rare level's draws finite.
"""

import numpy as np
from scipy import special

from ..._typing import Array
from ...families import Family
from ...families.response import Response
from ..methods.category_model import PRIOR_PRECISION, CategoryModel
from ..methods.logits import ordered_terms
from ..methods.regressions import Intercepts
from .drawn_regression import NEWTON_STEPS, DrawnRegression


class _DrawnLevels(DrawnRegression):
    model: CategoryModel | None = None

    def _parameters(self, x: Array, response: Response, offset: Array | None, rng: np.random.Generator) -> Array:
        """A draw for the levels that occur, laid out as the kernel has it."""
        self.y = response.values[0]
        self.seen, numbers = np.unique(self.y, return_inverse=True)
        n, k = x.shape
        if self.model is None or self.model.levels != len(self.seen):
            is_ordered = self.family.outcome.is_ordered
            self.model = CategoryModel(is_ordered, numbers, np.arange(n), np.arange(k + 1), np.full(k, PRIOR_PRECISION))
        self.model.y = numbers
        self.model.offset = offset
        return self.model.draw(np.column_stack([np.ones(n), x]).copy(order="C"), rng)

    def _numbers(self, y: Array) -> Array:
        return np.searchsorted(self.seen[:-1], y)


class DrawnGrades(_DrawnLevels):
    """Proportional odds: logit P(y <= level) = threshold of that level - eta."""

    def draw(
        self, x: Array, response: Response, offset: Array, rng: np.random.Generator, applies: Array | None = None
    ) -> None:
        self.random = np.zeros(len(x)) if self.intercepts is None else self.intercepts.values[self.clusters]
        fixed = offset - offset.mean()  # the first fit starts from the thresholds of a model without one
        drawn = self._parameters(x, response, (fixed + self.random)[None], rng)
        cuts, self.slopes = np.split(drawn, [len(self.seen) - 1])
        # With two levels the model is logistic, and has an intercept. Thresholds around a rare level may cross.
        self.thresholds = np.concatenate([[-np.inf], np.sort(cuts) if len(cuts) > 1 else -cuts, [np.inf]])
        self.eta = x @ self.slopes + fixed + self.random
        self.draw_intercepts(rng)

    def _terms(self, y: Array, eta: Array, rows: Array | slice = slice(None)) -> tuple[Array, Array, Array]:
        """F(b) - F(a) = F(b) (1 - F(a)) (1 - exp(a - b)) for the logistic F, which loses no digits in the tails."""
        numbers = self._numbers(y)
        low, high = self.thresholds[numbers] - eta, self.thresholds[numbers + 1] - eta
        log_widths = np.log(1e-300 - np.expm1(-np.diff(self.thresholds)))
        log_likelihood = special.log_expit(high) + special.log_expit(-low) + log_widths[numbers]
        below, up_to = special.expit(low), special.expit(high)
        return log_likelihood, below + up_to - 1, below * (1 - below) + up_to * (1 - up_to)


class DrawnCategories(_DrawnLevels):
    """Multinomial logits: the chance of a level is in proportion to exp(eta of that level).

    ``eta``, ``slopes`` and any change have a last axis for the levels. With clusters, each level has random intercepts
    of its own, so that none is special.
    """

    def __init__(self, family: Family, clusters: Array | None) -> None:
        super().__init__(family, clusters)
        self.by_level: list[Intercepts] = []

    def _random(self) -> Array:
        return np.column_stack([level.values[self.clusters] for level in self.by_level])

    def draw(
        self, x: Array, response: Response, offset: Array, rng: np.random.Generator, applies: Array | None = None
    ) -> None:
        levels = len(np.unique(response.values))
        if self.clusters is not None and len(self.by_level) != levels:
            self.by_level = [Intercepts(self.clusters.max() + 1) for _ in range(levels)]
        self.random = self._random() if self.by_level else np.zeros((len(x), levels))
        against_first = np.ascontiguousarray((self.random[:, 1:] - self.random[:, :1]).T)
        drawn = self._parameters(x, response, against_first, rng).reshape(levels - 1, -1)
        coef = np.pad(drawn.T, [(0, 0), (1, 0)])
        self.slopes = coef[1:]
        self.eta = coef[0] + x @ self.slopes + self.random
        self.draw_intercepts(rng)

    def _is_level(self, y: Array) -> Array:
        return np.eye(len(self.seen))[self._numbers(y)]

    def _row_log_likelihoods(self, y: Array, eta: Array, rows: Array | slice) -> Array:
        return np.sum(self._is_level(y) * special.log_softmax(eta, axis=-1), axis=-1)

    def _integrated(self, y: Array, fixed: Array, clusters: Array, rows: Array | slice) -> tuple[Array, Array, Array]:
        """Laplace's approximation, over the intercepts of all levels together."""
        prior = 1 / np.array([level.variance for level in self.by_level])
        mode = np.zeros((clusters.max() + 1, len(prior)))
        identity = np.eye(len(prior))

        def by_cluster(values: Array) -> Array:
            sums = np.zeros((len(mode), *values.shape[1:]))
            np.add.at(sums, clusters, values)
            return sums

        for _ in range(NEWTON_STEPS):
            eta = fixed + mode[clusters]
            p = special.softmax(eta, axis=1)
            score = by_cluster(self._is_level(y) - p) - prior * mode
            precision = by_cluster(p[:, :, None] * (identity - p[:, None, :])) + prior * identity
            step = np.linalg.solve(precision, score[..., None])[..., 0]
            peak = by_cluster(self._row_log_likelihoods(y, eta, rows)) + 0.5 * (score * step - prior * mode**2).sum(1)
            mode = mode + np.clip(step, -1.5, 1.5)
            if np.abs(step).max() < 0.1:
                break
        return peak - 0.5 * np.linalg.slogdet(precision)[1], mode, precision

    def draw_intercepts(self, rng: np.random.Generator) -> None:
        """Each level's given the others', under which being at that level or not is a logistic outcome."""
        if self.clusters is None:
            return
        for number, intercepts in enumerate(self.by_level):
            fixed = self.eta[:, number] - self.random[:, number]
            cut = special.logsumexp(np.delete(self.eta, number, axis=1), axis=1) - fixed
            intercepts.draw(ordered_terms(cut[None], 1 * (self.y == self.seen[number])), self.clusters, rng)
            self.random[:, number] = intercepts.values[self.clusters]
            self.eta[:, number] = fixed + self.random[:, number]
