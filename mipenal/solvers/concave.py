"""SCAD and MCP: penalties that start as the lasso's and level off, so that large terms are not shrunk."""

from dataclasses import dataclass, replace

import numpy as np

from .._kernels.descent import assess_concave, descend_concave
from .._typing import Array
from .penalties import MAX_SWEEPS, ElasticNet

KNEES = {"scad": 1.0, "mcp": 0.0}  # the norm up to which the penalty is the lasso's, in units of its slope at zero
MAX_LASSOS = 20_000
# A Newton step need only go downhill, and near separation its model is too flat to be solved.
STEP_LASSOS = 50
STEP_SWEEPS = 300
RUNAWAY = 50  # a term whose log odds or log hazards have this standard deviation is on its way to infinity


@dataclass(frozen=True)
class Concave(ElasticNet):
    """The sum over terms of P(norm) + alpha * l2 * norm**2 / 2.

    With lam = alpha * l1, P has the slope clip((concavity * lam - norm) / (concavity - knee), 0, lam). At zero that is
    the elastic net's, so the same terms may rest there. A fit is a stationary point, which depends on the way to it.
    """

    concavity: float
    knee: float
    is_exact: bool = True  # whether the quadratics that it is minimised with are the loss itself
    max_lassos: int = MAX_LASSOS
    max_sweeps: int = MAX_SWEEPS  # of each

    def for_newton_step(self, is_cautious: bool) -> "Concave":
        """The penalty for a model of the loss. A cautious step solves one lasso, so that it starts downhill."""
        return replace(self, is_exact=False, max_lassos=1 if is_cautious else STEP_LASSOS, max_sweeps=STEP_SWEEPS)

    def has_run_away(self, coef: Array) -> Array:
        """For each of some fits of a likelihood, whether a term that has no ridge is beyond all reason."""
        could = np.repeat((self.l1 > 0) & (self.l2 == 0), np.diff(self.starts))
        return np.abs(coef[:, could]).max(axis=(1, 2), initial=0) > RUNAWAY

    def unshrunk(self, norms: Array, alpha: float) -> Array:
        """Which terms of these norms could grow without any cost."""
        return (norms >= self.concavity * alpha * self.l1) & (alpha * self.l2 == 0)

    def assess(self, coef: Array, gradient: Array, alpha: float) -> Array:
        return assess_concave(coef, gradient, self.starts, self.l1, self.l2, self.concavity, self.knee, alpha)

    def minimise(
        self, hessian: Array, lanes: Array, coef: Array, gradient: Array, guess: Array | None, alphas: Array, tol: float
    ) -> tuple[Array, Array]:
        return descend_concave(
            hessian=hessian,
            lanes=lanes,
            coef=coef,
            gradient=gradient,
            guess=guess,
            starts=self.starts,
            l1=self.l1,
            l2=self.l2,
            concavity=self.concavity,
            knee=self.knee,
            alphas=alphas,
            is_exact=self.is_exact,
            tol=tol,
            max_lassos=self.max_lassos,
            max_sweeps=self.max_sweeps,
            shared=self.shared,
        )


def shaped(net: ElasticNet, name: str, concavity: float | None) -> ElasticNet:
    """``net`` with the penalty of this name in the place of its lasso. Only the lasso has no ``concavity``."""
    if concavity is None:
        return net
    return Concave(net.starts, net.l1, net.l2, concavity, KNEES[name], shared=net.shared)
