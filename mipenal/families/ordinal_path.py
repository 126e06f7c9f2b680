"""What a penalised path asks of an ordinal model. Its thresholds are profiled out, as Cox's baseline is."""

import numpy as np

from .._kernels.rows import accumulate_entries, predict_entries
from .._kernels.thresholds import curvatures, profile_thresholds
from .._typing import Array
from .profiled import ENTRIES_AT_ONCE, Profiled
from .rows import Entries, Rows


class ProfiledThresholds(Profiled):
    """The loss of P(Y <= k) = F(threshold[k] - eta).

    A level that the training rows lack gets no probability, which is its maximum likelihood. Its held-out rows would
    then score infinitely at every alpha, so they are not scored.
    """

    link_code: int  # as ordinal.h numbers the links

    def profile(self, entries: Entries, eta: Array, left_out: int, ancillaries: Array) -> Array:
        return profile_thresholds(self.link_code, entries.by_level, eta, left_out, ancillaries)

    def hessians(self, data: Rows, coef: Array, left_out: int) -> Array:
        """X'CX - B' T^-1 B, where T is the Hessian of the thresholds, and -B is that between them and the slopes."""
        entries = data.entries
        eta = predict_entries(data.table, entries, np.array(coef[None], float, order="C"))[0]
        thresholds = np.full((data.copies, len(self.ancillaries)), np.nan)
        at_lower, at_upper, coupling = curvatures(self.link_code, entries.by_level, eta, left_out, thresholds)

        # A threshold is the upper one of its own level, and the lower one of the next.
        numbers = np.arange(len(self.ancillaries))[:, None]
        cross, diagonal = [], []
        for k in np.array_split(numbers, min(len(numbers), 1 + int(len(numbers) * len(eta) / ENTRIES_AT_ONCE))):
            at_threshold = at_upper * (entries.y == k) + at_lower * (entries.y == k + 1)
            cross.append(accumulate_entries(data.table, entries, at_threshold, data.copies))
            diagonal.append(at_threshold.reshape(len(k), -1, data.copies).sum(axis=1))

        curvature = np.maximum(at_lower + at_upper, 0)  # rounding can take it below
        hessians = data.weighted_grams(_by_imputation(data, curvature))
        diagonals, crosses = np.concatenate(diagonal), np.concatenate(cross)
        for d, hessian in enumerate(hessians):
            hessian -= _explained(coupling[d], diagonals[:, d], crosses[..., d])
        return hessians


def _by_imputation(data: Rows, weighted: Array) -> Array:
    """Weighted values of the entries as (m, n) ones, which carry the weights of the subjects."""
    starts = data.entries.starts
    widths = np.diff(starts)
    values = weighted[starts[:-1] + np.arange(data.m)[:, None] * (widths > 1)]
    return values * widths if data.is_merged else values


def _explained(coupling: Array, diagonal: Array, cross: Array) -> Array | float:
    """B' T^-1 B of one copy. The two thresholds of an absent level, which has no ``coupling``, count as one."""
    present = np.flatnonzero(~np.isnan(coupling))
    if len(present) < 2:
        return 0.0
    cross = np.add.reduceat(cross, present[:-1])
    gaps = np.diff(np.eye(len(cross)), axis=0)
    information = np.diag(np.add.reduceat(diagonal, present[:-1])) + (gaps.T * coupling[present[1:-1]]) @ gaps
    information += np.diag(1e-14 * information.diagonal() + 1e-200)  # separated levels leave a threshold free
    return cross.T @ np.linalg.solve(information, cross)
