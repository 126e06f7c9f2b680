"""Fitting and tuning, for every class with a penalised path."""

from dataclasses import dataclass, replace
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
from ...solvers.basis import Basis
from ...solvers.complexity import effective_columns, nonzero_columns
from ...solvers.path import Path, PathSolver, grid_depth
from ...solvers.penalties import Penalty
from ...solvers.stack import Stack, term_norms
from .penalised_options import PenalisedOptions
from .shrinkage import Shrinkage

CROSS_VALIDATED = ("1se", "min")
ADAPTIVE_DEPTH = 1e-6  # of the grid, since adaptive weights span many decades


@dataclass(frozen=True)
class Candidate:
    """The path of one L1_wt. ``score`` is the cross-validated deviance or the information criterion."""

    mix: float
    penalty: Penalty
    path: Path
    score: Array | None = None
    se: Array | None = None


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
            choice = self._choose(self.candidates, self.rule)
            if explains and self.rule == "1se" and not self._chosen(choice.coef):
                self.notes.append(minimum_rule_note(self._chosen(self._at_minimum())))
        return choice

    def _chosen(self, coef: Array) -> list[str]:
        return self.design.names_of((term_norms(coef, self.design.starts) > 0) & ~self.design.kept)

    def _at_minimum(self) -> Array:
        """The coefficients that ``tune="min"`` gives on the same folds."""
        if not self.options.adaptive:
            best = min(self.candidates, key=lambda candidate: np.min(np.asarray(candidate.score)))
            return best.path.coef[np.argmin(np.asarray(best.score))]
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
        redundancy = self.notes.redundancy(design)
        excluded = redundancy.constant | (redundancy.duplicate & self.shrinkage.drops_duplicates)
        self.notes.separation(design, stack, design.kept)
        return PathSolver(stack, design.kept, Basis.learn(stack, excluded))

    def _learn_adaptive_weights(self) -> None:
        design = self.design
        options = self.options
        first_stage = self._choose(self._paths(None, options.tune), options.tune)
        rows = design.stack.observations * design.m
        coefficients = design.slope_count * self.solver.stack.copies
        self.gamma = tuning.default_gamma(coefficients, rows) if options.gamma is None else options.gamma
        self.adaptive_weights = tuning.adaptive_weights(term_norms(first_stage.coef, design.starts), rows, self.gamma)

    def _paths(self, grid: Array | None, rule: str | None) -> list[Candidate]:
        design = self.design
        options = self.options
        depth = grid_depth(design.slope_count, design.stack.observations) if self.gamma is None else ADAPTIVE_DEPTH
        candidates = []
        total = len(options.mixes) * (100 if grid is None else len(grid))
        with progress_bar(self.run.progress, total, "Penalty path") as advance:
            for mix in options.mixes:
                penalty = self.shrinkage.penalty(mix, self.adaptive_weights)
                alphas = self.solver.grid(penalty, depth) if grid is None else np.sort(grid)[::-1].copy()
                path = self.solver.path(penalty, alphas, options.tol, grid is None, advance, self.only_to_tune)
                if not path.solved.all():
                    self.notes.add(
                        f"The solver did not converge at {np.sum(~path.solved)} of {len(path.alphas)} alphas, the "
                        f"largest being {path.alphas[~path.solved][0]:.3g}. Use larger alphas or a larger tol.",
                        ConvergenceWarning,
                    )
                if rule is None:
                    candidates.append(Candidate(mix, penalty, path))
                elif rule in CROSS_VALIDATED:
                    candidates.append(Candidate(mix, penalty, path, *self._cross_validated(path, mix)))
                else:
                    candidates.append(Candidate(mix, penalty, path, self._criterion(path, mix, rule)))
        return candidates

    def _cross_validated(self, path: Path, mix: float) -> tuple[Array, Array]:
        design = self.design
        mean, se = tuning.cv_curve(path.held_out, self.solver.loss.fold_weight)
        if (leaks := design.leaks()).any():
            ridge_shrinkage = 1 + (1 - mix) * np.outer(path.alphas, design.penalty_factor)
            leaked = (term_norms(path.coef, design.starts) > 0) / ridge_shrinkage @ leaks
            mean = tuning.without_leak(mean, leaked, design.sample_size, design.family.estimates_scale)
        return mean, se

    def _criterion(self, path: Path, mix: float, rule: str) -> Array:
        design = self.design
        if mix < 1:
            columns = effective_columns(self.solver, path, (1 - mix) * design.penalty_factor)
        else:
            columns = nonzero_columns(path, design.stack)
        df, size = self.shrinkage.complexity(self.solver, path, columns)
        # The path's deviance is a mean over the subjects, and the criterion's over the sample size.
        deviance = path.deviance * (design.stack.observations / design.sample_size)
        score = tuning.information_criterion(rule, deviance, df, size, design.family.estimates_scale)
        if design.slope_count >= design.sample_size:
            # A nearly saturated fit would win on its deviance alone.
            score[columns > max(design.sample_size / 2, columns.min())] = np.inf
        return score

    def _choose(self, candidates: list[Candidate], rule: str | None) -> Choice:
        places = [(candidate, a) for candidate in candidates for a in range(len(candidate.path.alphas))]
        alphas = np.concatenate([candidate.path.alphas for candidate in candidates])
        place = 0
        if rule is not None:
            score = np.concatenate([np.asarray(candidate.score) for candidate in candidates])
            place = int(np.argmin(score))
            if rule == "1se":
                se = np.concatenate([np.asarray(candidate.se) for candidate in candidates])
                lasso_strength = alphas * [candidate.mix for candidate, _ in places]
                place = tuning.within_one_se(score, se, lasso_strength, alphas)
        best, a = places[place]
        alpha = float(alphas[place])
        coef, solved = self.solver.polish(best.penalty, alpha, best.path.coef[a], self.options.tol)
        if not solved:
            self.notes.add(
                f"The solver did not converge at the final alpha, {alpha:.3g}. Use a larger alpha or a larger tol.",
                ConvergenceWarning,
            )
        return Choice(best, alpha, coef)
