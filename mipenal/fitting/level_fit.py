"""Fits to an outcome that has levels. They predict a probability for each."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._typing import Array
from ..design.model_rows import ModelRows, fitted_rows
from ..design.new_data import NewData
from ..families.links import Logit
from .fitted import Fit, LevelPredictions
from .protocol import ExpectedOutcome, Quantity, Scale

_TINY = 1e-300  # stands for a probability that has underflowed


class LevelFit(Fit):
    """A row's K probabilities follow from K - 1 predictors, which are linear in the parameters.

    So the mean of the imputations' predictors is that of the pooled parameters, and its probabilities add up to one.
    A subclass writes the first four methods. Its `Uncertainty` covers all the parameters that `chain` counts.
    """

    def predictors(self, d: int, rows: ModelRows) -> Array:
        """(rows, K - 1), in imputation d."""
        raise NotImplementedError

    def probabilities(self, predictors: Array) -> Array:
        """(..., K), from (..., K - 1) predictors."""
        raise NotImplementedError

    def slopes(self, predictors: Array, level: int) -> Array:
        """(rows, K - 1): the derivatives of one level's probability in the predictors."""
        raise NotImplementedError

    def chain(self, slopes: Array, rows: ModelRows) -> Array:
        """(rows, parameters): the derivatives of what has these ``slopes`` in the predictors."""
        raise NotImplementedError

    @property
    def levels(self) -> tuple[Hashable, ...]:
        return self.design.family.levels

    @property
    def level_index(self) -> pd.Index:
        """The labels of a column for each level."""
        return pd.Index(self.levels, name="level", tupleize_cols=False)

    def prediction(self, times: ArrayLike | None = None) -> Quantity:
        """The predictors, whose scale turns them into (rows, K) probabilities."""
        super().prediction(times)  # refuses times
        return LevelPredictors(self)

    def points_of(self, tables: NewData, outcome: ExpectedOutcome | None, as_one: bool) -> LevelPredictions:
        by_set = np.array([LevelPredictors(self).averaged(rows) for rows in tables])
        predictors = by_set.mean(axis=0, keepdims=True) if as_one else by_set
        return LevelPredictions(self.probabilities(predictors).swapaxes(1, 2))

    def labelled(self, predicted: Array, index: pd.Index) -> pd.DataFrame:
        return pd.DataFrame(predicted, index=index, columns=self.level_index)

    def level(self, level: int) -> ExpectedOutcome:
        """The probability of the level with this number."""
        return LevelProbability(self, level)

    def outcome(self, horizon: float | None = None) -> ExpectedOutcome:
        self.read_horizon(horizon)
        raise ValueError(f"This needs one expected outcome, but {self.design.family.model_name} has one per level.")

    def observed_outcome(self) -> Array:
        """(rows, K): the share of the imputations in which each row has each level."""
        y = self.design.stack.y
        shares = (np.mean(y == level, axis=0) for level in range(len(self.levels)))
        return np.column_stack(list(map(self.design.by_given_row, shares)))


def log_odds(probabilities: Array, level: int) -> tuple[Array, Array]:
    """Those of one level against all others, and their derivative in its probability."""
    chosen = np.maximum(probabilities[:, level], _TINY)
    others = np.maximum(np.delete(probabilities, level, axis=1).sum(axis=1), _TINY)  # 1 - p would lose its digits
    return np.log(chosen) - np.log(others), 1 / (chosen * others)


@dataclass(frozen=True)
class _Probabilities:
    """A `Scale` with one more column than it is given."""

    function: Callable[[Array], Array]

    def inverse(self, eta: Array) -> Array:
        return self.function(eta)


@dataclass(frozen=True)
class _OfLevels:
    """What the quantities of a `LevelFit` share."""

    fit: LevelFit
    needs_strata = False

    @property
    def count(self) -> int:
        return len(self.fit.coef)

    def values(self, d: int, rows: ModelRows) -> Array:
        raise NotImplementedError

    def averaged(self, rows: ModelRows) -> Array:
        return np.mean([self.values(d, rows) for d in range(self.count)], axis=0)

    def settle(self, values: Array, variances: Array | None) -> None:
        """They can be pooled as they are."""

    def variances_along(self, d: int, gradients: Array) -> Array:
        return self.fit.require_uncertainty().variances(d, gradients)


class LevelPredictors(_OfLevels):
    """The (rows, K - 1) predictors."""

    @property
    def scale(self) -> Scale:
        return _Probabilities(self.fit.probabilities)

    def values(self, d: int, rows: ModelRows) -> Array:
        return self.fit.predictors(d, rows)

    def variances(self, d: int, rows: ModelRows) -> Array:
        units = np.eye(len(self.fit.levels) - 1)[:, None].repeat(len(rows.x), axis=1)
        return np.column_stack([self.variances_along(d, self.fit.chain(unit, rows)) for unit in units])


class LevelLogOdds(_OfLevels):
    """(rows, K): the log odds of each level against all others. On that scale a probability gets its interval."""

    scale = Logit()

    def values(self, d: int, rows: ModelRows) -> Array:
        return self.of_predictors(self.fit.predictors(d, rows))

    def of_predictors(self, predictors: Array) -> Array:
        probabilities = self.fit.probabilities(predictors)
        return np.column_stack([log_odds(probabilities, level)[0] for level in range(len(self.fit.levels))])

    def variances(self, d: int, rows: ModelRows) -> Array:
        return np.column_stack([self.fit.level(level).variances(d, rows) for level in range(len(self.fit.levels))])


@dataclass(frozen=True)
class LevelProbability(_OfLevels):
    """The probability of one level, as an `ExpectedOutcome`. Its `values` are log odds."""

    level: int
    scale = Logit()
    is_linear = False

    def values(self, d: int, rows: ModelRows) -> Array:
        return log_odds(self.fit.probabilities(self.fit.predictors(d, rows)), self.level)[0]

    def variances(self, d: int, rows: ModelRows) -> Array:
        fit = self.fit
        predictors = fit.predictors(d, rows)
        _, derivative = log_odds(fit.probabilities(predictors), self.level)
        return self.variances_along(d, fit.chain(derivative[:, None] * fit.slopes(predictors, self.level), rows))

    def require_variance(self) -> None:
        """Every row has one."""

    def linearised(self, d: int, rows: ModelRows, weights: Array) -> tuple[Array, Array]:
        fit = self.fit
        predictors = fit.predictors(d, rows)
        jacobian = fit.chain(fit.slopes(predictors, self.level), rows)
        return fit.probabilities(predictors)[:, self.level], weights @ jacobian

    def influence(self, d: int, gradients: Array) -> Array:
        fit = self.fit
        rows = fitted_rows(fit.design, d, fit.terms)
        stack = fit.design.stack.with_design(d, rows.x)
        family = stack.family.holding(fit.require_uncertainty().ancillaries[d])
        loss_slopes, roots = family.joint_scores(stack, rows.x, family.predictor(rows.x, fit.coef[d], rows.offset))
        return -np.linalg.solve(roots.T @ roots, gradients.T).T @ loss_slopes.T
