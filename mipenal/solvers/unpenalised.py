"""Unpenalised fits to every imputation."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from .._parallel import stop_if_abandoned, thread_map
from .._typing import Array
from ..families.ancillary import pool_ancillaries
from ..families.cells import CellTable
from ..families.family import Status
from .basis import Basis
from .covariance import Covariance, RobustCovariance
from .level_basis import LevelBasis, level_contrast, over_levels
from .newton import Smooth
from .penalties import ElasticNet
from .stack import Stack
from .tall_matrices import times, triangular_factor

CELLS_PER_BATCH = 200_000  # imputations are fitted together up to this size of design
LIGHT_RIDGE = 1e-3  # on the orthonormal scale, for a mean loss


class Fits(NamedTuple):
    """Fits of one model, or of several along a leading axis. The next axis is the imputation."""

    coef: Array
    cov: Array
    deviance: Array  # summed, with weights of mean one
    status: Array
    direction: Array  # the last Newton step; under separation, the way to infinity
    spread: Array = np.empty(0)  # (3, k, k) as `missed_share` takes it for a robust covariance, and else empty
    ancillaries: Array = np.empty(0)  # along a last axis, as the family's ``ancillaries`` list them
    # ``cov`` and ``spread`` with further rows and columns for the family's `joint_ancillaries`; empty if it has none.
    joint_cov: Array = np.empty(0)
    joint_spread: Array = np.empty(0)


def join(parts: list[Fits]) -> Fits:
    """Fits side by side along their first axis."""
    return Fits(*map(np.concatenate, zip(*parts)))


def fit_many(
    stack: Stack,
    columns: Array,
    start: Array | None = None,
    covariance: Covariance | None = None,
    ridge: float = 0,
    tol: float = 1e-8,
) -> Fits:
    """Fit each row of ``columns`` to each imputation. Without ``covariance``, ``cov`` is the inverse Hessian.

    Without ``start``, each model must begin with the stack's intercept, if that has one.
    """
    if stack.tilt is not None:
        return _fit_in_turn(stack, columns, start, covariance, ridge, tol)
    weight = stack.with_mean_one(stack.weight)
    k = columns.shape[1] * stack.equations
    coef = np.zeros((len(columns), stack.copies, k))
    family = stack.family
    size = k + family.joint_ancillaries
    if size == 0:  # the empty model of a likelihood without an intercept
        deviance = np.tile(deviances(stack, np.empty(0, np.intp), np.empty(0)), (len(columns), 1))
        cov = np.zeros((*coef.shape, 0))
        status = np.zeros(deviance.shape, np.intp)
        spread = np.zeros((*cov.shape, 0))
        return Fits(coef, cov, deviance, status, coef, spread, coef, cov, spread)
    if start is not None:
        coef[...] = start
    elif stack.has_intercept:
        coef[..., : stack.equations] = family.start(stack).reshape(-1, stack.equations)
    cov, loss, direction, status, ancillaries = family.newton(stack, weight, columns, coef, ridge, tol)
    cov[status != Status.CONVERGED] = np.nan
    spread = np.zeros((*status.shape, 0, size, size))
    if covariance is not None and covariance.kind != "nonrobust":
        spread = np.zeros((*status.shape, 3, size, size))
        for c, d in zip(*np.nonzero(status == Status.CONVERGED)):
            stop_if_abandoned()
            z = stack.table.imputation(d, columns[c])
            robust = RobustCovariance(stack, d, z, coef[c, d], ancillaries[c, d], cov[c, d], covariance)
            matrix = robust.matrix()
            spread[c, d] = robust.spread()
            cov[c, d] = matrix
    elif covariance is not None and family.estimates_scale:
        cov *= ancillaries[..., :1, None]
    joint = size if family.joint_ancillaries else 0
    of_all = cov[..., :joint, :joint], spread[..., :joint, :joint]
    return Fits(coef, cov[..., :k, :k], 2 * loss, status, direction, spread[..., :k, :k], ancillaries, *of_all)


def _fit_in_turn(
    stack: Stack, columns: Array, start: Array | None, covariance: Covariance | None, ridge: float, tol: float
) -> Fits:
    """Fit one imputation at a time, since each has weights of its own."""
    parts = []
    for d in range(stack.m):
        copy = slice(d, d + 1)
        shape = (len(columns), stack.m, columns.shape[1] * stack.equations)
        copy_start = None if start is None else np.broadcast_to(start, shape)[:, copy]
        copy_covariance = None if covariance is None else covariance.with_imputations(copy)
        parts.append(fit_many(stack.with_imputations(copy), columns, copy_start, copy_covariance, ridge, tol))
    return Fits(*(np.concatenate(values, axis=1) for values in zip(*parts)))


def fit_merged(stack: Stack, terms: Array, tol: float = 1e-8) -> Fits:
    """One fit of some terms, led by any intercept, to all imputations at once."""
    flat = stack.with_terms(terms).flattened()
    return Fits(*(values[0, 0] for values in fit_many(flat, np.arange(flat.width)[None], tol=tol)))


def dependence(z: Array, weight: Array) -> tuple[Array, list[int]]:
    """The triangular factor of the weighted columns, and the first set of them that is linearly dependent.

    The set is empty if there is none. Otherwise its last column is a combination of the others.
    """
    r = triangular_factor(z * np.sqrt(weight)[:, None])
    if len(r) < z.shape[1]:  # few rows, each of which stands for many
        r = np.pad(r, ((0, z.shape[1] - len(r)), (0, 0)))
    norms = np.linalg.norm(r, axis=0)
    flat = np.flatnonzero(np.abs(np.diag(r)) <= 1e-9 * norms)
    if not len(flat):
        return r, []
    j = int(flat[0])
    shares = np.abs(linalg.solve_triangular(r[:j, :j], r[:j, j]) * norms[:j]) if j else np.empty(0)
    return r, [*np.flatnonzero(shares > 1e-6 * norms[j]).tolist(), j]


def fit_one(stack: Stack, columns: Array, covariance: Covariance | None) -> Fits:
    """Fit one model to each imputation, as accurately as a QR decomposition would.

    The columns are first made orthonormal in the first imputation, which leaves them nearly so in the others.
    """
    m, n = stack.y.shape
    k = len(columns)
    if k == 0:
        return Fits(*(values[0] for values in fit_many(stack, columns[None], covariance=covariance)))

    table = stack.table.with_columns(columns)

    def inverse_factor(d: int) -> Array:
        """Zeros if the columns are dependent, which makes the fit report as much."""
        r, dependent = dependence(table.imputation(d), stack.weights[d % len(stack.weights)])
        return np.zeros((k, k)) if dependent else lapack.dtrtri(r)[0]

    def fit(copies: slice, basis: Array, near: Fits | None = None) -> Fits:
        """It starts from the last of the fits ``near``, if those are given."""
        z = times(table.dense(imputations=copies), basis)
        rotated = stack.with_imputations(copies, CellTable.of_dense(z))
        # The projection of the empty model's fit, which also suits a design without an intercept.
        intercepts = rotated.family.start(rotated).reshape(-1, 1, stack.equations)
        start = (intercepts * (rotated.weight @ z)[..., None]).reshape(len(z), -1)
        if near is not None:
            start = linalg.solve_triangular(basis, near.coef[-1])
            if stack.family.joint_ancillaries:  # a dispersion that is held would stay there
                rotated = replace(rotated, family=stack.family.holding(near.ancillaries[-1]))
        of_copies = None if covariance is None else covariance.with_imputations(copies)
        fits = Fits(*(values[0] for values in fit_many(rotated, np.arange(k)[None], start, of_copies)))
        if stack.equations > 1:
            basis = np.kron(basis, np.eye(stack.equations))
        if (joint := stack.family.joint_ancillaries) > 0:
            whole = linalg.block_diag(basis, np.eye(joint))
            fits = fits._replace(
                joint_cov=whole @ fits.joint_cov @ whole.T, joint_spread=whole @ fits.joint_spread @ whole.T
            )
        return fits._replace(
            coef=fits.coef @ basis.T,
            cov=basis @ fits.cov @ basis.T,
            direction=fits.direction @ basis.T,
            spread=basis @ fits.spread @ basis.T,
        )

    shared = inverse_factor(0)
    batch = max(1, CELLS_PER_BATCH // (n * k * stack.equations)) if stack.tilt is None else 1
    batches = [slice(first, first + batch) for first in range(0, m, batch)]
    # A fit with thresholds or a dispersion takes more steps from nothing, so one batch leads. The others start there,
    # for any n_jobs. Under a link with an edge, that start could be out of their range.
    family = stack.family
    is_led = bool(family.ancillaries) and not family.has_quadratic_loss and not family.has_edge
    leading = [fit(batches.pop(0), shared)] if is_led else []
    near = leading[0] if leading and leading[0].status[-1] == Status.CONVERGED else None
    fits = join([*leading, *thread_map(lambda copies: fit(copies, shared, near), batches)])
    # The first imputation's basis may not suit another one.
    for d in np.flatnonzero(fits.status == Status.COLLINEAR).tolist():
        for values, again in zip(fits, fit(slice(d, d + 1), inverse_factor(d))):
            values[d] = again[0]
    return fits


def _fit_with_ridge(stack: Stack, is_wide: bool, light_ridge: float) -> Array:
    """The fit of one table of orthonormal columns, which takes the light ridge only if it must."""
    stack = replace(stack, offset=stack.offset + stack.family.start(stack)[:, None])
    for ridge in (light_ridge,) if is_wide else (0, light_ridge):
        fits = fit_many(stack, np.arange(stack.width)[None], np.zeros(1), ridge=ridge, tol=1e-6)
        if not fits.status.any():
            break
    return fits.coef[0, 0]


def _fit_over_levels(stack: Stack, is_wide: bool) -> Array:
    """The same in contrasts of the levels. The ridge of `fit_many` would depend on the reference level."""
    if not is_wide and not (fits := fit_many(stack, np.arange(stack.width)[None], tol=1e-6)).status.any():
        return fits.coef.reshape(-1, stack.equations) @ level_contrast(stack.family, -1)
    starts = np.array([0, 1, stack.width], np.intp)  # the intercept, and all slopes
    basis = over_levels(Basis(starts, np.zeros((stack.width, 1)), np.ones((stack.width, 1)), {}), stack.family)
    loss = Smooth(replace(stack, starts=starts, fold=np.zeros_like(stack.fold)), basis)
    ridge = ElasticNet(basis.starts, np.zeros(2), np.array([0, LIGHT_RIDGE]))
    return loss.follow(ridge, np.zeros((1, basis.width, 1)), np.ones(1), 1e-9).coef


def unpenalised_fit(stack: Stack, basis: Basis) -> Array:
    """Orthonormal (coefficients, copies) of the full model, with a light ridge where it has no unique fit."""
    n = stack.observations
    of_columns = basis.of_columns if isinstance(basis, LevelBasis) else basis

    def fit(d: int) -> Array:
        z = of_columns.with_copy(d).reduce(stack.table.imputation(d)[..., None])[..., 0]
        varying = np.flatnonzero(z.any(axis=0))
        z = z[:, varying]
        wide = len(varying) >= n
        span = np.eye(len(varying))
        if wide:  # a ridge solution lies in the span of the rows, which is then the smaller space
            row_space = linalg.qr(z[:, stack.slopes].T, mode="economic")[0]
            span = linalg.block_diag(1, row_space) if stack.has_intercept else row_space
        reduced = stack.with_design(d, z @ span)
        if isinstance(basis, LevelBasis):
            found = _fit_over_levels(reduced, wide)
        else:
            found = _fit_with_ridge(reduced, wide, LIGHT_RIDGE * n)
        coef = np.zeros((stack.width, stack.equations))
        coef[varying] = span @ found.reshape(-1, stack.equations)
        return coef.ravel()

    return np.column_stack(thread_map(fit, range(stack.copies)))


def deviances(stack: Stack, columns: Array, coef: Array) -> Array:
    """Each imputation's deviance at the same coefficients, on the scale of `Fits.deviance`."""
    full = np.zeros((stack.width, stack.equations))
    full[columns] = coef.reshape(-1, stack.equations)
    subjects = stack.count(stack.weights)
    return 2 * subjects * stack.family.losses(stack, stack.linear_predictor(full.ravel()))


def null_deviances(stack: Stack, fits: Fits) -> Array:
    """Each imputation's deviance without predictors, at the ancillaries of its fit, on which a deviance may depend."""

    def null_deviance(part: Stack) -> Array:
        if part.has_intercept:
            return fit_one(part, np.zeros(1, np.intp), None).deviance
        return deviances(part, np.empty(0, np.intp), np.empty(0))

    held = [stack.family.holding(ancillaries) for ancillaries in fits.ancillaries]
    if stack.family.joint_ancillaries or all(family is stack.family for family in held):  # thresholds are refitted
        return null_deviance(stack)
    parts = (replace(stack.with_imputations(slice(d, d + 1)), family=family) for d, family in enumerate(held))
    return np.concatenate(list(map(null_deviance, parts)))


def fit_measures(stack: Stack, columns: Array, fits: Fits) -> Array:
    """What D3 needs of one model: the mean -2 log likelihood at each imputation's estimates, and at the pooled ones."""
    family = stack.family
    held = family.holding(pool_ancillaries(family.ancillaries, fits.ancillaries))
    at_pooled = deviances(replace(stack, family=held), columns, fits.coef.mean(axis=0))
    return family.fit_measures(stack, fits.deviance, fits.ancillaries, at_pooled)


def stacked_measures(stack: Stack, columns: Array, fits: Fits) -> Array:
    """What D4 needs of one model: the mean -2 log likelihood at each imputation's estimates, and at the stack's."""

    def at_estimates(part: Stack, found: Fits) -> float:
        return part.family.fit_measures(part, found.deviance, found.ancillaries, found.deviance)[0]

    flat = replace(stack, table=stack.table.with_columns(columns), starts=np.arange(len(columns) + 1)).flattened()
    stacked = fit_one(flat, np.arange(len(columns)), None)
    if stacked.status.any():
        raise ValueError("D4 needs one fit to the stacked imputations, which reached no maximum. Use D1.")
    copies = flat.table.n / stack.table.n  # one, if the imputations agree
    return np.array([at_estimates(stack, fits), at_estimates(flat, stacked) / copies])
