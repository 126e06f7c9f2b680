"""Unpenalised fits of one set of columns after another, on the orthonormal scale and for all lanes together.

Successive sets differ little. So each fit starts where the last one ended, with the gradient and the Hessian of all
columns that it left behind.
"""

import numpy as np
from scipy.linalg import lapack

from .._kernels.descent import secant_update
from .._typing import Array
from .losses import Loss, Quadratic
from .newton import COLUMNS_PER_PASS, SHORTENING

FLAT = 1e-10  # a curvature, as a share of a column's, below which the data do not determine a direction
SETTLED = 1e-5  # a Newton step that shows a maximum to exist; on the way to infinity, steps stay long
LONG = 3  # a change of some row's linear predictor, after which a Hessian is out of date
USUAL_STEPS = 3  # further ones count as lost to a stale Hessian
PATIENT_STEPS = 10  # after these, every step gets an exact Hessian
MAX_STEPS = 40


def _solve(hessian: Array, pull: Array, coef: Array, flat: float) -> Array:
    """The step with ``hessian @ step = pull``. Where that has many solutions, the one to the shortest coefficients."""
    factor, step, failed = lapack.dposv(hessian, pull)
    if not failed and factor.diagonal().min() ** 2 > flat:
        return step
    values, vectors = np.linalg.eigh(hessian)
    along = np.divide(pull @ vectors, values, out=-coef @ vectors, where=values > flat)
    return vectors @ along


def newton_step(hessian: Array, coef: Array, gradient: Array, inside: Array, flat: float) -> Array:
    """For one lane: the step to the minimum of the quadratic model among the fits of the columns ``inside``."""
    step = -coef
    columns = np.flatnonzero(inside)
    if not len(columns):
        return step
    rows = hessian[columns]
    pull = -gradient[columns]
    if len(leaving := np.flatnonzero(~inside & coef.any(axis=1))):
        pull += np.einsum("ijd,jd->id", rows[:, leaving], coef[leaving])
    block = rows.take(columns, axis=1)
    for d in range(coef.shape[1]):
        step[columns, d] = _solve(block[..., d], pull[:, d], coef[columns, d], flat)
    return step


def _flat(hessian: Array) -> float:
    return FLAT * float(np.einsum("kjjd->kjd", hessian).max())


class LeastSquaresFits:
    """One step from zero is exact."""

    def __init__(self, loss: Quadratic) -> None:
        self.hessian, self.at_zero = loss.forms
        self.flat = _flat(self.hessian)

    def fit(self, lanes: Array, inside: Array, penalised: Array, tol: float) -> Array | None:
        zero = np.zeros(self.at_zero.shape[1:])
        return np.array([newton_step(self.hessian[k], zero, self.at_zero[k], inside[k], self.flat) for k in lanes])


class LikelihoodFits(Loss):
    """Newton's method from ``coef``, with an exact gradient and a Hessian that takes BFGS updates, as on the path."""

    def __init__(self, loss: Loss, coef: Array) -> None:
        super().__init__(loss.stack, loss.basis)
        self.check_memory()
        lanes = np.arange(len(coef), dtype=np.intp)
        self.coef = coef.copy()
        self.gradient, self.loss, self.curvature = self._evaluate(coef, lanes)
        self.hessian = np.empty((len(coef), coef.shape[1], *coef.shape[1:]))
        self.wasted = np.zeros(len(coef))  # the passes that each lane has lost to a stale Hessian
        for lane in range(len(coef)):
            self._refresh(lane)
        self.flat = _flat(self.hessian)
        table = self.stack.table
        self.extent = np.abs(table.shared).max(axis=0)  # of each stored column
        np.maximum.at(self.extent, table.columns, np.abs(table.values).max(axis=1))
        self.extent = np.repeat(self.extent, self.stack.equations)

    def _evaluate(self, coef: Array, lanes: Array) -> tuple[Array, Array, Array]:
        gradient, found = self._pass(coef, lanes)
        return gradient, found.training_loss.sum(axis=1), found.curvature + 1e-300

    def _refresh(self, lane: int, exact: bool = False) -> None:
        family = self.stack.family
        hessians = family.hessians if exact else family.steering_hessians
        stored = hessians(self.stack, self.basis.expand(self.coef[lane]), lane - 1)
        self.hessian[lane] = self.basis.reduce_hessian(stored.transpose(1, 2, 0)[None])[0] / self.train_weight[lane]
        self.wasted[lane] = 0

    def _is_long(self, steps: Array) -> Array:
        return (np.abs(self.basis.expand(steps)) * self.extent[:, None]).max(axis=(1, 2)) > LONG * self.unit

    def _take(self, lanes: Array, steps: Array) -> Array:
        """Take those steps that do not raise the loss, and say which they are."""
        gradient, loss, curvature = self._evaluate(self.coef[lanes] + steps, lanes)
        taken = loss <= self.loss[lanes] + 1e-13 * np.abs(self.loss[lanes])
        lanes, steps, gradient, curvature = lanes[taken], steps[taken], gradient[taken], curvature[taken]
        if len(lanes):
            predicted = np.array([np.einsum("ijd,jd->id", self.hessian[k], step) for k, step in zip(lanes, steps)])
            rescale = np.divide(curvature, self.curvature[lanes], order="C").clip(0.1, 10)
            secant_update(self.hessian, lanes, steps, predicted, gradient - self.gradient[lanes], rescale)
            self.coef[lanes] += steps
            self.gradient[lanes] = gradient
            self.loss[lanes] = loss[taken]
            self.curvature[lanes] = curvature
        return taken

    def _steps(self, lanes: Array, inside: Array) -> Array:
        flat = self.flat
        return np.array([newton_step(self.hessian[k], self.coef[k], self.gradient[k], inside[k], flat) for k in lanes])

    def _drop_columns(self, lanes: Array, inside: Array, penalised: Array) -> None:
        """Move the lanes that lose a column to a point without it. That may raise the loss."""
        lanes = lanes[(self.coef[lanes].any(axis=2) & ~inside[lanes]).any(axis=1)]
        if not len(lanes):
            return
        steps = self._steps(lanes, inside)
        is_risky = self._is_long(steps)
        steps[is_risky] = (penalised - self.coef)[lanes[is_risky]]
        self.loss[lanes] = np.inf
        self._take(lanes, steps)
        for lane in lanes[is_risky]:
            self._refresh(lane)

    def fit(self, lanes: Array, inside: Array, penalised: Array, tol: float) -> Array | None:
        """The fits of some lanes, or None if one of them has no maximum.

        ``inside`` marks each lane's columns, and ``penalised`` is a safe start in them. Both are for all lanes.
        """
        self._drop_columns(lanes, inside, penalised)
        fits = np.empty_like(self.coef)
        shares = np.ones(len(fits))  # of the full step
        moving = lanes
        for count in range(MAX_STEPS):
            steps = self._steps(moving, inside)
            fits[moving] = self.coef[moving] + steps
            lengths = np.abs(steps).max(axis=(1, 2)) / self.unit
            # A fit that has settled may be kept from a finer tolerance by rounding.
            unsolved = ~(lengths <= (tol if count < PATIENT_STEPS else SETTLED))
            moving = moving[unsolved]
            if not len(moving):
                return fits[lanes]
            steps = steps[unsolved] * shares[moving, None, None]
            taken = self._take(moving, steps)
            shares[moving] = np.where(taken, 1, SHORTENING * shares[moving])
            self.wasted[moving] += count >= USUAL_STEPS
            is_stale = self.wasted[moving] >= 1 + self.basis.width / COLUMNS_PER_PASS
            is_late = count >= PATIENT_STEPS
            for lane in moving[taken & (self._is_long(steps) | is_stale | is_late)]:
                self._refresh(lane, exact=is_late)
        return None


def subset_fits(loss: Loss, start: Array) -> LeastSquaresFits | LikelihoodFits:
    """What fits sets of the columns of ``loss``, for as many lanes as the coefficients ``start`` have."""
    return LeastSquaresFits(loss) if isinstance(loss, Quadratic) else LikelihoodFits(loss, start)
