"""Fitting and tuning, for every class with a penalised path."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ... import _checks
from ..._parallel import progress_bar, threads
from ..._typing import Array
from ...design.design import Design
from ...exceptions import ConvergenceWarning, quiet
from ...families.rows import split_weights
from ...fitting.notes import Notes, minimum_rule_note
from ...fitting.options import Run
from ...results.selection import Selector
from ...solvers import tuning
from ...solvers.path import PathSolver, grid_depth
from ...solvers.penalties import Penalty
from ...solvers.stack import Stack
from .path_scores import CROSS_VALIDATED, Candidate, criterion, leaked_df, preferred
from .penalised_options import PenalisedOptions
from .shrinkage import Shrinkage

ADAPTIVE_DEPTH = 1e-6  # of the grid, since adaptive weights span many decades


class Choice(NamedTuple):
    candidate: Candidate
    alpha: float
    coef: Array  # orthonormal, and polished


def _downweighted(design: Design) -> Stack:
    if not design.data._core.has_original and design.m == 1:
        raise ValueError("downweight_missing needs to know the gaps: pass ImputedData(frames, original=...).")
    weights = design.stack.weights * design.observed_share()
    if np.count_nonzero(weights, axis=1).min() < 2:
        raise ValueError("downweight_missing leaves no weight: every predictor of every subject was imputed.")
    weight, tilt = split_weights(weights)
    return replace(design.stack, weight=weight, tilt=tilt)


class Search:
    """One penalised fit: the solver, the adaptive first stage, and the paths.

    If ``scored``, the paths are scored by the options' rule, so that one can `choose` among them. If they serve
    ``only_to_tune``, they end once the cross-validation has passed its best.
    """

    def __init__(
        self,
        model: Selector,
        options: PenalisedOptions,
        run: Run,
        shrinkage: type[Shrinkage] = Shrinkage,
        scored: bool = True,
        only_to_tune: bool = False,
    ) -> None:
        self.only_to_tune = only_to_tune
        self.model = model
        self.options = options
        self.run = run
        self.design = design = model._core.design
        self.shrinkage = shrinkage(design, options)
        self.notes = Notes()
        self.rule = options.tune if scored and options.tuned else None
        self.adaptive_weights = np.ones(len(design.term_names))
        self.gamma: float | None = None
        self.folds: Array | None = None
        with threads(run.n_jobs):
            self.solver = self._solver(_checks.generator(run.rng))
            if options.adaptive:
                self._learn_adaptive_weights()
            self.candidates = self._paths(options.grid, self.rule)
            if options.grid is not None and options.grid.min() == 0:
                self.notes.separation(design, self.solver.stack, np.ones_like(design.kept))

    def choose(self, explains: bool = True) -> Choice:
        """If it ``explains``, an empty model gets a note."""
        with threads(self.run.n_jobs):
            choice = self._finish(self.solver, *preferred(self.candidates, self.rule))
            if explains and self.rule == "1se" and not self._chosen(choice.coef):
                self.notes.append(minimum_rule_note(self._chosen(self._at_minimum())))
        return choice

    def _chosen(self, coef: Array) -> list[str]:
        return self.design.names_of(self.solver.basis.inside(coef) & ~self.shrinkage.free)

    def _at_minimum(self) -> Array:
        """The coefficients that ``tune="min"`` gives on the same folds."""
        if not self.options.adaptive:
            best, place = preferred(self.candidates, "min")
            return best.path.coef[place]
        with quiet():  # the rule tunes the first stage too
            options = replace(self.options, tune="min", folds=self.folds)
            return Search(self.model, options, Run(rng=0, progress=False), type(self.shrinkage)).choose().coef

    def _solver(self, rng: np.random.Generator) -> PathSolver:
        design = self.design
        options = self.options
        stack = _downweighted(design) if options.downweight_missing else design.stack
        if options.tune in CROSS_VALIDATED and (self.rule or options.adaptive):
            self.folds = design.folds(options.folds, rng, stack)
            stack = replace(stack, fold=self.folds)
        stack = self.shrinkage.arrange(stack)
        excluded = self.shrinkage.excluded(self.notes.redundancy(design))
        self.notes.separation(design, stack, self.shrinkage.free)
        return self.shrinkage.solver(stack, excluded)

    def _learn_adaptive_weights(self) -> None:
        design = self.design
        options = self.options
        first_stage = self._finish(self.solver, *preferred(self._paths(None, options.tune), options.tune))
        rows = design.stack.observations * design.m
        coefficients = design.slope_count * self.solver.stack.copies
        self.gamma = tuning.default_gamma(coefficients, rows) if options.gamma is None else options.gamma
        sizes = self.solver.basis.sizes(first_stage.coef)
        self.adaptive_weights = tuning.adaptive_weights(sizes, rows, self.gamma)

    def _paths(self, grid: Array | None, rule: str | None) -> list[Candidate]:
        design = self.design
        options = self.options
        depth = grid_depth(design.slope_count, design.stack.observations) if self.gamma is None else ADAPTIVE_DEPTH
        candidates = []
        total = len(options.mixes) * (100 if grid is None else len(grid))
        with progress_bar(self.run.progress, total, "Penalty path") as advance:
            for mix in options.mixes:
                penalty = self.shrinkage.penalty(self.solver.basis, mix, self.adaptive_weights)
                alphas = self.solver.grid(penalty, depth) if grid is None else np.sort(grid)[::-1].copy()
                candidates += self._trace(self.solver, mix, penalty, alphas, grid is None, advance)
        return [self._scored(candidate, rule) for candidate in candidates]

    def _trace(
        self,
        solver: PathSolver,
        mix: float,
        penalty: Penalty,
        alphas: Array,
        may_end_early: bool,
        advance: Callable[[int], object],
    ) -> list[Candidate]:
        """The candidates, not yet scored, that one path gives. ``solver`` may be one of other folds or fewer rows."""
        path = solver.path(penalty, alphas, self.options.tol, may_end_early, advance, self.only_to_tune)
        if not path.solved.all():
            self.notes.add(
                f"The solver did not converge at {np.sum(~path.solved)} of {len(path.alphas)} alphas, the "
                f"largest being {path.alphas[~path.solved][0]:.3g}. Use larger alphas or a larger tol.",
                ConvergenceWarning,
            )
        return [Candidate(mix, penalty, path)]

    def _scored(self, candidate: Candidate, rule: str | None) -> Candidate:
        design = self.design
        if rule is None:
            return candidate
        if rule not in CROSS_VALIDATED:
            return replace(candidate, score=criterion(self.shrinkage, self.solver, candidate, rule))
        mean, se = tuning.cv_curve(candidate.path.held_out, self.solver.loss.fold_weight)
        if (leaks := design.leaks()).any():
            leaked = leaked_df(self.shrinkage, self.solver, candidate, leaks)
            mean = tuning.without_leak(mean, leaked, design.sample_size, design.family.estimates_scale)
        return replace(candidate, score=mean, se=se)

    def _finish(self, solver: PathSolver, candidate: Candidate, place: int) -> Choice:
        """The fit that is returned for one place on a path."""
        alpha = float(candidate.path.alphas[place])
        coef, solved = solver.polish(candidate.penalty, alpha, candidate.path.coef[place], self.options.tol)
        if not solved:
            self.notes.add(
                f"The solver did not converge at the final alpha, {alpha:.3g}. Use a larger alpha or a larger tol.",
                ConvergenceWarning,
            )
        return Choice(candidate, alpha, coef)
