"""The sorted-L1 penalty, for the path driver and for single least-squares fits."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._kernels.slope import assess_sorted, descend_sorted
from .._typing import Array
from .stack import term_columns, term_norms, term_starts

MAX_ROUNDS = 20_000


def bh_sequence(count: int, fdr: float) -> Array:
    """The normal quantiles of Benjamini and Hochberg's critical values."""
    return -special.ndtri(np.arange(1, count + 1) * fdr / (2 * max(count, 1)))


@dataclass(frozen=True)
class SortedL1:
    """alpha * lam @ (weight * norm of each term, in falling order). ``lam`` has an entry per non-zero weight."""

    starts: Array
    weight: Array
    lam: Array

    @property
    def free(self) -> Array:
        return self.weight == 0

    def with_terms(self, terms: Array) -> "SortedL1":
        weight = self.weight[terms]
        return SortedL1(term_starts(np.diff(self.starts)[terms]), weight, self.lam[: np.count_nonzero(weight)])

    def alpha_max(self, norms: Array) -> float:
        """This is the dual norm."""
        scaled = np.sort(norms[~self.free] / self.weight[~self.free])[::-1]
        return float(np.max(scaled.cumsum() / self.lam.cumsum(), initial=0))

    def wanted(self, norms: Array, alpha: Array) -> Array:
        """A step-up rule: every term down to the last that exceeds the threshold of its rank."""
        scaled = norms / np.where(self.free, np.inf, self.weight)
        ranked = -np.sort(-scaled, axis=-1)[..., : len(self.lam)]
        return scaled >= np.min(ranked, axis=-1, keepdims=True, initial=np.inf, where=ranked > alpha * self.lam)

    def assess(self, coef: Array, gradient: Array, alpha: float) -> Array:
        return assess_sorted(coef, gradient, self.starts, self.weight, self.lam, alpha)

    def minimise(
        self, hessian: Array, lanes: Array, coef: Array, gradient: Array, guess: Array | None, alphas: Array, tol: float
    ) -> tuple[Array, Array]:
        penalty = self.starts, self.weight, self.lam
        return descend_sorted(hessian, lanes, coef, gradient, guess, *penalty, alphas, tol, MAX_ROUNDS)

    def value(self, coef: Array) -> float:
        return float(np.sort(self.weight * term_norms(coef[:, None], self.starts))[::-1][: len(self.lam)] @ self.lam)


def least_squares_slope(
    x: Array, y: Array, penalty: SortedL1, start: Array | None = None, tol: float = 1e-8
) -> tuple[Array, bool]:
    """Minimise |y - x @ coef|**2 / 2 + penalty, which has no free term, on a growing working set.

    It stops when the duality gap of the whole problem is at most ``tol`` times the objective, and says if it got there.
    """
    coef = np.zeros(x.shape[1]) if start is None else start.copy()
    inside, residual, one = term_norms(coef[:, None], penalty.starts) > 0, y - x @ coef, np.ones(1)
    accuracy = 1e-3
    for _ in range(100):
        gradient = -(residual @ x)
        norms = term_norms(gradient[:, None], penalty.starts)
        # The residual, shrunk until it is feasible, is a dual point.
        shrink, loss, cost = 1 / max(1, penalty.alpha_max(norms)), residual @ residual / 2, penalty.value(coef)
        if (1 - shrink) ** 2 * loss + cost + shrink * gradient @ coef <= tol * (loss + cost) + 1e-14 * (y @ y):
            return coef, True
        fresh = np.flatnonzero(penalty.wanted(norms, one) & ~inside)
        inside[fresh[np.argsort(-norms[fresh] / penalty.weight[fresh])[: max(100, inside.sum())]]] = True
        accuracy = accuracy if len(fresh) > 5 else min(accuracy / 10, tol)
        terms = np.flatnonzero(inside)
        columns = term_columns(penalty.starts, terms)
        z, own = x[:, columns], coef[None, columns, None].copy()
        problem = (z.T @ z)[None, ..., None], np.zeros(1, np.intp), own, gradient[None, columns, None].copy(), None
        penalty.with_terms(terms).minimise(*problem, one, max(accuracy, 1e-12) * penalty.lam[0] * penalty.weight.min())
        coef[columns] = own.ravel()
        residual = y - z @ coef[columns]
    return coef, False
