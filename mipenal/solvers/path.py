"""The one path driver, for every penalty and family."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from .._typing import Array
from .basis import Basis
from .concave import Concave
from .level_basis import over_levels
from .losses import Loss, Quadratic
from .newton import Smooth
from .penalties import ElasticNet, Penalty
from .stack import Stack, term_columns, term_norms
from .tuning import cv_curve
from .walk import ScreenedWalk, TrackedWalk, Walk

SCREEN_ABOVE = 250  # columns; below this it is quicker to work on all of them
POLISH = 1e-3  # the tolerance of the fit that is returned, as a share of the path's
ROUGH = 1e-3  # the tolerance of fits that only lead up to the first alpha
SATURATED = 1e-3  # the share of the null deviance at which a path may end
NEAR = 3  # places from the best alpha, within which the edge of a link may have changed the choice


def grid_depth(slopes: int, subjects: int) -> float:
    """How far down from its top a default grid goes."""
    return 1e-2 if slopes > subjects else 1e-3


@dataclass(frozen=True)
class Path:
    """Fits to all rows along a falling grid, with the held-out deviance of each fold."""

    alphas: Array
    coef: Array  # (alphas, columns, copies), on the orthonormal scale
    deviance: Array  # weighted mean unit deviance
    held_out: Array  # (alphas, folds), likewise
    solved: Array  # whether every lane met the tolerance
    fold_coef: Array | None = None  # (alphas, folds, columns, copies): the fits without each fold, if asked for
    edge: float | None = None  # the alpha at which a mean reached the end of its range. A path ends before it if it can
    impossible: Array | None = None  # by alpha: the held-out rows that are predicted such a mean, if any can be

    def is_cut_near(self, place: int) -> bool:
        return self.edge is not None and place + NEAR >= len(self.alphas)

    def impossible_near(self, place: int) -> int:
        """The most held-out rows with an impossible mean, down to a little beyond ``place``."""
        return 0 if self.impossible is None else int(self.impossible[: place + NEAR].max())


class PathSolver:
    """Penalised fits to one stack. The scaling, Gram matrices and null fit are shared by all its paths.

    Parameters
    ----------
    stack : Stack
    free : (terms,) bool
        The terms that are never penalised, any intercept among them.
    basis : Basis
        That of the columns. The solver's own is that of the coefficients, of which a column may have several.

    Attributes
    ----------
    null, null_gradient : (lanes, columns, copies)
        The fit of the free terms alone, and the gradient of all columns there.
    gradient_scale : float
        The largest penalised gradient of the null fit. Tolerances are relative to it.
    """

    def __init__(self, stack: Stack, free: Array, basis: Basis) -> None:
        self.stack = stack = stack.with_equal_imputations()
        self.free = free
        self.basis = basis = over_levels(basis, stack.family)
        # With the empty model's intercept taken out, y is centred before anything is squared. An offset cannot hold
        # the intercepts of several equations, which the null fit finds instead.
        self.intercept = np.zeros(stack.copies) if stack.family.equation_names else stack.family.start(stack)
        shift = self.intercept[:, None]
        if stack.family.has_quadratic_loss:
            self.loss: Loss = Quadratic(replace(stack, response=stack.response.map(lambda y: y - shift)), basis)
        else:
            self.loss = Smooth(replace(stack, offset=stack.offset + shift), basis)
        self.screened = basis.width > SCREEN_ABOVE
        self._last_walk: Walk | None = None

        distances = np.abs(stack.y - stack.mean(stack.y)[:, None])
        spread = float(distances.max(where=stack.weights > 0, initial=0)) or 1.0
        spread *= stack.family.slope_unit(stack)
        self.null = np.zeros((self.loss.lanes, basis.width, stack.copies))
        self.null_deviance = np.nan
        self.null_gradient = self._fit_null(1e-11 * spread)
        self.null_norms = term_norms(self.null_gradient[0], basis.starts)
        self.gradient_scale = max(self.null_norms[~free].max(initial=0), 1e-5 * spread)

    def _fit_null(self, tol: float) -> Array:
        """Fill ``null``, the first warm start, and return the gradient there."""
        terms = np.flatnonzero(self.free)
        if not len(terms):
            losses = self.stack.family.losses(self.stack, self.stack.offset)
            self.null_deviance = 2 * losses.mean() / self.stack.total_weight
            return self.loss.gradients_in(self.loss, self.null[None])[0]
        only_intercept = self.stack.has_intercept and len(terms) == 1
        if isinstance(self.loss, Quadratic) and only_intercept and not self.screened:
            hessian, at_zero = self.loss.forms
            self.null[:, 0] = -at_zero[:, 0] / hessian[:, 0, 0]
            return at_zero + hessian[:, 0] * self.null[:, :1]
        if isinstance(self.loss, Quadratic) and only_intercept and self.loss.lanes == 1:
            return self.loss.gradients_in(self.loss, self.null[None])[0]  # the outcome has been centred
        columns = term_columns(self.basis.starts, terms)
        loss = self.loss.with_terms(terms)
        # As one block, correlated terms are solved in a single exact step.
        no_penalty = ElasticNet(np.array([0, len(columns)], np.intp), np.zeros(1), np.zeros(1))
        run = loss.follow(no_penalty, self.null.take(columns, axis=1), np.zeros(1), tol)
        self.null[:, columns] = run.coef[0]
        self.null_deviance = 2 * run.loss[0, 0]
        return loss.gradients_in(self.loss, run.coef)[0]

    @property
    def lanes(self) -> int:
        """How many fits a path follows: that to all rows, and one without each fold."""
        return len(self.null)

    def without_folds(self) -> "PathSolver":
        """The solver whose paths follow only the fit to all rows."""
        solver = copy(self)
        solver.null = self.null[:1]
        solver.null_gradient = self.null_gradient[:1]
        return solver

    def alpha_max(self, penalty: Penalty) -> float:
        return penalty.alpha_max(self.null_norms) or 1.0

    def grid(self, penalty: Penalty, depth: float, count: int = 100) -> Array:
        return self.alpha_max(penalty) * depth ** np.linspace(0, 1, count)

    def default_grid(self, penalty: Penalty) -> Array:
        return self.grid(penalty, grid_depth(self.stack.width - self.stack.has_intercept, self.stack.observations))

    def stored(self, coef: Array) -> Array:
        """Orthonormal coefficients as coefficients of the stack's columns."""
        stored = self.basis.expand(coef)
        if self.stack.has_intercept:
            stored[..., 0, :] += self.intercept
        return stored

    def _walk_from(self, penalty: Penalty, coef: Array, alpha: float, tol: float, gradient: Array | None) -> Walk:
        if self.screened:
            return ScreenedWalk(self.loss, penalty, coef, alpha, tol, self.free, gradient)
        return Walk(self.loss, penalty, coef, alpha, tol)

    def _approach(self, top: float, first: float) -> Array:
        """Alphas between the null fit's and the first one that is wanted. A long way down is quicker in steps."""
        if first >= top:
            return np.empty(0)
        first = max(first, 1e-6 * top)
        per_decade = 2 if isinstance(self.loss, Quadratic) else 8
        steps = int(per_decade * np.log10(top / first))
        return np.geomspace(top, first, steps + 1)[1:-1]

    def _set_out(self, penalty: Penalty, first: float, tol: float, track: Array | None) -> Walk:
        """A walk from the null fit that is ready for the ``first`` alpha."""
        top = self.alpha_max(penalty)
        walk = self._walk_from(penalty, self.null, top, tol * self.gradient_scale, self.null_gradient)
        if isinstance(penalty, Concave):
            return TrackedWalk(walk, self.default_grid(penalty) if track is None else track)
        walk.tol = max(tol, ROUGH) * self.gradient_scale
        approach = self._approach(top, first)
        while len(approach):
            approach = approach[len(walk.advance(approach).coef) :]
        walk.tol = tol * self.gradient_scale
        self._last_walk = walk
        return walk

    def _is_past_its_best(self, held_out: Array) -> Array:
        """By alpha: whether the cross-validated deviance has been rising for ten, by two standard errors in all."""
        mean, se = cv_curve(held_out, self.loss.fold_weight)
        places = np.arange(len(mean))
        is_record = mean < np.append(np.inf, np.minimum.accumulate(mean)[:-1])
        best = np.maximum.accumulate(places * is_record)
        return (best <= places - 10) & (mean > mean[best] + 2 * se[best])

    def _is_overfitted(self, penalty: Concave, coef: Array, deviance: Array) -> Array:
        """By alpha, whether a concave path has gone far enough. Beyond, it only leaps from one noise fit to another."""
        stack = self.stack
        is_over = penalty.has_run_away(coef / self.loss.unit) & (not stack.family.has_quadratic_loss)
        size = stack.family.sample_size(stack.response, stack.weight)
        if stack.width - stack.has_intercept >= size:
            is_over |= self.basis.inside(coef) @ (self.basis.disjoint.ranks * ~self.free) > size / 2
        return is_over | self._is_past_its_best(deviance[:, 1:]) if self.lanes > 1 else is_over

    def path(
        self,
        penalty: Penalty,
        alphas: Array,
        tol: float,
        may_end_early: bool = False,
        advance: Callable[[int], object] = lambda _: None,
        only_to_tune: bool = False,
        keep_folds: bool = False,
        track: Array | None = None,
    ) -> Path:
        """Solve every lane at each of the falling ``alphas``.

        With ``may_end_early``, a path that can saturate ends once it explains 99.9% of the deviance. A path that serves
        ``only_to_tune`` ends once the cross-validated deviance has clearly passed its minimum. With
        ``keep_folds`` it holds the coefficients of every lane. A concave penalty is followed down ``track``, which is
        by default the default grid, and may end wherever it is overfitted. Any path ends at its `Path.edge`.
        """
        walk = self._set_out(penalty, alphas[0], tol, track)
        floor = SATURATED * self.null_deviance if may_end_early and self.stack.family.can_saturate else -np.inf

        kept_lanes = len(self.null) if keep_folds else 1
        coef = np.zeros((len(alphas), kept_lanes, *self.null.shape[1:]))
        deviance = np.empty((len(alphas), len(self.null)))
        solved = np.empty(len(alphas), bool)
        impossible = np.zeros(len(alphas), np.intp) if self.stack.family.has_edge else None
        edge = None
        done = 0
        while done < len(alphas):
            run = walk.advance(alphas[done:])
            new = slice(done, done + len(run.coef))
            coef[new, :, walk.columns] = run.coef[:, :kept_lanes]
            deviance[new] = 2 * run.loss
            solved[new] = run.solved.all(axis=1)
            done = new.stop
            advance(len(run.coef))
            if impossible is not None:
                fitted, impossible[new] = self._rows_at_edge(run.coef, walk.columns)
                if fitted.any():
                    place = new.start + int(np.argmax(fitted > 0))
                    edge, done = float(alphas[place]), max(place, 1)
            if may_end_early and isinstance(penalty, Concave):
                is_over = self._is_overfitted(penalty, coef[:done, 0], deviance[:done]) | (deviance[:done, 0] < floor)
                if is_over.any():
                    edge, done = edge if edge == alphas[0] else None, int(np.argmax(is_over)) + 1
                    break
            if edge is not None or deviance[done - 1, 0] < floor:
                break
            if only_to_tune and done < len(alphas) and self._is_past_its_best(deviance[:done, 1:])[-1]:
                break
        return Path(
            alphas=alphas[:done],
            coef=coef[:done, 0],
            deviance=deviance[:done, 0],
            held_out=deviance[:done, 1:],
            solved=solved[:done],
            fold_coef=coef[:done, 1:] if keep_folds else None,
            edge=edge,
            impossible=None if impossible is None else impossible[:done],
        )

    def _rows_at_edge(self, coef: Array, columns: Array) -> tuple[Array, Array]:
        """By alpha, the rows whose mean is at the edge: in the fit to all rows, and in those that held them out."""
        stack = self.stack
        counts = np.zeros(coef.shape[:2], np.intp)
        whole = np.zeros(self.null.shape[1:])
        for a, lane in np.ndindex(counts.shape):
            whole[columns] = coef[a, lane]
            rows = np.any(stack.family.rows_at_edge(stack, self.stored(whole)), axis=0)
            counts[a, lane] = np.count_nonzero(rows[stack.fold == lane - 1] if lane else rows)
        return counts[:, 0], counts[:, 1:].sum(axis=1)

    def deviances(self, coef: Array, lanes: Array) -> Array:
        """The deviance of (fits, lanes, columns, copies) coefficients: lane 0 on all rows, others on their fold."""
        return 2 * self.loss.scored(self.basis.expand(coef), lanes)

    def held_out(self, stored: Array, fold: int) -> Array:
        """The deviance in one fold of (fits, columns, copies) coefficients that any solver has `stored`."""
        shifted = stored.copy()
        if self.stack.has_intercept:
            shifted[:, 0] -= self.intercept
        return 2 * self.loss.scored(shifted[:, None], np.array([fold + 1]))[:, 0]

    def polish(self, penalty: Penalty, alpha: float, coef: Array, tol: float) -> tuple[Array, bool]:
        """Refine the solution ``coef`` on all rows to a thousandth of the tolerance. Also says whether it got there."""
        fine = POLISH * tol * self.gradient_scale
        walk = self._last_walk
        self._last_walk = None
        ended_here = walk is not None and walk.penalty is penalty and walk.alpha == alpha
        has_folds = self.loss.lanes > 1
        if walk is not None and ended_here and not has_folds:
            walk.tol = fine  # it goes on with its working set and its Hessian
        else:
            walk = self._walk_from(penalty, coef[None], alpha, fine, gradient=None)
        if walk.is_solved(coef[None]):
            return coef, True
        run = walk.advance(np.array([alpha]))
        polished = np.zeros_like(coef)
        polished[walk.columns] = run.coef[0, 0]
        return polished, bool(run.solved.all())
