"""What a penalised path asks of the proportional-odds model. Its thresholds are profiled out, as Cox's baseline is."""

import numpy as np
from scipy import special

from .._kernels.thresholds import profile_thresholds
from .._typing import Array
from .profiled import Profiled
from .rows import Entries, Rows

CELLS_AT_ONCE = 2_000_000  # of the (thresholds, imputations, subjects) densities


class ProfiledThresholds(Profiled):
    """The loss of logit P(Y <= k) = threshold[k] - eta.

    A level that the training rows lack gets no probability, which is its maximum likelihood. Its held-out rows would
    then score infinitely at every alpha, so they are not scored.
    """

    def profile(self, entries: Entries, eta: Array, left_out: int, ancillaries: Array) -> Array:
        return profile_thresholds(entries.by_level, eta, left_out, ancillaries)

    def hessians(self, data: Rows, coef: Array, left_out: int) -> Array:
        """X'CX - B' T^-1 B, where T is the Hessian of the thresholds, and -B is that between them and the slopes."""
        thresholds = self.ancillaries_at(data, coef, left_out)
        bounds = np.pad(thresholds, [(0, 0), (1, 1)], constant_values=(-np.inf, np.inf))
        level = data.y.astype(np.intp)
        copy = np.arange(data.m)[:, None] % data.copies
        weight = np.broadcast_to(data.weights * (data.fold != left_out), level.shape)
        eta = data.linear_predictor(coef)
        at_lower = weight * _density(bounds[copy, level] - eta)
        at_upper = weight * _density(bounds[copy, level + 1] - eta)

        def by_level(values: Array) -> Array:
            """(copies, levels) sums."""
            return data.by_copy(
                np.transpose([np.bincount(y, row, len(self.levels)) for y, row in zip(level, values)])
            ).T

        # (thresholds, columns, copies). A threshold is the upper one of its own level, and the lower one of the next.
        numbers = np.arange(thresholds.shape[1])[:, None, None]
        batches = np.array_split(numbers, min(len(numbers), 1 + len(numbers) * level.size // CELLS_AT_ONCE))
        densities = (at_upper * (level == k) + at_lower * (level == k + 1) for k in batches)
        cross = np.concatenate([data.table.transposed_times(part, data.copies) for part in densities])
        cross *= data.copies / data.m
        diagonal = by_level(at_upper)[:, :-1] + by_level(at_lower)[:, 1:]

        hessians = data.weighted_grams(at_lower + at_upper)
        for d, totals in enumerate(by_level(weight)):
            hessians[d] -= _explained(thresholds[d], totals, diagonal[d], cross[..., d])
        return hessians


def _density(x: Array) -> Array:
    smaller_tail = special.expit(-np.abs(x))
    return smaller_tail * (1 - smaller_tail)


def _explained(thresholds: Array, totals: Array, diagonal: Array, cross: Array) -> Array | float:
    """B' T^-1 B of one copy, whose levels have the weights ``totals``. Equal thresholds count as one."""
    present = np.flatnonzero(totals > 0)
    if len(present) < 2:
        return 0.0
    cross = np.add.reduceat(cross, present[:-1])
    # Each level between two thresholds has the loss -log(1 - exp(-gap)), whose curvature is 1 / (2 sinh(gap / 2))^2.
    gaps = np.diff(thresholds[present[:-1]])
    coupling = totals[present[1:-1]] * np.exp(-gaps) / np.expm1(-gaps) ** 2
    differences = np.diff(np.eye(len(cross)), axis=0)
    information = np.diag(np.add.reduceat(diagonal, present[:-1])) + (differences.T * coupling) @ differences
    information += np.diag(1e-14 * information.diagonal() + 1e-200)  # separated levels leave a threshold free
    return cross.T @ np.linalg.solve(information, cross)
