"""A probability for each level of an outcome beside the level that was observed, and the measures of that.

With two levels, every measure is that of a binary outcome.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import permutations
from typing import Any

import numpy as np

from .._typing import Array
from ..families import Family, get_family
from ..families.outcomes import Binary
from ..families.response import Response
from .discrimination import ordered_concordance
from .events import LevelEvent, OutcomeLevels
from .measures import Measure, RunningMean
from .scored import Scored

LEAST = 1e-12  # a smaller probability counts as this, so that its logarithm is finite
EVENT_MEASURES = ("auc", "calibration_slope", "observed_expected")


def _log_odds(inside: Array, outside: Array) -> Array:
    return np.log(np.maximum(inside, LEAST)) - np.log(np.maximum(outside, LEAST))


def _at_or_above(values: Array) -> Array:
    """(cuts, rows) sums of (levels, rows) values over the levels above each cut."""
    return np.cumsum(values[:0:-1], axis=0)[::-1]


def scored_levels(family: Family, probabilities: Array, **parts: Any) -> "ScoredLevels":
    """The class that suits the ``family``'s outcome, for (levels, rows) ``probabilities``."""
    zeros = np.zeros(probabilities.shape[1])
    shared: dict[str, Any] = {
        "probabilities": probabilities,
        "levels": OutcomeLevels.of(family),
        "offset": zeros,
        **parts,
    }
    if not family.outcome.is_ordered:
        return ScoredCategories(family=family, eta=zeros, **shared)
    # Under proportional odds this is the linear predictor, but for a constant. Any other model has it too.
    eta = _log_odds(_at_or_above(probabilities), np.cumsum(probabilities[:-1], axis=0)).mean(axis=0)
    return ScoredGrades(family=get_family(family.outcome.default_family, levels=family.levels), eta=eta, **shared)


@dataclass(frozen=True, kw_only=True)
class ScoredLevels(Scored):
    """The ``probabilities`` are (levels, rows), and the outcome holds the levels' codes."""

    probabilities: Array
    levels: OutcomeLevels

    def measures(self) -> dict[str, Measure]:
        found = {name: getattr(self, name)() for name in self.family.outcome.measures}
        for event in self.levels.events():
            binary = self.of_event(event)
            of_event = {name: getattr(binary, name)() for name in EVENT_MEASURES} | binary.threshold_measures()
            found |= {event.row(name): measure for name, measure in of_event.items()}
        return found

    @property
    def prediction(self) -> Array:
        return self.probabilities

    def by_subject(self) -> None:
        """There is no one mean. Each event has curves of its own."""

    def of_event(self, event: LevelEvent) -> Scored:
        """Whether the event happened, beside its predicted risk."""
        inside = event.holds(np.arange(len(self.probabilities)))
        return Scored(
            family=get_family(Binary.default_family),
            response=Response(event.holds(self.y)[None].astype(float)),
            weight=self.weight,
            eta=_log_odds(self.probabilities[inside].sum(axis=0), self.probabilities[~inside].sum(axis=0)),
            offset=self.offset,
            fold=self.fold,
            thresholds=self.thresholds,
            subjects=self.subjects,
        )

    @cached_property
    def _observed(self) -> Array:
        """(levels, rows): one at each row's level."""
        return (self.y == np.arange(len(self.probabilities))[:, None]).astype(float)

    def _scaled(self, observed: Array, predicted: Array) -> Measure:
        """One less the squared error, as a share of the error of predicting everyone by the observed frequencies."""
        shares = observed @ self.weight / (self.weight.sum() or 1)
        return self._explained(*(((observed - values) ** 2).sum(axis=0) for values in (predicted, shares[:, None])))

    def deviance(self) -> Measure:
        return self._ratio(-2 * np.log(np.maximum((self._observed * self.probabilities).sum(axis=0), LEAST)))


class ScoredCategories(ScoredLevels):
    """Levels without an order."""

    def auc(self) -> Measure:
        """Hand and Till's (2001): the mean AUC of a level's probability, between that level and one other."""
        binaries = [self.of_event(event) for event in self.levels.events()]
        mean = RunningMean(len(self.y))
        for first, second in permutations(range(len(binaries)), 2):
            mean.add(binaries[first].among((self.y == first) | (self.y == second)).auc())
        return mean.mean

    def brier(self) -> Measure:
        """Half the sum of squares over the levels, so that it lies between 0 and 1."""
        return self._ratio(((self._observed - self.probabilities) ** 2).sum(axis=0) / 2)

    def scaled_brier(self) -> Measure:
        return self._scaled(self._observed, self.probabilities)


class ScoredGrades(ScoredLevels):
    """Ordered levels. ``eta`` is each row's mean, over the cuts, of the log odds of being above the cut."""

    def _ranking(self, rows: Array) -> Measure:
        return ordered_concordance(self.eta[rows], self.y[rows], self.weight[rows])

    def concordance(self) -> Measure:
        return self._ranking_within_folds()

    def rps(self) -> Measure:
        """The ranked probability score (Epstein, 1969): the mean of the cuts' Brier scores."""
        return self._ratio((_at_or_above(self._observed - self.probabilities) ** 2).mean(axis=0))

    def scaled_rps(self) -> Measure:
        return self._scaled(_at_or_above(self._observed), _at_or_above(self.probabilities))
