"""The one path driver, for every penalty and family."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._typing import Array
from .basis import Basis
from .losses import Loss, Quadratic, Run, Smooth
from .penalties import ElasticNet, Penalty
from .stack import Stack, term_columns, term_norms
from .tuning import cv_curve

SCREEN_ABOVE = 250  # columns; below this it is quicker to work on all of them
RUN_LENGTH = 10  # alphas solved between two checks of the screened-out terms
POLISH = 1e-3


def grid_depth(columns: int, subjects: int) -> float:
    """How far down from its top a default grid goes."""
    return 1e-2 if columns > subjects else 1e-3


@dataclass(frozen=True)
class Path:
    """Fits to all rows along a falling grid, with the held-out deviance of each fold."""

    alphas: Array
    coef: Array  # (alphas, columns, copies), on the orthonormal scale
    deviance: Array  # weighted mean unit deviance
    held_out: Array  # (alphas, folds), likewise
    solved: Array  # whether every lane met the tolerance


class PathSolver:
    """Penalised fits to one stack. The scaling, Gram matrices and null fit are shared by all its paths.

    Parameters
    ----------
    stack : Stack
    free : (terms,) bool
        The terms that are never penalised, the intercept among them.
    basis : Basis
    """

    def __init__(self, stack: Stack, free: Array, basis: Basis) -> None:
        self.stack, self.free, self.basis = stack, free, basis
        # With the empty model's intercept in the offset, y is centred before anything is squared.
        self.intercept = stack.family.start(stack.y, stack.offset, stack.weight)
        if stack.family.is_gaussian:
            centred = replace(stack, y=stack.y - self.intercept[:, None])
            self.loss: Loss = Quadratic(centred, basis)
        else:
            self.loss = Smooth(replace(stack, offset=stack.offset + self.intercept[:, None]), basis)
        self.screened = stack.x.shape[1] > SCREEN_ABOVE
        self._walk: _Walk | None = None
        self._fit_null()

    def _fit_null(self) -> None:
        """Fit the unpenalised terms alone, for the first warm start and the scale of the tolerance."""
        stack, starts = self.stack, self.stack.starts
        terms = np.flatnonzero(self.free)
        spread = float(np.abs(stack.y - stack.y @ stack.weight[:, None]).max()) or 1.0
        self.null = np.zeros((self.loss.lanes, starts[-1], stack.copies))
        if isinstance(self.loss, Quadratic) and not self.screened and len(terms) == 1:
            hessian, at_zero = self.loss.forms
            self.null[:, 0], self.null_deviance = -at_zero[:, 0] / hessian[:, 0, 0], np.nan  # only binomial fits ask
            self.null_gradient = at_zero + hessian[:, 0] * self.null[:, :1]
        else:
            columns, loss = term_columns(starts, terms), self.loss.with_terms(terms)
            # As one block, correlated terms are solved in a single exact step.
            no_penalty = ElasticNet(np.array([0, len(columns)]), np.zeros(1), np.zeros(1))
            run = loss.follow(no_penalty, self.null.take(columns, axis=1), np.zeros(1), 1e-11 * spread)
            self.null[:, columns], self.null_deviance = run.coef[0], 2 * run.loss[0, 0]
            self.null_gradient = loss.gradients_in(self.loss, run.coef)[0]
        self.null_norms = term_norms(self.null_gradient[0], starts)
        self.gradient_scale = max(self.null_norms[~self.free].max(initial=0), 1e-5 * spread)

    def alpha_max(self, penalty: Penalty) -> float:
        return penalty.alpha_max(self.null_norms) or 1.0

    def grid(self, penalty: Penalty, depth: float, count: int = 100) -> Array:
        return self.alpha_max(penalty) * depth ** np.linspace(0, 1, count)

    def stored(self, coef: Array) -> Array:
        """Orthonormal coefficients as coefficients of the stack's columns."""
        stored = self.basis.expand(coef)
        stored[..., 0, :] += self.intercept
        return stored

    def path(
        self,
        penalty: Penalty,
        alphas: Array,
        tol: float,
        may_end_early: bool = False,
        advance: Callable[[int], Any] = lambda _: None,
        only_to_tune: bool = False,
    ) -> Path:
        """Solve every lane at each of the falling ``alphas``.

        With ``may_end_early``, a binomial path ends once it explains 99.9% of the deviance. A path that serves
        ``only_to_tune`` ends once the cross-validated deviance has clearly passed its minimum.
        """
        top = self.alpha_max(penalty)
        # A long way down from the null fit is quicker in steps.
        per_decade = 2 if isinstance(self.loss, Quadratic) else 8
        steps = int(per_decade * np.log10(top / max(alphas[0], 1e-6 * top))) if alphas[0] < top else 0
        approach = np.geomspace(top, max(alphas[0], 1e-6 * top), steps + 1)[1:-1] if steps > 1 else np.empty(0)
        todo = np.concatenate([approach, alphas])
        walk = self._walk = _Walk(self, penalty, self.null, self.null_gradient, top, tol * self.gradient_scale)
        floor = 1e-3 * self.null_deviance if may_end_early and self.stack.family.name == "binomial" else -np.inf
        pieces: list[tuple[Array, Array, Any]] = []
        done = 0
        while done < len(todo):
            run = walk.advance(todo[done:])
            coef = np.zeros((len(run.coef), *self.null.shape[1:]))
            coef[:, walk.columns] = run.coef[:, 0]
            pieces.append((coef, 2 * run.loss, run.solved.all(axis=1)))
            advance(max(done + len(coef) - len(approach), 0) - max(done - len(approach), 0))
            done += len(coef)
            if done > len(approach) and 2 * run.loss[-1, 0] < floor:
                break
            if only_to_tune and len(approach) < done < len(todo):
                mean, se = cv_curve(np.concatenate([piece[1][:, 1:] for piece in pieces]), self.loss.fold_weight)
                if (best := np.argmin(mean)) < len(mean) - 10 and mean[-1] > mean[best] + 2 * se[best]:
                    break
        coef, deviance, solved = (np.concatenate(arrays)[len(approach) :] for arrays in zip(*pieces))
        return Path(alphas[: len(coef)], coef, deviance[:, 0], deviance[:, 1:], solved)

    def polish(self, penalty: Penalty, alpha: float, coef: Array, tol: float) -> tuple[Array, bool]:
        """Refine one solution on all rows to a thousandth of the tolerance."""
        walk, self._walk = self._walk, None
        # A path of one lane that ended here still has its working set and its Hessian.
        if walk is None or walk.full_penalty is not penalty or walk.alpha != alpha or len(walk.coef) > 1:
            walk = _Walk(self, penalty, coef[None], None, alpha, 0)
        walk.tol = POLISH * tol * self.gradient_scale
        if self.screened and penalty.assess(coef[None], walk.gradient, alpha)[1, 0] <= walk.tol:
            return coef, True
        run = walk.advance(np.array([alpha]))
        polished = np.zeros_like(coef)
        polished[walk.columns] = run.coef[0, 0]
        return polished, bool(run.solved.all())


class _Walk:
    """A position on a path, and the working set of terms that it is solved on.

    For a wide design, a run of alphas is solved on the terms that look likely to enter. One pass then checks all
    the others at every alpha of the run, and the run is kept as far as it was right.
    """

    def __init__(
        self, solver: PathSolver, penalty: Penalty, coef: Array, gradient: Array | None, alpha: float, tol: float
    ) -> None:
        self.solver, self.full_penalty, self.alpha, self.tol = solver, penalty, alpha, tol
        self.starts = solver.stack.starts
        self.loss, self.penalty, self.coef = solver.loss, penalty, coef
        self.terms, self.columns = np.arange(len(solver.free)), np.arange(self.starts[-1])
        if solver.screened:
            self.terms = np.flatnonzero(solver.free | term_norms(coef, self.starts).any(axis=0))
            self.columns = term_columns(self.starts, self.terms)
            self.loss, self.penalty = solver.loss.with_terms(self.terms), penalty.with_terms(self.terms)
            self.coef = coef.take(self.columns, axis=1)
            if gradient is None:
                gradient = self.loss.gradients_in(solver.loss, self.coef[None])[0]
            self.gradient, self.trend = gradient, np.zeros_like(gradient)

    def _outside(self, wanted: Array) -> Array:
        counts = wanted.reshape(-1, wanted.shape[-1]).sum(axis=0)
        counts[self.terms] = 0
        return np.flatnonzero(counts)

    def _admit(self, wanted: Array, norms: Array, prune: bool = False) -> None:
        """Add the most promising wanted terms to the working set. ``prune`` drops the idle, unwanted ones."""
        terms, staying = self._outside(wanted), np.arange(len(self.terms))
        if not len(terms):
            return
        terms = terms[np.argsort(-norms[terms], kind="stable")[: max(100, len(self.terms))]]
        if prune:
            active = term_norms(self.coef, self.loss.stack.starts).any(axis=0)
            staying = staying[active | (self.solver.free | wanted.any(axis=0))[self.terms]]
        coef = self.coef.take(term_columns(self.loss.stack.starts, staying), axis=1)
        self.terms = np.concatenate([self.terms[staying], terms])
        self.columns = term_columns(self.starts, self.terms)
        self.loss = self.solver.loss.with_terms(self.terms, self.loss, staying)
        self.penalty = self.full_penalty.with_terms(self.terms)
        self.coef = np.pad(coef, [(0, 0), (0, len(self.columns) - coef.shape[1]), (0, 0)])

    def advance(self, alphas: Array) -> Run:
        """Solve one or more of the first ``alphas``."""
        if not self.solver.screened:
            cheap = isinstance(self.loss, Quadratic) and self.coef.size < 10_000
            run = self.loss.follow(self.penalty, self.coef, alphas if cheap else alphas[:RUN_LENGTH], self.tol)
            self.coef, self.alpha = run.coef[-1], alphas[len(run.coef) - 1]
            return run
        alphas = alphas[:RUN_LENGTH]
        norms = term_norms(self.gradient + self.trend * (alphas[-1] - self.alpha), self.starts)
        self._admit(self.full_penalty.wanted(norms, 0.9 * alphas[-1]), norms.max(axis=0), prune=True)
        while True:
            run = self.loss.follow(self.penalty, self.coef, alphas, self.tol)
            gradients = self.loss.gradients_in(self.solver.loss, run.coef)
            norms = term_norms(gradients, self.starts)
            wanted = self.full_penalty.wanted(np.maximum(norms - self.tol, 0), alphas[:, None, None])
            right = next((a for a in range(len(alphas)) if len(self._outside(wanted[a]))), len(alphas))
            if right:
                break
            self._admit(wanted, norms.max(axis=(0, 1)))
        last = right - 1
        if alphas[last] < self.alpha:
            self.trend = (gradients[last] - self.gradient) / (alphas[last] - self.alpha)
        self.coef, self.gradient, self.alpha = run.coef[last], gradients[last], alphas[last]
        return Run(run.coef[:right], run.solved[:right], run.loss[:right])
