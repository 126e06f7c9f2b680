"""Drawn regressions of an outcome with several levels, which are coded 0, 1 and so on."""

import numpy as np
from scipy import special

from ..._typing import Array
from ...families import Family
from ...families.response import Response
from ..methods.category_model import PRIOR_PRECISION, CategoryModel
from ..methods.logits import ordered_terms
from ..methods.regressions import Intercepts
from .drawn_regression import NEWTON_STEPS, RIDGE, TOLERANCE, DrawnRegression, require_fitted
from .working_likelihood import Likelihood


class _DrawnLevels(DrawnRegression):
    """It models only the levels that occur."""

    def _read(self, response: Response) -> Array:
        self.y = response.values[0]
        self.seen = np.unique(self.y)
        return self._numbers(self.y)

    def _numbers(self, y: Array) -> Array:
        return np.searchsorted(self.seen[:-1], y)


class DrawnGrades(_DrawnLevels):
    """An ordinal model with any link, whose thresholds are drawn together with its slopes."""

    def draw(
        self, x: Array, response: Response, offset: Array, rng: np.random.Generator, applies: Array | None = None
    ) -> None:
        n, k = x.shape
        numbers = self._read(response)
        family = self.family.with_levels(self.seen.tolist())
        self.random = np.zeros(n) if self.intercepts is None else self.intercepts.values[self.clusters]
        stack = self._stack(family, x, Response(1.0 * numbers[None]), offset)
        slopes = np.zeros((1, 1, k))
        found = family.newton(stack, np.ones(n), np.arange(k)[None], slopes, RIDGE, TOLERANCE)
        require_fitted(found.status)
        mode = np.append(slopes, found.ancillaries)
        drawn = mode + np.linalg.cholesky(found.inverse_hessian[0, 0]) @ rng.standard_normal(len(mode))
        # Around a rare level two normal thresholds could cross, so the logarithm of their distance is what is normal.
        widths = np.diff(mode[k:])
        widths *= np.exp(np.diff(drawn[k:]) / widths - 1)
        thresholds = np.append(0, widths.cumsum())
        middle = min(int(np.median(numbers)), len(widths))
        self.likelihood = Likelihood(family.holding(thresholds - thresholds[middle] + drawn[k + middle]))
        self.slopes = drawn[:k]
        self.eta = x @ self.slopes + stack.offset[0]
        self.draw_intercepts(rng)

    def _terms(self, y: Array, eta: Array, rows: Array | slice = slice(None)) -> tuple[Array, Array, Array]:
        return super()._terms(self._numbers(y), eta, rows)


class DrawnCategories(_DrawnLevels):
    """Multinomial logits: the chance of a level is in proportion to exp(eta of that level).

    ``eta``, ``slopes`` and any change have a last axis for the levels. With clusters, each level has random intercepts
    of its own, so that none is special. The parameters come from the `CategoryModel` that imputes factors, which
    corrects the draws of a rare level.
    """

    def __init__(self, family: Family, clusters: Array | None) -> None:
        super().__init__(family, clusters)
        self.by_level: list[Intercepts] = []
        self.model: CategoryModel | None = None

    def _random(self) -> Array:
        return np.column_stack([level.values[self.clusters] for level in self.by_level])

    def draw(
        self, x: Array, response: Response, offset: Array, rng: np.random.Generator, applies: Array | None = None
    ) -> None:
        n, k = x.shape
        numbers = self._read(response)
        levels = len(self.seen)
        if self.model is None or self.model.levels != levels:
            self.model = CategoryModel(False, numbers, np.arange(n), np.arange(k + 1), np.full(k, PRIOR_PRECISION))
            if self.clusters is not None:
                self.by_level = [Intercepts(self.clusters.max() + 1) for _ in range(levels)]
        self.random = self._random() if self.by_level else np.zeros((n, levels))
        self.model.y = numbers
        self.model.offset = np.ascontiguousarray((self.random[:, 1:] - self.random[:, :1]).T)
        drawn = self.model.draw(np.column_stack([np.ones(n), x]).copy(order="C"), rng).reshape(levels - 1, -1)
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
