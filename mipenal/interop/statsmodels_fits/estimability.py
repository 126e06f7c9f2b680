"""Which combinations of a fit's coefficients its rows can support, and for which a sandwich has residuals."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._typing import Array
from .single_fit import Fit, FitModel, clusterings, cov_type, is_a, is_sandwich, model_array, model_of, prior_weights

_SINGULAR = 1e-12  # A smaller singular value counts as zero, for columns of length one.
_HIGH_LEVERAGE = 0.99
_FULL_LEVERAGE = 1 - 1e-12
_LOST_SHARE = (
    0.1  # A standard error is withheld, or questioned, if the sandwich misses more than this share of its variance.
)


@dataclass(frozen=True)
class Support:
    """The geometry of one design matrix X, with k columns and rank r."""

    lengths: Array  # (k,) of the columns
    null: Array  # (k, k - r): directions that the rows do not see, for columns of length one
    root: Array  # (k, r): root @ root.T is a generalised inverse of X'X
    lone: Array  # (r, any): directions that one row or cluster fits alone, in the coordinates of root
    strained: Array | None = None  # as lone, for those that one row or cluster all but fits alone

    def unidentified(self, combinations: Array) -> Array:
        """Whether each row of weights on the coefficients has no estimate."""
        scaled = combinations / self.lengths
        return np.linalg.norm(scaled @ self.null, axis=1) > 1e-7 * np.linalg.norm(scaled, axis=1)

    def collapsed(self, combinations: Array) -> Array:
        """Whether the sandwich misses a real part of each combination's variance, for want of a residual."""
        return self._rests_on(self.lone, combinations)

    def doubtful(self, combinations: Array) -> Array:
        """Whether such a part comes from the residual of one row or cluster, which the fit has all but absorbed."""
        return self._rests_on(self.lone if self.strained is None else self.strained, combinations)

    def _rests_on(self, directions: Array, combinations: Array) -> Array:
        whitened = combinations @ self.root
        lost = np.sum((whitened @ directions) ** 2, axis=1)
        return lost > _LOST_SHARE * np.sum(whitened**2, axis=1)


def supports(fit: Fit) -> list[tuple[Array, Support]]:
    """For each equation of the model, the positions of its coefficients and their support."""
    model = model_of(fit)
    exog = model_array(model, "exog")
    if exog is None:
        return _support_without_data(fit)
    if exog.ndim != 2 or not exog.size or exog.shape[1] > len(fit.params):
        return []
    if not is_a(model, "LikelihoodModel") or type(model).__module__.startswith("statsmodels.tsa"):
        return []  # Its parameters need not start with those of its columns.
    matrices = [exog]
    if is_a(model, "GenericZeroInflated"):
        matrices = [model.exog_infl, exog]
    elif is_a(model, "BetaModel"):
        matrices = [exog, model.exog_precision]
    elif is_a(model, "HurdleCountModel"):
        second = len(fit.results_zero.params)
        return [(start + np.arange(exog.shape[1]), _support(fit, exog)) for start in (0, second)]
    elif np.ndim(fit.params) == 2:
        matrices = [exog] * np.shape(fit.params)[1]
    equations = []
    start = 0
    for matrix in matrices:
        support = _support(fit, np.reshape(np.asarray(matrix), (len(exog), -1)))
        equations.append((start + np.arange(len(support.lengths)), support))
        start += len(support.lengths)
    return equations


def _support(fit: Fit, exog: Array) -> Support:
    matrix = exog * np.sqrt(prior_weights(fit.model)).reshape(-1, 1)
    lengths = np.linalg.norm(matrix, axis=0)
    lengths[lengths == 0] = 1
    matrix = _without_baselines(fit.model, matrix) / lengths
    free = _free_directions(fit, lengths)
    matrix = matrix @ free
    left, values, right = np.linalg.svd(matrix, full_matrices=len(matrix) < matrix.shape[1])
    rank = int(np.sum(values > _SINGULAR))
    root = free @ right[:rank].T / values[:rank] / lengths[:, None]
    # These covariances inflate each residual by its leverage, which works until no residual is left.
    inflates = cov_type(fit) == "bias_reduced" or (cov_type(fit) in ("hc2", "hc3") and is_a(fit.model, "WLS", "GLS"))
    strained = _lone_directions(fit, left[:, :rank], _FULL_LEVERAGE if inflates else _HIGH_LEVERAGE)
    lone = _lone_directions(fit, left[:, :rank], _FULL_LEVERAGE) if strained.size else strained
    return Support(lengths, null=free @ right[rank:].T, root=root, lone=lone, strained=strained)


def _free_directions(fit: Fit, lengths: Array) -> Array:
    """An orthonormal basis of the directions that the constraints of fit_constrained leave free."""
    from scipy.linalg import null_space

    constraints = getattr(getattr(fit, "constraints", None), "coefs", None)
    if constraints is None:
        constraints = getattr(getattr(fit.model, "constraint", None), "lhs", None)  # GEE
    if constraints is None or np.shape(constraints)[-1] != len(lengths):
        return np.eye(len(lengths))
    return null_space(np.atleast_2d(constraints) / lengths)


def _without_baselines(model: FitModel, matrix: Array) -> Array:
    """Remove what baseline hazards, matched sets or thresholds absorb: anything that is constant within them."""
    if not is_a(model, "PHReg", "OrderedModel", "ConditionalLogit", "ConditionalPoisson", "ConditionalMNLogit"):
        return matrix
    if hasattr(model, "_exog_grp"):  # A conditional model keeps its informative sets, and not their labels.
        return np.vstack([rows - rows.mean(axis=0) for rows in model._exog_grp])  # noqa: SLF001
    strata = getattr(model, "strata", None)
    if strata is None:
        return matrix - matrix.mean(axis=0)
    return matrix - pd.DataFrame(matrix).groupby(np.asarray(strata)).transform("mean").to_numpy()


def _lone_directions(fit: Fit, basis: Array, limit: float) -> Array:
    """The eigenvectors with leverage above the limit, of any row's or cluster's part of the hat matrix."""
    found = [np.empty((0, basis.shape[1]))]
    if not is_sandwich(fit):
        return found[0].T
    strata, shares = _baseline_leverage(fit.model, len(basis))
    leverage = np.sum(basis**2, axis=1) + shares
    ways = clusterings(fit)
    if not ways:
        found.append(basis[leverage > limit])
    for codes in ways:
        for cluster in np.flatnonzero(np.bincount(codes, leverage) > limit):
            rows = codes == cluster
            baselines = (strata[rows, None] == np.unique(strata[rows])) * np.sqrt(shares[rows, None])
            _, values, directions = np.linalg.svd(np.hstack([basis[rows], baselines]), full_matrices=False)
            found.append(directions[values**2 > limit, : basis.shape[1]])
    return np.vstack(found).T


def _baseline_leverage(model: FitModel, count: int) -> tuple[Array, Array]:
    """Each row's stratum, and the leverage that it has from an intercept that is not among the columns."""
    labels = getattr(model, "strata", None)
    strata = np.zeros(count, dtype=np.intp) if labels is None else pd.factorize(np.asarray(labels))[0]
    if not is_a(model, "PHReg", "OrderedModel"):
        return strata, np.zeros(count)
    return strata, 1 / np.bincount(strata)[strata]


def _support_without_data(fit: Fit) -> list[tuple[Array, Support]]:
    """After remove_data the rank is still known, and a pseudo-inverse has the null space of its matrix."""
    model = model_of(fit)
    if not is_a(model, "RegressionModel", "GLM", "RLM") or is_a(model, "GEE") or hasattr(fit, "constraints"):
        return []
    k = len(fit.params)
    rank = getattr(model, "rank", None) or int(model.df_model) + 1
    _, directions = np.linalg.eigh(np.asarray(fit.normalized_cov_params))
    support = Support(np.ones(k), null=directions[:, : max(k - rank, 0)], root=np.eye(k), lone=np.empty((k, 0)))
    return [(np.arange(k), support)]
