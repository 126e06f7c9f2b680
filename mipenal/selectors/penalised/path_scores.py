"""Scoring the points of penalised paths, and finding the one that a rule prefers."""

from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from ...solvers import tuning
from ...solvers.complexity import effective_columns, nonzero_columns
from ...solvers.path import Path, PathSolver
from ...solvers.penalties import Penalty
from .shrinkage import Shrinkage


@dataclass(frozen=True)
class Candidate:
    """The path of one L1_wt and phi.

    ``score`` is the cross-validated deviance or the information criterion. It is NaN where there is no fit.
    """

    mix: float
    penalty: Penalty
    path: Path
    score: Array | None = None
    se: Array | None = None
    phi: float = 1.0  # the penalised fit's share of a relaxed one
    unrelaxed: Path | None = None  # the path of that penalised fit, if phi is below one


def leaked_df(shrinkage: Shrinkage, solver: PathSolver, candidate: Candidate, leaks: Array) -> Array:
    """At each alpha, the degrees of freedom that the filled cells of its terms hide from a cross-validation."""
    path = candidate.path
    ridge_shrinkage = 1 + (1 - candidate.mix) * np.outer(path.alphas, shrinkage.penalty_factor)
    unshrunk_share = candidate.phi / ridge_shrinkage + (1 - candidate.phi)
    return solver.basis.inside(path.coef) * unshrunk_share @ leaks


def criterion(shrinkage: Shrinkage, solver: PathSolver, candidate: Candidate, rule: str) -> Array:
    """The BIC or AIC per observation at each alpha."""
    design = shrinkage.design
    path = candidate.path
    if candidate.mix < 1 and candidate.phi == 1:
        columns = effective_columns(solver, path, (1 - candidate.mix) * shrinkage.penalty_factor)
    else:
        columns = nonzero_columns(solver, path)
    if candidate.phi == 1:
        df, size = shrinkage.complexity(solver, path, columns)
    else:  # nothing is shrunk, so every coefficient of every copy counts in full
        df, size = columns * solver.stack.copies, design.sample_size * solver.stack.copies
    df = df * design.layout.equations
    # The path's deviance is a mean over the subjects, and the criterion's over the sample size.
    deviance = path.deviance * (design.stack.observations / design.sample_size)
    score = tuning.information_criterion(rule, deviance, df, size, design.family.estimates_scale)
    if design.slope_count >= design.sample_size:
        # A nearly saturated fit would win on its deviance alone.
        score[columns > max(design.sample_size / 2, columns.min())] += np.inf
    return score


def preferred(candidates: list[Candidate], rule: str | None) -> tuple[Candidate, int]:
    """The candidate that ``rule`` chooses, and the place on its path."""
    places = [(candidate, a) for candidate in candidates for a in range(len(candidate.path.alphas))]
    if rule is None:
        return places[0]
    score = np.concatenate([np.asarray(candidate.score) for candidate in candidates])
    score[np.isnan(score)] = np.inf
    if rule != "1se":
        return places[int(np.argmin(score))]
    se = np.concatenate([np.asarray(candidate.se) for candidate in candidates])
    alphas = np.concatenate([candidate.path.alphas for candidate in candidates])
    lasso_strength = alphas * [candidate.mix for candidate, _ in places]
    phis = np.array([candidate.phi for candidate, _ in places])
    return places[tuning.within_one_se(score, se, lasso_strength, alphas, phis)]
