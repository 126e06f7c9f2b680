"""Unpenalised fits to every imputation."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from scipy import linalg

from .._kernels.likelihood import fit_models
from .._parallel import thread_map
from .._typing import Array
from .stack import Stack


class Status(IntEnum):
    CONVERGED = 0
    COLLINEAR = 1
    SEPARATED = 2
    UNFINISHED = 3


@dataclass(frozen=True)
class Fits:
    """Fits of one model, or of several along a leading axis. The next axis is the imputation."""

    coef: Array
    cov: Array
    deviance: Array  # summed, with weights of mean one
    status: Array
    direction: Array  # the last Newton step; under separation, the way to infinity


@dataclass(frozen=True)
class Covariance:
    """How to estimate the covariance of the coefficients. ``clusters`` numbers each subject's cluster."""

    kind: str = "nonrobust"
    clusters: Array | None = None

    def df_complete(self, weight: Array, columns: int) -> float:
        if self.kind == "cluster" and self.clusters is not None:
            return len(np.unique(self.clusters[weight > 0])) - 1
        return int(np.count_nonzero(weight)) - columns


def _sandwich(stack: Stack, d: int, z: Array, coef: Array, bread: Array, covariance: Covariance) -> Array:
    n, k = np.count_nonzero(stack.weight), len(coef)
    _, slope, curvature = stack.family.terms(stack.y[d], z @ coef + stack.offset[d])
    weight = n * stack.weight
    influence = z @ bread
    score, factor = weight * slope, n / (n - k) if covariance.kind == "HC1" else 1
    if covariance.kind in ("HC2", "HC3"):
        room = 1 - np.einsum("ij,ij->i", influence, z) * weight * curvature
        # A row with a parameter to itself has no residual, and so nothing to inflate.
        score = score / np.where(room > 1e-10, room, np.inf) ** (0.5 if covariance.kind == "HC2" else 1)
    influence *= score[:, None]
    if covariance.kind == "cluster" and covariance.clusters is not None:
        influence = np.column_stack([np.bincount(covariance.clusters, column) for column in influence.T])
        clusters = covariance.df_complete(stack.weight, k) + 1
        factor = clusters / (clusters - 1) * (n - 1) / (n - k)
    return factor * influence.T @ influence


def fit_many(
    stack: Stack,
    columns: Array,
    start: Array | None = None,
    covariance: Covariance | None = None,
    ridge: float = 0,
    tol: float = 1e-8,
) -> Fits:
    """Fit each row of ``columns`` to each imputation. Without ``covariance``, ``cov`` is the inverse Hessian.

    Without ``start``, the first column of each model must be the intercept.
    """
    n, k = np.count_nonzero(stack.weight), columns.shape[1]
    weight = n * stack.weight
    coef = np.zeros((len(columns), stack.copies, k))
    if start is None:
        coef[..., 0] = stack.family.start(stack.y, stack.offset, stack.weight)
    else:
        coef[...] = start
    cov, loss, direction, status = fit_models(
        stack.family.code, stack.x, stack.rows, stack.y, stack.offset, weight, columns, coef, ridge, tol
    )
    constant = stack.family.loss_constant(stack.y)
    deviance = 2 * (loss if constant is None else loss + constant @ weight)
    cov[status != Status.CONVERGED] = np.nan
    if covariance is not None and covariance.kind != "nonrobust":
        for c, d in zip(*np.nonzero(status == Status.CONVERGED)):
            cov[c, d] = _sandwich(
                stack, d, stack.x[np.ix_(stack.rows[d], columns[c])], coef[c, d], cov[c, d], covariance
            )
    elif covariance is not None and stack.family.is_gaussian:
        cov *= (deviance / (n - k))[..., None, None]
    return Fits(coef, cov, deviance, status, direction)


def dependence(z: Array, weight: Array) -> tuple[Array, list[int]]:
    """The triangular factor of the weighted columns, and the first set of them that is linearly dependent.

    The set is empty if there is none. Otherwise its last column is a combination of the others.
    """
    r = linalg.qr(z * np.sqrt(weight)[:, None], mode="raw", check_finite=False, overwrite_a=True)[1]
    norms = np.linalg.norm(r, axis=0)
    flat = np.flatnonzero(np.abs(np.diag(r)) <= 1e-9 * norms[: len(r)])
    if not len(flat):
        return r, []
    j = int(flat[0])
    shares = np.abs(linalg.solve_triangular(r[:j, :j], r[:j, j]) * norms[:j]) if j else np.empty(0)
    return r, [*np.flatnonzero(shares > 1e-6 * norms[j]).tolist(), j]


def fit_one(stack: Stack, columns: Array, covariance: Covariance | None) -> Fits:
    """Fit one model to each imputation, as accurately as a QR decomposition would.

    The columns are first made orthonormal in the first imputation, which leaves them nearly so in the others.
    """

    def gather(d: int) -> Array:
        block = stack.x[stack.rows[d]] if len(columns) == stack.x.shape[1] else None
        return stack.x[np.ix_(stack.rows[d], columns)] if block is None else block[:, columns]

    def inverse_factor(z: Array) -> Array | None:
        r, dependent = dependence(z, stack.weight)
        return None if dependent else linalg.solve_triangular(r, np.eye(len(r)))

    k, shared = len(columns), inverse_factor(gather(0))
    rows, every = np.arange(len(stack.weight))[None], np.arange(k)[None]

    def fit(d: int) -> tuple[Array, ...]:
        z, own = gather(d), stack.with_copies(slice(d, d + 1))
        for attempt in range(2):
            basis = inverse_factor(z) if attempt else shared
            if basis is None:
                continue
            turned = Stack(own.family, z @ basis, own.starts, rows, own.y, own.offset, own.weight, own.fold)
            # The projection of the empty model's fit, which also suits a design without an intercept.
            start = own.family.start(own.y, own.offset, own.weight) * (own.weight @ turned.x)
            fits = fit_many(turned, every, start, covariance)
            if fits.status[0, 0] != Status.COLLINEAR or attempt:
                coef, cov, step = basis @ fits.coef[0, 0], basis @ fits.cov[0, 0] @ basis.T, fits.direction[0, 0]
                return coef, cov, fits.deviance[0, 0], fits.status[0, 0], basis @ step
        return np.zeros(k), np.full((k, k), np.nan), np.array(np.nan), np.array(Status.COLLINEAR), np.zeros(k)

    imputations = range(stack.copies)
    parts = thread_map(fit, imputations) if rows.size * k > 50_000 else [fit(d) for d in imputations]
    return Fits(*(np.array(values) for values in zip(*parts)))


def deviances(stack: Stack, columns: Array, coef: Array) -> Array:
    """Each imputation's deviance at the same coefficients, on the scale of `Fits.deviance`."""
    full = np.zeros(stack.x.shape[1])
    full[columns] = coef
    loss, _, _ = stack.family.terms(stack.y, (stack.x @ full)[stack.rows] + stack.offset)
    return 2 * np.count_nonzero(stack.weight) * (loss @ stack.weight)
