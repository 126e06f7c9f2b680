"""What ``relax=True`` adds to a search: a candidate for each phi, and the words for where there is none."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...families import Family
from ...solvers.path import PathSolver
from ...solvers.relaxation import relaxed_paths
from .path_scores import Candidate
from .penalised_options import CROSS_VALIDATED, PenalisedOptions

PHIS = (0.75, 0.5, 0.25, 0.0)  # beside 1. They fall, so that of equal scores the most shrunk fit comes first.


def relaxed_candidates(
    solver: PathSolver, candidate: Candidate, options: PenalisedOptions, advance: Callable[[int], object]
) -> list[Candidate]:
    """The candidate itself, whose path has kept its folds, and its relaxed forms."""
    # On its own rows no blend fits as well as the unpenalised fit, so an information criterion needs only the two ends.
    phis = PHIS if options.tune in CROSS_VALIDATED else PHIS[-1:]
    paths = relaxed_paths(solver, candidate.path, phis, options.tol, advance)
    candidate = replace(candidate, path=replace(candidate.path, fold_coef=None))
    return [candidate, *(replace(candidate, path=p, phi=phi, unrelaxed=candidate.path) for phi, p in zip(phis, paths))]


def note_on_limit(candidates: list[Candidate], chosen: Candidate, place: int, family: Family) -> list[str]:
    """Say so if the choice lies at or beyond the last alpha that could be relaxed."""
    unpenalised = next(each for each in candidates if each.phi == 0 and each.mix == chosen.mix)
    assert unpenalised.score is not None
    lacking = np.flatnonzero(np.isnan(unpenalised.score))
    if not len(lacking) or lacking[0] > place + 1:
        return []
    rows = "" if unpenalised.se is None else " in all rows or in some fold"
    edge = f", take a {family.outcome.mean_name} to the end of its range" if family.has_edge else ""
    return [
        f"At alpha = {chosen.path.alphas[lacking[0]]:.3g} the terms have no unpenalised fit{rows}: they separate the "
        f"outcome{edge}, or are too many for the {family.counted}. So from there down, only phi = 1 was considered."
    ]
