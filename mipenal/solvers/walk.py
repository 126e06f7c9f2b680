"""Moving along a path of alphas, on all terms or on a working set of them."""

from copy import copy

import numpy as np

from .._typing import Array
from .concave import Concave
from .losses import Loss, Quadratic, Run
from .penalties import Penalty
from .stack import term_columns, term_norms

RUN_LENGTH = 10  # alphas solved in one go, between two checks of the terms outside a working set
NEARLY_ALL = 0.7  # of the terms; a least-squares working set beyond this saves less than its repeated fits cost
MIN_ADMITTED = 100  # a working set may double at a time, and may always gain this many terms
NEAR_BOUND = 0.85  # of its bound; with a concave penalty, a term beyond this may have passed it between two solutions
TRACK_RUN = 4  # alphas of a track solved in one go, few since the last of a path cost the most
SAME_ALPHA = 1e-10  # the relative difference between two alphas that is only rounding


class Walk:
    """A position on a path: the solution ``coef`` at ``alpha``, in the ``columns`` that are being solved.

    This one solves on all of them.
    """

    def __init__(self, loss: Loss, penalty: Penalty, coef: Array, alpha: float, tol: float) -> None:
        self.loss = loss
        self.penalty = penalty
        self.coef = coef
        self.alpha = alpha
        self.tol = tol
        self.columns = np.arange(coef.shape[1])

    def advance(self, alphas: Array) -> Run:
        """Solve one or more of the first ``alphas``."""
        # Short runs let the caller show progress and stop early. A small quadratic is over before that matters.
        is_cheap = isinstance(self.loss, Quadratic) and self.coef.size < 10_000
        run = self.loss.follow(self.penalty, self.coef, alphas if is_cheap else alphas[:RUN_LENGTH], self.tol)
        self.coef = run.coef[-1]
        self.alpha = alphas[len(run.coef) - 1]
        return run

    def is_solved(self, coef: Array) -> bool:
        """Whether it is known, without another pass, that the position ``coef`` meets the tolerance."""
        return False


class ScreenedWalk(Walk):
    """For a wide design, in which most terms stay at zero.

    A term may rest at zero while the norm of its gradient is within its penalty. So a run of alphas is solved on the
    *working set* of terms that look likely to break that bound. One pass then checks all the other terms at every alpha
    of the run, and the run is kept as far as none did.

    Attributes
    ----------
    loss, penalty
        Those of all terms.
    terms : Array
        The working set, on which ``working_loss`` and ``working_penalty`` are defined.
    gradient, slope : (lanes, columns, copies)
        The gradient of all columns at the position, and its latest change per unit of alpha.
    """

    def __init__(
        self, loss: Loss, penalty: Penalty, coef: Array, alpha: float, tol: float, free: Array, gradient: Array | None
    ) -> None:
        super().__init__(loss, penalty, coef, alpha, tol)
        self.free = free
        self.margin = NEAR_BOUND if isinstance(penalty, Concave) else 1.0
        self.starts = loss.basis.starts
        inside = free | term_norms(coef, self.starts).any(axis=0)
        inside[0] |= not inside.any()  # the kernels need a column
        self.terms = np.flatnonzero(inside)
        self.columns = term_columns(self.starts, self.terms)
        self.working_loss = loss.with_terms(self.terms)
        self.working_penalty = penalty.with_terms(self.terms)
        self.coef = coef.take(self.columns, axis=1)
        self.gradient = self._full_gradients(self.coef[None])[0] if gradient is None else gradient
        self.slope = np.zeros_like(self.gradient)

    def _full_gradients(self, coef: Array) -> Array:
        return self.working_loss.gradients_in(self.loss, coef)

    def is_solved(self, coef: Array) -> bool:
        _, violation = self.penalty.assess(coef, self.gradient, self.alpha)
        return bool(violation[0] <= self.tol)

    def _outside(self, wanted: Array) -> Array:
        """The terms outside the working set that (..., terms) ``wanted`` marks anywhere."""
        anywhere = np.logical_or.reduce(wanted.reshape(-1, wanted.shape[-1]))
        anywhere[self.terms] = False
        return np.flatnonzero(anywhere)

    def _admit(self, wanted: Array, norms: Array, prune: bool = False) -> None:
        """Add the wanted terms with the largest gradient ``norms``. ``prune`` drops the idle, unwanted ones."""
        entering = self._outside(wanted)
        if not len(entering):
            return
        room = max(MIN_ADMITTED, len(self.terms))
        entering = entering[np.argsort(-norms[entering], kind="stable")[:room]]
        if isinstance(self.loss, Quadratic) and len(self.terms) + len(entering) > NEARLY_ALL * len(norms):
            self._admit_all()
            return

        working_starts = self.working_loss.basis.starts
        staying = np.arange(len(self.terms))  # positions in the working set
        if prune:
            active = term_norms(self.coef, working_starts).any(axis=0)
            needed = self.free | wanted.any(axis=0)
            staying = staying[active | needed[self.terms]]
        kept_coef = self.coef.take(term_columns(working_starts, staying), axis=1)

        self.terms = np.concatenate([self.terms[staying], entering])
        self.columns = term_columns(self.starts, self.terms)
        self.working_loss = self.loss.with_terms(self.terms, self.working_loss, staying)
        self.working_penalty = self.penalty.with_terms(self.terms)
        self.coef = np.zeros((len(kept_coef), len(self.columns), kept_coef.shape[2]))
        self.coef[:, : kept_coef.shape[1]] = kept_coef

    def _admit_all(self) -> None:
        coef = np.zeros((len(self.coef), self.starts[-1], self.coef.shape[2]))
        coef[:, self.columns] = self.coef
        self.coef = coef
        self.terms = np.arange(len(self.free))
        self.columns = np.arange(self.starts[-1])
        self.working_loss = self.loss
        self.working_penalty = self.penalty

    def _admit_likely(self, alpha: float) -> None:
        """Extend the gradient in a straight line to ``alpha``, and admit what comes within a tenth of its bound."""
        norms = term_norms(self.gradient + self.slope * (alpha - self.alpha), self.starts)
        self._admit(self.penalty.wanted(norms, np.array(0.9 * self.margin * alpha)), norms.max(axis=0), prune=True)

    def advance(self, alphas: Array) -> Run:
        alphas = alphas[:RUN_LENGTH]
        self._admit_likely(alphas[-1])
        while True:
            run = self.working_loss.follow(self.working_penalty, self.coef, alphas, self.tol)
            gradients = self._full_gradients(run.coef)
            norms = term_norms(gradients, self.starts)
            wanted = self.penalty.wanted(np.maximum(norms - self.tol, 0), self.margin * alphas[:, None, None])
            missed_a_term = (a for a in range(len(alphas)) if len(self._outside(wanted[a])))
            right = next(missed_a_term, len(alphas))  # the number of solutions that hold for all terms
            if right:
                break
            self._admit(wanted, norms.max(axis=(0, 1)))

        last = right - 1
        if alphas[last] < self.alpha:
            self.slope = (gradients[last] - self.gradient) / (alphas[last] - self.alpha)
        self.coef = run.coef[last]
        self.gradient = gradients[last]
        self.alpha = alphas[last]
        return Run(run.coef[:right], run.solved[:right], run.loss[:right])


class TrackedWalk(Walk):
    """For a concave penalty, whose fit depends on the way to it.

    The ``trunk`` goes down one ``track`` of alphas, whichever are wanted. Any other alpha is a step aside from the last
    of the track above it, so its fit does not depend on the rest of the grid.
    """

    def __init__(self, trunk: Walk, track: Array) -> None:
        super().__init__(trunk.loss, trunk.penalty, trunk.coef, trunk.alpha, trunk.tol)
        self.trunk = trunk
        self.track = track  # what is still ahead

    def advance(self, alphas: Array) -> Run:
        while above := np.count_nonzero(self.track > alphas[0] * (1 + SAME_ALPHA)):
            self.track = self.track[len(self.trunk.advance(self.track[:above]).coef) :]
        is_cheap = isinstance(self.loss, Quadratic) and self.loss.basis.width < 50
        count = min(len(alphas), len(self.track), len(alphas) if is_cheap else TRACK_RUN)
        is_on_track = np.abs(self.track[:count] - alphas[:count]) <= SAME_ALPHA * alphas[:count]
        shared = np.count_nonzero(np.logical_and.accumulate(is_on_track))
        walk = self.trunk if shared else copy(self.trunk)
        run = walk.advance(alphas[: shared or 1])
        if shared:
            self.track = self.track[len(run.coef) :]
        self.coef, self.alpha, self.columns = walk.coef, walk.alpha, walk.columns
        return run
