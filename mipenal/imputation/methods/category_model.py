"""Models for categories, with parameters drawn from an approximation to their posterior.

A free slope has a N(0, 2.5²) prior per standard deviation of a number, or per indicator. It keeps draws finite and on
the right side under separation, and is negligible otherwise. Shrunk slopes have a tighter prior, drawn from the data.
"""

import numpy as np
from scipy import linalg, special
from scipy.linalg import lapack

from ..._kernels.categories import CategoryKernel
from ..._typing import Array
from .method import Cases

PRIOR_PRECISION = 1 / 2.5**2
FLAT = 1e-4  # the prior precision of intercepts and thresholds
WEAK_SPREAD = 6.0  # the prior standard deviation of the log odds that the weak predictors give together
FOLLOWS_FROM = 2_000_000  # rows times squared parameters, from which the kernel keeps a Hessian
SIGNAL_RATIOS = np.exp(np.arange(-7, 4, 0.5))


def _draw_precision(x: Array, y: Array, free: int, rng: np.random.Generator) -> float:
    """Draw the prior precision of the slopes of ``x[:, free:]`` from its posterior on a grid.

    The likelihood is expanded to second order at zero slopes. Along an eigenvector of X'X and one of the levels'
    covariance, a score u with information i then has the variance i (1 + i / precision).
    """
    indicators = np.eye(y.max() + 1)[y]
    shares = indicators.mean(axis=0)
    level_variances, level_axes = np.linalg.eigh(np.diag(shares) - np.outer(shares, shares))
    shrunk = x[:, free:] - x[:, :free] @ np.linalg.lstsq(x[:, :free], x[:, free:], rcond=1e-7)[0]
    squares, axes = np.linalg.eigh(shrunk.T @ shrunk)
    scores = axes.T @ (shrunk.T @ indicators) @ level_axes
    information = np.maximum(np.outer(squares, level_variances), 0)

    precisions = (information.sum() / (len(y) * (len(shares) - 1)) + 1e-9) / SIGNAL_RATIOS
    total = precisions[:, None, None] + information
    log_likelihood = 0.5 * np.sum(scores**2 / total - np.log(total / precisions[:, None, None]), axis=(1, 2))
    log_prior = 0.5 * np.log(SIGNAL_RATIOS) - 1.5 * np.log1p(SIGNAL_RATIOS)  # as for numbers
    # These are for each level's own slope. A contrast of two levels has twice the variance.
    return float(rng.choice(precisions, p=special.softmax(log_likelihood + log_prior))) / 2


def slope_precisions(cases: Cases, y: Array, rng: np.random.Generator) -> Array:
    """The prior precision of each slope of a model of the levels ``y``."""
    precisions = np.full(len(cases.columns), PRIOR_PRECISION)
    # Many wide priors add up to one under which the levels are all but certain, and a rare level cannot overrule it.
    weak = cases.weak
    precisions[len(precisions) - weak :] = max(PRIOR_PRECISION, weak / WEAK_SPREAD**2)
    free = cases.free
    if free < len(precisions):
        shares = np.bincount(y) / len(y)
        information_per_row = float(1 - shares @ shares) / (2 * (len(shares) - 1))
        drawn = min(_draw_precision(cases.x, y, free, rng), cases.max_ridge * information_per_row)
        precisions[free:] = np.maximum(precisions[free:], drawn)
    return precisions[1:]


class CategoryModel:
    """The model of the levels ``y``, seen in some ``rows`` of a table, on its ``columns``.

    Levels are numbered from zero, and each of them occurs. With two, either model is logistic regression.
    """

    def __init__(self, ordinal: bool, y: Array, rows: Array, columns: Array, precisions: Array) -> None:
        shares = np.bincount(y) / len(y)
        self.y = y
        self.columns = columns
        self.levels = len(shares)
        self.ordinal = ordinal and self.levels > 2
        self.converged = True
        self.rows = rows
        self.offset: Array | None = None  # as the kernel takes it, for each of the rows
        if self.ordinal:
            self.mode = np.append(special.logit(shares.cumsum()[:-1]), np.zeros(len(precisions)))
        else:
            self.mode = np.outer(np.log(shares[1:] / shares[0]), np.arange(len(columns)) == 0).ravel()
        self.precisions = precisions
        self.prior = self._prior()
        self.root: Array | None = None
        self.gram_root: Array | None = None

    def _prior(self) -> Array:
        if self.ordinal:
            return np.diag(np.append(np.full(self.levels - 1, FLAT), self.precisions))
        # Every contrast of two levels has the same prior, so the reference level does not matter.
        contrasts = 2 * (np.eye(self.levels - 1) - 1 / self.levels)
        return np.kron(contrasts, np.diag(np.append(FLAT, self.precisions)))

    def start_from(self, other: "CategoryModel") -> None:
        """Begin at the mode of a model of the same levels on some of these columns."""
        if np.array_equal(other.columns, self.columns) and np.array_equal(other.precisions, self.precisions):
            self.mode = other.mode.copy()
            if other.converged and other.root is not None and np.array_equal(other.rows, self.rows):
                self.root = other.root.copy()
                self.gram_root = other.gram_root
        elif not self.ordinal and np.isin(other.columns, self.columns).all():
            order = np.argsort(self.columns)
            positions = order[np.searchsorted(self.columns, other.columns, sorter=order)]
            self.mode.reshape(self.levels - 1, -1)[:, positions] = other.mode.reshape(self.levels - 1, -1)

    def _kernel(self, z: Array, rows: Array, offset: Array | None) -> CategoryKernel:
        """It holds a copy of the rows, so a chain with many models does not keep it."""
        return CategoryKernel(self.ordinal, self.levels, z, rows, self.columns, offset)

    def _follow_columns(self, gram: Array, has_root: bool) -> None:
        """Carry the root of the last Hessian over to columns that were imputed anew.

        Where they are nearly collinear, a few new values change the curvature many times over. That is much the same
        in every level's block, so the roots of the old and the new Gram matrix tell how.
        """
        typical_weight = (self.levels - 1) / self.levels**2
        gram_root = np.linalg.cholesky(typical_weight * gram + np.diag(np.append(FLAT, self.precisions)))
        if has_root and self.root is not None and self.gram_root is not None:
            change = linalg.solve_triangular(self.gram_root, gram_root.T, trans="T", lower=True).T
            self.root = (change @ np.tril(self.root).reshape(self.levels - 1, len(gram), -1)).reshape(self.root.shape)
        self.gram_root = gram_root

    def fit(self, z: Array) -> CategoryKernel:
        """Find the posterior mode, from the last one. The lower triangle of ``root`` is then its precision's root."""
        kernel = self._kernel(z, self.rows, self.offset)
        has_root = self.root is not None and self.converged
        self.root = np.empty_like(self.prior) if self.root is None else self.root
        if self.levels > 3 and not self.ordinal and len(self.rows) * len(self.mode) ** 2 > FOLLOWS_FROM:
            self._follow_columns(kernel.gram(), has_root)
        self.converged &= kernel.fit(self.y, self.prior, self.mode, self.root, has_root)
        return kernel

    def normal_draw(self, rng: np.random.Generator) -> Array:
        """After `fit`."""
        assert self.root is not None
        return self.mode + lapack.dtrtrs(self.root.T, rng.standard_normal(len(self.root)))[0]

    def draw(self, z: Array, rng: np.random.Generator) -> Array:
        """A draw from the normal approximation, corrected where a level is rare.

        There the posterior is far from normal. Most normal draws would expect the level several times as often as it
        was seen, and tie it less closely to its predictors.
        """
        kernel = self.fit(z)
        drawn = self.normal_draw(rng)
        if self.ordinal:
            return drawn
        counts = np.bincount(self.y).astype(float)
        shares = counts / len(self.y)
        by_level = np.zeros((self.levels, len(self.columns)))
        by_level[1:] = self.mode.reshape(self.levels - 1, -1)
        directions = by_level - shares @ by_level
        stiffness = 1 + directions[:, 1:] ** 2 @ self.precisions
        shifts, stretches, variances = kernel.balance(self.mode, drawn, counts, stiffness)

        # Without predictors these shapes are the counts, and the shares are drawn from their Dirichlet posterior.
        shapes = np.maximum(variances / (1 - shares), 1)
        corrections = stretches[:, None] * directions
        corrections[:, 0] += shifts + np.log(rng.standard_gamma(shapes) / shapes)
        return drawn + (corrections[1:] - corrections[0]).ravel()

    def probabilities(self, params: Array, z: Array, rows: Array, offset: Array | None = None) -> Array:
        """(levels, rows). ``offset`` is for those rows."""
        return self._kernel(z, rows, offset).probabilities(params)
