"""Newton's method in NumPy, for a distribution and a link that have no kernel."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._parallel import row_blocks
from .._typing import Array
from .family import Status
from .row_loss import RowLoss

MAX_STEPS = 200
MAX_HALVINGS = 40
MAX_ROUNDS = 100  # of the coefficients and the dispersion in turn
BARRIERS = (1e-2, 1e-4, 1e-6, 1e-8)  # the shares by which outcomes are moved off the edge of their range
AT_EDGE = 1e-6  # a linear predictor so close to its bound is on it


class Minimum(NamedTuple):
    coef: Array
    status: Status
    last_step: Array


def hessian_factor(z: Array, curvature: Array, ridge: float = 0) -> Array | None:
    """The Cholesky factor of z' diag(curvature) z + ridge I.

    None if a column is, to rounding, a combination of earlier ones.
    """
    n, k = z.shape
    hessian = ridge * np.eye(k)
    for rows in row_blocks(n, k * k):
        hessian += (z[rows].T * curvature[rows]) @ z[rows]
    factor, failed = linalg.lapack.dpotrf(hessian, lower=True)
    return None if failed or not (np.diag(factor) ** 2 > 1e-12 * np.diag(hessian)).all() else factor


@dataclass(frozen=True, kw_only=True)
class Regression:
    """One model of one imputation. It has only rows of positive weight, and ``z`` is (rows, columns)."""

    loss: RowLoss
    z: Array
    y: Array
    offset: Array
    weight: Array
    ridge: float
    tol: float  # a fit has converged when its next step would move no linear predictor by more

    def predictor(self, coef: Array) -> Array:
        return self.z @ coef + self.offset

    def total_loss(self, coef: Array) -> float:
        """Infinite if a mean is impossible."""
        return float(self.weight @ self.loss.values(self.y, self.predictor(coef)))

    def inverse_information(self, coef: Array) -> Array | None:
        """From the expected information, as in R and statsmodels. None if that is singular."""
        factor = self._factor(self.loss.derivatives(self.y, self.predictor(coef)).expected)
        return None if factor is None else linalg.cho_solve((factor, True), np.eye(len(coef)))

    def fit(self, coef: Array) -> tuple["Regression", Minimum]:
        """Minimise from ``coef``. The regression that is returned holds the dispersion, if the loss depends on one."""
        regression = self
        found = regression.minimum(coef)
        for _ in range(MAX_ROUNDS):
            if found.status != Status.CONVERGED:
                return regression, found
            mean = self.loss.link.inverse(self.predictor(found.coef))
            distribution = self.loss.distribution.fitted_to(self.y, mean, self.weight)
            if distribution.is_close_to(regression.loss.distribution):
                return regression, found
            regression = replace(self, loss=replace(self.loss, distribution=distribution))
            found = regression.minimum(found.coef)
        return regression, found._replace(status=Status.UNFINISHED)

    def minimum(self, coef: Array) -> Minimum:
        """The least loss at the present dispersion, among the coefficients whose means are all possible."""
        if not np.isfinite(self.loss.bounds).any():
            return self.descend(coef)
        inside = self._inside(coef)
        if inside is None:
            return Minimum(coef, Status.AT_EDGE, np.zeros(len(coef)))
        found = self.descend(inside)
        if found.status == Status.COLLINEAR or (found.status == Status.CONVERGED and not self._is_at_edge(found.coef)):
            return found
        # Halved steps can stick to an edge although the minimum is inside. Outcomes off the edge repel the fit from it.
        middle = np.average(self.y, weights=self.weight)
        for share in BARRIERS:
            inside = replace(self, y=self.y + share * (middle - self.y)).descend(inside).coef
        found = self.descend(inside)
        if self._is_at_edge(found.coef) or (found.status != Status.CONVERGED and self._is_at_edge(inside)):
            return Minimum(inside, Status.AT_EDGE, found.last_step)
        return found

    def _is_at_edge(self, coef: Array) -> bool:
        """Whether a row's mean has reached an outcome that ends the range, such as a risk of 1."""
        eta = self.predictor(coef)
        room = AT_EDGE * self.loss.link.unit(eta)
        ends = zip(self.loss.distribution.means, self.loss.bounds)
        return any((np.abs(eta[self.y == end] - bound) < room).any() for end, bound in ends)

    def _inside(self, coef: Array) -> Array | None:
        """``coef`` if all its means are possible, else coefficients whose means are, or None if there are none."""
        if np.isfinite(self.total_loss(coef)):
            return coef
        from scipy.optimize import linprog

        # Maximise the least room between a linear predictor and its bounds, up to that of the mean outcome.
        low, high = self.loss.bounds
        middle = float(self.loss.link.apply(np.average(self.y, weights=self.weight)))
        ones = np.ones((len(self.y), 1))
        sides = [(sign, bound) for sign, bound in ((-1, low), (1, high)) if np.isfinite(bound)]
        found = linprog(
            np.append(np.zeros(len(coef)), -1),
            A_ub=np.vstack([np.hstack([sign * self.z, ones]) for sign, _ in sides]),
            b_ub=np.concatenate([sign * (bound - self.offset) for sign, bound in sides]),
            bounds=[*[(None, None)] * len(coef), (0, min(middle - low, high - middle))],
        )
        return found.x[:-1] if found.success and np.isfinite(self.total_loss(found.x[:-1])) else None

    def _objective(self, coef: Array) -> float:
        return self.total_loss(coef) + 0.5 * self.ridge * float(coef @ coef)

    def _factor(self, curvature: Array) -> Array | None:
        with np.errstate(all="ignore"):
            return hessian_factor(self.z, self.weight * curvature, self.ridge)

    def descend(self, coef: Array) -> Minimum:
        """Newton steps from possible means, each halved until the loss falls."""
        step = np.zeros(len(coef))
        after = self._objective(coef)
        negligible = 1e-10 * after
        idle_steps = 0
        for iteration in range(MAX_STEPS):
            eta = self.predictor(coef)
            derivatives = self.loss.derivatives(self.y, eta)
            # The observed curvature converges fastest, but far from the minimum it need not be positive.
            factor = self._factor(derivatives.observed)
            factor = self._factor(derivatives.expected) if factor is None else factor
            if factor is None:
                return Minimum(coef, Status.SEPARATED if iteration else Status.COLLINEAR, step)
            gradient = (self.weight * derivatives.slope) @ self.z + self.ridge * coef
            step = -linalg.cho_solve((factor, True), gradient, check_finite=False)
            reach = np.abs(self.z @ step).max() / self.loss.link.unit(eta)
            if reach <= self.tol:
                return Minimum(
                    coef + step if np.isfinite(self.total_loss(coef + step)) else coef, Status.CONVERGED, step
                )
            before = after
            for length in min(1, 5 / reach) * 0.5 ** np.arange(MAX_HALVINGS):
                after = self._objective(coef + length * step)
                if after <= before + 1e-12 * abs(before):
                    break
            else:
                break
            coef = coef + length * step
            # Long steps that gain nothing run along a ridge to infinity.
            idle_steps = idle_steps + 1 if reach > 1e-3 and before - after < negligible else 0
            if idle_steps == 4 and not self.ridge:
                return Minimum(coef, Status.SEPARATED, step)
        return Minimum(coef, Status.UNFINISHED, step)
