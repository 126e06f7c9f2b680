"""Losses on the orthonormal scale, and how least squares is minimised along a run of alphas.

The fits of a cross-validation advance together as *lanes*: lane 0 trains on every row, and lane k on all but fold
k - 1. Coefficients are (lanes, columns, copies). A lane's loss is summed over the copies.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from .._checks import require_memory
from .._parallel import thread_map
from .._typing import Array
from ..families.cells import CellTable
from ..families.family import Pass
from .basis import Basis
from .penalties import Penalty
from .stack import Stack, term_columns

T = TypeVar("T")
WORTH_A_THREAD = 50_000  # entries of a lane's Hessians


@dataclass
class Run:
    """Solutions along some alphas. Every array starts (alphas, lanes)."""

    coef: Array
    solved: Array
    loss: Array  # of lane 0 on all rows, and of each other lane on its held-out fold; a mean over the copies


class Loss:
    """What least squares and the other families share.

    Attributes
    ----------
    train_weight : (lanes,)
        The weight of each lane's training rows, by which its loss is divided.
    fold_weight : (folds,)
        How much each fold counts in the cross-validated score.
    ancillaries : (lanes, copies, parameters) or None
        Each lane's latest thresholds or dispersion, from which the family seeks the next. NaN where it has had none.
    """

    def __init__(self, stack: Stack, basis: Basis) -> None:
        self.stack = stack
        self.basis = basis
        held_out = np.bincount(stack.fold, stack.weight if stack.portion is None else stack.weight * stack.portion)
        total = stack.total_weight
        self.lanes = 1 if len(held_out) == 1 else len(held_out) + 1
        self.train_weight = np.append(total, total - held_out)[: self.lanes]
        self.fold_weight = stack.family.score_weights(stack)
        self.scored_weight = np.append(total, self.fold_weight)[: self.lanes] * stack.copies
        self.ancillaries: Array | None = None

    @cached_property
    def unit(self) -> float:
        """The size against which a coefficient is large or small: the outcome's, under an identity link."""
        return self.stack.family.link.unit(self.stack.y)

    def check_memory(self) -> None:
        columns = self.basis.width
        require_memory(
            4 * self.lanes * self.stack.copies * columns**2,
            f"Solving {self.lanes} folds with {columns:,} active columns",
            "Use fewer folds or larger alphas.",
        )

    def _read_rows(self, stored: Array, lanes: Array, table_out: CellTable) -> Pass:
        near = None if self.ancillaries is None else self.ancillaries[lanes]
        found = self.stack.family.gradients_near(self.stack, stored, lanes - 1, table_out, near)
        if found.ancillaries is not None:
            if self.ancillaries is None:
                self.ancillaries = np.full((self.lanes, *found.ancillaries.shape[1:]), np.nan)
            self.ancillaries[lanes] = found.ancillaries
        return found

    def _pass(self, coef: Array, lanes: Array, wider: "Loss | None" = None) -> tuple[Array, Pass]:
        """Orthonormal gradients, in the columns of ``wider`` if that is given, and the rest of the pass."""
        wider = wider or self
        stored = np.ascontiguousarray(self.basis.expand(coef))
        found = self._read_rows(stored, lanes, wider.stack.table)
        gradient = found.gradient / self.train_weight[lanes, None, None]
        return wider.basis.reduce(gradient), found

    def gradients_in(self, wider: "Loss", coef: Array) -> Array:
        """Gradients for all columns of ``wider`` at (alphas, lanes, columns, copies) coefficients, in one pass."""
        alphas, lanes = coef.shape[:2]
        fits = coef.reshape(alphas * lanes, *coef.shape[2:])
        gradient, _ = self._pass(fits, np.tile(np.arange(lanes, dtype=np.intp), alphas), wider)
        return gradient.reshape(alphas, lanes, *gradient.shape[1:])

    def scored(self, stored: Array, lanes: Array) -> Array:
        """`Run.loss` of any (fits, lanes, columns, copies) coefficients of the stack's columns."""
        every_lane = np.tile(np.asarray(lanes, np.intp), len(stored))
        fits = np.ascontiguousarray(stored.reshape(-1, *stored.shape[2:]))
        one_column = self.stack.table.with_columns(np.zeros(1, np.intp))  # no gradient is wanted
        found = self._read_rows(fits, every_lane, one_column)
        return self._scored_in(found, every_lane).reshape(stored.shape[:2])

    @cached_property
    def scored_constant(self) -> Array:
        return self.stack.family.loss_constants(self.stack)[: self.lanes]

    def _scored_in(self, found: Pass, lanes: Array) -> Array:
        losses = np.where(lanes == 0, found.training_loss.sum(axis=1), found.held_out_loss.sum(axis=1))
        # A fold without events scores nothing.
        return (losses + self.scored_constant[lanes]) / (self.scored_weight[lanes] + 1e-300)

    def with_terms(self, terms: Array, previous: "Loss | None" = None, staying: Array | None = None) -> "Loss":
        """The loss on some terms, of which the first are the terms ``staying`` of ``previous``."""
        loss = type(self)(self.stack.with_terms(self.basis.stored_terms(terms)), self.basis.with_terms(terms))
        if previous is not None and staying is not None:
            loss.inherit(previous, staying)
        return loss

    def _by_lane(self, function: Callable[[slice], T], lanes: int) -> list[T]:
        """Call ``function`` on slices of the lanes: one lane each if that is worth a thread, else all at once."""
        step = 1 if self.stack.copies * self.basis.width**2 > WORTH_A_THREAD else lanes
        return thread_map(function, [slice(k, k + step) for k in range(0, lanes, step)])

    def inherit(self, previous: "Loss", terms: Array) -> None:
        """Take over what ``previous`` has learned about its ``terms``, which lead here."""

    def follow(self, penalty: Penalty, coef: Array, alphas: Array, tol: float) -> Run:
        """Solve at each alpha in turn, starting from ``coef``, for as many lanes as ``coef`` has."""
        raise NotImplementedError


class Quadratic(Loss):
    """Least squares. After one pass for the Gram matrices the rows are not read again."""

    known: Array | None = None  # the Gram matrices of some leading columns

    @cached_property
    def grams(self) -> Array:
        """For each lane, the Gram matrix of (y, x) in the rows that score it: all of them, and then each fold."""
        self.check_memory()
        stack = self.stack
        by_fold = stack.grams(stack.y - stack.offset, stack.weights, stack.fold, self.known)
        self.known = None
        if self.lanes == 1:
            return by_fold
        return np.concatenate([by_fold.sum(axis=1, keepdims=True), by_fold], axis=1)

    @cached_property
    def forms(self) -> tuple[Array, Array]:
        """Each lane's Hessian X'X, and its gradient at zero, -X'y."""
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

    def inherit(self, previous: Loss, terms: Array) -> None:
        assert isinstance(previous, Quadratic)
        columns = term_columns(previous.stack.starts, previous.basis.stored_terms(terms))
        with_outcome = np.append(0, columns + 1)
        self.known = previous.grams[:, 1:] if self.lanes > 1 else previous.grams
        if not np.array_equal(with_outcome, np.arange(self.known.shape[-1])):
            self.known = self.known.take(with_outcome, axis=-2).take(with_outcome, axis=-1)

    def follow(self, penalty: Penalty, coef: Array, alphas: Array, tol: float) -> Run:
        hessian, at_zero = self.forms
        lanes = np.arange(len(coef), dtype=np.intp)

        def solve(part: slice) -> tuple[Array, Array]:
            origin = np.zeros_like(coef[part])
            return penalty.minimise(hessian, lanes[part], origin, at_zero[part].copy(), coef[part], alphas, tol)

        paths, flags = zip(*self._by_lane(solve, len(lanes)))
        path = np.concatenate(paths, axis=1)
        scored = self._scored_by_grams(self.basis.expand(path), slice(len(lanes)))
        return Run(path, np.concatenate(flags, axis=1), scored)

    def scored(self, stored: Array, lanes: Array) -> Array:
        if "grams" not in vars(self):  # a wide design never forms them for all its columns
            return super().scored(stored, lanes)
        return self._scored_by_grams(stored, lanes)

    def _scored_by_grams(self, stored: Array, lanes: Array | slice) -> Array:
        # The residual is (y, x) @ (-1, coef), so its sum of squares is a quadratic form in a Gram matrix.
        contrast = np.full((self.stack.copies, stored.shape[1], len(stored), self.stack.width + 1), -1.0)
        contrast[..., 1:] = stored.transpose(3, 1, 0, 2)
        squares = np.einsum("dkaj,dkaj->ak", contrast @ self.grams[:, lanes], contrast)
        return np.maximum(squares, 0) / (2 * self.scored_weight[lanes])
