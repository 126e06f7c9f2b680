"""The relaxed lasso: phi * the penalised fit + (1 - phi) * the unpenalised fit of its terms.

Every lane relaxes towards the fit of its own terms to its own rows, so that a cross-validation judges the whole method.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._parallel import stop_if_abandoned
from .._typing import Array
from .losses import Loss, Quadratic
from .path import POLISH, Path, PathSolver
from .stack import term_columns, term_norms
from .subset_fits import SETTLED, subset_fits

FIRST_STAGE = 16  # terms; fewer are no quicker to work on
SCORED_TOGETHER = 10  # alphas


class _Refits(NamedTuple):
    """The (alphas, lanes, columns, copies) fits at some ``places`` of a path, in the ``columns`` of a working loss."""

    loss: Loss
    columns: Array
    places: slice
    coef: Array


def _active(solver: PathSolver, coef: Array) -> Array:
    """(..., terms): the blocks of coefficients that are fitted again."""
    return solver.free | (term_norms(coef, solver.basis.starts) > 0)


def _working_loss(solver: PathSolver, needed: Array) -> tuple[Loss, Array]:
    """A loss on the terms marked ``needed``, and perhaps others, with the numbers of its columns."""
    if needed.all() or (isinstance(solver.loss, Quadratic) and not solver.screened):
        return solver.loss, np.arange(solver.basis.width)
    terms = np.flatnonzero(needed) if needed.any() else np.zeros(1, np.intp)  # the kernels need a column
    return solver.loss.with_terms(terms), term_columns(solver.basis.starts, terms)


def _count_estimable(solver: PathSolver, coef: Array) -> int:
    """The number of leading alphas at which every lane has fewer columns than subjects, or than events."""
    stack = solver.stack
    training = (stack.weights * (stack.fold != lane - 1) for lane in range(coef.shape[1]))
    sizes = [stack.family.sample_size(stack.response, weights) for weights in training]
    columns = (solver.free | solver.basis.inside(coef)) @ np.diff(stack.starts)
    return int(np.logical_and.accumulate((columns < sizes).all(axis=1)).sum())


def _stages(active: Array) -> Iterator[range]:
    """Runs of alphas, in each of which the terms that have been in any lane's model at most double."""
    counts = np.logical_or.accumulate(active.any(axis=1)).sum(axis=1)
    first = 0
    while first < len(counts):
        stop = int(np.searchsorted(counts, max(2 * counts[first], FIRST_STAGE), side="right"))
        yield range(first, stop)
        first = stop


def _refits(
    solver: PathSolver, coef: Array, tol: float, advance: Callable[[int], object] = lambda _: None
) -> Iterator[_Refits]:
    """The unpenalised fits of (alphas, lanes, columns, copies) coefficients, stage by stage, until a lane has none."""
    active = _active(solver, coef[: _count_estimable(solver, coef)])
    changes = np.ones(active.shape[:2], bool)
    changes[1:] = (active[1:] != active[:-1]).any(axis=2)
    widths = np.diff(solver.basis.starts)
    latest = coef[0].copy()
    for stage in _stages(active):
        # The terms of the last fits are needed too, since the next ones start from them.
        needed = np.logical_or.reduce(active[max(stage.start - 1, 0) : stage.stop], axis=(0, 1))
        loss, columns = _working_loss(solver, needed)
        current = latest.take(columns, axis=1)
        fitter = subset_fits(loss, current)
        fits = []
        for a in stage:
            stop_if_abandoned()
            if len(lanes := np.flatnonzero(changes[a])):
                inside = np.repeat(active[a], widths, axis=1)[:, columns]
                if (found := fitter.fit(lanes, inside, coef[a].take(columns, axis=1), tol)) is None:
                    break
                if lanes[0] == 0 and loss.stack.is_at_edge(loss.basis.expand(found[0])):
                    break
                current[lanes] = found
            fits.append(current.copy())
            advance(1)
        if fits:
            yield _Refits(loss, columns, slice(stage.start, stage.start + len(fits)), np.array(fits))
        if len(fits) < len(stage):
            return
        latest[:, columns] = current


def _deviances(loss: Loss, coef: Array) -> Array:
    lanes = np.arange(coef.shape[1])
    batches = (coef[first : first + SCORED_TOGETHER] for first in range(0, len(coef), SCORED_TOGETHER))
    return 2 * np.concatenate([loss.scored(loss.basis.expand(batch), lanes) for batch in batches])


def relaxed_paths(
    solver: PathSolver, path: Path, phis: Sequence[float], tol: float, advance: Callable[[int], object]
) -> list[Path]:
    """The path of each phi below one, from a ``path`` that has kept its folds.

    From the first alpha at which some lane has no unpenalised fit, the deviances are NaN and the coefficients those of
    the penalised fit.
    """
    assert path.fold_coef is not None
    coef = np.concatenate([path.coef[:, None], path.fold_coef], axis=1)
    refitted = path.coef.copy()
    deviance = np.full((len(phis), *coef.shape[:2]), np.nan)
    done = 0
    for loss, columns, places, fits in _refits(solver, coef, min(tol, SETTLED), advance):
        refitted[places, columns] = fits[:, 0]
        penalised = coef[places].take(columns, axis=2)
        for k, phi in enumerate(phis):
            deviance[k, places] = _deviances(loss, _blend(phi, penalised, fits))
        done = places.stop
    advance(len(coef) - done)
    _equalise_ties(solver, path, _active(solver, coef[:done]), phis, deviance[:, :done])
    path = replace(path, fold_coef=None)
    return [
        replace(path, coef=_blend(phi, path.coef, refitted), deviance=found[:, 0], held_out=found[:, 1:])
        for phi, found in zip(phis, deviance)
    ]


def _equalise_ties(solver: PathSolver, path: Path, active: Array, phis: Sequence[float], deviance: Array) -> None:
    """Give fits that are the same the very same (phis, alphas, lanes) deviance, lest rounding choose among them."""
    penalised = np.column_stack([path.deviance, path.held_out])[: len(active)]
    np.copyto(deviance, penalised, where=(active == solver.free).all(axis=2))
    for unpenalised in (found for phi, found in zip(phis, deviance) if phi == 0):
        for a in range(1, len(active)):
            np.copyto(unpenalised[a], unpenalised[a - 1], where=(active[a] == active[a - 1]).all(axis=1))


def _blend(phi: float, penalised: Array, unpenalised: Array) -> Array:
    return phi * penalised + (1 - phi) * unpenalised


def relaxed_fit(solver: PathSolver, coef: Array, phi: float, tol: float) -> Array | None:
    """The relaxed form of a polished fit to all rows, or None if its terms have no unpenalised fit."""
    found = next(_refits(solver, coef[None, None], min(POLISH * tol, SETTLED)), None)
    if found is None:
        return None
    refitted = np.zeros_like(coef)
    refitted[found.columns] = found.coef[0, 0]
    return _blend(phi, coef, refitted)
