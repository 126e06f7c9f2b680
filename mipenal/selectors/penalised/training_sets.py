"""The training sets of a nested cross-validation, and the comparison of paths that were traced apart."""

from dataclasses import replace

import numpy as np

from ..._typing import Array
from ...solvers.path import Path, PathSolver
from ...solvers.stack import Stack


def without_fold(stack: Stack, fold: int) -> Stack:
    """The training set of ``fold``, in which the other folds are numbered from zero again.

    Since those serve as the inner folds, these too hold whole subjects and clusters, and like shares of the outcome.
    """
    is_training = stack.fold != fold
    if not stack.weights[:, is_training].any(axis=1).all():
        raise ValueError("nested=True cannot fit a training set: in some imputation one fold holds all the subjects.")
    training = stack.with_rows(is_training)
    if not stack.family.score_weights(training).any():
        raise ValueError("nested=True cannot fit a training set, since one fold holds all the events. Use other folds.")
    return replace(training, fold=training.fold - (training.fold > fold))


def at_places(values: Array, path: Path) -> Array:
    """Values along another path, at each place of ``path``. Where that one ended sooner, its last value stands."""
    return values[np.minimum(np.arange(len(path.alphas)), len(values) - 1)]


def held_out_along(whole: Path, training: PathSolver, trained: Path, solver: PathSolver, fold: int) -> Array:
    """At each place of the ``whole`` path, the deviance in ``fold`` of its training set's fit; NaN if that has none."""
    deviances = solver.held_out(training.stored(at_places(trained.coef, whole)), fold)
    return np.where(np.isnan(at_places(trained.deviance, whole)), np.nan, deviances)
