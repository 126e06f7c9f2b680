"""The statistics of Table 1, pooled over imputations."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from .._typing import Array
from ..design.description import weighted_moments

QUARTILES = [0.5, 0.25, 0.75]


def _quartiles(values: Array, weights: Array) -> Array:
    """Equal weights give NumPy's. Others invert the weighted distribution, and take the middle of a flat step."""
    if np.ptp(weights) <= 1e-12 * weights.max():
        return np.quantile(values, QUARTILES)
    order = np.argsort(values)
    cumulative = np.cumsum(weights[order]) / weights.sum()
    ends = [np.searchsorted(cumulative, np.add(QUARTILES, nudge)) for nudge in (-1e-12, 1e-12)]
    return values[order][ends].mean(axis=0)


def _averaged(found: list[Array], size: int) -> Array:
    """Over the imputations in which the group has any value."""
    return np.mean(found, axis=0) if found else np.full(size, np.nan)


def number_statistics(values: Array, weights: Array) -> Array:
    """Mean, variance, median and quartiles. Both arrays are (imputations, subjects); a gap is NaN."""
    found = []
    for row, weight in zip(values, weights):
        seen = (weight > 0) & ~np.isnan(row)
        if seen.any():
            found.append(np.array([*weighted_moments(row[seen], weight[seen]), *_quartiles(row[seen], weight[seen])]))
    return _averaged(found, 5)


def level_statistics(codes: Array, weights: Array, levels: int) -> tuple[Array, Array]:
    """Each level's unweighted count and weighted share. A gap has the code -1."""
    counts = []
    shares = []
    for row, weight in zip(codes, weights):
        seen = (weight > 0) & (row >= 0)
        counts.append(np.bincount(row[seen], minlength=levels))
        if seen.any():
            totals = np.bincount(row[seen], weight[seen], levels)
            shares.append(totals / totals.sum())
    return np.mean(counts, axis=0), _averaged(shares, levels)


def share_moments(shares: Array) -> tuple[Array, Array]:
    """The mean and covariance of a factor's indicators."""
    return shares, np.diag(shares) - np.outer(shares, shares)


def _distance(difference: Array, covariance: Array) -> float:
    """Mahalanobis'. It is infinite if the groups differ in a direction in which neither varies."""
    if np.isnan(difference).any() or np.isnan(covariance).any():
        return np.nan
    solution = np.linalg.lstsq(covariance, difference, rcond=1e-12)[0]
    if np.abs(covariance @ solution - difference).max() > 1e-8 * np.abs(difference).max() + 1e-14:
        return np.inf
    return float(np.sqrt(max(float(difference @ solution), 0)))


def standardised_difference(moments: Sequence[tuple[Array, Array]]) -> float:
    """From each group's mean and covariance: their distance, averaged over the pairs of groups."""
    pairs = combinations(moments, 2)
    distances = [_distance(one[0] - other[0], (one[1] + other[1]) / 2) for one, other in pairs]
    return float(np.mean(distances))
