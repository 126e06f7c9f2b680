"""What an ordinal regression predicts. Its parameters are the slopes, and then the thresholds."""

from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._typing import Array
from ..design.model_rows import ModelRows, fitted_rows
from ..families.ordinal import Ordinal
from ..formula.written.sheet import Symbols
from ..report.table_cells import Cell, Number, Table
from ..solvers.proportional_odds import WiderModel
from .endings import Ending
from .level_fit import LevelFit


class OrdinalFit(LevelFit):
    """The predictors are threshold[j] - eta, the link's values of P(Y <= j)."""

    title: ClassVar[str] = "Pooled ordinal regression"

    @property
    def family(self) -> Ordinal:
        family = self.design.family
        assert isinstance(family, Ordinal)
        return family

    @property
    def centred_thresholds(self) -> Array:
        """(imputations, thresholds), for the centred columns."""
        assert self.ancillaries is not None
        return self.ancillaries

    @property
    def threshold_names(self) -> list[str]:
        return [threshold.name for threshold in self.family.ancillaries]

    @property
    def thresholds(self) -> Array:
        """(imputations, thresholds), for the data's own columns."""
        return self.centred_thresholds + (self.coef @ self.design.centre[self.columns])[:, None]

    def threshold_variances(self) -> Array:
        count = len(self.threshold_names)
        contrasts = np.hstack([np.tile(self.design.centre[self.columns], (count, 1)), np.eye(count)])
        return np.array([self.require_uncertainty().variances(d, contrasts) for d in range(len(self.coef))])

    def predictors(self, d: int, rows: ModelRows) -> Array:
        return self.centred_thresholds[d] - (rows.x @ self.coef[d] + rows.offset)[:, None]

    def probabilities(self, predictors: Array) -> Array:
        return self.family.probabilities(predictors)

    def slopes(self, predictors: Array, level: int) -> Array:
        slopes = np.zeros(predictors.shape)
        for threshold, sign in ((level - 1, -1), (level, 1)):
            if 0 <= threshold < predictors.shape[1]:
                slopes[:, threshold] = sign * self.family.densities(predictors[:, threshold])
        return slopes

    def chain(self, slopes: Array, rows: ModelRows) -> Array:
        return np.hstack([-slopes.sum(axis=1, keepdims=True) * rows.x, slopes])

    def scores_of_freeing(self, terms: list[Array]) -> list[tuple[Array, Array]]:
        """For each term's positions: each imputation's score of a coefficient per threshold, and its covariance."""
        self.require_maximum("The test of proportional odds needs")
        if len(self.levels) == 2:
            raise ValueError("With two levels the scale has one cut, so there is nothing to test.")
        stack = self.design.stack
        count = len(self.levels) - 1
        cells = 4 * (count * (1 + len(self.columns))) ** 2 + stack.m * sum((count * len(t)) ** 2 for t in terms)
        _checks.require_memory(cells, "The test of proportional odds", "Merge levels of the outcome.")
        found = []
        for d in range(stack.m):
            rows = fitted_rows(self.design, d, self.terms)
            weight = stack.with_mean_one(stack.weights[d % len(stack.weights)])
            wider = WiderModel(self.family, rows.x, stack.y[d], weight, self.predictors(d, rows), stack.repeats)
            covariance = self.require_uncertainty().covariance.with_imputations(slice(d, d + 1))
            found.append(list(wider.added_scores(terms, covariance)))
        return [(np.array([s for s, _ in term]), np.array([cov for _, cov in term])) for term in zip(*found)]

    def ending(self, symbols: Symbols, times: ArrayLike | None = None) -> Ending:
        self.prediction(times)  # refuses times
        link = self.family.link
        thresholds = self.thresholds.mean(axis=0)
        labels = [level if type(level) in (bool, int, float, str) else str(level) for level in self.levels]

        def tables(digits: int) -> list[Table]:
            rows: list[list[Cell]] = [
                [str(level), Number.significant(value, digits)] for level, value in zip(self.levels, thresholds)
            ]
            return [Table(["Level", "Threshold"], rows, "Thresholds (T)")]

        return Ending(
            constants=[f"LEVELS = {labels!r}\nTHRESHOLDS = {list(map(float, thresholds))!r}"],
            lines=[
                "cuts = [threshold - lp for threshold in THRESHOLDS]",
                f"up_to = [0.0, *(float({link.code.replace('lp', 'cut')}) for cut in cuts), 1.0]",
                "return {level: up_to[j + 1] - up_to[j] for j, level in enumerate(LEVELS)}",
            ],
            sentences=[
                f"The probability of a level or any lower one is {link.words.replace('LP', 'U')}, where U is the "
                f"level's threshold T minus LP; for the highest level, {self.levels[-1]}, it is 1.",
                "That of the level itself is the rise from the level below.",
            ],
            tables=tables,
        )
