"""Scoring the points of penalised paths, and finding the one that a rule prefers."""

from dataclasses import dataclass, replace

import numpy as np

from ..._typing import Array
from ...families.ancillary import pool_ancillaries
from ...solvers import tuning
from ...solvers.complexity import effective_columns, nonzero_columns
from ...solvers.path import Path, PathSolver
from ...solvers.penalties import Penalty
from ...solvers.unpenalised import fit_many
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


def _common_scale(shrinkage: Shrinkage, solver: PathSolver) -> float:
    """Pearson's scale of the full model. Where that has no fit, or is too wide, it is that of a pilot lasso."""
    stack = solver.stack
    size = shrinkage.design.sample_size
    if stack.width <= size / 2:
        full = fit_many(replace(stack, is_merged=False), np.arange(stack.width)[None], tol=1e-6)
        if not full.status.any():
            return float(pool_ancillaries(stack.family.ancillaries, full.ancillaries[0])[0])
    penalty = shrinkage.penalty(solver.basis, 1.0, np.ones(len(shrinkage.free)))
    pilot = solver.path(penalty, solver.default_grid(penalty), 1e-5)
    columns = nonzero_columns(solver, pilot)
    # The logarithm of the deviance needs no scale.
    score = tuning.information_criterion("bic", np.log(np.maximum(pilot.deviance, 1e-300)), columns, size)
    best = int(np.argmin(np.where(columns > max(size / 2, columns.min()), np.inf, score)))
    scales = stack.family.ancillaries_at(stack, solver.stored(pilot.coef[best]))
    assert scales is not None
    return float(scales.mean()) * size / max(size - columns[best] - 1, 1)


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
    if design.family.has_likelihood:
        fit = design.family.at_best_scale(deviance)
    else:  # the quasi-likelihood criteria, which divide every candidate by one scale
        fit = deviance / _common_scale(shrinkage, solver)
    score = tuning.information_criterion(rule, fit, df, size)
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
