"""Penalised fits of any family but least squares, by proximal Newton steps.

A step from b minimises the model  g'(c - b) + (c - b)' H (c - b) / 2 + penalty(c),  with the exact gradient g and an
approximate Hessian H. A pass over the rows is what costs time, and a fresh H costs many. So H only steers: between
refreshes it follows the mean curvature and takes BFGS updates, each step is checked against the true objective, and
the true gradient decides when to stop.
"""

from dataclasses import dataclass

import numpy as np

from .._kernels.descent import secant_update
from .._typing import Array
from .basis import Basis
from .concave import Concave
from .losses import Loss, Run
from .penalties import Penalty
from .stack import Stack, term_columns

MAX_NEWTON_STEPS = 200
CONCAVE_PATIENCE = 5  # times as many steps before a refresh, since a concave penalty's leaps take many with any Hessian
RUNAWAY_STEPS = 10  # after which a lane whose coefficients have run away is given up
MAX_SHORTENINGS = 40
SHORTENING = 0.3  # the share of a step that is kept when it raises the objective
COLUMNS_PER_PASS = 25  # a fresh Hessian costs one pass, and one more for every so many columns


@dataclass
class _Point:
    """Coefficients of some lanes, with what a pass over the rows says about them."""

    coef: Array
    gradient: Array
    loss: Array  # on the training rows
    scored: Array  # as in `Run.loss`
    curvature: Array  # (lanes, copies), the mean over the training rows
    penalty: Array
    violation: Array  # the worst of the optimality conditions

    @property
    def objective(self) -> Array:
        return self.loss + self.penalty

    def assess(self, penalty: Penalty, alpha: float) -> "_Point":
        self.penalty, self.violation = penalty.assess(self.coef, self.gradient, alpha)
        return self

    def store(self, lanes: Array, other: "_Point") -> None:
        for name, values in vars(other).items():
            getattr(self, name)[lanes] = values


@dataclass
class _Trend:
    """What the last alpha teaches about the next. On a smooth path, a step resembles the one before.

    Both arrays are (lanes, columns, copies).
    """

    move: Array  # the change of the coefficients
    error: Array  # the change of the gradient in the first step, less what the Hessian predicted
    alphas: list[float]  # the latest three

    @classmethod
    def none(cls, shape: tuple[int, ...]) -> "_Trend":
        return cls(np.zeros(shape), np.zeros(shape), [])

    def stride(self, alpha: float) -> float:
        """Go on to ``alpha``. Returns the length of that step as a share of the last, or 0 if they are not alike."""
        self.alphas = [*self.alphas[-2:], alpha]
        if len(self.alphas) < 3 or not self.alphas[0] > self.alphas[1] > alpha:
            return 0
        share = (alpha - self.alphas[1]) / (self.alphas[1] - self.alphas[0])
        return share if share < 1.5 else 0


class Smooth(Loss):
    """A loss that is not quadratic, and is minimised by proximal Newton steps."""

    def __init__(self, stack: Stack, basis: Basis) -> None:
        super().__init__(stack, basis)
        self.hessian = np.empty(0)  # (lanes, columns, columns, copies)
        self.wasted = np.zeros(self.lanes)  # the passes that each lane has lost to a stale Hessian
        self.least_curvature = 1e-12 * min(1, stack.family.slope_unit(stack)) ** 2
        self.point: _Point | None = None
        self.trend = _Trend.none((self.lanes, basis.width, stack.copies))

    def inherit(self, previous: Loss, terms: Array) -> None:
        assert isinstance(previous, Smooth)
        columns = term_columns(previous.basis.starts, terms)
        self.trend = _Trend.none((len(previous.trend.move), *self.trend.move.shape[1:]))
        self.trend.alphas = previous.trend.alphas
        self.trend.move[:, : len(columns)] = previous.trend.move[:, columns]
        # A fresh Hessian is half a step nearer than one fitted to the last step.
        self.trend.error[:, : len(columns)] = previous.trend.error[:, columns] / 2

    def _evaluate(self, coef: Array, lanes: Array) -> _Point:
        gradient, found = self._pass(coef, lanes)
        training = found.training_loss.sum(axis=1)
        weight = self.train_weight[lanes]
        return _Point(
            coef=coef,
            gradient=gradient,
            loss=training / weight,
            scored=self._scored_in(found, lanes),
            curvature=found.curvature / weight[:, None] + 1e-300,
            penalty=np.empty(0),
            violation=np.empty(0),
        )

    def _refresh(self, lane: int, coef: Array) -> None:
        stored = self.stack.family.steering_hessians(self.stack, self.basis.expand(coef), lane - 1)
        hessian = self.basis.reduce_hessian(stored.transpose(1, 2, 0)[None])[0] / self.train_weight[lane]
        # A little damping keeps the step finite where fitted probabilities have reached 0 or 1.
        np.einsum("jjd->jd", hessian)[...] += self.least_curvature + 1e-10 * hessian[0, 0]
        self.hessian[lane] = hessian
        self.wasted[lane] = 0

    def _start(self, coef: Array) -> _Point:
        """Continue from the last run if it ended at ``coef``, else begin afresh."""
        if self.point is not None and np.array_equal(self.point.coef, coef):
            return self.point
        self.check_memory()
        self.hessian = np.empty((len(coef), coef.shape[1], *coef.shape[1:]))
        self.wasted = np.zeros(len(coef))
        self._refresh(0, coef[0])
        self.hessian[1:] = self.hessian[0]
        if self.point is not None or len(self.trend.move) != len(coef):
            self.trend = _Trend.none(coef.shape)
        return self._evaluate(coef.copy(), np.arange(len(coef), dtype=np.intp))

    def follow(self, penalty: Penalty, coef: Array, alphas: Array, tol: float) -> Run:
        point = self.point = self._start(coef)
        shape = len(alphas), len(coef)
        run = Run(np.empty((len(alphas), *coef.shape)), np.empty(shape, bool), np.empty(shape))
        for a, alpha in enumerate(alphas):
            self._solve(penalty, point, alpha, tol)
            run.coef[a] = point.coef
            run.solved[a] = point.violation <= tol
            if isinstance(penalty, Concave):  # a separated fold has nothing to converge to, and its score says so
                run.solved[a, 1:] |= penalty.has_run_away(point.coef[1:] / self.unit)
            run.loss[a] = point.scored
        return run

    def _solve(self, penalty: Penalty, point: _Point, alpha: float, tol: float) -> None:
        """Move ``point`` until no lane violates its optimality conditions by more than ``tol``, or is stuck."""
        start = point.coef.copy()
        # A concave penalty's path has leaps, and a guess at its next point could lead to another stationary point.
        stride = 0 if isinstance(penalty, Concave) else self.trend.stride(alpha)
        patience = CONCAVE_PATIENCE if isinstance(penalty, Concave) else 1
        was_misled = False
        lanes = np.flatnonzero(~(point.assess(penalty, alpha).violation <= tol))
        for step in range(MAX_NEWTON_STEPS):
            if not len(lanes):
                break
            is_first = step == 0
            steering = penalty.for_newton_step(was_misled) if isinstance(penalty, Concave) else penalty
            trial, predicted = self._propose(steering, point, lanes, alpha, tol, stride if is_first else 0)
            new = self._evaluate(trial, lanes).assess(penalty, alpha)
            overshot, stuck = self._shorten(penalty, point, new, lanes, alpha)
            was_misled = bool(overshot.any())

            actual = new.gradient - point.gradient[lanes]
            if is_first:
                # The first step at the next alpha will be much like this one, and the Hessian will miss it as much.
                self.trend.error[:] = 0
                self.trend.error[lanes] = (actual - predicted) * ~overshot[:, None, None]
            self._update_hessians(point, new, lanes, predicted, actual)
            point.store(lanes, new)

            unsolved = ~(new.violation <= tol)
            if not is_first:
                self.wasted[lanes] += unsolved
            # Refresh a Hessian that has misled a step, or whose staleness has cost as many passes as a new one would.
            stale = unsolved & (self.wasted[lanes] >= patience * (1 + start.shape[1] / COLUMNS_PER_PASS))
            for lane in lanes[overshot | stale]:
                self._refresh(lane, point.coef[lane])
            lanes = lanes[unsolved & ~stuck]
            if isinstance(penalty, Concave) and step >= RUNAWAY_STEPS:
                lanes = lanes[~penalty.has_run_away(point.coef[lanes] / self.unit)]
        self.trend.move = point.coef - start

    def _propose(
        self, penalty: Penalty, point: _Point, lanes: Array, alpha: float, tol: float, stride: float
    ) -> tuple[Array, Array]:
        """The minimum of each lane's model, and the change of the gradient that the Hessian predicts there.

        With a ``stride``, the search starts where the last move leads, and allows for the Hessian's last error.
        """
        trial = point.coef[lanes]
        gradient = point.gradient[lanes]
        guess = None
        expected_error: Array | float = 0
        accuracy = 0.2 * tol
        if stride:
            guess = trial + stride * self.trend.move[lanes] * (trial != 0)
            expected_error = self.trend.error[lanes]
        else:  # far from the solution, the model is too rough to be worth solving exactly
            accuracy = max(accuracy, 1e-3 * point.violation[lanes].min())
        model_gradient = gradient + expected_error

        def minimise(part: slice) -> None:
            """Moves ``trial`` in place, and ``model_gradient`` with it."""
            start = None if guess is None else guess[part]
            alphas = np.array([alpha])
            penalty.minimise(self.hessian, lanes[part], trial[part], model_gradient[part], start, alphas, accuracy)

        self._by_lane(minimise, len(lanes))
        return trial, model_gradient - expected_error - gradient

    def _shorten(self, penalty: Penalty, old: _Point, new: _Point, lanes: Array, alpha: float) -> tuple[Array, Array]:
        """Pull back each step of ``new`` that raised the objective. Returns which did, and which still do."""
        rounding = 1e-13 * (np.abs(old.loss[lanes]) + old.penalty[lanes])
        limit = old.objective[lanes] + rounding
        overshot = ~(new.objective <= limit)
        stuck = overshot.copy()
        for k in np.flatnonzero(overshot):
            origin = old.coef[lanes[k]]
            for _ in range(MAX_SHORTENINGS):
                nearer = origin + SHORTENING * (new.coef[k] - origin)
                new.store(np.array([k]), self._evaluate(nearer[None], lanes[k : k + 1]).assess(penalty, alpha))
                if new.objective[k] <= limit[k]:
                    stuck[k] = False
                    break
        return overshot, stuck

    def _update_hessians(self, old: _Point, new: _Point, lanes: Array, predicted: Array, actual: Array) -> None:
        """Scale each Hessian with the mean curvature, and make it reproduce the step's change of the gradient."""
        move = new.coef - old.coef[lanes]
        rescale = np.divide(new.curvature, old.curvature[lanes], order="C").clip(0.1, 10)

        def update(part: slice) -> None:
            secant_update(self.hessian, lanes[part], move[part], predicted[part], actual[part], rescale[part])

        self._by_lane(update, len(lanes))
