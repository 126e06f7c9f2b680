"""Degrees of freedom along a penalised path."""

import numpy as np

from .._typing import Array
from .path import Path, PathSolver
from .stack import term_norms


def nonzero_columns(solver: PathSolver, path: Path) -> Array:
    """The slopes in the model at each alpha, which are a lasso's degrees of freedom."""
    slopes = solver.stack.slopes
    return solver.basis.inside(path.coef)[:, slopes] @ solver.basis.disjoint.ranks[slopes]


def _hessian(solver: PathSolver, coef: Array) -> Array:
    """The Hessian of the loss of one copy at ``coef``. Both are on the orthonormal scale."""
    stored = solver.stack.family.hessians(solver.stack, solver.stored(coef), -1) / solver.stack.total_weight
    return solver.basis.reduce_hessian(stored.transpose(1, 2, 0)[None])[0, :, :, 0]


def _spectrum(hessian: Array, free: Array, shrunk: Array, l2: Array) -> Array:
    """The eigenvalues of the ``shrunk`` columns' information beyond the ``free`` ones, per unit of their ridge."""
    beside = hessian[np.ix_(free, shrunk)]
    explained = beside.T @ np.linalg.pinv(hessian[np.ix_(free, free)], hermitian=True) @ beside
    scale = 1 / np.sqrt(l2[shrunk])
    values = np.linalg.eigvalsh((hessian[np.ix_(shrunk, shrunk)] - explained) * np.outer(scale, scale))
    return values[values > 1e-12 * values.max(initial=0)]


def effective_columns(solver: PathSolver, path: Path, l2: Array) -> Array:
    """The trace of the hat matrix on the slopes in the model, tr H (H + alpha l2)^-1, for each equation.

    ``l2`` is by term.
    """
    equations = solver.stack.equations
    intercepts = solver.stack.has_intercept * equations
    starts = solver.basis.starts
    l2 = np.repeat(l2, np.diff(starts))
    active = np.repeat(term_norms(path.coef, starts) > 0, np.diff(starts), axis=1)
    active[:, :intercepts] = True
    constant_curvature = solver.stack.family.has_quadratic_loss
    df = np.empty(len(path.alphas))
    for a, alpha in enumerate(path.alphas):
        free = (l2 == 0) & active[a]
        if a == 0 or not constant_curvature:
            hessian = _hessian(solver, path.coef[a])
        if a == 0 or not constant_curvature or (active[a] != active[a - 1]).any():
            spectrum = _spectrum(hessian, free, active[a] & (l2 > 0), l2)
        df[a] = np.count_nonzero(free[intercepts:]) + np.sum(spectrum / (spectrum + alpha))
    return df / equations
