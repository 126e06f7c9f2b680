"""Fitting and tuning, for every class with a penalised path."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ... import _checks
from ..._parallel import progress_bar, stop_if_abandoned, threads
from ..._typing import Array
from ...design.design import Design
from ...exceptions import ConvergenceWarning, quiet
from ...families.rows import split_weights
from ...fitting.notes import Notes, minimum_rule_note
from ...fitting.options import Run
from ...results.selection import Selector
from ...solvers import tuning
from ...solvers.concave import Concave
from ...solvers.path import PathSolver, grid_depth
from ...solvers.penalties import Penalty
from ...solvers.relaxation import relaxed_fit
from ...solvers.runaway import runaway_direction
from ...solvers.stack import Stack, term_norms
from ..concave_options import note_runaway
from .edge_notes import note_edges, require_inside
from .path_scores import Candidate, criterion, leaked_df, preferred
from .penalised_options import CROSS_VALIDATED, PenalisedOptions
from .relaxed import note_on_limit, relaxed_candidates
from .shrinkage import Shrinkage
from .training_sets import at_places, held_out_along, without_fold

ADAPTIVE_DEPTH = 1e-6  # of the grid, since adaptive weights span many decades


Advance = Callable[[int], object]  # moves a progress bar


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
        with threads(run.n_jobs):
            stack = _downweighted(design) if options.downweight_missing else design.stack
            self.dealings = self._deal(stack, _checks.generator(run.rng))
            self.solver = self._solver(stack)
            if options.adaptive:
                self.gamma = self._default_gamma() if options.gamma is None else options.gamma
            self.fit()
            if options.grid is not None and options.grid.min() == 0:
                self.notes.separation(design, self.solver.stack, np.ones_like(design.kept))

    @property
    def folds(self) -> Array | None:
        """Each row's fold in the first dealing."""
        return self.dealings[0] if self.dealings else None

    @property
    def is_nested(self) -> bool:
        return self.options.nested and self.rule is not None

    def choose(self, explains: bool = True) -> Choice:
        """If it ``explains``, an empty model gets a note."""
        with threads(self.run.n_jobs):
            candidate, place = preferred(self.candidates, self.rule)
            choice = self._finish(self.solver, candidate, place)
            if self.options.relax:
                self.notes.extend(note_on_limit(self.candidates, candidate, place, self.design.family))
            self.note_separation(*choice)
            if explains and self.rule == "1se" and not self._chosen(choice.coef):
                self.notes.append(minimum_rule_note(self._chosen(self._at_minimum())))
        return choice

    def note_separation(self, candidate: Candidate, alpha: float, coef: Array, where: str = "") -> None:
        """Name the columns that a concave penalty has let run to infinity."""
        if not isinstance(candidate.penalty, Concave):
            return
        basis = self.solver.basis
        unshrunk = candidate.penalty.unshrunk(term_norms(coef, basis.starts), alpha)
        if alpha == 0 or not (unshrunk & ~self.shrinkage.free).any():
            return  # the terms without a penalty have had their check
        terms = np.sort(basis.stored_terms(np.flatnonzero(unshrunk)))
        if (direction := runaway_direction(self.solver.stack, terms)) is not None:
            note_runaway(self.notes, self.design, [direction], self.options.penalty, where)

    def _chosen(self, coef: Array) -> list[str]:
        return self.design.names_of(self.solver.basis.inside(coef) & ~self.shrinkage.free)

    def _at_minimum(self) -> Array:
        """The coefficients that ``tune="min"`` gives on the same folds."""
        if not self.options.adaptive:
            best, place = preferred(self.candidates, "min")
            return best.path.coef[place]
        search = self._beside(self.solver)
        search.options = replace(self.options, tune="min")  # the rule tunes the first stage too
        search.rule = "min"
        search.dealings = self.dealings
        with quiet():
            search.fit()
            return search.choose().coef

    def _deal(self, stack: Stack, rng: np.random.Generator) -> list[Array]:
        """Each row's fold, for each repeat of the cross-validation."""
        options = self.options
        if options.tune not in CROSS_VALIDATED or not (self.rule or options.adaptive):
            return []
        dealings = [self.design.folds(options.folds, rng, stack) for _ in range(options.repeats)]
        if self.is_nested and dealings[0].max() < 2:
            raise ValueError("nested=True needs at least three folds, since each training set is cross-validated too.")
        return dealings

    def _solver(self, stack: Stack) -> PathSolver:
        design = self.design
        if self.folds is not None:
            stack = replace(stack, fold=self.folds)
        self.stack = self.shrinkage.arrange(stack)
        self.excluded = self.shrinkage.excluded(self.notes.redundancy(design))
        self.notes.separation(design, self.stack, self.shrinkage.free)
        self.notes.lone_levels(self.stack, self.dealings)
        return self._solver_of(self.stack)

    def _solver_of(self, stack: Stack) -> PathSolver:
        return self.shrinkage.solver(stack, self.excluded)

    def _beside(self, solver: PathSolver) -> "Search":
        """This search on the rows and folds of ``solver``, with notes of its own and no progress bar."""
        search = copy(self)
        search.solver = solver
        search.dealings = [solver.stack.fold]
        search.notes = Notes()
        search.run = replace(self.run, progress=False)
        return search

    def _default_gamma(self) -> float:
        design = self.design
        return tuning.default_gamma(design.slope_count * self.solver.stack.copies, design.stack.observations * design.m)

    def fit(self) -> None:
        weights = self.learn_adaptive_weights(self.design.stack.observations) if self.options.adaptive else None
        if weights is not None:
            self.adaptive_weights = weights
        self.candidates = self._stage(weights, self.options.grid, self.rule)

    def learn_adaptive_weights(self, observations: int) -> Array:
        assert self.gamma is not None
        rule = self.options.tune
        first_stage = self._finish(self.solver, *preferred(self._stage(None, None, rule), rule))
        sizes = self.solver.basis.sizes(first_stage.coef)
        return tuning.adaptive_weights(sizes, observations * self.design.m, self.gamma)

    def _relaxes(self, weights: Array | None) -> bool:
        """The first stage of an adaptive fit, which has no ``weights`` yet, is never relaxed."""
        return self.options.relax and (weights is not None or not self.options.adaptive)

    def _stage(self, weights: Array | None, grid: Array | None, rule: str | None) -> list[Candidate]:
        """One stage of the fit. ``weights`` are the adaptive ones, which a first stage lacks."""
        candidates = self._scored_paths(weights, grid, rule)
        if self.design.family.has_edge:
            require_inside(self.design.family, candidates)
            note_edges(self.notes, self.design.family, candidates, rule, is_given=grid is not None)
        return candidates

    def _scored_paths(self, weights: Array | None, grid: Array | None, rule: str | None) -> list[Candidate]:
        is_nested = self.is_nested and weights is not None
        passes = len(self.dealings) if rule in CROSS_VALIDATED else 1
        if is_nested:
            passes = 1 + sum(int(folds.max()) + 1 for folds in self.dealings)
        total = passes * len(self.options.mixes) * (100 if grid is None else len(grid))
        total *= 2 if self._relaxes(weights) else 1
        with progress_bar(self.run.progress, total, "Penalty path") as advance:
            candidates = self.paths(self.solver.without_folds() if is_nested else self.solver, weights, grid, advance)
            if rule is None:
                return candidates
            if rule not in CROSS_VALIDATED:
                return [replace(each, score=criterion(self.shrinkage, self.solver, each, rule)) for each in candidates]
            curves: list[list[tuple[Array, Array]]] = [[] for _ in candidates]
            for repeat, folds in enumerate(self.dealings):
                solver = self._solver_of(replace(self.stack, fold=folds)) if repeat else self.solver
                if is_nested:
                    held_out = self._nested(solver, candidates, advance)
                elif repeat:
                    held_out = [each.path.held_out for each in self._paths_beside(solver, weights, grid, advance)]
                else:
                    held_out = [candidate.path.held_out for candidate in candidates]
                for candidate, deviances, found in zip(candidates, held_out, curves):
                    found.append(tuning.cv_curve(at_places(deviances, candidate.path), solver.loss.fold_weight))
        return [self._cross_validated(candidate, found) for candidate, found in zip(candidates, curves)]

    def _nested(self, solver: PathSolver, candidates: list[Candidate], advance: Advance) -> list[Array]:
        """Each candidate's (alphas, folds) held-out deviances, where each training set finds its own weights.

        Weights set the scale of alpha, so each also has its own default grid, and they are compared place by place.
        """
        by_fold = []
        for fold in range(solver.lanes - 1):
            training = self._solver_of(without_fold(solver.stack, fold))
            weights = self._weights_within(training)
            trained = self._paths_beside(training.without_folds(), weights, self.options.grid, advance)
            paths = ((part.path, whole.path) for part, whole in zip(trained, candidates))
            by_fold.append([held_out_along(whole, training, part, solver, fold) for part, whole in paths])
        return [np.column_stack(deviances) for deviances in zip(*by_fold)]

    def _weights_within(self, training: PathSolver) -> Array:
        """The adaptive weights of a training set, whose first stage is tuned on its own folds."""
        search = self._beside(training)
        search.only_to_tune = True
        with quiet():
            weights = search.learn_adaptive_weights(training.stack.observations)
        self._note_convergence_of(search)
        return weights

    def _paths_beside(
        self, solver: PathSolver, weights: Array | None, grid: Array | None, advance: Advance
    ) -> list[Candidate]:
        """The `paths` of other folds or fewer rows."""
        search = self._beside(solver)
        with quiet():
            candidates = search.paths(solver, weights, grid, advance)
        self._note_convergence_of(search)
        return candidates

    def _note_convergence_of(self, search: "Search") -> None:
        if not search.notes.converged:
            self.notes.add(
                "The solver did not converge in part of the cross-validation. Use larger alphas or a larger tol.",
                ConvergenceWarning,
            )

    def paths(self, solver: PathSolver, weights: Array | None, grid: Array | None, advance: Advance) -> list[Candidate]:
        """The candidates of every L1_wt, not yet scored."""
        design = self.design
        depth = grid_depth(design.slope_count, design.stack.observations) if weights is None else ADAPTIVE_DEPTH
        relaxes = self._relaxes(weights)
        if weights is None:
            weights = np.ones(len(design.term_names))
        candidates = []
        for mix in self.options.mixes:
            stop_if_abandoned()
            penalty = self.shrinkage.penalty(solver.basis, mix, weights)
            alphas = solver.grid(penalty, depth) if grid is None else np.sort(grid)[::-1].copy()
            candidates += self._trace(solver, mix, penalty, alphas, grid is None, relaxes, advance)
        return candidates

    def _trace(
        self,
        solver: PathSolver,
        mix: float,
        penalty: Penalty,
        alphas: Array,
        may_end_early: bool,
        relaxes: bool,
        advance: Advance,
    ) -> list[Candidate]:
        """The candidates, not yet scored, that one path gives. ``solver`` may be one of other folds or fewer rows."""
        # With hundreds of overlapping blocks, nearly all the time would go to the overfitted end of the path.
        is_costly = solver.screened and solver.basis.shared is not None
        ends_past_best = self.only_to_tune or (is_costly and may_end_early and solver.lanes > 1)
        path = solver.path(
            penalty, alphas, self.options.tol, may_end_early, advance, ends_past_best, keep_folds=relaxes
        )
        if not path.solved.all():
            self.notes.add(
                f"The solver did not converge at {np.sum(~path.solved)} of {len(path.alphas)} alphas, the "
                f"largest being {path.alphas[~path.solved][0]:.3g}. Use larger alphas or a larger tol.",
                ConvergenceWarning,
            )
        candidate = Candidate(mix, penalty, path)
        return relaxed_candidates(solver, candidate, self.options, advance) if relaxes else [candidate]

    def _cross_validated(self, candidate: Candidate, curves: list[tuple[Array, Array]]) -> Candidate:
        """With the score and standard error that its curves give, one for each dealing."""
        design = self.design
        mean, se = tuning.mean_curve(curves)
        mean[np.isnan(candidate.path.deviance)] = np.nan  # all rows may lack a relaxed fit that the folds have
        if (leaks := design.leaks()).any():
            leaked = leaked_df(self.shrinkage, self.solver, candidate, leaks)
            mean = tuning.without_leak(mean, leaked, design.sample_size, design.family.estimates_scale)
        return replace(candidate, score=mean, se=se)

    def _finish(self, solver: PathSolver, candidate: Candidate, place: int) -> Choice:
        """The fit that is returned for one place on a path."""
        alpha = float(candidate.path.alphas[place])
        penalised = candidate.unrelaxed or candidate.path
        coef, solved = solver.polish(candidate.penalty, alpha, penalised.coef[place], self.options.tol)
        if candidate.phi < 1:
            relaxed = relaxed_fit(solver, coef, candidate.phi, self.options.tol)
            coef, solved = (candidate.path.coef[place], False) if relaxed is None else (relaxed, solved)
        if not solved:
            self.notes.add(
                f"The solver did not converge at the final alpha, {alpha:.3g}. Use a larger alpha or a larger tol.",
                ConvergenceWarning,
            )
        return Choice(candidate, alpha, coef)
