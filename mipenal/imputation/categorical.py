"""Models for categories, with parameters drawn from the normal approximation to their posterior.

Slopes have a N(0, 2.5²) prior per standard deviation of a number, or per indicator. It keeps draws finite and on the
right side under separation, and is negligible otherwise. Levels are numbered from zero, and each of them occurs.
"""

import numpy as np
from scipy import special
from scipy.linalg import lapack

from .._kernels.categories import CategoryKernel
from .._typing import Array

PRIOR_PRECISION = 1 / 2.5**2
FLAT = 1e-4  # the prior precision of intercepts and thresholds


class CategoryModel:
    """The model of the levels ``y``, seen in some ``rows`` of a table, on its ``columns``.

    With two levels, either kind is logistic regression.
    """

    def __init__(self, method: str, y: Array, rows: Array, columns: Array) -> None:
        shares, slopes = np.bincount(y) / len(y), np.full(len(columns) - 1, PRIOR_PRECISION)
        self.y, self.columns, self.levels = y, columns, len(shares)
        self.ordinal, self.converged = method == "ordinal" and self.levels > 2, True
        self.kernel = CategoryKernel(self.ordinal, self.levels, rows, columns)
        if self.ordinal:
            self.mode = np.append(special.logit(shares.cumsum()[:-1]), 0 * slopes)
            self.prior = np.diag(np.append(np.full(self.levels - 1, FLAT), slopes))
        else:
            self.mode = np.outer(np.log(shares[1:] / shares[0]), np.arange(len(columns)) == 0).ravel()
            # Every contrast of two levels has the same prior, so the reference level does not matter.
            self.prior = np.kron(2 * (np.eye(self.levels - 1) - 1 / self.levels), np.diag(np.append(FLAT, slopes)))

    def fit(self, z: Array) -> Array:
        """Find the posterior mode, starting from the last one. Returns the lower root of its precision."""
        root, converged = self.kernel.fit(z, self.y, self.prior, self.mode)
        self.converged &= converged
        return root

    def draw(self, z: Array, rng: np.random.Generator) -> Array:
        root = self.fit(z)
        return self.mode + lapack.dtrtrs(root.T, rng.standard_normal(len(root)))[0]

    def cumulative(self, params: Array, z: Array, rows: Array) -> Array:
        return CategoryKernel(self.ordinal, self.levels, rows, self.columns).probabilities(z, params)

    def sample(self, params: Array, z: Array, rows: Array, rng: np.random.Generator) -> Array:
        """Counting the thresholds below a uniform number is valid even where a draw has crossed two of them."""
        return (self.cumulative(params, z, rows)[:-1] < rng.random(len(rows))).sum(axis=0)
