"""The means and covariances of a table's features, from which the regression of any on any others follows."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._typing import Array
from .column_summaries import FEWEST

RIDGE = 0.5  # times the features for each person, on the scale of correlations
WIDE = 0.5  # features for each person, from which the covariances would go far to rebuild the table
MAX_INVERSES = 8


def _clear_correlations(correlation: Array, owner: Array, people: float) -> Array:
    """Between columns, only those beyond what noise gives. The diagonal grows until the matrix is a covariance."""
    noise = np.sqrt(2 * np.log(len(owner) + 1) / people)
    kept = np.where((owner[:, None] == owner) | (np.abs(correlation) > noise), correlation, 0)
    return kept - min(np.linalg.eigvalsh(kept)[0], 0) * np.eye(len(kept))


@dataclass(frozen=True, eq=False)
class Moments:
    """The ``mean`` and the ``covariance`` of the features. The latter has a ridge, and so an inverse."""

    mean: Array
    covariance: Array

    @classmethod
    def of(cls, tables: Iterable[tuple[Array, Array]], owner: Array) -> "Moments":
        """Over all imputations. Each has (rows, features) and the share of a person that each row is.

        ``owner`` numbers the column of each feature.
        """
        sums = np.zeros(len(owner))
        products = np.zeros((len(owner), len(owner)))
        rows = 0
        people = []
        for features, persons in tables:
            # A feature that singles out a few people would have their other values as its covariances.
            usual = np.median(features, axis=0)
            features = np.where(persons @ (features != usual) >= FEWEST - 1e-9, features, usual)
            sums += features.sum(axis=0)
            products += features.T @ features
            rows += len(features)
            people.append(persons.sum())
        mean = sums / rows
        covariance = products / rows - np.outer(mean, mean)
        varies = np.diag(covariance) > 1e-10
        sd = np.sqrt(np.where(varies, np.diag(covariance), 1))
        correlation = covariance / np.outer(sd, sd) * np.outer(varies, varies)
        np.fill_diagonal(correlation, 1)
        crowding = len(owner) / np.mean(people)
        if crowding > WIDE:
            correlation = _clear_correlations(correlation, owner, float(np.mean(people)))
        correlation += RIDGE * min(crowding, WIDE) * np.eye(len(owner))
        return cls(mean, correlation * np.outer(sd, sd))

    @cached_property
    def _inverses(self) -> dict[bytes, Array]:
        return {}

    def _precision(self, among: Array) -> Array:
        key = among.tobytes()
        if (precision := self._inverses.get(key)) is None:
            if len(self._inverses) >= MAX_INVERSES:
                self._inverses.clear()
            precision = self._inverses[key] = np.linalg.inv(self.covariance[np.ix_(among, among)])
        return precision

    def regression(self, targets: Array, known: Array, among: Array) -> tuple[Array, Array]:
        """The (features, targets) slopes on the ``known`` features, and the residual covariance.

        ``among`` marks features that include both. With their precision P and the unknown ones u, the residual
        covariance of those is inv(P_uu) and their slopes are -P_ku inv(P_uu), so a pattern costs little.
        """
        precision = self._precision(among)
        is_known = known[among]
        unknown = np.flatnonzero(~is_known)
        places = np.searchsorted(np.flatnonzero(among)[unknown], targets)
        columns = precision[:, unknown]
        residual = np.linalg.inv(columns[unknown])[:, places]
        slopes = np.zeros((len(known), len(targets)))
        slopes[known] = -columns[is_known] @ residual
        return slopes, residual[places]
