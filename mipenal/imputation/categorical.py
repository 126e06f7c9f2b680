"""Models for categories, with parameters drawn from the normal approximation to their posterior.

Slopes have a N(0, 2.5²) prior per standard deviation of a number, or per indicator. It keeps draws finite and on the
right side under separation, and is negligible otherwise. Levels are numbered from zero, and each of them occurs.
"""

import numpy as np
from scipy import special
from scipy.linalg import lapack

from .._typing import Array

PRIOR_PRECISION = 1 / 2.5**2


class CategoryModel:
    """The first column of ``x`` is ones."""

    def __init__(self, levels: int, columns: int) -> None:
        self.levels, self.columns = levels, columns
        self.mode: Array | None = None
        self.converged, self.precision = True, self.prior()

    def start(self, shares: Array) -> Array:
        raise NotImplementedError

    def prior(self) -> Array:
        """The precision matrix."""
        raise NotImplementedError

    def probabilities(self, params: Array, x: Array) -> Array:
        """(levels, rows)."""
        raise NotImplementedError

    def derivatives(self, params: Array, x: Array, y: Array, probabilities: Array) -> tuple[Array, Array]:
        """The gradient of the log-likelihood, and the observed information."""
        raise NotImplementedError

    def fit(self, x: Array, y: Array) -> Array:
        """Find the posterior mode by Newton's method, from the last one. Returns the root of its precision."""
        params = self.start(np.bincount(y) / len(y)) if self.mode is None else self.mode
        prior, rows = self.precision, np.arange(len(y))

        def objective(params: Array) -> tuple[float, Array]:
            probabilities = self.probabilities(params, x)
            return params @ prior @ params / 2 - np.log(probabilities[y, rows] + 1e-300).sum(), probabilities

        value, probabilities = objective(params)
        for _ in range(100):
            gradient, information = self.derivatives(params, x, y, probabilities)
            gradient -= prior @ params
            root, _ = lapack.dpotrf(information + prior)
            step = lapack.dpotrs(root, gradient)[0]
            # A last step of this size leaves an error far below the spread of the draw.
            if gradient @ step < 0.01:
                self.mode = params + step
                return root
            for _ in range(40):
                shorter, probabilities = objective(params + step)
                if shorter <= value:
                    break
                step /= 2
            params, value = params + step, shorter
        self.mode, self.converged = params, False
        return root

    def draw(self, x: Array, y: Array, rng: np.random.Generator) -> Array:
        root = self.fit(x, y)
        return self.mode + lapack.dtrtrs(root, rng.standard_normal(len(root)))[0]

    def sample(self, params: Array, x: Array, rng: np.random.Generator) -> Array:
        return (self.probabilities(params, x).cumsum(axis=0)[:-1] < rng.random(len(x))).sum(axis=0)


class Multinomial(CategoryModel):
    """A row of coefficients for each level but the first. With two levels it is logistic regression."""

    def start(self, shares: Array) -> Array:
        return np.outer(np.log(shares[1:] / shares[0]), np.arange(self.columns) == 0).ravel()

    def prior(self) -> Array:
        # Every contrast of two levels has the same prior, so the reference level does not matter.
        contrasts = 2 * (np.eye(self.levels - 1) - 1 / self.levels)
        return np.kron(contrasts, np.diag(np.append(1e-4, np.full(self.columns - 1, PRIOR_PRECISION))))

    def probabilities(self, params: Array, x: Array) -> Array:
        eta = np.zeros((self.levels, len(x)))
        eta[1:] = params.reshape(-1, self.columns) @ x.T
        odds = np.exp(eta - eta.max(axis=0))
        return odds / odds.sum(axis=0)

    def derivatives(self, params: Array, x: Array, y: Array, probabilities: Array) -> tuple[Array, Array]:
        p, k = probabilities[1:], self.columns
        gradient = (((y == np.arange(1, self.levels)[:, None]) - p) @ x).ravel()
        information = np.empty((len(p), k, len(p), k))
        for a in range(len(p)):
            for b in range(a + 1):
                weighted = x * np.sqrt(p[a] * (1 - p[a] if a == b else p[b]))[:, None]
                information[a, :, b] = information[b, :, a] = (weighted.T @ weighted) * (1 if a == b else -1)
        return gradient, information.reshape(len(gradient), -1)


class ProportionalOdds(CategoryModel):
    """logit P(y <= level) = threshold - x @ slopes. The thresholds come first."""

    def start(self, shares: Array) -> Array:
        return np.append(special.logit(shares.cumsum()[:-1]), np.zeros(self.columns - 1))

    def prior(self) -> Array:
        return np.diag(np.append(np.full(self.levels - 1, 1e-4), np.full(self.columns - 1, PRIOR_PRECISION)))

    def _cuts(self, params: Array) -> Array:
        return np.concatenate([[-np.inf], params[: self.levels - 1], [np.inf]])

    def probabilities(self, params: Array, x: Array) -> Array:
        # A step or a draw may cross two thresholds. That leaves the level between them no probability.
        cuts = np.maximum.accumulate(self._cuts(params))[:, None]
        ends = cuts - x[:, 1:] @ params[self.levels - 1 :]
        # The product form keeps its digits in both tails, where a difference of two logistic values would not.
        return special.expit(ends[1:]) * special.expit(-ends[:-1]) * -np.expm1(cuts[:-1] - cuts[1:])

    def fit(self, x: Array, y: Array) -> Array:
        if self.mode is not None and (np.diff(self.mode[: self.levels - 1]) <= 0).any():
            self.mode = None
        return super().fit(x, y)

    def derivatives(self, params: Array, x: Array, y: Array, probabilities: Array) -> tuple[Array, Array]:
        """Differentiates log F(upper) + log F(-lower) + log(1 - exp(lower - upper)), the log of the product form."""
        inner, x, cuts = self.levels - 1, x[:, 1:], self._cuts(params)
        eta = x @ params[inner:]
        upper, lower = special.expit(cuts[y + 1] - eta), special.expit(cuts[y] - eta)
        is_upper, is_lower = y == np.arange(inner)[:, None], y == np.arange(1, inner + 1)[:, None]
        between = np.diff(np.eye(inner), axis=0)
        push, counts = 1 / np.expm1(np.minimum(between @ params[:inner], 500)), is_upper.sum(axis=1)[1:]
        for_cuts = is_upper @ (1 - upper) - is_lower @ lower + (counts * push) @ between
        upper_curve, lower_curve = upper * (1 - upper), lower * (1 - lower)
        curve = is_upper * upper_curve + is_lower * lower_curve
        weighted = x * np.sqrt(upper_curve + lower_curve)[:, None]
        cuts_block = np.diag(curve.sum(axis=1)) + between.T * (counts * push * (1 + push)) @ between
        cross = -curve @ x
        information = np.block([[cuts_block, cross], [cross.T, weighted.T @ weighted]])
        return np.append(for_cuts, (upper + lower - 1) @ x), information


def category_model(method: str, levels: int, columns: int) -> CategoryModel:
    return (ProportionalOdds if method == "ordinal" and levels > 2 else Multinomial)(levels, columns)
