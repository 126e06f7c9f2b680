"""Penalties on the norms of terms."""

from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from .._kernels.descent import assess, descend
from .._typing import Array
from .shared_parts import SharedParts
from .stack import term_columns, term_starts

MAX_SWEEPS = 50_000


class Penalty(Protocol):
    """What the path driver needs of a penalty. Coefficients are (problems, columns, copies)."""

    @property
    def free(self) -> Array:
        """Which terms are not penalised."""

    def with_terms(self, terms: Array) -> "Penalty":
        """The penalty when every other term is held at zero."""

    def alpha_max(self, norms: Array) -> float:
        """The smallest alpha that keeps all penalised terms at zero, given the norms of their gradients."""

    def wanted(self, norms: Array, alpha: Array) -> Array:
        """Which terms' gradient norms (..., terms) are too large for them to rest at zero."""

    def assess(self, coef: Array, gradient: Array, alpha: float) -> Array:
        """Two rows: the penalty, and the worst KKT violation."""

    def minimise(
        self, hessian: Array, lanes: Array, coef: Array, gradient: Array, guess: Array | None, alphas: Array, tol: float
    ) -> tuple[Array, Array]:
        """Minimise quadratics plus the penalty along ``alphas``, as `descend` does."""


@dataclass(frozen=True)
class ElasticNet:
    """alpha * sum over terms of (l1 * norm + l2 * norm**2 / 2)."""

    starts: Array
    l1: Array
    l2: Array
    shared: SharedParts | None = field(default=None, kw_only=True)  # if the terms are blocks that overlap

    @property
    def free(self) -> Array:
        return (self.l1 == 0) & (self.l2 == 0)

    def with_terms(self, terms: Array) -> "ElasticNet":
        starts = term_starts(np.diff(self.starts)[terms])
        shared = self.shared and self.shared.with_columns(term_columns(self.starts, terms))
        return replace(self, starts=starts, l1=self.l1[terms], l2=self.l2[terms], shared=shared)

    def alpha_max(self, norms: Array) -> float:
        # A ridge never reaches zero; its path starts where a lasso share of 0.001 would.
        weight = np.where(self.l1 > 0, self.l1, 1e-3 * self.l2)
        penalised = ~self.free
        return float(np.max(norms[penalised] / weight[penalised], initial=0))

    def wanted(self, norms: Array, alpha: Array) -> Array:
        return norms > alpha * self.l1

    def assess(self, coef: Array, gradient: Array, alpha: float) -> Array:
        return assess(coef, gradient, starts=self.starts, l1=self.l1, l2=self.l2, alpha=alpha)

    def minimise(
        self, hessian: Array, lanes: Array, coef: Array, gradient: Array, guess: Array | None, alphas: Array, tol: float
    ) -> tuple[Array, Array]:
        return descend(
            hessian=hessian,
            lanes=lanes,
            coef=coef,
            gradient=gradient,
            guess=guess,
            starts=self.starts,
            l1=self.l1,
            l2=self.l2,
            alphas=alphas,
            tol=tol,
            max_sweeps=MAX_SWEEPS,
            shared=self.shared,
        )
