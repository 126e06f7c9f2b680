"""The score test of whether a term has one coefficient at all thresholds of an ordinal model, in one imputation.

The wider model is P(Y <= j) = F(x @ wide[j]), where x is a one beside the columns, and its fit is not needed. The
information is the expected one: the observed one rests on the few subjects of a rare level, and rejects too often.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from .._parallel import stop_if_abandoned
from .._typing import Array
from ..families.ordinal import Ordinal
from .covariance import Covariance

_TINY = 1e-300  # stands for a probability that has underflowed


class WiderModel:
    """The scores and the information of ``wide``, flattened, at a fit whose (rows, thresholds) predictors are ``cuts``.

    The weights have mean one. ``repeats`` is as in `Rows`.
    """

    def __init__(
        self, family: Ordinal, z: Array, y: Array, weight: Array, cuts: Array, repeats: Array | None = None
    ) -> None:
        self.x = np.column_stack([np.ones(len(z)), z])
        self.weight = weight
        self.repeats = repeats
        self.count = count = cuts.shape[1]
        probability = np.maximum(family.probabilities(cuts), _TINY)
        density = family.densities(cuts)
        # Raising a threshold moves probability from the level above it to the level below.
        of_below, of_above = density / probability[:, :-1], density / probability[:, 1:]
        level = y[:, None]
        self.slopes = of_below * (level == np.arange(count)) - of_above * (level == np.arange(count) + 1)

        blocks = np.zeros((count, self.x.shape[1], count, self.x.shape[1]))
        for j in range(count):
            stop_if_abandoned()
            blocks[j, :, j] = self._gram(density[:, j] * (of_below[:, j] + of_above[:, j]))
            if j:
                blocks[j, :, j - 1] = blocks[j - 1, :, j] = self._gram(-density[:, j - 1] * of_below[:, j])
        self.information = blocks.reshape(count * self.x.shape[1], -1)

    def _gram(self, curvature: Array) -> Array:
        return (self.x.T * (self.weight * curvature)) @ self.x

    def _directions(self, terms: Sequence[Array]) -> Iterator[Array]:
        """For each term's columns: the moves of ``wide`` that free them, less what the fitted parameters take up."""
        thresholds = np.eye(self.count)
        columns = np.eye(self.x.shape[1])
        fitted = np.hstack([np.kron(thresholds, columns[:, :1]), np.kron(np.ones((self.count, 1)), columns[:, 1:])])
        cross = fitted.T @ self.information
        taken_up = np.linalg.solve(cross @ fitted, cross)
        for term in terms:
            freed = np.kron(thresholds[:, 1:], columns[:, 1 + term])
            yield freed - fitted @ (taken_up @ freed)

    def added_scores(self, terms: Sequence[Array], covariance: Covariance) -> Iterator[tuple[Array, Array]]:
        """For each term: the score of freeing it, and the covariance of that score."""
        for directions in self._directions(terms):
            stop_if_abandoned()
            by_threshold = directions.reshape(self.count, self.x.shape[1], -1)
            by_row = sum(self.slopes[:, [j]] * (self.x @ part) for j, part in enumerate(by_threshold))
            if covariance.kind == "nonrobust":
                yield self.weight @ by_row, directions.T @ self.information @ directions
            else:
                yield (
                    self.weight @ by_row,
                    _variance_of_total(np.asarray(by_row), self.weight, covariance, self.repeats),
                )


def _variance_of_total(values: Array, weight: Array, covariance: Covariance, repeats: Array | None) -> Array:
    """That of weight @ values, by the sampling alone. ``covariance`` is that of one imputation."""
    if (replicates := covariance.replicates) is not None:
        weights = replicates.of_imputation(0).weights * (weight if replicates.are_factors else weight > 0)
        totals = weights.sum(axis=1, keepdims=True)
        moves = (weights * weight.sum() / np.where(totals == 0, 1, totals) - weight) @ values
        return (moves.T * replicates.scale) @ moves
    # Clusters are taken about the mean, as replicates are. Independent rows keep the null's zero.
    clusters = covariance.count_clusters(weight)
    values = weight[:, None] * (values if clusters is None else values - np.average(values, axis=0, weights=weight))
    if (units := covariance.units) is not None:
        if covariance.stages is not None:
            return covariance.stages.variance(values, units)
        values = np.column_stack([np.bincount(units, column) for column in values.T])
    elif repeats is not None:  # each of a row's f subjects is a unit, with a part 1 / f of its value
        values = values / np.sqrt(repeats)[:, None]
    return values.T @ values * (1 if clusters is None else clusters / (clusters - 1))
