"""The combinations of coefficients that one subject or cluster decides alone."""

from collections.abc import Iterable, Iterator

import numpy as np

from .._typing import Array
from .tall_matrices import triangular_factor

_ROUNDING = 1e-12  # of a leverage


def lone_directions(z: Array, units: Array, suspects: Iterable[int], strata: Array | None) -> Iterator[Array]:
    """For each of the ``suspects`` that has any: the (columns, directions) along which no other unit's rows move.

    These have a leverage of exactly one in the unweighted design, however the rows are weighted in the fit. An extreme
    value only comes near that. With ``strata``, each has a baseline that takes up a constant.
    """
    if strata is not None:
        strata = np.unique(strata, return_inverse=True)[1]
        sizes = np.bincount(strata)
        means = np.column_stack([np.bincount(strata, column) for column in z.T]) / sizes[:, None]
        z = z - means[strata]
    to_coefficients = np.linalg.pinv(triangular_factor(z.copy()))
    for unit in suspects:
        rows = units == unit
        part = z[rows] @ to_coefficients  # their rows of an orthonormal basis
        if strata is not None:
            # The unit alone decides the baseline of a stratum within it, but that is no coefficient.
            present, inside = np.unique(strata[rows], return_counts=True)
            shared = present[inside < sizes[present]]
            part = np.hstack([part, (strata[rows, None] == shared) / np.sqrt(sizes[shared])])
        _, singular, directions = np.linalg.svd(part, full_matrices=False)
        if (is_lone := singular**2 > 1 - _ROUNDING).any():
            yield to_coefficients @ directions[is_lone, : z.shape[1]].T
