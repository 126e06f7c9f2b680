"""Firth's logistic regression, whose estimates are finite under separation."""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, special

from .._parallel import stop_if_abandoned
from .._typing import Array
from .distributions import Binomial
from .family import Family, Newton, Status
from .glm import GLM
from .links import Logit
from .numpy_newton import hessian_factor
from .rows import Rows

MAX_STEPS = 500
MAX_HALVINGS = 40
LONGEST_STEP = 5  # in log odds


class _Point(NamedTuple):
    """The penalised likelihood at some coefficients. ``factor`` is the Cholesky factor of the information."""

    coef: Array
    risk: Array
    residual: Array
    variance: Array  # of each row, times its weight
    factor: Array
    loss: float
    objective: float


class _Regression(NamedTuple):
    z: Array
    y: Array
    offset: Array
    weight: Array

    def at(self, coef: Array) -> _Point | None:
        eta = self.z @ coef + self.offset
        risk = special.expit(eta)
        variance = self.weight * risk * special.expit(-eta)
        if (factor := hessian_factor(self.z, variance)) is None:
            return None
        # By the odds of the outcome that did not happen, a row of millions loses no digits to a chance near one.
        sign = 2 * self.y - 1
        loss = float(self.weight @ np.logaddexp(0, -sign * eta))
        residual = sign * special.expit(-sign * eta)
        return _Point(coef, risk, residual, variance, factor, loss, loss - np.log(np.diag(factor)).sum())

    def step(self, point: _Point) -> Array:
        """The penalty acts like h further subjects in a row of leverage h, half of whom have the event.

        The step is Newton's for the data with those subjects, which is exact in a saturated model.
        """
        whitened = linalg.solve_triangular(point.factor, self.z.T, lower=True, check_finite=False)
        leverage = point.variance * np.einsum("ji,ji->i", whitened, whitened)
        score = (self.weight * point.residual + leverage * (0.5 - point.risk)) @ self.z
        factor = hessian_factor(self.z, point.variance * (1 + leverage / self.weight))
        return linalg.cho_solve((point.factor if factor is None else factor, True), score, check_finite=False)

    def minimum(self, point: _Point, tol: float) -> tuple[_Point, Status]:
        for _ in range(MAX_STEPS):
            stop_if_abandoned()
            step = self.step(point)
            reach = np.abs(self.z @ step).max()
            if reach <= tol:
                return point, Status.CONVERGED
            limit = point.objective + 1e-13 * (1 + point.loss + abs(point.objective))
            for length in min(1, LONGEST_STEP / reach) * 0.5 ** np.arange(MAX_HALVINGS):
                trial = self.at(point.coef + length * step)
                if trial is not None and trial.objective <= limit:
                    point = trial
                    break
            else:
                break
        return point, Status.UNFINISHED


class Firth(GLM):
    """The logistic log likelihood plus half the log determinant of the information I (Firth, 1993).

    The covariance is the inverse of I at that maximum, as in R's brglm2. Deviances are those of the plain likelihood.
    """

    def __init__(self) -> None:
        super().__init__(Binomial(), Logit())
        self.model_name = "Firth's logistic regression"

    @property
    def options(self) -> dict[str, Any]:
        return super().options | {"firth": True}

    @property
    def label(self) -> str:
        return "binomial (logit link, Firth)"

    @property
    def model_details(self) -> tuple[str, ...]:
        return ("a penalised likelihood (Firth, 1993)",)

    def fit_measures(self, data: Rows, deviances: Array, ancillaries: Array, at_pooled: Array) -> Array:
        raise ValueError("D3 and D4 compare the maxima of likelihoods, which Firth's estimates are not. Use D1.")

    def newton(self, data: Rows, weight: Array, columns: Array, coef: Array, ridge: float, tol: float) -> Newton:
        found = Newton.empty(coef)
        rows = np.flatnonzero(weight)
        for model, d in np.ndindex(found.loss.shape):
            z = data.table.imputation(d, columns[model])[rows]
            regression = _Regression(z, data.y[d, rows], data.offset[d, rows], weight[rows])
            if (start := regression.at(coef[model, d])) is None:
                found.inverse_hessian[model, d] = found.loss[model, d] = np.nan
                found.status[model, d] = Status.COLLINEAR
                continue
            point, found.status[model, d] = regression.minimum(start, tol)
            coef[model, d] = point.coef
            found.inverse_hessian[model, d] = linalg.cho_solve((point.factor, True), np.eye(len(point.coef)))
            found.loss[model, d] = point.loss
        return found


def suits_firth(family: Family) -> bool:
    return family.name == Binomial.name and family.link == Logit()


def with_firth(family: Family) -> Firth:
    if not suits_firth(family):
        raise ValueError(
            f"firth=True is for logistic regression, not for {family.model_name}. For a binary outcome, use "
            "family='binomial' with its default link."
        )
    return Firth()
