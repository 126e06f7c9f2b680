"""The training sets of a nested cross-validation, and the comparison of paths that were traced apart."""

from dataclasses import replace

import numpy as np

from ..._typing import Array
from ...families.rows import split_weights
from ...solvers.path import Path
from ...solvers.stack import Stack


def without_fold(stack: Stack, fold: int) -> Stack:
    """The training set of ``fold``. Its rows keep their places with no weight, and the other folds close ranks.

    Since those serve as the inner folds, these too hold whole subjects and clusters, and like shares of the outcome.
    """
    is_training = stack.fold != fold
    weight, tilt = split_weights(stack.weights * is_training)
    inner_fold = np.where(is_training, stack.fold - (stack.fold > fold), 0)
    return replace(stack, weight=weight, tilt=tilt, fold=inner_fold)


def at_places(values: Array, path: Path) -> Array:
    """Values along another path, at each place of ``path``. Where that one ended sooner, its last value stands."""
    return values[np.minimum(np.arange(len(path.alphas)), len(values) - 1)]
