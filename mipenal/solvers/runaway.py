"""Separation by terms without a penalty, or by those that a concave penalty no longer shrinks."""

import numpy as np

from .._typing import Array
from ..families.family import Status
from .concave import RUNAWAY
from .stack import Stack, term_columns
from .unpenalised import dependence, fit_many

TOL = 1e-4


def is_far_out(stack: Stack, d: int, columns: Array, coef: Array) -> bool:
    """Whether a fit's linear predictor is beyond all reason in the middle half of the rows, which no outlier causes."""
    eta = stack.table.imputation(d, columns)[stack.weight > 0] @ coef.reshape(len(columns), -1)
    low, high = np.percentile(eta, [25, 75], axis=0)
    return bool(np.any(high - low > RUNAWAY))


def _in_one_table(stack: Stack) -> Array:
    """The direction of separation in a stack of one imputation. A column that others span takes no part."""
    z = stack.table.imputation(0)
    if not stack.has_intercept:  # such a likelihood ignores a shift
        z = z - stack.weights[0] @ z / stack.weights[0].sum()
    columns = np.arange(stack.width)[: np.count_nonzero(stack.weights[0])]
    while len(columns) and (dependent := dependence(z[:, columns], stack.weights[0])[1]):
        columns = np.delete(columns, dependent[-1])
    direction = np.zeros((stack.width, stack.equations))
    fits = fit_many(stack, columns[None], tol=TOL)
    status = fits.status[0, 0]
    if status == Status.SEPARATED or (status == Status.UNFINISHED and is_far_out(stack, 0, columns, fits.coef[0, 0])):
        direction[columns] = fits.direction[0, 0].reshape(len(columns), -1)
    return direction.ravel()


def runaway_direction(stack: Stack, terms: Array) -> Array | None:
    """How far each coefficient moves along a way, within some ``terms``, on which the loss falls for ever, if any."""
    if stack.family.has_quadratic_loss or len(terms) <= stack.has_intercept:
        return None
    part = stack.with_terms(terms)
    if stack.is_merged:
        # What separates all imputations together separates the first, which is m times quicker to rule out.
        first = fit_many(part.with_imputations(slice(1)), np.arange(part.width)[None], tol=TOL)
        found = [] if first.status[0, 0] == Status.CONVERGED else [_in_one_table(part.flattened())]
    else:
        failed = np.flatnonzero(fit_many(part, np.arange(part.width)[None], tol=TOL).status[0])
        found = [_in_one_table(part.with_imputations(slice(d, d + 1))) for d in failed.tolist()]
    direction = np.zeros(stack.width * stack.equations)
    direction[term_columns(stack.starts * stack.equations, terms)] = np.abs(found).sum(axis=0)
    return direction if direction.any() else None
