"""Losses on the orthonormal scale, and how each is minimised along a run of alphas.

The fits of a cross-validation advance together as *lanes*: lane 0 trains on every row, and lane k on all but fold
k - 1. Coefficients are (lanes, columns, copies). A lane's loss is summed over the copies.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._checks import require_memory
from .._kernels.descent import secant_update
from .._parallel import thread_map
from .._typing import Array
from .basis import Basis
from .penalties import Penalty
from .stack import Stack, term_columns

MAX_NEWTON_STEPS = 200


@dataclass
class Run:
    """Solutions along some alphas. Every array starts (alphas, lanes)."""

    coef: Array
    solved: Array
    loss: Array  # of lane 0 on all rows, and of each other lane on its held-out fold; a mean over the copies


class Loss:
    """What the Gaussian and the general loss share."""

    def __init__(self, stack: Stack, basis: Basis) -> None:
        self.stack, self.basis = stack, basis
        self.fold_weight = np.bincount(stack.fold, stack.weight)
        self.lanes = 1 if len(self.fold_weight) == 1 else len(self.fold_weight) + 1
        self.train_weight = np.append(1, 1 - self.fold_weight)[: self.lanes]
        self.scored_weight = np.append(1, self.fold_weight)[: self.lanes] * stack.copies

    def check_memory(self) -> None:
        columns = self.stack.x.shape[1]
        require_memory(
            4 * self.lanes * self.stack.copies * columns**2,
            f"Solving {self.lanes} folds with {columns:,} active columns",
            "Use fewer folds or larger alphas.",
        )

    def _pass(
        self, coef: Array, lanes: Array, wider: "Loss | None" = None, curvature: Array | None = None
    ) -> tuple[Array, Array]:
        """Gradients, in the columns of ``wider`` if that is given, and the sums of `gradient_pass`."""
        wider = wider or self
        stored = np.ascontiguousarray(self.basis.expand(coef).transpose(2, 0, 1))
        gradient, sums = self.stack.gradients(stored, lanes - 1, wider.stack.x, curvature)
        return wider.basis.reduce(gradient.transpose(1, 2, 0) / self.train_weight[lanes, None, None]), sums

    def gradients_in(self, wider: "Loss", coef: Array) -> Array:
        """Gradients for all columns of ``wider`` at (alphas, lanes, columns, copies) coefficients, in one pass."""
        alphas, lanes = coef.shape[:2]
        gradient, _ = self._pass(coef.reshape(-1, *coef.shape[2:]), np.tile(np.arange(lanes), alphas), wider)
        return gradient.reshape(alphas, lanes, *gradient.shape[1:])

    def with_terms(self, terms: Array, previous: "Loss | None" = None, staying: Array | None = None) -> "Loss":
        """The loss on some terms, of which the first are the terms ``staying`` of ``previous``."""
        if previous is None or staying is None:
            return type(self)(self.stack.with_terms(terms), self.basis.with_terms(terms))
        columns = term_columns(previous.stack.starts, staying)
        loss = type(self)(self.stack.with_terms(terms, (previous.stack.x, columns)), self.basis.with_terms(terms))
        loss._inherit(previous, columns)
        return loss

    def _by_lane(self, function: Callable[[slice], Any], lanes: int) -> list[Any]:
        """Call ``function`` on slices of the lanes: one lane each if that is worth a thread, else all at once."""
        step = 1 if self.stack.copies * self.stack.x.shape[1] ** 2 > 50_000 else lanes
        return thread_map(function, [slice(k, k + step) for k in range(0, lanes, step)])

    def _inherit(self, previous: Any, columns: Array) -> None:
        """Take over what ``previous`` has learned about its ``columns``, which lead here."""

    def follow(self, penalty: Penalty, coef: Array, alphas: Array, tol: float) -> Run:
        """Solve at each alpha in turn, starting from ``coef``, for as many lanes as ``coef`` has."""
        raise NotImplementedError


class Quadratic(Loss):
    """Least squares. After one pass for the Gram matrices the rows are not read again."""

    known: Array | None = None

    @cached_property
    def grams(self) -> Array:
        """For each lane, the Gram matrix of the rows that score it: all of them, and then each fold."""
        self.check_memory()
        stack = self.stack
        weight = np.broadcast_to(stack.weight, stack.y.shape)
        grams, self.known = stack.grams(stack.y - stack.offset, weight, stack.fold, self.known), None
        return np.concatenate([grams.sum(axis=1, keepdims=True), grams], axis=1) if self.lanes > 1 else grams

    @cached_property
    def forms(self) -> tuple[Array, Array]:
        """Each lane's Hessian, and its gradient at zero."""
        training = self.grams
        if self.lanes > 1:
            training = (training[:, :1] - training) / self.train_weight[:, None, None]
            training[:, 0] = self.grams[:, 0]
        training = training.transpose(1, 2, 3, 0)
        hessian = self.basis.reduce_hessian(training[:, 1:, 1:])
        # A column that is constant in a training set keeps a trace of rounding from the subtraction above.
        diagonal = np.einsum("kjjd->kjd", hessian)
        diagonal[diagonal < 1e-13] = 0
        return hessian, -self.basis.reduce(training[:, 0, 1:])

    def _inherit(self, previous: "Quadratic", columns: Array) -> None:
        columns = np.append(0, columns + 1)
        known = previous.grams[:, 1:] if self.lanes > 1 else previous.grams
        self.known = known if len(columns) == known.shape[-1] else known.take(columns, axis=-2).take(columns, axis=-1)

    def follow(self, penalty: Penalty, coef: Array, alphas: Array, tol: float) -> Run:
        hessian, at_zero = self.forms
        lanes = np.arange(len(coef))

        def solve(own: slice) -> tuple[Array, Array]:
            return penalty.minimise(hessian, lanes[own], 0 * coef[own], at_zero[own].copy(), coef[own], alphas, tol)

        path, solved = (np.concatenate(arrays, axis=1) for arrays in zip(*self._by_lane(solve, len(lanes))))
        # The residual is (y, x) @ (-1, coef), so its sum of squares is a quadratic form in a Gram matrix.
        contrast = np.full((self.stack.copies, len(lanes), len(alphas), coef.shape[1] + 1), -1.0)
        contrast[..., 1:] = self.basis.expand(path).transpose(3, 1, 0, 2)
        squares = np.einsum("dkaj,dkaj->ak", contrast @ self.grams[:, : len(lanes)], contrast)
        return Run(path, solved, np.maximum(squares, 0) / (2 * self.scored_weight[lanes]))


@dataclass
class _Point:
    """Coefficients of some lanes, with what a pass over the rows says about them."""

    coef: Array
    gradient: Array
    loss: Array
    scored: Array
    curvature: Array  # (lanes, copies), the mean over the training rows

    def store(self, lanes: Array, other: "_Point") -> None:
        for name, values in vars(other).items():
            getattr(self, name)[lanes] = values


class Smooth(Loss):
    """Any other family, by proximal Newton steps with an exact gradient and an approximate Hessian.

    Between refreshes the Hessian follows the mean curvature and takes BFGS updates, which cost no pass over the
    rows. It only steers: each step is checked against the true objective, and the true gradient decides when to stop.
    """

    def __init__(self, stack: Stack, basis: Basis) -> None:
        super().__init__(stack, basis)
        constant = stack.family.loss_constant(stack.y)
        by_fold = np.bincount(stack.fold, stack.weight * (0 if constant is None else constant.sum(axis=0)))
        self.scored_constant = np.append(by_fold.sum(), by_fold)[: self.lanes]
        self.hessian = np.empty(0)
        self.point: _Point | None = None
        # The last change of the coefficients, and the Hessian's error in predicting that of the gradient.
        self.drift = np.zeros((2, self.lanes, stack.x.shape[1], stack.copies))
        self.history: list[float] = []

    def _inherit(self, previous: "Smooth", columns: Array) -> None:
        self.drift = np.zeros((*previous.drift.shape[:2], *self.drift.shape[2:]))
        self.drift[:, :, : len(columns)], self.history = previous.drift[:, :, columns], previous.history
        self.drift[1] /= 2  # A fresh Hessian is half a step nearer than one fitted to the last step.

    def _evaluate(self, coef: Array, lanes: Array) -> _Point:
        gradient, sums = self._pass(coef, lanes)
        train, held = sums[:2].sum(axis=1)
        scored = (np.where(lanes == 0, train, held) + self.scored_constant[lanes]) / self.scored_weight[lanes]
        weight = self.train_weight[lanes]
        return _Point(coef, gradient, train / weight, scored, (sums[2] / weight).T + 1e-300)

    def _refresh(self, lane: int, coef: Array) -> None:
        stack = self.stack
        curvature = np.empty(stack.y.shape)
        self._pass(coef[None], np.array([lane]), curvature=curvature)
        gram = stack.grams(stack.y, curvature, np.zeros_like(stack.fold))[:, 0, 1:, 1:]
        self.hessian[lane] = self.basis.reduce_hessian(gram.transpose(1, 2, 0)[None])[0] / self.train_weight[lane]
        # A little damping keeps the step finite where fitted probabilities have reached 0 or 1.
        np.einsum("jjd->jd", self.hessian[lane])[...] += 1e-12 + 1e-10 * self.hessian[lane, 0, 0]

    def _start(self, coef: Array) -> _Point:
        """Continue from the last run if it ended at ``coef``, else begin afresh."""
        if self.point is not None and np.array_equal(self.point.coef, coef):
            return self.point
        self.check_memory()
        self.hessian = np.empty((len(coef), coef.shape[1], *coef.shape[1:]))
        self._refresh(0, coef[0])
        self.hessian[1:] = self.hessian[0]
        if self.point is not None or self.drift.shape[1] != len(coef):
            self.drift, self.history = np.zeros((2, *coef.shape)), []
        self.wasted = np.zeros(len(coef))
        return self._evaluate(coef.copy(), np.arange(len(coef)))

    def follow(self, penalty: Penalty, coef: Array, alphas: Array, tol: float) -> Run:
        point = self.point = self._start(coef)
        shape = len(alphas), len(coef)
        run = Run(np.empty((len(alphas), *coef.shape)), np.ones(shape, bool), np.empty(shape))
        for a, alpha in enumerate(alphas):
            run.solved[a, self._solve(penalty, point, alpha, tol)] = False
            run.coef[a], run.loss[a] = point.coef, point.scored
        return run

    def _minimise(
        self, penalty: Penalty, lanes: Array, coef: Array, model: Array, guess: Array | None, alpha: float, tol: float
    ) -> None:
        def solve(own: slice) -> None:
            start = None if guess is None else guess[own]
            penalty.minimise(self.hessian, lanes[own], coef[own], model[own], start, np.array([alpha]), tol)

        self._by_lane(solve, len(lanes))

    def _update_hessians(self, *by_lane: Array) -> None:
        self._by_lane(lambda own: secant_update(self.hessian, *(values[own] for values in by_lane)), len(by_lane[0]))

    def _solve(self, penalty: Penalty, point: _Point, alpha: float, tol: float) -> Array:
        """Move ``point`` to the solution. Returns the lanes that did not get there."""
        start = point.coef.copy()
        value, violation = penalty.assess(point.coef, point.gradient, alpha)
        lanes = np.flatnonzero(~(violation <= tol))
        stuck = np.zeros(len(start), bool)
        # On a smooth path this step resembles the last, and the Hessian will err as it did then.
        last = self.history = [*self.history[-2:], alpha]
        ratio = (alpha - last[1]) / (last[1] - last[0]) if len(last) == 3 and last[0] > last[1] > alpha else 0
        ratio = ratio if ratio < 1.5 else 0
        refresh_cost = 1 + start.shape[1] / 25
        for iteration in range(MAX_NEWTON_STEPS):
            if not len(lanes):
                break
            coef, gradient = point.coef[lanes], point.gradient[lanes]
            predicting = iteration == 0 and ratio > 0
            bias = self.drift[1, lanes] if predicting else 0
            guess = coef + ratio * self.drift[0, lanes] * (coef != 0) if predicting else None
            trial, model = coef.copy(), gradient + bias
            inner = 0.2 * tol if predicting else max(0.2 * tol, 1e-3 * violation[lanes].min())
            self._minimise(penalty, lanes, trial, model, guess, alpha, inner)
            predicted = model - bias - gradient
            new = self._evaluate(trial, lanes)
            new_value, new_violation = penalty.assess(trial, new.gradient, alpha)
            limit = point.loss[lanes] + value[lanes]
            limit += 1e-13 * (np.abs(point.loss[lanes]) + value[lanes])
            overshot = ~(new.loss + new_value <= limit)
            for k in np.flatnonzero(overshot):
                for _ in range(40):
                    shorter = self._evaluate((coef[k] + 0.3 * (new.coef[k] - coef[k]))[None], lanes[k : k + 1])
                    new.store(np.array([k]), shorter)
                    new_value[k], new_violation[k] = penalty.assess(shorter.coef, shorter.gradient, alpha)[:, 0]
                    if new.loss[k] + new_value[k] <= limit[k]:
                        break
                else:
                    stuck[lanes[k]] = True
            actual = new.gradient - gradient
            if iteration == 0:
                self.drift[1] = 0
                self.drift[1, lanes] = (actual - predicted) * ~overshot[:, None, None]
            rescale = np.divide(new.curvature, point.curvature[lanes], order="C").clip(0.1, 10)
            self._update_hessians(lanes, new.coef - coef, predicted, actual, rescale)
            point.store(lanes, new)
            value[lanes], violation[lanes] = new_value, new_violation
            unsolved = ~(new_violation <= tol)
            # Refresh a Hessian once its staleness has cost as many passes as a new one would.
            if iteration:
                self.wasted[lanes] += unsolved
            for lane in lanes[overshot | (unsolved & (self.wasted[lanes] >= refresh_cost))]:
                self._refresh(lane, point.coef[lane])
                self.wasted[lane] = 0
            lanes = lanes[unsolved & ~stuck[lanes]]
        self.drift[0] = point.coef - start
        return np.flatnonzero(~(violation <= tol))
