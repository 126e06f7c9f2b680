"""The gradients by which MiG nominates the next term."""

import numpy as np

from .._typing import Array
from ..families.cells import CellTable
from .level_basis import level_contrast
from .stack import Stack


def orthonormal_where_observed(x: Array, starts: Array, observed: Array, weight: Array) -> Array:
    """Centre and orthonormalise each term over the rows where it is ``observed`` (n, terms); zero elsewhere."""
    widths = np.diff(starts)
    mask = np.repeat(observed & (weight > 0)[:, None], widths, axis=1)
    total = weight @ mask + 1e-300
    # Taking off an observed value first makes a constant column exactly zero.
    first_observed = x[np.argmax(mask, axis=0), np.arange(x.shape[1])]
    z = (x - first_observed) * mask
    z = (z - weight @ z / total) * mask
    z /= np.sqrt(weight @ z**2 / total) + 1e-300
    for t in np.flatnonzero(widths > 1):
        block = z[:, starts[t] : starts[t + 1]]
        correlation = (block.T * weight) @ block / total[starts[t]]
        values, vectors = np.linalg.eigh(correlation)
        inverse_root = np.maximum(values, 1e-11) ** -0.5
        inverse_root[values <= 1e-11] = 0  # collinear directions are dropped
        block[:] = block @ (vectors * inverse_root)
    return z


def loss_gradient(stack: Stack, coef: Array, z: Array) -> Array:
    """The slopes of one imputation's loss at ``coef`` along the further columns ``z``.

    They are the weighted products of z with the score of the linear predictor: the residual y - mean of a generalised
    linear model, or the martingale residual of Cox's. A multinomial outcome has them in each contrast of its levels.
    """
    no_fold = np.array([-1], np.intp)
    coef = np.ascontiguousarray(coef[None, :, None])
    found = stack.family.gradients(stack, coef, no_fold, CellTable.of_one(z))
    contrasted = found.gradient.reshape(z.shape[1], -1) @ level_contrast(stack.family)
    return contrasted.ravel() / stack.total_weight


def term_sizes(gradients: Array, starts: Array) -> Array:
    """The root mean square of each term's entries, along the last axis."""
    sums_of_squares = np.add.reduceat(gradients**2, starts[:-1], axis=-1)
    return np.sqrt(sums_of_squares / np.diff(starts))


def nominate(rule: str, gradients: Array, starts: Array, candidates: Array, rng: np.random.Generator) -> int:
    """The best of the ``candidates``, from (imputations, columns) gradients.

    "pooled" takes the size of the mean gradient. "vote" lets each imputation name its largest, and breaks ties at
    random. Otherwise the sizes are averaged.
    """
    if rule == "pooled":
        gradients = gradients.mean(axis=0, keepdims=True)
    sizes = term_sizes(gradients, starts)[:, candidates]
    # Rounding keeps the choice between duplicates from resting on the last bit.
    sizes = np.round(sizes / (sizes.max() or 1), 9)
    if rule != "vote":
        return int(candidates[np.argmax(sizes.mean(axis=0))])
    votes = np.bincount(np.argmax(sizes, axis=1))
    winners = np.flatnonzero(votes == votes.max())
    return int(candidates[rng.choice(winners)])
